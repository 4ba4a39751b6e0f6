"""The linear relaxation, solved over a pool of options: shadow prices, a bound, and weights."""

import copy
import time
from itertools import pairwise
from typing import Self

import numpy as np

from distsolve.arrays import Array, stack, take
from distsolve.methods import pools
from distsolve.methods.choices import Choices, load
from distsolve.methods.kernels.problem import NOWHERE
from distsolve.methods.kernels.scan import Pool
from distsolve.methods.local_search import round_quickly
from distsolve.methods.pool_tasks import Scan, Scanned, Sweeps, balance_region, scan_vehicles
from distsolve.methods.regions import Map, capacity_rows, neighbours_together
from distsolve.methods.run import Run
from distsolve.methods.work import with_taken
from distsolve.runtime.task import Shared, Task

REGION_VEHICLES = 10_000
SCAN_PAIRS = 250_000  # the least that is worth a task
STIFFNESS = 0.5
FREE_PLACES = 6
SWEEPS = 40
MOST_ROUNDS = 40
MOST_BOOST = 16
LATE_ROUNDS = 5


class Relaxation:
    """All steps are in `unit`s: the amount by which a vehicle's options typically differ."""

    def __init__(self, run: Run) -> None:
        self.run, problem = run, run.problem
        self.rng = np.random.default_rng(run.options.seed)
        self.map = Map(problem)
        self.pool = pools.empty_pool(neighbours_together(problem, run.vehicles))
        self.shadow = np.zeros(problem.capacity.shape)
        energy = float(problem.energy[run.vehicles].mean())
        self.unit = _unit(run, energy)

        power = np.minimum(problem.power, problem.max_power[run.vehicles].max())
        site_power = np.zeros(len(self.shadow) + 1)
        np.maximum.at(site_power, problem.site_row, power)
        power = np.concatenate([power, site_power[len(power) : -1]])
        size = np.clip(problem.capacity.max(axis=1), 1, len(run.vehicles))
        self.stiffness = STIFFNESS * self.unit / energy * np.minimum(power, 4 * energy) / size**0.5
        self.stiffness[self.stiffness == 0] = 1  # a site without stations

        self._hedge: Choices | None = None
        self.forfeit, self._scale = np.inf, 1.0
        self._round_seconds, self._round_ended = 0.0, time.monotonic()
        self.doubt = np.inf  # how far the bound may still be from the relaxation's optimum
        self._noise, self._rounds, self._overload, self._boost = self.unit, 0, np.inf, 1.0

    def seed(self) -> int:
        return int(self.rng.integers(1 << 22))

    def fork(self) -> Self:
        twin = copy.copy(self)
        twin.pool, twin.shadow = pools.copy(self.pool), self.shadow.copy()
        return twin

    def unserved(self) -> Array:
        return np.asarray(np.where(self.pool.size > 0, self.pool.mass - self.pool.weight.sum(1), 0))

    def resume(self, shadow: Array, plan: Choices) -> None:
        """Go on from an earlier run's shadow prices and plan."""
        self.shadow, self._noise, self._rounds = shadow.copy(), 0.01 * self.unit, 10
        choice = pools.adopt(self.pool, plan)
        self.pool.weight[choice != NOWHERE, choice[choice != NOWHERE]] = 1

    def rescale(self, factor: float) -> None:
        """Take longer steps: where vehicles compete to be served at all, tolls dwarf prices."""
        self.unit, self.stiffness = factor * self.unit, factor * self.stiffness
        self._scale *= factor

    def restrict(self, vehicles: Array) -> None:
        """Start again, for just these vehicles, which are known to fit."""
        self.pool.mass[:] = np.isin(self.pool.vehicle, vehicles)
        self.pool.weight[:], self.shadow[:], self.forfeit = 0, 0, np.inf
        self._noise, self._rounds, self._overload, self._boost = self.unit, 0, np.inf, 1.0
        self.doubt = np.inf
        self.rescale(1 / self._scale)

    def scan(
        self,
        stride: int = 1,
        noise: float | None = None,
        margin: float | None = None,
        seed: int | None = None,
    ) -> tuple[Array, float]:
        """Refill the pool. A scan of all stations also proves a bound."""
        scan = Scan(
            margin or self.unit, noise or self._noise, stride, self.seed() if seed is None else seed
        )
        results = self._scan_in_parts(self.run.work, self.shadow, self.pool, scan)
        self.pool = stack([each.pool for each in results])
        least = np.concatenate([each.least for each in results])
        if stride == 1:
            by_vehicle = np.full((2, len(self.run.problem.energy)), np.inf)
            undiscounted = np.concatenate([each.undiscounted for each in results])
            by_vehicle[:, self.pool.vehicle] = least, undiscounted
            self.run.certify(self.shadow, *by_vehicle)
        return least, float(np.concatenate([each.regret for each in results]).sum())

    def with_free_places(self, plan: Choices, rows: Array) -> Pool:
        """The pool, in which these rows also know the cheapest places that a plan leaves free."""
        work = Shared(with_taken(self.run.work.value, load(self.run.problem, plan)))
        scan = Scan(np.inf, 0.05 * self.unit, 1, len(plan.vehicle))
        empty = pools.empty_pool(self.pool.vehicle[rows])
        results = self._scan_in_parts(work, 0 * self.shadow, empty, scan)
        return pools.graft(self.pool, rows, stack([each.pool for each in results]), FREE_PLACES)

    def least_tolls(self) -> Array:
        """The least that each vehicle pays in tolls alone, over all its options."""
        scan = Scan(0.0, 0.0, 1, 0, tolls_only=True)
        empty = pools.empty_pool(self.pool.vehicle)
        results = self._scan_in_parts(self.run.work, self.shadow, empty, scan)
        return np.concatenate([each.least for each in results])

    def _scan_in_parts(self, work: Shared, shadow: Array, pool: Pool, scan: Scan) -> list[Scanned]:
        run, count, prices = self.run, len(pool.vehicle), Shared(shadow)
        # A vehicle's result does not depend on its task, so the split may follow the workers.
        pairs = count * len(run.problem.power)
        wanted = max(min(2 * run.runner.workers, pairs // SCAN_PAIRS), pairs // (40 * SCAN_PAIRS))
        ends = np.linspace(0, count, max(1, min(wanted, count)) + 1).astype(int)
        parts = (take(pool, slice(first, stop)) for first, stop in pairwise(ends))
        tasks = [Task("a scan of the options", (work, prices, part, scan)) for part in parts]
        return run.fan_out(scan_vehicles, tasks)

    def balance(self, count: int, pulls: tuple[float, ...], size: int) -> float:
        """Sweep each region as a task, and return the overload that is left.

        A vehicle takes part in each region with the weight that it has there, so the tasks never
        compete. What is unserved of it goes with its first option.
        """
        run, pool, problem = self.run, self.pool, self.run.problem
        carrying = np.nonzero(pool.weight)
        region = self.map.cut(pool.station[:, 0], pool, size, self.rng)
        mass = np.zeros((len(pool.mass), region.max() + 1))
        np.add.at(mass, (carrying[0], region[pool.station[carrying]]), pool.weight[carrying])
        mass[np.arange(len(mass)), region[pool.station[:, 0]]] += self.unserved()

        shadow, stiffness = Shared(self.shadow), Shared(self.stiffness * self._boost)
        sweeps = Sweeps(count, pulls, self.forfeit, self.seed())
        members = [np.flatnonzero(column > 1e-12) for column in mass.T]
        rows = [capacity_rows(problem.site_row, region == r) for r in range(len(members))]
        tasks = []
        for r, who in enumerate(members):
            part = take(pool, who)._replace(mass=mass[who, r])
            tasks.append(
                Task("balancing a region", (run.work, shadow, stiffness, rows[r], part, sweeps))
            )
        results = run.fan_out(balance_region, tasks)

        self.shadow, pool.weight[:] = self.shadow.copy(), 0
        for who, its_rows, result in zip(members, rows, results, strict=True):
            pool.weight[who] += result.weight
            self.shadow[its_rows] = result.shadow
        # Prices fade without ever reaching zero, which would fill the plan's file with dust.
        self.shadow = self.shadow.round(7 - int(np.floor(np.log10(self.unit))))
        return float(sum(result.overload for result in results))

    def ascend(self, tolerance: float, most_rounds: int = MOST_ROUNDS) -> None:
        """Improve the shadow prices until the bound is within `tolerance` of its best."""
        run, lowest, stalled = self.run, np.inf, 0
        self._round_ended = time.monotonic()
        reach = len(run.sample.vehicle) * run.sample_step / len(run.vehicles)
        coarsest = int(np.clip(np.log2(max(1, reach / 40)), 0, 4))
        if self._rounds == 0:
            self.scan(2**coarsest)
        for rounds_left in reversed(range(most_rounds)):
            self._step()
            # Far from the optimum, a sample of the stations finds enough good options.
            last = stalled > 4 or not rounds_left
            close = self.doubt < 10 * tolerance or last
            stride = 2 ** (0 if close else max(coarsest - self._rounds, min(coarsest, 2)))
            self._take_stock(*self.scan(stride))
            self.end_round()
            if last or (stride == 1 and self.doubt <= tolerance):
                return
            stalled = 0 if self.doubt < 0.9 * lowest or self._rounds < 8 else stalled + 1
            lowest = min(lowest, self.doubt)

    def end_round(self) -> None:
        """Should time be about to run out, round what there is. The search goes on unchanged."""
        run, now = self.run, time.monotonic()
        self._round_seconds, self._round_ended = now - self._round_ended, now
        left = run.budget.left() / self._round_seconds
        if left < LATE_ROUNDS and (run.best is run.first_plan or run.best is self._hedge):
            run.offer(round_quickly(run.work.value, self.pool, self.shadow, self.unit))
            self._hedge = run.best
            if left < LATE_ROUNDS / 2 and not run.certificates:
                self.fork().scan(seed=0)
            self._round_ended = time.monotonic()
        run.end_round()

    def _step(self) -> None:
        self._rounds += 1
        # A slight pull keeps the weights on few options, which leaves room in the pool.
        pull = min(0.001 * self.unit, 0.1 * self._noise)
        # Until the fleet has spread over the city, more than two regions would hold it back.
        size = max(REGION_VEHICLES, len(self.pool.mass) // (2 if self._rounds <= 12 else 8))
        overload = self.balance(min(SWEEPS, 5 * self._rounds), (pull,), size)
        # Where capacity is scarce the prices have far to climb, and need longer strides.
        stuck = overload > max(0.7 * self._overload, 0.02 * len(self.pool.mass))
        self._boost = float(
            np.clip(self._boost * (2 if stuck and self._rounds > 2 else 0.67), 1, MOST_BOOST)
        )
        self._overload = overload

    def _take_stock(self, least: Array, regret: float) -> None:
        pool, problem = self.pool, self.run.problem
        counted, unserved = (pool.size > 0) & (pool.mass > 0), float(self.unserved().sum())
        self._noise = float(np.clip(2 * regret / len(least), 1e-6 * self.unit, self.unit))
        cost = float((pool.cost * pool.weight).sum())
        bound = (
            np.minimum(least[counted], self.forfeit).sum() - (self.shadow * problem.capacity).sum()
        )
        forfeits = self.forfeit * unserved if unserved > 1e-6 and self.forfeit < np.inf else 0.0
        scale = max(abs(cost), 0.1 * self.unit * len(least))
        self.doubt = max(regret, abs(cost + forfeits - bound) / 4) / scale


def _unit(run: Run, energy: float) -> float:
    def spread(values: Array) -> float:
        if not values.size or values.min() == values.max():
            return 0.0
        # Quantiles ignore a price spike; the deviation serves where nearly all are equal.
        low, high = np.quantile(values, [0.16, 0.84])
        return float((high - low) / 2 or values.std())

    problem = run.problem
    unit = max(spread(problem.price) * energy, spread(run.sample.km) * problem.cost_per_km)
    return unit or 0.1 * float(np.abs(problem.price).max()) * energy or 1.0
