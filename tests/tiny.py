"""Random instances small enough to try every plan, and a solver that does so from the contract."""

import math
import random
from collections import Counter
from datetime import UTC, datetime, timedelta
from typing import NamedTuple

import pyarrow as pa

import distsolve

START = datetime(2026, 3, 10, tzinfo=UTC)


class Option(NamedTuple):
    station: str
    slots: range
    kw: float
    cost: float


class Tiny(NamedTuple):
    instance: distsolve.Instance
    options: dict  # vehicle → options
    chargers: dict
    site: dict
    limit: dict  # (site, slot) → kW


def _instance(settings=None, **tables):
    frames = {name: pa.Table.from_pylist(rows) for name, rows in tables.items() if rows}
    return distsolve.Instance.from_tables(**frames, **(settings or {}))


def slot_form(seed):
    rng = random.Random(seed)
    names = "ABC"[: rng.randint(1, 3)]
    horizon = rng.randint(3, 7)
    chargers = {s: rng.choice([0, 1, 1, 1, 2, 2]) for s in names}
    levels = rng.choice([[0], [5], [-3, 0, 2], range(-5, 20), [0.5, 1.25, -0.75, 3.5]])
    price = {(s, t): rng.choice(levels) for s in names for t in range(horizon)}
    drive = {(a, b): rng.randint(0, 3) for a in names for b in names if rng.random() < 0.7}
    drive |= {(s, s): 0 for s in names}
    fleet = {
        f"V{v}": (rng.choice(names), rng.randint(1, 3))
        for v in range(rng.randint(1, 7 - len(names)))
    }
    options = {
        v: [
            Option(s, range(t, t + length), 1, sum(price[s, u] for u in range(t, t + length)))
            for s in names
            for t in range(drive.get((origin, s), horizon), horizon - length + 1)
        ]
        for v, (origin, length) in fleet.items()
    }
    instance = _instance(
        stations=[{"station_id": s, "chargers": n} for s, n in chargers.items()],
        vehicles=[{"vehicle_id": v, "station_id": s, "slots": n} for v, (s, n) in fleet.items()],
        prices=[{"station_id": s, "slot": t + 1, "price": p} for (s, t), p in price.items()],
        travel=[{"from_station": a, "to_station": b, "slots": d} for (a, b), d in drive.items()],
    )
    return Tiny(instance, options, chargers, {}, {})


def clock_form(seed):
    """Stations and vehicles lie on one meridian, where a degree is a known length."""
    rng = random.Random(seed)
    horizon = rng.randint(4, 7)
    km_cost = rng.choice([0, 0.3])
    longest = rng.choice([20, 90])
    levels = rng.choice([[0.0], [0.3], [-0.2, 0.0, 0.4], [0.11, 0.23, 0.37, 0.52]])
    stations = [
        {
            "station_id": s,
            "chargers": rng.choice([1, 1, 2]),
            "power_kw": rng.choice([11, 22, 50]),
            "lat": 50 + rng.randint(0, 8) / 100,
            "lon": 8.0,
            "connector": rng.choice(["", "", "CCS", "Type2"]),
            "site_id": rng.choice(["", "G"]),
        }
        for s in "ABC"[: rng.randint(1, 3)]
    ]
    price = {(s["station_id"], t): rng.choice(levels) for s in stations for t in range(horizon)}
    limits = rng.choices([15, 33, 60, 200], k=2)
    change = rng.randint(1, horizon - 1)
    listed = {("A", "B"): (rng.choice([0, 30, 45]), 2.0)} if len(stations) > 1 else {}

    def at(minute):
        return START + timedelta(minutes=minute)

    vehicles = []
    options = {}
    for v in range(rng.randint(1, 7 - len(stations))):
        home = rng.choice([None, *stations])
        lat = home["lat"] if home else 50 + rng.randint(0, 8) / 100
        energy = rng.choice([5.5, 11, 11, 17.3])
        most = rng.choice([11, 50, 50])
        ready = rng.choice([0, 0, 10, 30])
        due = 30 * horizon - rng.choice([0, 0, 20])
        plugs = rng.choice(["", "", "CCS", "CCS|Type2"])
        vehicles.append(
            {
                "vehicle_id": f"V{v}",
                "station_id": home and home["station_id"],
                "lat": lat,
                "lon": 8.0,
            }
            | {"energy_kwh": energy, "max_power_kw": most, "connectors": plugs}
            | {"ready": at(ready), "due": at(due)}
        )
        options[f"V{v}"] = []
        for s in stations:
            name = s["station_id"]
            kw = min(most, s["power_kw"])
            km = math.radians(abs(lat - s["lat"])) * 6371.0088 * 1.3
            minutes, km = listed.get((home and home["station_id"], name), (2 * km, km))
            if minutes > longest or (plugs and s["connector"] not in ["", *plugs.split("|")]):
                continue
            draws = [kw / 2] * int(energy // (kw / 2)) + [energy % (kw / 2)] * (
                energy % (kw / 2) > 0
            )
            for t in range(math.ceil((ready + minutes) / 30), due // 30 - len(draws) + 1):
                cost = km * km_cost + sum(kwh * price[name, t + i] for i, kwh in enumerate(draws))
                options[f"V{v}"].append(Option(name, range(t, t + len(draws)), kw, cost))
    instance = _instance(
        {
            "timezone": "UTC",
            "slot_minutes": 30,
            "cost_per_km": km_cost,
            "max_travel_minutes": longest,
        },
        stations=stations,
        vehicles=vehicles,
        prices=[
            {"station_id": s, "time": at(30 * t), "price_per_kwh": p} for (s, t), p in price.items()
        ],
        travel=[{"from": a, "to": b, "minutes": m, "km": km} for (a, b), (m, km) in listed.items()],
        sites=[
            {"site_id": "G", "limit_kw": kw, "time": at(30 * t)}
            for kw, t in zip(limits, (0, change), strict=True)
        ],
    )
    return Tiny(
        instance,
        options,
        {s["station_id"]: s["chargers"] for s in stations},
        {s["station_id"]: s["site_id"] for s in stations},
        {("G", t): limits[t >= change] for t in range(horizon)},
    )


def brute_force(tiny, only=None):
    """The most that can be served, and the least that this costs."""
    states = {frozenset(): (0, 0.0)}  # what is in use → (-served, cost)
    for vehicle in tiny.options if only is None else only:
        following = dict(states)
        for state, (served, cost) in states.items():
            for option in tiny.options[vehicle]:
                used = Counter(dict(state))
                site = tiny.site.get(option.station)
                used.update({(option.station, t): 1 for t in option.slots})
                used.update({(site, t): option.kw for t in option.slots if site})
                if all(
                    n <= tiny.chargers.get(key[0], tiny.limit.get(key)) for key, n in used.items()
                ):
                    key = frozenset(used.items())
                    value = (served - 1, cost + option.cost)
                    following[key] = min(following.get(key, value), value)
        states = following
    served, cost = min(states.values())
    return -served, cost
