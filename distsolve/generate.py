"""Instances to try: the paper's family, and an invented city."""

from datetime import datetime, timedelta

import numpy as np

from distsolve.arrays import Array, make_table
from distsolve.errors import InputError
from distsolve.io import limits
from distsolve.io.storage import atomic
from distsolve.io.storage.csv_out import encode_table
from distsolve.io.storage.outputs import require_writable
from distsolve.io.storage.places import Place

# The paper's Table 3: vehicles, stations, and the range of expected utilisation.
PAPER_SIZES = ((25, 5, 0.43, 0.50), (40, 7, 0.61, 0.65), (60, 8, 0.66, 0.87), (80, 10, 0.72, 0.78))
PAPER_SLOTS, PAPER_WIDTH, PAPER_MOST_STATIONS = 24, 10, 5_000
CITY_START, CITY_CENTRE, KM_PER_DEGREE = datetime(2026, 3, 10, 12), (52.5, 13.4), 111.2

Files = dict[str, bytes]


def generate(out: str, family: str, vehicles: int | None, stations: int | None, seed: int) -> Place:
    vehicles = (25 if family == "paper" else 200) if vehicles is None else vehicles
    most = PAPER_MOST_STATIONS if family == "paper" else limits.STATIONS
    for flag, value, low, high in (
        ("--vehicles", vehicles, 0, limits.VEHICLES if stations or family == "city" else 8 * most),
        ("--stations", stations, 1, most),
        ("--seed", seed, 0, 2**31 - 1),
    ):
        if value is not None and not low <= value <= high:
            raise InputError(f"{flag} is {value}: give a number from {low} to {high:,}")
    place = Place.of(out)
    if place.kind() == "file" or (place.kind() and place.names()):
        raise InputError(f"{place} is there already; give a new or empty folder")
    make = _paper if family == "paper" else _city
    require_writable(place)
    atomic.write_set(place, make(vehicles, stations, np.random.default_rng(seed)))
    return place


def _names(prefix: str, count: int) -> Array:
    return np.array([f"{prefix}{number:0{len(str(count))}}" for number in range(1, count + 1)])


def _csv(**columns: Array) -> bytes:
    listed = {name: c.tolist() if c.dtype.kind == "U" else c for name, c in columns.items()}
    return encode_table(make_table(listed))


def _paper(vehicles: int, stations: int | None, rng: np.random.Generator) -> Files:
    """The ranges of the paper's Tables 2 and 3."""
    size, usual, low, high = min(PAPER_SIZES, key=lambda row: abs(row[0] - vehicles))
    stations = stations or max(1, round(usual * vehicles / size))
    for _ in range(200):  # not every size can reach the range
        chargers, slots = rng.integers(2, 5, stations), rng.integers(5, 10, vehicles)
        if low <= slots.sum() / (chargers.sum() * PAPER_SLOTS) <= high:
            break
    x, y = rng.uniform(0, PAPER_WIDTH, (2, stations))
    origin, target = np.nonzero(~np.eye(stations, dtype=bool))
    # Distances that are rounded up still obey the triangle inequality.
    drive = np.ceil(np.hypot(x[origin] - x[target], y[origin] - y[target])).astype(int)
    ids = _names("S", stations)
    return {
        "stations.csv": _csv(station_id=ids, chargers=chargers),
        "vehicles.csv": _csv(
            vehicle_id=_names("V", vehicles), station_id=rng.choice(ids, vehicles), slots=slots
        ),
        "prices.csv": _csv(
            station_id=ids.repeat(PAPER_SLOTS),
            slot=np.tile(np.arange(PAPER_SLOTS) + 1, stations),
            price=rng.integers(1, 101, stations * PAPER_SLOTS),
        ),
        "travel.csv": _csv(from_station=ids[origin], to_station=ids[target], slots=drive),
    }


