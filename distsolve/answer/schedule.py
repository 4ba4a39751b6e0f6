"""A plan's sessions as the rows of schedule.csv and of power.csv."""

from typing import Any

import numpy as np
import pyarrow as pa

from distsolve.answer.chargers import number_chargers
from distsolve.answer.common import DIGITS, power_table, without_dust
from distsolve.base.arrays import (
    Array,
    make_table,
    positions,
    stack,
    take,
    take_rows,
    texts_at,
    to_arrow,
    with_blanks,
)
from distsolve.data.tables import Tables
from distsolve.operate.prepare import Replan
from distsolve.sessions.problem.capacity import booked
from distsolve.sessions.problem.problem import Problem
from distsolve.sessions.problem.sessions import Sessions, tapering, true_costs
from distsolve.sessions.problem.terms import Pairs, arrival_soc, pairs
from distsolve.site.metering import Draws


def plan_tables(
    tables: Tables, problem: Problem, plan: Sessions, replan: Replan | None
) -> tuple[pa.Table, pa.Table | None]:
    """The schedule, and the power of its smart and tapering sessions."""
    sessions = plan._replace(cost=true_costs(problem, plan))
    sessions = stack([replan.kept, sessions]) if replan else sessions
    sessions = take(sessions, np.argsort(sessions.vehicle))
    whole = replan.whole if replan else problem
    terms = pairs(whole, sessions.vehicle, sessions.station)
    cells = _cells(whole, sessions, terms)
    if replan:
        sessions, cells = _with_what_was_drawn(sessions, cells, replan)

    ids = texts_at(tables.vehicles.vehicle_id.combine_chunks(), sessions.vehicle)
    columns: dict[str, Any] = {
        "vehicle_id": ids,
        "station_id": texts_at(tables.station_ids, sessions.station),
        "charger": _chargers(tables, sessions, replan),
        "first_slot": sessions.start + 1,
        "last_slot": sessions.start + sessions.length,
        "cost": without_dust(sessions.cost),
    }
    if tables.settings.has_clock:
        columns |= _times(tables, sessions, terms) | _amounts(tables, whole, terms, cells)
    if replan:
        is_kept = np.isin(sessions.vehicle, replan.kept.vehicle) | (
            problem.carryover.pinned[sessions.vehicle] > 0
        )
        schedule = _with_recorded(
            tables, columns | {"kept": is_kept.astype(np.int64)}, replan.recorded
        )
        carried = replan.recorded["vehicle_id"].to_pylist()
        planned = ids.to_pylist()
        cells = take(cells, ~np.isin(cells.row, positions(replan.recorded["vehicle_id"], planned)))
        cells = stack(
            [cells, replan.recorded_cells._replace(row=replan.recorded_cells.row + len(ids))]
        )
        ids = to_arrow(planned + carried)
    else:
        schedule = make_table(columns)
    has_power = len(cells.row) or tables.has_power_profiles
    return schedule, power_table(tables, ids, cells) if has_power else None


def _cells(problem: Problem, sessions: Sessions, terms: Pairs) -> Draws:
    """Of the smart and the tapering sessions."""
    is_smart = problem.stations.smart[sessions.station] > 0
    fixed = np.flatnonzero(terms.tapers & ~is_smart)
    row, slot, energy, highest = tapering(problem, take(terms, fixed))
    parts = [(fixed[row], slot, energy, highest)]
    if is_smart.any():
        at = np.nonzero(sessions.draw * is_smart[:, None])
        parts.append((*at, sessions.draw[at], booked(problem, sessions)[at]))  # type: ignore[arg-type]
    row, slot, energy, highest = map(np.concatenate, zip(*parts, strict=True))
    slot = np.minimum(sessions.start[row] + slot, problem.horizon - 1)
    price = problem.stations.price[sessions.station[row], slot]
    return Draws(row, slot, energy / problem.slot_hours, highest / problem.slot_hours, price)


