"""An invented city of taxis, and its variants."""

import numpy as np

from distsolve.base.arrays import Array
from distsolve.io.drafts import Draft, market_prices, names, one_day, stamps

CITY_CENTRE = (52.5, 13.4)
KM_PER_DEGREE = 111.2
CURVE_SOC = (0, 10, 30, 50, 65, 80, 100)
# Invented cars: name, kWh, kWh for a km, kW on AC, and kW on DC at those states of charge.
MODELS = (
    ("compact", 50, 0.15, 11.0, (60, 95, 100, 75, 55, 30, 8)),
    ("saloon", 75, 0.17, 11.0, (110, 170, 150, 105, 80, 50, 10)),
    ("estate", 62, 0.18, 22.0, (45, 70, 74, 76, 56, 36, 9)),
    ("van", 90, 0.25, 7.4, (80, 105, 110, 110, 70, 62, 12)),
)


def city(vehicles: int, stations: int | None, rng: np.random.Generator) -> Draft:
    """Districts around a centre, each with its tariff; most taxis rest at night, some by day."""
    stations = (
        stations
        or int(np.clip(round(0.9 * vehicles**0.7), 2, 5_000) * (0.45 if vehicles < 500 else 1)) + 1
    )
    radius = 2.0 + 0.25 * stations**0.5
    districts = int(np.clip(stations**0.5, 1, 40))
    centres = rng.normal(0, radius / 2, (districts, 2))
    district = rng.integers(districts, size=stations)
    place = centres[district] + rng.normal(0, radius / 4, (stations, 2))
    power = rng.choice([11, 22, 50, 150], stations, p=[0.3, 0.3, 0.3, 0.1])
    power[:2] = (50, 22)[:stations]
    size = rng.uniform(0.4, 1.6, stations) * np.where(power < 50, 1.5, 0.6)
    chargers = np.maximum(1, np.round(size / size.sum() * vehicles * 0.28)).astype(int)

    hour = np.arange(24)
    market = market_prices()
    tariff = market * rng.uniform(0.8, 1.2, (districts, 1)) + rng.uniform(
        0.10, 0.16, (districts, 1)
    )
    tariff += rng.normal(0, 0.006, tariff.shape)

    overnight = rng.random(vehicles) < 0.65
    night = rng.normal(570, 110, vehicles).clip(240, 840)
    day = rng.uniform(0, 1140, vehicles)
    ready = np.where(overnight, night, day) // 5 * 5
    stay = np.where(overnight, rng.integers(84, 132, vehicles), rng.integers(42, 72, vehicles)) * 5
    spot = place[rng.choice(stations, vehicles, p=chargers / chargers.sum())]
    spot = spot + rng.normal(0, 0.6, (vehicles, 2))
    zones = names("Z", districts)
    tables = {
        "stations": dict(
            station_id=names("S", stations),
            chargers=chargers,
            power_kw=power,
            zone=zones[district],
            **_degrees(place),
            markup_per_kwh=np.where(power > 100, 0.06, np.where(power > 22, 0.03, 0.0)),
        ),
        "vehicles": dict(
            vehicle_id=names("T", vehicles),
            **_degrees(spot),
            energy_kwh=(rng.uniform(15, 50, vehicles) * np.where(overnight, 1, 0.6)).round(1),
            max_power_kw=rng.choice([50, 100, 150], vehicles),
            ready=stamps(ready),
            due=stamps(np.minimum(ready + stay, 1440)),
        ),
        "prices": {
            "zone": zones.repeat(24),
            "time": np.tile(stamps(60 * hour), districts),
            "price_per_kwh": tariff.round(4).ravel(),
        },
    }
    return Draft(tables, one_day() | {"cost_per_km": 0.12, "max_travel_minutes": 25})


def limited(vehicles: int, stations: int | None, rng: np.random.Generator) -> Draft:
    """The city, in which no station's connection carries all its chargers at once."""
    draft = city(vehicles, stations, rng)
    _add_meters(draft, draft.tables["stations"]["chargers"] > 0, 0.7)
    return draft


def crowded(vehicles: int, stations: int | None, rng: np.random.Generator) -> Draft:
    """The city with nine stations in ten closed, which leaves too few chargers."""
    draft = city(vehicles, stations, rng)
    chargers = draft.tables["stations"]["chargers"]
    chargers[np.arange(len(chargers)) % 10 > 0] = 0
    return draft


def battery(vehicles: int, stations: int | None, rng: np.random.Generator) -> Draft:
    """The city, with states of charge and curves. Its slow chargers are AC."""
    draft = city(vehicles, stations, rng)
    fleet = draft.tables["vehicles"]
    chargers = draft.tables["stations"]
    model = rng.integers(len(MODELS), size=vehicles)
    name, size, use, on_ac, curves = map(np.array, zip(*MODELS, strict=True))
    soc = rng.integers(8, 36, vehicles)
    gain = np.round(100 * fleet.pop("energy_kwh") / size[model]).astype(int)
    del fleet["max_power_kw"]
    fleet |= {"model": name[model], "battery_kwh": size[model], "soc": soc}
    fleet |= {"target_soc": np.minimum(soc + gain, 95), "kwh_per_km": use[model]}
    fleet["max_ac_kw"] = on_ac[model]
    chargers["current"] = np.where(chargers["power_kw"] <= 22, "AC", "DC")
    draft.tables["curves"] = {
        "model": name.repeat(len(CURVE_SOC)),
        "soc": np.tile(CURVE_SOC, len(MODELS)),
        "max_power_kw": curves.ravel(),
    }
    draft.settings.update(reserve_soc=5, efficiency=0.92)
    return draft


def mixed(vehicles: int, stations: int | None, rng: np.random.Generator) -> Draft:
    """`battery`, with the AC stations smart, each behind a limit and a demand charge."""
    draft = battery(vehicles, stations, rng)
    is_smart = draft.tables["stations"]["current"] == "AC"
    draft.tables["stations"]["charging"] = np.where(is_smart, "smart", "fixed")
    sites = _add_meters(draft, is_smart, 0.5)
    draft.tables["demand_charges"] = {"site_id": sites, "price_per_kw": np.full(len(sites), 0.4)}
    return draft


def _add_meters(draft: Draft, metered: Array, share: float) -> Array:
    """A site for each of these stations, with that share of its chargers' power. Returns the
    ids."""
    stations = draft.tables["stations"]
    ids = stations["station_id"]
    kw = stations["power_kw"]
    stations["site_id"] = np.where(metered, ids, "")
    limit = np.maximum(kw, share * kw * stations["chargers"]).round()
    draft.tables["sites"] = {"site_id": ids[metered], "limit_kw": limit[metered]}
    return np.asarray(ids[metered])


def _degrees(km: Array) -> dict[str, Array]:
    lat, lon = CITY_CENTRE
    east = km[:, 1] / KM_PER_DEGREE / np.cos(np.radians(lat))
    return {"lat": (lat + km[:, 0] / KM_PER_DEGREE).round(5), "lon": (lon + east).round(5)}
