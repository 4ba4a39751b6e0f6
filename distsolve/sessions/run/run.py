"""The parts of one solve, for a method's top functions to hand on to who needs them."""

import copy
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

from distsolve.data.claims import PROVEN, BoundKind
from distsolve.sessions.problem.problem import Problem
from distsolve.sessions.problem.sessions import Sessions
from distsolve.sessions.run.bounds import Bounds
from distsolve.sessions.run.incumbent import Incumbent
from distsolve.solving.course import Course
from distsolve.solving.question import LeftOut


@dataclass(frozen=True)
class Run(Course):
    """A solve of single sessions."""

    problem: Problem
    incumbent: Incumbent
    bounds: Bounds
    name_of_block: Callable[[int], str] = str  # by one of its stations, for messages

    @property
    def has_plan(self) -> bool:
        return self.incumbent.plan is not None

    @property
    def has_only_first_plan(self) -> bool:
        return self.incumbent.plan is self.incumbent.baseline

    def standing(self) -> dict[str, Any]:
        plan = self.incumbent.best
        served = len(plan.vehicle) + len(self.problem.carryover.kept_costs)
        return {"served": served, **self.bounds.figures(plan)._asdict()}

    def left_out(self) -> LeftOut:
        count = len(self.problem.to_plan)
        return LeftOut(count - len(self.incumbent.best.vehicle), count - self.bounds.most_served)

    def reached(self, gap: float, kind: BoundKind | None = None) -> bool:
        """Whether a bound of this kind, or of any, proves the incumbent within the gap."""
        plan = self.incumbent.plan
        return plan is not None and self.bounds.gap_left(plan, kind) <= max(gap, PROVEN)

    def end_round(self, plan: Sessions | None = None) -> None:
        """Offer the round's plan, if it has one, and log how things stand."""
        if plan is not None:
            self.incumbent.offer(plan)
        self.log_round()

    def fallbacks(self) -> Iterator["Run"]:
        for plan in (self.incumbent.plan, self.incumbent.before, self.incumbent.baseline):
            if plan is not None:
                incumbent = copy.copy(self.incumbent)
                incumbent.plan = plan
                yield replace(self, incumbent=incumbent, bounds=Bounds(self.problem))

    def copied(self) -> "Run":
        incumbent = copy.copy(self.incumbent)
        bounds = copy.copy(self.bounds)
        return replace(super().copied(), incumbent=incumbent, bounds=bounds)
