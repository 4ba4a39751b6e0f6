"""The facts of a plan of single visits.

Its sessions are checked in parts, which may be tasks. Here is what only the whole can show.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from distsolve.base.arrays import Array, take, take_rows, to_numpy
from distsolve.checker import sites
from distsolve.checker.case import Case, listed_for, refuse
from distsolve.checker.claims import Claims, Facts
from distsolve.checker.duals import read_duals
from distsolve.checker.hours import open_chargers
from distsolve.checker.kernels.cheapest import PricedStations
from distsolve.checker.replans.history import (
    earlier_costs,
    kept_faults,
    metered_load,
    recorded_load,
)
from distsolve.checker.visits import bound
from distsolve.checker.visits.drives import measure
from distsolve.checker.visits.parts import Booked, Findings, Part, check_part, faults_of_sessions
from distsolve.checker.visits.prospects import cheaper_moves, prospects
from distsolve.checker.visits.whole_sessions import most_paid
from distsolve.objects.plan import Plan

PART_STEPS = 10**8  # of vehicle, station and slot: some hundredths of a second
MOST_PARTS = 32  # each costs a task and a copy of the stations

# Calls a function with what is common and with each part, wherever it likes.
Spread = Callable[[Callable[..., Any], Any, Sequence[Any]], list[Any]]


def examine_visits(whole: Case, plan: Plan, spread: Spread) -> Facts:
    tables = whole.tables
    refuse(kept_faults(whole))
    case = _without_history(whole)
    history_load, recorded, fixed_load = _loads_before(whole, case)
    metered = metered_load(tables, plan.summary, case.now)
    peaks_before = sites.highest(tables, metered, sites.peaks_before(tables, plan.summary))
    proofs = _shadow_prices(case, plan, fixed_load, peaks_before)
    proofs += _session_prices(case, plan) if proofs else []

    count = min(1 + bound.steps_for(tables, case.schedule.num_rows) // PART_STEPS, MOST_PARTS)
    parts: list[Findings] = spread(
        check_part,
        (case, [stations for stations, _ in proofs]),
        [Part(i, count) for i in range(count)],
    )
    refuse(*(part.of_sessions for part in parts))
    refuse(whole.strays)
    to_come = recorded - history_load + sum(part.load_to_come for part in parts)
    to_come[:, : case.now.past] = 0  # the past breaks no limit
    refuse(*(part.others for part in parts), sites.limit_faults(tables, to_come))

    load = recorded + sum(part.load for part in parts)
    demand = sites.demand_cost(tables, load, peaks_before)
    earlier = earlier_costs(plan.summary)
    history = to_numpy(plan.schedule["cost"])[whole.is_over]
    past_cost = float(history.sum() + earlier.sum())
    bounds = [
        past_cost + sum(part.least_priced[i] for part in parts) + of_capacity
        for i, (_, of_capacity) in enumerate(proofs)
    ]
    turnover = float(np.abs(history).sum() + abs(demand + earlier.sum()))
    return Facts(
        cost=past_cost + sum(part.cost for part in parts) + demand,
        demand_cost=demand,
        turnover=turnover + sum(part.turnover for part in parts),
        served=plan.schedule.num_rows,
        has_choices=case.schedule.num_rows > 0,
        bound=bounds[0] if bounds else None,
        whole_bound=bounds[1] if len(bounds) > 1 else None,
        claims=Claims([], []),
        savings_above=partial(cheaper_moves, case, load, sites.highest(tables, load, peaks_before)),
        prospects=partial(prospects, case, load),
    )


def _without_history(whole: Case) -> Case:
    """And without the tables' lists of ids, which would travel with every task."""
    case = whole._replace(tables=replace(whole.tables))
    if not whole.is_over.any():
        return case
    rest = np.flatnonzero(~whole.is_over)
    listed = listed_for(whole.listed, rest, whole.schedule.num_rows)
    return case._replace(
        schedule=take_rows(whole.schedule, rest), rows=take(whole.rows, rest), listed=listed
    )


def _loads_before(whole: Case, case: Case) -> tuple[Array, Array, Array]:
    """[site, slot]: of the history; of all that is as the plan records it; and of all that was no
    longer open to choice."""
    rows = np.flatnonzero(case.rows.kept)
    sessions = measure(case.tables, take(case.rows, rows))
    refuse(faults_of_sessions(case, rows, sessions))
    under_way = Booked(case, rows, sessions)
    is_recorded = whole.is_over
    is_recorded[np.flatnonzero(~whole.is_over)[rows]] = under_way.is_recorded
    history, recorded = (
        recorded_load(case.tables, whole.schedule, each, whole.listed)
        for each in (whole.is_over, is_recorded)
    )
    return history, recorded, recorded + under_way.load(under_way.is_fixed())


def _shadow_prices(
    case: Case, plan: Plan, fixed_load: Array, peaks_before: Array
) -> list[tuple[PricedStations, float]]:
    """The stations at those prices, and the part of the Lagrangian that is no vehicle's."""
    if plan.shadow_prices is None:
        return []
    tables = case.tables
    slots = case.tables.settings.slots
    dual = read_duals(plan.shadow_prices, "station_id", tables.station_ids, slots)
    site_dual = read_duals(plan.site_shadow_prices, "site_id", tables.site_ids, slots)
    dual[:, : case.now.first_open] = site_dual[:, : case.now.first_open] = 0
    kw_dual = sites.up_to_the_meter(tables, site_dual, np.add, 0.0)
    stations = bound.describe_stations(tables, dual, kw_dual, sites.headroom(tables, fixed_load))
    of_chargers = float((open_chargers(tables) * dual).sum())
    of_sites = sites.least_site_costs(tables, site_dual, fixed_load, peaks_before)
    return [(stations, of_sites - of_chargers)]


def _session_prices(case: Case, plan: Plan) -> list[tuple[PricedStations, float]]:
    """The same for the prices of whole sessions, where those can be verified."""
    tables = case.tables
    is_level = not (tables.stations.smart.any() or len(tables.curves) or len(tables.charge_names))
    if plan.session_shadow_prices is None or plan.summary.get("replan") or not is_level:
        return []
    per_charger, per_kw = (
        read_duals(
            plan.session_shadow_prices,
            "station_id",
            tables.station_ids,
            tables.settings.slots,
            column,
        )
        for column in ("shadow_price", "price_per_kw")
    )
    paid = most_paid(tables, per_charger, per_kw)
    if paid is None:
        return []
    spare_kw = sites.headroom(tables, np.zeros(tables.limits.shape))
    return [(bound.describe_stations(tables, per_charger, per_kw, spare_kw), -paid)]
