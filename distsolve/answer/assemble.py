"""The one answer: what any method has found, as a plan with its summary."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from distsolve.answer.account import Account, on_lacks
from distsolve.answer.shadow_prices import charger_values
from distsolve.answer.unserved import Unserved
from distsolve.base.arrays import Array
from distsolve.base.errors import WARNING
from distsolve.data.claims import Figures, StopReason
from distsolve.data.summary import Baseline, Horizon, Shortage, Summary
from distsolve.data.tables import Settings, Tables
from distsolve.objects.plan import Plan
from distsolve.solving.course import Course

MOST_FAILURES = 10  # in the summary; a city's depots may each have the same one
MOST_HISTORY = 400  # rounds in the summary; a chart shows no more


class Solution(NamedTuple):
    """All that a method must give."""

    tables: Tables  # that it is for
    figures: Figures
    account: Account
    unserved: Unserved
    shadow_prices: Mapping[str, pa.Table]  # by their names in a `Plan`
    charger_duals: Array | None
    baseline: Baseline | None
    shortage: Shortage | None = None


def assemble(
    solution: Solution, run: Course, stop_reason: StopReason, notes: Sequence[str]
) -> Plan:
    """`run` is a snapshot, and `notes` are those of the instance."""
    tables, figures, account, unserved, shadow_prices, duals, baseline, shortage = solution
    log = run.log
    log.history = log.history[:: 1 + len(log.history) // MOST_HISTORY]
    run.log_round()

    summary = _outcome(solution, run, stop_reason)
    if unserved.to_serve_all:
        summary["to_serve_all"] = unserved.to_serve_all
    summary |= account.parts
    if shortage:
        summary["shortage"] = shortage
    summary |= {
        "bound_kind": figures.bound_kind,
        "shadow_price_bound": figures.bounds.get("shadow_prices"),
        "theta": None,
        "nearest_free": baseline,
        "charger_value": None,
        "replan": account.changes,
        "iterations": log.iterations,
        "horizon": _horizon(tables.settings),
        "ray": run.tasks.runner.usage(),
        "notes": [*notes, *log.notes, *on_lacks(tables, account.parts)],
    }
    if log.theta is not None:
        summary["theta"] = dict(zip(tables.station_ids, log.theta.tolist(), strict=False))
    if duals is not None:
        summary["charger_value"] = charger_values(tables, account.schedule, figures.cost, duals)
    return Plan(
        account.schedule,
        unserved.table,
        with_failures(summary, log.failures) | {"history": log.history},
        power=account.power,
        storage_power=account.storage_power,
        battery_trace=account.battery_trace,
        **shadow_prices,
    )


def with_failures(summary: Summary, failures: Sequence[str]) -> Summary:
    if not (shown := list(dict.fromkeys(failures))[:MOST_FAILURES]):
        return summary
    notes = [*summary["notes"], *(WARNING + each for each in shown)]
    return summary | {"notes": notes, "failures": shown}


def _outcome(solution: Solution, run: Course, stop_reason: StopReason) -> Summary:
    tables = solution.tables
    figures = solution.figures
    bound = figures.lower_bound
    is_proven = figures.is_within(0.0) and (not solution.shortage or solution.shortage["is_least"])
    if is_proven and figures.most_served == figures.served and stop_reason == "gap":
        stopped = "optimal"
    else:
        is_stuck = run.log.failures and stop_reason in ("stalled", "too_large")
        stopped = "failed" if is_stuck else stop_reason
    return {
        "format_version": _format_version(tables, solution.account),
        "status": "partial" if figures.unserved else "optimal" if is_proven else "feasible",
        "stop_reason": stopped,
        "method": run.log.method,
        "engine": "gurobi" if run.options.engine == "auto" else run.options.engine,
        "seed": int(run.options.seed),
        "cost": figures.cost,
        "currency": tables.settings.currency,
        "lower_bound": bound,
        "gap": figures.gap,
        "absolute_gap": None if bound is None else figures.cost - bound,
        "served": figures.served,
        "unserved": figures.unserved,
        "needing_nothing": len(tables.idle_ids),
        "most_served": figures.most_served,
    }


def _format_version(tables: Tables, account: Account) -> int:
    """That of the first release that reads the plan rightly."""
    has_handovers = np.isfinite(tables.trips.depart_soc).any()
    if account.changes or len(tables.outages) or has_handovers or account.parts.get("stranded"):
        return 3
    has_new_rules = (
        tables.is_in_place
        or tables.has_readings
        or tables.has_public_rules
        or tables.settings.has_new_prices
        or (tables.sites.parent >= 0).any()
        or tables.vehicles.visit.any()
        or np.isfinite(tables.vehicles.max_dc_kw).any()
    )
    return 2 if has_new_rules else 1


def _horizon(settings: Settings) -> Horizon | None:
    if not settings.has_clock:
        return None
    return {
        "start": settings.stamp(0),
        "slot_minutes": settings.slot_minutes,
        "slots": settings.slots,
    }
