"""Lower the cost of a valid plan, one region to a task."""

from typing import NamedTuple

import numpy as np

from distsolve.arrays import Array, stack, take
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
    forfeit: float
    afresh: bool
    seed: int


def improve(relaxation: Relaxation, plan: Choices, afresh: bool) -> Choices:
    """One pass over the city. With `afresh`, each region also rounds the relaxation again.

    An unserved vehicle takes part where most of its weight is, and may displace a dearer one.
    """
    run, pool = relaxation.run, relaxation.pool
    home = pool.station[np.arange(len(pool.size)), pool.weight.argmax(axis=1)]
    row_of_session = pools.rows_of(pool, plan.vehicle)
    home[row_of_session] = plan.station
    taking_part = (pool.mass > 0) & (pool.size > 0)
    taking_part[row_of_session] = True
    region = relaxation.map.cut(home, pool, REGION_VEHICLES, relaxation.rng)
    shared = run.work, Shared(relaxation.shadow), Shared(relaxation.stiffness)
    tasks = []
    for number in np.unique(region[home[taking_part]]):
        part = take(pool, taking_part & (region[home] == number))
        sessions = take(plan, region[plan.station] == number)
        rows = capacity_rows(run.problem.site_row, region == number)
        how = Pass(relaxation.unit, relaxation.forfeit, afresh, relaxation.seed())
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
        served = np.flatnonzero(choice >= 0)
        pool.mass[:] = 1
        pool.weight[:] *= rng.choice([0.5, 1.0])  # the rest goes to the present plan
        pool.weight[served, choice[served]] += np.maximum(0, 1 - pool.weight[served].sum(axis=1))
        sweeps = Sweeps(20, tuple(dive_pulls(how.unit, 16)), how.forfeit, how.seed)
        settle(problem, shadow, DIVE_STIFFNESS * stiffness, rows, pool, sweeps)
        search = Search(problem, pool, shadow, how.unit, pools.chosen(pool, pools.heaviest(pool)))
        search.place(chains // 4, how.seed)
        search.anneal(chains // 2, rng)
        plan = merge(problem, plan, search.plan())
    search = Search(problem, pool, shadow, how.unit, plan)
    search.place(chains // 4, how.seed)
    search.anneal(chains, rng)
    return merge(problem, plan, search.plan())
