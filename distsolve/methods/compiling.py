"""Compile all kernels ahead of time."""

import numpy as np

from distsolve.checker.bound import cheapest, describe_stations, least_priced_costs
from distsolve.instance import smallest_tables
from distsolve.methods.first_plan import book_nearest, nearest_free
from distsolve.methods.priced import loading
from distsolve.problem.problem import make_problem


def compile_all() -> None:
    tables, first, zero = smallest_tables(), np.zeros(1, np.int64), np.zeros((1, 1))
    book_nearest.prepare()
    nearest_free(make_problem(tables), first)
    loading.warm_up()
    cheapest.prepare()
    stations = describe_stations(tables, zero, zero[:0], zero[:0])
    least_priced_costs(tables, stations, first, np.ones(1), 0.0, 1)
