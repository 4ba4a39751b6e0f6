"""Compile the kernels, or load them from disk, by running each on a problem of one vehicle."""

import numpy as np

from distsolve.arrays import Array, make_table
from distsolve.checker.bound import cheapest, describe_stations, least_tolled_costs
from distsolve.instance import Facts, Instance, Settings
from distsolve.jit import cache_folder
from distsolve.methods import pools
from distsolve.methods.choices import Choices
from distsolve.methods.kernels.nearest import book_nearest
from distsolve.methods.local_search import Search
from distsolve.methods.nearest import nearest_free
from distsolve.methods.pool_tasks import Scan, Sweeps, scan_vehicles, settle
from distsolve.methods.run import Run
from distsolve.methods.work import problem_of, work_of
from distsolve.runtime.task import Task

KERNELS = 5


def is_compiled() -> bool:
    return len(list(cache_folder().glob("**/*.nbi"))) >= KERNELS


def load_kernels(run: Run) -> None:
    with run.phase("loading" if is_compiled() else "compiling"):
        warm_up()
    if run.runner.uses_ray:
        with run.phase("starting Ray"):
            run.runner.connect(run.budget)
            tasks = [Task("loading the kernels", ())] * run.runner.workers
            run.runner.map(warm_up_worker, tasks, run.budget)


def warm_up() -> None:
    """All the kernels that a driver runs."""
    instance, first, zero = _smallest_instance(), np.zeros(1, np.int64), np.zeros((1, 1))
    facts = Facts(instance)
    book_nearest.prepare()
    cheapest.prepare()
    nearest_free(problem_of(work_of(instance)), first)
    warm_up_worker()
    stations = describe_stations(facts, zero, zero[:0], zero[:0])
    least_tolled_costs(facts, stations, first, np.ones(1), 0.0, 1)


def warm_up_worker() -> None:
    work, first, zero = work_of(_smallest_instance()), np.zeros(1, np.int64), np.zeros((1, 1))
    problem = problem_of(work)
    pool = scan_vehicles(work, zero, pools.empty_pool(first), Scan(1.0, 1.0, 1, 0)).pool
    settle(problem, zero, np.ones(1), first, pool, Sweeps(1, (0.0,), np.inf, 0))
    Search(problem, pool, zero, 1.0, Choices.none()).place(1, 0)


def _smallest_instance() -> Instance:
    one, zero, yes = np.ones(1), np.zeros(1), np.ones(1, np.int64)
    place = {"lat": zero, "lon": zero, "plugs": yes}
    vehicle = {"energy_kwh": one, "max_power_kw": one, "ready": zero, "due": 60 * one}
    tables: dict[str, dict[str, Array]] = {
        "stations": {"chargers": yes, "power_kw": one, "site": -yes, **place},
        "vehicles": {"origin": 0 * yes, **vehicle, **place},
        "prices": {"price": one},
        "travel": {"origin": yes[:0], "target": yes[:0], "minutes": one[:0], "km": one[:0]},
        "limits": {"limit_kw": one[:0]},
    }
    return Instance(Settings(1), {name: make_table(each) for name, each in tables.items()})
