"""The record of one component."""

from dataclasses import dataclass

import numpy as np

from distsolve.data.claims import StopReason
from distsolve.duties.plans.charging import Charging, bill
from distsolve.duties.plans.warm_start import WarmStart
from distsolve.duties.problem.problem import Duties
from distsolve.duties.relaxation.duals import ShadowPrices, plainest_duals
from distsolve.solving.best import Best, Scored


@dataclass(eq=False)
class Standing(Best[Charging, ShadowPrices]):
    """With all that a task needs to go on, and that the driver needs to hear of it."""

    is_first: bool = True  # whether the plan is still that of charging on arrival
    stop_reason: StopReason = "time_limit"
    warm_start: WarmStart | None = None
    failures: tuple[str, ...] = ()  # of the steps that were passed over

    @property
    def plan(self) -> Charging:
        return self.incumbent.plan

    @property
    def served(self) -> int:
        return len(self.incumbent.vehicles)

    @property
    def prices(self) -> ShadowPrices:
        certificate = self.certificate(self.incumbent.vehicles)
        assert certificate is not None
        return certificate.duals

    def may_serve_more(self) -> bool:
        return self.served < self.most_served


def scored(problem: Duties, plan: Charging) -> Scored[Charging]:
    items = bill(problem, plan).values()
    cost = float(sum(each.sum() for each in items))
    turnover = float(sum(np.abs(each).sum() for each in items))
    vehicles = np.flatnonzero(plan.is_served)
    return Scored(plan, vehicles, (len(vehicles),), cost, cost, turnover)


def first_standing(
    problem: Duties, plan: Charging, warm_start: WarmStart | None = None
) -> Standing:
    """A previous plan that holds whole needs no smoothing, unlike charging on arrival."""
    return Standing(
        most_served=problem.vehicle_count,
        latest=(scored(problem, plan),),
        certificates=(plainest_duals(problem),),
        is_first=warm_start is None or not warm_start.plan.is_served.all(),
        warm_start=warm_start,
    )
