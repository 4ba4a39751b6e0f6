"""What sessions use of chargers and of sites' power, and what that costs at given duals."""

import numpy as np

from distsolve.arrays import Array, groups, running_sum, spans, take
from distsolve.problem.problem import EPS, NOWHERE, Problem, power_limit
from distsolve.problem.sessions import Sessions, drawing, every_start
from distsolve.problem.smart import along, cheapest_draws, least_power
from distsolve.problem.terms import Pairs, pairs

TOLERANCE = 1e-8  # of a cell, by which the engines' solutions may miss


def site_shares(problem: Problem, sessions: Sessions) -> Array:
    """What each books in its site's rows at full power; 0 without a site."""
    station = sessions.station
    share = power_limit(problem, sessions.vehicle, station) / problem.site_unit[station]
    return np.asarray(share * (problem.site_row[station] != NOWHERE))


def booked(problem: Problem, sessions: Sessions) -> Array:
    """The draws, but a slot in which a smart session draws less than the least power books that."""
    least = least_power(problem, sessions.vehicle, sessions.station)[:, None]
    return np.where(sessions.draw > EPS, np.maximum(sessions.draw, least), 0)


def uses(problem: Problem, sessions: Sessions) -> tuple[Array, Array, Array]:
    """The session, the cell (row times horizon plus slot) and the amount of all that they use.

    Only hard rows are listed.
    """
    session, slot = spans(sessions.start, sessions.length)
    site = problem.site_row[sessions.station][session]
    sited = site != NOWHERE
    row, there = np.concatenate([sessions.station[session], site[sited]]), session[sited]
    if problem.shaped and len(there):
        shares = booked(problem, sessions)[there, slot[sited] - sessions.start[there]]
        shares /= problem.site_unit[sessions.station[there]]
    else:
        shares = site_shares(problem, sessions)[there]
    return (
        np.concatenate([session, there]),
        row.astype(np.int64) * problem.horizon + np.concatenate([slot, slot[sited]]),
        np.concatenate([np.ones(len(session)), shares]),
    )


def load(problem: Problem, sessions: Sessions, weight: Array | None = None) -> Array:
    """[row, slot]: the sum of what the sessions use. With weights, the least power is relaxed."""
    site, ones = problem.site_row[sessions.station], np.ones(len(sessions.vehicle))
    at, amount = np.flatnonzero(site != NOWHERE), ones if weight is None else weight
    total = _spread(problem, sessions.station, sessions, amount)
    if len(at) and problem.shaped:
        row, slot = np.nonzero((sessions.draw > EPS) & (site != NOWHERE)[:, None])
        draw = sessions.draw[row, slot] * amount[row]
        if weight is None:
            draw = np.maximum(draw, least_power(problem, sessions.vehicle, sessions.station)[row])
        cell = site[row] * problem.horizon + sessions.start[row] + slot
        shares = draw / problem.site_unit[sessions.station[row]]
        total += np.bincount(cell, shares, total.size).reshape(total.shape)
    elif len(at):
        total += _spread(
            problem, site[at], take(sessions, at), (amount * site_shares(problem, sessions))[at]
        )
    total[problem.hard_rows :] = total[problem.charge_site]
    return total


def _spread(problem: Problem, row: Array, sessions: Sessions, amount: Array) -> Array:
    """Add each amount where its session begins, take it off where it ends, and sum along."""
    first = row.astype(np.int64) * (problem.horizon + 1) + sessions.start
    size = len(problem.capacity) * (problem.horizon + 1)
    steps = np.bincount(first, amount, size) - np.bincount(first + sessions.length, amount, size)
    return steps.reshape(len(problem.capacity), -1)[:, :-1].cumsum(axis=1, dtype=float)


def peaks(problem: Problem, used: Array) -> Array:
    """[demand charge], by how much a load exceeds what is paid for anyway."""
    overload = used[problem.hard_rows :] - problem.capacity[problem.hard_rows :]
    return np.asarray(overload.max(axis=1, initial=0))


def demand_costs(problem: Problem, sessions: Sessions) -> Array:
    """[demand charge]"""
    if not len(problem.charge_site):
        return np.empty(0)
    return np.asarray(problem.charge_price * peaks(problem, load(problem, sessions)))


def less(problem: Problem, used: Array) -> Problem:
    """The problem with only the capacity that a load leaves. Its peaks count as paid for."""
    capacity = problem.capacity - used
    capacity[problem.hard_rows :] += peaks(problem, used)[:, None]
    return problem.changed(capacity=np.maximum(capacity, 0))


def left_by(problem: Problem, sessions: Sessions) -> Problem:
    return less(problem, load(problem, sessions))


def under_peaks(problem: Problem, plan: Sessions) -> Array:
    """The capacity, with each site's cut to what raises none of the plan's demand charges."""
    if not len(problem.charge_site):
        return problem.capacity
    ceilings, allowed = problem.capacity.copy(), peaks(problem, load(problem, plan))[:, None]
    np.minimum.at(ceilings, problem.charge_site, allowed + problem.capacity[problem.hard_rows :])
    return ceilings


