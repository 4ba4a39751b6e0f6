"""Hold a plan against every rule, and recompute its cost and its bound.

The sessions are checked in parts, which may be tasks. Here is what only the whole can show.
"""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from distsolve.base.arrays import Array, take, to_numpy
from distsolve.checker import bound, sites
from distsolve.checker.case import Case, WholePlan, open_case, refuse
from distsolve.checker.claims import Facts, figure_faults, weigh_claims
from distsolve.checker.history import earlier_costs, metered_load, recorded_load
from distsolve.checker.kernels.cheapest import PricedStations
from distsolve.checker.parts import Booked, Findings, Part, check_part, faults_of_sessions
from distsolve.checker.sessions import measure
from distsolve.checker.whole_sessions import most_paid
from distsolve.data.corrections import corrected, corrections_in
from distsolve.data.forms import as_sessions, in_place, rules_in_place
from distsolve.data.summary import changes_in
from distsolve.data.tables import Tables
from distsolve.objects.labels import with_labels
from distsolve.objects.plan import Plan

PART_STEPS = 10**8  # of vehicle, station and slot: some hundredths of a second
MOST_PARTS = 32  # each costs a task and a copy of the stations
LEFT_OUT = "the true bill: {} left out of the plan, and so of its cost and its bound here."
NEWER_READINGS = "that the plan still holds. Some readings are newer than it is, so plan again."

# Calls a function with what is common and with each part, wherever it likes.
Spread = Callable[[Callable[..., Any], Any, Sequence[Any]], list[Any]]


@dataclass(frozen=True)
class Verdict:
    """The figures of a valid plan, recomputed. The bound is the one its shadow prices prove."""

    cost: float
    lower_bound: float | None
    served: int
    unserved: int

    @cached_property
    def unverified(self) -> list[str]:
        """The claims that the plan's files can neither prove nor refute, in words.

        It is no field, as programs may unpack the four above.
        """
        return []


def on_threads(threads: int) -> Spread:
    def spread(function: Callable[..., Any], common: Any, parts: Sequence[Any]) -> list[Any]:
        with ThreadPoolExecutor(threads) as pool:
            return list(pool.map(partial(function, common), parts))

    return spread


def judge(tables: Tables, plan: Plan, spread: Spread) -> Verdict:
    """Raise `InvalidPlanError` with the faults of the first stage that finds any."""
    plan = with_labels(tables, plan)
    tables = (plan._has_stays and in_place(tables)) or tables
    if plan._has_stays and tables.is_in_place:
        from distsolve.checker.duties.whole import judge_duties

        facts, claims = judge_duties(tables, plan)
    else:
        case, facts = judge_sessions(tables, plan, spread)
        claims = weigh_claims(case, plan, facts)
        if tables.is_in_place and (rules := rules_in_place(tables)):
            claims.unverified.append(LEFT_OUT.format(rules))
    made_at = changes_in(plan.summary).get("now_minutes", -np.inf)
    if (tables.readings.time > made_at + 1e-6).any() and "simulation" not in plan.summary:
        claims.unverified.append(NEWER_READINGS)
    refuse(claims.false)
    verdict = Verdict(facts.cost, facts.best_bound, facts.served, plan.unserved.num_rows)
    verdict.unverified.extend(claims.unverified)
    return verdict


def judge_rules(tables: Tables, plan: Plan, spread: Spread, with_costs: bool) -> None:
    """Raise unless the plan can be followed, whatever it claims of other plans."""
    tables = (plan._has_stays and in_place(tables)) or tables
    if plan._has_stays and tables.is_in_place:
        from distsolve.checker.duties.whole import judge_duties

        judge_duties(tables, plan)
    else:
        judge_sessions(tables, plan, spread, with_costs)


