"""The method of multipliers on a pool, with one sweep of coordinate descent for each dual step.

Each vehicle in turn shifts weight towards its cheapest column in the augmented Lagrangian, by a
Newton step. After each sweep λ moves towards the cells' prices. The fixed point solves the linear
relaxation.
"""

from typing import NamedTuple

import numpy as np

from distsolve.base.arrays import Array
from distsolve.jit.kernel import Kernel, helper
from distsolve.jit.random import uniform
from distsolve.sessions.priced.kernels.lagrangian import (
    Multipliers,
    Relaxation,
    add_load,
    curvature,
    fit_peak,
    priced,
    reshape,
)
from distsolve.sessions.priced.kernels.pool import Pool
from distsolve.sessions.problem.problem import EPS

DUAL_STEP = 0.1  # a full step would need the vehicles to settle first; they get only one sweep
WIDE_EVERY = 5  # the sweeps in between look only at options that were close to the best
CLOSE = 0.2  # within the price that this much of a vehicle adds
OVERSHOOT = 1.9  # times Newton's step is still downhill; it is taken if it empties a column
PRIME = 100_003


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
def _shift(
    relaxation: Relaxation,
    multipliers: Multipliers,
    pool: Pool,
    v: int,
    k: int,
    best: int,
    gain: float,
    shaped: bool | None,
) -> None:
    curve = curvature(relaxation, multipliers, pool, v, k, shaped)
    total = curve * pool.length[v, k]
    total += curvature(relaxation, multipliers, pool, v, best, shaped) * pool.length[v, best]
    if pool.station[v, k] == pool.station[v, best]:
        total = min(total, 2 * curve * abs(pool.start[v, k] - pool.start[v, best]))
    step = gain / total
    if OVERSHOOT * step > pool.weight[v, k] - 1e-6:
        step = pool.weight[v, k]
    pool.weight[v, k] -= step
    pool.weight[v, best] += step
    add_load(relaxation, multipliers, pool, v, k, -step, shaped)
    add_load(relaxation, multipliers, pool, v, best, step, shaped)


@helper
def _can_reshape(relaxation: Relaxation, pool: Pool, v: int, k: int) -> bool:
    """Without a site, a smart column's cheapest slots stay the same."""
    return bool(relaxation.smart[pool.station[v, k]] and relaxation.links.size[pool.station[v, k]])


@helper
def _rebalance(
    relaxation: Relaxation,
    multipliers: Multipliers,
    pool: Pool,
    v: int,
    active: Active,
    rule: Rule,
    shaped: bool | None,
) -> tuple[float, float, float]:
    """One vehicle's step. Returns its least priced cost, the curvature there, and what is
    unserved."""
    best = 0
    least = np.inf
    unserved = pool.demand[v]
    value = active.value
    for j in range(active.size[v]):
        k = active.column[v, j]
        if shaped is not None and _can_reshape(relaxation, pool, v, k):
            reshape(relaxation, multipliers, pool, v, k)
        value[k] = (
            priced(relaxation, multipliers, pool, v, k, shaped) - rule.concavity * pool.weight[v, k]
        )
        unserved -= pool.weight[v, k]
        if value[k] < least:
            best = k
            least = value[k]
    steepness = curvature(relaxation, multipliers, pool, v, best, shaped) * pool.length[v, best]
    if unserved > EPS or least > rule.unserved_cost:
        step = (rule.unserved_cost - rule.concavity * unserved - least) / steepness
        step = max(min(step, unserved), -pool.weight[v, best])
        pool.weight[v, best] += step
        add_load(relaxation, multipliers, pool, v, best, step, shaped)
    is_fresh = True  # whether `value` still holds
    for j in range(active.size[v]):
        k = active.column[v, j]
        if k != best and pool.weight[v, k] > 0:
            gain = value[k] - least
            if not is_fresh:
                gain = priced(relaxation, multipliers, pool, v, k, shaped) - priced(
                    relaxation, multipliers, pool, v, best, shaped
                )
                gain -= rule.concavity * (pool.weight[v, k] - pool.weight[v, best])
            if gain > 0:
                _shift(relaxation, multipliers, pool, v, k, best, gain, shaped)
                is_fresh = False
    return least, steepness, unserved


@helper
def _rebalance_and_narrow(
    relaxation: Relaxation,
    multipliers: Multipliers,
    pool: Pool,
    v: int,
    active: Active,
    rule: Rule,
    wide: bool,
    shaped: bool | None,
) -> None:
    """A wide step looks at all columns, and leaves active only those that are close to the best."""
    if wide:
        active.size[v] = pool.size[v]
        for k in range(pool.size[v]):
            active.column[v, k] = k
    if active.size[v] == 0:
        return
    least, steepness, unserved = _rebalance(relaxation, multipliers, pool, v, active, rule, shaped)
    if wide:
        close = 0
        for k in range(pool.size[v]):
            if pool.weight[v, k] > 0 or active.value[k] < least + CLOSE * steepness:
                active.column[v, close] = k
                close += 1
        is_settled = close == 1 and unserved <= EPS
        if shaped is not None and is_settled:
            is_settled = not _can_reshape(relaxation, pool, v, active.column[v, 0])
        active.size[v] = 0 if is_settled else close


@helper
def _fit_peaks(relaxation: Relaxation, multipliers: Multipliers, shaped: bool | None) -> None:
    if shaped is not None:
        for row in multipliers.rows:
            if relaxation.peak_price[row] < np.inf:
                fit_peak(relaxation, multipliers, row)


@helper
def _dual_step(multipliers: Multipliers, mean: Array, share: float) -> None:
    for r in multipliers.rows:
        for t in range(mean.shape[1]):
            change = DUAL_STEP * (max(multipliers.trial[r, t], 0.0) - multipliers.duals[r, t])
            multipliers.duals[r, t] += change
            multipliers.trial[r, t] += change
            mean[r, t] += share * multipliers.duals[r, t]


@Kernel
def sweep(
    relaxation: Relaxation, multipliers: Multipliers, pool: Pool, rule: Rule, shaped: bool | None
) -> Array:
    """Sweep over the vehicles, and return the mean duals of the later half of the sweeps."""
    count, width = pool.cost.shape
    mean = np.zeros(relaxation.capacity.shape)
    active = Active(np.empty((count, width), np.uint8), np.zeros(count, np.int64), np.empty(width))
    for r in multipliers.rows:
        for t in range(multipliers.duals.shape[1]):
            unused = multipliers.penalty[r] * relaxation.capacity[r, t]
            multipliers.trial[r, t] = multipliers.duals[r, t] - unused
            multipliers.peak[r] = 0.0
    for v in range(count):
        for k in range(pool.size[v]):
            if pool.weight[v, k] > 0:
                add_load(relaxation, multipliers, pool, v, k, pool.weight[v, k], shaped)
    first_averaged = rule.sweeps // 2
    for number in range(rule.sweeps):
        _fit_peaks(relaxation, multipliers, shaped)
        # From a random vehicle, and to and fro, so that none always has the last word.
        offset = int(uniform(rule.seed * PRIME + number) * count)
        wide = number % WIDE_EVERY == 0
        for turn in range(count):
            v = turn + offset - (count if turn + offset >= count else 0)
            v = count - 1 - v if number & 1 else v
            _rebalance_and_narrow(relaxation, multipliers, pool, v, active, rule, wide, shaped)
        share = 1.0 / (rule.sweeps - first_averaged) if number >= first_averaged else 0.0
        _fit_peaks(relaxation, multipliers, shaped)
        _dual_step(multipliers, mean, share)
    return mean
