"""What is proven so far: lower bounds on the cost, and a limit on the number served."""

from typing import NamedTuple

import numpy as np

from distsolve.arrays import Array
from distsolve.plan import relative_gap
from distsolve.problem.capacity import capacity_value
from distsolve.problem.problem import Problem
from distsolve.problem.ranking import Service, objective, service
from distsolve.problem.sessions import Sessions, discounts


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


class Figures(NamedTuple):
    """As the user gets them: true costs, with the kept sessions."""

    cost: float
    lower_bound: float | None
    gap: float | None


class Bounds:
    """Its lists and dictionaries are replaced and never changed, so that a copy stays as it is."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self.certificates: list[Certificate] = []  # for the whole fleet, then for the incumbent's
        self.from_search: dict[Service, float] = {}  # by branch and bound
        # For the whole fleet under tightened rows, and so not to be recomputed from a plan's files.
        self.presolved: Certificate | None = None
        self.most_served = len(problem.to_plan)

    def certify(
        self, under: Problem, duals: Array, least: Array, undiscounted: Array, served: Array
    ) -> Certificate:
        """Keep these duals if they are the best yet for all vehicles, or for those `served`. They
        are of the rows of `under`, which may be tightened ones."""
        new = Certificate(duals.copy(), least, undiscounted, capacity_value(under, duals))
        servable = new.servable
        self.limit_served(len(servable))
        if under is not self._problem:
            self.presolved = max(self.presolved or new, new, key=lambda each: each.bound(servable))
            return new
        known = [*self.certificates, new]
        self.certificates = [
            max(known, key=lambda each: each.bound(fleet)) for fleet in (servable, served)
        ]
        return new

    def needs_presolve(self, plan: Sessions, gap: float) -> bool:
        """Whether the bound under tightened rows shows that even the best plan is more than this
        gap above the other bound."""
        if self.presolved is None:
            return False
        (cost, turnover), tight = self._true_cost(plan), self.presolved.bound(plan.vehicle)
        return relative_gap(cost, cost - tight + self.on_objective(plan), turnover) > gap

    def presolved_gap(self, plan: Sessions) -> float:
        return self._gap(plan, self.presolved.bound(plan.vehicle) if self.presolved else -np.inf)

    def limit_served(self, most: int) -> None:
        self.most_served = min(self.most_served, most)

    def record_search(self, served: Service, bound: float) -> None:
        if np.isfinite(bound) and bound > self.from_search.get(served, -np.inf):
            self.from_search = self.from_search | {served: bound}

    def certificate(self, plan: Sessions) -> Certificate | None:
        return max(self.certificates, key=lambda each: each.bound(plan.vehicle), default=None)

    def on_objective(self, plan: Sessions) -> float:
        """A lower bound for the vehicles that the plan serves; minus infinity if there is none."""
        if not len(self._problem.to_plan):
            return 0.0
        searched = self.from_search.get(service(self._problem, plan), -np.inf)
        return max([searched, *(each.bound(plan.vehicle) for each in self.certificates)])

    def gap_left(self, plan: Sessions) -> float:
        """The gap in the objective, as a share of the true cost."""
        return self._gap(plan, self.on_objective(plan))

    def _gap(self, plan: Sessions, bound: float) -> float:
        (cost, turnover), shortfall = self._true_cost(plan), objective(self._problem, plan) - bound
        return relative_gap(cost, cost - shortfall, turnover) if shortfall < np.inf else np.inf

    def figures(self, plan: Sessions) -> Figures:
        (cost, turnover), bound = self._true_cost(plan), self.on_objective(plan)
        if bound == -np.inf:
            return Figures(cost, None, None)
        if self._problem.move_cost and (duals := self.certificate(plan)):
            bound = max(bound, duals.undiscounted[plan.vehicle].sum() - duals.capacity_value)
        bound = min(cost, float(bound + self._problem.kept_costs.sum() + self._problem.sunk_cost))
        return Figures(cost, bound, relative_gap(cost, bound, turnover))

    def _true_cost(self, plan: Sessions) -> tuple[float, float]:
        """And the sum of its parts' absolute values."""
        problem, discount = self._problem, discounts(self._problem, plan)
        costs = np.concatenate([plan.cost + discount, problem.kept_costs])
        total = (
            objective(problem, plan) + discount.sum() + problem.kept_costs.sum() + problem.sunk_cost
        )
        return float(total), float(np.abs(costs).sum() + abs(total - costs.sum()))
