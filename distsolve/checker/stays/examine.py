"""The facts of a plan for duties.

The rules hold for what was open to choice, which in a re-plan is an instance of its own. The bill
is for the whole.
"""

from collections.abc import Iterable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from distsolve.base.arrays import Array, positions, take, take_rows, to_numpy
from distsolve.checker import exports, sites
from distsolve.checker.case import Case, refuse
from distsolve.checker.claims import Claims, Facts
from distsolve.checker.power import Slots, places, power_faults, slots_of, stored
from distsolve.checker.replans.history import earlier_costs, listed_load
from distsolve.checker.replans.news import is_of_format_3
from distsolve.checker.replans.stays import Remainder, present_rules, remainder_of
from distsolve.checker.rules import (
    breaches,
    column_faults,
    session_costs,
    session_rules,
    shared_chargers,
)
from distsolve.checker.sessions import NO_NEED_KWH, Measured, ScheduleRows, can_vary
from distsolve.checker.stays import replay
from distsolve.checker.stays.battery import (
    battery_faults,
    stopping_at_empty,
    swing_faults,
    trace_faults,
)
from distsolve.checker.stays.bill import bill_of
from distsolve.checker.stays.bound import proven_bound
from distsolve.checker.stays.prospects import prospects
from distsolve.checker.stays.shortage import STATED_KWH, lack_faults, shortage_faults
from distsolve.checker.stays.storage import storage_faults, storage_kw, with_targets_met
from distsolve.checker.stays.timeline import (
    Doings,
    Offers,
    Timeline,
    offers_at,
    stay_rules,
    timeline_of,
    window_of,
)
from distsolve.checker.unserved import Room
from distsolve.data.summary import Summary, changes_in
from distsolve.data.tables import Tables
from distsolve.objects.plan import Plan

SHORTAGE = (
    "that those who are short could not get more. It rests on the solver's search, and the bound "
    "is for plans that give each as much as this one."
)
STORAGE_SHORT = "that the storage could no longer get back to the charge that it began with."


class Examined(NamedTuple):
    """Sessions that keep their rules."""

    sessions: Measured
    slots: Slots
    holds: Array  # [stay], when it ends
    short: Array  # [vehicle], the kWh at the meter that it lacks for its target


