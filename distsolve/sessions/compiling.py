"""The kernels of single sessions, and how each is compiled: by running it on one vehicle."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, get_args

import numpy as np

from distsolve.checker.kernels.cheapest import cheapest
from distsolve.checker.visits import bound
from distsolve.data.tables import smallest_tables
from distsolve.jit.background import Compilation
from distsolve.jit.kernel import Kernel
from distsolve.sessions.first_plan import book_nearest, nearest_free
from distsolve.sessions.greedy import book_cheapest, cheapest_free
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


def _greedy_plan(problem: Problem) -> None:
    cheapest_free(problem, FIRST, FIRST)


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
    stations = bound.describe_stations(tables, zero, zero, zero[:0])
    fleet = bound.describe_vehicles(tables, FIRST, 0.0)
    bound.least_priced_costs(tables, stations, fleet, np.ones(1), 1)


class Step(NamedTuple):
    """A step of a solve that has kernels."""

    kernels: Sequence[Kernel[..., Any]]
    run: Callable[[Problem], None]


STEPS = {
    "first plan": Step([book_nearest], _first_plan),
    "greedy plan": Step([book_cheapest], _greedy_plan),
    "pricing": Step([refill], loading.run_pricing),
    "sweep": Step([sweep], loading.run_sweep),
    "chains": Step([run_chains], loading.run_search),
    "power": Step(profiles.KERNELS, _power_model),
    "check": Step([cheapest], _checker),
}
ALL = [
    Compilation(__name__, (name, kind))
    for name in STEPS
    for kind in get_args(Kind)
    if name != "power" or kind == "shaped"
]


def is_compiled(name: str, kind: Kind) -> bool:
    return all(kernel.is_on_disk(smallest_problem(kind)) for kernel in STEPS[name].kernels)


def compile_step(name: str, kind: Kind) -> None:
    for kernel in STEPS[name].kernels:
        kernel.is_always_compiled = True
    STEPS[name].run(smallest_problem(kind))
