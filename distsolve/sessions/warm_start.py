"""What of a previous plan can start the search: its sessions that are to come, and its duals.
And at the end, change no more of it than pays."""

from typing import NamedTuple

import numpy as np

from distsolve.answer.record import Record
from distsolve.base.arrays import Array, groups, positions, stack, take, to_numpy
from distsolve.data.tables import Tables
from distsolve.engines.model import Limits
from distsolve.objects.plan import Plan
from distsolve.sessions.models.schedule_model import reshaped
from distsolve.sessions.problem.capacity import (
    clashing,
    fits,
    fitting,
    load,
    uses,
    without_smart_power,
)
from distsolve.sessions.problem.problem import EPS, NOWHERE, Problem, blocks, is_shared
from distsolve.sessions.problem.ranking import ROUNDING, merge
from distsolve.sessions.problem.sessions import Sessions, drawing, starting
from distsolve.sessions.problem.smart import least_power
from distsolve.sessions.problem.terms import Pairs, pace_of, pairs
from distsolve.site.metering import Draws

SLACK = 1e-7  # kWh, as the previous plan's figures are rounded


class PreviousRows(NamedTuple):
    row: Array  # of the record; -1 for a vehicle that is plugged in and has none
    vehicle: Array
    station: Array
    start: Array
    charger: Array


def with_previous(
    problem: Problem, previous: Record, had_session: Array, limits: Limits
) -> tuple[Problem, Sessions]:
    """Tell the methods who had a session, and where. Returns those that still fit together."""
    held = previous.sessions
    rows = PreviousRows(
        np.arange(len(held.stop)), held.vehicle, held.station, held.start, held.charger
    )
    pinned = np.setdiff1d(np.flatnonzero(problem.carryover.pinned), rows.vehicle)
    rows = stack(
        [
            PreviousRows(
                0 * pinned - 1, pinned, problem.fleet.origin[pinned], 0 * pinned, 0 * pinned
            ),
            rows,
        ]
    )
    known = take(rows, np.unique(rows.vehicle, return_index=True)[1])
    terms = pairs(problem, known.vehicle, known.station)
    known = known._replace(
        start=np.where(problem.carryover.pinned[known.vehicle], terms.earliest, known.start)
    )
    in_time = (terms.earliest <= known.start) & (known.start <= terms.latest) & ~terms.too_slow
    sessions = starting(problem, take(terms, in_time), known.start[in_time])
    known = take(known, in_time)
    known = take(
        known, fits(problem, problem.rows.capacity, without_smart_power(problem, sessions))
    )

    station, start = np.full((2, problem.vehicle_count), NOWHERE)
    station[known.vehicle] = known.station
    start[known.vehicle] = known.start
    carryover = problem.carryover._replace(
        planned=(had_session | (problem.carryover.pinned > 0)).astype(np.int8),
        station=station,
        start=start,
    )
    problem = problem.changed(carryover=carryover)
    return problem, _reusable(problem, known, previous.cells, limits)


def _reusable(problem: Problem, rows: PreviousRows, cells: Draws, limits: Limits) -> Sessions:
    """As many as fit together. A smart block whose draws no longer hold is shaped afresh."""
    terms = pairs(problem, rows.vehicle, rows.station)
    sessions = starting(problem, terms, rows.start)
    turn = np.where(problem.carryover.pinned[rows.vehicle], 0, rows.charger)
    holds = fitting(problem, without_smart_power(problem, sessions), turn)
    is_smart = problem.stations.smart[rows.station] > 0
    smart = take(terms, holds & is_smart)
    fixed = take(sessions, holds & ~is_smart)
    if not len(smart.vehicle):
        return fixed
    draws = _previous_draws(problem, smart, rows.row[holds & is_smart], cells)
    sessions = stack([drawing(problem, smart, draws), fixed])
    is_stale = clashing(problem, sessions)
    is_stale[: len(draws)] |= ~_obeys(problem, smart, draws)
    block = blocks(problem)[sessions.station]
    is_stale = np.bincount(block, is_stale)[block] > 0
    return stack([take(sessions, ~is_stale), reshaped(problem, take(sessions, is_stale), limits)])


