"""Options in bulk, with numpy alone: for small instances, single stations and finished plans."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from distsolve.arrays import Array, groups, running_sum, spans, take
from distsolve.methods.kernels.problem import EPS, NOWHERE, Problem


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


class Choices(NamedTuple):
    """Sessions, either on offer or chosen. A plan is at most one for each vehicle."""

    vehicle: Array
    station: Array
    start: Array
    length: Array
    cost: Array

    @staticmethod
    def none() -> "Choices":
        return Choices(*[np.empty(0, np.int64)] * 4, np.empty(0))  # type: ignore[call-arg]


def service(problem: Problem, plan: Choices) -> tuple[int, int]:
    """How many a plan serves, and how many of those a previous plan served."""
    return len(plan.vehicle), int(problem.planned[plan.vehicle].sum())


def merit(problem: Problem, plan: Choices) -> tuple[int, int, float]:
    """Of two plans, the greater merit is the better."""
    return *service(problem, plan), -float(plan.cost.sum())


def favours_newcomers(problem: Problem, plan: Choices) -> bool:
    """Whether it serves a newcomer while it leaves out a vehicle that had a session."""
    served, planned = service(problem, plan)
    return planned < min(served, int(problem.planned.sum()))


def discounts(problem: Problem, vehicle: Array, station: Array, start: Array) -> Array:
    """A vehicle's previous session is `move_cost` cheaper, so a move must save that much."""
    stays = problem.previous_station[vehicle] == station
    return np.asarray(problem.move_cost * (stays & (problem.previous_start[vehicle] == start)))


def true_costs(problem: Problem, plan: Choices) -> Array:
    return np.asarray(plan.cost + discounts(problem, plan.vehicle, plan.station, plan.start))


def pairs(problem: Problem, vehicle: Array, station: Array) -> Pairs:
    chord = np.sqrt(((problem.spot[vehicle] - problem.place.T[station]) ** 2).sum(axis=1))
    km = 2 * np.arcsin(np.minimum(chord / 2, 1)) * problem.km_per_radian
    drive = np.where(np.isnan(km), np.inf, km * problem.slots_per_km)
    origin, count = problem.origin[vehicle], len(problem.power)
    if len(problem.road_to):
        froms = np.unique(origin[origin != NOWHERE])
        first = problem.road_offset[froms]
        owner, roads = spans(first, problem.road_offset[froms + 1] - first)
        keys = np.append(froms[owner] * count + problem.road_to[roads], count * count)
        found = np.searchsorted(keys, origin * count + station)
        listed = keys[found] == origin * count + station
        road = roads[found[listed]]
        drive[listed], km[listed] = problem.road_slots[road], problem.road_km[road]
    drive[origin == station] = km[origin == station] = 0

    power = np.minimum(problem.power[station], problem.max_power[vehicle])
    length = np.maximum(1, _round_up(problem.energy[vehicle] / power))
    usable = (problem.plug[station] & problem.plugs[vehicle] != 0) & (
        drive <= min(problem.longest_drive, 1e9)
    )
    latest = np.where(usable, problem.due[vehicle] - length, -1)
    earliest = _round_up(problem.ready[vehicle] + drive)
    return Pairs(vehicle, station, drive, km, power, length, earliest, latest, usable)


def _round_up(values: Array) -> Array:
    return np.asarray(np.ceil(np.minimum(values, 1e9) - EPS), np.int64)


def all_pairs(problem: Problem, vehicles: Array) -> Pairs:
    """Every station for each of the vehicles in turn."""
    count = len(problem.power)
    return pairs(problem, np.repeat(vehicles, count), np.tile(np.arange(count), len(vehicles)))


