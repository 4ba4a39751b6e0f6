"""Set up the kernels that turn a site's loads into smooth profiles."""

import numpy as np

from distsolve.base.arrays import Array
from distsolve.sessions.models.power.supply import Supply, summed
from distsolve.sessions.problem.problem import NOWHERE, Problem
from distsolve.sessions.problem.smart import along, least_power
from distsolve.sessions.problem.terms import Pairs, pace_of
from distsolve.site.profiles.flow import Flow, Stays, fill, make_stays, new_flow
from distsolve.site.profiles.layout import lay_out
from distsolve.site.profiles.smoothing import SAME, Profiles, smooth
from distsolve.vehicle.curves import STATES

KERNELS = (fill, lay_out, smooth)
SHUFFLE = 0.1  # of a stay, by which a vehicle may seem to be due later
# Of a vehicle's stay, in all three kernels together. Plain Python is as quick as loading them up to
# about 3,000 such slots.
STEPS_PER_SLOT = 20


def steps_of(problem: Problem) -> int:
    """Of all sites together, which decides whether the kernels are worth loading."""
    return len(problem.to_plan) * problem.draw_width * STEPS_PER_SLOT


def stays_of(problem: Problem, terms: Pairs, attempt: int = 0) -> Stays:
    """Each attempt but the first shuffles the vehicles' turns a little."""
    stop = terms.earliest + terms.length
    noise = np.random.default_rng(attempt).random(len(stop)) if attempt else 0
    turn = stop + SHUFFLE * terms.length * noise
    least = least_power(problem, terms.vehicle, terms.station)
    spare = terms.need - terms.min_need
    return make_stays(terms.earliest, stop, terms.power, least, spare, turn, problem.horizon)


def cheapest_flow(problem: Problem, terms: Pairs, stays: Stays, capacity: Array) -> Flow:
    """The stations' prices may differ only by a constant. Of equal slots, the earlier fills
    first."""
    price = problem.stations.price[terms.station[0]]
    markup = problem.stations.price[terms.station, 0] - price[0]
    price = np.append(price, problem.fleet.shortfall_cost - markup)
    flow = new_flow(terms.need, problem.draw_width, problem.horizon)
    items = np.flatnonzero(np.append(np.diff(stays.offset) > 0, stays.spare > 0))
    order = items[np.argsort(price[items], kind="stable")]
    fill.sized(steps_of(problem))(stays, flow, capacity, order, price)
    return flow


def laid_out(problem: Problem, terms: Pairs, stays: Stays, draws: Array) -> Array:
    """Other draws, with the same energy for each vehicle and the same load in each slot."""
    flow = new_flow(draws.sum(axis=1), problem.draw_width, problem.horizon)
    lay_out.sized(steps_of(problem))(stays, flow, summed(terms.earliest, draws, problem.horizon))
    return flow.draw


def smoothed(
    problem: Problem, terms: Pairs, supply: Supply, draws: Array, peaks: Array
) -> tuple[Array, Array]:
    """Better draws, under these peaks if they can be, and which vehicles still break a rule."""
    stays = stays_of(problem, terms)
    tapering = np.flatnonzero(terms.tapers)
    paces = [pace_of(problem, terms, row) for row in tapering.tolist()]
    curve = np.full(len(draws), NOWHERE)
    curve[tapering] = np.arange(len(tapering))
    draws = np.where(draws > SAME, draws, 0)
    rows = supply.rows
    limits = rows.limits()
    site = Profiles(
        draw=draws,
        short=np.clip(terms.need - draws.sum(axis=1), 0, stays.spare),
        price=along(problem.stations.price, terms.station, terms.earliest, problem.draw_width),
        path=supply.path_of(terms.station),
        booked=supply.load(terms.station, terms.earliest, _booked(stays, draws)),
        saved=np.zeros((len(limits), 2)),
        peak=rows.ceilings(peaks),
        limit=limits,
        peak_price=np.bincount(rows.circuit[rows.soft], rows.price[rows.soft], len(limits)) * 1.0,
        shortfall_cost=problem.fleet.shortfall_cost,
        curve=curve,
        received=np.array([pace.received for pace in paces]).reshape(-1, len(STATES)),
        clock=np.array([pace.clock for pace in paces]).reshape(-1, len(STATES)),
        above_floor=np.zeros((*limits.shape, 0)),
        floor_price=np.zeros((*limits.shape, 0)),
    )
    is_faulty = smooth.sized(steps_of(problem))(stays, site) > 0
    draws = np.where(site.draw > SAME, site.draw, 0)
    return draws, is_faulty | _over_the_limit(
        problem, terms, stays, supply, draws * ~is_faulty[:, None]
    )


def _booked(stays: Stays, draws: Array) -> Array:
    return np.where(draws > 0, np.maximum(draws, stays.least[:, None]), 0)


def _over_the_limit(
    problem: Problem, terms: Pairs, stays: Stays, supply: Supply, draws: Array
) -> Array:
    """Those who must go where the least power does not fit: the ones at it, or else all there."""
    booked = _booked(stays, draws)
    leaves = np.zeros(len(draws), bool)
    for is_suspect in (booked <= stays.least[:, None] + SAME, True):
        load = supply.load(terms.station, terms.earliest, booked * ~leaves[:, None])
        over = load > supply.rows.limits() + SAME
        if not over.any():
            break
        by_vehicle = supply.counts_in(terms.station).T @ over
        in_slot = along(by_vehicle, np.arange(len(draws)), terms.earliest, problem.draw_width)
        leaves |= (in_slot & (booked > 0) & is_suspect).any(axis=1)
    return leaves
