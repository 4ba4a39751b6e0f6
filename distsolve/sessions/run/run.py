"""The parts of one solve, for a method's top functions to hand on to who needs them."""

import copy
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

from distsolve.data.options import Options
from distsolve.data.plan import PROVEN, BoundKind
from distsolve.engines.model import Limits
from distsolve.sessions.problem.problem import Problem
from distsolve.sessions.problem.sessions import Sessions
from distsolve.sessions.run.bounds import Bounds
from distsolve.sessions.run.incumbent import Incumbent
from distsolve.solving.dispatcher import Dispatcher
from distsolve.solving.log import Log, Progress, Stopwatch


@dataclass(frozen=True)
class Run:
    """A method works on it in a thread. The caller takes a `snapshot` whenever time is up."""

    problem: Problem
    options: Options
    tasks: Dispatcher
    incumbent: Incumbent
    bounds: Bounds
    stopwatch: Stopwatch
    log: Log

    def limits(self, gap: float = 0.0, nodes: int | None = None) -> Limits:
        return Limits(self.tasks.budget, gap, nodes, self.options.seed, self.options.engine)

    def reached(self, gap: float, kind: BoundKind | None = None) -> bool:
        """Whether a bound of this kind, or of any, proves the incumbent within the gap."""
        plan = self.incumbent.plan
        return plan is not None and self.bounds.gap_left(plan, kind) <= max(gap, PROVEN)

    @contextmanager
    def phase(self, name: str) -> Iterator[None]:
        """Book time to `name`, and not to the phase around it."""
        outer = self.stopwatch.phase
        self.stopwatch.switch(name)
        if listener := self.log.listener:
            listener(self._progress(self.incumbent.plan))
        try:
            yield
        finally:
            self.stopwatch.switch(outer)

    def end_round(self, plan: Sessions | None = None) -> None:
        """Offer the round's plan, if it has one, and log how things stand."""
        if plan is not None:
            self.incumbent.offer(plan)
        self.stopwatch.count_round()
        progress = self._progress(self.incumbent.plan)
        theta = self.log.theta
        mean = None if theta is None else round(float(theta.mean()), 6)
        self.log.history.append(vars(progress) | {"mean_theta": mean})
        if listener := self.log.listener:
            listener(progress)

    def _progress(self, plan: Sessions | None) -> Progress:
        if plan is None:
            return self.stopwatch.now()
        served = len(plan.vehicle) + len(self.problem.carryover.kept_costs)
        return replace(self.stopwatch.now(), served=served, **self.bounds.figures(plan)._asdict())

    def snapshot(self) -> "Run":
        """A copy that a method which is still running cannot change. That one falls silent."""
        self.log.listener = None
        incumbent = copy.copy(self.incumbent)
        bounds = copy.copy(self.bounds)
        on_switch = self.stopwatch.on_switch
        self.stopwatch.on_switch = None
        stopwatch = copy.deepcopy(self.stopwatch)
        log = copy.deepcopy(self.log)
        stopwatch.on_switch = on_switch
        stopwatch.switch("end")
        return replace(self, incumbent=incumbent, bounds=bounds, stopwatch=stopwatch, log=log)
