"""The two tasks of the relaxation: price the columns of a shard, and sweep a region."""

from typing import NamedTuple

import numpy as np

from distsolve.base.arrays import Array, frozen_parts, running_sum
from distsolve.sessions.priced import pools
from distsolve.sessions.priced.kernels.lagrangian import Multipliers, relaxation_of
from distsolve.sessions.priced.kernels.pool import WIDTH, Pool
from distsolve.sessions.priced.kernels.pricing import Duals, Pricing, refill
from distsolve.sessions.priced.kernels.sweep import Rule, sweep
from distsolve.sessions.priced.shards import (
    Outline,
    Shard,
    Weights,
    gather_demand,
    make_shard,
    with_weights,
)
from distsolve.sessions.problem.capacity import (
    at_their_cheapest,
    has_room_for_any,
    load,
    power_duals,
    priced_costs,
)
from distsolve.sessions.problem.compiled import new_scratch
from distsolve.sessions.problem.problem import EPS, NOWHERE, Problem, rows_of
from distsolve.sessions.problem.sessions import Sessions, discounts, starting, true_costs
from distsolve.sessions.problem.terms import pairs

FLOOR_BLOCKS = 12  # of the horizon, for the least price in a window; the table has their square


class Priced(NamedTuple):
    least: Array  # [row], the priced cost of its cheapest option
    undiscounted: Array  # the same without `move_cost`
    regret: float  # Σ weight × reduced cost
    cost: float  # Σ weight × cost, without demand charges
    unserved: float


class Sweeps(NamedTuple):
    each: int  # so many with each concavity in turn
    concavities: tuple[float, ...]
    unserved_cost: float
    seed: int
    stiffness: float = np.inf  # times ρ, against weight that leaves its region


class Swept(NamedTuple):
    duals: Array  # of the region's rows
    overload: float
    demand_cost: float


def new_shard(
    problem: Problem, number: int, vehicles: Array, demand: Array, plan: Sessions
) -> tuple[Shard, Outline]:
    """A shard whose only columns are the sessions of a plan."""
    pool = pools.empty_pool(problem, vehicles)._replace(demand=demand.astype(float))
    choice = pools.adopt(problem, pool, plan)
    pool.weight[choice != NOWHERE, choice[choice != NOWHERE]] = 1
    return make_shard(number, pool)


def reweigh_shard(problem: Problem, shard: Shard, *weights: Weights) -> tuple[Shard, Outline]:
    return make_shard(shard.number, with_weights(shard, weights))


def price_shard(
    problem: Problem,
    duals: Array,
    prepared: Duals,
    pricing: Pricing,
    shard: Shard,
    *weights: Weights,
) -> tuple[Shard, tuple[Outline, Priced]]:
    pool = with_weights(shard, weights)
    least, undiscounted = price_pool(problem, duals, pool, pricing, prepared)
    rows, columns = np.nonzero(pool.weight)
    carrying = pools.picked(pool, rows, columns)
    weight = pool.weight[rows, columns]
    regret = float((priced_costs(problem, duals, carrying) - least[rows]) @ weight)
    totals = regret, float(carrying.cost @ weight), float(pools.unserved(pool).sum())
    shard, outline = make_shard(shard.number, pool)
    return shard, (outline, Priced(least, undiscounted, *totals))


def price_pool(
    problem: Problem, duals: Array, pool: Pool, pricing: Pricing, prepared: Duals | None = None
) -> tuple[Array, Array]:
    """Refill the pool in place. Returns each row's least priced cost, with and without discount."""
    if problem.carryover.move_cost:  # the kernel knows only true costs
        pool.cost[:] = true_costs(problem, pools.as_sessions(pool))
    prepared = prepared or prepare_duals(problem, duals)
    scratch = new_scratch(problem)
    undiscounted = refill(problem, prepared, pool, pricing, scratch, problem.extras, problem.shaped)
    least = undiscounted.copy()
    if problem.carryover.move_cost:
        rows = np.flatnonzero(problem.carryover.station[pool.vehicle] != NOWHERE)
        vehicle = pool.vehicle[rows]
        terms = pairs(problem, vehicle, problem.carryover.station[vehicle])
        previous = starting(problem, terms, problem.carryover.start[vehicle])
        previous = at_their_cheapest(problem, duals, previous)
        pools.adopt(
            problem, pool, previous._replace(cost=true_costs(problem, previous)), with_draws=False
        )
        pool.cost[:] -= discounts(problem, pools.as_sessions(pool))
        least[rows] = np.minimum(least[rows], priced_costs(problem, duals, previous))
    return least, undiscounted