def examine_stays(case: Case, plan: Plan) -> Facts:
    tables = case.tables
    summary = plan.summary
    first_open = case.now.first_open
    changes = changes_in(summary)
    is_replay = "simulation" in summary
    left_out = positions(plan.unserved["vehicle_id"], tables.vehicle_ids)
    is_served = ~np.isin(np.arange(tables.vehicle_count), left_out)
    claims = Claims([], [])

    # The sessions and the batteries.
    whole = rest = _whole(case, plan)
    if changes:
        refuse(_named(whole, breaches(present_rules(whole, changes, first_open))))
        rest = remainder_of(whole, plan, first_open)
    if is_replay:
        rest = replay.excused(rest)
    if changes or is_replay:
        met = with_targets_met(rest.tables, rest.sessions.storage_kw)
        claims.unverified.extend([STORAGE_SHORT] * (met is not rest.tables))
        rest = rest._replace(tables=met)
    if is_of_format_3(plan):
        rest = _stopping_at_empty(rest, summary)
    own = _examine(rest, case.strays, is_served)

    # The chargers, the sites and the bill.
    slots = _whole_slots(whole, rest, own.slots)
    other_kw = listed_load(tables, changes.get("other_kw", {}), first_open)
    fees = tables.stations.session_fee[case.rows.station]
    peaks_before = sites.peaks_before(tables, summary)
    bill = rest_bill = bill_of(
        tables, whole.sessions, fees, slots, own.short, other_kw, peaks_before
    )
    refuse(
        storage_faults(rest.tables, rest.sessions.storage_kw, plan.storage_power),
        shared_chargers(tables, take(case.rows, case.rows.stop > first_open), first_open),
        sites.limit_faults(tables, bill.load * (np.arange(tables.settings.slots) >= first_open)),
    )
    refuse(
        _figure_faults(case, whole, slots, rest, own),
        lack_faults(summary, rest, own.holds, own.short, is_served),
    )
    refuse(
        trace_faults(
            tables,
            plan.battery_trace,
            rest.timeline,
            np.where(is_served[rest.timeline.vehicle], own.holds, np.nan),
        )
    )
    if changes:
        fees = own.sessions.overhead
        rest_bill = bill_of(
            rest.tables, rest.sessions, fees, own.slots, own.short, 0.0, 0 * peaks_before
        )
    if len(tables.energy):
        refuse(exports.export_faults(rest.tables, rest_bill.mean_load))
        if "site_energy" in summary:
            refuse(exports.account_faults(tables, bill.mean_load, summary["site_energy"]))

    # The bound, which is for plans that give each vehicle as much as this one.
    needs = rest.timeline.needs
    if rest.timeline.may_lack.any() and not is_replay:
        is_short = (needs > own.holds + STATED_KWH) & is_served[rest.timeline.vehicle]
        claims.unverified.extend([SHORTAGE] * bool(is_short.any()))
        claims.false.extend(shortage_faults(summary, rest, own.holds))
        needs = np.where(is_served[rest.timeline.vehicle], np.minimum(needs, own.holds), needs)
    bound = proven_bound(
        rest.tables, rest.timeline._replace(must_hold=needs), plan, is_served, rest.lanes
    )
    earlier = earlier_costs(summary)
    cost = bill.cost + float(earlier.sum())
    new = take(rest.sessions.rows, ~rest.sessions.rows.kept)
    free = Room(rest.lanes.without(new, 0).free[0], sites.spare_kw(rest.tables, rest_bill.load))
    return Facts(
        cost=cost,
        demand_cost=bill.demand_cost,
        turnover=bill.turnover + float(np.abs(earlier).sum()),
        served=int(is_served.sum()),
        has_choices=bool(is_served.any() or tables.storage_ids),
        bound=None if bound is None else bound + (cost - rest_bill.cost),
        whole_bound=None,
        claims=claims,
        savings_above=lambda _: (),
        prospects=partial(prospects, rest.tables, rest.timeline, free),
    )


def _whole(case: Case, plan: Plan) -> Remainder:
    tables = case.tables
    timeline = timeline_of(tables)
    vehicle = case.rows.vehicle
    number = to_numpy(case.schedule["stay"]) - 1
    astray = np.flatnonzero((number < 0) | (number >= np.diff(timeline.first)[vehicle]))
    refuse(f"vehicle {tables.vehicle_ids[vehicle[i]]} has no stay {number[i] + 1}" for i in astray)
    stay = timeline.first[vehicle] + number
    doings = Doings(case.rows, stay, case.listed, storage_kw(tables, plan.storage_power))
    return Remainder(tables, timeline, doings, np.arange(len(stay)), case.lanes)


def _gains(part: Remainder) -> tuple[Array, Array]:
    """What the batteries get, by session and by stay."""
    tables, timeline, (_, stay, listed, _), *_ = part
    gain = np.bincount(
        listed.row, stored(tables, listed.kw * tables.settings.slot_hours), len(stay)
    )
    return gain, np.bincount(stay, gain, len(timeline.vehicle)).astype(float)


def _stopping_at_empty(part: Remainder, summary: Summary) -> Remainder:
    timeline, emptied = stopping_at_empty(part.timeline, _gains(part)[1])
    names = (part.tables.vehicle_ids[v] for v in emptied.tolist())
    unsaid = [name for name in names if name not in summary.get("stranded", {})]
    refuse(f"the summary must say that vehicle {name} is stranded" for name in unsaid)
    return part._replace(timeline=timeline)


def _named(part: Remainder, faults: Iterable[tuple[int, str]]) -> Iterator[str]:
    tables, timeline, (rows, stay, *_), *_ = part
    for row, fault in faults:
        where = f"stay {timeline.number[stay[row]] + 1} at {tables.station_ids[rows.station[row]]}"
        yield f"vehicle {tables.vehicle_ids[rows.vehicle[row]]} in {where} {fault}"


