"""Shape the power of the smart sessions at one site.

1. The linear model, on few periods, gives the peaks and the duals.
2. With the peaks held, the rest is a flow. If that costs more than the model promised, its tight
   sets of slots split the periods, and the model is solved again.
3. Of the solution only the loads are kept. The vehicles' draws are laid out afresh, and smoothed.

The flow is the quick path for vehicles that share their circuits and the shape of their prices.
All others, and curves, need the model on single slots instead.
"""

from typing import NamedTuple

import numpy as np

from distsolve.base.arrays import Array, groups, take
from distsolve.engines.model import Limits
from distsolve.sessions.models.power import profiles
from distsolve.sessions.models.power.linear import Solution, solve_linear
from distsolve.sessions.models.power.supply import Supply
from distsolve.sessions.problem.capacity import booked
from distsolve.sessions.problem.problem import EPS, Problem
from distsolve.sessions.problem.sessions import Sessions, drawing
from distsolve.sessions.problem.smart import least_power, smart_costs
from distsolve.sessions.problem.terms import Pairs, pace_of
from distsolve.vehicle.curves import minorant_of

UNMET = 1e-7  # kWh at a site, which is the engine's tolerance
ATTEMPTS = 8  # where the least power costs something; each mends about half of what is left


class Shaped(NamedTuple):
    sessions: Sessions  # of those that were not shed
    duals: Array  # [row of the supply, slot], for a unit of energy
    is_infeasible: bool  # it is proven that not all fit


def shape_power(problem: Problem, terms: Pairs, supply: Supply, limits: Limits) -> Shaped:
    """Each of the vehicles must have a charger. Those for which there is no power are shed."""
    count = len(terms.vehicle)
    terms = take(terms, ~terms.too_slow)
    while len(terms.vehicle):
        relaxed, draws = _relax(problem, terms, supply, limits)
        if draws is not None:
            is_infeasible = len(terms.vehicle) < count
            if terms.tapers.any():
                terms, draws = _within_curves(problem, terms, supply, limits)
            sessions = _with_least_power(problem, terms, supply, draws, limits)
            return Shaped(sessions, relaxed.duals, is_infeasible)
        terms = _without_some(problem, terms, relaxed)
    return Shaped(Sessions.none(), np.zeros(supply.rows.capacity.shape), count > 0)


def _with_least_power(
    problem: Problem, terms: Pairs, supply: Supply, draws: Array, limits: Limits
) -> Sessions:
    """Settle the draws. Where the least power then raises a peak, hold that much back and solve
    again: spread over all the slots at the peak, it costs next to nothing."""
    best = sessions = settle(problem, terms, supply, draws)
    if not least_power(problem, terms.vehicle, terms.station).any():
        return best
    least = least_power(problem, terms.vehicle, terms.station).min()
    held_back = supply
    for attempt in range(1, ATTEMPTS):
        count, value = _merit(problem, supply, drawing(problem, terms, draws), is_relaxed=True)
        if _merit(problem, supply, best) >= (count, value - EPS * (abs(value) + 1)):
            break
        load = supply.load(terms.station, terms.earliest, draws)
        room = supply.rows.ceilings(supply.rows.peaks(load))
        over = supply.load(sessions.station, sessions.start, booked(problem, sessions)) - room
        is_weak = (room < least - EPS) & (load > UNMET)
        tighter = _holding_back(held_back, np.where((over > UNMET) & ~is_weak, over, 0), is_weak)
        if (
            not terms.tapers.any()
            and (again := _relax(problem, terms, tighter, limits)[1]) is not None
        ):
            held_back = tighter
            draws = again
        sessions = settle(problem, terms, supply, _laid_out(problem, terms, draws, attempt))
        best = max(best, sessions, key=lambda each: _merit(problem, supply, each))
    return best


def _holding_back(supply: Supply, excess: Array, is_closed: Array) -> Supply:
    """The supply with its peaks beginning so much sooner, and with no power in some cells. Both
    arguments are by circuit and slot."""
    rows = supply.rows
    capacity = np.where(
        rows.is_soft[:, None],
        rows.capacity - excess[rows.circuit],
        rows.capacity * ~is_closed[rows.circuit],
    )
    return supply._replace(rows=rows._replace(capacity=capacity))


def _merit(
    problem: Problem, supply: Supply, sessions: Sessions, is_relaxed: bool = False
) -> tuple[int, float]:
    draws = sessions.draw if is_relaxed else booked(problem, sessions)
    on_peaks = supply.rows.costs(supply.load(sessions.station, sessions.start, draws))
    return len(sessions.vehicle), -float(sessions.cost.sum() + on_peaks.sum())


def settle(
    problem: Problem, terms: Pairs, supply: Supply, draws: Array, is_valid: bool = False
) -> Sessions:
    """Smooth sessions from draws that may break the least power. Who cannot be mended is shed.

    Draws that are valid already keep their peaks, with all that their last slots book.
    """
    if not len(terms.vehicle):
        return Sessions.none()
    load = booked(problem, drawing(problem, terms, draws)) if is_valid else draws
    peaks = supply.rows.peaks(supply.load(terms.station, terms.earliest, load))
    draws, is_faulty = profiles.smoothed(problem, terms, supply, draws, peaks)
    return take(drawing(problem, terms, draws), ~is_faulty)


