"""Compile kernels ahead of their use, in processes of their own, as numba holds Python's lock.

A kernel is compiled by running it on one vehicle.
"""

import os
import subprocess
import sys
import threading
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any, NamedTuple, get_args

import numpy as np

from distsolve.base.errors import SolveError
from distsolve.checker import bound
from distsolve.checker.kernels.cheapest import cheapest
from distsolve.data.tables import smallest_tables
from distsolve.jit.cache import CACHE_VARIABLE, cache_root
from distsolve.jit.kernel import Kernel
from distsolve.sessions.first_plan import book_nearest, nearest_free
from distsolve.sessions.models.power import profiles
from distsolve.sessions.models.power.supply import supply_at
from distsolve.sessions.priced import loading
from distsolve.sessions.priced.kernels.chains import run_chains
from distsolve.sessions.priced.kernels.pricing import refill
from distsolve.sessions.priced.kernels.sweep import sweep
from distsolve.sessions.priced.loading import FIRST
from distsolve.sessions.problem.problem import Kind, Problem, smallest_problem
from distsolve.sessions.problem.sessions import Sessions
from distsolve.sessions.problem.terms import pairs


def _first_plan(problem: Problem) -> None:
    nearest_free(problem, FIRST)


def _power_model(problem: Problem) -> None:
    terms = pairs(problem, FIRST, FIRST)
    supply = supply_at(problem, 0, Sessions.none())
    stays = profiles.stays_of(problem, terms)
    draws = profiles.cheapest_flow(problem, terms, stays, supply.rows.capacity[0]).draw
    draws = profiles.laid_out(problem, terms, stays, draws)
    profiles.smoothed(problem, terms, supply, draws, np.empty(0))


def _checker(_: Problem) -> None:
    tables = smallest_tables()
    zero = np.zeros((1, 1))
    stations = bound.describe_stations(tables, zero, zero[:0], zero[:0])
    fleet = bound.describe_vehicles(tables, FIRST, 0.0)
    bound.least_priced_costs(tables, stations, fleet, np.ones(1), 1)


class Step(NamedTuple):
    """A step of a solve that has kernels."""

    kernels: Sequence[Kernel[..., Any]]
    run: Callable[[Problem], None]


STEPS = {
    "first plan": Step([book_nearest], _first_plan),
    "pricing": Step([refill], loading.run_pricing),
    "sweep": Step([sweep], loading.run_sweep),
    "chains": Step([run_chains], loading.run_search),
    "power": Step(profiles.KERNELS, _power_model),
    "check": Step([cheapest], _checker),
}
Job = tuple[str, Kind]


def is_compiled(name: str, kind: Kind) -> bool:
    return all(kernel.is_on_disk(smallest_problem(kind)) for kernel in STEPS[name].kernels)


def compile_step(name: str, kind: Kind) -> None:
    for kernel in STEPS[name].kernels:
        kernel.is_always_compiled = True
    STEPS[name].run(smallest_problem(kind))


def compile_all(cores: int) -> None:
    kinds: tuple[Kind, ...] = get_args(Kind)
    jobs = [(name, kind) for name in STEPS for kind in kinds if name != "power" or kind == "shaped"]
    for thread in compile_in_background(jobs, cores):
        thread.join()
    for job in jobs:  # here, any fault comes with its message
        if not is_compiled(*job):
            compile_step(*job)
        if not is_compiled(*job):
            raise SolveError(
                f"the kernels cannot be saved in {cache_root()}; make room on its disk, or name "
                f"another folder in {CACHE_VARIABLE}"
            )


def compile_in_background(jobs: Sequence[Job], processes: int) -> list[threading.Thread]:
    """The last first, while the caller may work from the front. Whoever needs a kernel that is
    being compiled waits for it."""
    waiting = [job for job in jobs if not is_compiled(*job)]

    def work() -> None:
        with suppress(IndexError, OSError):  # nothing is left, or no process can be started
            while True:
                if not is_compiled(*(job := waiting.pop())):
                    _in_a_process(job)

    threads = [threading.Thread(target=work, daemon=True) for _ in waiting[:processes]]
    for thread in threads:
        thread.start()
    return threads


def _in_a_process(job: Job) -> None:
    package = os.path.dirname(os.path.dirname(os.path.dirname(__file__)))
    program = (
        f"import sys; sys.path.insert(0, {package!r}); from {__name__} import serve; serve{job}"
    )
    with subprocess.Popen(
        [sys.executable, "-c", program],
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        env=os.environ | {CACHE_VARIABLE: str(cache_root())},
    ) as child:
        child.wait()


def serve(name: str, kind: Kind) -> None:
    """The other process. Its input ends when its parent does, and then so does it."""

    def follow_parent() -> None:
        os.read(0, 1)
        os._exit(1)

    threading.Thread(target=follow_parent, daemon=True).start()
    compile_step(name, kind)
