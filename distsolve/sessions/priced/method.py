"""Duals steer the allocation, and prove how good the plan is."""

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
    load_kernels(run)
    master, watch = _new_master(run, sample), DeadlineWatch(run)
    parameters = master.parameters
    ascent = tight = Ascent(run, master, sample.stations_in_reach, watch)
    tolerance = max(parameters.ascent.tolerance_per_gap * gap, parameters.ascent.least_tolerance)

    plan = _patch_up(run, ascent, sample, warm, gap) if warm else None
    if plan is None:
        with run.phase("pricing"):
            relax_for_most_served(run, ascent, sample, tolerance)
            if (presolved := tightened(run.problem)) is not run.problem:
                master = master.on(presolved)
                tight = ascent.branch(master)
                tight.run(tolerance, parameters.ascent.tightening_rounds)
        plan = theta_loop(run, PricedAllocator(master, gap, watch))
        with run.phase("repair"):
            plan, watch.is_needed = serve_more(run, master, sample, plan), False
            plan = serve_at_any_cost(run, ascent, master, sample, plan)
            plan = choose_whom_to_serve(run, master, plan, gap)
        # Only now, as the loop's plan is far cheaper than any other and just a few vehicles short.
        if service(run.problem, run.incumbent.best) > service(run.problem, plan):
            plan = merge(run.problem, plan, run.incumbent.best)
    watch.is_needed = False

    if len(plan.vehicle) < np.count_nonzero(master.servable()):
        with run.phase("pricing"):
            _relax_for(plan, ascent, sample, tolerance)
        master, tight = ascent.master, ascent
    with run.phase("improvement"):
        close_gap(run, master, Ascents(ascent, tight), plan, gap, proof_follows(plan))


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


def _patch_up(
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


def _relax_for(plan: Sessions, ascent: Ascent, sample: Sample, tolerance: float) -> None:
    """The bound is for the vehicles served, so find the duals again for just those."""
    master = ascent.master
    master.demand, master.unserved_cost = np.isin(master.vehicles, plan.vehicle), np.inf
    master.scales = scales_of(master.problem, sample, master.parameters.ascent)
    ascent.start()
    ascent.run(tolerance)
