"""A run on duties as the tables and the summary of a plan."""

from typing import Any

import numpy as np
import pyarrow as pa

from distsolve.answer.chargers import lowest_free
from distsolve.answer.common import (
    DIGITS,
    MOST_HISTORY,
    course_of,
    outcome_of,
    power_table,
    without_dust,
)
from distsolve.answer.duty_proof import duty_proof
from distsolve.answer.duty_reasons import explain_duties
from distsolve.answer.site_energy import describe_site_energy, storage_table
from distsolve.base.arrays import Array, make_table, take, texts_at, with_blanks
from distsolve.data.instance import Instance
from distsolve.data.plan import Plan, StopReason
from distsolve.data.tables import Tables
from distsolve.duties.charging import Charging, bill, from_draws, intakes, merit, shortfalls
from distsolve.duties.problem import FIXED, Duties
from distsolve.duties.run import DutyRun
from distsolve.site.demand_charges import describe_peaks
from distsolve.site.history import no_history
from distsolve.site.metering import Draws, site_loads
from distsolve.site.storage import with_storage_as_vehicles


def assemble_duties(instance: Instance, run: DutyRun, stop_reason: StopReason) -> Plan:
    """`run` is a snapshot."""
    tables = instance._tables
    with_storage = with_storage_as_vehicles(tables)
    problem = run.problem
    standings = run.standings
    run.log.history = run.log.history[:: 1 + len(run.log.history) // MOST_HISTORY]
    run.log_round()
    plan = standings.plan()
    used = np.flatnonzero(plan.start < plan.stop)
    all_cells = _cells(tables, problem, plan, used)
    station = problem.opportunities.station[used]
    load = site_loads(with_storage, station, all_cells)
    used = used[station < tables.station_count]  # storage comes last
    cells = take(all_cells, all_cells.row < len(used))
    short = shortfalls(problem, plan)
    schedule = _schedule(tables, problem, plan, used, cells, short)
    reasons = explain_duties(tables, problem, plan, standings.most_served)

    figures = standings.figures()
    bounds = standings.bounds()
    peaks = describe_peaks(tables, load, no_history(tables))
    items = bill(problem, plan)
    costs = {
        "driving": 0.0,
        "demand": float(sum(charge["cost"] for site in peaks for charge in site["charges"])),
        "shortfall": float(items["shortfall"].sum()),
    }
    if problem.fee.any():
        costs["fees"] = float(items["fees"].sum())
    site_energy = {}
    if tables.has_site_energy:
        mean_load = site_loads(
            with_storage, station, all_cells._replace(booked_kw=all_cells.power_kw)
        )
        account = describe_site_energy(tables, mean_load, peaks, all_cells, len(used))
        costs["export"] = (
            account["without_fleet"]["export_income"] - account["with_fleet"]["export_income"]
        )
        costs["wear"] = float(items["wear"].sum())
        site_energy = {"site_energy": account}
    prices = standings.prices()
    worth = prices.rows[: tables.station_count].sum(axis=1).round(6)
    assert standings.on_arrival is not None
    summary = {
        **outcome_of(tables, run, stop_reason, figures, reasons.num_rows, standings.most_served),
        "costs": {"energy": figures["cost"] - sum(costs.values()), **costs},
        **site_energy,
        "bound_kind": max(bounds, key=bounds.__getitem__),
        "shadow_price_bound": bounds["shadow_prices"],
        "sessions": schedule.num_rows,
        "short_kwh": {
            tables.vehicle_ids[v]: round(short[v], 6)
            for v in np.flatnonzero(short[: tables.vehicle_count])
        },
        "theta": None,
        "nearest_free": _saving(problem, standings.on_arrival, plan),
        "charger_value": {tables.station_ids[s]: float(worth[s]) for s in np.flatnonzero(worth)},
        "replan": None,
        "peaks": peaks,
        **course_of(instance, run),
    }
    return Plan(
        schedule,
        reasons,
        summary,
        power=power_table(tables, schedule["vehicle_id"].combine_chunks(), cells),
        storage_power=storage_table(tables, problem, plan),
        **duty_proof(tables, problem, prices, plan.is_served),
    )


def _cells(tables: Tables, problem: Duties, plan: Charging, used: Array) -> Draws:
    opportunity, slot = (each[plan.draw != 0] for each in problem.slots())
    draw, booked = (each[plan.draw != 0] / tables.settings.slot_hours for each in plan[3:])
    price = problem.price[problem.opportunities.station[opportunity], slot]
    return Draws(np.searchsorted(used, opportunity), slot, draw, booked, price)


def _schedule(
    tables: Tables, problem: Duties, plan: Charging, used: Array, cells: Draws, short: Array
) -> pa.Table:
    """A vehicle's shortfall is in the row of its last session."""
    settings = tables.settings
    sessions = take(problem.opportunities, used)
    stays = take(problem.stays, sessions.stay)
    start = plan.start[used]
    stop = plan.stop[used]
    kwh = cells.power_kw * settings.slot_hours
    energy = np.bincount(cells.row, np.maximum(kwh, 0), len(used))
    given = np.bincount(cells.row, np.maximum(-kwh, 0), len(used))
    gain = energy - given / settings.efficiency**2
    short = short[stays.vehicle] * (np.diff(stays.vehicle, append=-1) != 0)
    cost = np.bincount(cells.row, kwh * cells.price_per_kwh, len(used)) + given * problem.wear_cost
    highest = np.zeros(len(used))
    is_fixed = sessions.kind[cells.row] == FIXED
    np.maximum.at(highest, cells.row, np.where(is_fixed, cells.booked_kw, cells.power_kw))
    percent = problem.fleet.percent[stays.vehicle]
    has_battery = np.isfinite(tables.vehicle("soc"))[stays.vehicle]
    final = stays.soc + intakes(problem, plan.draw)[sessions.stay] / percent
    final = np.where(has_battery, final, np.nan)
    begins = settings.stamps(start * settings.slot_minutes)
    columns = {
        "vehicle_id": texts_at(tables.vehicle_ids, stays.vehicle),
        "stay": stays.number + 1,
        "station_id": texts_at(tables.station_ids, sessions.station),
        "charger": lowest_free(sessions.station, start, stop, tables.station("chargers")),
        "first_slot": start + 1,
        "last_slot": stop,
        "cost": without_dust(cost + problem.fee[sessions.station] + short * problem.shortfall_cost),
        "depart": begins,
        "start": begins,
        "end": settings.stamps(stop * settings.slot_minutes),
        "energy_kwh": energy.round(DIGITS),
        "power_kw": highest.round(DIGITS),
        "km": np.zeros(len(used)),
        "arrival_soc": with_blanks((final - gain / percent).round(4) + 0.0),
        "final_soc": with_blanks(final.round(4)),
    }
    if tables.can_discharge:
        columns["discharged_kwh"] = given.round(DIGITS)
    if (tables.vehicle("min_energy_kwh") < tables.vehicle("energy_kwh")).any():
        columns["short_kwh"] = short.round(DIGITS - 3)
    return make_table(columns)


def _saving(problem: Duties, on_arrival: Charging, plan: Charging) -> dict[str, Any]:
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
        "cost": theirs if is_same else -merit(problem, on_arrival).saving,
        "served": int(on_arrival.is_served.sum()) - storage,
        "compared": int(in_both.sum()) - storage,
        "saving": saving,
        "saving_share": saving / theirs if theirs > 0 else None,
    }
