"""The recipe of `priced`: duals steer the allocation, and prove how good the plan is."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from distsolve.data.options import DEFAULT_GAP
from distsolve.sessions.first_plan import WarmStart
from distsolve.sessions.loop import theta_loop
from distsolve.sessions.priced.allocator import PricedAllocator
from distsolve.sessions.priced.ascent import Ascent, certify
from distsolve.sessions.priced.deadline import DeadlineWatch
from distsolve.sessions.priced.improvement import Ascents, close_gap
from distsolve.sessions.priced.kernels.pricing import Pricing
from distsolve.sessions.priced.loading import load_kernels
from distsolve.sessions.priced.master import Master
from distsolve.sessions.priced.parameters import PARAMETERS
from distsolve.sessions.priced.scales import scales_of
from distsolve.sessions.priced.serving import (
    choose_whom_to_serve,
    relax_for_most_served,
    serve_at_any_cost,
    serve_more,
)
from distsolve.sessions.problem.ranking import merge, service
from distsolve.sessions.problem.sample import Sample, sample_of
from distsolve.sessions.problem.sessions import Sessions
from distsolve.sessions.problem.tightening import tightened
from distsolve.sessions.run import Run
from distsolve.solving.steps import Step, take_steps


@dataclass
class Search:
    run: Run
    sample: Sample
    gap: float
    warm: WarmStart | None
    proof_follows: Callable[[Sessions], bool]  # whether `exact` will finish from a plan
    watch: DeadlineWatch
    ascents: Ascents
    plan: Sessions  # that the steps work on, which may be behind the incumbent
    is_patched: bool = False  # whether the previous plan is good enough to go on from

    @property
    def tolerance(self) -> float:
        """The duality gap at which the relaxation counts as solved."""
        rule = PARAMETERS.ascent
        return max(rule.tolerance_per_gap * self.gap, rule.least_tolerance)


def solve_priced(
    run: Run,
    sample: Sample,
    gap: float,
    warm: WarmStart | None,
    proof_follows: Callable[[Sessions], bool],
) -> None:
    load_kernels(run)
    watch = DeadlineWatch(run)
    ascent = Ascent(run, _new_master(run, sample), sample.stations_in_reach, watch)
    search = Search(run, sample, gap, warm, proof_follows, watch, Ascents(ascent, ascent), run.plan)
    take_steps(STEPS, search, run.log.failures.append)


def make_room(run: Run, plan: Sessions) -> None:
    """For another method: serve the vehicles that its plan lacks."""
    sample = sample_of(run.problem)
    load_kernels(run)
    master = _new_master(run, sample)
    with run.phase("repair"):
        master.start_from(Sessions.none())
        certify(run, master, master.price(Pricing(np.inf, master.scales.cost, 1, master.seed())))
        serve_more(run, master, sample, plan)


def _new_master(run: Run, sample: Sample) -> Master:
    scales = scales_of(run.problem, sample, PARAMETERS.ascent)
    return Master(run.problem, run.tasks, scales, run.limits(), PARAMETERS)


def _is_mostly_as_before(search: Search) -> bool:
    warm = search.warm
    if warm is None or warm.duals is None:
        return False
    return len(warm.plan.vehicle) >= len(search.run.problem.to_plan) / 2


def _patch_previous_plan(search: Search) -> None:
    """Fit the newcomers in. If too much has changed for that, the search begins afresh."""
    run = search.run
    ascent = search.ascents.true
    assert search.warm and search.warm.duals is not None
    with run.phase("pricing"):
        ascent.resume(search.warm.duals, search.warm.plan)
    with run.phase("repair"):
        plan = serve_more(run, ascent.master, search.sample, search.warm.plan)
    near_enough = PARAMETERS.improvement.patch_within * max(search.gap, DEFAULT_GAP)
    is_near = run.gap_of(plan, "shadow_prices") <= near_enough
    if is_near and len(plan.vehicle) >= run.best.most_served:
        search.plan = plan
        search.is_patched = True


def _begins_afresh(search: Search) -> bool:
    return not search.is_patched


def _solve_relaxation(search: Search) -> None:
    """Under the instance's rows, and then under tightened ones if there are any."""
    run = search.run
    ascent = search.ascents.true
    with run.phase("pricing"):
        relax_for_most_served(run, ascent, search.sample, search.tolerance)
        presolved = tightened(run.problem)
        if presolved is not run.problem:
            tight = ascent.branch(ascent.master.on(presolved))
            tight.run(search.tolerance, PARAMETERS.ascent.tightening_rounds)
            search.ascents = Ascents(ascent, tight)
    search.plan = run.plan


def _allocate_and_schedule(search: Search) -> None:
    allocator = PricedAllocator(search.ascents.tight.master, search.gap, search.watch)
    search.plan = theta_loop(search.run, allocator)


def _serve_the_rest(search: Search) -> None:
    """Find places for the vehicles that the θ loop has left out, or prove that there are none."""
    run = search.run
    master = search.ascents.tight.master
    with run.phase("repair"):
        plan = serve_more(run, master, search.sample, search.plan)
        plan = serve_at_any_cost(run, search.ascents.true, master, search.sample, plan)
        plan = choose_whom_to_serve(run, master, plan, search.gap)
    # Only now, as the loop's plan is far cheaper than any other and just a few vehicles short.
    if service(run.problem, run.plan) > service(run.problem, plan):
        plan = merge(run.problem, plan, run.plan)
    search.plan = plan


def _has_left_some_out(search: Search) -> bool:
    lacks_some = len(search.plan.vehicle) < np.count_nonzero(search.ascents.tight.master.servable())
    return bool(lacks_some) and not search.run.best.reached(search.gap, "shadow_prices")


def _relax_for_those_served(search: Search) -> None:
    """Find the duals again for just the plan's vehicles, as the bound is for those."""
    ascent = search.ascents.true
    master = ascent.master
    master.demand = np.isin(master.vehicles, search.plan.vehicle)
    master.unserved_cost = np.inf
    master.scales = scales_of(master.problem, search.sample, PARAMETERS.ascent)
    with search.run.phase("pricing"):
        ascent.start()
        ascent.run(search.tolerance)
    search.ascents = Ascents(ascent, ascent)


def _close_the_gap(search: Search) -> None:
    plan = search.plan
    with search.run.phase("improvement"):
        close_gap(search.run, search.ascents, plan, search.gap, search.proof_follows(plan))


STEPS: list[Step[Search]] = [
    Step("patching the previous plan", _patch_previous_plan, _is_mostly_as_before),
    Step("the relaxation", _solve_relaxation, _begins_afresh, is_vital=True),
    Step("the θ loop", _allocate_and_schedule, _begins_afresh),
    Step("ending the watch for the deadline", lambda search: search.watch.stop()),
    Step("serving the rest", _serve_the_rest, _begins_afresh),
    Step("the relaxation for those served", _relax_for_those_served, _has_left_some_out),
    Step("closing the gap", _close_the_gap),
]