def least_dual_costs(problem: Problem, duals: Array, vehicles: Array) -> Array:
    """The least that each vehicle pays for capacity alone, over all its options."""
    stations = problem.stations
    free = problem.changed(
        stations=stations._replace(
            price=0 * stations.price, price_sum=0 * stations.price_sum, fee=0 * stations.fee
        ),
        roads=problem.roads._replace(cost_per_km=0.0),
        fleet=problem.fleet._replace(shortfall_cost=0.0),
        carryover=problem.carryover._replace(move_cost=0.0),
    )
    return price_pool(free, duals, pools.empty_pool(problem, vehicles), Pricing(0.0, 0.0, 1, 0))[0]


def prepare_duals(problem: Problem, duals: Array) -> Duals:
    """Read-only, as they are when they come from Ray's store."""
    count, horizon = problem.stations.price.shape
    block = -(-horizon // FLOOR_BLOCKS)
    # No vehicle draws more than the station gives, so it pays at least this for its energy.
    of_power = power_duals(problem, duals)
    with_site = problem.stations.price + of_power
    per_energy = with_site + duals[:count] / problem.stations.power[:, None]
    per_energy[problem.rows.capacity[:count] < 1 - EPS] = (
        np.inf
    )  # so a closed station is passed over
    lowest = np.minimum.reduceat(per_energy, np.arange(0, horizon, block), axis=1).T
    floor = np.zeros((len(lowest), len(lowest), count))
    for first in range(len(lowest)):
        floor[first, first:] = np.minimum.accumulate(lowest[first:])
    is_smart = problem.stations.smart > 0
    order = np.zeros((count, horizon if is_smart.any() else 0), np.int16)
    order[is_smart] = np.argsort(with_site[is_smart], axis=1, kind="stable")[:, : order.shape[1]]
    prepared = Duals(
        running=running_sum(duals[:count]),
        running_power=running_sum(of_power if problem.links.size.any() else of_power[:0]),
        floor=floor,
        block=block,
        usable=has_room_for_any(problem, problem.rows.capacity),
        smart_price=with_site,
        smart_order=order,
    )
    return frozen_parts(prepared)


def sweep_region(
    problem: Problem, duals: Array, penalty: Array, stations: Array, sweeps: Sweeps, *shards: Shard
) -> tuple[Weights, Swept]:
    """Shift the weight that lies at the stations of a mask.

    A cell outside counts as just full at its dual, so weight goes there only while that pays. This
    keeps the duals of neighbouring regions level with each other.
    """
    pool, shard, row = gather_demand(shards, stations)
    rows = rows_of(problem, stations)
    if sweeps.stiffness < np.inf:
        pool.weight[~stations[pool.station]] = 0
        place = np.broadcast_to(np.arange(WIDTH), pool.weight.shape)
        penalty = np.where(np.isin(np.arange(len(duals)), rows), 1, sweeps.stiffness) * penalty
    else:
        pool, place = pools.only_at(pool, stations)
    duals = settle(problem, duals, penalty, rows, pool, sweeps)
    carrying = np.nonzero(pool.weight)
    weight = pool.weight[carrying]
    at = row[carrying[0]] * WIDTH + place[carrying]
    used = load(problem, pools.picked(pool, *carrying), weight)
    hard = rows[~problem.rows.is_soft[rows]]
    overload = float(np.maximum(used[hard] - problem.rows.capacity[hard], 0).sum())
    shapes = pool.cost[carrying], pool.draw[carrying]
    return Weights(shard[carrying[0]], at, weight, *shapes), Swept(
        duals[rows], overload, float(problem.rows.costs(used).sum())
    )


def settle(
    problem: Problem, duals: Array, penalty: Array, rows: Array, pool: Pool, sweeps: Sweeps
) -> Array:
    """Sweep the pool in place, and return the new duals."""
    multipliers = Multipliers(
        duals.copy(),
        duals.copy(),
        penalty.copy(),
        rows.copy(),
        np.zeros(len(duals)),
        np.zeros(problem.horizon),
    )
    for step, concavity in enumerate(sweeps.concavities):
        rule = Rule(sweeps.each, concavity, sweeps.unserved_cost, sweeps.seed + step)
        multipliers.trial[:] = multipliers.duals
        duals = sweep(relaxation_of(problem), multipliers, pool, rule, problem.shaped)
    return duals
