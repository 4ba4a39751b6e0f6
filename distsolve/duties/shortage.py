"""The steps for a fleet that is to be served partly, before the search and after it."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from distsolve.base.arrays import Array, frozen_parts
from distsolve.base.budget import OutOfTime
from distsolve.duties.chargers.full_power import can_be_driven, highest_intakes, on_arrival
from distsolve.duties.emptying import without_certain_debts
from distsolve.duties.parameters import PARAMETERS
from distsolve.duties.plans.charging import Charging, intakes, put_into, taken_from
from distsolve.duties.problem.components import Component, split
from distsolve.duties.problem.problem import Duties
from distsolve.duties.rationing import (
    SAME_LACK,
    LeastShortage,
    Shortage,
    fluid_shares,
    lowered,
    shortage_at,
    strict_shares,
)
from distsolve.duties.run import DutyRun
from distsolve.duties.search.reach import reach_of
from distsolve.engines.model import Limits
from distsolve.runtime.task import Task

MOST_WRITE_OFFS = (
    5  # after each, the shortage is shared anew; seldom does a third battery run empty
)

Shares = tuple[tuple[Array, Charging] | None, LeastShortage]


def share_shortage(run: DutyRun) -> Duties:
    """The problem with needs that the relaxation can meet. Where time runs out, they are only cut
    to what each vehicle could get alone."""
    problem = run.problem
    may_lack = run.may_lack
    doubtful = may_lack & ~on_arrival(problem).is_served
    if not doubtful.any():
        return problem
    problem = without_certain_debts(problem, doubtful & (problem.fleet.is_storage == 0), run.final)
    highest = highest_intakes(problem, np.arange(problem.vehicle_count))
    problem = lowered(problem, highest, doubtful)
    first_plan = on_arrival(problem)
    least = problem.stays.least.copy()
    bounds = run.standings.least_shortages
    limits = replace(run.limits(), budget=run.tasks.budget.share(PARAMETERS.rationing_share))
    # Where only some vehicles may lack, they have begun, and so come before the others.
    is_storage = problem.fleet.is_storage > 0
    shares = may_lack | is_storage | (not (may_lack & ~is_storage).any())
    others_could_help = problem.opportunities.back[~shares[problem.owner]].any()
    for part in split(problem, can_be_driven(problem, first_plan.is_served) & shares):
        key = int(part.vehicles[0])
        alone = shortage_at(part.problem, highest[part.stays])
        bounds[key] = LeastShortage(alone.on_trips, (Shortage(np.inf, alone.at_end),))
        own = may_lack[part.vehicles]
        if own.any() and not taken_from(first_plan, problem, part).is_served.all():
            with suppress(OutOfTime), run.attempt("sharing the shortage"):
                limits.budget.check()
                least[part.stays], bound = fluid_shares(part.problem, own, limits)
                if not others_could_help:
                    bounds[key] = bounds[key].joined(bound)
    return lowered(problem, least, may_lack)


def lessen_shortage(run: DutyRun) -> Array:
    """Serve those that the search has left out, and let the strict model try where the shortage is
    then above its bound. Returns the components that have other needs now, or can be proven."""
    before = run.standings
    run.latest.append(before.with_leftovers(run.may_lack))
    for _ in range(MOST_WRITE_OFFS):
        _share_strictly(run)
        shared = run.standings
        run.latest.append(shared.completed(run.may_lack, run.final))
        if run.standings is shared:
            break
    searched = {id(each) for each in before.of_parts}
    method = run.options.method
    return np.array(
        [
            id(standing) not in searched
            or (
                standing.stop_reason != "gap"
                and method != "priced"
                and reach_of(part.problem, method).fits
            )
            for part, standing in zip(run.standings.parts, run.standings.of_parts, strict=True)
        ],
        bool,
    )


def _share_strictly(run: DutyRun) -> None:
    standings = run.standings
    numbers = [
        number
        for number, (own, bound) in enumerate(standings.shortages())
        if not bound.is_met_by(own)
        and _may_all_lack(run, standings.parts[number])
        and reach_of(standings.parts[number].problem, run.options.method).fits
    ]
    limits = replace(run.limits(), budget=run.tasks.budget.share(PARAMETERS.rationing_share))
    parts = [standings.parts[number] for number in numbers]
    tasks = [
        Task(
            "sharing a shortage",
            (part.problem, run.may_lack[part.vehicles], run.options.method, limits),
        )
        for part in parts
    ]
    with run.phase("shortage"):
        found = run.tasks.map(shares_of, tasks) if tasks else []

    plan = standings.plan()
    least = standings.problem.stays.least.copy()
    bounds = dict(standings.least_shortages)
    for part, (shares, bound) in zip(parts, found, strict=True):
        key = int(part.vehicles[0])
        bounds[key] = bounds.get(key, LeastShortage()).joined(bound)
        if shares and _is_less(part.problem, shares[1], taken_from(plan, standings.problem, part)):
            least[part.stays] = shares[0]
            put_into(plan, standings.problem, part, shares[1])
    if parts:
        stays = standings.problem.stays._replace(least=least)
        standings = standings.with_needs(
            frozen_parts(standings.problem._replace(stays=stays)), plan
        )
        standings.least_shortages = bounds
        run.latest.append(standings)


def _may_all_lack(run: DutyRun, part: Component) -> bool:
    return bool((run.may_lack[part.vehicles] | (part.problem.fleet.is_storage > 0)).all())


def shares_of(_: None, problem: Duties, may_lack: Array, method: str, limits: Limits) -> Shares:
    """The task."""
    reach = reach_of(problem, method)
    nodes = None if reach.gap == 0 else PARAMETERS.small_nodes
    return strict_shares(problem, may_lack, replace(limits, nodes=nodes), reach.with_curves)


def _is_less(problem: Duties, plan: Charging, other: Charging) -> bool:
    own, theirs = (shortage_at(problem, intakes(problem, each.draw)) for each in (plan, other))
    is_same_on_trips = abs(own.on_trips - theirs.on_trips) <= SAME_LACK
    return own.at_end < theirs.at_end - SAME_LACK if is_same_on_trips else own < theirs
