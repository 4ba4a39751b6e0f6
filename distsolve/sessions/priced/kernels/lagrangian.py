"""The augmented Lagrangian of a pool: what a column costs in it, and how a load changes it.

A cell is priced at max(0, λ + ρ (load - capacity)), and the term inside is the *trial multiplier*.
In a demand charge's row the capacity also has the peak in it, which is a variable.
"""

from typing import NamedTuple

import numpy as np

from distsolve.base.arrays import Array
from distsolve.jit.kernel import helper
from distsolve.sessions.priced.kernels.pool import Pool, power_in
from distsolve.sessions.problem.compiled import limit
from distsolve.sessions.problem.problem import EPS, Problem, Ratings
from distsolve.site.network import Links

NEWTON_STEPS = 20  # on piecewise linear functions, of which a handful is the rule
LIGHTEST = 0.25  # a lighter column is reshaped as if it had this weight, or it would swing


class Relaxation(NamedTuple):
    """The parts of a problem that the sweeps read."""

    capacity: Array  # [row, slot]
    peak_price: Array  # [row]
    links: Links
    ratings: Ratings
    # For reshaping smart columns.
    price: Array
    smart: Array
    energy: Array
    min_energy: Array
    shortfall_cost: float


def relaxation_of(problem: Problem) -> Relaxation:
    return Relaxation(
        capacity=problem.rows.capacity,
        peak_price=problem.rows.price,
        links=problem.links,
        ratings=problem.ratings,
        price=problem.stations.price,
        smart=problem.stations.smart,
        energy=problem.fleet.energy,
        min_energy=problem.fleet.min_energy,
        shortfall_cost=problem.fleet.shortfall_cost,
    )


class Multipliers(NamedTuple):
    duals: Array  # [row, slot], λ
    trial: Array  # [row, slot]
    penalty: Array  # [row], ρ
    rows: Array  # those that this pool touches
    peak: Array  # [row], ρ times the peak of a demand charge
    marginal: Array  # [slot], scratch space for one column


@helper
def add_load(
    relaxation: Relaxation,
    multipliers: Multipliers,
    pool: Pool,
    v: int,
    k: int,
    weight: float,
    shaped: bool | None,
) -> None:
    s = pool.station[v, k]
    start = np.uint64(pool.start[v, k])
    length = np.uint64(pool.length[v, k])
    for t in range(start, start + length):
        multipliers.trial[np.uint64(s), t] += weight * multipliers.penalty[s]
    for n in range(relaxation.links.size[s]):
        row = np.uint64(relaxation.links.row[s, n])
        step = weight * multipliers.penalty[row] * relaxation.links.coefficient[s, n]
        if shaped is None:
            step *= power_in(relaxation.ratings, pool, v, k, 0, None)
            for t in range(start, start + length):
                multipliers.trial[row, t] += step
        else:
            for slot in range(length):
                multipliers.trial[row, start + slot] += step * pool.draw[v, k, slot]


@helper
def priced(
    relaxation: Relaxation,
    multipliers: Multipliers,
    pool: Pool,
    v: int,
    k: int,
    shaped: bool | None,
) -> float:
    # Unsigned indices spare numba's test for negative ones in the hottest loop.
    s = pool.station[v, k]
    start = np.uint64(pool.start[v, k])
    length = np.uint64(pool.length[v, k])
    value: float = pool.cost[v, k]
    for t in range(start, start + length):
        value += max(multipliers.trial[np.uint64(s), t], 0.0)
    for n in range(relaxation.links.size[s]):
        row = np.uint64(relaxation.links.row[s, n])
        total = 0.0
        if shaped is None:
            for t in range(start, start + length):
                total += max(multipliers.trial[row, t], 0.0)
            total *= power_in(relaxation.ratings, pool, v, k, 0, None)
        else:
            for slot in range(length):
                total += max(multipliers.trial[row, start + slot], 0.0) * pool.draw[v, k, slot]
        value += total * relaxation.links.coefficient[s, n]
    return value


@helper
def _power_penalty(links: Links, multipliers: Multipliers, s: int) -> float:
    """By how much a unit of energy at a station raises its own price in the site rows."""
    total = 0.0
    for n in range(links.size[s]):
        total += multipliers.penalty[links.row[s, n]] * links.coefficient[s, n] ** 2
    return total


