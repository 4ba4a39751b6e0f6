"""From a previous plan and the time, to the problem that is left."""

from dataclasses import dataclass, field, replace

import numpy as np
import pyarrow as pa

from distsolve.base.arrays import Array, positions, take, take_rows
from distsolve.data.summary import Broken
from distsolve.data.tables import Moment, Tables
from distsolve.engines.model import Limits
from distsolve.objects.labels import with_todays_labels
from distsolve.objects.plan import Plan
from distsolve.operate.visits import running
from distsolve.operate.visits.corrections import Correction, corrected
from distsolve.operate.visits.history import history_up_to
from distsolve.operate.visits.notes import notes_on
from distsolve.operate.visits.previous import Previous, no_plan, open_previous
from distsolve.operate.visits.progress import ELSEWHERE, Fates, end_early_stays, fates_of
from distsolve.operate.visits.readings import reconciled
from distsolve.operate.visits.reuse import previous_duals, reusable, with_previous
from distsolve.sessions.first_plan import WarmStart
from distsolve.sessions.problem.problem import NOWHERE, Problem, make_problem
from distsolve.sessions.problem.sessions import Sessions, missing
from distsolve.site.history import History
from distsolve.site.metering import Draws, site_loads

NO_POWER = "the site's power is no longer there"
OFF_PLAN = "its reading differs from the plan"
NOT_ENOUGH = "it can no longer get its energy there in time"


@dataclass(frozen=True)
class Replan:
    tables: Tables  # with the corrections
    whole: Problem
    problem: Problem  # of what is left to plan
    now: Moment
    history: History  # of the meters
    settled_kw: Array  # [site, slot], the charging that is no longer open to choice
    warm: WarmStart
    kept: Sessions  # fixed ones under way, cut to the horizon
    recorded: pa.Table  # rows that are carried over as they were: over, or begun before the horizon
    recorded_cells: Draws
    drawn: Draws  # by the running smart sessions; the rows are vehicles
    paid: Array  # [vehicle], for that and for their drives
    charger: Array  # [vehicle], the one that it had, or 0
    place: Array  # [vehicle, 2], the station and start that it had, or NOWHERE
    cancelled: int
    broken: list[Broken]  # sessions under way that have become impossible
    corrections: list[Correction] = field(default_factory=list)


def prepare(
    tables: Tables, plan: Plan | None, minute: float, limits: Limits
) -> tuple[Replan, list[str]]:
    """The re-plan at so many minutes into the horizon, and the notes on it."""
    now = tables.settings.moment(minute)
    notes: list[str] = []
    plan = with_todays_labels(tables, plan) if plan else no_plan(tables)
    previous, corrections, cut, missed = reconciled(open_previous(tables, plan, notes), now)
    previous = replace(previous, tables=corrected(tables, corrections))
    whole = make_problem(previous.tables)
    previous = end_early_stays(previous, whole, now)
    fates = fates_of(previous, whole, now)
    for names, obstacle in ((cut, OFF_PLAN), (missed, ELSEWHERE)):
        fates = fates.ending(positions(previous.schedule["vehicle_id"], names) >= 0, obstacle)

    # A fixed session under way is kept, if its site still has the power.
    fixed = np.flatnonzero(fates.goes_on & ~previous.rows.is_smart)
    sessions, fits = running.keep_fixed(whole, previous, fixed, now)
    kept = take(sessions, fits)
    fates = fates.breaking(fixed[~fits], NO_POWER)

    # A smart one is pinned to its station, if it can still be completed there.
    while True:
        replan = _remaining(whole, previous, fates, kept, now, limits)
        stranded = missing(whole, replan.warm.plan, np.flatnonzero(replan.problem.carryover.pinned))
        if not len(stranded):
            return replace(replan, corrections=corrections), notes + notes_on(
                previous, fates, whole
            )
        fates = fates.breaking(np.isin(previous.rows.vehicle, stranded), NOT_ENOUGH)


def _remaining(
    whole: Problem, previous: Previous, fates: Fates, kept: Sessions, now: Moment, limits: Limits
) -> Replan:
    tables = previous.tables
    rows = previous.rows
    cells = previous.cells
    is_listed = rows.vehicle != NOWHERE
    is_kept = fates.goes_on & ~rows.is_smart
    is_pinned = fates.goes_on & rows.is_smart
    is_recorded = fates.history | (is_kept & (rows.start < 0))

    # Take what is no longer open to choice off the capacity, and onto the bill.
    history = history_up_to(previous, fates, now)
    is_drawn = is_pinned[cells.row] & (cells.slot < now.first_open)
    settled_kw = site_loads(tables, rows.station, take(cells, is_recorded[cells.row] | is_drawn))
    inside = take(kept, ~np.isin(kept.vehicle, rows.vehicle[is_recorded]))
    settled_kw += running.booked_kw(tables, whole, inside)
    problem = running.residual_problem(tables, whole, kept, settled_kw, history)

    # The others cannot leave before now, and those in smart sessions need only the rest.
    is_settled = is_kept | fates.history
    ready = np.maximum(problem.fleet.ready, now.minute / tables.settings.slot_minutes)
    kept_costs = np.concatenate([kept.cost, rows.cost[fates.history]])
    problem = problem.changed(
        to_plan=np.setdiff1d(problem.to_plan, rows.vehicle[is_settled]),
        fleet=problem.fleet._replace(ready=ready),
        carryover=problem.carryover._replace(kept_costs=kept_costs),
    )
    drawn = previous.at_todays_prices(take(cells, is_drawn))
    drawn = drawn._replace(row=rows.vehicle[drawn.row])
    problem, paid = running.pin(problem, take(rows, is_pinned), drawn, now)

    # What was planned for them is the warm start.
    open_rows = take(rows, is_listed & ~fates.is_over & ~is_kept)
    problem, possible = with_previous(problem, open_rows)
    duals = previous_duals(tables, problem, previous.plan, previous.shift, now.past)
    charger = np.zeros(len(paid), np.int64)
    charger[rows.vehicle[is_listed]] = rows.charger[is_listed]
    place = np.full((len(paid), 2), NOWHERE)
    place[open_rows.vehicle] = np.column_stack([open_rows.station, open_rows.start])

    recorded = np.flatnonzero(is_recorded)
    shaped = take(cells, (is_recorded & previous.is_shaped)[cells.row])
    return Replan(
        tables=tables,
        whole=whole,
        problem=problem,
        now=now,
        history=history,
        settled_kw=settled_kw,
        warm=WarmStart(duals, reusable(problem, possible, cells, limits)),
        kept=kept,
        recorded=take_rows(previous.schedule, recorded),
        recorded_cells=shaped._replace(row=np.searchsorted(recorded, shaped.row)),
        drawn=drawn,
        paid=paid,
        charger=charger,
        place=place,
        cancelled=int(np.count_nonzero(~is_listed & ~fates.history)),
        broken=[
            _broken(tables.vehicle_ids[rows.vehicle[i]], str(fates.obstacle[i]))
            for i in np.flatnonzero(fates.is_broken)
        ],
    )


def _broken(vehicle_id: str, obstacle: str) -> Broken:
    broken: Broken = {"vehicle_id": vehicle_id, "detail": obstacle}
    return broken | {"is_counted": True} if obstacle == OFF_PLAN else broken
