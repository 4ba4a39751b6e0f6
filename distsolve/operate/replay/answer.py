"""What a replay has drawn, as a plan, beside hindsight and uncontrolled charging."""

from dataclasses import replace

import numpy as np

from distsolve.answer.account import Account, account_of, on_lacks
from distsolve.answer.chargers import with_chargers
from distsolve.answer.record import Record
from distsolve.answer.unserved import without_claims
from distsolve.base.arrays import make_table, positions
from distsolve.data.summary import Simulation, Summary
from distsolve.data.tables import Tables
from distsolve.duties.chargers.full_power import on_arrival
from distsolve.duties.emptying import completed
from distsolve.duties.plans.record import record_of
from distsolve.duties.problem.problem import final_contents, make_duties
from distsolve.io.settings import FORMAT_VERSION
from distsolve.objects.plan import Plan
from distsolve.site.history import no_history
from distsolve.site.outages import with_lanes

NO_BOUND: Summary = {
    "lower_bound": None,
    "gap": None,
    "absolute_gap": None,
    "bound_kind": None,
    "shadow_price_bound": None,
    "nearest_free": None,
}
WHATEVER_OTHERS_DO = (
    "no_station_in_reach",
    "no_matching_connector",
    "out_of_range",
    "window_too_short",
)

LeftOutSince = dict[str, str]  # by vehicle, why the first of the plans since then left it out


def _account(tables: Tables, record: Record) -> Account:
    return account_of(tables, record, np.ones(tables.vehicle_count, bool), no_history(tables))


def plan_of_record(tables: Tables, record: Record, hindsight: Plan, notes: list[str]) -> Plan:
    """The tables must have `serve_partly`, so that no vehicle is left out."""
    account = _account(tables, record)
    laned = with_lanes(tables)
    problem = make_duties(laned)
    everyone = np.ones(problem.vehicle_count, bool)
    unplanned = completed(problem, on_arrival(problem), everyone, final_contents(laned))
    uncontrolled = _account(tables, with_chargers(laned, record_of(laned, *unplanned)))
    summary = hindsight.summary.copy()
    summary.pop("site_energy", None)
    summary.pop("stranded", None)
    summary["format_version"] = FORMAT_VERSION
    summary |= account.parts | {"cost": account.cost, "status": "feasible", "charger_value": {}}
    summary["notes"] = [*notes, *on_lacks(tables, account.parts)]
    plan = Plan(
        account.schedule,
        hindsight.unserved,
        summary,
        power=account.power,
        storage_power=account.storage_power,
        battery_trace=account.battery_trace,
    )
    return _compared(
        tables, plan, hindsight, uncontrolled.cost, sum(uncontrolled.parts["short_kwh"].values())
    )


def left_out_since(before: LeftOutSince, plan: Plan, time: str) -> LeftOutSince:
    """After one more plan of a replay, which was made at this time."""
    return {
        row["vehicle_id"]: before.get(row["vehicle_id"])
        or f"The plan of {time} left it out. {without_claims(row['detail'])}"
        for row in plan.unserved.to_pylist()
    }


def plan_of_last_replan(tables: Tables, last: Plan, hindsight: Plan, since: LeftOutSince) -> Plan:
    """Its bound is for what was left to plan, and its reasons for the end of the horizon. Neither
    says anything of the replay."""
    hopeless = {
        row["vehicle_id"]: (row["reason"], row["detail"])
        for row in hindsight.unserved.to_pylist()
        if row["reason"] in WHATEVER_OTHERS_DO
    }
    ids = last.unserved["vehicle_id"].to_pylist()
    rows = [hopeless.get(name) or ("no_room_found", since[name]) for name in ids]
    columns = {"reason": [row[0] for row in rows], "detail": [row[1] for row in rows]}
    plan = Plan(
        last.schedule,
        make_table({"vehicle_id": ids} | columns),
        {**last.summary, "status": "partial" if last.unserved.num_rows else "feasible"},
        power=last.power,
        battery_trace=last.battery_trace,
    )
    baseline = hindsight.summary["nearest_free"]
    return _compared(tables, plan, hindsight, baseline["cost"] if baseline else None, None)


def _compared(
    tables: Tables,
    plan: Plan,
    hindsight: Plan,
    uncontrolled_cost: float | None,
    uncontrolled_short: float | None,
) -> Plan:
    simulation: Simulation = {
        "hindsight_cost": hindsight.cost,
        "hindsight_gap": hindsight.gap,
        "uncontrolled_cost": uncontrolled_cost,
        "short_kwh": _short_kwh(tables, plan),
        "hindsight_short_kwh": _short_kwh(tables, hindsight),
        "uncontrolled_short_kwh": uncontrolled_short and round(uncontrolled_short, 6),
    }
    summary = plan.summary | NO_BOUND | {"stop_reason": "finished", "history": []}
    summary.pop("shortage", None)  # these two are true only of one plan
    summary.pop("to_serve_all", None)
    summary["most_served"] = tables.vehicle_count
    return replace(plan, summary=summary | {"simulation": simulation})


def _short_kwh(tables: Tables, plan: Plan) -> float:
    """At the meter. An unserved vehicle is short of all that it needs."""
    unserved = positions(plan.unserved["vehicle_id"], tables.vehicle_ids)
    of_unserved = tables.vehicles.energy_kwh[unserved].sum() / tables.settings.efficiency
    return round(float(of_unserved + sum(plan._short_kwh.values())), 6)