def _city(vehicles: int, stations: int | None, rng: np.random.Generator) -> Files:
    """Districts around a centre, each with its tariff; most taxis rest at night, some by day."""
    stations = (
        stations
        or int(np.clip(round(0.9 * vehicles**0.7), 2, 5_000) * (0.45 if vehicles < 500 else 1)) + 1
    )
    radius, districts = 2.0 + 0.25 * stations**0.5, int(np.clip(stations**0.5, 1, 40))
    centres = rng.normal(0, radius / 2, (districts, 2))
    district = rng.integers(districts, size=stations)
    place = centres[district] + rng.normal(0, radius / 4, (stations, 2))
    power = rng.choice([11, 22, 50, 150], stations, p=[0.3, 0.3, 0.3, 0.1])
    power[:2] = (50, 22)[:stations]
    size = rng.uniform(0.4, 1.6, stations) * np.where(power < 50, 1.5, 0.6)
    chargers = np.maximum(1, np.round(size / size.sum() * vehicles * 0.28)).astype(int)

    hour = np.arange(24)
    clock = (CITY_START.hour + hour) % 24

    def peak(at: float, width: float) -> Array:
        return np.asarray(np.exp(-((((clock - at + 12) % 24 - 12) / width) ** 2)))

    market = (
        0.11 + 0.09 * peak(8, 2) + 0.15 * peak(18.5, 2.5) - 0.04 * peak(13, 2) - 0.05 * peak(3, 2.5)
    )
    tariff = market * rng.uniform(0.8, 1.2, (districts, 1)) + rng.uniform(
        0.10, 0.16, (districts, 1)
    )
    tariff += rng.normal(0, 0.006, tariff.shape)

    overnight = rng.random(vehicles) < 0.65
    night, day = rng.normal(570, 110, vehicles).clip(240, 840), rng.uniform(0, 1140, vehicles)
    ready = np.where(overnight, night, day) // 5 * 5
    stay = np.where(overnight, rng.integers(84, 132, vehicles), rng.integers(42, 72, vehicles)) * 5
    spot = place[rng.choice(stations, vehicles, p=chargers / chargers.sum())]
    spot = spot + rng.normal(0, 0.6, (vehicles, 2))
    zones = _names("Z", districts)
    return {
        "stations.csv": _csv(
            station_id=_names("S", stations),
            chargers=chargers,
            power_kw=power,
            zone=zones[district],
            **_degrees(place),
            markup_per_kwh=np.where(power > 100, 0.06, np.where(power > 22, 0.03, 0.0)),
        ),
        "vehicles.csv": _csv(
            vehicle_id=_names("T", vehicles),
            **_degrees(spot),
            energy_kwh=(rng.uniform(15, 50, vehicles) * np.where(overnight, 1, 0.6)).round(1),
            max_power_kw=rng.choice([50, 100, 150], vehicles),
            ready=_stamps(ready),
            due=_stamps(np.minimum(ready + stay, 1440)),
        ),
        "prices.csv": _csv(
            zone=zones.repeat(24),
            time=np.tile(_stamps(60 * hour), districts),
            price_per_kwh=tariff.round(4).ravel(),
        ),
        "instance.toml": (
            'timezone = "Europe/Berlin"\nstart = "{}"\nend = "{}"\nslot_minutes = 15\n'
            'currency = "EUR"\ncost_per_km = 0.12\nmax_travel_minutes = 25\n'
        )
        .format(*_stamps(np.array([0, 1440])))
        .encode(),
    }


def _degrees(km: Array) -> dict[str, Array]:
    lat, lon = CITY_CENTRE
    east = km[:, 1] / KM_PER_DEGREE / np.cos(np.radians(lat))
    return {"lat": (lat + km[:, 0] / KM_PER_DEGREE).round(5), "lon": (lon + east).round(5)}


def _stamps(minutes: Array) -> Array:
    moments = (CITY_START + timedelta(minutes=minute) for minute in minutes.tolist())
    return np.array([moment.isoformat(" ", "minutes") for moment in moments])
