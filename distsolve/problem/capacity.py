"""What sessions use of chargers and of sites' power, and what that costs at given duals."""

import numpy as np

from distsolve.arrays import Array, groups, running_sum, spans, take
from distsolve.problem.problem import EPS, NOWHERE, Problem
from distsolve.problem.sessions import Pairs, Sessions, every_start


def site_shares(problem: Problem, sessions: Sessions) -> Array:
    """What each books in its site's row; 0 without a site."""
    station = sessions.station
    power = np.minimum(problem.power[station], problem.max_power[sessions.vehicle])
    return np.asarray(power / problem.site_unit[station] * (problem.site_row[station] != NOWHERE))


def uses(problem: Problem, sessions: Sessions) -> tuple[Array, Array, Array]:
    """The session, the cell (row times horizon plus slot) and the amount of all that they use."""
    session, slot = spans(sessions.start, sessions.length)
    site = problem.site_row[sessions.station][session]
    sited = site != NOWHERE
    row = np.concatenate([sessions.station[session], site[sited]]).astype(np.int64)
    return (
        np.concatenate([session, session[sited]]),
        row * problem.horizon + np.concatenate([slot, slot[sited]]),
        np.concatenate([np.ones(len(session)), site_shares(problem, sessions)[session[sited]]]),
    )


def load(problem: Problem, sessions: Sessions, weight: Array | None = None) -> Array:
    """[row, slot]: the sum of what the sessions use, each times its weight."""
    weight = np.ones(len(sessions.vehicle)) if weight is None else weight
    sited = problem.site_row[sessions.station] != NOWHERE
    row = np.concatenate([sessions.station, problem.site_row[sessions.station][sited]])
    amount = np.concatenate([weight, (weight * site_shares(problem, sessions))[sited]])
    start, length = (np.concatenate([each, each[sited]]) for each in sessions[2:4])
    # Add each amount where it begins, take it off where it ends, and sum along the slots.
    first = row.astype(np.int64) * (problem.horizon + 1) + start
    size = len(problem.capacity) * (problem.horizon + 1)
    steps = np.bincount(first, amount, size) - np.bincount(first + length, amount, size)
    return steps.reshape(len(problem.capacity), -1)[:, :-1].cumsum(axis=1, dtype=float)


def left_by(problem: Problem, sessions: Sessions) -> Problem:
    """The problem with only the capacity that the sessions leave."""
    return problem.changed(capacity=np.maximum(problem.capacity - load(problem, sessions), 0))


def fits(problem: Problem, free: Array, sessions: Sessions) -> Array:
    """Which of the sessions would fit into `free`, each by itself."""
    fine = np.ones(len(sessions.vehicle), bool)
    tight = np.append(free.min(axis=1) < 1 - EPS, False)
    doubtful = tight[sessions.station] | tight[problem.site_row[sessions.station]]
    session, cell, amount = uses(problem, take(sessions, doubtful))
    fine[np.flatnonzero(doubtful)[session[amount > free.ravel()[cell] + EPS]]] = False
    return fine


def options_of(problem: Problem, terms: Pairs) -> Sessions:
    """All sessions of these pairs that would fit if the vehicle were alone."""
    sessions = every_start(problem, terms)
    return take(sessions, fits(problem, problem.capacity, sessions))


def clashing(problem: Problem, plan: Sessions) -> Array:
    """Which sessions use a cell that is over its capacity."""
    over = load(problem, plan) > problem.capacity + EPS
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


def dual_costs(problem: Problem, duals: Array, sessions: Sessions) -> Array:
    """Σ λ(cell) × use, for each session. Their arrays may have any one shape."""
    running, start, stop = running_sum(duals), sessions.start, sessions.start + sessions.length
    cost: Array = running[sessions.station, stop] - running[sessions.station, start]
    if len(duals) > problem.station_count:
        site = problem.site_row[sessions.station]
        cost += site_shares(problem, sessions) * (running[site, stop] - running[site, start])
    return cost


def priced_costs(problem: Problem, duals: Array, sessions: Sessions) -> Array:
    """Their costs in the Lagrangian: their own, and that of the capacity that they use."""
    return np.asarray(sessions.cost + dual_costs(problem, duals, sessions))


def capacity_value(problem: Problem, duals: Array) -> float:
    """λ·b, which the Lagrangian takes off the priced costs."""
    return float((duals * problem.capacity).sum())
