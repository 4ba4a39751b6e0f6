"""The paper's Submodel 2: the schedule of one station, or of the stations that share a site."""

from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np

from distsolve.arrays import Array, take
from distsolve.engines.model import Limits
from distsolve.methods.models.counted_starts import CountedStarts, Leaving, decisive_cost, is_whole
from distsolve.problem.capacity import clashing, options_of
from distsolve.problem.problem import Problem
from distsolve.problem.sessions import Sessions, lowest_few, pairs

MARGIN = 1e-3  # of the unserved cost, by which a bound must exceed every full schedule


class Request(NamedTuple):
    vehicle: Array
    station: Array
    elsewhere: Array  # what each would cost at another station, which decides whom to shed


class Outcome(NamedTuple):
    """`infeasible` is proven. `undecided` ran out of nodes or time with some vehicles shed."""

    state: Literal["feasible", "infeasible", "undecided"]
    schedule: Sessions


def schedule_stations(problem: Problem, requests: list[Request], limits: Limits) -> list[Outcome]:
    """The task. Stations come in groups, since one alone may take less time than its task."""
    return [schedule_station(problem, request, limits) for request in requests]


def schedule_station(problem: Problem, request: Request, limits: Limits) -> Outcome:
    """Serve as many of the vehicles as fit, at least cost.

    With a limit of no nodes, the relaxation is only rounded; that is ten times as quick.
    """
    options, count = options_of(problem, pairs(problem, *request[:2])), len(request.vehicle)
    wishes = take(options, lowest_few(options.vehicle, options.cost, 1))
    if not clashing(problem, wishes).any():
        return Outcome("feasible" if len(wishes.vehicle) == count else "infeasible", wishes)

    preference = request.elsewhere - request.elsewhere.min()
    decisive = decisive_cost(options) + preference.sum()
    model = CountedStarts(problem, request.vehicle, options, Leaving(count, decisive + preference))
    result, schedule = model.relax(limits)[0], None
    if result.values is not None and (is_whole(result.values) or limits.nodes == 0):
        schedule = model.round(replace(limits, nodes=1), result.values)
    elif limits.nodes != 0:
        result, schedule = model.solve(limits)
    if schedule is None:
        return Outcome("undecided", Sessions.none())
    if len(schedule.vehicle) == count:
        return Outcome("feasible", schedule)
    dearest = take(options, lowest_few(options.vehicle, -options.cost, 1))
    beyond_any_full_schedule = dearest.cost.sum() + MARGIN * decisive
    proven = len(dearest.vehicle) < count or result.bound > beyond_any_full_schedule
    return Outcome("infeasible" if proven else "undecided", schedule)


def same_request(one: Request, other: Request) -> bool:
    return np.array_equal(one.vehicle, other.vehicle) and np.array_equal(one.station, other.station)
