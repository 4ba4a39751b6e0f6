"""Serve as many vehicles as possible, which comes before any cost."""

import itertools

import numpy as np

from distsolve.methods.choices import Choices, all_pairs, every_start, favours_newcomers, service
from distsolve.methods.improve import improve
from distsolve.methods.local_search import Search
from distsolve.methods.relaxation import Relaxation
from distsolve.methods.run import Run
from distsolve.methods.starts_model import StartsModel

WHOLE_MODEL_OPTIONS = 30_000
CHAINS = 3_000  # in a batch
PATIENCE = 3  # batches that place nobody
PASSES = 6  # without progress, in choosing whom to serve


def relax_for_most_served(relaxation: Relaxation, tolerance: float) -> None:
    """Raise the forfeit for an unserved vehicle until a higher one serves no more."""
    run = relaxation.run
    if run.best is not None and len(run.best.vehicle) == len(run.vehicles):
        relaxation.ascend(tolerance)
        return
    dearest = float(every_start(run.problem, run.sample).cost.max(initial=0))
    premium, unserved = 4 * relaxation.unit, np.inf
    while True:
        relaxation.forfeit = dearest + premium
        relaxation.ascend(tolerance)
        before, unserved = unserved, float(relaxation.unserved().sum())
        if unserved < 0.1:
            return
        _bound_the_count(run, relaxation)
        proven = np.count_nonzero(relaxation.pool.size) - run.most_served
        if unserved < proven + 0.1 or unserved > 0.98 * before:
            return
        premium *= 4
        relaxation.rescale(2)


def _bound_the_count(run: Run, relaxation: Relaxation) -> None:
    """Those served pay their tolls out of the rent, so only so many of them can be."""
    least = relaxation.least_tolls()
    rent = float((relaxation.shadow * run.problem.capacity).sum())
    affordable = np.searchsorted(np.sort(least).cumsum(), rent * (1 + 1e-9) + 1e-9, "right")
    run.most_served = min(run.most_served, int(affordable))


def serve_more(relaxation: Relaxation, plan: Choices) -> Choices:
    """Move others aside for the unserved; where that fails and the size allows, ask the engine."""
    run, idle, pool = relaxation.run, 0, relaxation.pool
    run.offer(plan)
    for attempt in itertools.count():
        waiting = np.flatnonzero((pool.size > 0) & ~np.isin(pool.vehicle, plan.vehicle))
        is_done = len(plan.vehicle) >= run.most_served and not favours_newcomers(run.problem, plan)
        if is_done or not len(waiting) or idle >= PATIENCE:
            break
        run.budget.check()
        if idle > 1:  # bring in other options, dearer ones too
            relaxation.scan(noise=relaxation.unit * 0.25, margin=np.inf)
        if attempt:  # a chain ends at a free place, for the newcomer or for one that it displaces
            pool = relaxation.with_free_places(plan, np.arange(len(pool.size)) if idle else waiting)
        search = Search(run.problem, pool, relaxation.shadow, relaxation.unit, plan)
        search.place(CHAINS * (1 + idle), relaxation.seed())
        idle = idle + 1 if service(run.problem, search.plan()) == service(run.problem, plan) else 0
        plan = search.plan()
        run.offer(plan)
        run.end_round()
    is_open = len(plan.vehicle) < run.most_served or favours_newcomers(run.problem, plan)
    if is_open and run.option_count <= WHOLE_MODEL_OPTIONS:
        options = every_start(run.problem, all_pairs(run.problem, run.vehicles))
        plan = most_served(run, options, plan, nodes=50)
    return plan


def choose_whom_to_serve(relaxation: Relaxation, plan: Choices, gap: float) -> Choices:
    """Where some are left out, round again and again: for more of them, or for cheaper ones."""
    run, idle = relaxation.run, 0
    while len(plan.vehicle) < np.count_nonzero(relaxation.pool.size) and idle < PASSES:
        before, plan = plan, improve(relaxation, plan, afresh=True)
        gain, cost = before.cost.sum() - plan.cost.sum(), before.cost.sum()
        progress = service(run.problem, plan) > service(run.problem, before)
        progress = progress or gain > max(gap, 1e-4) / 4 * abs(cost)
        idle = 0 if progress else idle + 1
        run.offer(plan)
        run.end_round()
    return plan


def most_served(run: Run, options: Choices, plan: Choices, nodes: int | None = None) -> Choices:
    """Maximise the number served over *all* options, whatever it costs."""
    problem, vehicles = run.problem, np.unique(options.vehicle)
    if len(plan.vehicle) < run.most_served:
        model = StartsModel(
            problem, vehicles, options, may_leave=len(vehicles), forfeit=1.0, priced=False
        )
        result, found = model.solve(run.options.engine, run.limits(nodes=nodes), plan)
        if np.isfinite(result.bound):
            left_out = int(np.ceil(result.bound - 1e-4))
            run.most_served = min(run.most_served, len(vehicles) - left_out)
        plan = found if found and service(problem, found) > service(problem, plan) else plan
        run.offer(plan)
    if favours_newcomers(problem, plan):  # as many again, but with the fewest planned left out
        left_out, planned = len(vehicles) - len(plan.vehicle), problem.planned[vehicles]
        model = StartsModel(
            problem, vehicles, options, may_leave=left_out, forfeit=planned, priced=False
        )
        found = model.solve(run.options.engine, run.limits(nodes=nodes), plan)[1]
        plan = found if found and service(problem, found) > service(problem, plan) else plan
        run.offer(plan)
    return plan
