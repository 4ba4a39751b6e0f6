"""Invented depots of delivery vans, which charge overnight at smart stations."""

import numpy as np

from distsolve.io.drafts import Draft, market_prices, names, one_day, stamps

USUAL_VANS = 100  # at one depot
CHARGER_KW = 22.08  # 32 A on three phases
LEAST_KW = 4.14  # 6 A
OFFICE = (("07:00", 1.0), ("18:00", 0.3))  # the building's load, as a share of its highest


def depot(vehicles: int, stations: int | None, rng: np.random.Generator) -> Draft:
    count = stations or max(1, vehicles // USUAL_VANS)
    ids = names("D", count)
    home = np.sort(rng.integers(count, size=vehicles))
    energy = rng.uniform(20, 75, vehicles).round(1)
    ready = rng.normal(330, 80, vehicles).clip(60, 600) // 5 * 5
    due = rng.normal(1110, 45, vehicles).clip(960, 1260) // 15 * 15
    # The power that would charge a depot's vans in twelve hours sets the scale of the rest.
    level = np.bincount(home, energy, count) / 12
    office = rng.integers(20, 80, count)
    times, shares = map(np.array, zip(*OFFICE, strict=True))
    tables = {
        "stations": {
            "station_id": ids,
            "chargers": np.bincount(home, minlength=count),
            "power_kw": np.full(count, CHARGER_KW),
            "charging": np.full(count, "smart"),
            "min_power_kw": np.full(count, LEAST_KW),
            "site_id": ids,
            "voltage": np.full(count, 230),
            "phases": np.full(count, 3),
        },
        "vehicles": {
            "vehicle_id": names("V", vehicles),
            "station_id": ids[home],
            "energy_kwh": energy,
            "min_energy_kwh": (0.7 * energy).round(1),
            "ready": stamps(ready),
            "due": stamps(due),
        },
        "sites": {
            "site_id": ids.repeat(2),
            "limit_kw": (office + CHARGER_KW + 2 * level).round().repeat(2),
            "base_kw": np.outer(office, shares).round().ravel(),
            "time": np.tile(times, count),
        },
        "demand_charges": {
            "site_id": ids.repeat(2),
            "price_per_kw": np.tile([9.0, 6.0], count),
            "from": np.tile(["", "16:00"], count),
            "to": np.tile(["", "21:00"], count),
            "peak_so_far_kw": np.column_stack([1.05 * level, office + 0.3 * level]).round().ravel(),
        },
        "prices": {
            "time": stamps(60 * np.arange(24)),
            "price_per_kwh": (market_prices() + 0.13).round(4),
        },
    }
    return Draft(tables, one_day() | {"shortfall_cost_per_kwh": 3.0, "repeats": 30})
