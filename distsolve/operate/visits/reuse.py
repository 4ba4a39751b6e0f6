"""What of a previous plan can start the search: its sessions that are to come, and its duals."""

import numpy as np

from distsolve.base.arrays import Array, positions, stack, take, to_numpy
from distsolve.data.tables import Tables
from distsolve.engines.model import Limits
from distsolve.objects.plan import Plan
from distsolve.operate.visits.previous import PreviousRows
from distsolve.sessions.models.schedule_model import reshaped
from distsolve.sessions.problem.capacity import clashing, fits, fitting, without_smart_power
from distsolve.sessions.problem.problem import NOWHERE, Problem, blocks
from distsolve.sessions.problem.sessions import Sessions, drawing, starting
from distsolve.sessions.problem.smart import least_power
from distsolve.sessions.problem.terms import Pairs, pace_of, pairs
from distsolve.site.metering import Draws

SLACK = 1e-7  # kWh, as the previous plan's figures are rounded


def with_previous(problem: Problem, rows: PreviousRows) -> tuple[Problem, PreviousRows]:
    """Tell the methods who had a session. Returns the rows that are still possible, each alone."""
    known = take(rows, rows.station != NOWHERE)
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

    planned, station, start = np.full((3, problem.vehicle_count), [[0], [NOWHERE], [NOWHERE]])
    planned[rows.vehicle] = 1
    station[known.vehicle] = known.station
    start[known.vehicle] = known.start
    carryover = problem.carryover._replace(
        planned=planned.astype(np.int8), station=station, start=start
    )
    return problem.changed(carryover=carryover), known


def reusable(problem: Problem, rows: PreviousRows, cells: Draws, limits: Limits) -> Sessions:
    """As many as fit together. A smart block whose draws no longer hold is shaped afresh."""
    terms = pairs(problem, rows.vehicle, rows.station)
    sessions = starting(problem, terms, rows.start)
    turn = np.where(problem.carryover.pinned[rows.vehicle], 0, rows.charger)
    holds = fitting(problem, without_smart_power(problem, sessions), turn)
    smart = take(terms, holds & rows.is_smart)
    fixed = take(sessions, holds & ~rows.is_smart)
    if not len(smart.vehicle):
        return fixed
    draws = _previous_draws(problem, smart, rows.row[holds & rows.is_smart], cells)
    sessions = stack([drawing(problem, smart, draws), fixed])
    is_stale = clashing(problem, sessions)
    is_stale[: len(draws)] |= ~_obeys(problem, smart, draws)
    block = blocks(problem)[sessions.station]
    is_stale = np.bincount(block, is_stale)[block] > 0
    return stack([take(sessions, ~is_stale), reshaped(problem, take(sessions, is_stale), limits)])


def _previous_draws(problem: Problem, terms: Pairs, rows: Array, cells: Draws) -> Array:
    cells = take(cells, np.isin(cells.row, rows))
    draws = np.zeros((len(rows), problem.draw_width))
    at = np.searchsorted(rows, cells.row)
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
