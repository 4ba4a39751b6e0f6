"""Sessions and their costs. An *option* is one that a vehicle could have: a station and a start."""

from typing import NamedTuple

import numpy as np

from distsolve.base.arrays import Array, spans, take
from distsolve.sessions.problem.curves import tapered_slots
from distsolve.sessions.problem.problem import Problem
from distsolve.sessions.problem.smart import cheapest_draws, smart_costs
from distsolve.sessions.problem.terms import Pairs, arrival_soc


class Sessions(NamedTuple):
    """Options on offer, or a plan, which has at most one for each vehicle."""

    vehicle: Array
    station: Array
    start: Array
    length: Array
    cost: Array  # less its discount, and without demand charges
    # [session, draw_width], from its start: a fixed one's highest power, a smart one's mean.
    draw: Array

    @staticmethod
    def none() -> "Sessions":
        whole = np.empty(0, np.int64)
        return Sessions(whole, whole, whole, whole, np.empty(0), np.empty((0, 0)))


def starting(problem: Problem, terms: Pairs, start: Array) -> Sessions:
    """The sessions of these pairs. A fixed one draws its limit, a smart one its cheapest slots."""
    station = terms.station
    last = start + terms.length - 1
    rest = terms.need - terms.power * (terms.length - 1)
    cost = terms.power * (
        problem.stations.price_sum[station, last] - problem.stations.price_sum[station, start]
    )
    cost += rest * problem.stations.price[station, last] + terms.overhead
    draw = terms.power[:, None] * (np.arange(problem.draw_width) < terms.length[:, None])

    is_smart = problem.stations.smart[station] > 0
    if len(at := np.flatnonzero(terms.tapers & ~is_smart)):
        row, slot, energy, booked = tapering(problem, take(terms, at))
        paid = energy * problem.stations.price[station[at][row], start[at][row] + slot]
        cost[at] = np.bincount(row, paid) + terms.overhead[at]
        if problem.shaped:
            draw[at[row], slot] = booked
    if is_smart.any():
        draw[is_smart] = cheapest_draws(problem, smart := take(terms, is_smart))
        cost[is_smart] = smart_costs(problem, smart, draw[is_smart])
    return _discounted(problem, Sessions(terms.vehicle, station, start, terms.length, cost, draw))


def tapering(problem: Problem, terms: Pairs) -> tuple[Array, Array, Array, Array]:
    """For each slot of these fixed sessions: the pair, the slot from 0, energy and highest
    power."""
    row, slot = spans(0 * terms.length, terms.length)
    each = terms.vehicle, terms.power, arrival_soc(problem, terms), terms.need
    vehicle, power, soc, need = (column[row] for column in each)
    return row, slot, *tapered_slots(problem, vehicle, power, soc, need, slot)


def drawing(problem: Problem, terms: Pairs, draws: Array) -> Sessions:
    """The smart sessions of these pairs, with these draws."""
    cost = smart_costs(problem, terms, draws)
    return _discounted(
        problem, Sessions(terms.vehicle, terms.station, terms.earliest, terms.length, cost, draws)
    )


def _discounted(problem: Problem, sessions: Sessions) -> Sessions:
    return sessions._replace(cost=sessions.cost - discounts(problem, sessions))


def every_start(problem: Problem, terms: Pairs) -> Sessions:
    pair, start = spans(terms.earliest, np.maximum(0, terms.latest - terms.earliest + 1))
    return starting(problem, take(terms, pair), start)


def discounts(problem: Problem, sessions: Sessions) -> Array:
    """A vehicle's previous session is `move_cost` cheaper, so a move must save that much."""
    if not problem.carryover.move_cost:
        return np.zeros(sessions.cost.shape)
    stays = problem.carryover.station[sessions.vehicle] == sessions.station
    stays &= problem.carryover.start[sessions.vehicle] == sessions.start
    return np.asarray(problem.carryover.move_cost * stays)


def true_costs(problem: Problem, sessions: Sessions) -> Array:
    return np.asarray(sessions.cost + discounts(problem, sessions))


def least_by_vehicle(problem: Problem, vehicle: Array, values: Array) -> Array:
    least = np.full(problem.vehicle_count, np.inf)
    np.minimum.at(least, vehicle, values)
    return least


def lowest_few(vehicle: Array, values: Array, count: int) -> Array:
    """The positions of each vehicle's `count` lowest values."""
    order = np.lexsort((values, vehicle))
    rank = np.arange(len(order)) - np.searchsorted(vehicle[order], vehicle[order])
    return np.asarray(order[rank < count])


def missing(problem: Problem, plan: Sessions, vehicles: Array) -> Array:
    """Those of the vehicles that the plan does not serve."""
    served = np.zeros(problem.vehicle_count, bool)
    served[plan.vehicle] = True
    return np.asarray(vehicles[~served[vehicles]])
