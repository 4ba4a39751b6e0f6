"""The restricted master problem: a pool of columns for each vehicle, their weights, and duals."""

import copy
import time
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any, Self, TypeVar

import numpy as np

from distsolve.base.arrays import Array, groups, take
from distsolve.engines.model import Limits
from distsolve.runtime.task import Shared, Task
from distsolve.sessions.priced import tasks
from distsolve.sessions.priced.kernels.pricing import Pricing
from distsolve.sessions.priced.parameters import PricedParameters
from distsolve.sessions.priced.regions import Map, neighbours_together
from distsolve.sessions.priced.scales import Scales
from distsolve.sessions.priced.shards import Outline
from distsolve.sessions.priced.tasks import Priced, Sweeps
from distsolve.sessions.problem.problem import Problem, rows_of
from distsolve.sessions.problem.sessions import Sessions
from distsolve.site.model import within_prices
from distsolve.solving.dispatcher import Dispatcher

R = TypeVar("R")

DUAL_DIGITS = 7  # duals fade without ever reaching 0, which would fill the plan's file with dust
SEEDS = 1 << 22  # small enough for the kernels to mix with a vehicle and a station


class Master:
    """The driver's side of it. The pools are in shards, which only tasks ever open."""

    def __init__(
        self,
        problem: Problem,
        dispatcher: Dispatcher,
        scales: Scales,
        limits: Limits,
        parameters: PricedParameters,
    ) -> None:
        self.problem = problem
        self.parameters = parameters
        self.scales = scales
        self.vehicles = neighbours_together(problem, problem.to_plan)  # one for each row
        self.demand = np.ones(len(self.vehicles), bool)  # whether the row is to be served
        self.duals = np.zeros(problem.rows.capacity.shape)
        self.unserved_cost = np.inf
        self.demand_cost = 0.0  # of the weights
        self.has_weights = False  # whether it has been swept
        self.pricing_seconds = 0.0  # of the last time
        self._dispatcher = dispatcher
        self._rng = np.random.default_rng(limits.seed)
        self.limits = limits  # for the power models in its tasks
        self._edges = self._shard_edges()
        self._map = Map(problem)
        self._shards: list[Shared] = []
        self._outlines: list[Outline] = []
        self._weights: list[list[Shared]] = []  # for each shard, the results that it has yet to get

    def _shard_edges(self) -> Array:
        count = len(self.vehicles)
        sizes = self.parameters.pricing
        wanted = np.clip(count // sizes.shard_vehicles, sizes.fewest_shards, sizes.most_shards)
        worthwhile = count * self.problem.station_count // sizes.shard_pairs
        return np.linspace(0, count, max(1, min(wanted, worthwhile, count)) + 1).astype(int)

    def seed(self) -> int:
        """All chance is drawn in the driver, so a task's result depends on its arguments alone."""
        return int(self._rng.integers(SEEDS))

    def fork(self, seed: int | None = None) -> Self:
        """A twin to change. With a seed, it leaves even this one's random numbers alone."""
        twin = copy.copy(self)
        twin._rng = self._rng if seed is None else np.random.default_rng(seed)
        return twin

    def on(self, problem: Problem) -> Self:
        """A twin with the same columns under other rows."""
        twin = self.fork()
        twin.problem = problem
        twin._dispatcher = self._dispatcher.on(problem)
        return twin

    def start_from(self, plan: Sessions) -> None:
        """Empty the pools but for the sessions of a plan."""
        row = np.zeros(self.problem.vehicle_count, np.int64)
        row[self.vehicles] = np.arange(len(self.vehicles))
        shard = np.searchsorted(self._edges, row[plan.vehicle], "right") - 1
        work = [
            Task("making a pool", (i, self.vehicles[a:b], self.demand[a:b], take(plan, shard == i)))
            for i, (a, b) in enumerate(pairwise(self._edges))
        ]
        self._take(*self._dispatcher.map_keeping(tasks.new_shard, work))

    def price(self, pricing: Pricing) -> Priced:
        """The pricing problem: refill each pool with the columns that are cheapest at the duals."""
        duals = Shared(self.duals), Shared(tasks.prepare_duals(self.problem, self.duals))
        began = time.monotonic()
        shards, results = self._on_shards(tasks.price_shard, "pricing", *duals, pricing)
        self.pricing_seconds = time.monotonic() - began
        self._take(shards, [outline for outline, _ in results])
        least, undiscounted, *totals = zip(*(priced for _, priced in results), strict=True)
        return Priced(np.concatenate(least), np.concatenate(undiscounted), *map(sum, totals))

    def sweep(
        self,
        count: int,
        concavities: Sequence[float],
        boost: float,
        size: int,
        stiffness: float = np.inf,
    ) -> float:
        """Improve weights and duals, one region of about `size` to a task. Returns the overload.

        A vehicle takes part in each region with the weight that it has there, so tasks never
        compete. `boost` multiplies the penalty. With a finite `stiffness` weight may cross borders.
        """
        region = self.cut(self.homes()[self.demand], size, is_closed=stiffness == np.inf)
        sweeps = Sweeps(count, tuple(concavities), self.unserved_cost, self.seed(), stiffness)
        touched = [np.unique(region[outline.stations]).tolist() for outline in self._outlines]
        numbers = sorted({r for each in touched for r in each})
        shared = Shared(self.duals), Shared(self.scales.penalty * boost)
        work = []
        for r in numbers:
            shards = (s for s, own in zip(self._shards, touched, strict=True) if r in own)
            work.append(Task("sweeping a region", (*shared, region == r, sweeps, *shards)))
        weights, results = self._dispatcher.map_keeping(tasks.sweep_region, work)

        by_region = dict(zip(numbers, weights, strict=True))
        duals = np.zeros_like(self.duals)
        self._weights = [[by_region[r] for r in own] for own in touched]
        for r, result in zip(numbers, results, strict=True):
            duals[rows_of(self.problem, region == r)] = result.duals
        digits = DUAL_DIGITS - int(np.floor(np.log10(self.scales.cost)))
        self.duals = within_prices(self.problem.rows, duals.round(digits))
        self.has_weights = True
        self.demand_cost = sum(result.demand_cost for result in results)
        return sum(result.overload for result in results)

    def homes(self) -> Array:
        """For each row, the station at which most of its weight is."""
        self._catch_up()
        return np.concatenate([outline.home for outline in self._outlines])

    def servable(self) -> Array:
        """For each row, whether it has any column."""
        return np.concatenate([outline.has_columns for outline in self._outlines])

    def cut(self, homes: Array, size: int, is_closed: bool = True) -> Array:
        """Regions whose vehicles cannot leave them must hold most of those vehicles' columns."""
        links = np.concatenate([outline.links for outline in self._outlines], axis=1)
        share = self.parameters.local_share if is_closed else self.parameters.open_local_share
        return self._map.cut(homes, links, size, share, self._rng)

    def map(
        self, function: Callable[..., R], name: str, work: Sequence[tuple[Any, ...]]
    ) -> list[R]:
        """Run `function(problem, *arguments)` for each set of arguments."""
        return self._dispatcher.map(function, [Task(name, arguments) for arguments in work])

    def map_shards(self, function: Callable[..., R], name: str, *arguments: Any) -> list[R]:
        """Run `function(problem, *arguments, shard)` on each shard."""
        self._catch_up()
        return self.map(function, name, [(*arguments, shard) for shard in self._shards])

    def map_rows(
        self, function: Callable[..., R], name: str, work: Sequence[tuple[Array, tuple[Any, ...]]]
    ) -> list[R]:
        """For each pair of sorted rows and arguments, run `function` with those rows' shards.

        It gets the problem, the arguments, the rows within each shard, and the shards.
        """
        self._catch_up()
        prepared = []
        for rows, arguments in work:
            parts = groups(np.searchsorted(self._edges, rows, "right") - 1)
            within = [rows[at] - self._edges[i] for i, at in parts.items()]
            prepared.append((*arguments, within, *(self._shards[i] for i in parts)))
        return self.map(function, name, prepared)

    def _catch_up(self) -> None:
        if any(self._weights):
            self._take(*self._on_shards(tasks.reweigh_shard, "updating a pool"))

    def _on_shards(
        self, function: Callable[..., tuple[Any, R]], name: str, *arguments: Any
    ) -> tuple[list[Shared], list[R]]:
        each = zip(self._shards, self._weights, strict=True)
        work = [Task(name, (*arguments, shard, *weights)) for shard, weights in each]
        return self._dispatcher.map_keeping(function, work)

    def _take(self, shards: list[Shared], outlines: list[Outline]) -> None:
        self._shards = shards
        self._outlines = outlines
        self._weights = [[] for _ in shards]
