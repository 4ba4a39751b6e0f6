"""A solve of single visits in progress."""

import copy
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from distsolve.base.arrays import Array
from distsolve.data.claims import BoundKind, Figures
from distsolve.sessions.problem.capacity import capacity_value
from distsolve.sessions.problem.problem import Problem
from distsolve.sessions.problem.ranking import ROUNDING, objective, service
from distsolve.sessions.problem.sessions import Sessions, discounts
from distsolve.sessions.problem.tightening import most_paid_under
from distsolve.solving.best import Best, Certificate, Scored
from distsolve.solving.course import Course


@dataclass(frozen=True)
class Run(Course):
    problem: Problem  # which a step may replace by one with tightened rows
    true_problem: Problem
    best: Best[Sessions, Array]
    name_of_block: Callable[[int], str] = str  # by one of its stations, for messages
    baselines: list[Sessions] = field(default_factory=list)  # the nearest free station on arrival

    @property
    def has_plan(self) -> bool:
        return bool(self.best.latest)

    @property
    def plan(self) -> Sessions:
        """The incumbent, or the empty plan until there is one."""
        return self.best.incumbent.plan if self.has_plan else Sessions.none()

    @property
    def has_only_first_plan(self) -> bool:
        return any(self.plan is each for each in self.baselines)

    def figures(self) -> Figures:
        return self.best.figures(len(self.true_problem.to_plan))

    def scored(self, plan: Sessions) -> Scored[Sessions]:
        problem = self.true_problem
        sunk_cost = problem.carryover.sunk_cost
        discount = discounts(problem, plan)
        value = objective(problem, plan)
        cost = float(value + discount.sum() + sunk_cost)
        costs = plan.cost + discount
        turnover = float(np.abs(costs).sum() + abs(cost - costs.sum()))
        return Scored(plan, plan.vehicle, service(problem, plan), value, cost, turnover, sunk_cost)

    def offer(self, plan: Sessions, wins_ties: bool = False) -> None:
        """A plan should win ties if what is proven holds only for its own vehicles."""
        scored = self.scored(plan)
        self.best.offer(scored, wins_ties * ROUNDING * (1 + abs(scored.objective)))

    def end_round(self, plan: Sessions | None = None) -> None:
        """Offer the round's plan, if it has one, and log how things stand."""
        if plan is not None:
            self.offer(plan)
        self.log_round()

    def certify(
        self, under: Problem, duals: Array, least: Array, undiscounted: Array, served: Array
    ) -> Certificate[Array]:
        """Keep these duals if they are the best yet for all vehicles, or for those `served`. They
        are of the rows of `under`, which may be tightened ones."""
        best = self.best
        is_tight = under is not self.true_problem
        paid = (
            most_paid_under(self.true_problem, under, duals)
            if is_tight
            else capacity_value(under, duals)
        )
        new = Certificate(duals.copy(), least, paid, undiscounted)
        servable = new.servable
        best.limit_served(len(servable))
        if is_tight:
            best.tightened = max(best.tightened or new, new, key=lambda each: each.bound(servable))
        else:
            best.certify(new, servable, served)
        return new

    def gap_of(self, plan: Sessions, kind: BoundKind | None = None) -> float:
        return self.best.gap(self.scored(plan), kind)

    def fallbacks(self) -> Iterator["Run"]:
        for plan in (*self.best.latest, *map(self.scored, self.baselines)):
            yield replace(self, best=replace(nothing_yet(self.true_problem), latest=(plan,)))

    def copied(self) -> "Run":
        return replace(super().copied(), best=copy.copy(self.best))


def nothing_yet(problem: Problem) -> Best[Sessions, Array]:
    """With nobody to plan, duals of 0 are a proof already."""
    if len(problem.to_plan):
        return Best(len(problem.to_plan))
    zero = np.zeros(problem.rows.capacity.shape)
    return Best(0, certificates=(Certificate(zero, np.empty(0), 0.0),))
