"""Where chains find no room, the engine packs a few stations anew, with one more vehicle.

In a nearly full city the idle time lies in scraps. A model can sweep several of them together.
"""

import numpy as np

from distsolve.base.arrays import Array, stack, take
from distsolve.engines.model import Limits
from distsolve.runtime.task import Task
from distsolve.sessions.models.most_served import Served, serve_most
from distsolve.sessions.models.schedule_model import ScheduleModel
from distsolve.sessions.priced.parameters import ServingParameters
from distsolve.sessions.problem.capacity import load, options_of
from distsolve.sessions.problem.problem import Problem, blocks, in_smart_block
from distsolve.sessions.problem.sessions import Sessions, missing
from distsolve.sessions.problem.terms import all_pairs, pairs
from distsolve.sessions.run import Run


def repack(
    run: Run,
    plan: Sessions,
    servable: Array,
    parameters: ServingParameters,
    rng: np.random.Generator,
) -> Sessions:
    """One round, with a task for each of a few vehicles that wait. They share no station."""
    problem = run.problem
    block = blocks(run.problem)
    count = problem.station_count
    waiting = rng.permutation(missing(problem, plan, servable))
    idle = np.bincount(block, (problem.rows.capacity - load(problem, plan))[:count].sum(axis=1))
    size = np.bincount(block[plan.station], minlength=len(idle))
    is_free = size <= parameters.repacked_vehicles
    tasks = []
    limits = run.limits(nodes=1)
    is_free[block[in_smart_block(problem)]] = False  # their models take far longer
    for vehicle in waiting[: parameters.repackings]:
        terms = all_pairs(problem, np.array([vehicle]))
        in_reach = np.unique(
            block[terms.station[(terms.earliest <= terms.latest) & is_free[block]]]
        )
        odds = idle[in_reach] / (size[in_reach] + 1) * rng.exponential(size=len(in_reach))
        in_reach = in_reach[np.argsort(-odds, kind="stable")]
        chosen = in_reach[size[in_reach].cumsum() <= parameters.repacked_vehicles]
        is_free[chosen] = False
        stations = np.flatnonzero(np.isin(block, chosen))
        if len(stations):
            own = take(plan, np.isin(plan.station, stations))
            tasks.append(Task("repacking", (own, vehicle, stations, limits)))
    packed = stack([Sessions.none(), *run.tasks.map(repack_stations, tasks)])
    return stack([take(plan, ~np.isin(plan.vehicle, packed.vehicle)), packed])


def repack_stations(
    problem: Problem, plan: Sessions, vehicle: int, stations: Array, limits: Limits
) -> Sessions:
    """The plan as it is, unless all fit."""
    vehicles = np.append(plan.vehicle, vehicle)
    terms = pairs(problem, vehicles.repeat(len(stations)), np.tile(stations, len(vehicles)))
    options = options_of(problem, terms)
    found = serve_most(problem, options, Served(plan, len(vehicles)), limits).plan
    if len(found.vehicle) < len(vehicles):
        return plan
    return ScheduleModel(problem, vehicles, options).solve(limits, found)[1] or found
