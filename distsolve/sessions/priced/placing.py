"""Find room for the vehicles that a plan lacks, by moving others aside."""

from typing import Literal, NamedTuple

import numpy as np

from distsolve.base.arrays import Array
from distsolve.sessions.priced import pools
from distsolve.sessions.priced.chains import ChainSearch
from distsolve.sessions.priced.kernels.pool import Pool
from distsolve.sessions.priced.kernels.pricing import Pricing
from distsolve.sessions.priced.master import Master
from distsolve.sessions.priced.regional import Prices, Region, by_region, with_power
from distsolve.sessions.priced.tasks import price_pool
from distsolve.sessions.problem.capacity import left_by
from distsolve.sessions.problem.problem import Problem
from distsolve.sessions.problem.ranking import merge
from distsolve.sessions.problem.sessions import Sessions

FULL = 1e6  # cost scales: a dual at which pricing passes a station over at a glance


class Placing(NamedTuple):
    chains: int = 0  # in a region
    chains_each: int = 0  # and for each vehicle that waits
    free_places: Literal["nobody", "waiting", "everyone"] = "nobody"  # who gets them as columns
    theta: Array | None = None
    growth: int = 1  # of the regions


def place_waiting(master: Master, plan: Sessions, effort: Placing) -> Sessions:
    size = master.parameters.serving.region_vehicles * effort.growth
    return by_region(
        master, plan, size, place_in_region, effort, only_waiting=True, is_closed=effort.growth > 1
    )


def place_in_region(problem: Problem, prices: Prices, region: Region, effort: Placing) -> Sessions:
    pool = region.pool
    waiting = ~np.isin(region.pool.vehicle, region.plan.vehicle)
    if effort.free_places != "nobody":
        rows = np.flatnonzero(waiting | (effort.free_places == "everyone"))
        free = _free_places(problem, prices, region, rows)
        pool = pools.graft(pool, rows, free, prices.parameters.serving.free_columns)
    search = ChainSearch(problem, pool, region.plan, prices)
    search.place(effort.chains + effort.chains_each * int(waiting.sum()), region.seed, effort.theta)
    plan = with_power(problem, search.plan(), region.plan, prices.limits)
    return merge(problem, plan, region.plan) if problem.stations.smart.any() else plan


def _free_places(problem: Problem, prices: Prices, region: Region, rows: Array) -> Pool:
    """For these rows, the cheapest sessions that the region's plan leaves room for."""
    free = left_by(problem, region.plan).rows.capacity.copy()
    free[: problem.station_count][~region.stations] = 0
    duals = np.zeros_like(free)
    duals[: problem.station_count] = FULL * prices.scales.cost * (free[: problem.station_count] < 1)
    pool = pools.empty_pool(problem, region.pool.vehicle[rows])
    pricing = Pricing(
        np.inf, prices.parameters.serving.free_noise * prices.scales.cost, 1, region.seed
    )
    price_pool(problem.with_capacity(free), duals, pool, pricing)
    return pools.only_at(pool, region.stations)[0]
