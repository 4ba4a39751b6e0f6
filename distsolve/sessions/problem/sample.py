"""The size and the scale of a problem, estimated from a few of its vehicles."""

from typing import NamedTuple

import numpy as np

from distsolve.base.arrays import Array, take
from distsolve.sessions.problem.problem import Problem
from distsolve.sessions.problem.terms import Pairs, all_pairs

SAMPLE_VEHICLES = 64  # enough for an order of magnitude, in a few milliseconds
AWKWARD_SLOT = 100  # a least power or a curve takes binaries that the relaxation says nothing about


class Sample(NamedTuple):
    pairs: Pairs  # those in which a session fits
    options: int  # of the whole fleet
    stations_in_reach: float  # of one vehicle


def model_sizes(problem: Problem, terms: Pairs) -> Array:
    """Each pair's options; for a smart one, as many as are about as hard to solve."""
    is_awkward = terms.tapers | (problem.stations.min_power[terms.station] > 0)
    smart = terms.length * np.where(is_awkward, AWKWARD_SLOT, 1)
    return np.where(
        problem.stations.smart[terms.station] > 0, smart, terms.latest - terms.earliest + 1
    )


def sample_of(problem: Problem) -> Sample:
    step = max(1, len(problem.to_plan) // SAMPLE_VEHICLES)
    vehicles = problem.to_plan[::step]
    terms = all_pairs(problem, vehicles)
    terms = take(terms, terms.earliest <= terms.latest)
    options = int(model_sizes(problem, terms).sum()) * step
    return Sample(terms, options, len(terms.vehicle) / max(1, len(vehicles)))


def cost_step(problem: Problem) -> float:
    """1 if every plan's cost is a whole number, so that a bound can be rounded up; else 0."""
    is_whole = (
        bool((problem.stations.price % 1 == 0).all()) and problem.carryover.move_cost.is_integer()
    )
    return float(is_whole and not problem.has_clock)
