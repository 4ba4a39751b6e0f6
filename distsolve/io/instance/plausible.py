"""Warn of values that no fleet has. They are mostly in another unit than their header says."""

import numpy as np

from distsolve.base.arrays import Array
from distsolve.io.tables.binding import how_to_describe
from distsolve.io.tables.table import Table

# The likely range of each field, its unit, and the units that would explain less or more.
LIKELY = {
    "power_kw": (0.5, 4_000, "kW", "MW", "W"),  # megawatt charging ends at 3,750 kW
    "max_power_kw": (0.2, 4_000, "kW", "MW", "W"),
    "energy_kwh": (0.0, 2_000, "kWh", "MWh", "Wh"),  # twice the largest truck's battery
    "min_power_kw": (0.2, 4_000, "kW", "MW", "W"),
    "max_ac_kw": (0.2, 100, "kW", "MW", "W"),
    "battery_kwh": (0.1, 2_000, "kWh", "MWh", "Wh"),
    "kwh_per_km": (0.0, 5, "kWh/km", "kWh/km", "kWh/100km"),  # a bus in winter takes 3
    "base_kw": (0.0, 20_000, "kW", "MW", "W"),
    "limit_kw": (1.0, 20_000, "kW", "MW", "W"),
}
SLOWEST_KMH = 2
FASTEST_KMH = 200
SHORT_MINUTES = 30  # a drive up to this long may be all parking and paperwork
LONGEST_MINUTES = 300  # nobody drives longer to a charger
SHORT_KM = 5


def doubt_size(table: Table, field: str, values: Array, lowest: float | None = None) -> None:
    low, high, unit, larger, smaller = LIKELY[field]
    low = low if lowest is None else lowest

    def why(row: int) -> str:
        meant = smaller if values[row] > high else larger
        remedy = how_to_describe(table.sheet, field, table.header(field), unit=meant)
        return f"{values[row]:,.6g} {unit} is not believable; if it is in {meant}, {remedy}"

    table.warn(np.isfinite(values) & (values > 0) & ((values < low) | (values > high)), field, why)


def doubt_drives(minutes: Array, km: Array, direct_km: Array) -> tuple[int, str] | None:
    """The first drive that cannot be meant, and why. `km` and `direct_km` are NaN where unknown."""
    known = np.where(np.isnan(km), direct_km, km)
    slow = np.where(np.isnan(known), LONGEST_MINUTES, 60 * known / SLOWEST_KMH + SHORT_MINUTES)
    too_slow = np.isfinite(minutes) & (minutes > slow)
    too_fast = (known > SHORT_KM) & (minutes < 60 * known / FASTEST_KMH)
    too_far = km > 10 * direct_km + 10 * SHORT_KM
    for i in np.flatnonzero(too_slow | too_fast | too_far)[:1].tolist():
        distance = "" if np.isnan(known[i]) else f" for {known[i]:,.4g} km"
        return i, f"{minutes[i]:,.4g} minutes{distance} is not believable"
    return None
