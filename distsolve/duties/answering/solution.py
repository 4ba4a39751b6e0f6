"""A finished run as a solution."""

import numpy as np

from distsolve.answer.account import Account, account_of, baseline_of
from distsolve.answer.assemble import Solution
from distsolve.answer.chargers import with_chargers
from distsolve.answer.unserved import unexplained
from distsolve.data.claims import StopReason
from distsolve.data.summary import Baseline, Shortage, Summary
from distsolve.data.tables import Tables
from distsolve.duties.answering.proof import shadow_tables
from distsolve.duties.answering.reasons import explain
from distsolve.duties.plans.charging import Charging, from_draws
from distsolve.duties.plans.record import record_of
from distsolve.duties.problem.problem import Duties
from distsolve.duties.rationing import SAME_LACK
from distsolve.duties.run import DutyRun, Standings
from distsolve.duties.search.standing import scored
from distsolve.site.history import no_history


def first_account(tables: Tables, laned: Tables, run: DutyRun) -> Account:
    """Of a plan that is no re-plan."""
    plan = run.standings.plan()
    record = with_chargers(laned, record_of(laned, run.problem, plan))
    return account_of(tables, record, plan.is_served[: tables.vehicle_count], no_history(tables))


def solution_of(
    tables: Tables, solved: Tables, run: DutyRun, account: Account, stop_reason: StopReason | None
) -> Solution:
    """`solved` is what a re-plan has left of the tables. Without a `stop_reason`, the unserved get
    no reasons."""
    problem = run.problem
    standings = run.standings
    plan = standings.plan()
    own = run.figures()
    unserved = (
        explain(solved, problem, plan, own.most_served, stop_reason)
        if stop_reason
        else unexplained(
            solved, np.flatnonzero(~plan.is_served[: tables.vehicle_count]), own.served
        )
    )
    # What is sunk adds to the cost and to its bounds alike.
    figures = own._replace(
        most_served=unserved.most_served,
        cost=account.cost,
        turnover=account.turnover,
        bounds={kind: account.cost - (own.cost - each) for kind, each in own.bounds.items()},
    )
    prices = standings.prices()
    may_lack = tables.settings.serve_partly or (solved.may_lack.any() and not own.unserved)
    assert standings.on_arrival is not None
    return Solution(
        tables,
        figures,
        account,
        unserved,
        shadow_tables(solved, problem, prices, plan.is_served),
        prices.rows,
        _against(problem, standings.on_arrival, plan, account.cost - own.cost),
        _shortage(standings, account.parts) if may_lack else None,
    )


def _shortage(standings: Standings, parts: Summary) -> Shortage | None:
    """What the vehicles lack of the least that they must have when they are due, and how much of
    that is proven. None if all have it, and no trip lacks anything."""
    fleet = standings.problem.fleet
    never_charging = float(fleet.must_end[np.diff(fleet.first_stay) == 0].clip(0).sum())
    shortages = list(standings.shortages())
    kwh = never_charging + sum(own.at_end for own, _ in shortages)
    trips_lack = ("below_reserve_kwh", "short_at_departure_kwh", "stranded")
    if kwh <= SAME_LACK and not any(map(parts.get, trips_lack)):
        return None
    least = never_charging + sum(bound.at_end_beside(own) for own, bound in shortages)
    return {
        "kwh": round(kwh, 6),
        "lower_bound_kwh": round(least, 6),
        "is_least": all(bound.is_met_by(own) for own, bound in shortages),
    }


def _against(problem: Duties, on_arrival: Charging, plan: Charging, sunk_cost: float) -> Baseline:
    in_both = on_arrival.is_served & plan.is_served

    def cost(each: Charging) -> float:
        if (each.is_served != in_both).any():
            each = from_draws(problem, in_both, each.draw, each.booked)
        return scored(problem, each).cost

    storage = int(problem.fleet.is_storage.sum())
    return baseline_of(
        cost=sunk_cost + scored(problem, on_arrival).cost,
        served=int(on_arrival.is_served.sum()) - storage,
        compared=int(in_both.sum()) - storage,
        theirs=cost(on_arrival),
        ours=cost(plan),
    )