def in_batches(problem: Problem, vehicles: Array) -> Iterator[Array]:
    """So few vehicles at a time that all their options fit into memory."""
    size = max(1, 2_000_000 // problem.price.size)
    for first in range(0, len(vehicles), size):
        yield vehicles[first : first + size]


def starting(problem: Problem, terms: Pairs, start: Array) -> Choices:
    station, last = terms.station, start + terms.length - 1
    rest = problem.energy[terms.vehicle] - terms.power * (terms.length - 1)
    cost = terms.power * (problem.paid[station, last] - problem.paid[station, start])
    cost += rest * problem.price[station, last]
    cost += terms.km * problem.cost_per_km
    if problem.move_cost:
        cost -= discounts(problem, terms.vehicle, station, start)
    return Choices(terms.vehicle, station, start, terms.length, cost)


def every_start(problem: Problem, terms: Pairs) -> Choices:
    """All sessions of these pairs that would fit if the vehicle were alone."""
    pair, start = spans(terms.earliest, np.maximum(0, terms.latest - terms.earliest + 1))
    choices = starting(problem, take(terms, pair), start)
    return take(choices, fits(problem, problem.capacity, choices))


def site_shares(problem: Problem, vehicle: Array, station: Array) -> Array:
    power: Array = np.minimum(problem.power[station], problem.max_power[vehicle])
    return power / problem.site_unit[station]


def uses(problem: Problem, choices: Choices) -> tuple[Array, Array, Array]:
    """The choice, the cell (row times horizon plus slot) and the amount of all that they use."""
    horizon = problem.capacity.shape[1]
    choice, slot = spans(choices.start, choices.length)
    site = problem.site_row[choices.station][choice]
    sited = site != NOWHERE
    share = site_shares(problem, choices.vehicle, choices.station)
    row = np.concatenate([choices.station[choice], site[sited]]).astype(np.int64)
    return (
        np.concatenate([choice, choice[sited]]),
        row * horizon + np.concatenate([slot, slot[sited]]),
        np.concatenate([np.ones(len(choice)), share[choice[sited]]]),
    )


def load(problem: Problem, choices: Choices, weight: Array | None = None) -> Array:
    choice, cell, amount = uses(problem, choices)
    amount = amount if weight is None else amount * weight[choice]
    total = np.bincount(cell, amount, problem.capacity.size).astype(float)
    return total.reshape(problem.capacity.shape)


def fits(problem: Problem, free: Array, choices: Choices) -> Array:
    """Which of the choices would fit into `free`, each by itself."""
    fine = np.ones(len(choices.vehicle), bool)
    tight = free.min(axis=1) < 1 - EPS
    doubtful = tight[choices.station] | np.append(tight, False)[problem.site_row[choices.station]]
    choice, cell, amount = uses(problem, take(choices, doubtful))
    fine[np.flatnonzero(doubtful)[choice[amount > free.ravel()[cell] + EPS]]] = False
    return fine


def clashing(problem: Problem, plan: Choices) -> Array:
    """Which sessions use a cell that is over its capacity."""
    choice, cell, _ = uses(problem, plan)
    over = (load(problem, plan) > problem.capacity + EPS).ravel()
    return np.bincount(choice, over[cell], len(plan.vehicle)) > 0


def fitting(problem: Problem, sessions: Choices, turn: Array) -> Array:
    """Sessions that fit together. Where they clash, those with the lowest `turn` stay."""
    holds = ~clashing(problem, sessions)
    free = (problem.capacity - load(problem, take(sessions, holds))).ravel()
    doubtful = np.flatnonzero(~holds)
    doubtful = doubtful[np.lexsort((sessions.start[doubtful], turn[doubtful]))]
    choice, cell, amount = uses(problem, take(sessions, doubtful))
    for i, mine in groups(choice).items():
        if (free[cell[mine]] >= amount[mine] - EPS).all():
            free[cell[mine]] -= amount[mine]
            holds[doubtful[i]] = True
    return holds


def tolls(problem: Problem, shadow: Array, choices: Choices) -> Array:
    """What the choices pay at these shadow prices. Their arrays may have any one shape."""
    running, start, stop = running_sum(shadow), choices.start, choices.start + choices.length
    toll: Array = running[choices.station, stop] - running[choices.station, start]
    if len(shadow) > len(problem.power):
        site = problem.site_row[choices.station]
        share = site_shares(problem, choices.vehicle, choices.station) * (site != NOWHERE)
        toll += share * (running[site, stop] - running[site, start])
    return toll


def least_by_vehicle(problem: Problem, vehicle: Array, values: Array) -> Array:
    least = np.full(len(problem.energy), np.inf)
    np.minimum.at(least, vehicle, values)
    return least


def lowest_few(vehicle: Array, values: Array, count: int) -> Array:
    """The positions of each vehicle's `count` lowest values."""
    order = np.lexsort((values, vehicle))
    rank = np.arange(len(order)) - np.searchsorted(vehicle[order], vehicle[order])
    return np.asarray(order[rank < count])
