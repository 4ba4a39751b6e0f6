"""Set up the kernels that turn a site's loads into smooth profiles."""

import numpy as np

from distsolve.base.arrays import Array, spans
from distsolve.sessions.models.power.curves import pace_of
from distsolve.sessions.models.power.kernels.flow import Flow, Stays, fill
from distsolve.sessions.models.power.kernels.layout import lay_out
from distsolve.sessions.models.power.kernels.smoothing import SAME, Profiles, smooth
from distsolve.sessions.models.power.supply import Supply, summed
from distsolve.sessions.problem.curves import STATES
from distsolve.sessions.problem.problem import NOWHERE, Problem
from distsolve.sessions.problem.smart import along, least_power
from distsolve.sessions.problem.terms import Pairs

KERNELS = (fill, lay_out, smooth)
SHUFFLE = 0.1  # of a stay, by which a vehicle may seem to be due later
STEPS_PER_SLOT = 50  # of a vehicle's stay, in all three kernels together


def steps_of(problem: Problem) -> int:
    """Of all sites together, which decides whether the kernels are worth loading."""
    return len(problem.to_plan) * problem.draw_width * STEPS_PER_SLOT


def stays_of(problem: Problem, terms: Pairs, attempt: int = 0) -> Stays:
    """Each attempt but the first shuffles the vehicles' turns a little."""
    stop = terms.earliest + terms.length
    noise = np.random.default_rng(attempt).random(len(stop)) if attempt else 0
    by_due = np.argsort(stop + SHUFFLE * terms.length * noise, kind="stable")
    row, slot = spans(terms.earliest[by_due], terms.length[by_due])
    offset = np.append(0, np.bincount(slot, minlength=problem.horizon).cumsum())
    least = least_power(problem, terms.vehicle, terms.station)
    present = by_due[row[np.argsort(slot, kind="stable")]]
    return Stays(
        terms.earliest.copy(),
        stop,
        terms.power.copy(),
        least,
        terms.need - terms.min_need,
        offset,
        present,
    )


def _new_flow(problem: Problem, energy: Array) -> Flow:
    count = len(energy)
    slots = problem.horizon
    return Flow(
        draw=np.zeros((count, problem.draw_width)),
        remaining=energy.copy(),
        short=np.zeros(count),
        level=np.full(slots, np.inf),
        is_cut_off=np.zeros(count, bool),
        queue=np.zeros(count, np.int64),
        gives_to=np.zeros(count, np.int64),
        taken_from=np.zeros(slots, np.int64),
        vehicle_seen=np.zeros(count, np.int64),
        slot_seen=np.zeros(slots, np.int64),
        search=np.zeros(1, np.int64),
    )


def cheapest_flow(problem: Problem, terms: Pairs, stays: Stays, capacity: Array) -> Flow:
    """The stations' prices may differ only by a constant. Of equal slots, the earlier fills
    first."""
    price = problem.stations.price[terms.station[0]]
    markup = problem.stations.price[terms.station, 0] - price[0]
    price = np.append(price, problem.fleet.shortfall_cost - markup)
    flow = _new_flow(problem, terms.need)
    items = np.flatnonzero(np.append(np.diff(stays.offset) > 0, stays.spare > 0))
    order = items[np.argsort(price[items], kind="stable")]
    fill.sized(steps_of(problem))(stays, flow, capacity, order, price)
    return flow


def laid_out(problem: Problem, terms: Pairs, stays: Stays, draws: Array) -> Array:
    """Other draws, with the same energy for each vehicle and the same load in each slot."""
    flow = _new_flow(problem, draws.sum(axis=1))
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
