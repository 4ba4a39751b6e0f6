"""The steps that bound a component: the relaxation, a count, and the strict model."""

import math
from dataclasses import replace

from distsolve.duties.chargers.holding import COUNT_TOLERANCE, most_plugged_in
from distsolve.duties.loop import PenaltyLoop
from distsolve.duties.models.strict import StrictModel
from distsolve.duties.parameters import PARAMETERS
from distsolve.duties.search.state import Search
from distsolve.engines.model import Limits


def relax(search: Search) -> None:
    """Solve the fluid relaxation, for the bound and for how many can be served."""
    allocator = search.allocator_for(search.flows, search.serves_all())
    for duals in allocator.relax():
        search.take_duals(duals)
    if (most := allocator.most_served()) is not None:
        search.limit_served(most)
    if not (search.has_fixed or search.problem.has_curves):
        search.relaxation = PenaltyLoop(allocator, search.fan_out, search.limits.seed)


def count_smart_chargers(search: Search) -> None:
    search.limit_served(most_plugged_in(search.problem, search.limits))


def prove(search: Search) -> None:
    """First without the curves and within a few nodes, as that is often enough."""
    search.limits = replace(search.limits, budget=search.turn)
    reach = search.reach
    tries = [(False, PARAMETERS.small_nodes, 0.0)]
    if reach.with_curves:
        tries.append((True, PARAMETERS.small_nodes, 0.0))
    if reach.gap < math.inf:
        tries.append((reach.with_curves, 0, reach.gap))
    for with_curves, nodes, gap in tries:
        if not search.is_done(gap):
            limits = replace(search.limits, nodes=nodes or None, gap=max(search.limits.gap, gap))
            if search.may_serve_more():
                _serve_the_most(search, with_curves, limits)
            _minimise_cost(search, with_curves, limits)
            search.bound_those_served()
            limits.budget.check()


def _serve_the_most(search: Search, with_curves: bool, limits: Limits) -> None:
    left_out, plan = StrictModel(search.problem, None, with_curves).solve(replace(limits, gap=0.0))
    if plan is not None:
        search.offer(plan)
    if math.isfinite(left_out):
        search.limit_served(search.problem.vehicle_count - math.ceil(left_out - COUNT_TOLERANCE))


def _minimise_cost(search: Search, with_curves: bool, limits: Limits) -> None:
    standing = search.standing
    gives_plans = with_curves or not search.problem.has_curves
    served = standing.served if gives_plans else standing.plan.is_served
    bound, plan = StrictModel(search.problem, served, with_curves).solve(limits)
    if plan is not None:
        search.offer(plan)
    search.record_search(bound)
