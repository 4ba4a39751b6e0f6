"""The roll call: a plan's rows as numbers, once each vehicle and station is accounted for."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from distsolve.base.arrays import Array, positions, take, to_numpy
from distsolve.base.errors import InvalidPlanError
from distsolve.checker.outages import Lanes, lanes_of
from distsolve.checker.power import Listed, read_power
from distsolve.checker.sessions import ScheduleRows
from distsolve.data.summary import changes_in
from distsolve.data.tables import Moment, Tables
from distsolve.objects.plan import Plan


class Case(NamedTuple):
    tables: Tables
    schedule: pa.Table
    rows: ScheduleRows
    listed: Listed
    strays: list[str]  # faults of power.csv, which a session's own fault would explain
    now: Moment  # at which the plan was made
    lanes: Lanes
    with_costs: bool = True  # whether those that it states must be right

    @property
    def is_over(self) -> Array:
        """[row], whether it had ended when the plan was made."""
        return np.asarray(self.rows.kept & (self.rows.stop <= self.now.first_open))


def refuse(*sources: Iterable[str]) -> None:
    if faults := [fault for source in sources for fault in source]:
        raise InvalidPlanError(faults)


def open_case(tables: Tables, plan: Plan) -> Case:
    table = plan.schedule
    kept = np.zeros(table.num_rows, bool)
    if "kept" in table.column_names:
        kept = to_numpy(table["kept"]) > 0
    rows = ScheduleRows(
        vehicle=positions(table["vehicle_id"], tables.vehicles.vehicle_id),
        station=positions(table["station_id"], tables.station_ids),
        first=to_numpy(table["first_slot"]) - 1,
        stop=to_numpy(table["last_slot"]),
        kept=kept,
        charger=to_numpy(table["charger"]),
    )
    now = tables.settings.moment(float(changes_in(plan.summary).get("now_minutes", 0)))
    case = Case(
        tables, table, rows, *read_power(table, plan.power), now, lanes_of(tables, now.first_open)
    )
    refuse(_roll_call(case, plan))
    return case


def listed_for(listed: Listed, rows: Array, count: int) -> Listed:
    """The power of some of so many rows, which are numbered anew."""
    number = np.full(count, -1)
    number[rows] = np.arange(len(rows))
    own = take(listed, number[listed.row] >= 0)
    return own._replace(row=number[own.row])


def _roll_call(case: Case, plan: Plan) -> Iterator[str]:
    """A single visit has one row, beside any that a re-plan has kept. A duty has any number."""
    tables = case.tables
    rows = case.rows
    left_out = plan.unserved["vehicle_id"].to_pylist()
    ids = tables.vehicles.vehicle_id
    unserved = positions(plan.unserved["vehicle_id"], ids) if left_out else np.empty(0, int)
    scheduled = np.unique(rows.vehicle[~rows.kept]) if plan._has_stays else rows.vehicle[~rows.kept]
    is_listed_once = not (plan._has_stays or changes_in(plan.summary))
    times = np.bincount(1 + np.concatenate([scheduled, unserved]), minlength=1 + len(ids))[1:]
    for v in np.flatnonzero((times > 1) | ((times == 0) & is_listed_once)).tolist():
        fault = f"is listed {times[v]} times" if times[v] else "is neither scheduled nor unserved"
        yield f"vehicle {tables.vehicle_ids[v]} {fault}"

    def texts(column: str, mask: Array) -> list[str]:
        return [plan.schedule[column][row].as_py() for row in np.flatnonzero(mask).tolist()]

    # A visit that is over may be of a vehicle that needs nothing now, or at a station that is gone.
    is_history = case.is_over & (not plan._has_stays)
    idle = set(tables.idle_ids)
    is_unknown = rows.vehicle < 0
    strangers = [name for name in texts("vehicle_id", is_unknown & is_history) if name not in idle]
    strangers += texts("vehicle_id", is_unknown & ~is_history)
    strangers += [left_out[i] for i in np.flatnonzero(unserved < 0)]
    for name in dict.fromkeys(strangers):
        yield f"vehicle {name} is not in the instance, or needs nothing"
    for name in sorted(set(texts("station_id", (rows.station < 0) & ~is_history))):
        yield f"station {name} is not in the instance"

    if not (changes := changes_in(plan.summary)):
        for name in texts("vehicle_id", rows.kept):
            yield f"vehicle {name} is marked as kept, but this is no re-plan"
    elif changes.get("kept") != rows.kept.sum():
        yield f"the summary counts {changes.get('kept')} kept sessions, not {rows.kept.sum()}"
