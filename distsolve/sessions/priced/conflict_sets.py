"""Prove that a few vehicles cannot all be served.

A *conflict set* is a vehicle that waits, with those in its way that have few other options. All
other vehicles are left out of its model, which is therefore a relaxation. The sets share no
vehicle, so what they must leave out adds up.
"""

import math

import numpy as np

from distsolve.base.arrays import Array, stack, take
from distsolve.engines import optimise
from distsolve.engines.model import Builder, Limits
from distsolve.runtime.task import Task
from distsolve.sessions.models.most_served import BOUND_TOLERANCE
from distsolve.sessions.priced.parameters import ServingParameters
from distsolve.sessions.problem.capacity import TOLERANCE, options_of, uses, without_smart_power
from distsolve.sessions.problem.problem import Problem, blocks
from distsolve.sessions.problem.sessions import Sessions, missing
from distsolve.sessions.problem.terms import all_pairs
from distsolve.sessions.run import Run


def limit_by_conflicts(run: Run, plan: Sessions, parameters: ServingParameters) -> None:
    """Lower the run's bound on how many can be served."""
    if not (certificate := run.best.certificate(plan.vehicle)):
        return
    servable = certificate.servable
    waiting = missing(run.problem, plan, servable)
    if len(waiting) > parameters.conflict_sets:
        return
    plan = plan._replace(draw=plan.draw[:, :0])
    limits = run.limits(nodes=parameters.whole_model_nodes)
    tasks = [
        Task("proving a shortage", (plan, waiting, first, parameters, limits))
        for first in waiting.tolist()
    ]
    counted: set[int] = set()
    left_out = 0
    for vehicles, count in sorted(
        run.tasks.map(examine_conflict, tasks), key=lambda each: -each[1]
    ):
        if count and counted.isdisjoint(vehicles):
            counted.update(vehicles)
            left_out += count
    run.best.limit_served(len(servable) - left_out)


def examine_conflict(
    problem: Problem,
    plan: Sessions,
    waiting: Array,
    first: int,
    parameters: ServingParameters,
    limits: Limits,
) -> tuple[list[int], int]:
    """Its vehicles, and how many of them no plan serves. It grows by those with fewest options."""
    sizes: dict[int, int] = {}

    def size_of(vehicle: int) -> int:
        """The slots of all its options, counted without listing them."""
        if vehicle not in sizes:
            terms = all_pairs(problem, np.array([vehicle]))
            starts = (terms.latest - terms.earliest + 1).clip(0)
            sizes[vehicle] = int(starts @ np.where(starts, terms.length, 0))
        return sizes[vehicle]

    def options(vehicle: int) -> Sessions:
        return options_of(problem, all_pairs(problem, np.array([vehicle])))

    if size_of(first) > parameters.conflict_slots:
        return [], 0
    rivals = [options(v) for v in waiting.tolist() if size_of(v) <= parameters.conflict_slots]
    placed = stack([plan, *(each._replace(draw=each.draw[:, :0]) for each in rivals)])
    conflict: dict[int, Sessions] = {}
    candidates = {first}
    while candidates and len(sizes) <= parameters.conflict_candidates:
        vehicle = min(sorted(candidates), key=size_of)
        if sum(map(size_of, [*conflict, vehicle])) > parameters.conflict_slots:
            break
        conflict[vehicle] = options(vehicle)
        candidates = (candidates | _in_the_way(problem, placed, conflict[vehicle])) - set(conflict)
    if len(conflict) < 2:
        return [], 0
    return sorted(conflict), _least_left_out(
        problem, stack(list(conflict.values())), len(conflict), limits
    )


def _least_left_out(problem: Problem, options: Sessions, count: int, limits: Limits) -> int:
    """Of so many vehicles. A smart session is taken to need a charger, but no power."""
    _, vehicle = np.unique(options.vehicle, return_inverse=True)
    option, cell, amount = uses(problem, without_smart_power(problem, options))
    cells, row = np.unique(cell[amount > 0], return_inverse=True)
    builder = Builder()
    taken = builder.columns(len(vehicle), -1.0, 1, integer=True)
    builder.add(builder.rows(count, high=1)[vehicle], taken)
    capacity = builder.rows(len(cells), high=problem.rows.capacity.ravel()[cells] + TOLERANCE)
    builder.add(capacity[row], taken[option[amount > 0]], amount[amount > 0])
    most = -optimise(builder.build(), limits).bound if len(taken) else 0
    return count - math.floor(min(most, count) + BOUND_TOLERANCE)


def _in_the_way(problem: Problem, placed: Sessions, options: Sessions) -> set[int]:
    """The vehicles that use a block of these options, at about their time."""
    block = blocks(problem)
    near = take(placed, np.isin(block[placed.station], block[options.station]))
    is_before_end = near.start < (options.start + options.length).max(initial=0)
    is_after_start = near.start + near.length > options.start.min(initial=problem.horizon)
    return set(near.vehicle[is_before_end & is_after_start].tolist())