def _examine(part: Remainder, strays: list[str], is_served: Array) -> Examined:
    tables, timeline, (rows, stay, listed, _), *_ = part
    settings = tables.settings
    offers = offers_at(tables, timeline, stay, rows.station)
    rules = session_rules(tables, rows, window_of(tables, timeline, offers), settings.first_open)
    refuse(_named(part, breaches([*stay_rules(timeline, rows, offers), *rules])))
    refuse(strays)

    gain, gains = _gains(part)
    on_arrival = timeline.uncharged + timeline.before(gains)
    order = np.lexsort((rows.first, stay))
    before = np.cumsum(gain[order]) - gain[order]
    at_start = on_arrival[stay]
    at_start[order] += before - before[np.searchsorted(stay[order], stay[order])]
    sessions = _measured(tables, timeline, rows, offers, at_start)
    slots = slots_of(tables, sessions, listed)
    if timeline.may_plug_in_again:  # a replay has booked what it drew
        slots.booked_kw[:] = 0
        slots.booked_kw[places(sessions, listed)] = np.fmax(listed.booked_kw, listed.kw)
    refuse(
        _named(part, power_faults(tables, sessions, slots, listed, timeline.may_plug_in_again)),
        _named(part, swing_faults(tables, timeline, sessions, slots, at_start)),
        battery_faults(tables, timeline, gains, is_served),
    )
    holds = on_arrival + gains
    short = (timeline.target - holds[timeline.last]) * is_served
    short *= (tables.vehicles.min_energy_kwh < tables.vehicles.energy_kwh) | timeline.may_lack
    short = np.where(short > NO_NEED_KWH, short, 0) / settings.efficiency
    return Examined(sessions, slots, holds, short)


def _measured(
    tables: Tables, timeline: Timeline, rows: ScheduleRows, offers: Offers, holds: Array
) -> Measured:
    percent = timeline.size[rows.vehicle] / 100
    nothing = np.zeros(len(holds))
    return Measured(
        *rows[:5],
        smart=can_vary(tables, rows.station),
        is_implied=nothing > 0,
        kw=offers.kw,
        back_kw=offers.back_kw,
        soc=np.where(np.isfinite(tables.vehicles.soc)[rows.vehicle], holds / percent, np.nan),
        kwh_per_percent=percent / tables.settings.efficiency,
        overhead=tables.stations.session_fee[rows.station] * ~offers.is_plugged,
        minutes=nothing,
        back_minutes=nothing,
        km=nothing,
        need=nothing + np.inf,
        min_need=nothing - np.inf,
        hours=nothing,
    )


def _whole_slots(whole: Remainder, rest: Remainder, examined: Slots) -> Slots:
    """Those that were examined, and those that were settled, as the plan has them."""
    tables, _, (rows, _, listed, _), *_ = whole
    is_examined = np.isin(listed.row, rest.rows) & (listed.slot >= rest.tables.settings.first_open)
    row, slot, kw, booked, price = take(listed, ~is_examined)
    price = np.where(slot < 0, price, tables.prices[rows.station[row], slot.clip(0)])
    kwh = kw * tables.settings.slot_hours
    settled = Slots(row, slot, kwh, np.fmax(booked, kw), price, kwh)
    return Slots(*map(np.append, settled, examined._replace(row=rest.rows[examined.row])))


def _figure_faults(
    case: Case, whole: Remainder, slots: Slots, rest: Remainder, own: Examined
) -> Iterator[str]:
    """Of the schedule's columns. The states of charge of a kept session are as recorded, but for
    the final one of a session that goes on."""
    tables, table, rows, *_ = case
    last_start = np.full(tables.vehicle_count, np.iinfo(np.int64).min)
    np.maximum.at(last_start, rows.vehicle, rows.first)
    short = own.short[rows.vehicle] * (last_start[rows.vehicle] == rows.first)
    offers = offers_at(tables, whole.timeline, whole.sessions.stay, rows.station)
    sessions = _measured(tables, whole.timeline, rows, offers, 0 * short)
    costs = session_costs(tables, sessions, slots, short)
    states = [name for name in ("arrival_soc", "final_soc") if name in table.column_names]
    yield from column_faults(tables, sessions, slots, table.drop_columns(states), costs, short)

    stated = take_rows(
        table.select(states[-1:] if rows.kept[rest.rows].any() else states), rest.rows
    )
    yield from column_faults(
        tables, own.sessions, own.slots, stated, costs[rest.rows], short[rest.rows]
    )
