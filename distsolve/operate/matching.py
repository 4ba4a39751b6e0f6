"""Line a previous plan up with today's instance: its ids, and its slots."""

import re
from datetime import datetime
from decimal import Decimal
from typing import Any, NamedTuple, cast

import numpy as np
import pyarrow as pa

from distsolve.base.arrays import Array, to_arrow, to_numpy
from distsolve.base.errors import InputError
from distsolve.data.summary import Changes, changes_in
from distsolve.data.tables import Settings, Tables
from distsolve.data.visits import own_ids, without_label
from distsolve.objects.plan import Plan

NUMBER = re.compile(r"[+-]?\d+([.,]\d*)?([eE]\+?\d{1,2})?")
NOTICEABLE_KWH = 0.5  # a battery that misses its plan by less gets no further slot or session
SECOND = 1 / 60  # in minutes; a plan's times are rounded to it
CLOCK_COLUMNS = ("depart", "start", "end", "energy_kwh", "power_kw", "km")


def slots_since(settings: Settings, previous: Plan) -> int:
    """By how many slots the horizon has moved on."""
    before = previous.summary.get("horizon")
    names = previous.schedule.column_names
    if settings.has_clock != ("depart" in names):
        raise InputError("--previous is a plan for the other form of instance; give this one's")
    if not settings.has_clock or not before:
        return 0
    shift = settings.start - datetime.fromisoformat(before["start"]).timestamp()
    shift /= 60 * settings.slot_minutes
    if before["slot_minutes"] != settings.slot_minutes or abs(shift - round(shift)) > 1e-6:
        raise InputError(
            f"--previous has slots of {before['slot_minutes']:g} minutes from {before['start']}; "
            "keep slot_minutes, and move start only by whole slots"
        )
    return round(shift)


def planned_at(settings: Settings, previous: Plan) -> float:
    """The minute at which the previous plan was made. It may lie before today's horizon."""
    minute = float(changes_in(previous.summary).get("now_minutes", 0))
    return minute - slots_since(settings, previous) * settings.slot_minutes


class LinedUp(NamedTuple):
    """A previous plan's tables, with today's spelling of ids and today's count of slots."""

    schedule: pa.Table
    power: pa.Table | None
    battery_trace: pa.Table | None
    changes: Changes
    shift: int  # slots by which the horizon has moved on


def lined_up(tables: Tables, previous: Plan, notes: list[str]) -> LinedUp:
    table = previous.schedule
    shift = slots_since(tables.settings, previous)
    if tables.settings.has_clock and (lost := set(CLOCK_COLUMNS) - set(table.column_names)):
        raise InputError(f"--previous has lost the column {min(lost)} of schedule.csv; restore it")
    without_row = [*previous.unserved["vehicle_id"].to_pylist(), *previous._on_duty()]
    others = {"vehicle_id": without_row, "station_id": []}
    today = {
        "vehicle_id": [*own_ids(tables), *tables.idle_ids],
        "station_id": tables.station_ids,
    }
    renamed = {
        name: _respelt({*table[name].to_pylist(), *others[name]}, set(ids), name)
        for name, ids in today.items()
    }
    for name, ids in renamed.items():
        if ids:
            example = "{!r} is now {!r}".format(*min(ids.items()))
            notes.append(f"Matched {len(ids):,} respelt {name}s of the previous plan: {example}.")

    def by_itself(own: pa.Table | None) -> pa.Table | None:
        """It may not have been through the same spreadsheet."""
        if own is None:
            return None
        ids = _respelt(set(own["vehicle_id"].to_pylist()), set(today["vehicle_id"]), "vehicle_id")
        return _updated(own, {"vehicle_id": ids}, shift)

    changes = _with_ids(changes_in(previous.summary), renamed["vehicle_id"])
    power = by_itself(previous.power)
    return LinedUp(
        _updated(table, renamed, shift), power, by_itself(previous.battery_trace), changes, shift
    )


def _with_ids(changes: Changes, renamed: dict[str, str]) -> Changes:
    def updated(entry: Any) -> Any:
        if isinstance(entry, str):
            return renamed.get(entry, entry)
        return (
            entry | {"vehicle_id": updated(entry["vehicle_id"])} if "vehicle_id" in entry else entry
        )

    lists = {
        key: list(map(updated, each)) for key, each in changes.items() if isinstance(each, list)
    }
    return cast(Changes, {**changes, **lists})


def rows_at(tables: Tables, names: list[str], minute: Array) -> Array:
    """Today's row of each of these vehicles or visits: of those that it has, the first that is not
    over by then. -1 if there is none, or if that row is for a visit that begins later."""
    rows_of = rows_by_id(tables)
    due = tables.vehicles.due
    found = np.full(len(names), -1)
    for i, name in enumerate(names):
        own = rows_of.get(name) or rows_of.get(without_label(name), [-1])
        found[i] = next((row for row in own[:-1] if minute[i] <= due[row]), own[-1])
    arrival = np.append(tables.vehicles.arrival, np.inf)[found]
    return np.where(minute >= arrival - SECOND, found, -1)


def rows_by_id(tables: Tables) -> dict[str, list[int]]:
    """Each vehicle's visits, in order of time."""
    ids = own_ids(tables)
    rows_of: dict[str, list[int]] = {}
    for row in np.argsort(tables.vehicles.visit, kind="stable").tolist():
        rows_of.setdefault(ids[row], []).append(row)
    return rows_of


def _updated(table: pa.Table, renamed: dict[str, dict[str, str]], shift: int) -> pa.Table:
    for i, name in enumerate(table.column_names):
        if name.endswith("slot"):
            table = table.set_column(i, name, to_arrow(to_numpy(table[name]) - shift))
        elif ids := renamed.get(name):
            table = table.set_column(
                i, name, to_arrow([ids.get(each, each) for each in table[name].to_pylist()])
            )
    return table


def _plain(name: str) -> object:
    """What is left of an id that has been through a spreadsheet."""
    return Decimal(name.replace(",", ".")) if NUMBER.fullmatch(name) else name.casefold()


def _respelt(old: set[str], new: set[str], column: str) -> dict[str, str]:
    """Today's spelling of the ids that are gone. Raises where that cannot be told."""
    gone: dict[object, list[str]] = {}
    come: dict[object, list[str]] = {}
    for side, names in ((gone, old - new), (come, new - old)):
        for name in sorted(names):
            side.setdefault(_plain(name), []).append(name)
    remedy = "a spreadsheet may have changed the ids; restore them, and format the column as text"
    for plain in gone.keys() & come.keys():
        if len(gone[plain]) + len(come[plain]) > 2:
            raise InputError(
                f"--previous has the {column} {' and '.join(gone[plain])}, and the instance "
                f"{' and '.join(come[plain])}: {remedy}"
            )
    for one, other in ((gone, come), (come, gone)):
        if cut := _rounded(one.keys() - other.keys(), one, other.keys() - one.keys()):
            raise InputError(f"the {column} {cut} has lost digits: {remedy}")
    return {gone[plain][0]: come[plain][0] for plain in gone.keys() & come.keys()}


def _rounded(
    plains: set[object], names: dict[object, list[str]], others: set[object]
) -> str | None:
    """An id such as 8.61234E+14 that stands for a longer one among the others."""
    sizes = {each.adjusted() for each in others if isinstance(each, Decimal)}
    for plain in plains:
        if (
            isinstance(plain, Decimal)
            and "e" in names[plain][0].lower()
            and plain.adjusted() in sizes
        ):
            return names[plain][0]
    return None
