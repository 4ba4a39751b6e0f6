"""A run's incumbent as the tables and the summary of a plan."""

from typing import Any

import numpy as np

from distsolve.answer.bill import itemised, saving
from distsolve.answer.proof import charger_values, shadow_tables
from distsolve.answer.reasons import explain
from distsolve.answer.schedule import plan_tables
from distsolve.instance import Instance, Settings
from distsolve.metering import carried_peaks
from distsolve.methods.run.bounds import Certificate
from distsolve.methods.run.run import Run
from distsolve.plan import FORMAT_VERSION, PROVEN, Plan
from distsolve.problem.sessions import missing
from distsolve.replan.changes import count_changes, stay_where_free
from distsolve.replan.prepare import Replan
from distsolve.words import percent

MOST_HISTORY = 400  # rounds in the summary; a chart shows no more
WORTH_A_NOTE = 0.8  # of the stated gap
ON_MOVE_COST = "The gap is on the cost alone, so it includes the savings that move_cost ruled out."


def assemble(instance: Instance, run: Run, stop_reason: str, replan: Replan | None) -> Plan:
    """`run` is a snapshot."""
    tables, problem, log, plan = instance._tables, run.problem, run.log, run.incumbent.best
    if replan:
        run.incumbent.plan = plan = stay_where_free(problem, replan, plan)
    if log.method != "exact":  # the others state only a bound that anyone can recompute
        run.bounds.from_search = {}
    log.history = log.history[:: 1 + len(log.history) // MOST_HISTORY]
    run.end_round()

    schedule, power = plan_tables(tables, problem, plan, replan)
    unserved = missing(problem, plan, problem.to_plan)
    cost, bound, gap = run.bounds.figures(plan)
    certificate, is_proven = run.bounds.certificate(plan), gap is not None and gap <= PROVEN
    theta = (
        None
        if log.theta is None
        else dict(zip(tables.station_ids, log.theta.tolist(), strict=True))
    )
    carried = replan.carried_peaks if replan else carried_peaks(tables, {})
    bill = itemised(tables, schedule, power, cost, carried)
    summary = {
        "format_version": FORMAT_VERSION,
        "status": "partial" if len(unserved) else "optimal" if is_proven else "feasible",
        "stop_reason": "optimal" if is_proven and stop_reason == "gap" else stop_reason,
        "method": log.method,
        "engine": "gurobi" if run.options.engine == "auto" else run.options.engine,
        "seed": int(run.options.seed),
        "cost": cost,
        "costs": bill["costs"],
        "currency": tables.settings.currency,
        "lower_bound": bound,
        "gap": gap,
        "absolute_gap": None if bound is None else cost - bound,
        "served": schedule.num_rows,
        "unserved": len(unserved),
        "needing_nothing": len(tables.idle_ids),
        "most_served": max(run.bounds.most_served, len(plan.vehicle)) + len(problem.kept_costs),
        "iterations": log.iterations,
        "theta": theta,
        "nearest_free": run.incumbent.baseline and saving(problem, run.incumbent.baseline, plan),
        "charger_value": certificate and charger_values(tables, problem, certificate),
        "horizon": _horizon(tables.settings),
        "replan": replan and count_changes(replan, plan),
        "ray": run.tasks.runner.usage(),
        "notes": [
            *instance.notes,
            *log.notes,
            *_on_presolve(run, stop_reason),
            *[ON_MOVE_COST] * bool(replan and problem.move_cost),
        ],
        "peaks": bill["peaks"],
        "history": log.history,
    }
    if not len(problem.to_plan):
        certificate = Certificate(np.zeros(problem.capacity.shape), np.empty(0), np.empty(0), 0.0)
    has_proof = log.method == "priced" or problem.has_real_bill or log.keeps_shadow_prices
    proof = certificate if has_proof else None
    now = replan.now if replan else 0.0
    of_chargers, of_sites = shadow_tables(tables, problem, proof, now) if proof else (None, None)
    reasons = explain(tables, problem, plan, unserved, run.bounds.most_served)
    return Plan(schedule, reasons, summary, of_chargers, of_sites, power)


def _on_presolve(run: Run, stop_reason: str) -> list[str]:
    """For a plan that misses its gap, and is much better than its stated bound shows."""
    plan = run.incumbent.best
    stated, tight = run.bounds.gap_left(plan), run.bounds.presolved_gap(plan)
    if stop_reason == "gap" or run.problem.move_cost or not tight < WORTH_A_NOTE * stated:
        return []
    return [
        f"Counting only whole sessions at each site proves a gap of {percent(tight)}, which "
        "shadow prices cannot show."
    ]


def _horizon(settings: Settings) -> dict[str, Any] | None:
    if not settings.has_clock:
        return None
    return {
        "start": settings.stamp(0),
        "slot_minutes": settings.slot_minutes,
        "slots": settings.slots,
    }
