"""Serve as many vehicles as possible, which comes before any cost."""

import numpy as np

from distsolve.base.arrays import Array
from distsolve.runtime.task import Shared
from distsolve.sessions.first_plan import patched
from distsolve.sessions.models.most_served import Served, serve_most
from distsolve.sessions.priced.ascent import Ascent
from distsolve.sessions.priced.conflict_sets import limit_by_conflicts
from distsolve.sessions.priced.improvement import improve
from distsolve.sessions.priced.kernels.pricing import Pricing
from distsolve.sessions.priced.master import Master
from distsolve.sessions.priced.placing import Placing, place_waiting
from distsolve.sessions.priced.repacking import repack
from distsolve.sessions.priced.rounding import dive, rounded
from distsolve.sessions.priced.shards import Shard
from distsolve.sessions.priced.tasks import least_dual_costs
from distsolve.sessions.problem.capacity import capacity_value, options_of
from distsolve.sessions.problem.problem import EPS, Problem
from distsolve.sessions.problem.ranking import favours_newcomers, merge, objective, service
from distsolve.sessions.problem.sample import Sample
from distsolve.sessions.problem.sessions import Sessions, every_start
from distsolve.sessions.problem.terms import all_pairs
from distsolve.sessions.run import Run

LEAST_GAP = 1e-4  # by which progress is measured where no gap is allowed


def relax_for_most_served(run: Run, ascent: Ascent, sample: Sample, tolerance: float) -> None:
    """Solve the relaxation. If not all may fit, raise the unserved cost until no more are
    served."""
    master = ascent.master
    parameters = ascent.master.parameters.serving
    ascent.start()
    if len(run.plan.vehicle) == len(master.vehicles):
        ascent.run(tolerance)
        return
    dearest = _dearest(run.problem, sample)
    premium = parameters.first_premium * master.scales.cost
    before = np.inf
    while True:
        master.unserved_cost = dearest + premium
        ascent.run(tolerance)
        if ascent.unserved < parameters.negligible:
            return
        run.best.limit_served(_most_served(master))
        proven = np.count_nonzero(master.servable()) - run.best.most_served
        if not proven + parameters.negligible <= ascent.unserved <= parameters.progress * before:
            return
        premium = parameters.premium_growth * premium
        before = ascent.unserved
        master.scales = master.scales.times(parameters.premium_growth**0.5)


def _most_served(master: Master) -> int:
    """A Farkas bound: what those served pay for capacity cannot add up to more than λ·b.

    That holds for hard rows only. A demand charge's row may be overloaded, at its price.
    """
    duals = master.duals.copy()
    duals[master.problem.rows.soft] = 0
    parts = master.map_shards(_least_dual_costs, "pricing", Shared(duals))
    paid = np.sort(np.concatenate(parts)).cumsum()
    value = capacity_value(master.problem, duals)
    return int(np.searchsorted(paid, value * (1 + EPS) + EPS, "right"))


def _least_dual_costs(problem: Problem, duals: Array, shard: Shard) -> Array:
    return least_dual_costs(problem, duals, shard.pool.vehicle)


