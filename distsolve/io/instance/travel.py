"""The travel table of either form, as a list or as a matrix."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from distsolve.arrays import Array, take
from distsolve.errors import InputError
from distsolve.io.context import Context
from distsolve.io.tables.sheets import Sheet
from distsolve.io.tables.table import Table


class Roads(NamedTuple):
    origin: Array
    target: Array
    minutes: Array
    km: Array  # NaN where not given


def read_travel(
    sheet: Sheet | None, index: Mapping[str, int], unit: str, context: Context
) -> Roads:
    """`unit` is the name of the column with the time: slots or minutes."""
    if sheet is None:
        return Roads(np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0), np.empty(0))
    table = Table(sheet, context, ("from_station", "to_station", unit, "km"), warn=False)
    is_matrix = unit not in table.columns and any(name in index for name in sheet.headers[1:])
    roads = (_from_matrix if is_matrix else _from_list)(table, index, unit)
    known = (roads.origin >= 0) & (roads.target >= 0) & (roads.origin != roads.target)
    roads = take(roads, known)
    key = roads.origin * len(index) + roads.target
    if (np.diff(key) <= 0).any():
        key, first = np.unique(key, return_index=True)
        roads = take(roads, first)
    back = roads.target * len(index) + roads.origin
    if len(key) and not np.isin(back[:1000], key).any() and not np.isin(back, key).any():
        context.notes.append(
            f"{sheet.name} lists each pair in one direction only; drives are directed, so add "
            "the way back where it exists"
        )
    return roads._replace(minutes=roads.minutes * (60.0 if unit == "slots" else 1.0))


def _from_list(table: Table, index: Mapping[str, int], unit: str) -> Roads:
    table = Table(table.sheet, table.context, ("from_station", "to_station", unit, "km"))
    table.require("from_station", "to_station", unit)
    origin, target = (table.lookup(f, index, "stations") for f in ("from_station", "to_station"))
    time = table.numbers(unit, low=0, whole=unit == "slots")
    km = table.numbers("km", default=np.nan, low=0) if unit == "minutes" else 0.0 * time
    key = np.where((origin < 0) | (target < 0), -1, origin * len(index) + target)
    table.repeats(key, time, unit, "pair")
    table.repeats(key, km, "km", "pair")
    table.blame((key >= 0) & (origin == target) & (time > 0), unit, "is for staying, which takes 0")
    return Roads(origin, target, time, km)


def _from_matrix(table: Table, index: Mapping[str, int], unit: str) -> Roads:
    """A row for each origin and a column for each target. A blank or a dash is no way."""
    names = table.sheet.headers
    target = matrix_columns(table, index)
    table.columns = {"from_station": 0}
    table.ids("from_station")
    origin = table.lookup(0, index, "stations")
    times = np.empty((len(table), len(target)))
    for column in range(1, len(names)):
        time, cells = table.loose_numbers(column), table.cells(column)
        time[np.array([value in ("-", "–") for value in cells.values])[cells.codes]] = np.nan
        broken = np.isinf(time) | (time < 0) | ((np.floor(time) < time) & (unit == "slots"))
        wanted = "a whole number" if unit == "slots" else "a number"
        table.blame(broken, column, f"is not {wanted} from 0; give one, or leave it empty")
        times[:, column - 1] = time
    row, column_of = np.nonzero(np.isfinite(times))
    km = np.full(len(row), 0.0 if unit == "slots" else np.nan)
    return Roads(origin[row], target[column_of], times[row, column_of], km)


def matrix_columns(table: Table, index: Mapping[str, int]) -> Array:
    """The station of each column but the first."""
    names = table.sheet.headers[1:]
    faults = [f"column {name!r} is not in stations" for name in names if name not in index]
    if len(set(names)) < len(names):
        faults.append(f"column {max(names, key=names.count)!r} stands twice")
    if faults:
        raise InputError(f"{table.name}: {fault}; correct it, or remove it" for fault in faults)
    return np.array([index[name] for name in names], np.int64)
