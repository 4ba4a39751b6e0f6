"""The paper's Submodel 2: the schedule of one block, which is a station or the stations of a
site."""

from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np

from distsolve.base.arrays import Array, stack, take
from distsolve.engines.model import Limits
from distsolve.sessions.models.counted_starts import Leaving, decisive_cost
from distsolve.sessions.models.schedule_model import ScheduleModel
from distsolve.sessions.problem.capacity import clashing, options_of
from distsolve.sessions.problem.problem import EPS, NOWHERE, Problem, blocks, rows_of
from distsolve.sessions.problem.sessions import Sessions, lowest_few, starting
from distsolve.sessions.problem.terms import Pairs, pairs

MARGIN = 1e-3  # of the unserved cost, by which a bound must exceed every full schedule


class Request(NamedTuple):
    """A vehicle may be listed with several stations of the block, among which the model chooses."""

    vehicle: Array
    station: Array
    start: Array  # of a fixed session that is to stay as it is, or NOWHERE
    elsewhere: Array  # what each would cost at another station, which decides whom to shed


def request_for(vehicle: Array, station: Array) -> Request:
    return Request(vehicle, station, np.full(len(vehicle), NOWHERE), np.zeros(len(vehicle)))


class Outcome(NamedTuple):
    """`infeasible` is proven. `undecided` ran out of nodes or time with some vehicles shed."""

    state: Literal["feasible", "infeasible", "undecided"]
    schedule: Sessions
    duals: Array | None = None  # of the block's rows, in its relaxation; None if they are all 0


def schedule_stations(problem: Problem, requests: list[Request], limits: Limits) -> list[Outcome]:
    """The task. Blocks come in groups, since one alone may take less time than its task."""
    return [schedule_block(problem, request, limits) for request in requests]


def schedule_block(problem: Problem, request: Request, limits: Limits) -> Outcome:
    """Serve as many of the vehicles as fit, at least cost."""
    terms = pairs(problem, request.vehicle, request.station)
    is_given = request.start != NOWHERE
    is_smart = problem.stations.smart[request.station] > 0
    if is_smart.any() and (is_smart | is_given).all() and (np.diff(request.vehicle) > 0).all():
        fixed = starting(problem, take(terms, ~is_smart), request.start[~is_smart])
        return _shape_power(problem, take(terms, is_smart), fixed, limits)
    return _choose_starts(problem, terms, request, limits)


def _shape_power(problem: Problem, terms: Pairs, fixed: Sessions, limits: Limits) -> Outcome:
    """All that is open is the power of the smart sessions."""
    from distsolve.sessions.models.power.shaping import shape_power
    from distsolve.sessions.models.power.supply import block_duals, supply_at

    station = terms.station[0]
    plugged = take(terms, _with_a_charger(problem, terms))
    supply = supply_at(problem, station, fixed)
    shaped = shape_power(problem, plugged, supply, limits)
    schedule = stack([shaped.sessions, fixed])
    duals = block_duals(problem, supply, shaped.duals)
    if len(shaped.sessions.vehicle) == len(terms.vehicle):
        return Outcome("feasible", schedule, duals)
    is_proven = shaped.is_infeasible or len(plugged.vehicle) < len(terms.vehicle)
    return Outcome("infeasible" if is_proven else "undecided", schedule, duals)


def _with_a_charger(problem: Problem, terms: Pairs) -> Array:
    """The most stays that fit, which are found by taking them in order of their ends."""
    stations, at = np.unique(terms.station, return_inverse=True)
    stop = terms.earliest + terms.length
    fits = (terms.earliest <= terms.latest) & ~terms.too_slow
    free = problem.rows.capacity[stations].copy()
    if (np.bincount(at) <= free.min(axis=1)).all():
        return np.asarray(fits)
    claim = problem.carryover.planned[terms.vehicle] + problem.carryover.pinned[terms.vehicle]
    for i in np.lexsort((stop, -claim)).tolist():
        stay = free[at[i], terms.earliest[i] : stop[i]]
        fits[i] = fits[i] and stay.min() >= 1 - EPS
        stay -= fits[i]
    return np.asarray(fits)


def _choose_starts(problem: Problem, terms: Pairs, request: Request, limits: Limits) -> Outcome:
    """With a limit of no nodes, the relaxation is only rounded; that is ten times as quick."""
    vehicles, first = np.unique(request.vehicle, return_index=True)
    options = options_of(problem, terms)
    station = request.station[0]
    wishes = take(options, lowest_few(options.vehicle, options.cost, 1))
    links = problem.links
    has_peak = links.size[terms.station] > links.hard_size[terms.station]
    is_plain = not (has_peak.any() or problem.stations.smart[terms.station].any())
    if not len(wishes.vehicle) or (is_plain and not clashing(problem, wishes).any()):
        return Outcome("feasible" if len(wishes.vehicle) == len(vehicles) else "infeasible", wishes)

    preference = request.elsewhere[first] - request.elsewhere.min()
    decisive = decisive_cost(problem, options) + preference.sum()
    model = ScheduleModel(problem, vehicles, options, Leaving(len(vehicles), decisive + preference))
    result, duals = model.relax(limits)
    schedule = None
    duals = duals[rows_of(problem, blocks(problem) == blocks(problem)[station])]
    if result.values is not None and (model.is_whole(result.values) or limits.nodes == 0):
        schedule = model.round(replace(limits, nodes=1), result.values)
    elif limits.nodes != 0:
        # A relative gap is on all of the objective, in which a vehicle left out would dwarf the
        # rest.
        result, schedule = model.solve(
            replace(limits, gap=limits.gap * (result.bound < decisive / 2))
        )
    if schedule is None or len(schedule.vehicle) == len(vehicles):
        return Outcome("feasible" if schedule else "undecided", schedule or Sessions.none(), duals)
    dearest = take(options, lowest_few(options.vehicle, -options.cost, 1))
    beyond_any_full_schedule = dearest.cost.sum() + MARGIN * decisive if is_plain else decisive
    is_proven = len(dearest.vehicle) < len(vehicles) or result.bound > beyond_any_full_schedule
    return Outcome("infeasible" if is_proven else "undecided", schedule, duals)


def same_request(one: Request, other: Request) -> bool:
    return all(map(np.array_equal, one[:3], other[:3]))
