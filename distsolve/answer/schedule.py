"""A plan's sessions as the rows of schedule.csv."""

from typing import Any

import numpy as np
import pyarrow as pa

from distsolve.answer.chargers import number_chargers
from distsolve.arrays import Array, make_table, positions, stack, take, take_rows
from distsolve.instance import Tables
from distsolve.problem.problem import Problem
from distsolve.problem.sessions import Sessions, pairs, true_costs
from distsolve.replan.prepare import Replan


def schedule_table(
    tables: Tables, problem: Problem, plan: Sessions, replan: Replan | None
) -> pa.Table:
    step = tables.settings.slot_minutes
    sessions = plan._replace(cost=true_costs(problem, plan))
    sessions = stack([replan.kept, sessions]) if replan else sessions
    sessions = take(sessions, np.argsort(sessions.vehicle))
    wished, past = np.zeros(len(sessions.vehicle), np.int64), 0
    if replan:
        kept = np.isin(sessions.vehicle, replan.kept.vehicle)
        stays = (replan.place[sessions.vehicle] == np.column_stack(sessions[1:3])).all(axis=1)
        wished = replan.charger[sessions.vehicle] * (stays | kept)
        past = int(replan.now // step)
    stop = sessions.start + sessions.length
    columns: dict[str, Any] = {
        "vehicle_id": [tables.vehicle_ids[v] for v in sessions.vehicle.tolist()],
        "station_id": [tables.station_ids[s] for s in sessions.station.tolist()],
        "charger": number_chargers(sessions, tables.station("chargers"), wished, past),
        "first_slot": sessions.start + 1,
        "last_slot": stop,
        "cost": _without_dust(sessions.cost),
    }
    if tables.settings.has_clock:
        terms = pairs(problem, sessions.vehicle, sessions.station)
        edges = [tables.settings.stamp(slot * step) for slot in range(tables.settings.slots + 1)]
        drive = np.where(terms.usable, terms.drive, 0)
        departs = np.floor((sessions.start - drive) * step * 60 + 1e-4) / 60  # never late
        station_kw = tables.station("power_kw")[sessions.station]
        columns |= {
            "depart": [tables.settings.stamp(minute) for minute in departs.tolist()],
            "start": [edges[slot] for slot in sessions.start.tolist()],
            "end": [edges[slot] for slot in stop.tolist()],
            "energy_kwh": tables.vehicle("energy_kwh")[sessions.vehicle],
            "power_kw": np.minimum(station_kw, tables.vehicle("max_power_kw")[sessions.vehicle]),
            "km": terms.km.round(4),
        }
    if replan is None:
        return make_table(columns)
    return _with_recorded(
        tables, make_table(columns | {"kept": kept.astype(np.int64)}), replan.recorded
    )


def _with_recorded(tables: Tables, table: pa.Table, recorded: pa.Table) -> pa.Table:
    """Add the rows that are carried over, in place of any for the same vehicles."""
    if not recorded.num_rows:
        return table
    carried = {name: recorded[name].chunk(0) for name in table.column_names if name != "kept"}
    recorded = make_table(carried | {"kept": np.ones(recorded.num_rows, np.int64)})
    both = pa.concat_tables([recorded, table])
    order = positions(both["vehicle_id"], [*tables.vehicle_ids, *tables.idle_ids])
    return take_rows(both, np.unique(order, return_index=True)[1])


def _without_dust(values: Array) -> Array:
    """Ten digits: 4.62, and not 4.619999999999999."""
    return np.array([float(f"{value:.10g}") for value in values.tolist()])
