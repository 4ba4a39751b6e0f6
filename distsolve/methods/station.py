"""The paper's Submodel 2: the schedule of one station, or of the stations that share a site."""

from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np

from distsolve.arrays import Array, take
from distsolve.engines.model import Limits
from distsolve.methods.choices import Choices, clashing, every_start, lowest_few, pairs
from distsolve.methods.kernels.problem import Problem
from distsolve.methods.starts_model import StartsModel, decisive_forfeit, is_whole
from distsolve.methods.work import Work, problem_of


class Request(NamedTuple):
    vehicle: Array
    station: Array
    elsewhere: Array  # what each would cost at another station, which decides whom to shed


class Outcome(NamedTuple):
    """`infeasible` is proven. `undecided` ran out of nodes or time with some vehicles shed."""

    state: Literal["feasible", "infeasible", "undecided"]
    schedule: Choices


def schedule_stations(
    work: Work, requests: list[Request], engine: str, limits: Limits
) -> list[Outcome]:
    """The task. Stations come in groups, since one alone may take less time than its task."""
    problem = problem_of(work)
    return [schedule_station(problem, request, engine, limits) for request in requests]


def schedule_station(problem: Problem, request: Request, engine: str, limits: Limits) -> Outcome:
    """Serve as many of the vehicles as fit, at least cost.

    With a limit of no nodes, the relaxation is only rounded; that is ten times as quick.
    """
    options, count = every_start(problem, pairs(problem, *request[:2])), len(request.vehicle)
    wishes = take(options, lowest_few(options.vehicle, options.cost, 1))
    if not clashing(problem, wishes).any():
        return Outcome("feasible" if len(wishes.vehicle) == count else "infeasible", wishes)

    preference = request.elsewhere - request.elsewhere.min()
    decisive = decisive_forfeit(options) + preference.sum()
    model = StartsModel(
        problem, request.vehicle, options, may_leave=count, forfeit=decisive + preference
    )
    result, schedule = model.relax(engine, limits)[0], None
    if result.values is not None and (is_whole(result.values) or limits.nodes == 0):
        schedule = model.round(engine, replace(limits, nodes=1), result.values)
    elif limits.nodes != 0:
        result, schedule = model.solve(engine, limits)
    if schedule is None:
        return Outcome("undecided", Choices.none())
    if len(schedule.vehicle) == count:
        return Outcome("feasible", schedule)
    dearest = take(options, lowest_few(options.vehicle, -options.cost, 1))
    beyond_any_full_schedule = dearest.cost.sum() + 1e-3 * decisive
    proven = len(dearest.vehicle) < count or result.bound > beyond_any_full_schedule
    return Outcome("infeasible" if proven else "undecided", schedule)


def same_request(one: Request, other: Request) -> bool:
    return np.array_equal(one.vehicle, other.vehicle) and np.array_equal(one.station, other.station)
