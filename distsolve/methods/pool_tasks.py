"""The two tasks of the relaxation: scan some vehicles, and balance one region."""

from typing import NamedTuple

import numpy as np

from distsolve.arrays import Array, frozen, running_sum
from distsolve.methods import pools
from distsolve.methods.choices import load, pairs, starting, tolls, true_costs
from distsolve.methods.kernels.balance import Market, balance
from distsolve.methods.kernels.problem import EPS, NOWHERE, Problem, new_reach
from distsolve.methods.kernels.scan import Pool, Tolls, refill
from distsolve.methods.work import Work, problem_of

FLOOR_BLOCKS = 12
DIVE_STIFFNESS = 3  # times the usual, so that fewer clashes are left


class Scan(NamedTuple):
    margin: float
    noise: float
    stride: int
    seed: int
    tolls_only: bool = False


class Scanned(NamedTuple):
    pool: Pool
    least: Array
    undiscounted: Array  # the same without `move_cost`
    regret: Array  # what the weights pay above the vehicle's cheapest option


class Sweeps(NamedTuple):
    each: int
    pulls: tuple[float, ...]  # so many sweeps with each in turn
    forfeit: float
    seed: int


def dive_pulls(unit: float, count: int) -> Array:
    """Pull each vehicle ever harder towards one option, while the others make room."""
    return np.asarray(np.geomspace(0.006, 0.5, count) * unit)


class Balanced(NamedTuple):
    weight: Array
    shadow: Array  # of the region's rows
    overload: float


def scan_vehicles(work: Work, shadow: Array, pool: Pool, scan: Scan) -> Scanned:
    problem, pool = problem_of(work), pools.copy(pool)
    if scan.tolls_only:
        price, paid = frozen(0 * problem.price), frozen(0 * problem.paid)
        problem = problem._replace(price=price, paid=paid, cost_per_km=0.0)
    staying = problem.move_cost > 0 and not scan.tolls_only
    if staying:  # the kernel knows only true costs
        pool.cost[:] = true_costs(problem, pools.as_choices(pool))
    undiscounted = refill(problem, _prepare(problem, shadow), pool, *scan[:4], new_reach(problem))
    least = _offer_previous(problem, pool, shadow, undiscounted) if staying else undiscounted
    rows, options = np.nonzero(pool.weight)
    carrying = pools.picked(pool, rows, options)
    excess = carrying.cost + tolls(problem, shadow, carrying) - least[rows]
    regret = np.bincount(rows, excess * pool.weight[rows, options], len(least))
    return Scanned(pool, least, undiscounted, regret)


def _offer_previous(problem: Problem, pool: Pool, shadow: Array, least: Array) -> Array:
    """Put each vehicle's previous session into the pool at its discount, and update `least`."""
    rows = np.flatnonzero(problem.previous_station[pool.vehicle] != NOWHERE)
    vehicle = pool.vehicle[rows]
    terms = pairs(problem, vehicle, problem.previous_station[vehicle])
    sessions = starting(problem, terms, problem.previous_start[vehicle])
    pool.cost[rows, pools.adopt(pool, sessions)[rows]] = sessions.cost
    least = least.copy()
    least[rows] = np.minimum(least[rows], sessions.cost + tolls(problem, shadow, sessions))
    return least


def _prepare(problem: Problem, shadow: Array) -> Tolls:
    count, horizon = problem.price.shape
    block = -(-horizon // FLOOR_BLOCKS)
    # No vehicle draws more than the station gives, so it pays at least this for its energy.
    per_energy = problem.price + shadow[:count] / problem.power[:, None]
    lowest = np.minimum.reduceat(per_energy, np.arange(0, horizon, block), axis=1).T
    floor = np.zeros((len(lowest), len(lowest), count))
    for first in range(len(lowest)):
        floor[first, first:] = np.minimum.accumulate(lowest[first:])
    whole = np.append((problem.capacity >= 1 - EPS).all(axis=1), True)
    return Tolls(running_sum(shadow), floor, block, whole[:count] & whole[problem.site_row])


def balance_region(
    work: Work, shadow: Array, stiffness: Array, rows: Array, pool: Pool, sweeps: Sweeps
) -> Balanced:
    """Shift weight among the options at `rows`, and return it in the places that it came in."""
    problem = problem_of(work)
    local, places = pools.only(pool, np.isin(np.arange(len(shadow)), rows)[pool.station])
    shadow = settle(problem, shadow, stiffness, rows, local, sweeps)
    weight = np.zeros_like(local.weight)
    np.put_along_axis(weight, places, local.weight, axis=1)
    carrying = np.nonzero(local.weight)
    used = load(problem, pools.picked(local, *carrying), local.weight[carrying])
    return Balanced(weight, shadow[rows], float(np.maximum(used - problem.capacity, 0).sum()))


def settle(
    problem: Problem, shadow: Array, stiffness: Array, rows: Array, pool: Pool, sweeps: Sweeps
) -> Array:
    """Balance the pool in place, and return the new shadow prices."""
    market = Market(shadow.copy(), np.zeros_like(shadow), stiffness.copy(), rows.copy())
    for step, pull in enumerate(sweeps.pulls):
        shadow = balance(
            problem, market, pool, sweeps.each, pull, sweeps.forfeit, sweeps.seed + step
        )
    return shadow
