"""Hold a plan for duties against every rule, and recompute its cost and its bound."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from distsolve.base.arrays import Array, positions, take, take_rows, to_numpy
from distsolve.checker import exports, sites
from distsolve.checker.case import refuse
from distsolve.checker.claims import AS_RECORDED, Claims, Facts, figure_faults, weigh_bound
from distsolve.checker.duties import rules
from distsolve.checker.duties.bill import bill_of
from distsolve.checker.duties.bound import proven_bound
from distsolve.checker.duties.present import Remainder, first_open_of, present_faults, remainder_of
from distsolve.checker.duties.stays import Doings, Timeline, offers_at, timeline_of
from distsolve.checker.duties.storage import storage_faults, storage_kw, with_targets_met
from distsolve.checker.duties.unserved import weigh_unserved
from distsolve.checker.history import earlier_costs, kept_rows, listed_load
from distsolve.checker.power import Slots, read_power
from distsolve.checker.room import Room
from distsolve.checker.rules import column_faults, shared_chargers
from distsolve.checker.sessions import Measured, ScheduleRows
from distsolve.data.state import NOTHING_KWH
from distsolve.data.summary import Summary, changes_in
from distsolve.data.tables import Tables
from distsolve.objects.plan import Plan

STATED_KWH = 1e-3  # by which a lack in the summary may differ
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


def judge_duties(tables: Tables, plan: Plan) -> tuple[Facts, Claims]:
    """Raise `InvalidPlanError` with the faults of the first stage that finds any.

    The rules hold for what was open to choice, which in a re-plan is an instance of its own. The
    bill is for the whole.
    """
    summary = plan.summary
    replan = summary.get("replan")
    is_replay = "simulation" in summary
    if is_replay:
        tables = replace(tables, settings=replace(tables.settings, serve_partly=True))
    timeline = timeline_of(tables)
    rows, stay, is_served = _roll_call(tables, timeline, plan)
    listed, strays = read_power(plan.schedule, plan.power)
    whole = Doings(rows, stay, listed, storage_kw(tables, plan.storage_power))
    rest = Remainder(tables, timeline, whole, np.arange(len(stay)))
    if replan:
        refuse(_named(rest, present_faults(tables, timeline, whole, summary)))
        rest = remainder_of(tables, timeline, whole, summary)
    claims = Claims(
        [], [AS_RECORDED] if replan and (rows.kept.any() or earlier_costs(summary).any()) else []
    )
    if replan or is_replay:
        met = with_targets_met(rest.tables, rest.sessions.storage_kw)
        claims.unverified.extend([STORAGE_SHORT] * (met is not rest.tables))
        rest = rest._replace(tables=met)
    examined = _examine(rest, strays, is_served, is_replay)

    first_open = first_open_of(tables, summary)
    slots = _whole_slots(tables, whole, rest, examined.slots)
    other_kw = listed_load(tables, (replan or {}).get("other_kw", {}), first_open)
    peaks_before = sites.peaks_before(tables, summary)
    bill = bill_of(tables, whole, slots, examined.short, other_kw, peaks_before)
    is_open = np.arange(tables.settings.slots) >= first_open
    refuse(
        storage_faults(rest.tables, rest.sessions.storage_kw, plan.storage_power),
        shared_chargers(tables, take(rows, rows.stop > first_open), first_open),
        sites.limit_faults(tables, bill.load * is_open),
    )
    refuse(
        _figure_faults(tables, plan, whole, slots, rest, examined),
        _lack_faults(summary, rest, examined, is_served),
    )
    rest_bill = bill
    if replan:
        rest_bill = bill_of(
            rest.tables, rest.sessions, examined.slots, examined.short, 0.0, 0 * peaks_before
        )
    if len(tables.energy.price):
        refuse(exports.export_faults(rest.tables, rest_bill.mean_load))
        if "site_energy" in summary:
            refuse(exports.account_faults(tables, bill.mean_load, summary["site_energy"]))

    needs = rest.timeline.must_hold
    if tables.settings.serve_partly:
        claims.unverified.extend(
            [SHORTAGE] * bool((needs > examined.holds + STATED_KWH).any() and not is_replay)
        )
        if not is_replay:
            claims.false.extend(_shortage_faults(summary, rest, examined))
        needs = np.minimum(needs, examined.holds)
    bound = proven_bound(rest.tables, rest.timeline._replace(must_hold=needs), plan, is_served)
    earlier = earlier_costs(summary)
    cost = bill.cost + float(earlier.sum())
    facts = Facts(
        cost=cost,
        demand_cost=bill.demand_cost,
        turnover=bill.turnover + float(np.abs(earlier).sum()),
        bound=None if bound is None else bound + (cost - rest_bill.cost),
        load=bill.load,
        peaks=sites.highest(tables, bill.load, peaks_before),
        past_sessions=len(earlier),
        served=int(is_served.sum()),
        open_vehicles=int(is_served.sum()) + len(tables.storage_ids),
    )
    refuse(figure_faults(plan, facts))

    weigh_bound(plan, facts, claims, lambda _: ())
    free = rest.tables.free_chargers.copy()
    np.subtract.at(free, (rest.sessions.rows.station[examined.slots.row], examined.slots.slot), 1)
    weigh_unserved(
        rest.tables,
        rest.timeline,
        plan,
        Room(free, sites.spare_kw(rest.tables, rest_bill.load)),
        claims,
    )
    return facts, claims


def _named(part: Remainder, faults: Iterable[tuple[int, str]]) -> Iterator[str]:
    tables, timeline, (rows, stay, *_), _ = part
    for row, fault in faults:
        vehicle = rows.vehicle[row]
        number = stay[row] - timeline.first[vehicle] + tables.vehicles.first_stay[vehicle] + 1
        where = f"stay {number} at {tables.station_ids[rows.station[row]]}"
        yield f"vehicle {tables.vehicle_ids[vehicle]} in {where} {fault}"


def _examine(part: Remainder, strays: list[str], is_served: Array, is_replay: bool) -> Examined:
    """`strays` are the faults of power.csv, which a session's own fault would explain."""
    tables, timeline, (rows, stay, listed, _), _ = part
    settings = tables.settings
    offers = offers_at(tables, timeline, stay, rows.station, is_replay)
    refuse(_named(part, rules.place_faults(tables, rows, offers, is_replay)))
    refuse(strays)

    gain = np.bincount(listed.row, rules.stored(tables, listed.kw * settings.slot_hours), len(stay))
    gains = np.bincount(stay, gain, len(timeline.vehicle)).astype(float)
    on_arrival = timeline.uncharged + timeline.before(gains)
    order = np.lexsort((rows.first, stay))
    before = np.cumsum(gain[order]) - gain[order]
    at_start = on_arrival[stay]
    at_start[order] += before - before[np.searchsorted(stay[order], stay[order])]
    sessions = _measured(tables, timeline, rows, offers.kw, at_start)
    slots = rules.drawn_slots(tables, sessions, listed)
    refuse(
        _named(part, rules.draw_faults(tables, sessions, slots, listed, offers.back_kw)),
        _named(part, rules.swing_faults(tables, timeline, sessions, slots, at_start)),
        rules.battery_faults(tables, timeline, gains, is_served),
    )
    holds = on_arrival + gains
    short = (timeline.target - holds[timeline.last]) * is_served
    short *= (tables.vehicles.min_energy_kwh < tables.vehicles.energy_kwh) | settings.serve_partly
    return Examined(
        sessions, slots, holds, np.where(short > NOTHING_KWH, short, 0) / settings.efficiency
    )


