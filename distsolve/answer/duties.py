"""A run on duties as the tables and the summary of a plan."""

from typing import Any

import numpy as np

from distsolve.answer.chargers import number_chargers
from distsolve.answer.common import MOST_HISTORY, charger_values, course_of, outcome_of
from distsolve.answer.duty_proof import duty_proof
from distsolve.answer.duty_reasons import explain_duties
from distsolve.answer.record import account_of
from distsolve.answer.unserved import unexplained
from distsolve.base.arrays import Array
from distsolve.base.errors import WARNING
from distsolve.data.claims import StopReason, relative_gap
from distsolve.data.tables import Tables
from distsolve.duties.plans.charging import Charging, from_draws, merit
from distsolve.duties.plans.record import Record, record_of
from distsolve.duties.problem.problem import Duties
from distsolve.duties.rationing import SAME_LACK
from distsolve.duties.run import DutyRun, Standings
from distsolve.objects.instance import Instance
from distsolve.objects.plan import Plan
from distsolve.operate.duties.replan import DutyReplan
from distsolve.site.history import no_history


def assemble_duties(
    instance: Instance,
    replan: DutyReplan | None,
    run: DutyRun,
    stop_reason: StopReason,
    with_reasons: bool,
) -> Plan:
    """`run` is a snapshot. In a re-plan it is of what remained."""
    tables = replan.tables if replan else instance._tables
    solved = replan.remaining if replan else tables
    problem = run.problem
    standings = run.standings
    run.log.history = run.log.history[:: 1 + len(run.log.history) // MOST_HISTORY]
    run.log_round()
    plan = standings.plan()
    is_served = plan.is_served[: tables.vehicle_count]
    reasons, most_served, to_serve_all = (
        explain_duties(solved, problem, plan, standings.most_served, stop_reason)
        if with_reasons
        else unexplained(solved, np.flatnonzero(~is_served), int(is_served.sum()))
    )
    record = record_of(solved, problem, plan)
    record, is_kept = replan.joined(record) if replan else (record, None)
    record = with_chargers(tables, record, solved.settings.first_open, is_kept)
    account = account_of(
        tables, record, is_served, replan.history if replan else no_history(tables), is_kept
    )
    run.log.notes += on_lacks(tables, account.parts)

    # What is sunk adds to the cost and to its bounds alike.
    figures = standings.figures()
    bounds = {
        kind: account.cost - (figures["cost"] - each) for kind, each in standings.bounds().items()
    }
    bound = max(bounds.values())
    gap = relative_gap(account.cost, bound, account.turnover)
    figures |= {"cost": account.cost, "lower_bound": bound, "gap": gap}
    prices = standings.prices()
    shortage = _shortage(standings, account.parts) if tables.settings.serve_partly else None
    may_lack_less = bool(shortage and not shortage["is_least"])
    assert standings.on_arrival is not None
    baseline = _saving(
        problem, standings.on_arrival, plan, account.cost - standings.figures()["cost"]
    )
    summary = {
        **outcome_of(
            tables, run, stop_reason, figures, reasons.num_rows, most_served, may_lack_less
        ),
        **({"to_serve_all": to_serve_all} if to_serve_all else {}),
        **account.parts,
        **({"shortage": shortage} if shortage else {}),
        "bound_kind": max(bounds, key=bounds.__getitem__),
        "shadow_price_bound": bounds["shadow_prices"],
        "theta": None,
        "nearest_free": baseline,
        "charger_value": charger_values(tables, account.schedule, account.cost, prices.rows),
        "replan": replan.describe(record, is_kept, is_served)
        if replan and is_kept is not None
        else None,
        **course_of(instance, run),
    }
    proof = duty_proof(solved, problem, prices, plan.is_served)
    return Plan(
        account.schedule,
        reasons,
        summary,
        power=account.power,
        storage_power=account.storage_power,
        **proof,
    )


def _shortage(standings: Standings, parts: dict[str, Any]) -> dict[str, Any] | None:
    """What the vehicles lack of the least that they must have when they are due, and how much of
    that is proven. None if all have it, and no trip lacks anything."""
    fleet = standings.problem.fleet
    never_charging = float(fleet.must_end[np.diff(fleet.first_stay) == 0].clip(0).sum())
    shortages = list(standings.shortages())
    kwh = never_charging + sum(own.at_end for own, _ in shortages)
    if kwh <= SAME_LACK and not parts["below_reserve_kwh"]:
        return None
    least = never_charging + sum(bound.at_end_beside(own) for own, bound in shortages)
    return {
        "kwh": round(kwh, 6),
        "lower_bound_kwh": round(least, 6),
        "is_least": all(bound.is_met_by(own) for own, bound in shortages),
    }


def with_chargers(tables: Tables, record: Record, first_open: int, is_kept: Array | None) -> Record:
    """A kept session has its charger. Another gets the one that it has in the record, if it can."""
    sessions = record.sessions
    rows = np.flatnonzero(sessions.stop > first_open)
    start = sessions.start if is_kept is None else np.where(is_kept, first_open - 1, sessions.start)
    charger = sessions.charger.copy()
    charger[rows] = number_chargers(
        sessions.station[rows],
        start[rows] + 1,
        sessions.stop[rows] + 1,
        tables.stations.chargers,
        charger[rows],
    )
    return record._replace(sessions=sessions._replace(charger=charger))


def on_lacks(tables: Tables, parts: dict[str, Any]) -> list[str]:
    """Warnings of those who get less than they must have."""
    if not tables.settings.serve_partly:
        return []
    spare = (
        tables.vehicles.energy_kwh - tables.vehicles.min_energy_kwh
    ) / tables.settings.efficiency
    allowed = dict(zip(tables.vehicle_ids, spare.tolist(), strict=True))
    short = {name: kwh for name, kwh in parts["short_kwh"].items() if kwh > allowed[name] + 1e-3}
    warnings = []
    for what, kwh in (
        ("leave short", short),
        ("end a trip below their reserve", parts["below_reserve_kwh"]),
    ):
        if kwh:
            worst = max(kwh, key=kwh.__getitem__)
            warnings.append(
                f"{WARNING}some vehicles ({len(kwh):,}) {what}, {worst} most, by "
                f"{kwh[worst]:,.1f} kWh"
            )
    return warnings


def _saving(
    problem: Duties, on_arrival: Charging, plan: Charging, sunk_cost: float
) -> dict[str, Any]:
    """Against charging on arrival, over the vehicles that both serve."""
    in_both = on_arrival.is_served & plan.is_served

    def cost(each: Charging) -> float:
        is_whole = (each.is_served == in_both).all()
        return -merit(problem, each if is_whole else from_draws(problem, in_both, *each[3:])).saving

    theirs = cost(on_arrival)
    saving = theirs - cost(plan)
    is_same = (on_arrival.is_served == in_both).all()
    storage = int(problem.fleet.is_storage.sum())
    return {
        "cost": sunk_cost + (theirs if is_same else -merit(problem, on_arrival).saving),
        "served": int(on_arrival.is_served.sum()) - storage,
        "compared": int(in_both.sum()) - storage,
        "saving": saving,
        "saving_share": saving / theirs if theirs > 0 else None,
    }
