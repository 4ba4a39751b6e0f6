"""Serve as many vehicles as possible, whatever it costs."""

from typing import NamedTuple

import numpy as np

from distsolve.engines.model import Limits
from distsolve.sessions.models.counted_starts import Leaving
from distsolve.sessions.models.schedule_model import ScheduleModel
from distsolve.sessions.problem.problem import Problem
from distsolve.sessions.problem.ranking import favours_newcomers, service
from distsolve.sessions.problem.sessions import Sessions

BOUND_TOLERANCE = 1e-4  # of the engine's bound, which is then rounded up to a whole vehicle


class Served(NamedTuple):
    plan: Sessions
    most: int  # no plan serves more


def serve_most(problem: Problem, options: Sessions, known: Served, limits: Limits) -> Served:
    """`options` must be all that there are. Among as many, those with a previous session stay."""
    plan, most = known
    vehicles = np.unique(options.vehicle)

    def solve(leaving: Leaving) -> tuple[Sessions, float]:
        model = ScheduleModel(problem, vehicles, options, leaving, priced=False)
        result, found = model.solve(limits, plan)
        is_better = found is not None and service(problem, found) > service(problem, plan)
        return found if found and is_better else plan, result.bound

    if len(plan.vehicle) < most:
        plan, left_out = solve(Leaving(len(vehicles), cost=1.0))
        if np.isfinite(left_out):
            most = min(most, len(vehicles) - int(np.ceil(left_out - BOUND_TOLERANCE)))
    if favours_newcomers(problem, plan):
        plan, _ = solve(
            Leaving(len(vehicles) - len(plan.vehicle), cost=problem.carryover.planned[vehicles])
        )
    return Served(plan, most)
