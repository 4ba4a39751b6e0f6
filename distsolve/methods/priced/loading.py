"""Compile the kernels of `priced`, or load them from disk, by running each on one vehicle."""

import numpy as np

from distsolve.budget import Budget
from distsolve.engines.model import Limits
from distsolve.jit import is_compiled
from distsolve.methods.priced import pools
from distsolve.methods.priced.chains import ChainSearch
from distsolve.methods.priced.kernels.chains import run_chains
from distsolve.methods.priced.kernels.pricing import Pricing, refill
from distsolve.methods.priced.kernels.sweep import sweep
from distsolve.methods.priced.parameters import PARAMETERS
from distsolve.methods.priced.regional import Prices
from distsolve.methods.priced.scales import Scales
from distsolve.methods.priced.tasks import Sweeps, price_pool, settle
from distsolve.methods.run.run import Run
from distsolve.problem.problem import Kind, kind_of, smallest_problem
from distsolve.problem.sessions import Sessions
from distsolve.runtime.task import Task

KERNELS = (refill, sweep, run_chains)


def load_kernels(run: Run) -> None:
    runner, budget, kind = run.tasks.runner, run.tasks.budget, kind_of(run.problem)
    with run.phase("loading" if is_compiled(*KERNELS) else "compiling"):
        warm_up(kind)
    if runner.uses_ray:
        with run.phase("starting Ray"):
            runner.connect(budget)
            runner.map(warm_up, [Task("loading the kernels", (kind,))] * runner.workers, budget)


def warm_up(kind: Kind) -> None:
    problem, first = smallest_problem(kind), np.zeros(1, np.int64)
    prices = Prices(
        np.zeros((1, 1)), Scales(1.0, np.ones(1)), np.inf, PARAMETERS, Limits(Budget(0))
    )
    pool = pools.empty_pool(problem, first)
    price_pool(problem, prices.duals, pool, Pricing(1.0, 1.0, 1, 0))
    settle(problem, prices.duals, prices.scales.penalty, first, pool, Sweeps(1, (0.0,), np.inf, 0))
    ChainSearch(problem, pool, Sessions.none(), prices).place(1, 0)
