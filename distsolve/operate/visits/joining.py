"""Join a re-plan's new sessions to those that were kept."""

import numpy as np
import pyarrow as pa

from distsolve.answer.account import Account, account_of_tables
from distsolve.answer.chargers import number_chargers
from distsolve.answer.schedule import power_table
from distsolve.base.arrays import (
    Array,
    make_table,
    positions,
    stack,
    take,
    take_rows,
    to_arrow,
    with_blanks,
)
from distsolve.operate.visits.changes import count_changes, stay_where_free
from distsolve.operate.visits.prepare import Replan
from distsolve.sessions.answering.schedule import draws_of, schedule_of
from distsolve.sessions.problem.sessions import Sessions, true_costs
from distsolve.sessions.problem.terms import pairs
from distsolve.sessions.run import Run
from distsolve.site.metering import Draws

ON_MOVE_COST = "The gap is on the cost alone, so it includes the savings that move_cost ruled out."


def joined_account(replan: Replan, run: Run) -> Account:
    """`run` is a snapshot, whose plan loses the moves that do not pay."""
    tables = replan.tables
    problem = replan.problem
    plan = stay_where_free(problem, replan, run.plan)
    run.best.latest = (run.scored(plan), *run.best.latest[1:])
    if problem.carryover.move_cost:
        run.log.notes.append(ON_MOVE_COST)

    sessions = stack([replan.kept, plan._replace(cost=true_costs(problem, plan))])
    sessions = take(sessions, np.argsort(sessions.vehicle))
    terms = pairs(replan.whole, sessions.vehicle, sessions.station)
    sessions, cells = _with_what_was_drawn(
        sessions, draws_of(replan.whole, sessions, terms), replan
    )
    is_fixed = np.isin(sessions.vehicle, replan.kept.vehicle)
    is_kept = is_fixed | (problem.carryover.pinned[sessions.vehicle] > 0)
    charger = _chargers(replan, sessions, is_fixed)
    planned = schedule_of(tables, replan.whole, sessions, terms, cells, charger, is_kept)

    ids = planned["vehicle_id"].to_pylist()
    carried = replan.recorded["vehicle_id"]
    cells = take(cells, ~np.isin(cells.row, positions(carried, ids)))
    cells = stack([cells, replan.recorded_cells._replace(row=replan.recorded_cells.row + len(ids))])
    power = power_table(tables, to_arrow(ids + carried.to_pylist()), cells)
    schedule = _with_recorded(replan, planned)
    account = account_of_tables(tables, schedule, power, run.figures(), replan.history)
    return account._replace(changes=count_changes(replan, plan))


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


def _chargers(replan: Replan, sessions: Sessions, is_fixed: Array) -> Array:
    place = np.column_stack([sessions.station, sessions.start])
    stays = (replan.place[sessions.vehicle] == place).all(axis=1)
    wished = replan.charger[sessions.vehicle] * (stays | is_fixed)
    held = np.maximum(sessions.start, replan.now.past), sessions.start + sessions.length
    return number_chargers(sessions.station, *held, replan.tables.stations.chargers, wished)


def _with_recorded(replan: Replan, table: pa.Table) -> pa.Table:
    """Add the rows that are carried over, in place of any for the same vehicles."""
    tables = replan.tables
    recorded = replan.recorded
    count = recorded.num_rows
    if not count:
        return table
    absent = {"kept": np.ones(count, np.int64), "short_kwh": np.zeros(count)}
    carried = {
        name: recorded[name].chunk(0)
        if name in recorded.column_names and name != "kept"
        else absent.get(name, with_blanks(np.full(count, np.nan)))
        for name in table.column_names
    }
    both = pa.concat_tables([make_table(carried), table])
    order = positions(both["vehicle_id"], [*tables.vehicle_ids, *tables.idle_ids])
    return take_rows(both, np.unique(order, return_index=True)[1])
