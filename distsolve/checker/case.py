"""What all parts of a check share: the schedule's rows as numbers, once each vehicle is there."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from distsolve.arrays import Array, positions, take, take_rows, to_numpy
from distsolve.checker.history import history_faults, is_history, kept_rows
from distsolve.checker.power import Listed, read_power
from distsolve.checker.sessions import SLACK, Rows
from distsolve.errors import InvalidPlanError
from distsolve.instance import Tables
from distsolve.plan import Plan


class Case(NamedTuple):
    """A plan without its history."""

    tables: Tables
    schedule: pa.Table
    rows: Rows
    listed: Listed
    now: float  # the minute at which it was made
    past: int  # slots that were over by then
    first_open: int  # the first slot that had not begun


class Aside(NamedTuple):
    """What the parts need not know."""

    is_history: Array  # [row of the whole schedule]
    listed: Listed  # for the whole schedule
    strays: list[str]  # faults of power.csv, which a session's own fault would explain


def refuse(*sources: Iterable[str]) -> None:
    if faults := [fault for source in sources for fault in source]:
        raise InvalidPlanError(faults)


def open_case(tables: Tables, plan: Plan) -> tuple[Case, Aside]:
    whole, step = plan.schedule, tables.settings.slot_minutes
    now = float((plan.summary.get("replan") or {}).get("now_minutes", 0))
    past, first_open = int(now // step), int(np.ceil(now / step - SLACK))
    vehicle = positions(whole["vehicle_id"], tables.by_name["vehicles"]["vehicle_id"])
    station = positions(whole["station_id"], tables.station_ids)
    first, stop = to_numpy(whole["first_slot"]) - 1, to_numpy(whole["last_slot"])
    rows = Rows(vehicle, station, first, stop, kept_rows(whole), to_numpy(whole["charger"]))
    over = is_history(tables, whole, station, now, first_open)
    refuse(
        _roll_call(tables, plan, rows, over),
        history_faults(tables, take_rows(whole, np.flatnonzero(over))) if over.any() else (),
    )

    listed, strays = read_power(whole, plan.power)
    bare = replace(tables)  # without its lists of ids, which would travel with every task
    case = Case(bare, whole, rows, listed, now, past, first_open)
    if over.any():
        rest = np.flatnonzero(~over)
        case = case._replace(
            schedule=take_rows(whole, rest),
            rows=take(rows, rest),
            listed=listed_for(listed, rest, len(over)),
        )
    return case, Aside(over, listed, strays)


def listed_for(listed: Listed, rows: Array, count: int) -> Listed:
    """The power of some of so many rows, which are numbered anew."""
    number = np.full(count, -1)
    number[rows] = np.arange(len(rows))
    own = take(listed, number[listed.row] >= 0)
    return own._replace(row=number[own.row])


def _roll_call(tables: Tables, plan: Plan, rows: Rows, over: Array) -> Iterator[str]:
    left_out = plan.unserved["vehicle_id"].to_pylist()
    ids = tables.by_name["vehicles"]["vehicle_id"]
    unserved = positions(plan.unserved["vehicle_id"], ids) if left_out else np.empty(0, int)
    times = np.bincount(1 + np.concatenate([rows.vehicle, unserved]), minlength=1 + len(ids))[1:]
    for v in np.flatnonzero(times != 1).tolist():
        fault = f"is listed {times[v]} times" if times[v] else "is neither scheduled nor unserved"
        yield f"vehicle {tables.vehicle_ids[v]} {fault}"

    def texts(column: str, mask: Array) -> list[str]:
        return [plan.schedule[column][row].as_py() for row in np.flatnonzero(mask).tolist()]

    idle, is_unknown = set(tables.idle_ids), rows.vehicle < 0
    strangers = [name for name in texts("vehicle_id", is_unknown & over) if name not in idle]
    strangers += texts("vehicle_id", is_unknown & ~over)
    strangers += [left_out[i] for i in np.flatnonzero(unserved < 0)]
    for name in dict.fromkeys(strangers):
        yield f"vehicle {name} is not in the instance, or needs nothing"
    for name in sorted(set(texts("station_id", (rows.station < 0) & ~over))):
        yield f"station {name} is not in the instance"
