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

STARTS = 1 << 16  # above any slot, so that a station and a start pack into one number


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
    usable: Array  # [station], whether there is room for one vehicle in every slot


@helper
def _toll(problem: Problem, running: Array, v: int, s: int, start: int, length: int) -> float:
    toll: float = running[s, start + length] - running[s, start]
    site = problem.site_row[s]
    if site != NOWHERE:
        toll += site_share(problem, v, s) * (running[site, start + length] - running[site, start])
    return toll


@helper
def _keep_heaviest(problem: Problem, running: Array, pool: Pool, i: int, most: int) -> float:
    """Cut a row down to options that carry weight, and return the least tolled cost it had."""
    best, kept = np.inf, 0
    for k in range(pool.size[i]):
        s, start, length = pool.station[i, k], pool.start[i, k], pool.length[i, k]
        cost, weight, pool.weight[i, k] = pool.cost[i, k], pool.weight[i, k], 0.0
        best = min(best, cost + _toll(problem, running, pool.vehicle[i], s, start, length))
        if weight > 0:
            place, kept = kept, min(kept + 1, most)
            if place == most:
                place = 0
                for other in range(most):
                    place = other if pool.weight[i, other] < pool.weight[i, place] else place
            if weight > pool.weight[i, place]:
                pool.station[i, place], pool.start[i, place] = s, start
                pool.length[i, place], pool.cost[i, place] = length, cost
                pool.weight[i, place] = weight
    pool.size[i] = kept
    return best


@helper
def _price_starts(
    problem: Problem, running: Array, v: int, s: int, terms: tuple[int, int, int, float], out: Array
) -> float:
    """Energy and charger toll of each start, and the least of them: a scan's hottest loop.

    Unsigned indices spare numba's test for negative ones.
    """
    earliest, latest, length, power = terms
    row, whole, one = np.uint64(s), np.uint64(length - 1), np.uint64(1)
    paid, price, rest = problem.paid, problem.price, problem.energy[v] - power * (length - 1)
    least = np.inf
    for t in range(np.uint64(earliest), np.uint64(latest + 1)):
        value = power * (paid[row, t + whole] - paid[row, t]) + rest * price[row, t + whole]
        out[t] = value = value + running[row, t + whole + one] - running[row, t]
        least = value if value < least else least
    return least


@helper
def _replace_worst(rank: Array, option: Array, size: int, new_rank: float, new: int) -> None:
    """In a heap that has the highest rank first."""
    at, child = 0, 1
    while child < size:
        child += child + 1 < size and rank[child + 1] > rank[child]
        if rank[child] <= new_rank:
            break
        rank[at], option[at] = rank[child], option[child]
        at, child = child, 2 * child + 1
    rank[at], option[at] = new_rank, new


@helper
def _append(problem: Problem, pool: Pool, i: int, kept: int, near: Reach, option: int) -> None:
    v, j, start = pool.vehicle[i], option // STARTS, option % STARTS
    s, k = near.station[j], pool.size[i]
    for other in range(kept):
        if pool.station[i, other] == s and pool.start[i, other] == start:
            return
    _, _, length, power = terms(problem, v, s, near.slots[j])
    pool.station[i, k], pool.start[i, k], pool.length[i, k] = s, start, length
    pool.cost[i, k] = energy_cost(problem, v, s, start, length, power)
    pool.cost[i, k] += near.km[j] * problem.cost_per_km
    pool.size[i] = k + 1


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
    similar vehicles do not all learn of the same few stations. With a `stride` above 1,
    each vehicle looks at only that share of the stations, and the result bounds nothing.
    """
    width, running = pool.cost.shape[1], tolls.running
    least, values = np.empty(len(pool.size)), np.empty(running.shape[1])
    rank, option = np.empty(width), np.empty(width, np.int64)
    for i in range(len(pool.size)):
        v, best = pool.vehicle[i], _keep_heaviest(problem, running, pool, i, width - width // 4)
        kept, energy, last_slot = pool.size[i], problem.energy[v], max(0, problem.due[v] - 1)
        first_slot = int(min(problem.ready[v], last_slot))
        floor = tolls.floor[first_slot // tolls.block, last_slot // tolls.block]
        for k in range(width):
            rank[k] = np.inf
        count = reach(problem, v, near)
        step = stride if count > 4 * stride else 1
        following = (v + seed) % step if best < np.inf else 0
        while following < count:
            j = following
            following += step if best < np.inf else 1
            s, drive_cost = near.station[j], near.km[j] * problem.cost_per_km
            lowest = drive_cost + energy * floor[s]
            if lowest >= max(best, min(best + margin, rank[0])):
                continue
            key = (seed * 1_000_003 + v) * 1_000_003 + s
            handicap = noise * uniform(key)
            cutoff = max(best, min(best + margin, rank[0] - handicap)) - drive_cost
            allowed = terms(problem, v, s, near.slots[j])
            earliest, latest, length, _ = allowed
            if (
                earliest > latest
                or _price_starts(problem, running, v, s, allowed, values) >= cutoff
            ):
                continue
            for t in range(earliest, latest + 1):
                if values[t] >= cutoff:
                    continue
                value, site = drive_cost + values[t], problem.site_row[s]
                if site != NOWHERE:
                    value += site_share(problem, v, s) * (
                        running[site, t + length] - running[site, t]
                    )
                if tolls.usable[s] or has_room(problem, problem.capacity, v, s, t, length):
                    best = min(best, value)
                    ranked = value + handicap + noise * uniform(key * 4099 + t)
                    if ranked < rank[0]:
                        _replace_worst(rank, option, width, ranked, j * STARTS + t)

        for size in range(width - 1, 0, -1):  # heap sort
            worst_rank, worst = rank[0], option[0]
            _replace_worst(rank, option, size, rank[size], option[size])
            rank[size], option[size] = worst_rank, worst
        for k in range(width):
            if pool.size[i] < width and rank[k] < np.inf and rank[k] <= best + margin + 2 * noise:
                _append(problem, pool, i, kept, near, option[k])
        least[i] = best
    return least