@helper
def curvature(
    relaxation: Relaxation,
    multipliers: Multipliers,
    pool: Pool,
    v: int,
    k: int,
    shaped: bool | None,
) -> float:
    """The most that a unit of weight adds to the column's priced cost, for each of its slots."""
    s = pool.station[v, k]
    own: float = multipliers.penalty[s]
    if not relaxation.links.size[s]:
        return own
    slots = 1 if shaped is None else pool.length[v, k]
    squares = 0.0
    for slot in range(slots):
        squares += power_in(relaxation.ratings, pool, v, k, slot, shaped) ** 2
    return own + _power_penalty(relaxation.links, multipliers, s) * squares / slots


@helper
def fit_peak(relaxation: Relaxation, multipliers: Multipliers, row: int) -> None:
    """Choose a demand charge's peak: the one at which the row's prices add up to the charge's."""
    price = relaxation.peak_price[row]
    trial = multipliers.trial[row]
    for _ in range(NEWTON_STEPS):
        total = 0.0
        count = 0
        highest = -np.inf
        for each in trial:
            total = total + max(each, 0.0)
            count = count + (each > 0)
            highest = max(highest, each)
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
    total = 0.0
    between = 0
    for slot in range(length):
        draw = (level - marginal[slot]) * slope
        total = total + min(max(draw, 0.0), power)
        between = between + (0 < draw < power)
    return total, between


@helper
def _level_for(
    marginal: Array, length: int, energy: float, slope: float, power: float, level: float
) -> float:
    low = np.inf
    high = -np.inf
    for slot in range(length):
        low = min(low, marginal[slot])
        high = max(high, marginal[slot] + power / slope)
    for _ in range(3 * NEWTON_STEPS):
        level = level if low < level < high else (low + high) / 2
        total, between = _filled(marginal, length, level, slope, power)
        if abs(total - energy) < EPS:
            break
        low, high = (level, high) if total < energy else (low, level)
        level += (energy - total) / (slope * between) if between else np.inf
    return level


@helper
def reshape(relaxation: Relaxation, multipliers: Multipliers, pool: Pool, v: int, k: int) -> None:
    """A proximal step on a smart column's draws: water-filling against the priced cost of each
    slot."""
    s = pool.station[v, k]
    start = pool.start[v, k]
    length = pool.length[v, k]
    weight = pool.weight[v, k]
    links = relaxation.links
    marginal = multipliers.marginal
    vehicle = pool.vehicle[v]
    slope = 1 / (_power_penalty(links, multipliers, s) * max(weight, LIGHTEST))
    power = limit(relaxation.ratings, vehicle, s)
    need = pool.need[v, k, 0]
    level = 0.0
    min_need = max(need - relaxation.energy[vehicle] + relaxation.min_energy[vehicle], 0.0)
    for slot in range(length):
        marginal[slot] = relaxation.price[s, start + slot]
    for n in range(links.size[s]):
        row = np.uint64(links.row[s, n])
        coefficient = links.coefficient[s, n]
        for slot in range(length):
            dual = max(multipliers.trial[row, np.uint64(start + slot)], 0.0)
            marginal[slot] += dual * coefficient
    for slot in range(length):  # from here on it is the marginal cost at a draw of 0
        level += marginal[slot] * pool.draw[v, k, slot] / max(need, EPS)
        marginal[slot] -= pool.draw[v, k, slot] / slope

    wanted = (
        _filled(marginal, length, relaxation.shortfall_cost, slope, power)[0]
        if min_need < need
        else need
    )
    level = _level_for(
        marginal, length, min(max(wanted, min_need), need, power * length), slope, power, level
    )
    for slot in range(length):
        change = min(max((level - marginal[slot]) * slope, 0.0), power) - pool.draw[v, k, slot]
        pool.draw[v, k, slot] += change
        pool.cost[v, k] += change * (relaxation.price[s, start + slot] - relaxation.shortfall_cost)
        marginal[slot] = change * weight
    for n in range(links.size[s] if weight > 0 else 0):
        row = np.uint64(links.row[s, n])
        step = multipliers.penalty[row] * links.coefficient[s, n]
        for slot in range(length):
            multipliers.trial[row, np.uint64(start + slot)] += marginal[slot] * step