def _previous_draws(problem: Problem, terms: Pairs, rows: Array, cells: Draws) -> Array:
    cells = take(cells, np.isin(cells.row, rows))
    draws = np.zeros((len(rows), problem.draw_width))
    order = np.argsort(rows)
    at = order[np.searchsorted(rows[order], cells.row)]
    slot = cells.slot - terms.earliest[at]
    inside = (slot >= 0) & (slot < terms.length[at])
    draws[at[inside], slot[inside]] = cells.power_kw[inside] * problem.slot_hours
    return draws


def _obeys(problem: Problem, terms: Pairs, draws: Array) -> Array:
    total = draws.sum(axis=1)
    least = least_power(problem, terms.vehicle, terms.station)[:, None]
    is_last = draws.cumsum(axis=1) >= total[:, None] - SLACK
    obeys = (terms.min_need - SLACK <= total) & (total <= terms.need + SLACK)
    obeys &= (
        (draws <= terms.power[:, None] + SLACK)
        & ((draws == 0) | is_last | (draws >= least - SLACK))
    ).all(axis=1)
    for row in np.flatnonzero(terms.tapers).tolist():
        clock = pace_of(problem, terms, row).time(np.append(0, draws[row].cumsum()))
        obeys[row] &= np.diff(clock).max() <= 1 + SLACK
    return np.asarray(obeys)


def previous_duals(
    tables: Tables, problem: Problem, previous: Plan, shift: int, past: int
) -> Array | None:
    """None with demand charges, as a plan has only the sum of a site's duals."""
    if previous.shadow_prices is None or problem.rows.is_soft.any():
        return None
    duals = np.zeros(problem.rows.capacity.shape)
    for table, key, ids, row_of in (
        (previous.shadow_prices, "station_id", tables.station_ids, np.arange(tables.station_count)),
        (previous.site_shadow_prices, "site_id", tables.site_ids, problem.row_index.limit_row),
    ):
        if table is not None:
            row = positions(table[key], ids)
            slot = to_numpy(table["slot"]) - 1 - shift
            known = (row >= 0) & (slot >= past) & (slot < problem.horizon)
            duals[row_of[row[known]], slot[known]] = to_numpy(table["shadow_price"])[known]
    duals *= problem.row_index.kw[:, None]
    return np.where(problem.rows.capacity > 0, np.maximum(duals, 0), 0)


def stay_where_free(problem: Problem, before: Sessions, plan: Sessions) -> Sessions:
    """Undo every move that saves no more than `move_cost`."""
    block = blocks(problem)
    plan = merge(problem, before, plan)
    before = take(before, ~is_shared(problem)[before.station])  # the others go back only by block
    while True:
        row = np.full(problem.vehicle_count, -1)
        row[plan.vehicle] = np.arange(len(plan.vehicle))
        old = take(before, row[before.vehicle] >= 0)
        new = take(plan, row[old.vehicle])
        moved = (new.station != old.station) | (new.start != old.start)
        free = problem.rows.capacity - load(problem, plan)
        back = []
        maybe = np.flatnonzero(moved & (old.cost <= new.cost + ROUNDING * np.abs(new.cost)))
        # It may be in its own way.
        overlaps = (block[old.station] == block[new.station]) & (
            abs(old.start - new.start) < np.maximum(old.length, new.length)
        )
        maybe = maybe[overlaps[maybe] | fits(problem, free, take(old, maybe))]
        room = free.ravel()
        leaving, returning = (_uses_of_each(problem, take(each, maybe)) for each in (new, old))
        for i, (left, released), (cell, amount) in zip(maybe, leaving, returning, strict=True):
            room[left] += released
            if (room[cell] >= amount - EPS).all():
                room[cell] -= amount
                back.append(i)
            else:
                room[left] -= released
        if not back:
            return plan
        returned = take(old, np.array(back))
        plan = stack([take(plan, ~np.isin(plan.vehicle, returned.vehicle)), returned])


def _uses_of_each(problem: Problem, sessions: Sessions) -> list[tuple[Array, Array]]:
    """The cells of the rows that each session counts in, and its amounts."""
    session, cell, amount = uses(problem, sessions)
    own = groups(session)
    return [(cell[own[i]], amount[own[i]]) for i in range(len(sessions.vehicle))]
