"""The facts of a plan of single visits.

Its sessions are checked in parts, which may be tasks. Here is what only the whole can show.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from distsolve.base.arrays import Array
from distsolve.checker import sites
from distsolve.checker.case import Case, refuse
from distsolve.checker.claims import Claims, Facts
from distsolve.checker.duals import read_duals
from distsolve.checker.hours import while_open
from distsolve.checker.kernels.cheapest import PricedStations
from distsolve.checker.replans.history import earlier_costs, listed_load
from distsolve.checker.replans.visits import visits_left
from distsolve.checker.visits import bound
from distsolve.checker.visits.parts import Findings, Part, check_part
from distsolve.checker.visits.prospects import cheaper_moves, prospects
from distsolve.checker.visits.whole_sessions import most_paid
from distsolve.data.summary import changes_in
from distsolve.objects.plan import Plan

PART_STEPS = 10**8  # of vehicle, station and slot: some hundredths of a second
MOST_PARTS = 32  # each costs a task and a copy of the stations

# Calls a function with what is common and with each part, wherever it likes.
Spread = Callable[[Callable[..., Any], Any, Sequence[Any]], list[Any]]


def examine_visits(whole: Case, plan: Plan, spread: Spread) -> Facts:
    case, settled_kw, kept_costs = visits_left(whole, plan)
    tables = case.tables
    case = case._replace(tables=replace(tables))  # without its lists of ids, as it travels
    changes = changes_in(plan.summary)
    first_open = case.now.first_open
    settled_kw += listed_load(tables, changes.get("other_kw", {}), first_open)
    metered = listed_load(tables, changes.get("metered_kw", {}), first_open)
    peaks_before = sites.highest(tables, metered, sites.peaks_before(tables, plan.summary))
    proofs = _shadow_prices(case, plan, settled_kw, peaks_before)
    proofs += _session_prices(case, plan) if proofs else []

    count = min(1 + bound.steps_for(tables, case.schedule.num_rows) // PART_STEPS, MOST_PARTS)
    parts: list[Findings] = spread(
        check_part,
        (case, [stations for stations, _ in proofs]),
        [Part(i, count) for i in range(count)],
    )
    refuse(*(part.of_sessions for part in parts))
    refuse(whole.strays)
    load = settled_kw + sum(part.load for part in parts)
    to_come = load * (np.arange(tables.settings.slots) >= first_open)  # the past breaks no limit
    refuse(*(part.others for part in parts), sites.limit_faults(tables, to_come))

    demand = sites.demand_cost(tables, load, peaks_before)
    earlier = earlier_costs(plan.summary)
    past_cost = float(kept_costs.sum() + earlier.sum())
    bounds = [
        past_cost + sum(part.least_priced[i] for part in parts) + of_capacity
        for i, (_, of_capacity) in enumerate(proofs)
    ]
    turnover = float(np.abs(kept_costs).sum() + abs(demand + earlier.sum()))
    return Facts(
        cost=past_cost + sum(part.cost for part in parts) + demand,
        demand_cost=demand,
        turnover=turnover + sum(part.turnover for part in parts),
        served=len(np.unique(whole.rows.vehicle[whole.rows.vehicle >= 0]))
        + int((whole.rows.vehicle < 0).sum()),
        has_choices=case.schedule.num_rows > 0,
        bound=bounds[0] if bounds else None,
        whole_bound=bounds[1] if len(bounds) > 1 else None,
        claims=Claims([], []),
        savings_above=partial(cheaper_moves, case, load, sites.highest(tables, load, peaks_before)),
        prospects=partial(prospects, case, load),
    )


def _shadow_prices(
    case: Case, plan: Plan, fixed_load: Array, peaks_before: Array
) -> list[tuple[list[PricedStations], float]]:
    """The stations at those prices in each layer, and the part of the Lagrangian that is no
    vehicle's."""
    if plan.shadow_prices is None:
        return []
    tables = case.tables
    slots = case.tables.settings.slots
    duals = case.lanes.duals(tables, plan.shadow_prices)
    site_dual = read_duals(plan.site_shadow_prices, "site_id", tables.site_ids, slots)
    duals[..., : case.now.first_open] = site_dual[:, : case.now.first_open] = 0
    kw_dual = sites.up_to_the_meter(tables, site_dual, np.add, 0.0)
    spare_kw = sites.headroom(tables, fixed_load)
    stations = [bound.describe_stations(tables, dual, kw_dual, spare_kw) for dual in duals]
    of_chargers = float((while_open(tables, case.lanes.free) * duals).sum())
    of_sites = sites.least_site_costs(tables, site_dual, fixed_load, peaks_before)
    return [(stations, of_sites - of_chargers)]


def _session_prices(case: Case, plan: Plan) -> list[tuple[list[PricedStations], float]]:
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
    return [([bound.describe_stations(tables, per_charger, per_kw, spare_kw)], -paid)]
