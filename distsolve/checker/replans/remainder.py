"""What was open to choice in a re-plan of duties, from the sessions that it kept and the readings.

What had been drawn joins the sites' base load, and each duty is cut at its present stay.
"""

from dataclasses import replace
from datetime import datetime
from typing import NamedTuple

import numpy as np

from distsolve.base.arrays import Array, groups, spans, take
from distsolve.checker import sites
from distsolve.checker.case import listed_for
from distsolve.checker.hours import is_closed
from distsolve.checker.power import KWH, Listed, stored
from distsolve.checker.replans.history import listed_load
from distsolve.checker.rules import Rule
from distsolve.checker.sessions import NO_NEED_KWH, SLACK, can_vary
from distsolve.checker.stays.timeline import Doings, Timeline, offers_at
from distsolve.data.summary import Changes, Summary, changes_in
from distsolve.data.tables import Tables, with_columns

Readings = dict[tuple[str, str], tuple[float, float]]  # by column and id, the minute and the soc


class Remainder(NamedTuple):
    """The part of an instance and of its plan that was open to choice."""

    tables: Tables
    timeline: Timeline
    sessions: Doings
    rows: Array  # of the schedule, that those sessions are or continue
    chargers: Array  # [station, slot], those that no session under way holds


def everything(tables: Tables, timeline: Timeline, whole: Doings) -> Remainder:
    """Of a plan that is no re-plan."""
    chargers = np.repeat(tables.stations.chargers[:, None], tables.settings.slots, axis=1)
    return Remainder(tables, timeline, whole, np.arange(len(whole.stay)), chargers)


def present_rules(all_of_it: Remainder, first_open: int) -> list[Rule]:
    """What only the whole sessions can show."""
    tables, timeline, (rows, stay, listed, _), *_ = all_of_it
    offers = offers_at(tables, timeline, stay, rows.station)
    goes_on = rows.kept & (rows.stop > first_open)
    has_left = rows.stop > timeline.leaves[stay] / tables.settings.slot_minutes + SLACK
    since = np.full(len(stay), first_open)
    is_shut = is_closed(tables, rows.station, since, np.maximum(rows.stop, since))
    is_smart = (tables.stations.smart[rows.station] > 0) & (not tables.has_opening_hours)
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
        (goes_on & is_gone, "goes on at a charger that does not exist"),
        (goes_on & is_too_strong, "goes on with more than its charger allows"),
    ]


def remainder_of(all_of_it: Remainder, summary: Summary, first_open: int) -> Remainder:
    tables, timeline, whole, _, chargers = all_of_it
    rows, stay, listed, storage_kw = whole
    changes = changes_in(summary)
    readings = _latest_readings(tables, changes)
    varies = can_vary(tables, rows.station)
    is_to_come = listed.slot >= first_open
    settled = take(listed, rows.kept[listed.row] & ~(is_to_come & varies[listed.row]))
    is_open = np.arange(tables.settings.slots) >= first_open
    goes_on = rows.kept & (rows.stop > first_open)

    ahead = _cut(tables, timeline, whole, settled, readings, first_open)
    ahead = _with_plugs(tables, timeline, ahead, whole, changes, first_open)
    rest = _with_sunk_load(tables, whole, settled, storage_kw * ~is_open, summary, first_open)
    soc = _storage_states(tables, storage_kw * ~is_open, readings)
    rest = with_columns(rest, {("storage", "soc"): soc})
    row, slot = spans(np.full(len(stay), first_open), (rows.stop - first_open) * goes_on)
    chargers = chargers.copy()
    np.subtract.at(chargers, (rows.station[row], slot), 1)

    draws_on = np.isin(np.arange(len(stay)), listed.row[is_to_come])
    own = np.flatnonzero(~rows.kept | (goes_on & varies & draws_on))
    first_stay = ahead.first[rows.vehicle]
    sessions = Doings(
        take(rows._replace(first=np.where(goes_on, first_open, rows.first)), own),
        (first_stay + (timeline.number[stay] - ahead.number[first_stay]).clip(0))[own],
        listed_for(take(listed, is_to_come), own, len(stay)),
        storage_kw * is_open,
    )
    return Remainder(rest, ahead, sessions, own, chargers)


