"""One solve in progress: its means, and the best that it has found so far."""

import copy
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from distsolve.arrays import Array
from distsolve.budget import Budget
from distsolve.engines.model import Limits
from distsolve.instance import Facts
from distsolve.methods.choices import Choices, Pairs, all_pairs, merit, service, true_costs
from distsolve.methods.work import Work, problem_of
from distsolve.options import Options
from distsolve.plan import PROVEN, relative_gap
from distsolve.runtime.runner import Runner
from distsolve.runtime.task import Shared, Task


@dataclass(frozen=True)
class Progress:
    phase: str
    round: int
    seconds: float
    served: int | None = None
    cost: float | None = None
    lower_bound: float | None = None
    gap: float | None = None


class Certificate(NamedTuple):
    """Shadow prices, and all that is needed to bound any set of vehicles with them."""

    shadow: Array
    least: Array  # [vehicle], its cheapest option with tolls; infinite if it has none
    undiscounted: Array  # the same without `move_cost`
    rent: float  # Σ capacity × shadow price

    def bound(self, vehicles: Array) -> float:
        return float(self.least[vehicles].sum() - self.rent)


class Run:
    """Methods write to it from their thread; the caller reads it whenever time is up.

    Plans here leave out the `kept` sessions of a re-plan, which only add to cost and bound.
    """

    def __init__(
        self,
        work: Work,
        vehicles: Array,
        fixed_costs: Array,
        options: Options,
        runner: Runner,
        budget: Budget,
        began: float,
        listener: Callable[[Progress], None] | None = None,
    ) -> None:
        self.work, self.problem, self.facts = Shared(work), problem_of(work), Facts(work.instance)
        self.options, self.runner, self.budget = options, runner, budget
        self.vehicles, self.fixed_costs = vehicles, fixed_costs
        self.first_plan: Choices | None = None
        self.method = options.method
        self.stop_reason: str | None = None
        self.best: Choices | None = None
        self.nearest: Choices | None = None
        self.certificates: list[Certificate] = []
        self.tree_bounds: dict[tuple[int, int], float] = {}  # by `service`
        self.most_served = len(self.vehicles)  # no plan serves more
        self.theta: Array | None = None
        self.iterations = 0
        self.notes: list[str] = []
        self.seconds: dict[str, float] = {}
        self.task_seconds = 0.0  # spent waiting for tasks that ran side by side
        self.history: list[dict[str, object]] = []
        self._rounds: dict[str, int] = {}
        self._began, self._listener = began, listener
        self._phase, self._round, self._since = "prepare", 0, time.monotonic()

    @cached_property
    def sample(self) -> Pairs:
        """The usable pairs of a few vehicles, from which sizes and scales are estimated."""
        terms = all_pairs(self.problem, self.vehicles[:: self.sample_step])
        return Pairs(*(column[terms.earliest <= terms.latest] for column in terms))

    @property
    def sample_step(self) -> int:
        return max(1, len(self.vehicles) // 64)

    @property
    def option_count(self) -> int:
        """An estimate."""
        return int((self.sample.latest - self.sample.earliest + 1).sum()) * self.sample_step

    @cached_property
    def whole_costs(self) -> bool:
        price = self.problem.price
        whole = bool((price == np.round(price)).all()) and self.problem.move_cost.is_integer()
        return whole and not self.facts.settings.has_clock

    def limits(self, gap: float = 0.0, nodes: int | None = None) -> Limits:
        return Limits(self.budget, gap, nodes, self.options.seed)

    def fan_out(self, function: Callable[..., Any], tasks: list[Task]) -> list[Any]:
        self.runner.connect(self.budget)
        began = time.monotonic()
        try:
            return self.runner.map(function, tasks, self.budget)
        finally:
            self.task_seconds += (time.monotonic() - began) * (len(tasks) > 1)

    @contextmanager
    def phase(self, name: str) -> Iterator[None]:
        """Book time to `name`, and not to the phase around it."""
        outer = self._phase
        self._switch(name)
        self._tell()
        try:
            yield
        finally:
            self._switch(outer)

    def _switch(self, name: str) -> None:
        self.seconds = self.seconds_by_phase()
        self._phase, self._round, self._since = name, self._rounds.get(name, 0), time.monotonic()

    def seconds_by_phase(self) -> dict[str, float]:
        running = self.seconds.get(self._phase, 0.0) + time.monotonic() - self._since
        return self.seconds | {self._phase: running}

    def offer(self, plan: Choices) -> None:
        if self.best is None or merit(self.problem, plan) > merit(self.problem, self.best):
            self.best = plan

    def certify(self, shadow: Array, least: Array, undiscounted: Array) -> Certificate:
        rent = float((shadow * self.problem.capacity).sum())
        new = Certificate(shadow.copy(), least, undiscounted, rent)
        servable = np.flatnonzero(np.isfinite(least))
        self.most_served = min(self.most_served, len(servable))
        fleets = [servable] if self.best is None else [servable, self.best.vehicle]
        known = [*self.certificates, new]
        self.certificates = [max(known, key=lambda each: each.bound(fleet)) for fleet in fleets]
        return new

    def certificate(self, plan: Choices) -> Certificate | None:
        return max(self.certificates, key=lambda each: each.bound(plan.vehicle), default=None)

    def bound(self, plan: Choices) -> float | None:
        """On the objective of the search, which has `move_cost` in it and no kept sessions."""
        certificate = self.certificate(plan)
        bounds = [certificate.bound(plan.vehicle)] if certificate else []
        if self.method == "exact" and service(self.problem, plan) in self.tree_bounds:
            bounds.append(self.tree_bounds[service(self.problem, plan)])
        return max(bounds, default=None if len(self.vehicles) else 0.0)

    def figures(self, plan: Choices) -> tuple[float, float | None, float | None]:
        """The true cost, its lower bound and the gap, with the kept sessions."""
        costs = np.concatenate([true_costs(self.problem, plan), self.fixed_costs])
        cost, bound, certificate = float(costs.sum()), self.bound(plan), self.certificate(plan)
        if bound is None:
            return cost, None, None
        if certificate:
            bound = max(bound, certificate.undiscounted[plan.vehicle].sum() - certificate.rent)
        bound = min(cost, float(bound + self.fixed_costs.sum()))
        return cost, bound, relative_gap(cost, bound, float(np.abs(costs).sum()))

    def search_gap(self, plan: Choices) -> float:
        """The gap that is left to close, as a share of the true cost."""
        costs = np.concatenate([true_costs(self.problem, plan), self.fixed_costs])
        cost, bound = float(costs.sum()), self.bound(plan)
        if bound is None:
            return np.inf
        return relative_gap(cost, cost - float(plan.cost.sum()) + bound, float(np.abs(costs).sum()))

    def reached(self, gap: float) -> bool:
        return self.best is not None and self.search_gap(self.best) <= max(gap, PROVEN)

    def progress(self, plan: Choices | None) -> Progress:
        seconds = round(time.monotonic() - self._began, 3)
        if plan is None:
            return Progress(self._phase, self._round, seconds)
        served = len(plan.vehicle) + len(self.fixed_costs)
        return Progress(self._phase, self._round, seconds, served, *self.figures(plan))

    def snapshot(self, plan: Choices | None) -> dict[str, object]:
        theta = None if self.theta is None else round(float(self.theta.mean()), 6)
        return vars(self.progress(plan)) | {"mean_theta": theta}

    def end_round(self) -> None:
        self._rounds[self._phase] = self._round = self._round + 1
        self.history.append(self.snapshot(self.best))
        self._tell()

    def settled(self) -> Self:
        """A copy that a method which is still running cannot change."""
        still, self._listener = copy.copy(self), None
        still.seconds, still.theta = self.seconds_by_phase(), copy.copy(self.theta)
        still._phase, still._round = "end", 0
        return still

    def _tell(self) -> None:
        if listener := self._listener:
            listener(self.progress(self.best))
