"""What sessions use of chargers and of sites' power, and what that costs at given duals."""

import numpy as np

from distsolve.base.arrays import Array, groups, running_sum, spans, take
from distsolve.sessions.problem.problem import EPS, Problem, power_limit
from distsolve.sessions.problem.sessions import Sessions, drawing, every_start
from distsolve.sessions.problem.smart import along, cheapest_draws, least_power
from distsolve.sessions.problem.terms import Pairs, pairs

TOLERANCE = 1e-8  # of a cell, by which the engines' solutions may miss


def booked(problem: Problem, sessions: Sessions) -> Array:
    """The draws, but a slot in which a smart session draws less than the least power books that."""
    least = least_power(problem, sessions.vehicle, sessions.station)[:, None]
    return np.where(sessions.draw > EPS, np.maximum(sessions.draw, least), 0)


def uses(
    problem: Problem, sessions: Sessions, with_soft: bool = False
) -> tuple[Array, Array, Array]:
    """The session, the cell and the amount of all that they use, in the hard rows or in all."""
    session, slot = spans(sessions.start, sessions.length)
    station = sessions.station[session].astype(np.int64)
    at, row, coefficient = problem.links.of(station, with_soft)
    there = session[at]
    if problem.shaped and len(there):
        power = booked(problem, sessions)[there, slot[at] - sessions.start[there]]
    else:
        power = power_limit(problem, sessions.vehicle, sessions.station)[there]
    return (
        np.concatenate([session, there]),
        np.concatenate([station, row]) * problem.horizon + np.concatenate([slot, slot[at]]),
        np.concatenate([np.ones(len(session)), power * coefficient]),
    )


def load(problem: Problem, sessions: Sessions, weight: Array | None = None) -> Array:
    """[row, slot]: the sum of what the sessions use. With weights, the least power is relaxed."""
    amount = np.ones(len(sessions.vehicle)) if weight is None else weight
    total = _spread(problem, sessions.station, sessions, amount)
    at, row, coefficient = problem.links.of(sessions.station)
    if not len(at):
        return total
    sited = take(sessions, at)
    if problem.shaped:
        link, slot = np.nonzero(sited.draw > EPS)
        draw = sited.draw[link, slot]
        if weight is None:
            draw = np.maximum(draw, least_power(problem, sited.vehicle, sited.station)[link])
        cell = row[link] * problem.horizon + sited.start[link] + slot
        shares = draw * (amount[at] * coefficient)[link]
        total += np.bincount(cell, shares, total.size).reshape(total.shape)
    else:
        power = power_limit(problem, sited.vehicle, sited.station)
        total += _spread(problem, row, sited, amount[at] * power * coefficient)
    soft = problem.rows.soft
    total[soft] = total[problem.rows.circuit[soft]]
    return total


def _spread(problem: Problem, row: Array, sessions: Sessions, amount: Array) -> Array:
    """Add each amount where its session begins, take it off where it ends, and sum along."""
    first = row.astype(np.int64) * (problem.horizon + 1) + sessions.start
    size = len(problem.rows.capacity) * (problem.horizon + 1)
    steps = np.bincount(first, amount, size) - np.bincount(first + sessions.length, amount, size)
    return steps.reshape(len(problem.rows.capacity), -1)[:, :-1].cumsum(axis=1, dtype=float)


def demand_costs(problem: Problem, sessions: Sessions) -> Array:
    """[soft row], what the sessions' peaks cost."""
    if not problem.rows.is_soft.any():
        return np.empty(0)
    return problem.rows.costs(load(problem, sessions))


def demand_costs_by_block(problem: Problem, sessions: Sessions) -> Array:
    block = problem.row_index.block
    return np.bincount(block[problem.rows.soft], demand_costs(problem, sessions), len(block))


def left_by(problem: Problem, sessions: Sessions) -> Problem:
    """The problem with only the capacity that the sessions leave. Their peaks count as paid for."""
    return problem.changed(rows=problem.rows.residual(load(problem, sessions)))


def under_peaks(problem: Problem, plan: Sessions) -> Array:
    """The capacity, with each circuit's cut to what raises none of the plan's peaks."""
    rows = problem.rows
    if not rows.is_soft.any():
        return rows.capacity
    return np.asarray(rows.ceilings(rows.peaks(load(problem, plan)))[rows.circuit])


def overloaded(problem: Problem, used: Array) -> Array:
    """The hard cells that a load does not fit into."""
    over: Array = used > problem.rows.capacity + TOLERANCE
    over[problem.rows.soft] = False
    return over


