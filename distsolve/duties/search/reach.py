"""Which components are small enough for the strict model."""

import math
from typing import NamedTuple

from distsolve.duties.models.curves import curve_binaries
from distsolve.duties.parameters import PARAMETERS
from distsolve.duties.problem.problem import Duties


class Reach(NamedTuple):
    """How far a method takes the strict model on a component."""

    fits: bool  # whether it is tried at all
    with_curves: bool
    gap: float  # to which it goes on after its first nodes; infinite if it does not


def reach_of(problem: Duties, method: str) -> Reach:
    rule = PARAMETERS
    usual_gap = 0.0 if problem.size <= rule.proven_slots else rule.wide_gap
    slots, binaries, gap = {
        "exact": (rule.exact_slots, rule.exact_curve_binaries, 0.0),
        "priced": (rule.tiny_slots, rule.tiny_curve_binaries, math.inf),
    }.get(method, (rule.small_slots, rule.small_curve_binaries, usual_gap))
    fits = problem.size <= slots
    return Reach(fits, fits and problem.has_curves and curve_binaries(problem) <= binaries, gap)
