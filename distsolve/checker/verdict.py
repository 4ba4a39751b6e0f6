"""Hold a plan against every rule, and recompute its cost and its bound."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from distsolve.arrays import Array, positions, take, take_rows, to_numpy
from distsolve.checker import bound, sites
from distsolve.checker.history import history_faults, is_history, kept_rows, recorded_load
from distsolve.checker.kernels.cheapest import Vehicles
from distsolve.checker.power import Slots, has_ended, power_faults, read_power, slots_of
from distsolve.checker.rules import column_faults, session_faults, shared_chargers
from distsolve.checker.sessions import SLACK, Sessions, measure
from distsolve.errors import InvalidPlanError
from distsolve.instance import Tables
from distsolve.plan import Plan, relative_gap


@dataclass(frozen=True)
class Verdict:
    """The figures of a valid plan, recomputed. The bound is the one its shadow prices prove."""

    cost: float
    lower_bound: float | None
    served: int
    unserved: int


def judge(tables: Tables, plan: Plan, spread: bound.Spread) -> Verdict:
    """Raise `InvalidPlanError` with the faults of the first stage that finds any."""
    hearing = _Hearing(tables, plan)
    costs, demand = hearing.hold_to_the_rules()
    lower_bound = None if plan.shadow_prices is None else hearing.lower_bound(costs, spread)
    costs = np.concatenate([costs, to_numpy(hearing.history["cost"])])
    verdict = Verdict(float(costs.sum()) + demand, lower_bound, len(costs), plan.unserved.num_rows)
    _refuse(_claim_faults(plan, verdict, float(np.abs(costs).sum()) + demand, demand))
    return verdict


class _Hearing:
    _slots: Slots

    def __init__(self, tables: Tables, plan: Plan) -> None:
        self._tables, self._plan, whole = tables, plan, plan.schedule
        self._now = now = float((plan.summary.get("replan") or {}).get("now_minutes", 0))
        step = tables.settings.slot_minutes
        self._past, self._first_open = int(now // step), int(np.ceil(now / step - SLACK))
        station = positions(whole["station_id"], tables.station_ids)
        over = is_history(tables, whole, station, now, self._first_open)
        self._table = table = take_rows(whole, np.flatnonzero(~over)) if over.any() else whole
        self.history = take_rows(whole, np.flatnonzero(over)) if over.any() else whole.slice(0, 0)
        _refuse(
            _roll_call(tables, table, self.history, plan.unserved),
            history_faults(tables, self.history),
        )

        first, stop = to_numpy(table["first_slot"]) - 1, to_numpy(table["last_slot"])
        vehicle = positions(table["vehicle_id"], tables.vehicle_ids)
        self._sessions = measure(tables, vehicle, station[~over], first, stop, kept_rows(table))
        _refuse(
            self._named(session_faults(tables, self._sessions, to_numpy(table["charger"]), now))
        )

        listed = read_power(whole, plan.power)
        # A fixed session that began before the horizon holds its charger, but its prices are gone.
        self._is_recorded = ~self._sessions.smart & (first < 0)
        recorded = over.copy()
        recorded[~over] = self._is_recorded
        self._history_load = recorded_load(tables, whole, over, listed)
        self._recorded_load = recorded_load(tables, whole, recorded, listed)
        listed = take(listed, ~over[listed.row])
        self._listed = listed._replace(row=(np.cumsum(~over) - 1)[listed.row])
        self._peaks_before = sites.peaks_before(tables, plan.summary)

    def _named(self, faults: Iterator[tuple[int, str]]) -> Iterator[str]:
        for row, fault in faults:
            vehicle, station = self._sessions.vehicle[row], self._sessions.station[row]
            place = self._tables.station_ids[station]
            yield f"vehicle {self._tables.vehicle_ids[vehicle]} at {place} {fault}"

    def _load(self, counts: Array) -> Array:
        """[site, slot], of the slots in a mask."""
        if not self._tables.site_ids:
            return self._recorded_load
        slots = take(self._slots, counts & ~self._is_recorded[self._slots.row])
        return sites.by_site(
            self._tables, self._sessions.station[slots.row], slots.slot, slots.booked_kw
        )

    def hold_to_the_rules(self) -> tuple[Array, float]:
        """Returns each session's cost, and the demand charges."""
        tables, sessions, table = self._tables, self._sessions, self._table
        settings = tables.settings
        self._slots = slots = slots_of(tables, sessions, self._listed, self._first_open)
        got, paid = (
            np.bincount(slots.row, each, table.num_rows)
            for each in (slots.kwh, slots.kwh * slots.price)
        )
        short = np.maximum(sessions.need - got, 0) * (
            sessions.smart & (sessions.must < sessions.need)
        )
        costs = paid + sessions.km * settings.cost_per_km + short * settings.shortfall_cost_per_kwh
        costs = np.where(self._is_recorded, to_numpy(table["cost"]), costs)

        to_come = self._load(~slots.is_drawn) + self._recorded_load - self._history_load
        to_come[:, : self._past] = 0  # the past breaks no limit
        _refuse(
            self._named(power_faults(tables, sessions, slots, self._listed)),
            shared_chargers(tables, sessions, to_numpy(table["charger"]), self._past),
            sites.limit_faults(tables, to_come),
            column_faults(tables, sessions, slots, table, costs),
        )
        whole = self._load(np.ones(len(slots.row), bool)) + self._recorded_load
        return costs, sites.demand_cost(tables, whole, self._peaks_before)

    def lower_bound(self, costs: Array, spread: bound.Spread) -> float:
        """What is no longer open to choice counts as it is. For the rest, the Lagrangian."""
        tables, sessions, slots, plan = self._tables, self._sessions, self._slots, self._plan
        dual = bound.read_duals(
            plan.shadow_prices, "station_id", tables.station_ids, tables.settings.slots
        )
        site_dual = bound.read_duals(
            plan.site_shadow_prices, "site_id", tables.site_ids, tables.settings.slots
        )
        dual[:, : self._first_open] = site_dual[:, : self._first_open] = 0
        is_kept = sessions.kept & ~sessions.smart
        fixed_load = self._load(is_kept[slots.row] | slots.is_drawn) + self._recorded_load
        stations = bound.describe_stations(
            tables, dual, site_dual, sites.headroom(tables, fixed_load)
        )

        station, first = sessions.station, np.maximum(sessions.first, 0)
        priced = (
            costs + stations.dual_sum[station, sessions.stop] - stations.dual_sum[station, first]
        )
        if site_dual.any():
            per_kw = np.diff(stations.kw_dual_sum)[station[slots.row], np.maximum(slots.slot, 0)]
            is_open = ~is_kept[slots.row] & ~slots.is_drawn
            priced += np.bincount(slots.row, per_kw * slots.booked_kw * is_open, len(costs))
        fleet, sunk = self._fleet(take(sessions, ~is_kept), np.flatnonzero(~is_kept))
        priced[~is_kept] = sunk + bound.least_priced_costs(
            tables, stations, fleet, priced[~is_kept] - sunk, spread
        )

        chargers = tables.station("chargers") @ dual.sum(axis=1)
        of_sites = sites.least_site_costs(tables, site_dual, fixed_load, self._peaks_before)
        return float(priced.sum() + to_numpy(self.history["cost"]).sum() - chargers + of_sites)

    def _fleet(self, sessions: Sessions, rows: Array) -> tuple[Vehicles, Array]:
        """The vehicles of these rows, and what each has paid already."""
        settings, slots = self._tables.settings, take(self._slots, self._slots.is_drawn)
        fleet, running = (
            bound.describe_vehicles(self._tables, sessions.vehicle, self._now),
            take(sessions, sessions.kept),
        )
        drawn, paid = (
            np.bincount(slots.row, each, len(self._sessions.first))[rows]
            for each in (slots.kwh, slots.kwh * slots.price)
        )
        minute = np.maximum(running.first, self._first_open) * settings.slot_minutes
        short = (
            np.maximum(sessions.need - drawn, 0)
            * has_ended(self._sessions, self._slots, settings.slot_minutes)[rows]
        )
        bound.plug_in(fleet, sessions.kept, running, (drawn + short)[sessions.kept], minute)
        paid = paid + short * settings.shortfall_cost_per_kwh
        return fleet, paid + sessions.kept * sessions.km * settings.cost_per_km


