"""The method of multipliers on a pool, with one sweep of coordinate descent for each dual step.

The augmented Lagrangian prices a cell at max(0, λ + ρ (load - capacity)), and the term inside is
the *trial multiplier*. Each vehicle in turn shifts weight towards its cheapest column, by a Newton
step. After each sweep λ moves towards those prices. The fixed point solves the linear relaxation.
"""

from typing import NamedTuple

import numpy as np

from distsolve.arrays import Array
from distsolve.jit import Kernel, helper
from distsolve.methods.priced.kernels.pricing import Pool
from distsolve.problem.compiled import site_share, uniform
from distsolve.problem.problem import EPS, NOWHERE, Problem

DUAL_STEP = 0.1  # a full step would need the vehicles to settle first; they get only one sweep
WIDE_EVERY = 5  # the sweeps in between look only at options that were close to the best
CLOSE = 0.2  # within the price that this much of a vehicle adds
OVERSHOOT = 1.9  # times Newton's step is still downhill; it is taken if it empties a column
PRIME = 100_003


class Multipliers(NamedTuple):
    duals: Array  # [row, slot], λ
    trial: Array  # [row, slot]
    penalty: Array  # [row], ρ
    rows: Array  # those that this pool touches


class Rule(NamedTuple):
    sweeps: int
    concavity: float  # rewards a column for the weight that it has, which drives a vehicle to one
    unserved_cost: float  # of the demand that no column carries
    seed: int


class Active(NamedTuple):
    """The columns that the narrow sweeps look at."""

    column: Array  # [vehicle, n]
    size: Array  # [vehicle]
    value: Array  # [column], scratch space for one vehicle


@helper
def _add_load(
    problem: Problem, multipliers: Multipliers, pool: Pool, v: int, k: int, weight: float
) -> None:
    s, start = pool.station[v, k], np.uint64(pool.start[v, k])
    stop, site = start + np.uint64(pool.length[v, k]), problem.site_row[s]
    for t in range(start, stop):
        multipliers.trial[np.uint64(s), t] += weight * multipliers.penalty[s]
    if site != NOWHERE:
        step = weight * site_share(problem, pool.vehicle[v], s) * multipliers.penalty[site]
        for t in range(start, stop):
            multipliers.trial[site, t] += step


@helper
def _priced(problem: Problem, multipliers: Multipliers, pool: Pool, v: int, k: int) -> float:
    # Unsigned indices spare numba's test for negative ones in the hottest loop.
    s, start = np.uint64(pool.station[v, k]), np.uint64(pool.start[v, k])
    stop, site = start + np.uint64(pool.length[v, k]), problem.site_row[s]
    value: float = pool.cost[v, k]
    for t in range(start, stop):
        value += max(multipliers.trial[s, t], 0.0)
    if site != NOWHERE:
        share = site_share(problem, pool.vehicle[v], pool.station[v, k])
        for t in range(start, stop):
            value += share * max(multipliers.trial[site, t], 0.0)
    return value


@helper
def _curvature(problem: Problem, multipliers: Multipliers, pool: Pool, v: int, k: int) -> float:
    s = pool.station[v, k]
    curvature: float = multipliers.penalty[s]
    if problem.site_row[s] != NOWHERE:
        curvature += (
            multipliers.penalty[problem.site_row[s]] * site_share(problem, pool.vehicle[v], s) ** 2
        )
    return curvature


@helper
def _shift(
    problem: Problem, multipliers: Multipliers, pool: Pool, v: int, k: int, best: int, gain: float
) -> None:
    curve = _curvature(problem, multipliers, pool, v, k)
    total = curve * pool.length[v, k]
    total += _curvature(problem, multipliers, pool, v, best) * pool.length[v, best]
    if pool.station[v, k] == pool.station[v, best]:
        total = min(total, 2 * curve * abs(pool.start[v, k] - pool.start[v, best]))
    step = gain / total
    if OVERSHOOT * step > pool.weight[v, k] - 1e-6:
        step = pool.weight[v, k]
    pool.weight[v, k] -= step
    pool.weight[v, best] += step
    _add_load(problem, multipliers, pool, v, k, -step)
    _add_load(problem, multipliers, pool, v, best, step)