def _whole_slots(tables: Tables, whole: Doings, rest: Remainder, examined: Slots) -> Slots:
    """Those that were examined, and those that were settled, as the plan has them."""
    is_examined = np.isin(whole.listed.row, rest.rows) & (
        whole.listed.slot >= rest.tables.settings.first_open
    )
    row, slot, kw, booked, price = take(whole.listed, ~is_examined)
    price = np.where(slot < 0, price, tables.prices[whole.rows.station[row], slot.clip(0)])
    kwh = kw * tables.settings.slot_hours
    settled = Slots(row, slot, kwh, np.fmax(booked, kw), price, kwh, np.ones(len(row), bool))
    return Slots(*map(np.append, settled, examined._replace(row=rest.rows[examined.row])))


def _figure_faults(
    tables: Tables, plan: Plan, whole: Doings, slots: Slots, rest: Remainder, examined: Examined
) -> Iterator[str]:
    """Of the schedule's columns. The states of charge of a kept session are as recorded, but for
    the final one of a session that goes on."""
    settings = tables.settings
    rows = whole.rows
    count = len(whole.stay)
    last_start = np.full(tables.vehicle_count, np.iinfo(np.int64).min)
    np.maximum.at(last_start, rows.vehicle, rows.first)
    short = examined.short[rows.vehicle] * (last_start[rows.vehicle] == rows.first)
    energy, given = (
        np.bincount(slots.row, each.clip(0), count) for each in (slots.kwh, -slots.kwh)
    )
    costs = (
        np.bincount(slots.row, slots.kwh * slots.price, count)
        + tables.stations.session_fee[rows.station]
    )
    costs += given * settings.wear_cost_per_kwh + short * settings.shortfall_cost_per_kwh
    sessions = _measured(
        tables, timeline_of(tables), rows, np.ones(count), np.zeros(count)
    )._replace(need=energy + short)
    table = plan.schedule
    states = [name for name in ("arrival_soc", "final_soc") if name in table.column_names]
    yield from column_faults(
        tables,
        sessions,
        slots._replace(kwh=slots.kwh.clip(0)),
        table.drop_columns(states),
        costs,
        given,
    )

    own = examined.slots
    given = np.bincount(own.row, -own.kwh.clip(None, 0), len(rest.rows))
    table = take_rows(
        table.select(states[-1:] if rows.kept[rest.rows].any() else states), rest.rows
    )
    yield from column_faults(
        rest.tables, examined.sessions, own._replace(kwh=own.kwh.clip(0)), table, 0 * given, given
    )


