"""What is proven so far: lower bounds on the cost, and a limit on the number served."""

from typing import NamedTuple, get_args

import numpy as np

from distsolve.base.arrays import Array
from distsolve.data.claims import PROVEN, BoundKind, relative_gap
from distsolve.sessions.problem.capacity import capacity_value
from distsolve.sessions.problem.problem import Problem
from distsolve.sessions.problem.ranking import Service, objective, service
from distsolve.sessions.problem.sessions import Sessions, discounts
from distsolve.sessions.problem.tightening import most_paid_under

KINDS: tuple[BoundKind, ...] = get_args(BoundKind)


class Certificate(NamedTuple):
    """Duals λ, and all that is needed for the Lagrangian bound on any set of vehicles."""

    duals: Array
    least: Array  # [vehicle], the priced cost of its cheapest option; infinite if it has none
    undiscounted: Array  # the same without `move_cost`
    capacity_value: float

    @property
    def servable(self) -> Array:
        return np.flatnonzero(np.isfinite(self.least))

    def bound(self, vehicles: Array) -> float:
        return float(self.least[vehicles].sum() - self.capacity_value)

    def undiscounted_bound(self, vehicles: Array) -> float:
        return float(self.undiscounted[vehicles].sum() - self.capacity_value)


class SearchBound(NamedTuple):
    """A bound by branch and bound, on the plans that serve so many vehicles."""

    service: Service
    value: float
    vehicles: Array | None = None  # if it holds only for these

    def holds_for(self, problem: Problem, plan: Sessions) -> bool:
        if self.service != service(problem, plan):
            return False
        return self.vehicles is None or bool(np.isin(plan.vehicle, self.vehicles).all())


class Bound(NamedTuple):
    """A lower bound on the true cost, and what it rests on."""

    value: float
    kind: BoundKind


class Figures(NamedTuple):
    """A plan's figures as the user gets them: true costs, with the kept sessions."""

    cost: float
    lower_bound: float | None
    gap: float | None


class Bounds:
    """The best bounds of each kind. Its lists are replaced and never changed, so that a copy
    stays as it is."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._searches: list[SearchBound] = []
        self.certificates: list[Certificate] = []  # for the whole fleet, then for the incumbent's
        self.tightened: Certificate | None = None  # for the whole fleet, under tightened rows
        self.most_served = len(problem.to_plan)

    def certify(
        self, under: Problem, duals: Array, least: Array, undiscounted: Array, served: Array
    ) -> Certificate:
        """Keep these duals if they are the best yet for all vehicles, or for those `served`. They
        are of the rows of `under`, which may be tightened ones."""
        is_tight = under is not self._problem
        paid = (
            most_paid_under(self._problem, under, duals)
            if is_tight
            else capacity_value(under, duals)
        )
        new = Certificate(duals.copy(), least, undiscounted, paid)
        servable = new.servable
        self.limit_served(len(servable))
        if is_tight:
            self.tightened = max(self.tightened or new, new, key=lambda each: each.bound(servable))
            return new
        known = [*self.certificates, new]
        self.certificates = [
            max(known, key=lambda each: each.bound(fleet)) for fleet in (servable, served)
        ]
        return new

    def limit_served(self, most: int) -> None:
        self.most_served = min(self.most_served, most)

    def record_search(self, bound: SearchBound) -> None:
        self._searches = [*self._searches, bound]

    def certificate(self, plan: Sessions) -> Certificate | None:
        """The duals of the true rows that prove most for the plan's vehicles."""
        if not len(self._problem.to_plan):
            nobody = np.empty(0)
            return Certificate(np.zeros(self._problem.rows.capacity.shape), nobody, nobody, 0.0)
        return max(self.certificates, key=lambda each: each.bound(plan.vehicle), default=None)

    def _duals_of(self, plan: Sessions, kind: BoundKind) -> Certificate | None:
        return {"shadow_prices": self.certificate(plan), "tightened": self.tightened}.get(kind)

    def on_objective(self, plan: Sessions, kind: BoundKind | None = None) -> float:
        """The best bound for the plan's vehicles, of one kind or of any; else minus infinity."""
        if kind is None:
            return max(self.on_objective(plan, each) for each in KINDS)
        if duals := self._duals_of(plan, kind):
            return duals.bound(plan.vehicle)
        searches = self._searches if kind == "search" else []
        values = (each.value for each in searches if each.holds_for(self._problem, plan))
        return max(values, default=-np.inf)

    def gap_left(self, plan: Sessions, kind: BoundKind | None = None) -> float:
        """The gap in the objective, as a share of the true cost."""
        distance = objective(self._problem, plan) - self.on_objective(plan, kind)
        return self._as_gap(plan, distance) if distance < np.inf else np.inf

    def _as_gap(self, plan: Sessions, distance: float) -> float:
        cost, turnover = self._true_cost(plan)
        return relative_gap(cost, cost - distance, turnover)

    def on_cost(self, plan: Sessions) -> list[Bound]:
        """A bound of each kind that there is, the one that is easiest to verify first."""
        problem = self._problem
        cost, turnover = self._true_cost(plan)
        bounds = []
        for kind in KINDS:
            duals = self._duals_of(plan, kind)
            value = (
                duals.undiscounted_bound(plan.vehicle) if duals else self.on_objective(plan, kind)
            )
            value += float(problem.carryover.kept_costs.sum() + problem.carryover.sunk_cost)
            # Only rounding may put a bound above the cost. Anything more is left for the check.
            if cost < value <= cost + PROVEN * max(turnover, 1.0):
                value = cost
            if value > -np.inf:
                bounds.append(Bound(value, kind))
        return bounds

    def best(self, plan: Sessions) -> Bound | None:
        """The highest bound; of two that differ only by rounding, the one that is easier to
        verify."""
        bounds = self.on_cost(plan)
        highest = max((each.value for each in bounds), default=0.0)
        rounding = PROVEN / 100 * abs(highest)
        return next((each for each in bounds if each.value >= highest - rounding), None)

    def figures(self, plan: Sessions) -> Figures:
        cost, turnover = self._true_cost(plan)
        bound = self.best(plan)
        if bound is None:
            return Figures(cost, None, None)
        return Figures(cost, bound.value, relative_gap(cost, bound.value, turnover))

    def _true_cost(self, plan: Sessions) -> tuple[float, float]:
        """The cost, and the sum of its parts' absolute values."""
        problem = self._problem
        discount = discounts(problem, plan)
        costs = np.concatenate([plan.cost + discount, problem.carryover.kept_costs])
        total = (
            objective(problem, plan)
            + discount.sum()
            + problem.carryover.kept_costs.sum()
            + problem.carryover.sunk_cost
        )
        return float(total), float(np.abs(costs).sum() + abs(total - costs.sum()))
