"""The same plans under tighter rows: what a MIP presolve does to a site's knapsack.

A site of 100 kW holds one session of 60 kW, where the relaxation sees 1.67. The tighter rows steer
a search far better, and prove a higher bound. But their duals are no shadow prices of the instance,
so that bound cannot be recomputed from a plan's files.
"""

import numpy as np

from distsolve.base.arrays import Array, groups
from distsolve.sessions.problem.problem import EPS, NOWHERE, Problem

MOST_SUMS = 10_000  # of sessions' powers at one site; with more, hardly any limit lies in a gap


def tightened(problem: Problem) -> Problem:
    """The problem itself if there is nothing to tighten, as where sessions vary their power."""
    if problem.shaped or not problem.links.size.any():
        return problem
    ratings = problem.ratings
    limits = ratings.max_power[problem.to_plan]
    phase = ratings.phase[problem.to_plan]
    weakest = np.minimum(ratings.power_on[:, phase.min()], limits.min(axis=0)[ratings.ac])
    strongest = np.minimum(ratings.power_on[:, phase.max()], limits.max(axis=0)[ratings.ac])
    capacity = problem.rows.capacity.copy()
    coefficient = problem.links.coefficient.copy()
    for row, links in groups(problem.links.row.ravel()).items():
        if row == NOWHERE:
            continue
        own, n = np.divmod(links, coefficient.shape[1])
        low = weakest[own] * coefficient[own, n]
        high = strongest[own] * coefficient[own, n]
        capacity[own] = np.minimum(capacity[own], np.floor(capacity[row] / low[:, None] + EPS))
        if (low == high).all():
            room = _highest_sums(high, capacity[own], capacity[row])
            shares, capacity[row] = _with_smaller_shares(high, capacity[own], room)
            coefficient[own, n] *= shares / high
    if np.allclose(capacity, problem.rows.capacity):
        return problem
    tight = problem.with_capacity(capacity)
    return tight.changed(links=problem.links._replace(coefficient=coefficient))


def _highest_sums(shares: Array, seats: Array, room: Array) -> Array:
    """[slot], the most of the room that whole sessions can fill."""
    sums = np.zeros(1)
    for share, most in zip(shares, seats.max(axis=1), strict=True):
        if len(sums) * (most + 1) > MOST_SUMS:
            return room
        sums = np.unique(sums[:, None] + share * np.arange(most + 1))
    return np.asarray(sums[np.searchsorted(sums, room + EPS) - 1])


def _with_smaller_shares(shares: Array, seats: Array, room: Array) -> tuple[Array, Array]:
    """Where one session fewer at a station leaves room for all others, its share need only be the
    excess. The largest share is then scaled back to 1."""
    excess = (shares @ seats - room).max()
    if excess <= EPS:
        return shares, room
    smaller = np.minimum(shares, excess)
    return smaller / smaller.max(), np.maximum(room - (shares - smaller) @ seats, 0) / smaller.max()
