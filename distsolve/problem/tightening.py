"""The same plans under tighter rows: what a MIP presolve does to a site's knapsack.

A site of 100 kW holds one session of 60 kW, where the relaxation sees 1.67. The tighter rows steer
a search far better, and prove a higher bound. But their duals are no shadow prices of the instance,
so that bound cannot be recomputed from a plan's files.
"""

import numpy as np

from distsolve.arrays import Array, groups
from distsolve.problem.problem import EPS, NOWHERE, Problem

MOST_SUMS = 10_000  # of sessions' powers at one site; with more, hardly any limit lies in a gap


def tightened(problem: Problem) -> Problem:
    """The problem itself if there is nothing to tighten, as where sessions vary their power."""
    if problem.shaped or problem.hard_rows == problem.station_count:
        return problem
    capacity = problem.capacity.copy()
    limits = problem.max_power[problem.to_plan]
    phase = problem.phase[problem.to_plan]
    low = (
        np.minimum(problem.power_on[:, phase.min()], limits.min(axis=0)[problem.ac])
        / problem.site_unit
    )
    high = (
        np.minimum(problem.power_on[:, phase.max()], limits.max(axis=0)[problem.ac])
        / problem.site_unit
    )
    unit = problem.site_unit.copy()
    for site, own in groups(problem.site_row).items():
        if site == NOWHERE:
            continue
        capacity[own] = np.minimum(capacity[own], np.floor(capacity[site] / low[own, None] + EPS))
        if (low[own] == high[own]).all():
            room = _highest_sums(high[own], capacity[own], capacity[site])
            shares, capacity[site] = _with_smaller_shares(high[own], capacity[own], room)
            unit[own] *= high[own] / shares
    if np.allclose(capacity, problem.capacity):
        return problem
    return problem.changed(capacity=capacity, site_unit=unit)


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
