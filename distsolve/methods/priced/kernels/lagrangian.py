"""The augmented Lagrangian of a pool: what a column costs in it, and how a load changes it.

A cell is priced at max(0, λ + ρ (load - capacity)), and the term inside is the *trial multiplier*.
In a demand charge's row the capacity also has the peak in it, which is a variable.
"""

from typing import NamedTuple

import numpy as np

from distsolve.arrays import Array
from distsolve.jit import helper
from distsolve.methods.priced.kernels.pool import Pool, share_in
from distsolve.problem.compiled import limit
from distsolve.problem.problem import EPS, NOWHERE, Problem

NEWTON_STEPS = 20  # on piecewise linear functions, of which a handful is the rule
LIGHTEST = 0.25  # a lighter column is reshaped as if it had this weight, or it would swing


class Multipliers(NamedTuple):
    duals: Array  # [row, slot], λ
    trial: Array  # [row, slot]
    penalty: Array  # [row], ρ
    rows: Array  # those that this pool touches
    peak: Array  # [row], ρ times the peak of a demand charge
    marginal: Array  # [slot], scratch space for one column


@helper
def _site_rows(problem: Problem, s: int, shaped: bool | None) -> int:
    if problem.site_row[s] == NOWHERE:
        return 0
    if shaped is None:
        return 1
    count: int = 1 + problem.charge_stop[s] - problem.charge_first[s]
    return count


@helper
def _site_row(problem: Problem, s: int, n: int) -> np.uint64:
    return np.uint64(problem.site_row[s] if n == 0 else problem.charge_first[s] + n - 1)


@helper
def add_load(
    problem: Problem,
    multipliers: Multipliers,
    pool: Pool,
    v: int,
    k: int,
    weight: float,
    shaped: bool | None,
) -> None:
    s, start, length = pool.station[v, k], np.uint64(pool.start[v, k]), np.uint64(pool.length[v, k])
    for t in range(start, start + length):
        multipliers.trial[np.uint64(s), t] += weight * multipliers.penalty[s]
    for n in range(_site_rows(problem, s, shaped)):
        row = _site_row(problem, s, n)
        step = weight * multipliers.penalty[row]
        if shaped is None:
            step *= share_in(problem, pool, v, k, 0, None)
            for t in range(start, start + length):
                multipliers.trial[row, t] += step
        else:
            step /= problem.site_unit[s]
            for slot in range(length):
                multipliers.trial[row, start + slot] += step * pool.draw[v, k, slot]


@helper
def priced(
    problem: Problem, multipliers: Multipliers, pool: Pool, v: int, k: int, shaped: bool | None
) -> float:
    # Unsigned indices spare numba's test for negative ones in the hottest loop.
    s, start, length = pool.station[v, k], np.uint64(pool.start[v, k]), np.uint64(pool.length[v, k])
    value: float = pool.cost[v, k]
    for t in range(start, start + length):
        value += max(multipliers.trial[np.uint64(s), t], 0.0)
    for n in range(_site_rows(problem, s, shaped)):
        row, total = _site_row(problem, s, n), 0.0
        if shaped is None:
            for t in range(start, start + length):
                total += max(multipliers.trial[row, t], 0.0)
            value += total * share_in(problem, pool, v, k, 0, None)
        else:
            for slot in range(length):
                total += max(multipliers.trial[row, start + slot], 0.0) * pool.draw[v, k, slot]
            value += total / problem.site_unit[s]
    return value


@helper
def _site_penalty(problem: Problem, multipliers: Multipliers, s: int, shaped: bool | None) -> float:
    total = 0.0
    for n in range(_site_rows(problem, s, shaped)):
        total += multipliers.penalty[_site_row(problem, s, n)]
    return total


@helper
def curvature(
    problem: Problem, multipliers: Multipliers, pool: Pool, v: int, k: int, shaped: bool | None
) -> float:
    """The most that a unit of weight adds to the column's priced cost, for each of its slots."""
    s = pool.station[v, k]
    own: float = multipliers.penalty[s]
    if problem.site_row[s] == NOWHERE:
        return own
    slots, squares = 1 if shaped is None else pool.length[v, k], 0.0
    for slot in range(slots):
        squares += share_in(problem, pool, v, k, slot, shaped) ** 2
    return own + _site_penalty(problem, multipliers, s, shaped) * squares / slots


