"""A run's best as the tables and the summary of a plan."""

from typing import Any

import numpy as np
import pyarrow as pa

from distsolve.answer.chargers import number_chargers
from distsolve.answer.reasons import explain
from distsolve.arrays import Array, make_table, positions, stack, take, take_rows
from distsolve.instance import Facts
from distsolve.methods.choices import Choices, pairs, true_costs
from distsolve.methods.run import Certificate, Run
from distsolve.methods.work import site_kw
from distsolve.plan import FORMAT_VERSION, PROVEN, Plan
from distsolve.replan.changes import count_changes, stay_where_free
from distsolve.replan.prepare import Replan

MOST_HISTORY = 400


def assemble(run: Run, stop_reason: str, replan: Replan | None) -> Plan:
    facts, plan = run.facts, run.best
    assert plan is not None
    if replan:
        plan = stay_where_free(run.problem, replan, plan)
    schedule = _schedule(run, plan, replan)
    unserved = np.setdiff1d(run.vehicles, plan.vehicle)

    cost, bound, gap = run.figures(plan)
    certificate = run.certificate(plan)
    proof = certificate if run.method == "priced" else None
    if proof is None and run.method == "priced" and not len(run.vehicles):
        proof = Certificate(np.zeros(run.problem.capacity.shape), np.empty(0), np.empty(0), 0.0)
    proven = gap is not None and gap <= PROVEN
    history = run.history[:: 1 + len(run.history) // MOST_HISTORY]
    summary = {
        "format_version": FORMAT_VERSION,
        "status": "partial" if len(unserved) else "optimal" if proven else "feasible",
        "stop_reason": "optimal" if proven and stop_reason == "gap" else stop_reason,
        "method": run.method,
        "engine": run.options.engine,
        "seed": int(run.options.seed),
        "cost": cost,
        "currency": facts.settings.currency,
        "lower_bound": bound,
        "gap": gap,
        "absolute_gap": None if bound is None else cost - bound,
        "served": schedule.num_rows,
        "unserved": len(unserved),
        "needing_nothing": len(facts.idle_ids),
        "iterations": run.iterations,
        "theta": None if run.theta is None else _by_station(run, run.theta),
        "nearest_free": _saving(run, plan),
        "charger_value": certificate and _charger_values(run, certificate),
        "horizon": _horizon(run),
        "replan": replan and count_changes(replan, plan),
        "ray": run.runner.usage(),
        "notes": [*run.work.value.instance.notes, *run.notes, *_on_move_cost(run, replan)],
        "history": [*history, run.snapshot(plan)],
    }
    return Plan(
        schedule,
        explain(facts, run.problem, plan, unserved, run.most_served),
        summary,
        *(_shadow_tables(run, proof) if proof else ()),
    )


def _on_move_cost(run: Run, replan: Replan | None) -> list[str]:
    if not (replan and run.problem.move_cost):
        return []
    return ["The gap is on the cost alone, so it includes the savings that move_cost ruled out."]


def _by_station(run: Run, values: Array) -> dict[str, float]:
    return dict(zip(run.facts.station_ids, values.tolist(), strict=True))


def _charger_values(run: Run, certificate: Certificate) -> dict[str, float]:
    """By how much one more charger would lower the bound: an estimate of what it would save."""
    count = run.facts.station_count
    worth = (certificate.shadow * (run.problem.capacity > 0))[:count].sum(axis=1).round(6)
    return {name: value for name, value in _by_station(run, worth).items() if value > 0}


def _horizon(run: Run) -> dict[str, Any] | None:
    settings = run.facts.settings
    if not settings.has_clock:
        return None
    return {
        "start": settings.stamp(0),
        "slot_minutes": settings.slot_minutes,
        "slots": settings.slots,
    }


def _saving(run: Run, plan: Choices) -> dict[str, Any] | None:
    """Against the nearest free station, over the vehicles that both ways serve."""
    if run.nearest is None:
        return None
    costs = true_costs(run.problem, run.nearest)
    theirs = float(costs[np.isin(run.nearest.vehicle, plan.vehicle)].sum())
    both = np.isin(plan.vehicle, run.nearest.vehicle)
    saving = theirs - float(true_costs(run.problem, plan)[both].sum())
    return {
        "cost": float(costs.sum() + run.fixed_costs.sum()),
        "served": len(run.nearest.vehicle) + len(run.fixed_costs),
        "compared": int(both.sum()),
        "saving": saving,
        "saving_share": saving / theirs if theirs > 0 else None,
    }


def _schedule(run: Run, plan: Choices, replan: Replan | None) -> pa.Table:
    facts, step = run.facts, run.facts.settings.slot_minutes
    sessions = plan._replace(cost=true_costs(run.problem, plan))
    sessions = stack([replan.kept, sessions]) if replan else sessions
    sessions = take(sessions, np.argsort(sessions.vehicle))
    wished, past = np.zeros(len(sessions.vehicle), np.int64), 0
    if replan:
        kept = np.isin(sessions.vehicle, replan.kept.vehicle)
        stays = (replan.place[sessions.vehicle] == np.column_stack(sessions[1:3])).all(axis=1)
        wished = replan.charger[sessions.vehicle] * (stays | kept)
        past = int(replan.work.now // step)
    stop = sessions.start + sessions.length
    columns: dict[str, Any] = {
        "vehicle_id": [facts.vehicle_ids[v] for v in sessions.vehicle.tolist()],
        "station_id": [facts.station_ids[s] for s in sessions.station.tolist()],
        "charger": number_chargers(sessions, facts.station("chargers"), wished, past),
        "first_slot": sessions.start + 1,
        "last_slot": stop,
        "cost": _without_dust(sessions.cost),
    }
    if facts.settings.has_clock:
        terms = pairs(run.problem, sessions.vehicle, sessions.station)
        edges = [facts.settings.stamp(slot * step) for slot in range(facts.settings.slots + 1)]
        drive = np.where(terms.usable, terms.drive, 0)
        departs = np.floor((sessions.start - drive) * step * 60 + 1e-4) / 60  # never late
        station_kw = facts.station("power_kw")[sessions.station]
        columns |= {
            "depart": [facts.settings.stamp(minute) for minute in departs.tolist()],
            "start": [edges[slot] for slot in sessions.start.tolist()],
            "end": [edges[slot] for slot in stop.tolist()],
            "energy_kwh": facts.vehicle("energy_kwh")[sessions.vehicle],
            "power_kw": np.minimum(station_kw, facts.vehicle("max_power_kw")[sessions.vehicle]),
            "km": terms.km.round(4),
        }
    if replan is None:
        return make_table(columns)
    return _with_recorded(
        facts, make_table(columns | {"kept": kept.astype(np.int64)}), replan.recorded
    )


def _with_recorded(facts: Facts, table: pa.Table, recorded: pa.Table) -> pa.Table:
    """Add the rows that are carried over, in place of any for the same vehicles."""
    if not recorded.num_rows:
        return table
    carried = {name: recorded[name].chunk(0) for name in table.column_names if name != "kept"}
    recorded = make_table(carried | {"kept": np.ones(recorded.num_rows, np.int64)})
    both = pa.concat_tables([recorded, table])
    order = positions(both["vehicle_id"], [*facts.vehicle_ids, *facts.idle_ids])
    return take_rows(both, np.unique(order, return_index=True)[1])


def _without_dust(values: Array) -> Array:
    """Ten digits: 4.62, and not 4.619999999999999."""
    return np.array([float(f"{value:.10g}") for value in values.tolist()])


def _shadow_tables(run: Run, certificate: Certificate) -> tuple[pa.Table, pa.Table | None]:
    facts, problem, count = run.facts, run.problem, run.facts.station_count
    shadow = certificate.shadow.copy()
    # A charger that is not there may have any price. At this one no vehicle wants it, so whoever
    # recomputes the bound need not know which they are.
    dearest = certificate.least[np.isfinite(certificate.least)].max(initial=0)
    rebate = max(0, -problem.price.min()) * problem.energy.max(initial=0)
    past = int(run.work.value.now // facts.settings.slot_minutes)
    shadow[:count][problem.capacity[:count] < 0.5] = 1 + dearest + rebate
    shadow[:, :past] = 0

    def table(key: str, ids: list[str], values: Array) -> pa.Table:
        row, slot = np.nonzero(values)
        names = [ids[i] for i in row.tolist()]
        return make_table({key: names, "slot": slot + 1, "shadow_price": values[row, slot]})

    per_kw = shadow[count:] / site_kw(facts, problem)[:, None]
    return (
        table("station_id", facts.station_ids, shadow[:count]),
        table("site_id", facts.site_ids, per_kw) if facts.site_ids else None,
    )