def _refuse(*sources: Iterator[str]) -> None:
    if faults := [fault for source in sources for fault in source]:
        raise InvalidPlanError(faults)


def _roll_call(
    tables: Tables, table: pa.Table, history: pa.Table, unserved: pa.Table
) -> Iterator[str]:
    idle = set(tables.idle_ids)
    listed = Counter(name for name in history["vehicle_id"].to_pylist() if name not in idle)
    listed.update(table["vehicle_id"].to_pylist() + unserved["vehicle_id"].to_pylist())
    for name in tables.vehicle_ids:
        if (times := listed.pop(name, 0)) != 1:
            fault = f"is listed {times} times" if times else "is neither scheduled nor unserved"
            yield f"vehicle {name} {fault}"
    yield from (f"vehicle {name} is not in the instance, or needs nothing" for name in listed)
    for name in sorted(set(table["station_id"].to_pylist()) - set(tables.station_ids)):
        yield f"station {name} is not in the instance"


def _claim_faults(plan: Plan, verdict: Verdict, turnover: float, demand: float) -> Iterator[str]:
    summary, claimed, slack = plan.summary, plan.lower_bound, 1e-6 + 1e-7 * turnover
    if not abs(plan.cost - verdict.cost) <= 1e-3 + slack:
        yield f"the summary says that the plan costs {plan.cost}, but it costs {verdict.cost}"
    parts = summary.get("costs") or {"demand": demand, "rest": plan.cost - demand}
    if (
        not max(abs(parts.get("demand", 0) - demand), abs(sum(parts.values()) - plan.cost))
        <= 1e-3 + slack
    ):
        yield f"the summary's costs must add up, with {demand} for demand"
    for name in ("served", "unserved"):
        if summary[name] != getattr(verdict, name):
            yield f"the summary counts {summary[name]} {name}, not {getattr(verdict, name)}"
    if (plan.status == "partial") != (verdict.unserved > 0):
        yield f"the status is {plan.status}, with {verdict.unserved} vehicles unserved"
    if plan.status == "optimal" and (claimed is None or claimed < verdict.cost - slack):
        yield "the status is optimal, but the lower bound does not reach the cost"
    if claimed is None:
        return
    is_from_search = summary.get("method") == "exact"
    if not claimed <= verdict.cost + slack:
        yield f"the lower bound {claimed} is above the cost {verdict.cost}"
    elif (
        verdict.lower_bound is not None
        and claimed > verdict.lower_bound + slack
        and not is_from_search
    ):
        yield f"the shadow prices prove a bound of {verdict.lower_bound}, not {claimed}"
    gap = relative_gap(verdict.cost, claimed, turnover)
    if plan.gap is None or not abs(plan.gap - gap) <= 1e-5 * (1 + gap):
        yield f"the gap is {gap}, not {plan.gap}"