def serve_more(run: Run, master: Master, sample: Sample, plan: Sessions) -> Sessions:
    """Move others aside for the unserved, ever further. If that fails, a small city gets a
    model."""
    problem = run.problem
    parameters = master.parameters.serving
    failed = 0

    def is_open() -> bool:
        most = min(run.best.most_served, int(master.servable().sum()))
        return len(plan.vehicle) < most or favours_newcomers(problem, plan)

    run.offer(plan)
    is_hard = False
    while is_open() and failed < parameters.patience:
        if len(problem.to_plan) - len(plan.vehicle) <= parameters.few * len(problem.to_plan):
            run.end_round(plan := patched(problem, plan))
            if not is_open():
                break
        if failed == parameters.patience - 1:
            master.price(
                Pricing(np.inf, parameters.wide_noise * master.scales.cost, 1, master.seed())
            )
        effort = Placing(
            parameters.chains * (1 + failed),
            free_places="everyone" if is_hard else "waiting",
            growth=parameters.region_growth**failed,
        )
        before = plan
        plan = place_waiting(master, plan, effort)
        failed = failed + 1 if service(problem, plan) == service(problem, before) else 0
        if failed == 1:
            limit_by_conflicts(run, plan, parameters)
        waiting = run.best.most_served - len(before.vehicle)
        is_hard |= len(plan.vehicle) - len(before.vehicle) < parameters.easy_share * waiting
        run.end_round(plan)
    if is_open():
        plan = patched(problem, plan)  # a free place may lie outside the vehicle's region
    if is_open() and sample.options <= parameters.whole_model_options:
        options = options_of(problem, all_pairs(problem, problem.to_plan))
        limits = run.limits(nodes=parameters.whole_model_nodes)
        plan, most = serve_most(problem, options, Served(plan, run.best.most_served), limits)
        run.best.limit_served(most)
    run.offer(plan)
    return plan


def serve_at_any_cost(
    run: Run, ascent: Ascent, master: Master, sample: Sample, plan: Sessions
) -> Sessions:
    """If some are still left out, solve the relaxation again with the cost as a mere tie-breaker.

    Its duals prove how many can be served. Its rounding and the engine then try to get there. A
    few get the engine first, as they are most often stuck in one corner of the city.
    """
    problem = run.problem
    parameters = master.parameters.serving
    plan = _repack_for_few(run, master, plan, parameters.patience)
    if len(plan.vehicle) >= run.best.most_served:
        return plan
    master = master.fork()
    master.unserved_cost = parameters.last_premium * (
        _dearest(problem, sample) + master.scales.cost
    )
    master.scales = master.scales.times(master.unserved_cost / master.scales.cost)
    counting = ascent.branch(master)
    with run.phase("pricing"):
        counting.start()
        counting.run(0.0)
        run.best.limit_served(_most_served(master))
    if counting.unserved > parameters.negligible and len(plan.vehicle) < run.best.most_served:
        other = rounded(master, dive(master, 0.0, lambda _: None).sessions)
        for _ in range(parameters.patience):
            other = improve(master, other, with_dive=True)
        run.end_round(plan := merge(problem, plan, other))
    return _repack_for_few(run, master, plan, parameters.repacking_patience)


def _repack_for_few(run: Run, master: Master, plan: Sessions, patience: int) -> Sessions:
    parameters = master.parameters.serving
    failed = 0
    few = parameters.repacked_for
    while failed < patience and 0 < run.best.most_served - len(plan.vehicle) <= few:
        rng = np.random.default_rng(master.seed())
        before = plan
        plan = repack(run, plan, master.vehicles[master.servable()], parameters, rng)
        failed = 0 if len(plan.vehicle) > len(before.vehicle) else failed + 1
        run.end_round(plan)
    return plan


def _dearest(problem: Problem, sample: Sample) -> float:
    return float(every_start(problem, sample.pairs).cost.max(initial=0))


def choose_whom_to_serve(run: Run, master: Master, plan: Sessions, gap: float) -> Sessions:
    """Where some are left out, dive again and again: for more of them, or for cheaper ones."""
    problem = run.problem
    parameters = master.parameters.serving
    idle = 0
    servable = np.count_nonzero(master.servable())
    if len(plan.vehicle) >= max(run.best.most_served, (1 - parameters.unchosen_share) * servable):
        # Which few are left out hardly matters, and the improvement may still swap them.
        return plan
    while len(plan.vehicle) < servable and idle < parameters.selection_patience:
        before = plan
        plan = improve(master, plan, with_dive=True)
        saving = objective(problem, before) - objective(problem, plan)
        enough = (
            parameters.selection_progress * max(gap, LEAST_GAP) * abs(objective(problem, before))
        )
        idle = (
            0 if service(problem, plan) > service(problem, before) or saving > enough else idle + 1
        )
        run.end_round(plan)
    return plan
