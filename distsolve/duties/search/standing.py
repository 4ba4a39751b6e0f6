"""The best plan of a component, and what is proven of it."""

import math
from typing import NamedTuple

from distsolve.data.claims import StopReason, relative_gap
from distsolve.duties.plans.charging import (
    Charging,
    Merit,
    merit,
    turnover,
)
from distsolve.duties.plans.hint import Hint
from distsolve.duties.problem.problem import Duties
from distsolve.duties.relaxation.duals import DutyDuals, plainest_duals


class Standing(NamedTuple):
    plan: Charging
    merit: Merit
    turnover: float  # the sum of its absolute costs
    duals: DutyDuals
    most_served: int
    search_bound: float = -math.inf  # by branch and bound, for the plan's vehicles
    is_first: bool = True  # whether the plan is still that of charging on arrival
    stop_reason: StopReason = "time_limit"
    hint: Hint | None = None
    before: Charging | None = None  # the plan that this one replaced
    failures: tuple[str, ...] = ()  # of the steps that were passed over

    @property
    def cost(self) -> float:
        return -self.merit.saving

    @property
    def dual_bound(self) -> float:
        return self.duals.bound(self.plan.is_served)

    @property
    def gap(self) -> float:
        return relative_gap(self.cost, max(self.dual_bound, self.search_bound), self.turnover)


def first_standing(problem: Duties, plan: Charging, hint: Hint | None = None) -> Standing:
    """A previous plan that holds whole needs no smoothing, unlike charging on arrival."""
    figures = merit(problem, plan), turnover(problem, plan), plainest_duals(problem)
    is_first = hint is None or not hint.plan.is_served.all()
    return Standing(plan, *figures, problem.vehicle_count, is_first=is_first, hint=hint)
