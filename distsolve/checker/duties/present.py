"""The state in which a re-plan found the fleet, from the sessions that it kept and the readings."""

from collections.abc import Iterator
from datetime import datetime
from typing import NamedTuple

import numpy as np

from distsolve.base.arrays import Array, groups, spans, take
from distsolve.checker import sites
from distsolve.checker.case import listed_for
from distsolve.checker.duties.rules import stored
from distsolve.checker.duties.stays import Doings, Timeline, offers_at, timeline_of
from distsolve.checker.history import listed_load
from distsolve.checker.power import KWH
from distsolve.checker.sessions import SLACK, is_closed
from distsolve.data.state import NOT_PLUGGED, NOTHING_KWH, State, remaining
from distsolve.data.summary import Changes, Summary, changes_in
from distsolve.data.tables import Tables


class Remainder(NamedTuple):
    """The part of an instance and of its plan that was open to choice."""

    tables: Tables
    timeline: Timeline
    sessions: Doings
    rows: Array  # of the schedule, that those sessions are or continue


def remainder_of(tables: Tables, timeline: Timeline, whole: Doings, summary: Summary) -> Remainder:
    state = _state(tables, timeline, whole, summary)
    rest = remaining(tables, state)
    rest_timeline = timeline_of(rest)
    rows = whole.rows
    number = whole.stay - timeline.first[rows.vehicle] - state.stay[rows.vehicle]
    goes_on = _is_adjustable(tables, whole) & rows.kept & (rows.stop > state.first_open)
    draws_on = np.isin(
        np.arange(len(number)), whole.listed.row[whole.listed.slot >= state.first_open]
    )
    own = np.flatnonzero(~rows.kept | (goes_on & draws_on))
    twin = tables.station_count + np.searchsorted(state.twins, rows.station)
    rows = rows._replace(
        station=np.where(goes_on, twin, rows.station),
        first=np.where(goes_on, state.first_open, rows.first),
        charger=np.where(goes_on, 1, rows.charger),
    )
    listed = take(whole.listed, whole.listed.slot >= state.first_open)
    sessions = Doings(
        take(rows, own),
        (rest_timeline.first[rows.vehicle] + number.clip(0))[own],
        listed_for(listed, own, len(number)),
        whole.storage_kw * (np.arange(tables.settings.slots) >= state.first_open),
    )
    return Remainder(rest, rest_timeline, sessions, own)


def present_faults(
    tables: Tables, timeline: Timeline, whole: Doings, summary: Summary
) -> Iterator[tuple[int, str]]:
    """The row and the fault, of what only the whole sessions can show."""
    rows, stay, listed, _ = whole
    first_open = first_open_of(tables, summary)
    offers = offers_at(tables, timeline, stay, rows.station)
    goes_on = rows.kept & (rows.stop > first_open)
    leaves = timeline.leaves[stay] / tables.settings.slot_minutes
    is_smart = (tables.stations.smart[rows.station] > 0) & (not tables.has_opening_hours)
    is_too_strong = (listed.slot >= first_open) & (listed.kw > offers.kw[listed.row] + KWH)
    rules = {
        "is marked as kept, but had not begun when the plan was made": rows.kept
        & (rows.first > first_open),
        "begins before the plan was made": ~rows.kept & (rows.first < first_open),
        "goes on at another place": goes_on & ~offers.is_there,
        "goes on after the vehicle has left": goes_on & (rows.stop > leaves + SLACK),
        "goes on outside the opening hours": goes_on
        & is_closed(
            tables, rows.station, np.full(len(stay), first_open), np.maximum(rows.stop, first_open)
        ),
        "must stay plugged in until it leaves": goes_on & is_smart & (rows.stop < offers.stop),
        "goes on at a charger that does not exist": goes_on
        & (rows.charger > tables.stations.chargers[rows.station]),
        "goes on with more than its charger allows": goes_on
        & np.isin(np.arange(len(stay)), listed.row[is_too_strong]),
    }
    for fault, broken in rules.items():
        yield from ((row, fault) for row in np.flatnonzero(broken).tolist())


def first_open_of(tables: Tables, summary: Summary) -> int:
    return tables.settings.moment(float(changes_in(summary).get("now_minutes", 0))).first_open


def _is_adjustable(tables: Tables, sessions: Doings) -> Array:
    return np.asarray((tables.stations.smart | tables.stations.flexible)[sessions.rows.station] > 0)


def _state(tables: Tables, timeline: Timeline, whole: Doings, summary: Summary) -> State:
    settings = tables.settings
    replan = changes_in(summary)
    first_open = first_open_of(tables, summary)
    minute = first_open * settings.slot_minutes
    rows, stay, listed, storage_kw = whole
    is_adjustable = _is_adjustable(tables, whole)
    settled = take(
        listed, rows.kept[listed.row] & ((listed.slot < first_open) | ~is_adjustable[listed.row])
    )
    storage_kw = storage_kw * (np.arange(settings.slots) < first_open)
    readings = _latest_readings(tables, replan)

    # Each battery, when its present stay begins or goes on.
    has_left = timeline.leaves < minute - SLACK
    has_left[timeline.last] = False
    present = timeline.first[:-1] + np.bincount(
        timeline.vehicle, has_left, tables.vehicle_count
    ).astype(np.int64)
    owner = rows.vehicle[settled.row]
    kwh = stored(tables, settled.kw * settings.slot_hours)
    start = timeline.uncharged[timeline.first[:-1]]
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
    has_run_empty = (
        (holds < -NOTHING_KWH) & (present > timeline.first[:-1]) & np.isfinite(tables.vehicles.soc)
    )
    has_run_empty[rows.vehicle[rows.kept & (rows.stop > first_open)]] = False  # it is charging
    present -= has_run_empty

    # Each plug.
    is_present = rows.kept & (stay == present[rows.vehicle])
    goes_on = rows.kept & (rows.stop > first_open)
    station = np.full(len(present), NOT_PLUGGED)
    station[rows.vehicle[goes_on & is_adjustable]] = rows.station[goes_on & is_adjustable]
    unplugs = np.full(len(present), np.inf)
    unplugs[rows.vehicle[is_present]] = 0
    unplugs[np.isin(tables.vehicle_ids, replan.get("may_resume", []))] = np.inf
    unplugs[rows.vehicle[goes_on]] = (rows.stop * settings.slot_minutes * is_adjustable)[goes_on]
    unplugs[np.isin(tables.vehicle_ids, replan.get("finished", [])) | has_run_empty] = 0
    row, slot = spans(np.full(len(stay), first_open), (rows.stop - first_open) * goes_on)
    taken = np.zeros(tables.prices.shape, np.int64)
    np.add.at(taken, (rows.station[row], slot), 1)

    others = listed_load(tables, replan.get("other_kw", {}), first_open)
    np.add.at(others, tables.storage.site, storage_kw)
    where = rows.station[settled.row], settled.slot
    return State(
        first_open=first_open,
        stay=present - timeline.first[:-1],
        gain=holds - start,
        place=timeline.place[present],
        ready=np.where(station == NOT_PLUGGED, timeline.arrives[present], minute),
        station=station,
        unplugs=unplugs,
        has_run_empty=has_run_empty,
        storage_soc=_storage_states(tables, storage_kw, readings),
        booked_kw=others + sites.by_site(tables, *where, np.fmax(settled.booked_kw, settled.kw)),
        mean_kw=others + sites.by_site(tables, *where, settled.kw),
        taken=taken,
        peaks_kw=sites.peaks_before(tables, summary),
    )


Readings = dict[tuple[str, str], tuple[float, float]]  # by column and id, the minute and the soc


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
