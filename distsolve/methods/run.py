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
from distsolve.methods.choices import Choices, Pairs, all_pairs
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
        kept: Choices,
        options: Options,
        runner: Runner,
        budget: Budget,
        began: float,
        listener: Callable[[Progress], None] | None = None,
    ) -> None:
        self.work, self.problem, self.facts = Shared(work), problem_of(work), Facts(work.instance)
        self.kept, self.options, self.runner, self.budget = kept, options, runner, budget
        self.vehicles = np.setdiff1d(np.arange(self.facts.vehicle_count), kept.vehicle)
        self.method = options.method
        self.stop_reason: str | None = None
        self.best: Choices | None = None
        self.nearest: Choices | None = None
        self.certificates: list[Certificate] = []
        self.tree_bounds: dict[int, float] = {}  # from branch and bound, by number served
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
        return not self.facts.settings.has_clock and bool((price == np.round(price)).all())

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
        if self.best is None or plan.merit() > self.best.merit():
            self.best = plan

    def certify(self, shadow: Array, least: Array) -> Certificate:
        new = Certificate(shadow.copy(), least, float((shadow * self.problem.capacity).sum()))
        servable = np.flatnonzero(np.isfinite(least))
        self.most_served = min(self.most_served, len(servable))
        fleets = [servable] if self.best is None else [servable, self.best.vehicle]
        known = [*self.certificates, new]
        self.certificates = [max(known, key=lambda each: each.bound(fleet)) for fleet in fleets]
        return new

    def certificate(self, plan: Choices) -> Certificate | None:
        return max(self.certificates, key=lambda each: each.bound(plan.vehicle), default=None)

    def figures(self, plan: Choices) -> tuple[float, float | None, float | None]:
        """Cost, lower bound and gap, with the kept sessions."""
        certificate, fixed = self.certificate(plan), float(self.kept.cost.sum())
        bounds = [certificate.bound(plan.vehicle)] if certificate else []
        if self.method == "exact" and len(plan.vehicle) in self.tree_bounds:
            bounds.append(self.tree_bounds[len(plan.vehicle)])
        if not len(self.vehicles):
            bounds.append(0.0)
        cost = float(plan.cost.sum()) + fixed
        if not bounds:
            return cost, None, None
        bound = min(cost, max(bounds) + fixed)
        turnover = float(np.abs(plan.cost).sum() + np.abs(self.kept.cost).sum())
        return cost, bound, relative_gap(cost, bound, turnover)

    def reached(self, gap: float) -> bool:
        proven = None if self.best is None else self.figures(self.best)[2]
        return proven is not None and proven <= max(gap, PROVEN)

    def progress(self, plan: Choices | None) -> Progress:
        seconds = round(time.monotonic() - self._began, 3)
        if plan is None:
            return Progress(self._phase, self._round, seconds)
        served = len(plan.vehicle) + len(self.kept.vehicle)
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