def _relax(
    problem: Problem, terms: Pairs, supply: Supply, limits: Limits
) -> tuple[Solution, Array | None]:
    """The optimum without curves and least power, and its draws; None if some energy is unmet."""
    stations = np.unique(terms.station)
    prices = problem.stations.price[stations]
    counts = supply.counts_in(stations)
    if np.ptp(prices - prices[0], axis=1).max() > EPS or (counts != counts[:, :1]).any():
        solution = solve_linear(problem, terms, supply, np.arange(problem.horizon), limits)
        return solution, None if solution.unmet > UNMET else _by_station(problem, terms, solution)

    stays = profiles.stays_of(problem, terms)
    rows = supply.rows
    period = _periods(prices[0], *rows.capacity, np.diff(stays.offset) > 0)
    while True:
        solution = solve_linear(problem, terms, supply, period, limits)
        if solution.unmet > UNMET:
            return solution, None
        capacity = rows.ceilings(solution.peaks)[counts[:, 0]].min(axis=0)
        flow = profiles.cheapest_flow(problem, terms, stays, capacity)
        paid = smart_costs(problem, terms, flow.draw) - terms.overhead
        excess = paid.sum() + rows.price[rows.soft] @ solution.peaks - solution.cost
        is_optimal = flow.remaining.sum() <= UNMET and excess <= EPS * (np.abs(paid).sum() + 1) / 10
        if is_optimal or period.max() + 1 == len(period):
            return solution, profiles.laid_out(problem, terms, stays, flow.draw)
        finer = _periods(period, flow.level)
        period = finer if finer.max() > period.max() else np.arange(len(period))


def _periods(*by_slot: Array) -> Array:
    """Number the slots so that those which agree in all of these share a number."""
    order = np.lexsort(by_slot)
    keys = np.array(by_slot, float)
    period = np.empty(len(order), np.int64)
    period[order] = np.append(0, (keys[:, order[1:]] != keys[:, order[:-1]]).any(axis=0).cumsum())
    return period


def _by_station(problem: Problem, terms: Pairs, solution: Solution) -> Array:
    """The draws of a model on single slots. Those without a curve are laid out afresh."""
    draws = np.zeros((len(terms.vehicle), problem.draw_width))
    slot = solution.period - terms.earliest[solution.vehicle]
    draws[solution.vehicle, slot] = np.clip(solution.energy, 0, terms.power[solution.vehicle])
    return _laid_out(problem, terms, draws, 0)


def _laid_out(problem: Problem, terms: Pairs, draws: Array, attempt: int) -> Array:
    draws = draws.copy()
    for station, rows in groups(np.where(terms.tapers, -1, terms.station)).items():
        if station >= 0:
            alike = take(terms, rows)
            stays = profiles.stays_of(problem, alike, attempt)
            draws[rows] = profiles.laid_out(problem, alike, stays, draws[rows])
    return draws


def _within_curves(
    problem: Problem, terms: Pairs, supply: Supply, limits: Limits
) -> tuple[Pairs, Array]:
    """Those that fit with their curves' minorants, and their draws.

    A vehicle for which even the minorant is too slow charges at its limit from the start.
    """
    minorants = {}
    draws = np.zeros((len(terms.vehicle), problem.draw_width))
    is_flexible, fits = np.ones((2, len(draws)), bool)
    for row in np.flatnonzero(terms.tapers).tolist():
        pace = pace_of(problem, terms, row)
        minorants[row] = minorant_of(pace, terms.need[row])
        if minorants[row].delivers(terms.length[row]) < terms.min_need[row] + UNMET:
            is_flexible[row] = False
            draws[row, : terms.length[row]] = pace.fastest(terms.length[row], terms.need[row])
            load = supply.load(terms.station[[row]], terms.earliest[[row]], draws[[row]])
            fits[row] = (load <= supply.rows.limits() + EPS).all()
            supply = supply.residual(load * fits[row])
    while len(rows := np.flatnonzero(is_flexible & fits)):
        some = take(terms, rows)
        own = {i: minorants[r] for i, r in enumerate(rows.tolist()) if r in minorants}
        solution = solve_linear(problem, some, supply, np.arange(problem.horizon), limits, own)
        if solution.unmet <= UNMET:
            draws[rows] = _by_station(problem, some, solution)
            break
        fits[rows] = np.isin(some.vehicle, _without_some(problem, some, solution).vehicle)
    return take(terms, fits), draws[fits]


def _without_some(problem: Problem, terms: Pairs, solution: Solution) -> Pairs:
    """Shed the fewest that could make up the unmet energy: newcomers first, and the neediest."""
    rows = np.flatnonzero(solution.is_in_cut & (terms.min_need > 0))
    rows = rows if len(rows) else np.arange(len(terms.vehicle))
    claim = (
        problem.carryover.planned[terms.vehicle[rows]]
        + problem.carryover.pinned[terms.vehicle[rows]]
    )
    rows = rows[np.lexsort((-terms.min_need[rows], claim))]
    stays = np.ones(len(terms.vehicle), bool)
    stays[rows[: 1 + np.searchsorted(terms.min_need[rows].cumsum(), solution.unmet - UNMET)]] = (
        False
    )
    return take(terms, stays)