def _cut(
    tables: Tables,
    timeline: Timeline,
    whole: Doings,
    settled: Listed,
    readings: Readings,
    first_open: int,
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
    cells_of = groups(owner)
    for v, name in enumerate(tables.vehicle_ids):
        if ("vehicle_id", name) in readings:
            time, soc = readings["vehicle_id", name]
            own = cells_of.get(v, slice(0))
            since = kwh[own] @ (settled.slot[own] + 1 - time / settings.slot_minutes).clip(0, 1)
            holds[v] = (
                soc * timeline.size[v] / 100 + since - _driven_since(timeline, present[v], time)
            )
    uncharged = timeline.uncharged + (holds - timeline.uncharged[present])[timeline.vehicle]

    # One that has run empty on the way is still in the stay before, where it can no longer charge.
    is_empty = (
        (holds < -NO_NEED_KWH) & (present > timeline.first[:-1]) & np.isfinite(tables.vehicles.soc)
    )
    is_empty[rows.vehicle[rows.kept & (rows.stop > first_open)]] = False  # it is charging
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
        target=met_if_near(timeline.target),
    )


def _with_plugs(
    tables: Tables,
    timeline: Timeline,
    ahead: Timeline,
    whole: Doings,
    changes: Changes,
    first_open: int,
) -> Timeline:
    """Who is plugged in, and who may no longer charge in the present stay."""
    step = tables.settings.slot_minutes
    rows = whole.rows
    present = ahead.first[:-1]
    stay = present[rows.vehicle]
    varies = can_vary(tables, rows.station)
    goes_on = rows.kept & (rows.stop > first_open)
    plugged_at = ahead.plugged_at.copy()
    plugged_at[stay[goes_on & varies]] = rows.station[goes_on & varies]
    unplugs = np.full(len(plugged_at), np.inf)
    unplugs[stay[rows.kept & (timeline.number[whole.stay] == ahead.number[stay])]] = 0
    unplugs[present[np.isin(tables.vehicle_ids, changes.get("may_resume", []))]] = np.inf
    unplugs[stay[goes_on]] = (rows.stop * step * varies)[goes_on]
    unplugs[present[np.isin(tables.vehicle_ids, changes.get("finished", []))]] = 0
    return ahead._replace(
        arrives=np.where(plugged_at < 0, ahead.arrives, first_open * step),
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


def _latest_readings(tables: Tables, replan: Changes) -> Readings:
    """Until the plan was made, among the instance's and those that the plan has kept."""
    found = []
    for each in replan.get("readings", ()):
        key = "vehicle_id" if "vehicle_id" in each else "storage_id"
        minute = (datetime.fromisoformat(each["time"]).timestamp() - tables.settings.start) / 60
        found.append(((key, each[key]), (minute, each["soc"])))
    names = tables.readings.vehicle_id.to_pylist()
    for name, storage, time, soc in zip(
        names, tables.readings.storage, tables.readings.time, tables.readings.soc, strict=True
    ):
        if np.isfinite(soc) and time <= replan["now_minutes"] + SLACK:
            subject = (
                ("vehicle_id", name) if storage < 0 else ("storage_id", tables.storage_ids[storage])
            )
            found.append((subject, (time, soc)))
    return dict(sorted(found, key=lambda each: round(60 * each[1][0])))


def _driven_since(timeline: Timeline, stay: int, time: float) -> float:
    """The kWh of the trips before a stay. A trip takes its energy evenly."""
    before = np.arange(timeline.first[timeline.vehicle[stay]], stay)
    departs = timeline.leaves[before]
    arrives = timeline.arrives[before + 1]
    share = np.where(
        departs >= time - SLACK, 1, (arrives - time).clip(0) / (arrives - departs).clip(SLACK)
    )
    return float(share @ (timeline.uncharged[before] - timeline.uncharged[before + 1]))


def _storage_states(tables: Tables, storage_kw: Array, readings: Readings) -> Array:
    settings = tables.settings
    states = tables.storage.soc.copy()
    for i, (name, kw) in enumerate(zip(tables.storage_ids, storage_kw, strict=True)):
        time, soc = readings.get(("storage_id", name), (0.0, states[i]))
        efficiency = tables.storage.efficiency[i]
        since = (np.arange(settings.slots) + 1 - time / settings.slot_minutes).clip(0, 1)
        kwh = since @ np.where(kw > 0, kw * efficiency, kw / efficiency) * settings.slot_hours
        states[i] = soc + 100 * kwh / tables.storage.battery_kwh[i]
    return states.clip(0, 100)
