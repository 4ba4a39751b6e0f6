"""Whom a large component can serve, whatever that costs.

Each duty may lack energy, at a cost of 1 for all that it needs. Those that lack most are left out,
until the others lack nothing. The prices of the hard cells prove how many must be.
"""

import math
from typing import NamedTuple

import numpy as np

from distsolve.base.arrays import Array, running_max
from distsolve.duties.multipliers.program import Lacks, Program
from distsolve.duties.parameters import PARAMETERS
from distsolve.duties.plans.charging import DUST
from distsolve.duties.relaxation.flows import Flows
from distsolve.engines.model import Limits

ROUNDING = 1e-9  # of what the cells are worth


class Served(NamedTuple):
    is_served: Array
    most: int  # by any plan


def serve_most(flows: Flows, limits: Limits) -> Served:
    rule = PARAMETERS.multipliers
    count = flows.problem.vehicle_count
    is_served = np.ones(count, bool)
    at, rise = rises_of_need(flows)
    if not len(at):
        return Served(is_served, count)
    vehicle = flows.levels.vehicle[at]
    lacks = Lacks(at, rise, 1 / np.bincount(vehicle, rise)[vehicle])
    program = Program(flows, limits, lacks)
    most = count
    while True:
        program.restrict(0 * flows.most, flows.most, is_served)
        for progress in program.converge(rule.serving_tolerance, rule.serving_looks):
            if progress.cost < rule.negligible:
                break
        if progress.bound < rule.negligible:
            return Served(is_served, most)
        if is_served.all():
            most = _most_served(program)
        undone = np.bincount(vehicle, lacks.cost * program.now.value[program.of_lacks], count)
        leaving = math.ceil(rule.leaving_share * progress.bound)
        worst = np.argsort(-undone, kind="stable")[:leaving]
        is_served[worst] = False


def rises_of_need(flows: Flows) -> tuple[Array, Array]:
    """The levels by which a vehicle needs more than by any before, and how much more."""
    levels = flows.levels
    need = running_max(levels.least.clip(0), levels.vehicle)
    rise = need - np.roll(need, 1) * (np.diff(levels.vehicle, prepend=-1) == 0)
    at = np.flatnonzero(rise > DUST)
    return at, rise[at]


def _most_served(program: Program) -> int:
    """A Farkas bound: what those served pay for the cells is at most what those are worth."""
    columns = program.columns
    of_lacks = columns.high[program.of_lacks]
    columns.high[program.of_lacks] = 0
    paid = program.cheapest_duties(program.now.dual)[0]
    columns.high[program.of_lacks] = of_lacks
    worth = program.now.dual @ program.cells.capacity
    slack = ROUNDING * (1 + abs(worth))
    return int(np.flatnonzero(np.append(0, np.sort(paid).cumsum()) <= worth + slack).max(initial=0))
