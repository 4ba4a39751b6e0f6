"""`priced`: shadow prices steer the allocation, and prove how good the plan is."""

import numpy as np

from distsolve.arrays import Array, take
from distsolve.methods import pools
from distsolve.methods.choices import Choices, clashing, fitting, service
from distsolve.methods.improve import improve
from distsolve.methods.local_search import Search
from distsolve.methods.loop import Allocation, Feedback, theta_loop
from distsolve.methods.merge import merge
from distsolve.methods.pool_tasks import DIVE_STIFFNESS, dive_pulls
from distsolve.methods.relaxation import Relaxation
from distsolve.methods.run import Run
from distsolve.methods.serving import choose_whom_to_serve, relax_for_most_served, serve_more
from distsolve.methods.station import Request
from distsolve.methods.warm_up import load_kernels
from distsolve.methods.work import units

DEFAULT_GAP = 0.001
DIVE_VEHICLES = 2_500
MODEL_VEHICLES = 16
PATIENCE = 30  # passes without progress before the search gives up
FIRST_TOLERANCE = 5e-5  # closer than this, the relaxation can wait until there is a plan

Earlier = tuple[Array | None, Choices]  # a previous plan's shadow prices and valid sessions


class PricedAllocator:
    """First rounds the relaxation; from then on places what the stations shed."""

    node_limits: tuple[int, ...] = (0,)  # what is shed has good places elsewhere

    def __init__(self, relaxation: Relaxation, gap: float) -> None:
        self._relaxation, self._gap = relaxation, gap

    def allocate(self, theta: Array, feedback: Feedback | None) -> Allocation:
        relaxation, problem = self._relaxation, self._relaxation.run.problem
        if feedback is not None:
            search = Search(
                problem, relaxation.pool, relaxation.shadow, relaxation.unit, feedback.schedule
            )
            search.place(20 * len(feedback.shed.vehicle), relaxation.seed(), theta)
            return Allocation(take(feedback.shed, slice(0)), search.plan())

        dive = self._dive()
        choice = pools.heaviest(dive.pool)
        draft, unit = pools.chosen(dive.pool, choice), units(problem)
        clash, home = clashing(problem, draft), unit[draft.station]
        # Among many chargers a chain finds room far sooner than a model does.
        open_ = np.isin(home, home[clash]) & (np.bincount(home)[home] <= MODEL_VEHICLES)
        pool = take(dive.pool, np.flatnonzero(choice >= 0)[open_])
        value = pools.tolled(problem, pool, relaxation.shadow)
        away = np.where(pool.station != draft.station[open_, None], value, np.inf)
        elsewhere = np.minimum(away.min(axis=1), value.min(axis=1) + 3 * relaxation.unit)
        request = Request(draft.vehicle[open_], draft.station[open_], elsewhere)
        rest = take(draft, ~open_)
        return Allocation(request, take(rest, fitting(problem, rest, -rest.length)))

    def _dive(self) -> Relaxation:
        dive = self._relaxation.fork()
        dive.stiffness = DIVE_STIFFNESS * dive.stiffness
        for pulls in np.split(dive_pulls(dive.unit, 24), 4):
            dive.balance(10 if self._gap >= DEFAULT_GAP else 20, tuple(pulls), DIVE_VEHICLES)
            dive.end_round()
        return dive


def solve_priced(run: Run, gap: float, earlier: Earlier | None, hand_over: bool) -> None:
    """With `hand_over` a proof follows, so the search gives up sooner."""
    load_kernels(run)
    relaxation, tolerance = Relaxation(run), max(gap / 3, FIRST_TOLERANCE)
    plan = _patch_up(relaxation, earlier, gap) if earlier else None
    if plan is None:
        with run.phase("pricing"):
            relax_for_most_served(relaxation, tolerance)
        plan = theta_loop(run, PricedAllocator(relaxation, gap))
        with run.phase("repair"):
            plan = choose_whom_to_serve(relaxation, serve_more(relaxation, plan), gap)
        # Only now, as the loop's plan is far cheaper than any other and just a few vehicles short.
        if run.best and service(run.problem, run.best) > service(run.problem, plan):
            plan = merge(run.problem, plan, run.best)
    if len(plan.vehicle) < np.count_nonzero(relaxation.pool.size):
        with run.phase("pricing"):
            relaxation.restrict(plan.vehicle)
            relaxation.ascend(tolerance)
    with run.phase("improvement"):
        _close_gap(relaxation, plan, gap, hand_over)


def _patch_up(relaxation: Relaxation, earlier: Earlier, gap: float) -> Choices | None:
    """The previous plan with the newcomers fitted in; None if too much has changed for that."""
    run, (shadow, plan) = relaxation.run, earlier
    if shadow is None or len(plan.vehicle) < len(run.vehicles) / 2:
        return None
    with run.phase("pricing"):
        relaxation.resume(shadow, plan)
        relaxation.scan()
    with run.phase("repair"):
        plan = serve_more(relaxation, plan)
    close = run.search_gap(plan) <= 3 * max(gap, DEFAULT_GAP)
    return plan if close and len(plan.vehicle) >= run.most_served else None


def _close_gap(relaxation: Relaxation, plan: Choices, gap: float, hand_over: bool) -> None:
    """Work on whichever of the plan and the bound has more to give."""
    run, idle, passes, lowest = relaxation.run, 0, 0, np.inf
    patience = PATIENCE // 3 if hand_over else PATIENCE
    if hand_over and not gap and not run.whole_costs:
        patience = 0  # no search closes the gap to the last digit
    while not run.reached(gap):
        cost, bound, proven = plan.cost.sum(), run.bound(plan), run.search_gap(plan)
        assert bound is not None
        if hand_over and run.whole_costs and cost - bound < 1 - 1e-6:
            return  # no whole number lies in between
        idle, lowest = (0, proven) if proven < 0.99 * lowest else (idle + 1, lowest)
        if idle > patience:
            run.stop_reason = "stalled"
            return
        if relaxation.doubt > proven / 30 and passes % 3 == 1:
            with run.phase("pricing"):
                relaxation.ascend(proven / 20, most_rounds=4)
        else:
            plan = improve(relaxation, plan, afresh=passes > 0)
            run.offer(plan)
            run.end_round()
        passes += 1