@helper
def fit_peak(problem: Problem, multipliers: Multipliers, row: int) -> None:
    """Choose a demand charge's peak: the one at which the row's prices add up to the charge's."""
    price, trial = problem.charge_price[row - problem.hard_rows], multipliers.trial[row]
    for _ in range(NEWTON_STEPS):
        total, count, highest = 0.0, 0, -np.inf
        for each in trial:
            total, count, highest = total + max(each, 0.0), count + (each > 0), max(highest, each)
        step = max((total - price) / count if count else highest - price, -multipliers.peak[row])
        if abs(step) <= EPS * price:
            return
        multipliers.peak[row] += step
        for t in range(len(trial)):
            trial[t] -= step


@helper
def _filled(
    marginal: Array, length: int, level: float, slope: float, power: float
) -> tuple[float, int]:
    """The energy that a level of price draws, and the slots in which that is in between."""
    total, between = 0.0, 0
    for slot in range(length):
        draw = (level - marginal[slot]) * slope
        total, between = total + min(max(draw, 0.0), power), between + (0 < draw < power)
    return total, between


@helper
def _level_for(
    marginal: Array, length: int, energy: float, slope: float, power: float, level: float
) -> float:
    low, high = np.inf, -np.inf
    for slot in range(length):
        low, high = min(low, marginal[slot]), max(high, marginal[slot] + power / slope)
    for _ in range(3 * NEWTON_STEPS):
        level = level if low < level < high else (low + high) / 2
        total, between = _filled(marginal, length, level, slope, power)
        if abs(total - energy) < EPS:
            break
        low, high = (level, high) if total < energy else (low, level)
        level += (energy - total) / (slope * between) if between else np.inf
    return level


@helper
def reshape(problem: Problem, multipliers: Multipliers, pool: Pool, v: int, k: int) -> None:
    """A proximal step on a smart column's draws: water-filling against the priced cost of each
    slot."""
    s, start, length, weight = (
        pool.station[v, k],
        pool.start[v, k],
        pool.length[v, k],
        pool.weight[v, k],
    )
    unit, marginal, vehicle = problem.site_unit[s], multipliers.marginal, pool.vehicle[v]
    slope = unit * unit / (_site_penalty(problem, multipliers, s, True) * max(weight, LIGHTEST))
    power, need, level = limit(problem, vehicle, s), pool.need[v, k, 0], 0.0
    must = max(need - problem.energy[vehicle] + problem.must[vehicle], 0.0)
    for slot in range(length):
        marginal[slot] = problem.price[s, start + slot]
    for n in range(_site_rows(problem, s, True)):
        row = _site_row(problem, s, n)
        for slot in range(length):
            marginal[slot] += max(multipliers.trial[row, np.uint64(start + slot)], 0.0) / unit
    for slot in range(length):  # from here on it is the marginal cost at a draw of 0
        level += marginal[slot] * pool.draw[v, k, slot] / max(need, EPS)
        marginal[slot] -= pool.draw[v, k, slot] / slope

    wanted = (
        _filled(marginal, length, problem.shortfall_cost, slope, power)[0] if must < need else need
    )
    level = _level_for(
        marginal, length, min(max(wanted, must), need, power * length), slope, power, level
    )
    for slot in range(length):
        change = min(max((level - marginal[slot]) * slope, 0.0), power) - pool.draw[v, k, slot]
        pool.draw[v, k, slot] += change
        pool.cost[v, k] += change * (problem.price[s, start + slot] - problem.shortfall_cost)
        marginal[slot] = change * weight / unit
    for n in range(_site_rows(problem, s, True) if weight > 0 else 0):
        row = _site_row(problem, s, n)
        for slot in range(length):
            multipliers.trial[row, np.uint64(start + slot)] += (
                marginal[slot] * multipliers.penalty[row]
            )
