"""The tasks that prove something of one site."""

import time
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from distsolve.base.arrays import Array, take
from distsolve.base.budget import Budget, OutOfTime
from distsolve.data.claims import StopReason
from distsolve.data.options import Options
from distsolve.engines.model import Limits
from distsolve.runtime.runner import Runner
from distsolve.sessions.depots.parameters import PARAMETERS
from distsolve.sessions.exact.method import solve_exact
from distsolve.sessions.models.schedule_model import MOST_STRICT_BINARIES
from distsolve.sessions.models.smart_columns import strict_binaries
from distsolve.sessions.models.station import request_for, schedule_block
from distsolve.sessions.problem.capacity import at_their_cheapest, options_of, priced_costs
from distsolve.sessions.problem.problem import Problem
from distsolve.sessions.problem.sessions import Sessions, discounts, least_by_vehicle
from distsolve.sessions.problem.terms import Pairs, pairs
from distsolve.sessions.run import Run, nothing_yet
from distsolve.solving.dispatcher import Dispatcher
from distsolve.solving.log import Log, Stopwatch


class Depot(NamedTuple):
    vehicles: Array
    pair_vehicle: Array
    pair_station: Array
    plan: Sessions


class Proof(NamedTuple):
    plan: Sessions
    bound: float
    more_served: int  # at most
    duals: Array | None  # for the vehicles served, if those are others than before
    stop_reason: StopReason
    failures: list[str]


def least_costs(
    problem: Problem, duals: Array, vehicle: Array, station: Array
) -> tuple[Array, Array]:
    """The vehicles of these pairs that have an option, and [2, those] their least priced costs,
    with and without `move_cost`."""
    terms = pairs(problem, vehicle, station)
    options = at_their_cheapest(problem, duals, options_of(problem, terms))
    priced = priced_costs(problem, duals, options)
    vehicles = np.intersect1d(options.vehicle, terms.vehicle[~terms.too_slow])
    both = (priced, priced + discounts(problem, options))
    return vehicles, np.array(
        [least_by_vehicle(problem, options.vehicle, each)[vehicles] for each in both]
    )


def _may_gain(problem: Problem, site: Depot, terms: Pairs) -> bool:
    """Where only the power is open, `exact` knows no more than the power model unless its strict
    model is small enough."""
    is_smart = problem.stations.smart[terms.station] > 0
    if is_smart.all() and len(terms.vehicle) == len(site.plan.vehicle):
        return strict_binaries(problem, site.plan) <= MOST_STRICT_BINARIES
    return bool(terms.length[is_smart].sum() <= PARAMETERS.most_options)


def prove_site(
    problem: Problem, site: Depot, options: Options, limits: Limits, seconds: float
) -> Proof:
    """Run `exact` on the site's vehicles alone."""
    budget = Budget(min(seconds, limits.budget.left()), limits.budget.interrupt)
    carryover = problem.carryover._replace(sunk_cost=0.0)
    own = problem.changed(to_plan=site.vehicles, carryover=carryover)
    tasks = Dispatcher(own, Runner(workers=1), budget)
    stopwatch = Stopwatch(time.monotonic())
    run = Run(options, tasks, stopwatch, Log("exact"), own, own, nothing_yet(own))
    run.offer(site.plan)
    terms = pairs(problem, site.pair_vehicle, site.pair_station)
    stop_reason: StopReason = "failed"
    try:
        with run.attempt("proving a site"):
            may_gain = _may_gain(problem, site, terms)
            stop_reason = solve_exact(run, limits.gap) if may_gain else "too_large"
    except OutOfTime:
        stop_reason = "time_limit"
    plan = run.plan
    duals = None
    if len(plan.vehicle) > 0 and (len(plan.vehicle) < len(site.vehicles) or plan is not site.plan):
        is_served = np.isin(terms.vehicle, plan.vehicle)
        request = take(request_for(terms.vehicle, terms.station), is_served)
        quick = replace(limits, budget=budget.with_grace(), nodes=0)
        # Failing this, the site keeps its earlier duals.
        with suppress(OutOfTime), run.attempt("pricing a site"):
            duals = schedule_block(problem, request, quick).duals
    more_served = run.best.most_served - len(plan.vehicle)
    bound = run.best.bound(run.scored(plan))
    return Proof(plan, bound, more_served, duals, stop_reason, run.log.failures)
