"""A run's incumbent as the tables and the summary of a plan."""

from dataclasses import replace
from typing import Any

import numpy as np

from distsolve.answer.bill import itemised, saving
from distsolve.answer.common import MOST_HISTORY, charger_values, course_of, outcome_of
from distsolve.answer.proof import session_prices, shadow_tables
from distsolve.answer.reasons import explain
from distsolve.answer.schedule import plan_tables
from distsolve.answer.unserved import unexplained
from distsolve.data.claims import StopReason
from distsolve.objects.instance import Instance
from distsolve.objects.plan import Plan
from distsolve.operate.changes import count_changes, stay_where_free
from distsolve.operate.prepare import Replan
from distsolve.sessions.problem.sessions import Sessions, missing
from distsolve.sessions.run.bounds import Bounds
from distsolve.sessions.run.run import Run
from distsolve.site.history import no_history

ON_MOVE_COST = "The gap is on the cost alone, so it includes the savings that move_cost ruled out."


def assemble(
    instance: Instance,
    replan: Replan | None,
    with_duals: bool,
    run: Run,
    stop_reason: StopReason,
    with_reasons: bool,
) -> Plan:
    """`run` is a snapshot. `with_duals` says whether the plan gets shadow prices."""
    tables = instance._tables
    problem = run.problem
    log = run.log
    plan = run.incumbent.best
    if replan:
        run.incumbent.plan = plan = stay_where_free(problem, replan, plan)
    log.history = log.history[:: 1 + len(log.history) // MOST_HISTORY]
    run.end_round()

    schedule, power = plan_tables(tables, problem, plan, replan)
    unserved = missing(problem, plan, problem.to_plan)
    settled_kw = replan.settled_kw if replan else np.zeros(tables.limits.shape)
    reasons, most_served, to_serve_all = (
        explain(tables, problem, plan, settled_kw, run.bounds.most_served, stop_reason)
        if with_reasons
        else unexplained(tables, unserved, len(plan.vehicle))
    )
    cost, bound, gap = run.bounds.figures(plan)
    certificate = run.bounds.certificate(plan)
    theta = None
    if log.theta is not None:
        theta = dict(zip(tables.station_ids, log.theta.tolist(), strict=True))
    history = replan.history if replan else no_history(tables)
    bill = itemised(tables, schedule, power, cost, history)
    if replan and problem.carryover.move_cost:
        log.notes.append(ON_MOVE_COST)
    figures = {"served": schedule.num_rows, "cost": cost, "lower_bound": bound, "gap": gap}
    most_served += len(problem.carryover.kept_costs)
    summary = {
        **outcome_of(tables, run, stop_reason, figures, len(unserved), most_served),
        **({"to_serve_all": to_serve_all} if to_serve_all else {}),
        "costs": bill["costs"],
        **_kind_of_bound(run.bounds, plan, with_duals),
        "theta": theta,
        "nearest_free": run.incumbent.baseline and saving(problem, run.incumbent.baseline, plan),
        "charger_value": certificate
        and charger_values(tables, schedule, cost, certificate.duals * (problem.rows.capacity > 0)),
        "replan": replan and count_changes(replan, plan) | history.as_json(tables),
        "peaks": bill["peaks"],
        **course_of(instance, run),
    }
    if not (with_duals and certificate):
        return Plan(schedule, reasons, summary, power=power)
    duals = shadow_tables(tables, problem, certificate, replan.now.first_open if replan else 0)
    answer = Plan(schedule, reasons, summary, *duals, power)
    if summary["bound_kind"] != "tightened" or replan or not run.bounds.tightened:
        return answer
    return replace(
        answer, session_shadow_prices=session_prices(tables, problem, run.bounds.tightened)
    )


def _kind_of_bound(bounds: Bounds, plan: Sessions, with_duals: bool) -> dict[str, Any]:
    """What the stated bound rests on, and how much the plan's own files prove."""
    best = bounds.best(plan)
    kind = best and best.kind
    if not with_duals:  # then duals are a part of the search, as far as anyone else can tell
        return {"bound_kind": kind and "search", "shadow_price_bound": None}
    values = {each.kind: each.value for each in bounds.on_cost(plan)}
    return {"bound_kind": kind, "shadow_price_bound": values.get("shadow_prices")}
