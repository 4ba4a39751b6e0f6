"""Compile all kernels ahead of time."""

from typing import get_args

import numpy as np

from distsolve.checker import bound
from distsolve.checker.kernels.cheapest import cheapest
from distsolve.instance import smallest_tables
from distsolve.methods.first_plan import book_nearest, nearest_free
from distsolve.methods.models.power import profiles
from distsolve.methods.models.power.supply import supply_at
from distsolve.methods.priced import loading
from distsolve.problem.problem import Kind, smallest_problem
from distsolve.problem.sessions import Sessions
from distsolve.problem.terms import pairs

FIRST = np.zeros(1, np.int64)


def compile_all() -> None:
    book_nearest.prepare()
    for kind in get_args(Kind):
        nearest_free(smallest_problem(kind), FIRST)
        loading.warm_up(kind)
    _power_model()
    _checker()


def _power_model() -> None:
    for kernel in profiles.KERNELS:
        kernel.prepare()
    problem = smallest_problem("shaped")
    terms, supply = pairs(problem, FIRST, FIRST), supply_at(problem, 0, Sessions.none())
    stays = profiles.stays_of(problem, terms)
    draws = profiles.cheapest_flow(problem, terms, stays, supply.limit).draw
    profiles.calmed(problem, terms, stays, supply, profiles.laid_out(problem, terms, stays, draws))


def _checker() -> None:
    tables, zero = smallest_tables(), np.zeros((1, 1))
    cheapest.prepare()
    stations = bound.describe_stations(tables, zero, zero[:0], zero[:0])
    bound.least_priced_costs(
        tables, stations, bound.describe_vehicles(tables, FIRST, 0.0), np.ones(1), 1
    )