@helper
def _rebalance(
    problem: Problem, multipliers: Multipliers, pool: Pool, v: int, active: Active, rule: Rule
) -> tuple[float, float, float]:
    """One vehicle's step. Returns its least priced cost, the curvature there, and what is
    unserved."""
    best, least, unserved, value = 0, np.inf, pool.demand[v], active.value
    for j in range(active.size[v]):
        k = active.column[v, j]
        value[k] = _priced(problem, multipliers, pool, v, k) - rule.concavity * pool.weight[v, k]
        unserved -= pool.weight[v, k]
        if value[k] < least:
            best, least = k, value[k]
    curvature = _curvature(problem, multipliers, pool, v, best) * pool.length[v, best]
    if unserved > EPS or least > rule.unserved_cost:
        step = (rule.unserved_cost - rule.concavity * unserved - least) / curvature
        step = max(min(step, unserved), -pool.weight[v, best])
        pool.weight[v, best] += step
        _add_load(problem, multipliers, pool, v, best, step)
    is_fresh = True  # whether `value` still holds
    for j in range(active.size[v]):
        k = active.column[v, j]
        if k != best and pool.weight[v, k] > 0:
            gain = value[k] - least
            if not is_fresh:
                gain = _priced(problem, multipliers, pool, v, k) - _priced(
                    problem, multipliers, pool, v, best
                )
                gain -= rule.concavity * (pool.weight[v, k] - pool.weight[v, best])
            if gain > 0:
                _shift(problem, multipliers, pool, v, k, best, gain)
                is_fresh = False
    return least, curvature, unserved


@helper
def _rebalance_and_narrow(
    problem: Problem,
    multipliers: Multipliers,
    pool: Pool,
    v: int,
    active: Active,
    rule: Rule,
    wide: bool,
) -> None:
    """A wide step looks at all columns, and leaves active only those that are close to the best."""
    if wide:
        active.size[v] = pool.size[v]
        for k in range(pool.size[v]):
            active.column[v, k] = k
    if active.size[v] == 0:
        return
    least, curvature, unserved = _rebalance(problem, multipliers, pool, v, active, rule)
    if wide:
        close = 0
        for k in range(pool.size[v]):
            if pool.weight[v, k] > 0 or active.value[k] < least + CLOSE * curvature:
                active.column[v, close] = k
                close += 1
        active.size[v] = close if close > 1 or unserved > EPS else 0


@helper
def _dual_step(multipliers: Multipliers, mean: Array, share: float) -> None:
    for r in multipliers.rows:
        for t in range(mean.shape[1]):
            change = DUAL_STEP * (max(multipliers.trial[r, t], 0.0) - multipliers.duals[r, t])
            multipliers.duals[r, t] += change
            multipliers.trial[r, t] += change
            mean[r, t] += share * multipliers.duals[r, t]


@Kernel
def sweep(problem: Problem, multipliers: Multipliers, pool: Pool, rule: Rule) -> Array:
    """Sweep over the vehicles, and return the mean duals of the later half of the sweeps."""
    count, width = pool.cost.shape
    mean = np.zeros(problem.capacity.shape)
    active = Active(np.empty((count, width), np.uint8), np.zeros(count, np.int64), np.empty(width))
    for r in multipliers.rows:
        for t in range(multipliers.duals.shape[1]):
            unused = multipliers.penalty[r] * problem.capacity[r, t]
            multipliers.trial[r, t] = multipliers.duals[r, t] - unused
    for v in range(count):
        for k in range(pool.size[v]):
            if pool.weight[v, k] > 0:
                _add_load(problem, multipliers, pool, v, k, pool.weight[v, k])
    first_averaged = rule.sweeps // 2
    for number in range(rule.sweeps):
        # From a random vehicle, and to and fro, so that none always has the last word.
        offset, wide = int(uniform(rule.seed * PRIME + number) * count), number % WIDE_EVERY == 0
        for turn in range(count):
            v = turn + offset - (count if turn + offset >= count else 0)
            v = count - 1 - v if number & 1 else v
            _rebalance_and_narrow(problem, multipliers, pool, v, active, rule, wide)
        share = 1.0 / (rule.sweeps - first_averaged) if number >= first_averaged else 0.0
        _dual_step(multipliers, mean, share)
    return mean
