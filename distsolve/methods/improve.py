"""Lower the cost of a valid plan, one region to a task."""

from typing import NamedTuple

import numpy as np

from distsolve.arrays import Array, groups, stack, take
from distsolve.methods import pools
from distsolve.methods.choices import Choices
from distsolve.methods.kernels.scan import Pool
from distsolve.methods.local_search import Search
from distsolve.methods.merge import merge
from distsolve.methods.pool_tasks import DIVE_STIFFNESS, Sweeps, dive_pulls, settle
from distsolve.methods.regions import capacity_rows
from distsolve.methods.relaxation import Relaxation
from distsolve.methods.work import Work, problem_of
from distsolve.runtime.task import Shared, Task

REGION_VEHICLES = 600
CHAINS = 8  # for each vehicle


class Pass(NamedTuple):
    unit: float
    afresh: bool
    seed: int


def improve(relaxation: Relaxation, plan: Choices, afresh: bool) -> Choices:
    """One pass over the city. With `afresh`, each region also rounds the relaxation again."""
    run, pool = relaxation.run, relaxation.pool
    rows_in_pool = pools.rows_of(pool, plan.vehicle)
    plan, rows_in_pool = take(plan, np.argsort(rows_in_pool)), np.sort(rows_in_pool)
    pool = take(pool, rows_in_pool)
    region = relaxation.map.cut(plan.station, pool, REGION_VEHICLES, relaxation.rng)
    shared = run.work, Shared(relaxation.shadow), Shared(relaxation.stiffness)
    tasks = []
    for number, members in groups(region[plan.station]).items():
        sessions = take(plan, members)
        part = take(pool, members)
        rows = capacity_rows(run.problem.site_row, region == number)
        how = Pass(relaxation.unit, afresh, relaxation.seed())
        tasks.append(Task("improving a region", (*shared, rows, part, sessions, how)))
    return stack([Choices.none(), *run.fan_out(improve_region, tasks)])


def improve_region(
    work: Work, shadow: Array, stiffness: Array, rows: Array, pool: Pool, plan: Choices, how: Pass
) -> Choices:
    problem, rng = problem_of(work), np.random.default_rng(how.seed)
    pool, _ = pools.only(pool, np.isin(np.arange(len(shadow)), rows)[pool.station])
    chains = CHAINS * max(len(plan.vehicle), 100)
    if how.afresh:
        choice = pools.adopt(pool, plan)
        pool.mass[:] = 1
        pool.weight[:] *= rng.choice([0.5, 1.0])  # the rest goes to the present plan
        pool.weight[np.arange(len(choice)), choice] += 1 - pool.weight.sum(axis=1)
        sweeps = Sweeps(20, tuple(dive_pulls(how.unit, 16)), np.inf, how.seed)
        settle(problem, shadow, DIVE_STIFFNESS * stiffness, rows, pool, sweeps)
        search = Search(problem, pool, shadow, how.unit, pools.chosen(pool, pools.heaviest(pool)))
        search.place(50, how.seed)
        search.anneal(chains // 2, rng, 2)
        plan = merge(problem, plan, search.plan())
    search = Search(problem, pool, shadow, how.unit, plan)
    search.anneal(chains, rng)
    return merge(problem, plan, search.plan())