def judge_sessions(
    tables: Tables, plan: Plan, spread: Spread, with_costs: bool = True
) -> tuple[Case, Facts]:
    """Hold the sessions to the rules and the summary to their figures, whatever else it claims."""
    if plan._has_stays:
        refuse(["the plan is for duties, but the instance has none"])
    if tables.has_duties:
        refuse(["the plan was made without the instance's trips or flexible stations; solve again"])
    tables = as_sessions(tables) if tables.is_in_place else tables
    tables = corrected(tables, corrections_in(plan.summary))
    case, whole_plan = open_case(tables, plan)
    case = case._replace(with_costs=with_costs)
    history_load, recorded, fixed_load = _loads_before(case, whole_plan, plan)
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
    refuse(whole_plan.strays)
    to_come = recorded - history_load + sum(part.load_to_come for part in parts)
    to_come[:, : case.now.past] = 0  # the past breaks no limit
    refuse(*(part.others for part in parts), sites.limit_faults(tables, to_come))

    load = recorded + sum(part.load for part in parts)
    demand = sites.demand_cost(tables, load, peaks_before)
    earlier = earlier_costs(plan.summary)
    history = to_numpy(plan.schedule["cost"])[whole_plan.is_history]
    past_cost = float(history.sum() + earlier.sum())
    bounds = [
        past_cost + sum(part.least_priced[i] for part in parts) + of_capacity
        for i, (_, of_capacity) in enumerate(proofs)
    ]
    turnover = float(np.abs(history).sum() + abs(demand + earlier.sum()))
    facts = Facts(
        cost=past_cost + sum(part.cost for part in parts) + demand,
        demand_cost=demand,
        turnover=turnover + sum(part.turnover for part in parts),
        bound=bounds[0] if bounds else None,
        whole_bound=bounds[1] if len(bounds) > 1 else None,
        load=load,
        peaks=sites.highest(tables, load, peaks_before),
        past_sessions=len(history) + len(earlier),
        served=plan.schedule.num_rows,
        open_vehicles=case.schedule.num_rows,
    )
    refuse(figure_faults(plan, facts) if with_costs else ())
    return case, facts


def _loads_before(case: Case, whole_plan: WholePlan, plan: Plan) -> tuple[Array, Array, Array]:
    """[site, slot]: of the history; of all that is as the plan records it; and of all that was no
    longer open to choice."""
    rows = np.flatnonzero(case.rows.kept)
    sessions = measure(case.tables, take(case.rows, rows))
    refuse(faults_of_sessions(case, rows, sessions))
    under_way = Booked(case, rows, sessions)
    is_recorded = whole_plan.is_history.copy()
    is_recorded[np.flatnonzero(~whole_plan.is_history)[rows]] = under_way.is_recorded
    history, recorded = (
        recorded_load(case.tables, plan.schedule, each, whole_plan.listed)
        for each in (whole_plan.is_history, is_recorded)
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
    dual = bound.read_duals(plan.shadow_prices, "station_id", tables.station_ids, slots)
    site_dual = bound.read_duals(plan.site_shadow_prices, "site_id", tables.site_ids, slots)
    dual[:, : case.now.first_open] = site_dual[:, : case.now.first_open] = 0
    kw_dual = sites.up_to_the_meter(tables, site_dual, np.add, 0.0)
    stations = bound.describe_stations(tables, dual, kw_dual, sites.headroom(tables, fixed_load))
    of_chargers = float((tables.open_chargers * dual).sum())
    of_sites = sites.least_site_costs(tables, site_dual, fixed_load, peaks_before)
    return [(stations, of_sites - of_chargers)]


def _session_prices(case: Case, plan: Plan) -> list[tuple[PricedStations, float]]:
    """The same for the prices of whole sessions, where those can be verified."""
    tables = case.tables
    is_level = not (tables.stations.smart.any() or len(tables.curves) or len(tables.charge_names))
    if plan.session_shadow_prices is None or plan.summary.get("replan") or not is_level:
        return []
    per_charger, per_kw = (
        bound.read_duals(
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
