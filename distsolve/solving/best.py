"""The record of a search: its best plan, and what is proven of that.

Every method keeps this one record. `P` is its kind of plan, and `D` its kind of duals.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Generic, NamedTuple, TypeVar, get_args

import numpy as np

from distsolve.base.arrays import Array
from distsolve.data.claims import PROVEN, BoundKind, Figures, relative_gap

P = TypeVar("P")
D = TypeVar("D")

KINDS: tuple[BoundKind, ...] = get_args(BoundKind)


class Scored(NamedTuple, Generic[P]):
    """A valid plan, with its figures."""

    plan: P
    vehicles: Array  # those that it serves
    service: tuple[int, ...]  # counts of them, in the order in which they matter
    objective: float  # what the method minimises
    cost: float  # what the user pays, which has no `move_cost` in it but all that is sunk
    turnover: float  # the sum of its absolute costs
    sunk_cost: float = 0.0

    def beats(self, other: "Scored[P]", margin: float = 0.0) -> bool:
        """Whether it serves more, or as many for less once it is given the margin."""
        return (self.service, margin - self.objective) > (other.service, -other.objective)


class Certificate(NamedTuple, Generic[D]):
    """Duals λ, and all that is needed for their Lagrangian bound on any set of vehicles."""

    duals: D
    least: Array  # [vehicle], its least priced cost; infinite if it has no option
    capacity_value: float
    undiscounted: Array | None = None  # `least` without `move_cost`

    @property
    def servable(self) -> Array:
        return np.flatnonzero(np.isfinite(self.least))

    def bound(self, vehicles: Array) -> float:
        return float(self.least[vehicles].sum() - self.capacity_value)

    def undiscounted_bound(self, vehicles: Array) -> float:
        least = self.least if self.undiscounted is None else self.undiscounted
        return float(least[vehicles].sum() - self.capacity_value)


class SearchBound(NamedTuple):
    """A bound by branch and bound, on the plans that serve so many vehicles."""

    service: tuple[int, ...]
    value: float
    vehicles: Array | None = None  # if it holds only for these

    def holds_for(self, plan: Scored[P]) -> bool:
        if self.service != plan.service:
            return False
        return self.vehicles is None or bool(np.isin(plan.vehicles, self.vehicles).all())


@dataclass(eq=False)
class Best(Generic[P, D]):
    """Its fields are replaced and never changed, so another thread may read or copy it."""

    most_served: int  # by any plan
    latest: tuple[Scored[P], ...] = ()  # the incumbent, and then the plan that it replaced
    certificates: tuple[Certificate[D], ...] = ()
    tightened: Certificate[D] | None = None  # for the whole fleet, under tightened rows
    searches: tuple[SearchBound, ...] = ()

    @property
    def incumbent(self) -> Scored[P]:
        return self.latest[0]

    def offer(self, plan: Scored[P], margin: float = 0.0) -> bool:
        """Returns whether the plan is the new incumbent."""
        is_better = not self.latest or plan.beats(self.incumbent, margin)
        if is_better:
            self.latest = (plan, *self.latest[:1])
        return is_better

    def certify(self, new: Certificate[D], *fleets: Array) -> None:
        """Keep, for each of these sets of vehicles, the duals that prove most for it."""
        known = (*self.certificates, new)
        self.certificates = tuple(
            max(known, key=lambda each: each.bound(fleet)) for fleet in fleets
        )

    def limit_served(self, most: int) -> None:
        self.most_served = min(self.most_served, most)

    def record_search(self, bound: SearchBound) -> None:
        self.searches = (*self.searches, bound)

    def certificate(self, vehicles: Array) -> Certificate[D] | None:
        """The duals of the true rows that prove most for these vehicles."""
        return max(self.certificates, key=lambda each: each.bound(vehicles), default=None)

    def bound(self, plan: Scored[P], kind: BoundKind | None = None) -> float:
        """On the objective for the plan's vehicles, of one kind or of any; else minus infinity."""
        if kind is None:
            return max(self.bound(plan, each) for each in KINDS)
        if duals := self._duals_of(plan, kind):
            return duals.bound(plan.vehicles)
        searches = self.searches if kind == "search" else ()
        return max((each.value for each in searches if each.holds_for(plan)), default=-math.inf)

    def gap(self, plan: Scored[P], kind: BoundKind | None = None) -> float:
        """The gap in the objective, as a share of the cost."""
        distance = plan.objective - self.bound(plan, kind)
        if distance == math.inf:
            return math.inf
        return relative_gap(plan.cost, plan.cost - distance, plan.turnover)

    def reached(self, gap: float, kind: BoundKind | None = None) -> bool:
        """Whether a bound of this kind, or of any, proves the incumbent within the gap."""
        return bool(self.latest) and self.gap(self.incumbent, kind) <= max(gap, PROVEN)

    def figures(self, fleet: int) -> Figures:
        """Of the incumbent, in a `fleet` of so many to plan."""
        plan = self.incumbent
        served = len(plan.vehicles)
        bounds = self._bounds_on_cost(plan)
        return Figures(served, fleet - served, self.most_served, plan.cost, plan.turnover, bounds)

    def _bounds_on_cost(self, plan: Scored[P]) -> Mapping[BoundKind, float]:
        bounds = {}
        for kind in KINDS:
            duals = self._duals_of(plan, kind)
            value = duals.undiscounted_bound(plan.vehicles) if duals else self.bound(plan, kind)
            value += plan.sunk_cost
            # Only rounding may put a bound above the cost. Anything more is left for the check.
            if plan.cost < value <= plan.cost + PROVEN * max(plan.turnover, 1.0):
                value = plan.cost
            if value > -math.inf:
                bounds[kind] = value
        return bounds

    def _duals_of(self, plan: Scored[P], kind: BoundKind) -> Certificate[D] | None:
        if kind == "shadow_prices":
            return self.certificate(plan.vehicles)
        return self.tightened if kind == "tightened" else None
