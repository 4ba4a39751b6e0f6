"""The same plans under tighter rows: what a MIP presolve does to a site's knapsack.

A site of 100 kW holds one session of 60 kW, where the relaxation sees 1.67. The tighter rows steer
a search far better, and prove a higher bound. But their duals are no shadow prices of the instance,
so a plan gives them apart, as the prices of whole sessions.
"""

import numpy as np

from distsolve.base.arrays import Array, groups, spans
from distsolve.sessions.problem.capacity import power_duals
from distsolve.sessions.problem.problem import EPS, NOWHERE, Problem, power_limit

MOST_RATINGS = 100  # kinds of vehicle; with more, some combination fills nearly every site
ROUNDING = 1e-5  # of a session, by which one that just fits may seem not to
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


def most_paid_under(problem: Problem, tight: Problem, duals: Array) -> float:
    """What no plan pays more than at the duals of the tightened rows.

    That is λ·b, but less at a meter whose sessions differ in power, as no combination of whole
    sessions may fill it. Its circuits are ignored here, and each row has its highest capacity.
    """
    count = problem.station_count
    block = problem.row_index.block
    paid = np.zeros_like(duals)
    np.add.at(paid, block, duals * tight.rows.capacity)
    per_energy = power_duals(tight, duals)
    ratings = problem.ratings
    unlike = np.unique(
        np.column_stack([ratings.phase, ratings.max_power])[problem.to_plan],
        axis=0,
        return_index=True,
    )[1]
    if len(unlike) > MOST_RATINGS:
        return float(paid.sum())
    vehicle, station = np.meshgrid(problem.to_plan[unlike], np.arange(count))
    kinds = np.unique(
        np.column_stack([station.ravel(), power_limit(problem, vehicle.ravel(), station.ravel())]),
        axis=0,
    )
    station = kinds[:, 0].astype(np.int64)
    seats = problem.rows.capacity.max(axis=1)
    for meter, at in groups(block[station]).items():
        if meter >= count and len(at) > 1:
            at = at[np.argsort(seats[station[at]], kind="stable")]
            own = station[at]
            room = seats[meter] * problem.row_index.kw[meter] * problem.slot_hours
            counts = _combinations(own, kinds[at, 1], seats[own], room)
            if counts is not None:
                prices = duals[own] + kinds[at, 1:] * per_energy[own]
                paid[meter] = np.minimum(paid[meter], (counts @ prices).max(axis=0))
    return float(paid.sum())


def _combinations(station: Array, power: Array, seats: Array, room: float) -> Array | None:
    """[combination, kind], with as many of the last kind as fit; None if they are too many."""
    counts = np.zeros((1, 0))
    for i in range(len(station)):
        free = seats[i] - counts[:, station[:i] == station[i]].sum(axis=1)
        most = np.floor(np.minimum((room - counts @ power[:i]) / power[i], free) + ROUNDING).clip(0)
        if i + 1 == len(station):
            return np.column_stack([counts, most])
        if most.sum() > MOST_SUMS:
            return None
        before, number = spans(np.zeros(len(most), np.int64), most.astype(np.int64) + 1)
        counts = np.column_stack([counts[before], number])
    return counts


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
