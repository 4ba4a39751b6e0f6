"""Share the shortage of a large component: first that of the trips, and then that at the ends."""

import numpy as np

from distsolve.base.arrays import Array, frozen_parts, running_max
from distsolve.duties.multipliers.program import Lacks, Program
from distsolve.duties.multipliers.serving import rises_of_need
from distsolve.duties.parameters import PARAMETERS
from distsolve.duties.plans.charging import DUST, intakes
from distsolve.duties.problem.problem import Duties
from distsolve.duties.relaxation.flows import Flows
from distsolve.engines.model import Limits


def shares(problem: Duties, may_lack: Array, limits: Limits) -> tuple[Array, float]:
    """The needs by stay, and what the vehicles lack at least at their ends if no trip lacks any."""
    stays = problem.stays
    is_free = may_lack[stays.vehicle]
    floor = np.minimum(stays.least, 0)
    for_trips = np.where(is_free, np.clip(stays.for_trips, floor, stays.least), stays.least)
    flows = _flows_for(problem, for_trips)
    at, rise = rises_of_need(flows)
    counts = may_lack[flows.levels.vehicle[at]]
    given, _ = _least_lacks(flows, at[counts], rise[counts], limits)
    lacks_on_trips = (given < for_trips - DUST).any()

    is_last = np.diff(stays.vehicle, append=-1) != 0
    had = np.maximum(running_max(given, stays.vehicle), floor)[is_last]
    flows = _flows_for(problem, np.where(is_last, stays.least, given))
    last = np.flatnonzero(np.diff(flows.levels.vehicle, append=-1))
    rest = stays.least[is_last] - had
    counts = may_lack & (rest > DUST)
    given, bound = _least_lacks(flows, last[counts], rest[counts], limits)
    is_storage = problem.fleet.is_storage > 0
    return given, 0.0 if lacks_on_trips else bound - float(rest[counts & is_storage].sum())


def _flows_for(problem: Duties, least: Array) -> Flows:
    return Flows(frozen_parts(problem._replace(stays=problem.stays._replace(least=least))))


def _least_lacks(flows: Flows, level: Array, most: Array, limits: Limits) -> tuple[Array, float]:
    """The needs that can be met, by stay, and a bound on the sum of these lacks.

    A lack costs more the larger its share is, which makes them alike and leaves their sum the
    least.
    """
    rule = PARAMETERS.multipliers
    problem = flows.problem
    if not len(level):
        return problem.stays.least, 0.0
    program = Program(flows, limits, Lacks(level, most, np.ones(len(level))))
    program.admit(program.is_active)
    bound = 0.0
    for progress in program.converge(rule.rationing_tolerance, rule.serving_looks):
        bound = max(bound, progress.bound)
        if progress.cost < rule.negligible:
            return problem.stays.least, bound
    if not bound:
        return problem.stays.least, bound

    program.make_fair(1 / most)
    program.aim_below(rule.margin, rule.idle_share)
    list(program.converge(rule.rationing_tolerance, rule.serving_looks))
    program.shed_overloads()
    given = intakes(problem, flows.draws(program.energy()))
    is_short = (
        np.bincount(
            flows.levels.vehicle[level], program.now.value[program.of_lacks], problem.vehicle_count
        )
        > DUST
    )
    least = problem.stays.least
    return np.where(
        is_short[problem.stays.vehicle], np.clip(given, np.minimum(least, 0), least), least
    ), bound
