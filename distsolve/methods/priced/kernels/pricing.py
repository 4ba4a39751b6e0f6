"""The pricing problem: price every option of some vehicles, and keep the best as columns."""

from typing import NamedTuple

import numpy as np

from distsolve.arrays import Array
from distsolve.jit import Kernel, helper
from distsolve.problem.compiled import (
    Reach,
    energy_cost,
    has_room,
    reach,
    site_share,
    terms,
    uniform,
)
from distsolve.problem.problem import NOWHERE, Problem

STARTS = 1 << 16  # above any slot, so that a station and a start pack into one number
NEW_SHARE = 4  # at least 1 in so many of a row's columns is new
FEWEST_SEEN = 4  # stations; a vehicle that would see fewer in partial pricing sees all
PRIME, SMALL_PRIME = 1_000_003, 4099  # mix a seed, a vehicle, a station and a start into one key


class Pool(NamedTuple):
    """The restricted master's columns: a few options for each vehicle."""

    vehicle: Array  # [row], its index in the problem
    demand: Array  # [row], how much of it is to be served here
    size: Array  # [row], columns in use
    station: Array  # [row, column], as are the rest
    start: Array
    length: Array
    cost: Array
    weight: Array  # how much of the vehicle the column carries


class Pricing(NamedTuple):
    margin: float  # the highest reduced cost of a new column
    noise: float  # added to its rank, so that like vehicles do not all learn of the same stations
    stride: int  # above 1, each vehicle sees only that share of the stations, which bounds nothing
    seed: int


class Duals(NamedTuple):
    """λ, prepared for pricing."""

    running: Array  # [row, slot + 1]
    floor: Array  # [first block, last block, station], least priced cost of a unit of energy
    block: int  # slots in a block
    usable: Array  # [station], whether there is room for one vehicle in every slot


class Heap(NamedTuple):
    """One vehicle's best options so far, the worst of them first."""

    rank: Array
    option: Array
    values: Array  # [slot], scratch space for one station


@helper
def _dual_cost(problem: Problem, running: Array, v: int, s: int, start: int, length: int) -> float:
    dual_cost: float = running[s, start + length] - running[s, start]
    site = problem.site_row[s]
    if site != NOWHERE:
        dual_cost += site_share(problem, v, s) * (
            running[site, start + length] - running[site, start]
        )
    return dual_cost


@helper
def _keep_heaviest(problem: Problem, running: Array, pool: Pool, i: int, most: int) -> float:
    """Cut a row down to options that carry weight, and return the least priced cost it had."""
    best, kept = np.inf, 0
    for k in range(pool.size[i]):
        s, start, length = pool.station[i, k], pool.start[i, k], pool.length[i, k]
        cost, weight, pool.weight[i, k] = pool.cost[i, k], pool.weight[i, k], 0.0
        best = min(best, cost + _dual_cost(problem, running, pool.vehicle[i], s, start, length))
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
    """The priced cost of energy and charger at each start, and the least: the hottest loop.

    Unsigned indices spare numba's test for negative ones.
    """
    earliest, latest, length, power = terms
    row, whole, one = np.uint64(s), np.uint64(length - 1), np.uint64(1)
    price_sum, price, rest = (
        problem.price_sum,
        problem.price,
        problem.energy[v] - power * (length - 1),
    )
    least = np.inf
    for t in range(np.uint64(earliest), np.uint64(latest + 1)):
        value = (
            power * (price_sum[row, t + whole] - price_sum[row, t]) + rest * price[row, t + whole]
        )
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


@helper
def _rank_starts(
    problem: Problem,
    duals: Duals,
    pricing: Pricing,
    v: int,
    j: int,
    near: Reach,
    best: float,
    heap: Heap,
) -> float:
    """Put the good starts at the j-th station in reach on the heap, and return the new best."""
    s, drive_cost = near.station[j], near.km[j] * problem.cost_per_km
    key = (pricing.seed * PRIME + v) * PRIME + s
    handicap, site = pricing.noise * uniform(key), problem.site_row[s]
    cutoff = max(best, min(best + pricing.margin, heap.rank[0] - handicap)) - drive_cost
    allowed = terms(problem, v, s, near.slots[j])
    earliest, latest, length, _ = allowed
    if (
        earliest > latest
        or _price_starts(problem, duals.running, v, s, allowed, heap.values) >= cutoff
    ):
        return best
    for t in range(earliest, latest + 1):
        if heap.values[t] >= cutoff:
            continue
        value = drive_cost + heap.values[t]
        if site != NOWHERE:
            value += site_share(problem, v, s) * (
                duals.running[site, t + length] - duals.running[site, t]
            )
        if duals.usable[s] or has_room(problem, problem.capacity, v, s, t, length):
            best = min(best, value)
            rank = value + handicap + pricing.noise * uniform(key * SMALL_PRIME + t)
            if rank < heap.rank[0]:
                _replace_worst(heap.rank, heap.option, len(heap.rank), rank, j * STARTS + t)
    return best


@helper
def _sort(heap: Heap) -> None:
    for size in range(len(heap.rank) - 1, 0, -1):
        worst_rank, worst = heap.rank[0], heap.option[0]
        _replace_worst(heap.rank, heap.option, size, heap.rank[size], heap.option[size])
        heap.rank[size], heap.option[size] = worst_rank, worst


@Kernel
def refill(problem: Problem, duals: Duals, pool: Pool, pricing: Pricing, near: Reach) -> Array:
    """Replace the columns that carry no weight, and return each vehicle's least priced cost."""
    width, least = pool.cost.shape[1], np.empty(len(pool.size))
    heap = Heap(np.empty(width), np.empty(width, np.int64), np.empty(duals.running.shape[1]))
    for i in range(len(pool.size)):
        v = pool.vehicle[i]
        best = _keep_heaviest(problem, duals.running, pool, i, width - width // NEW_SHARE)
        kept, energy, last_slot = pool.size[i], problem.energy[v], max(0, problem.due[v] - 1)
        first_slot = int(min(problem.ready[v], last_slot))
        floor = duals.floor[first_slot // duals.block, last_slot // duals.block]
        for k in range(width):
            heap.rank[k] = np.inf

        count = reach(problem, v, near)
        stride = pricing.stride if count > FEWEST_SEEN * pricing.stride else 1
        j = (v + pricing.seed) % stride if best < np.inf else 0
        while j < count:
            step = stride if best < np.inf else 1  # nothing is skipped until it has an option
            lowest = near.km[j] * problem.cost_per_km + energy * floor[near.station[j]]
            if lowest < max(best, min(best + pricing.margin, heap.rank[0])):
                best = _rank_starts(problem, duals, pricing, v, j, near, best, heap)
            j += step

        _sort(heap)
        highest = best + pricing.margin + 2 * pricing.noise
        for k in range(width):
            if pool.size[i] < width and heap.rank[k] < np.inf and heap.rank[k] <= highest:
                _append(problem, pool, i, kept, near, heap.option[k])
        least[i] = best
    return least
