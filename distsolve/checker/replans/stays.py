"""What was open to choice in a re-plan of duties, from the sessions that it kept and the readings.

What had been drawn joins the sites' base load, and each duty is cut at its present stay.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from distsolve.base.arrays import Array, spans, take
from distsolve.checker import sites
from distsolve.checker.case import listed_for
from distsolve.checker.hours import is_closed
from distsolve.checker.outages import Lanes, is_out_of_use
from distsolve.checker.power import KWH, Listed, stored
from distsolve.checker.replans.history import listed_load
from distsolve.checker.replans.news import Readings, is_of_format_3, readings_of
from distsolve.checker.rules import Rule
from distsolve.checker.sessions import NO_NEED_KWH, SLACK, can_vary
from distsolve.checker.stays.timeline import Doings, Timeline, offers_at
from distsolve.data.summary import Changes, Summary, changes_in
from distsolve.data.tables import Tables, with_columns
from distsolve.objects.plan import Plan


class Remainder(NamedTuple):
    """The part of an instance and of its plan that was open to choice."""

    tables: Tables
    timeline: Timeline
    sessions: Doings
    rows: Array  # of the schedule, that those sessions are or continue
    lanes: Lanes  # with the chargers that no session under way holds


def present_rules(all_of_it: Remainder, changes: Changes, first_open: int) -> list[Rule]:
    """What only the whole sessions can show."""
    tables, timeline, (rows, stay, listed, _), *_ = all_of_it
    offers = offers_at(tables, timeline, stay, rows.station)
    goes_on = rows.kept & (rows.stop > first_open)
    has_left = rows.stop > timeline.leaves[stay] / tables.settings.slot_minutes + SLACK
    since = np.full(len(stay), first_open)
    is_shut = is_closed(tables, rows.station, since, np.maximum(rows.stop, since))
    is_smart = (tables.stations.smart[rows.station] > 0) & (not tables.has_opening_hours)
    is_smart &= ~_is_ending(tables, changes)[rows.vehicle]
    is_smart &= ~is_out_of_use(tables, rows._replace(stop=rows.stop + 1), rows.stop)
    is_gone = rows.charger > tables.stations.chargers[rows.station]
    too_strong = listed.row[(listed.slot >= first_open) & (listed.kw > offers.kw[listed.row] + KWH)]
    is_too_strong = np.isin(np.arange(len(stay)), too_strong)
    is_ahead = rows.kept & (rows.first > first_open)
    return [
        (is_ahead, "is marked as kept, but had not begun when the plan was made"),
        (~rows.kept & (rows.first < first_open), "begins before the plan was made"),
        (goes_on & ~offers.is_there, "goes on at another place"),
        (goes_on & has_left, "goes on after the vehicle has left"),
        (goes_on & is_shut, "goes on outside the opening hours"),
        (goes_on & is_smart & (rows.stop < offers.stop), "must stay plugged in until it leaves"),
        (goes_on & is_out_of_use(tables, rows, since), "goes on at a charger that is out of use"),
        (goes_on & is_gone, "goes on at a charger that does not exist"),
        (goes_on & is_too_strong, "goes on with more than its charger allows"),
    ]


def _is_ending(tables: Tables, changes: Changes) -> Array:
    """[vehicle], whether its session ends early with its power settled, and another may follow."""
    return np.isin(tables.vehicle_ids, changes.get("ending", []))


def remainder_of(all_of_it: Remainder, plan: Plan, first_open: int) -> Remainder:
    tables, timeline, whole, _, lanes = all_of_it
    rows, stay, listed, storage_kw = whole
    summary = plan.summary
    changes = changes_in(summary)
    readings = readings_of(tables, plan)
    readings = take(readings, np.isfinite(readings.soc))
    varies = can_vary(tables, rows.station) & ~_is_ending(tables, changes)[rows.vehicle]
    is_to_come = listed.slot >= first_open
    settled = take(listed, rows.kept[listed.row] & ~(is_to_come & varies[listed.row]))
    is_open = np.arange(tables.settings.slots) >= first_open
    goes_on = rows.kept & (rows.stop > first_open)

    ahead = _cut(tables, timeline, whole, settled, readings, first_open, is_of_format_3(plan))
    ahead = _with_plugs(tables, timeline, ahead, whole, varies, plan, first_open)
    rest = _with_sunk_load(tables, whole, settled, storage_kw * ~is_open, summary, first_open)
    soc = _storage_states(tables, storage_kw * ~is_open, readings)
    rest = with_columns(rest, {("storage", "soc"): soc})

    draws_on = np.isin(np.arange(len(stay)), listed.row[is_to_come])
    own = np.flatnonzero(~rows.kept | (goes_on & varies & draws_on))
    first_stay = ahead.first[rows.vehicle]
    sessions = Doings(
        take(rows._replace(first=np.where(goes_on, first_open, rows.first)), own),
        (first_stay + (timeline.number[stay] - ahead.number[first_stay]).clip(0))[own],
        listed_for(take(listed, is_to_come), own, len(stay)),
        storage_kw * is_open,
    )
    return Remainder(rest, ahead, sessions, own, lanes.without(take(rows, goes_on), first_open))


def _cut(
    tables: Tables,
    timeline: Timeline,
    whole: Doings,
    settled: Listed,
    readings: Readings,
    first_open: int,
    stops_at_empty: bool,
) -> Timeline:
    """Each duty from its present stay on, with what its battery then holds."""
    settings = tables.settings
    rows = whole.rows
    has_left = timeline.leaves < first_open * settings.slot_minutes - SLACK
    has_left[timeline.last] = False
    present = timeline.first[:-1] + np.bincount(
        timeline.vehicle[has_left], minlength=tables.vehicle_count
    )
    owner = rows.vehicle[settled.row]
    kwh = stored(tables, settled.kw * settings.slot_hours)
    holds = timeline.uncharged[present] + np.bincount(owner, kwh, len(present))
    read = readings.latest(readings.vehicle, len(present), readings.vehicle >= 0)
    share = (settled.slot + 1 - read.time[owner] / settings.slot_minutes).clip(0, 1)
    since = np.bincount(owner, kwh * share, len(present)) - _driven_since(
        timeline, present, read.time
    )
    holds = np.where(np.isfinite(read.time), read.soc * timeline.size / 100 + since, holds)
    if stops_at_empty:
        gains = np.bincount(whole.stay[settled.row], kwh, len(timeline.vehicle))
        holds += _debts(timeline, present, holds, gains, read.time)
    uncharged = timeline.uncharged + (holds - timeline.uncharged[present])[timeline.vehicle]

    # In format 2, one that has run empty on the way is still in the stay before, where it can no
    # longer charge.
    is_empty = (
        (holds < -NO_NEED_KWH) & (present > timeline.first[:-1]) & np.isfinite(tables.vehicles.soc)
    )
    is_empty[rows.vehicle[rows.kept & (rows.stop > first_open)]] = False  # it is charging
    is_empty &= not stops_at_empty
    present -= is_empty
    uncharged[present] = holds
    must_hold = timeline.must_hold.copy()
    must_hold[present[is_empty]] = timeline.reserve[is_empty]
    unplugs = timeline.unplugs.copy()
    unplugs[present[is_empty]] = 0

    def met_if_near(wanted: Array) -> Array:
        return np.where(np.abs(wanted - holds) < NO_NEED_KWH, holds, wanted)

    must_hold[timeline.last] = met_if_near(must_hold[timeline.last])
    is_ahead = np.arange(len(uncharged)) >= present[timeline.vehicle]
    return timeline._replace(
        first=np.append(0, (timeline.first[1:] - present).cumsum()),
        vehicle=timeline.vehicle[is_ahead],
        number=timeline.number[is_ahead],
        place=timeline.place[is_ahead],
        arrives=timeline.arrives[is_ahead],
        leaves=timeline.leaves[is_ahead],
        uncharged=uncharged[is_ahead],
        must_hold=must_hold[is_ahead],
        plugged_at=timeline.plugged_at[is_ahead],
        unplugs=unplugs[is_ahead],
        to_leave=timeline.to_leave[is_ahead],
        may_hold=timeline.may_hold[is_ahead],
        target=met_if_near(timeline.target),
    )


def _with_plugs(
    tables: Tables,
    timeline: Timeline,
    ahead: Timeline,
    whole: Doings,
    varies: Array,
    plan: Plan,
    first_open: int,
) -> Timeline:
    """Who is plugged in, and who may no longer charge in the present stay."""
    step = tables.settings.slot_minutes
    rows = whole.rows
    present = ahead.first[:-1]
    stay = present[rows.vehicle]
    changes = changes_in(plan.summary)
    is_present = rows.kept & (timeline.number[whole.stay] == ahead.number[stay])
    goes_on = rows.kept & (rows.stop > first_open)
    plugged_at = ahead.plugged_at.copy()
    plugged_at[stay[goes_on & varies]] = rows.station[goes_on & varies]
    unplugs = np.full(len(plugged_at), np.inf)
    unplugs[stay[is_present]] = 0
    unplugs[present[np.isin(tables.vehicle_ids, changes.get("may_resume", []))]] = np.inf
    lasts = goes_on & ~_is_ending(tables, changes)[rows.vehicle]
    unplugs[stay[lasts]] = (rows.stop * step * varies)[lasts]
    arrives = ahead.arrives.astype(float)
    if is_of_format_3(plan):
        np.maximum.at(arrives, stay[is_present], rows.stop[is_present] * step)
    unplugs[present[np.isin(tables.vehicle_ids, changes.get("finished", []))]] = 0
    return ahead._replace(
        arrives=np.where(plugged_at < 0, arrives, first_open * step),
        may_lack=ahead.may_lack | np.isin(tables.vehicle_ids, changes.get("may_lack", [])),
        plugged_at=plugged_at,
        unplugs=np.minimum(unplugs, ahead.unplugs),
    )


def _with_sunk_load(
    tables: Tables,
    whole: Doings,
    settled: Listed,
    storage_kw: Array,
    summary: Summary,
    first_open: int,
) -> Tables:
    others = listed_load(tables, changes_in(summary).get("other_kw", {}), first_open)
    np.add.at(others, tables.storage.site, storage_kw)
    booked, mean = (
        others + sites.by_site(tables, whole.rows.station[settled.row], settled.slot, kw)
        for kw in (np.fmax(settled.booked_kw, settled.kw), settled.kw)
    )
    peaks = np.maximum(tables.charges.peak_so_far_kw, sites.peaks_before(tables, summary))
    sunk = {("limits", "base_kw"): tables.bases + booked, ("charges", "peak_so_far_kw"): peaks}
    if len(tables.energy):
        sunk |= {("energy", "settled_kw"): mean, ("energy", "unused_kw"): booked - mean}
    return replace(
        with_columns(tables, sunk), settings=replace(tables.settings, first_open=first_open)
    )


def _driven_since(timeline: Timeline, present: Array, time: Array) -> Array:
    """[vehicle], the kWh of its trips from a time until a stay. A trip takes its energy evenly."""
    vehicle, before = spans(timeline.first[:-1], present - timeline.first[:-1])
    departs = timeline.leaves[before]
    arrives = timeline.arrives[before + 1]
    time = time[vehicle]
    share = np.where(
        departs >= time - SLACK, 1, (arrives - time).clip(0) / (arrives - departs).clip(SLACK)
    )
    kwh = timeline.uncharged[before] - timeline.uncharged[before + 1]
    return np.bincount(vehicle, share * kwh, len(present))


def _debts(timeline: Timeline, present: Array, holds: Array, gains: Array, time: Array) -> Array:
    """[vehicle], the deepest that its battery would have been below 0 since its last reading."""
    vehicle, stay = spans(timeline.first[:-1] + 1, present - timeline.first[:-1])
    before = timeline.before(gains)
    own = present[vehicle]
    since = (
        before[own] + gains[own] - before[stay] + timeline.uncharged[own] - timeline.uncharged[stay]
    )
    counts = (timeline.arrives[stay] > time[vehicle]) | (timeline.leaves[stay - 1] >= time[vehicle])
    debt = np.zeros(len(present))
    np.maximum.at(debt, vehicle, (since - holds[vehicle]) * counts)
    return debt


def _storage_states(tables: Tables, storage_kw: Array, readings: Readings) -> Array:
    settings = tables.settings
    storage = tables.storage
    read = readings.latest(readings.storage, len(storage), readings.storage >= 0)
    since = (np.arange(settings.slots) + 1 - read.time[:, None] / settings.slot_minutes).clip(0, 1)
    efficiency = storage.efficiency[:, None]
    kw = since * np.where(storage_kw > 0, storage_kw * efficiency, storage_kw / efficiency)
    soc = np.where(np.isnan(read.soc), storage.soc, read.soc)
    return np.asarray(soc + 100 * kw.sum(axis=1) * settings.slot_hours / storage.battery_kwh).clip(
        0, 100
    )
