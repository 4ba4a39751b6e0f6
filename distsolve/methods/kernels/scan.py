"""Price every option of some vehicles, and keep the few best of each."""

from typing import NamedTuple

import numpy as np

from distsolve.arrays import Array
from distsolve.jit import Kernel, helper
from distsolve.methods.kernels.problem import (
    NOWHERE,
    Problem,
    Reach,
    energy_cost,
    has_room,
    reach,
    site_share,
    terms,
    uniform,
)


class Pool(NamedTuple):
    """A few options for each vehicle."""

    vehicle: Array  # [row], its index in the problem
    mass: Array  # [row], how much of it is to be served here
    size: Array  # [row], options in use
    station: Array  # [row, option], as are the rest
    start: Array
    length: Array
    cost: Array
    weight: Array  # how much of the vehicle the option carries


class Tolls(NamedTuple):
    """Shadow prices, prepared for a scan."""

    running: Array  # [row, slot + 1]
    floor: Array  # [first block, last block, station], least price of energy with its toll
    block: int  # slots in a block
    usable: Array  # [station], whether all its capacity is there in every slot


@helper
def _toll(problem: Problem, running: Array, v: int, s: int, start: int, length: int) -> float:
    toll: float = running[s, start + length] - running[s, start]
    site = problem.site_row[s]
    if site != NOWHERE:
        toll += site_share(problem, v, s) * (running[site, start + length] - running[site, start])
    return toll


@helper
def _put(pool: Pool, i: int, k: int, station: int, start: int, length: int, cost: float) -> None:
    pool.station[i, k], pool.start[i, k] = station, start
    pool.length[i, k], pool.cost[i, k] = length, cost


@helper
def _move(pool: Pool, i: int, to: int, k: int) -> None:
    _put(pool, i, to, pool.station[i, k], pool.start[i, k], pool.length[i, k], pool.cost[i, k])


@helper
def _holds(pool: Pool, i: int, count: int, station: int, start: int) -> bool:
    found = False
    for k in range(count):
        found |= (pool.station[i, k] == station) & (pool.start[i, k] == start)
    return found


@helper
def _least_without_site(
    problem: Problem,
    running: Array,
    v: int,
    s: int,
    first: int,
    last: int,
    length: int,
    power: float,
) -> float:
    """The hottest loop of a scan. Unsigned indices spare numba's test for negative ones."""
    row, whole, one = np.uint64(s), np.uint64(length - 1), np.uint64(1)
    paid, price, rest = problem.paid, problem.price, problem.energy[v] - power * (length - 1)
    least = np.inf
    for t in range(np.uint64(first), np.uint64(last + 1)):
        value = power * (paid[row, t + whole] - paid[row, t]) + rest * price[row, t + whole]
        value += running[row, t + whole + one] - running[row, t]
        least = value if value < least else least
    return least


@helper
def _make_way(pool: Pool, i: int, rank: Array, kept: int, ranked: float) -> int:
    """Open the place of a new option among the ranked ones, dropping the worst if need be."""
    pool.size[i] = min(pool.size[i] + 1, len(rank))
    k: int = pool.size[i] - 1
    while k > kept and rank[k - 1] > ranked:
        _move(pool, i, k, k - 1)
        rank[k] = rank[k - 1]
        k -= 1
    rank[k] = ranked
    return k


@helper
def _drop_lightest(pool: Pool, i: int, most: int) -> None:
    """Leave weight on at most so many options, so that there is room for new ones."""
    while True:
        carrying, lightest, least = 0, 0, np.inf
        for k in range(pool.size[i]):
            if pool.weight[i, k] > 0:
                carrying += 1
                if pool.weight[i, k] < least:
                    lightest, least = k, pool.weight[i, k]
        if carrying <= most:
            return
        pool.weight[i, lightest] = 0.0


@Kernel
def refill(
    problem: Problem,
    tolls: Tolls,
    pool: Pool,
    margin: float,
    noise: float,
    stride: int,
    seed: int,
    near: Reach,
) -> Array:
    """Replace the options that carry no weight, and return each vehicle's least tolled cost.

    New options lie within `margin` of the best. They are ranked with `noise` added, so that
    similar vehicles do not all learn of the same few stations. With a `stride` (a power of two)
    above 1, each vehicle looks at only that share of the stations, and the result bounds nothing.
    """
    width, running = pool.cost.shape[1], tolls.running
    least, rank = np.empty(len(pool.size)), np.empty(width)
    for i in range(len(pool.size)):
        v, best, kept, known = pool.vehicle[i], np.inf, 0, pool.size[i]
        _drop_lightest(pool, i, width - width // 4)
        for k in range(known):
            toll = _toll(
                problem, running, v, pool.station[i, k], pool.start[i, k], pool.length[i, k]
            )
            best = min(best, pool.cost[i, k] + toll)
            weight, pool.weight[i, k] = pool.weight[i, k], 0.0
            if weight > 0:
                _move(pool, i, kept, k)
                pool.weight[i, kept] = weight
                kept += 1
        pool.size[i], worst, energy = kept, np.inf, problem.energy[v]
        last_slot = max(0, problem.due[v] - 1)
        first_slot = int(min(problem.ready[v], last_slot))
        floor = tolls.floor[first_slot // tolls.block, last_slot // tolls.block]
        for j in range(reach(problem, v, near)):
            s, drive_cost = near.station[j], near.km[j] * problem.cost_per_km
            if (j + v + seed) & (stride - 1) and best < np.inf:
                continue
            key = (seed * 1_000_003 + v) * 1_000_003 + s
            handicap = noise * uniform(key)
            cutoff = max(best, min(best + margin, worst - handicap))
            if drive_cost + energy * floor[s] >= cutoff:
                continue
            earliest, latest, length, power = terms(problem, v, s, near.slots[j])
            if earliest > latest:
                continue
            lowest = _least_without_site(problem, running, v, s, earliest, latest, length, power)
            if drive_cost + lowest >= cutoff:
                continue
            for t in range(earliest, latest + 1):
                cost = drive_cost + energy_cost(problem, v, s, t, length, power)
                value = cost + _toll(problem, running, v, s, t, length)
                if value >= cutoff:
                    continue
                if not (tolls.usable[s] or has_room(problem, problem.capacity, v, s, t, length)):
                    continue
                best = min(best, value)
                ranked = value + handicap + 0.3 * noise * uniform(key * 4099 + t)
                if ranked < worst and not _holds(pool, i, kept, s, t):
                    _put(pool, i, _make_way(pool, i, rank, kept, ranked), s, t, length, cost)
                    worst = rank[width - 1] if pool.size[i] == width else np.inf
        while pool.size[i] > kept + 1 and rank[pool.size[i] - 1] > best + margin + 1.3 * noise:
            pool.size[i] -= 1
        least[i] = best
    return least
