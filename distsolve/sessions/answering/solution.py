"""A finished run as a solution."""

import numpy as np

from distsolve.answer.account import Account, baseline_of
from distsolve.answer.assemble import Solution
from distsolve.answer.unserved import unexplained
from distsolve.base.arrays import Array, take
from distsolve.data.claims import StopReason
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
    run: Run,
    account: Account,
    settled_kw: Array,
    with_duals: bool,
    stop_reason: StopReason | None,
) -> Solution:
    """`with_duals` says whether the plan gets shadow prices. Without a `stop_reason`, the unserved
    get no reasons."""
    problem = run.problem
    plan = run.plan
    unserved = (
        explain(tables, problem, plan, settled_kw, run.best.most_served, stop_reason)
        if stop_reason
        else unexplained(tables, missing(problem, plan, problem.to_plan), len(plan.vehicle))
    )
    kept = len(problem.carryover.kept_costs)
    figures = run.figures()._replace(most_served=unserved.most_served + kept)
    if not with_duals and (bound := figures.lower_bound) is not None:
        figures = figures._replace(bounds={"search": bound})  # as far as anyone else can tell

    shadow_prices = {}
    charger_duals = None
    if certificate := run.best.certificate(plan.vehicle):
        charger_duals = certificate.duals * (problem.rows.capacity > 0)
        if with_duals:
            now = tables.settings.moment((account.changes or {}).get("now_minutes", 0))
            shadow_prices = shadow_tables(tables, problem, certificate, now.first_open)
            if figures.bound_kind == "tightened" and run.best.tightened and not account.changes:
                shadow_prices |= session_prices(tables, problem, run.best.tightened)
    baseline = _against(problem, run.baselines[0], plan) if run.baselines else None
    return Solution(tables, figures, account, unserved, shadow_prices, charger_duals, baseline)


def _against(problem: Problem, baseline: Sessions, plan: Sessions) -> Baseline:
    def cost(sessions: Sessions, other: Sessions) -> float:
        if len(theirs_alone := missing(problem, other, sessions.vehicle)):
            sessions = take(sessions, ~np.isin(sessions.vehicle, theirs_alone))
        return float(true_costs(problem, sessions).sum() + demand_costs(problem, sessions).sum())

    carryover = problem.carryover
    return baseline_of(
        cost=cost(baseline, baseline) + float(carryover.kept_costs.sum()) + carryover.sunk_cost,
        served=len(baseline.vehicle) + len(carryover.kept_costs),
        compared=len(plan.vehicle) - len(missing(problem, baseline, plan.vehicle)),
        theirs=cost(baseline, plan),
        ours=cost(plan, baseline),
    )
