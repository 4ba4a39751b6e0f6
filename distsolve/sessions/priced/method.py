"""The recipe of `priced`: duals steer the allocation, and prove how good the plan is."""

from collections.abc import Callable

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
from distsolve.sessions.run.run import Run


def solve_priced(
    run: Run,
    sample: Sample,
    gap: float,
    warm: WarmStart | None,
    proof_follows: Callable[[Sessions], bool],
) -> None:
    """`proof_follows` says whether `exact` will finish from a plan."""
    load_kernels(run)
    watch = DeadlineWatch(run)
    ascent = Ascent(run, _new_master(run, sample), sample.stations_in_reach, watch)
    ascents = Ascents(ascent, ascent)

    plan = None
    if warm:
        with run.attempt("patching the previous plan"):
            plan = _patch_previous_plan(run, ascent, sample, warm, gap)
    if plan is None:
        ascents = _solve_relaxation(run, ascent, sample, gap)
        plan = run.incumbent.best
        with run.attempt("the θ loop"):
            plan = theta_loop(run, PricedAllocator(ascents.tight.master, gap, watch))
        watch.stop()
        with run.attempt("serving the rest"):
            plan = _serve_the_rest(run, ascents, sample, plan, gap)
    watch.stop()

    lacks_some = len(plan.vehicle) < np.count_nonzero(ascents.tight.master.servable())
    if lacks_some and not run.reached(gap, "shadow_prices"):
        ascents = _relax_for_those_served(run, ascent, sample, plan, gap)
    with run.phase("improvement"):
        close_gap(run, ascents, plan, gap, proof_follows(plan))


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


def _tolerance(ascent: Ascent, gap: float) -> float:
    """The duality gap at which the relaxation counts as solved."""
    parameters = ascent.master.parameters.ascent
    return max(parameters.tolerance_per_gap * gap, parameters.least_tolerance)


def _solve_relaxation(run: Run, ascent: Ascent, sample: Sample, gap: float) -> Ascents:
    """Solve it under the instance's rows, and then under tightened ones if there are any."""
    with run.phase("pricing"):
        relax_for_most_served(run, ascent, sample, _tolerance(ascent, gap))
        presolved = tightened(run.problem)
        if presolved is run.problem:
            return Ascents(ascent, ascent)
        tight = ascent.branch(ascent.master.on(presolved))
        tight.run(_tolerance(ascent, gap), ascent.master.parameters.ascent.tightening_rounds)
        return Ascents(ascent, tight)


def _serve_the_rest(
    run: Run, ascents: Ascents, sample: Sample, plan: Sessions, gap: float
) -> Sessions:
    """Find places for the vehicles that the θ loop has left out, or prove that there are none."""
    master = ascents.tight.master
    with run.phase("repair"):
        plan = serve_more(run, master, sample, plan)
        plan = serve_at_any_cost(run, ascents.true, master, sample, plan)
        plan = choose_whom_to_serve(run, master, plan, gap)
    # Only now, as the loop's plan is far cheaper than any other and just a few vehicles short.
    if service(run.problem, run.incumbent.best) > service(run.problem, plan):
        return merge(run.problem, plan, run.incumbent.best)
    return plan


def _patch_previous_plan(
    run: Run, ascent: Ascent, sample: Sample, warm: WarmStart, gap: float
) -> Sessions | None:
    """The previous plan with the newcomers fitted in; None if too much has changed for that."""
    parameters = ascent.master.parameters
    if warm.duals is None or len(warm.plan.vehicle) < len(run.problem.to_plan) / 2:
        return None
    with run.phase("pricing"):
        ascent.resume(warm.duals, warm.plan)
    with run.phase("repair"):
        plan = serve_more(run, ascent.master, sample, warm.plan)
    near_enough = parameters.improvement.patch_within * max(gap, DEFAULT_GAP)
    is_near = run.bounds.gap_left(plan, "shadow_prices") <= near_enough
    is_good = is_near and len(plan.vehicle) >= run.bounds.most_served
    return plan if is_good else None


def _relax_for_those_served(
    run: Run, ascent: Ascent, sample: Sample, plan: Sessions, gap: float
) -> Ascents:
    """Find the duals again for just the plan's vehicles, as the bound is for those."""
    master = ascent.master
    master.demand = np.isin(master.vehicles, plan.vehicle)
    master.unserved_cost = np.inf
    master.scales = scales_of(master.problem, sample, master.parameters.ascent)
    with run.phase("pricing"):
        ascent.start()
        ascent.run(_tolerance(ascent, gap))
    return Ascents(ascent, ascent)
