"""The method of multipliers on a pool: vehicles shift weight, and shadow prices follow the load.

A cell's *pressure* is λ + ρ (load - capacity), and its toll is the positive part of that. Each
vehicle in turn shifts weight towards its cheapest tolled option, as far as evens the two out.
After each sweep λ moves towards the toll. The fixed point solves the linear relaxation.
"""

from typing import NamedTuple

import numpy as np

from distsolve.arrays import Array
from distsolve.jit import Kernel, helper
from distsolve.methods.kernels.problem import NOWHERE, Problem, site_share, uniform
from distsolve.methods.kernels.scan import Pool

DUAL_STEP = 0.1  # a full step would need the vehicles to settle first; they get only one sweep
WIDE_EVERY = 5  # the sweeps in between look only at options that were close to the best
CLOSE = 0.2  # within the toll that this much of a vehicle adds


class Market(NamedTuple):
    shadow: Array  # [row, slot], λ
    pressure: Array  # [row, slot]
    stiffness: Array  # [row], ρ
    rows: Array  # those that this pool touches


@helper
def _press(problem: Problem, market: Market, pool: Pool, v: int, k: int, weight: float) -> None:
    s, start = pool.station[v, k], np.uint64(pool.start[v, k])
    stop, site = start + np.uint64(pool.length[v, k]), problem.site_row[s]
    for t in range(start, stop):
        market.pressure[np.uint64(s), t] += weight * market.stiffness[s]
    if site != NOWHERE:
        step = weight * site_share(problem, pool.vehicle[v], s) * market.stiffness[site]
        for t in range(start, stop):
            market.pressure[site, t] += step


@helper
def _tolled(problem: Problem, market: Market, pool: Pool, v: int, k: int) -> float:
    # Unsigned indices spare numba's test for negative ones in the hottest loop.
    s, start = np.uint64(pool.station[v, k]), np.uint64(pool.start[v, k])
    stop, site = start + np.uint64(pool.length[v, k]), problem.site_row[s]
    value: float = pool.cost[v, k]
    for t in range(start, stop):
        value += max(market.pressure[s, t], 0.0)
    if site != NOWHERE:
        share = site_share(problem, pool.vehicle[v], pool.station[v, k])
        for t in range(start, stop):
            value += share * max(market.pressure[site, t], 0.0)
    return value


@helper
def _curvature(problem: Problem, market: Market, pool: Pool, v: int, k: int) -> float:
    s = pool.station[v, k]
    curvature: float = market.stiffness[s]
    if problem.site_row[s] != NOWHERE:
        curvature += (
            market.stiffness[problem.site_row[s]] * site_share(problem, pool.vehicle[v], s) ** 2
        )
    return curvature


@helper
def _shift(
    problem: Problem, market: Market, pool: Pool, v: int, k: int, best: int, gain: float
) -> None:
    curve = _curvature(problem, market, pool, v, k)
    total = curve * pool.length[v, k]
    total += _curvature(problem, market, pool, v, best) * pool.length[v, best]
    if pool.station[v, k] == pool.station[v, best]:
        total = min(total, 2 * curve * abs(pool.start[v, k] - pool.start[v, best]))
    step = gain / total
    if 1.9 * step > pool.weight[v, k] - 1e-6:  # still downhill, and it frees a place in the pool
        step = pool.weight[v, k]
    pool.weight[v, k] -= step
    pool.weight[v, best] += step
    _press(problem, market, pool, v, k, -step)
    _press(problem, market, pool, v, best, step)


@Kernel
def balance(
    problem: Problem,
    market: Market,
    pool: Pool,
    sweeps: int,
    pull: float,
    forfeit: float,
    seed: int,
) -> Array:
    """Sweep over the vehicles, and return the mean shadow prices of the later sweeps.

    `pull` rewards an option for the weight that it has, which drives vehicles to a single one.
    Weight that no option carries is unserved, and costs `forfeit`.
    """
    count, width = pool.cost.shape
    rows, horizon = problem.capacity.shape
    value, mean = np.empty(width), np.zeros((rows, horizon))
    close, close_count = np.empty((count, width), np.uint8), np.zeros(count, np.int64)
    for r in market.rows:
        for t in range(horizon):
            unused = market.stiffness[r] * problem.capacity[r, t]
            market.pressure[r, t] = market.shadow[r, t] - unused
    for v in range(count):
        for k in range(pool.size[v]):
            if pool.weight[v, k] > 0:
                _press(problem, market, pool, v, k, pool.weight[v, k])
    for sweep in range(sweeps):
        wide = sweep % WIDE_EVERY == 0
        offset = int(uniform(seed * 100_003 + sweep) * count)
        for turn in range(count):
            v = turn + offset - (count if turn + offset >= count else 0)
            if sweep & 1:
                v = count - 1 - v
            if wide:
                close_count[v] = pool.size[v]
                for k in range(pool.size[v]):
                    close[v, k] = k
            if close_count[v] == 0:
                continue
            best, least, unserved = 0, np.inf, pool.mass[v]
            for j in range(close_count[v]):
                k = close[v, j]
                value[k] = _tolled(problem, market, pool, v, k) - pull * pool.weight[v, k]
                unserved -= pool.weight[v, k]
                if value[k] < least:
                    best, least = k, value[k]
            curve = _curvature(problem, market, pool, v, best) * pool.length[v, best]
            if unserved > 1e-9 or least > forfeit:
                step = (forfeit - pull * unserved - least) / curve
                step = max(min(step, unserved), -pool.weight[v, best])
                pool.weight[v, best] += step
                _press(problem, market, pool, v, best, step)
            fresh = True
            for j in range(close_count[v]):
                k = close[v, j]
                if k != best and pool.weight[v, k] > 0:
                    gain = value[k] - least
                    if not fresh:
                        gain = _tolled(problem, market, pool, v, k) - pull * pool.weight[v, k]
                        gain -= (
                            _tolled(problem, market, pool, v, best) - pull * pool.weight[v, best]
                        )
                    if gain > 0:
                        _shift(problem, market, pool, v, k, best, gain)
                        fresh = False
            if wide:
                near = 0
                for k in range(pool.size[v]):
                    if pool.weight[v, k] > 0 or value[k] < least + CLOSE * curve:
                        close[v, near] = k
                        near += 1
                close_count[v] = near if near > 1 or unserved > 1e-9 else 0
        share = 1.0 / (sweeps - sweeps // 2) if sweep >= sweeps // 2 else 0.0
        for r in market.rows:
            for t in range(horizon):
                change = DUAL_STEP * (max(market.pressure[r, t], 0.0) - market.shadow[r, t])
                market.shadow[r, t] += change
                market.pressure[r, t] += change
                mean[r, t] += share * market.shadow[r, t]
    return mean