def _with_what_was_drawn(
    sessions: Sessions, cells: Draws, replan: Replan
) -> tuple[Sessions, Draws]:
    """Join the rest of each running smart session to its beginning."""
    is_pinned = replan.problem.carryover.pinned[sessions.vehicle] > 0
    start = np.where(is_pinned, replan.place[sessions.vehicle, 1], sessions.start)
    length = sessions.start + sessions.length - start
    cost = sessions.cost + replan.paid[sessions.vehicle]
    drawn = replan.drawn._replace(row=np.searchsorted(sessions.vehicle, replan.drawn.row))
    return sessions._replace(start=start, length=length, cost=cost), stack([drawn, cells])


def _chargers(tables: Tables, sessions: Sessions, replan: Replan | None) -> Array:
    wished = np.zeros(len(sessions.vehicle), np.int64)
    past = 0
    if replan:
        stays = (
            replan.place[sessions.vehicle] == np.column_stack([sessions.station, sessions.start])
        ).all(axis=1)
        wished = replan.charger[sessions.vehicle] * (
            stays | np.isin(sessions.vehicle, replan.kept.vehicle)
        )
        past = replan.now.past
    held = np.maximum(sessions.start, past), sessions.start + sessions.length
    return number_chargers(sessions.station, *held, tables.stations.chargers, wished)


def _times(tables: Tables, sessions: Sessions, terms: Pairs) -> dict[str, Any]:
    step = tables.settings.slot_minutes
    departs = np.floor((sessions.start - terms.drive) * step * 60 + 1e-4) / 60  # never late
    return {
        "depart": tables.settings.stamps(departs),
        "start": tables.settings.stamps(sessions.start * step),
        "end": tables.settings.stamps((sessions.start + sessions.length) * step),
    }


def _amounts(tables: Tables, problem: Problem, terms: Pairs, cells: Draws) -> dict[str, Any]:
    is_smart = problem.stations.smart[terms.station] > 0
    count = len(terms.vehicle)
    drawn = np.bincount(cells.row, cells.power_kw, count) * problem.slot_hours
    energy = np.where(is_smart, drawn, terms.need)
    highest = np.zeros(count)
    np.maximum.at(
        highest, cells.row, np.where(is_smart[cells.row], cells.power_kw, cells.booked_kw)
    )
    power = np.where(is_smart | terms.tapers, highest, terms.power / problem.slot_hours)
    columns = {
        "energy_kwh": energy.round(DIGITS),
        "power_kw": power.round(DIGITS),
        "km": terms.km.round(4),
    }
    if np.isfinite(problem.fleet.soc).any():
        arrival = arrival_soc(problem, terms)
        final = arrival + energy / problem.fleet.percent[terms.vehicle]
        columns |= {
            "arrival_soc": with_blanks(arrival.round(4)),
            "final_soc": with_blanks(final.round(4)),
        }
    if (tables.vehicles.min_energy_kwh < tables.vehicles.energy_kwh).any():
        columns["short_kwh"] = np.maximum(terms.need - energy, 0).round(DIGITS - 3)
    return columns


def _with_recorded(tables: Tables, columns: dict[str, Any], recorded: pa.Table) -> pa.Table:
    """Add the rows that are carried over, in place of any for the same vehicles."""
    table = make_table(columns)
    count = recorded.num_rows
    if not count:
        return table
    absent = {"kept": np.ones(count, np.int64), "short_kwh": np.zeros(count)}
    carried = {
        name: recorded[name].chunk(0)
        if name in recorded.column_names and name != "kept"
        else absent.get(name, with_blanks(np.full(count, np.nan)))
        for name in columns
    }
    both = pa.concat_tables([make_table(carried), table])
    order = positions(both["vehicle_id"], [*tables.vehicle_ids, *tables.idle_ids])
    return take_rows(both, np.unique(order, return_index=True)[1])
