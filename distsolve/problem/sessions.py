"""The rules of a session, in bulk with numpy: for small instances, stations and finished plans.

An *option* is a session that a vehicle could have: a station and a start. `compiled` has the same
rules for kernels.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from distsolve.arrays import Array, spans, take
from distsolve.globe import angle_between
from distsolve.problem.problem import EPS, NEVER, NOWHERE, Problem

BATCH_OPTIONS = 2_000_000  # about 200 MB while they are priced


class Pairs(NamedTuple):
    """Vehicles' terms at stations. No session fits where earliest > latest."""

    vehicle: Array
    station: Array
    drive: Array  # slots; infinite where there is no way
    km: Array
    power: Array
    length: Array
    earliest: Array
    latest: Array
    usable: Array  # in reach, and with a matching connector


class Sessions(NamedTuple):
    """Options on offer, or a plan, which has at most one for each vehicle."""

    vehicle: Array
    station: Array
    start: Array
    length: Array
    cost: Array  # less its discount

    @staticmethod
    def none() -> "Sessions":
        whole = np.empty(0, np.int64)
        return Sessions(whole, whole, whole, whole, np.empty(0))


def pairs(problem: Problem, vehicle: Array, station: Array) -> Pairs:
    drive, km = _drives(problem, vehicle, station)
    power = np.minimum(problem.power[station], problem.max_power[vehicle])
    length = np.maximum(1, _round_up(problem.energy[vehicle] / power))
    fits = problem.plug[station] & problem.plugs[vehicle] != 0
    usable = fits & (drive <= problem.longest_drive)
    earliest = _round_up(problem.ready[vehicle] + drive)
    latest = np.where(usable, problem.due[vehicle] - length, -1)
    return Pairs(vehicle, station, drive, km, power, length, earliest, latest, usable)


def _drives(problem: Problem, vehicle: Array, station: Array) -> tuple[Array, Array]:
    """Slots and km: as listed, or else from the coordinates."""
    km = angle_between(problem.position[vehicle], problem.place.T[station]) * problem.km_per_radian
    drive = np.where(np.isnan(km), np.inf, km * problem.slots_per_km)
    origin, count = problem.origin[vehicle], problem.station_count
    if len(problem.road_to):
        origins = np.unique(origin[origin != NOWHERE])
        first = problem.road_offset[origins]
        owner, roads = spans(first, problem.road_offset[origins + 1] - first)
        keys = np.append(origins[owner] * count + problem.road_to[roads], count * count)
        found = np.searchsorted(keys, origin * count + station)
        listed = keys[found] == origin * count + station
        road = roads[found[listed]]
        drive[listed], km[listed] = problem.road_slots[road], problem.road_km[road]
    drive[origin == station] = km[origin == station] = 0
    return drive, km


def _round_up(values: Array) -> Array:
    return np.asarray(np.ceil(np.minimum(values, NEVER) - EPS), np.int64)


def all_pairs(problem: Problem, vehicles: Array) -> Pairs:
    """Every station for each of the vehicles in turn."""
    count = problem.station_count
    return pairs(problem, np.repeat(vehicles, count), np.tile(np.arange(count), len(vehicles)))


def in_batches(problem: Problem, vehicles: Array) -> Iterator[Array]:
    """So few vehicles at a time that all their options fit into memory."""
    size = max(1, BATCH_OPTIONS // problem.price.size)
    for first in range(0, len(vehicles), size):
        yield vehicles[first : first + size]


def starting(problem: Problem, terms: Pairs, start: Array) -> Sessions:
    """The sessions of these pairs. Each draws full power, and the rest in its last slot."""
    station, last = terms.station, start + terms.length - 1
    rest = problem.energy[terms.vehicle] - terms.power * (terms.length - 1)
    cost = terms.power * (problem.price_sum[station, last] - problem.price_sum[station, start])
    cost += rest * problem.price[station, last] + terms.km * problem.cost_per_km
    sessions = Sessions(terms.vehicle, station, start, terms.length, cost)
    return sessions._replace(cost=cost - discounts(problem, sessions))


def every_start(problem: Problem, terms: Pairs) -> Sessions:
    pair, start = spans(terms.earliest, np.maximum(0, terms.latest - terms.earliest + 1))
    return starting(problem, take(terms, pair), start)


def discounts(problem: Problem, sessions: Sessions) -> Array:
    """A vehicle's previous session is `move_cost` cheaper, so a move must save that much."""
    if not problem.move_cost:
        return np.zeros(sessions.cost.shape)
    stays = problem.previous_station[sessions.vehicle] == sessions.station
    stays &= problem.previous_start[sessions.vehicle] == sessions.start
    return np.asarray(problem.move_cost * stays)


def true_costs(problem: Problem, sessions: Sessions) -> Array:
    return np.asarray(sessions.cost + discounts(problem, sessions))


def least_by_vehicle(problem: Problem, vehicle: Array, values: Array) -> Array:
    least = np.full(len(problem.energy), np.inf)
    np.minimum.at(least, vehicle, values)
    return least


def lowest_few(vehicle: Array, values: Array, count: int) -> Array:
    """The positions of each vehicle's `count` lowest values."""
    order = np.lexsort((values, vehicle))
    rank = np.arange(len(order)) - np.searchsorted(vehicle[order], vehicle[order])
    return np.asarray(order[rank < count])


def missing(problem: Problem, plan: Sessions, vehicles: Array) -> Array:
    """Those of the vehicles that the plan does not serve."""
    served = np.zeros(len(problem.energy), bool)
    served[plan.vehicle] = True
    return np.asarray(vehicles[~served[vehicles]])
