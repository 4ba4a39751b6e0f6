"""A previous plan of any method as a record, in today's ids and slots."""

from dataclasses import replace
from datetime import datetime
from typing import Any, NamedTuple

import numpy as np

from distsolve.answer.record import Held, Record, no_record
from distsolve.base.arrays import Array, concatenated, make_table, positions, take_rows, to_numpy
from distsolve.data.summary import changes_in
from distsolve.data.tables import Tables
from distsolve.data.visits import own_ids
from distsolve.objects.plan import Plan
from distsolve.operate.matching import lined_up, slots_since
from distsolve.site.history import History, history_in, no_history, other_load
from distsolve.site.metering import cells_of, site_loads


class Earlier(NamedTuple):
    """An id that is gone is -1 in the record, and the stays are not yet known."""

    record: Record
    names: list[tuple[str, str]]  # of each session's vehicle and station
    was_served: Array  # [vehicle]
    history: History  # its `load_kw` is that of the sessions that have no row


def nothing_earlier(tables: Tables) -> Earlier:
    return Earlier(no_record(tables), [], np.zeros(tables.vehicle_count, bool), no_history(tables))


def open_earlier(tables: Tables, plan: Plan, notes: list[str]) -> Earlier:
    settings = tables.settings
    shift = slots_since(settings, plan)
    schedule, power = lined_up(tables, plan, notes)
    start = to_numpy(schedule["first_slot"]) - 1
    stop = to_numpy(schedule["last_slot"])
    ids = schedule["vehicle_id"].to_pylist()
    vehicle = _vehicles(tables, ids, start, stop)
    station = positions(schedule["station_id"], tables.station_ids)
    sessions = Held(vehicle, 0 * start, station, to_numpy(schedule["charger"]), start, stop)
    cells = cells_of(schedule, power, settings)
    is_priced = (station[cells.row] >= 0) & (cells.slot >= 0) & (cells.slot < settings.slots)
    today = tables.prices[station[cells.row], cells.slot.clip(0, settings.slots - 1)]
    cells = cells._replace(price_per_kwh=np.where(is_priced, today, cells.price_per_kwh))

    storage_kw = no_record(tables).storage_kw
    if plan.storage_power is not None:
        storage = positions(plan.storage_power["storage_id"], tables.storage_ids)
        slot = to_numpy(plan.storage_power["slot"]) - 1 - shift
        counts = (storage >= 0) & (slot >= 0) & (slot < settings.slots)
        storage_kw[storage[counts], slot[counts]] = to_numpy(plan.storage_power["power_kw"])[counts]

    # A re-plan of single sessions has metered all its load, and not only that without a row.
    history = history_in(tables, plan.summary, shift)
    other_kw = (history.load_kw - site_loads(tables, station, cells)).clip(0) * (
        history.load_kw > 0
    )
    history = history._replace(load_kw=other_kw + other_load(tables, plan.summary, shift))
    was_served = np.isin(np.arange(tables.vehicle_count), vehicle)
    if plan._has_stays:  # a duty may need no session
        was_served[tables.trips.vehicle] = True
    was_served &= ~np.isin(own_ids(tables), plan.unserved["vehicle_id"].to_pylist()) | (
        tables.vehicles.visit > 0
    )
    names = list(zip(ids, schedule["station_id"].to_pylist(), strict=True))
    return Earlier(Record(sessions, cells, storage_kw), names, was_served, history)


def _vehicles(tables: Tables, ids: list[str], start: Array, stop: Array) -> Array:
    """Of a vehicle's visits, a session belongs to the one that it shares most time with."""
    rows_of: dict[str, list[int]] = {}
    for v, name in enumerate(own_ids(tables)):
        rows_of.setdefault(name, []).append(v)
    ready = tables.vehicles.arrival / tables.settings.slot_minutes
    due = tables.vehicles.due / tables.settings.slot_minutes
    vehicle = np.full(len(ids), -1)
    for row, name in enumerate(ids):
        own = rows_of.get(name, [-1])
        shared = (
            np.minimum(due[own], stop[row]) - np.maximum(ready[own], start[row])
            if len(own) > 1
            else [0]
        )
        vehicle[row] = own[int(np.argmax(shared))]
    return vehicle


def with_earlier_readings(tables: Tables, plan: Plan) -> Tables:
    """A previous plan keeps the states of charge that it was made with, so a table of readings may
    hold only the newest."""
    kept: list[dict[str, Any]] = changes_in(plan.summary).get("readings", [])
    has_battery = dict(zip(tables.vehicle_ids, np.isfinite(tables.vehicles.soc), strict=True))
    kept = [
        each
        for each in kept
        if has_battery.get(each.get("vehicle_id", ""))
        or each.get("storage_id") in tables.storage_ids
    ]
    if not kept:
        return tables
    storage = {name: i for i, name in enumerate(tables.storage_ids)}
    seconds = np.array([datetime.fromisoformat(each["time"]).timestamp() for each in kept])
    columns = {
        "storage": np.array([storage.get(each.get("storage_id", ""), -1) for each in kept]),
        "time": (seconds - tables.settings.start) / 60,
        "soc": np.array([each["soc"] for each in kept], float),
        "delivered_kwh": np.full(len(kept), np.nan),
        "station": np.full(len(kept), -1),
        "charger": np.zeros(len(kept), np.int64),
    }
    earlier = make_table({"vehicle_id": [each.get("vehicle_id", "") for each in kept], **columns})
    vehicle = positions(earlier["vehicle_id"], tables.vehicle_ids)
    since = np.where(vehicle >= 0, np.append(tables.vehicles.arrival, 0)[vehicle], 0)
    is_of_this_visit = columns["time"] >= np.where(np.isfinite(since), since, 0)
    both = concatenated(
        take_rows(earlier, np.flatnonzero(is_of_this_visit)), tables.by_name["readings"]
    )
    both = take_rows(both, np.argsort(to_numpy(both["time"]), kind="stable"))
    return replace(tables, by_name={**tables.by_name, "readings": both})
