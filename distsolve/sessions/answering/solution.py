"""A finished run as a solution."""

import numpy as np

from distsolve.answer.account import Account, baseline_of
from distsolve.answer.assemble import Solution
from distsolve.answer.unserved import unexplained
from distsolve.base.arrays import take
from distsolve.data.claims import Figures, StopReason
from distsolve.data.summary import Baseline
from distsolve.data.tables import Tables
from distsolve.sessions.answering.proof import session_prices, shadow_tables
from distsolve.sessions.answering.reasons import explain
from distsolve.sessions.problem.capacity import demand_costs
from distsolve.sessions.problem.problem import Problem
from distsolve.sessions.problem.sessions import Sessions, missing, true_costs
from distsolve.sessions.run import Run


def solution_of(
    tables: Tables,
    solved: Tables,
    run: Run,
    account: Account,
    with_duals: bool,
    stop_reason: StopReason | None,
) -> Solution:
    """`solved` has lanes, and is what a re-plan has left of the tables. `with_duals` says whether
    the plan gets shadow prices. Without a `stop_reason`, the unserved get no reasons."""
    problem = run.problem
    plan = run.plan
    # A vehicle that has had a session is served, whether or not it gets another.
    has_begun = solved.vehicles.may_lack > 0
    asked = problem.changed(to_plan=problem.to_plan[~has_begun[problem.to_plan]])
    again = int((has_begun & (solved.vehicles.charger == 0))[plan.vehicle].sum())
    unserved = (
        explain(solved, asked, plan, run.best.most_served + again, stop_reason)
        if stop_reason
        else unexplained(solved, missing(problem, plan, asked.to_plan), len(plan.vehicle))
    )
    own = run.figures()
    kept = (
        len(set(account.schedule["vehicle_id"].to_pylist())) - own.served if account.changes else 0
    )
    # What is sunk adds to the cost and to its bounds alike.
    figures = Figures(
        served=own.served + kept,
        unserved=unserved.table.num_rows,
        most_served=unserved.most_served + kept,
        cost=account.cost,
        turnover=account.turnover,
        bounds={kind: each + (account.cost - own.cost) for kind, each in own.bounds.items()},
    )
    if not with_duals and (bound := figures.lower_bound) is not None:
        figures = figures._replace(bounds={"search": bound})  # as far as anyone else can tell

    shadow_prices = {}
    charger_duals = None
    if certificate := run.best.certificate(plan.vehicle):
        charger_duals = certificate.duals * (problem.rows.capacity > 0)
        if with_duals:
            shadow_prices = shadow_tables(solved, problem, certificate, solved.settings.first_open)
            is_plain = not (account.changes or len(solved.outages))
            if figures.bound_kind == "tightened" and run.best.tightened and is_plain:
                shadow_prices |= session_prices(solved, problem, run.best.tightened)
    baseline = None
    if run.baselines:
        sunk_cost = account.cost - own.cost + problem.carryover.sunk_cost
        baseline = _against(problem, run.baselines[0], plan, kept, sunk_cost)
    return Solution(tables, figures, account, unserved, shadow_prices, charger_duals, baseline)


def _against(
    problem: Problem, baseline: Sessions, plan: Sessions, kept: int, sunk_cost: float
) -> Baseline:
    def cost(sessions: Sessions, other: Sessions) -> float:
        if len(theirs_alone := missing(problem, other, sessions.vehicle)):
            sessions = take(sessions, ~np.isin(sessions.vehicle, theirs_alone))
        return float(true_costs(problem, sessions).sum() + demand_costs(problem, sessions).sum())

    return baseline_of(
        cost=cost(baseline, baseline) + sunk_cost,
        served=len(baseline.vehicle) + kept,
        compared=len(plan.vehicle) - len(missing(problem, baseline, plan.vehicle)),
        theirs=cost(baseline, plan),
        ours=cost(plan, baseline),
    )