def _lack_faults(
    summary: Summary, part: Remainder, examined: Examined, is_served: Array
) -> Iterator[str]:
    """A vehicle may lack energy only if the summary says so. Trips that are over may add to
    that."""
    tables, timeline, *_ = part
    for_trips = (timeline.must_hold - examined.holds) * is_served[timeline.vehicle]
    for_trips[timeline.last] = 0
    below_reserve = np.maximum.reduceat(np.append(for_trips, 0), timeline.first)[:-1]
    for v, name in enumerate(tables.vehicle_ids):
        if abs(summary.get("short_kwh", {}).get(name, 0) - examined.short[v]) > STATED_KWH:
            yield f"the summary must say that vehicle {name} is {examined.short[v]:.4f} kWh short"
        if summary.get("below_reserve_kwh", {}).get(name, 0) < below_reserve[v] - STATED_KWH:
            yield f"vehicle {name} ends a trip {below_reserve[v]:.4f} kWh below its reserve"


def _shortage_faults(summary: Summary, part: Remainder, examined: Examined) -> Iterator[str]:
    """Of the figures in `shortage`, which an earlier release's plan does not have."""
    if not (said := summary.get("shortage")):
        return
    lack = (part.timeline.must_hold - examined.holds)[part.timeline.last].clip(0)
    kwh = float(lack.sum()) / part.tables.settings.efficiency
    slack = STATED_KWH * (1 + np.count_nonzero(lack))
    if not abs(said["kwh"] - kwh) <= slack:
        yield f"the summary's shortage is {said['kwh']} kWh, but the vehicles lack {kwh:.4f}"
    if not said["lower_bound_kwh"] <= kwh + slack:
        yield f"the bound on the shortage is above the {kwh:.4f} kWh that this plan lacks"
    is_reached = said["lower_bound_kwh"] >= kwh - slack
    if (said["is_least"] and not is_reached) or (
        summary["status"] == "optimal" and not said["is_least"]
    ):
        yield "the plan is called the best, but its shortage is not proven the least"


def _roll_call(tables: Tables, timeline: Timeline, plan: Plan) -> tuple[ScheduleRows, Array, Array]:
    """The schedule's rows, the stay of each, and which vehicles are served. One that needs no
    charging has no row."""
    table = plan.schedule
    vehicle = positions(table["vehicle_id"], tables.vehicle_ids)
    station = positions(table["station_id"], tables.station_ids)
    left_out = positions(plan.unserved["vehicle_id"], tables.vehicle_ids)
    number = to_numpy(table["stay"]) - 1
    unknown = (
        (table["vehicle_id"], vehicle, "vehicle {} is not in the instance, or needs nothing"),
        (
            plan.unserved["vehicle_id"],
            left_out,
            "vehicle {} is not in the instance, or needs nothing",
        ),
        (table["station_id"], station, "station {} is not in the instance"),
    )
    refuse(
        dict.fromkeys(
            fault.format(names[i].as_py())
            for names, found, fault in unknown
            for i in np.flatnonzero(found < 0).tolist()
        )
    )
    times = np.bincount(left_out, minlength=tables.vehicle_count)
    kept = kept_rows(table)
    times[np.unique(vehicle[~kept])] += 1
    is_astray = (number < 0) | (number >= np.diff(timeline.first)[vehicle])
    ids = tables.vehicle_ids
    refuse(
        (f"vehicle {ids[v]} is unserved, and listed again" for v in np.flatnonzero(times > 1)),
        (
            f"vehicle {ids[vehicle[i]]} has no stay {number[i] + 1}"
            for i in np.flatnonzero(is_astray)
        ),
    )
    first = to_numpy(table["first_slot"]) - 1
    if kept.sum() != changes_in(plan.summary).get("kept", 0):
        refuse([f"{kept.sum()} sessions are marked as kept, and the summary counts others"])
    rows = ScheduleRows(
        vehicle, station, first, to_numpy(table["last_slot"]), kept, to_numpy(table["charger"])
    )
    return rows, timeline.first[vehicle] + number, ~np.isin(np.arange(len(ids)), left_out)


def _measured(
    tables: Tables, timeline: Timeline, rows: ScheduleRows, kw: Array, holds: Array
) -> Measured:
    percent = timeline.size[rows.vehicle] / 100
    nothing = np.zeros(len(kw))
    return Measured(
        *rows[:5],
        smart=(tables.stations.smart | tables.stations.flexible)[rows.station] > 0,
        minutes=nothing,
        km=nothing,
        kw=kw,
        need=nothing,
        min_need=nothing,
        soc=np.where(np.isfinite(tables.vehicles.soc)[rows.vehicle], holds / percent, np.nan),
        kwh_per_percent=percent / tables.settings.efficiency,
        hours=nothing,
        back_minutes=nothing,
        overhead=tables.stations.session_fee[rows.station],
    )
