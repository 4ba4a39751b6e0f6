"""The travel table of either form, as a list or as a matrix."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from distsolve.base.arrays import Array, take
from distsolve.base.errors import InputError
from distsolve.base.globe import distance_km
from distsolve.data.tables import Settings
from distsolve.io import limits
from distsolve.io.context import Context
from distsolve.io.instance.plausible import doubt_drives
from distsolve.io.tables import units
from distsolve.io.tables.binding import bind, how_to_describe
from distsolve.io.tables.fields import Described
from distsolve.io.tables.sheets import Sheet
from distsolve.io.tables.table import Table, show_range

NO_WAY = ("-", "–", "—", "x", "inf", "∞", "none", "no")


class ListedDrives(NamedTuple):
    origin: Array
    target: Array
    minutes: Array  # infinite where there is no way
    km: Array  # NaN where not given


def read_travel(
    sheet: Sheet | None, index: Mapping[str, int], unit: str, context: Context
) -> ListedDrives:
    """`unit` is the name of the column with the time: slots or minutes."""
    if sheet is None:
        return ListedDrives(np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0), np.empty(0))
    stations = [name in index for name in sheet.headers[1:]]
    is_matrix = any(stations) and (all(stations) or unit not in bind(sheet, [unit]))
    table = Table(sheet, context, () if is_matrix else ("from_station", "to_station", unit, "km"))
    roads = (_from_matrix if is_matrix else _from_list)(table, index, unit)
    known = (roads.origin >= 0) & (roads.target >= 0) & (roads.origin != roads.target)
    # Without coordinates, a pair that is not listed has no way anyhow.
    roads = take(roads, known & (np.isfinite(roads.minutes) | (unit == "minutes")))
    key = roads.origin * len(index) + roads.target
    if (np.diff(key) <= 0).any():
        key, first = np.unique(key, return_index=True)
        roads = take(roads, first)
    driven = np.isfinite(roads.minutes)
    back = (roads.target * len(index) + roads.origin)[driven]
    if len(back) and not np.isin(back[:1000], key).any() and not np.isin(back, key).any():
        context.warn(
            f"{sheet.name} lists each pair in one direction only; drives are directed, so add "
            "the way back where it exists"
        )
    return roads._replace(minutes=roads.minutes * (60.0 if unit == "slots" else 1.0))


def _from_list(table: Table, index: Mapping[str, int], unit: str) -> ListedDrives:
    table.require("from_station", "to_station", unit)
    origin, target = (table.lookup(f, index, "stations") for f in ("from_station", "to_station"))
    time = _times(table, unit, unit, None)
    table.blame(np.isnan(time), unit, "gives no time; give one, or a dash if there is no way")
    table.record_numbers(unit, time)
    km = table.numbers("km", default=np.nan, low=0) if unit == "minutes" else 0.0 * time
    key = np.where((origin < 0) | (target < 0), -1, origin * len(index) + target)
    table.repeats(key, np.minimum(time, limits.LARGEST_NUMBER), unit, "pair")
    table.repeats(key, km, "km", "pair")
    table.blame(
        (key >= 0) & (origin == target) & (time > 0) & (time < np.inf),
        unit,
        "is for staying, which takes 0",
    )
    return ListedDrives(origin, target, time, km)


def _times(table: Table, column: str | int, unit: str, measure: units.Measure | None) -> Array:
    """NaN for a blank, and infinity where there is no way."""
    time = table.loose_numbers(column, measure)
    cells = table.cells(column)
    no_way = np.array([str(value).casefold() in NO_WAY for value in cells.values], bool)[
        cells.codes
    ]
    broken = np.isinf(time) | (time < 0) | ((np.floor(time) < time) & (unit == "slots"))
    if (broken := broken & ~no_way).any():
        wanted = "a whole number" if unit == "slots" else "a number"
        why = f"is not {wanted} from 0; give one, or a dash if there is no way"
        table.blame(broken & ~table.blame_unusable(column), column, why)
    return np.where(no_way, np.inf, time)


def _from_matrix(table: Table, index: Mapping[str, int], unit: str) -> ListedDrives:
    """A row for each origin and a column for each target. A blank lists no drive."""
    target = matrix_columns(table, index)
    measure = _corner_unit(table) if unit == "minutes" else None
    table.assign("from_station", 0)
    table.ids("from_station")
    origin = table.lookup(0, index, "stations")
    times = np.column_stack([_times(table, 1 + i, unit, measure) for i in range(len(target))])
    table.record_as(unit, "the matrix", measure.symbol if measure else "", show_range(times, unit))
    row, column_of = np.nonzero(~np.isnan(times))
    km = np.full(len(row), 0.0 if unit == "slots" else np.nan)
    return ListedDrives(origin[row], target[column_of], times[row, column_of], km)


def _corner_unit(table: Table) -> units.Measure:
    """The first header of a matrix may name the unit of its cells."""
    corner = table.sheet.headers[0]
    stated = table.sheet.described.get("minutes", Described(())).unit
    measure = units.parse(stated or corner).measure
    if not stated and (measure.kind != "duration" if measure else "distance" in corner.casefold()):
        raise InputError(
            f"{table.name}: its corner {corner!r} says that it holds no times; give the minutes "
            "of each drive, or a list with from_station, to_station, minutes and km"
        )
    return measure or units.MEASURES["min"]


def with_distances(
    roads: ListedDrives,
    sheet: Sheet,
    ids: list[str],
    lat: Array,
    lon: Array,
    settings: Settings,
    context: Context,
) -> ListedDrives:
    """Where km is not given it comes from the coordinates, or else from the minutes."""
    direct = distance_km(lat[roads.origin], lon[roads.origin], lat[roads.target], lon[roads.target])
    if doubt := doubt_drives(roads.minutes, roads.km, direct):
        pair = f"{ids[roads.origin[doubt[0]]]} to {ids[roads.target[doubt[0]]]}"
        remedy = how_to_describe(sheet, "minutes", unit="s")
        context.warn(f"{sheet.name}, {pair}: {doubt[1]}; to give a unit, {remedy}, and likewise km")
    km = np.where(
        np.isnan(direct), roads.minutes / 60 * settings.speed_kmh, direct * settings.detour
    )
    km = np.where(np.isnan(roads.km), km, roads.km)
    return roads._replace(km=np.where(np.isinf(roads.minutes), 0.0, km))


def with_ways_back(
    roads: ListedDrives, lat: Array, lon: Array, settings: Settings
) -> dict[str, Array]:
    """The table `travel` for vehicles that drive back. A pair that is listed in one direction gets
    the other from the coordinates. Where there is no way back, there is none there."""
    count = len(lat)
    listed = roads.origin * count + roads.target
    key = np.union1d(listed, roads.target * count + roads.origin)
    origin, target = np.divmod(key, count)
    km = distance_km(lat[origin], lon[origin], lat[target], lon[target]) * settings.detour
    minutes = np.nan_to_num(km / settings.speed_kmh * 60, nan=np.inf)
    km[np.searchsorted(key, listed)] = roads.km
    minutes[np.searchsorted(key, listed)] = roads.minutes
    back = np.searchsorted(key, target * count + origin)
    has_both = np.isfinite(minutes + minutes[back])
    return {
        "origin": origin,
        "target": target,
        "minutes": np.where(has_both, minutes, np.inf),
        "km": np.where(has_both, km, 0),
        "back_minutes": np.where(has_both, minutes[back], 0),
        "back_km": np.where(has_both, km[back], 0),
    }


def matrix_columns(table: Table, index: Mapping[str, int]) -> Array:
    """The station of each column but the first."""
    names = table.sheet.headers[1:]
    faults = [f"column {name!r} is not in stations" for name in names if name not in index]
    if len(set(names)) < len(names):
        faults.append(f"column {max(names, key=names.count)!r} stands twice")
    if faults:
        raise InputError(f"{table.name}: {fault}; correct it, or remove it" for fault in faults)
    table.context.used.update((table.name, name) for name in table.sheet.headers)
    return np.array([index[name] for name in names], np.int64)
