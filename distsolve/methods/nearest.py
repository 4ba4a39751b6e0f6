"""The plan that needs no solver: the first one of every run, and the measure of its saving."""

import numpy as np

from distsolve.arrays import Array, frozen, stack
from distsolve.methods.choices import Choices, load, pairs, starting
from distsolve.methods.kernels.nearest import Bookings, book_nearest
from distsolve.methods.kernels.problem import NOWHERE, Problem, new_reach


def nearest_free(problem: Problem, vehicles: Array) -> Choices:
    count = len(problem.energy)
    out = Bookings(problem.capacity.copy(), np.full(count, NOWHERE), np.zeros(count, np.int64))
    in_turn = vehicles[np.argsort(problem.ready[vehicles], kind="stable")]
    book = book_nearest.sized(len(vehicles) * len(problem.power))
    book(problem, in_turn, out, new_reach(problem))
    served = np.flatnonzero(out.station != NOWHERE)
    return starting(problem, pairs(problem, served, out.station[served]), out.start[served])


def patched(problem: Problem, plan: Choices, vehicles: Array) -> Choices:
    """A plan, with those that it lacks at the nearest free stations: the planned ones first."""
    waiting = np.setdiff1d(vehicles, plan.vehicle)
    for planned in (1, 0):
        free = frozen(np.maximum(problem.capacity - load(problem, plan), 0))
        group = waiting[problem.planned[waiting] == planned]
        plan = stack([plan, nearest_free(problem._replace(capacity=free), group)])
    return plan
