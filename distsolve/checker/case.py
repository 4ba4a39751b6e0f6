"""What all parts of a check share: the schedule's rows as numbers, once each vehicle is there."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from distsolve.base.arrays import Array, positions, take, take_rows, to_numpy
from distsolve.base.errors import InvalidPlanError
from distsolve.checker.history import kept_faults, kept_rows
from distsolve.checker.power import Listed, read_power
from distsolve.checker.sessions import ScheduleRows
from distsolve.data.summary import changes_in
from distsolve.data.tables import Moment, Tables
from distsolve.objects.plan import Plan


class Case(NamedTuple):
    """A plan without its history."""

    tables: Tables
    schedule: pa.Table
    rows: ScheduleRows
    listed: Listed
    now: Moment  # at which it was made
    with_costs: bool = True  # whether those that it states must be right


class WholePlan(NamedTuple):
    """What only the check of the whole plan needs."""

    is_history: Array  # [row of the whole schedule]
    listed: Listed  # for the whole schedule
    strays: list[str]  # faults of power.csv, which a session's own fault would explain


def refuse(*sources: Iterable[str]) -> None:
    if faults := [fault for source in sources for fault in source]:
        raise InvalidPlanError(faults)


def open_case(tables: Tables, plan: Plan) -> tuple[Case, WholePlan]:
    whole = plan.schedule
    now = tables.settings.moment(float(changes_in(plan.summary).get("now_minutes", 0)))
    vehicle = positions(whole["vehicle_id"], tables.vehicles.vehicle_id)
    station = positions(whole["station_id"], tables.station_ids)
    first = to_numpy(whole["first_slot"]) - 1
    stop = to_numpy(whole["last_slot"])
    rows = ScheduleRows(vehicle, station, first, stop, kept_rows(whole), to_numpy(whole["charger"]))
    over = rows.kept & (stop <= now.first_open)
    refuse(
        _roll_call(tables, plan, rows, over),
        kept_faults(tables, plan, rows.kept, now),
    )

    listed, strays = read_power(whole, plan.power)
    bare = replace(tables)  # without its lists of ids, which would travel with every task
    case = Case(bare, whole, rows, listed, now)
    if over.any():
        rest = np.flatnonzero(~over)
        case = case._replace(
            schedule=take_rows(whole, rest),
            rows=take(rows, rest),
            listed=listed_for(listed, rest, len(over)),
        )
    return case, WholePlan(over, listed, strays)


def listed_for(listed: Listed, rows: Array, count: int) -> Listed:
    """The power of some of so many rows, which are numbered anew."""
    number = np.full(count, -1)
    number[rows] = np.arange(len(rows))
    own = take(listed, number[listed.row] >= 0)
    return own._replace(row=number[own.row])


def _roll_call(tables: Tables, plan: Plan, rows: ScheduleRows, over: Array) -> Iterator[str]:
    left_out = plan.unserved["vehicle_id"].to_pylist()
    ids = tables.vehicles.vehicle_id
    unserved = positions(plan.unserved["vehicle_id"], ids) if left_out else np.empty(0, int)
    times = np.bincount(1 + np.concatenate([rows.vehicle, unserved]), minlength=1 + len(ids))[1:]
    for v in np.flatnonzero(times != 1).tolist():
        fault = f"is listed {times[v]} times" if times[v] else "is neither scheduled nor unserved"
        yield f"vehicle {tables.vehicle_ids[v]} {fault}"

    def texts(column: str, mask: Array) -> list[str]:
        return [plan.schedule[column][row].as_py() for row in np.flatnonzero(mask).tolist()]

    idle = set(tables.idle_ids)
    is_unknown = rows.vehicle < 0
    strangers = [name for name in texts("vehicle_id", is_unknown & over) if name not in idle]
    strangers += texts("vehicle_id", is_unknown & ~over)
    strangers += [left_out[i] for i in np.flatnonzero(unserved < 0)]
    for name in dict.fromkeys(strangers):
        yield f"vehicle {name} is not in the instance, or needs nothing"
    for name in sorted(set(texts("station_id", (rows.station < 0) & ~over))):
        yield f"station {name} is not in the instance"
