"""Compile the kernels of `priced`, or load them from disk, by running each on one vehicle."""

import numpy as np

from distsolve.base.budget import Budget
from distsolve.engines.model import Limits
from distsolve.runtime.task import Task
from distsolve.sessions.priced import pools
from distsolve.sessions.priced.chains import ChainSearch
from distsolve.sessions.priced.kernels.chains import run_chains
from distsolve.sessions.priced.kernels.pricing import Pricing, refill
from distsolve.sessions.priced.kernels.sweep import sweep
from distsolve.sessions.priced.parameters import PARAMETERS
from distsolve.sessions.priced.regional import Prices
from distsolve.sessions.priced.scales import Scales
from distsolve.sessions.priced.tasks import Sweeps, price_pool, settle
from distsolve.sessions.problem.problem import Kind, Problem, kind_of, smallest_problem
from distsolve.sessions.problem.sessions import Sessions
from distsolve.sessions.run import Run

FIRST = np.zeros(1, np.int64)
NO_DUALS = np.zeros((1, 1))


def is_on_disk(problem: Problem) -> bool:
    return all(kernel.is_on_disk(problem) for kernel in (refill, sweep, run_chains))


def load_kernels(run: Run) -> None:
    runner = run.tasks.runner
    budget = run.tasks.budget
    kind = kind_of(run.problem)
    with run.phase("loading" if is_on_disk(run.problem) else "compiling"):
        warm_up(kind)
    if runner.uses_ray:
        with run.phase("starting Ray"):
            runner.connect(budget)
            runner.map(warm_up, [Task("loading the kernels", (kind,))] * runner.workers, budget)


def warm_up(kind: Kind) -> None:
    for step in (run_pricing, run_sweep, run_search):
        step(smallest_problem(kind))


def run_pricing(problem: Problem) -> None:
    price_pool(problem, NO_DUALS, pools.empty_pool(problem, FIRST), Pricing(1.0, 1.0, 1, 0))


def run_sweep(problem: Problem) -> None:
    pool = pools.empty_pool(problem, FIRST)
    settle(problem, NO_DUALS, np.ones(1), FIRST, pool, Sweeps(1, (0.0,), np.inf, 0))


def run_search(problem: Problem) -> None:
    prices = Prices(NO_DUALS, Scales(1.0, np.ones(1)), np.inf, PARAMETERS, Limits(Budget(0)))
    ChainSearch(problem, pools.empty_pool(problem, FIRST), Sessions.none(), prices).place(1, 0)
