"""Whom a large component can serve, whatever that costs.

Each duty may lack energy, at a cost of 1 for all that it needs. The prices of the hard cells then
prove how many must be left out. Those who would pay most are, until the others lack nothing.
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
        program.admit(is_served)
        for progress in program.converge(rule.serving_tolerance, rule.serving_looks):
            if progress.cost < rule.negligible:
                break
        # Nobody goes without a proof, until one must.
        if (progress.bound if is_served.all() else progress.cost) < rule.negligible:
            return Served(is_served, most)
        paid, affordable = _at_the_prices(program)
        if is_served.all():
            most = affordable
            program.aim_below(rule.margin)
        leaving = math.ceil(rule.leaving_share * max(is_served.sum() - affordable, 1))
        is_served[np.argsort(np.where(is_served, -paid, np.inf), kind="stable")[:leaving]] = False


def rises_of_need(flows: Flows) -> tuple[Array, Array]:
    """The levels by which a vehicle needs more than by any before, and how much more."""
    levels = flows.levels
    need = running_max(levels.least.clip(0), levels.vehicle)
    rise = need - np.roll(need, 1) * (np.diff(levels.vehicle, prepend=-1) == 0)
    at = np.flatnonzero(rise > DUST)
    return at, rise[at]


def _at_the_prices(program: Program) -> tuple[Array, int]:
    """What each whole duty must pay for the cells, and a Farkas bound on how many can be served:
    together they pay at most what the cells are worth."""
    columns = program.columns
    of_lacks = columns.high[program.of_lacks]
    columns.high[program.of_lacks] = 0
    paid = program.cheapest_duties(program.now.dual)[0]
    columns.high[program.of_lacks] = of_lacks
    worth = program.now.dual @ program.cells.capacity
    together = np.append(0, np.sort(paid[program.is_active]).cumsum())
    fits = together <= worth + ROUNDING * (1 + abs(worth))
    return paid, int(np.flatnonzero(fits).max(initial=0))