def has_room_for_any(problem: Problem, free: Array) -> Array:
    """[station], whether `free` has room there for any one session, in every slot."""
    has_room = (free.min(axis=1) >= 1 - EPS) | problem.rows.is_soft
    at_its_sites = np.append(has_room, True)[problem.links.row].all(axis=1)
    return np.asarray(has_room[: problem.station_count] & at_its_sites)


def fits(problem: Problem, free: Array, sessions: Sessions) -> Array:
    """Which of the sessions would fit into `free`, each by itself."""
    fine = np.ones(len(sessions.vehicle), bool)
    doubtful = ~has_room_for_any(problem, free)[sessions.station]
    session, cell, amount = uses(problem, take(sessions, doubtful))
    fine[np.flatnonzero(doubtful)[session[amount > free.ravel()[cell] + EPS]]] = False
    return fine


def options_of(problem: Problem, terms: Pairs) -> Sessions:
    """All sessions of these pairs that would fit if the vehicle were alone.

    A smart one needs only a charger, as its power can give way.
    """
    sessions = every_start(problem, terms)
    return take(
        sessions, fits(problem, problem.rows.capacity, without_smart_power(problem, sessions))
    )


def without_smart_power(problem: Problem, sessions: Sessions) -> Sessions:
    return sessions._replace(
        draw=sessions.draw * (problem.stations.smart[sessions.station] == 0)[:, None]
    )


def clashing(problem: Problem, plan: Sessions) -> Array:
    """Which sessions use a cell that is over its capacity."""
    over = overloaded(problem, load(problem, plan))
    return np.asarray(dual_costs(problem, over.astype(float), plan) > 0)


def fitting(problem: Problem, sessions: Sessions, turn: Array) -> Array:
    """Sessions that fit together. Where they clash, those with the lowest `turn` stay."""
    holds = ~clashing(problem, sessions)
    free = (problem.rows.capacity - load(problem, take(sessions, holds))).ravel()
    doubtful = np.flatnonzero(~holds)
    doubtful = doubtful[np.lexsort((sessions.start[doubtful], turn[doubtful]))]
    session, cell, amount = uses(problem, take(sessions, doubtful))
    for i, mine in groups(session).items():
        if (free[cell[mine]] >= amount[mine] - EPS).all():
            free[cell[mine]] -= amount[mine]
            holds[doubtful[i]] = True
    return holds


def power_duals(problem: Problem, duals: Array) -> Array:
    """[station, slot], what a unit of energy pays for the site rows in which it counts."""
    total = np.zeros((problem.station_count, problem.horizon))
    links = problem.links
    for n in range(links.size.max()):
        total += links.coefficient[:, n, None] * duals[links.row[:, n]]
    return total


def dual_costs(problem: Problem, duals: Array, sessions: Sessions) -> Array:
    """Σ λ(cell) × use, for each session. Their arrays may have any one shape."""
    station = sessions.station
    start = sessions.start
    stop = start + sessions.length
    running = running_sum(duals[: problem.station_count])
    cost: Array = running[station, stop] - running[station, start]
    if not problem.links.size.any():
        return cost
    per_energy = power_duals(problem, duals)
    if not problem.shaped:
        running = running_sum(per_energy)
        power = power_limit(problem, sessions.vehicle, station)
        cost += power * (running[station, stop] - running[station, start])
    elif (sited := problem.links.size[station] > 0).any():
        prices = along(per_energy, station[sited], start[sited], problem.draw_width)
        cost[sited] += (prices * sessions.draw[sited]).sum(axis=1)
    return cost


def at_their_cheapest(problem: Problem, duals: Array, options: Sessions) -> Sessions:
    """The options, with each smart one's draws in the slots that are cheapest at these duals."""
    at = np.flatnonzero(problem.stations.smart[options.station])
    if not len(at):
        return options
    terms = pairs(problem, options.vehicle[at], options.station[at])
    smart = drawing(problem, terms, cheapest_draws(problem, terms, power_duals(problem, duals)))
    options = options._replace(cost=options.cost.copy(), draw=options.draw.copy())
    options.cost[at] = smart.cost
    options.draw[at] = smart.draw
    return options


def priced_costs(problem: Problem, duals: Array, sessions: Sessions) -> Array:
    """Their costs in the Lagrangian: their own, and that of the capacity that they use."""
    return np.asarray(sessions.cost + dual_costs(problem, duals, sessions))


def capacity_value(problem: Problem, duals: Array) -> float:
    """λ·b, which the Lagrangian takes off the priced costs."""
    return float((duals * problem.rows.capacity).sum())
