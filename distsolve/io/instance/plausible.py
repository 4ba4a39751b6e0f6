"""Read amounts as they are declared, and warn of values that no fleet has.

Such values are mostly in another unit than their header says.
"""

import numpy as np

from distsolve.base.arrays import Array
from distsolve.data.columns import COLUMNS
from distsolve.io.tables.binding import how_to_describe
from distsolve.io.tables.table import Table

# For each unit, those that would explain a value that is too low, and one that is too high.
MISTAKEN_FOR = {
    "kW": ("MW", "W"),
    "kWh": ("MWh", "Wh"),
    "kWh/km": ("kWh/km", "kWh/100km"),
    "km": ("km", "m"),
}
SLOWEST_KMH = 2
FASTEST_KMH = 200
SHORT_MINUTES = 30  # a drive up to this long may be all parking and paperwork
LONGEST_MINUTES = 300  # nobody drives longer to a charger
SHORT_KM = 5


def read_amounts(table: Table, field: str, rows: Array | None = None) -> Array:
    """A column of numbers, with its declared default and range. With `rows`, a mask, the other
    rows may hold anything."""
    column = COLUMNS[table.sheet.role][field]
    values = table.numbers(field, default=column.blank, rows=rows, **column.allowed._asdict())
    if column.likely:
        _doubt_size(table, field, values if rows is None else values * rows, *column.likely)
    return values


def _doubt_size(table: Table, field: str, values: Array, low: float, high: float) -> None:
    unit = COLUMNS[table.sheet.role][field].unit
    larger, smaller = MISTAKEN_FOR[unit]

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