def overloaded(problem: Problem, used: Array) -> Array:
    """The hard cells that a load does not fit into."""
    over: Array = used > problem.capacity + TOLERANCE
    over[problem.hard_rows :] = False
    return over


def fits(problem: Problem, free: Array, sessions: Sessions) -> Array:
    """Which of the sessions would fit into `free`, each by itself."""
    fine = np.ones(len(sessions.vehicle), bool)
    tight = np.append(free.min(axis=1) < 1 - EPS, False)
    doubtful = tight[sessions.station] | tight[problem.site_row[sessions.station]]
    session, cell, amount = uses(problem, take(sessions, doubtful))
    fine[np.flatnonzero(doubtful)[session[amount > free.ravel()[cell] + EPS]]] = False
    return fine


def options_of(problem: Problem, terms: Pairs) -> Sessions:
    """All sessions of these pairs that would fit if the vehicle were alone.

    A smart one needs only a charger, as its power can give way.
    """
    sessions = every_start(problem, terms)
    return take(sessions, fits(problem, problem.capacity, without_smart_power(problem, sessions)))


def without_smart_power(problem: Problem, sessions: Sessions) -> Sessions:
    return sessions._replace(draw=sessions.draw * (problem.smart[sessions.station] == 0)[:, None])


def clashing(problem: Problem, plan: Sessions) -> Array:
    """Which sessions use a cell that is over its capacity."""
    over = overloaded(problem, load(problem, plan))
    return np.asarray(dual_costs(problem, over.astype(float), plan) > 0)


def fitting(problem: Problem, sessions: Sessions, turn: Array) -> Array:
    """Sessions that fit together. Where they clash, those with the lowest `turn` stay."""
    holds = ~clashing(problem, sessions)
    free = (problem.capacity - load(problem, take(sessions, holds))).ravel()
    doubtful = np.flatnonzero(~holds)
    doubtful = doubtful[np.lexsort((sessions.start[doubtful], turn[doubtful]))]
    session, cell, amount = uses(problem, take(sessions, doubtful))
    for i, mine in groups(session).items():
        if (free[cell[mine]] >= amount[mine] - EPS).all():
            free[cell[mine]] -= amount[mine]
            holds[doubtful[i]] = True
    return holds


def folded(problem: Problem, duals: Array) -> Array:
    """The duals of the hard rows, with those of the demand charges added to their sites'."""
    hard = duals[: problem.hard_rows]
    if len(problem.charge_site):
        np.add.at(hard := hard.copy(), problem.charge_site, duals[problem.hard_rows :])
    return hard


def feasible(problem: Problem, duals: Array) -> Array:
    """Scale a demand charge's duals down, in place, if they add up to more than its price."""
    soft = duals[problem.hard_rows :]
    soft *= (problem.charge_price / np.maximum(soft.sum(axis=1), problem.charge_price))[:, None]
    return duals


def dual_costs(problem: Problem, duals: Array, sessions: Sessions) -> Array:
    """Σ λ(cell) × use, for each session. Their arrays may have any one shape."""
    duals = folded(problem, duals)
    running, start, stop = running_sum(duals), sessions.start, sessions.start + sessions.length
    cost: Array = running[sessions.station, stop] - running[sessions.station, start]
    site = problem.site_row[sessions.station]
    if problem.shaped and (sited := site != NOWHERE).any():
        prices = along(duals, site[sited], start[sited], problem.draw_width)
        cost[sited] += (prices * sessions.draw[sited]).sum(axis=1) / problem.site_unit[
            sessions.station[sited]
        ]
    elif len(duals) > problem.station_count:
        cost += site_shares(problem, sessions) * (running[site, stop] - running[site, start])
    return cost


def at_their_cheapest(problem: Problem, duals: Array, options: Sessions) -> Sessions:
    """The options, with each smart one's draws in the slots that are cheapest at these duals."""
    at = np.flatnonzero(problem.smart[options.station])
    if not len(at):
        return options
    terms = pairs(problem, options.vehicle[at], options.station[at])
    smart = drawing(problem, terms, cheapest_draws(problem, terms, folded(problem, duals)))
    options = options._replace(cost=options.cost.copy(), draw=options.draw.copy())
    options.cost[at], options.draw[at] = smart.cost, smart.draw
    return options


def priced_costs(problem: Problem, duals: Array, sessions: Sessions) -> Array:
    """Their costs in the Lagrangian: their own, and that of the capacity that they use."""
    return np.asarray(sessions.cost + dual_costs(problem, duals, sessions))


def capacity_value(problem: Problem, duals: Array) -> float:
    """λ·b, which the Lagrangian takes off the priced costs."""
    return float((duals * problem.capacity).sum())
