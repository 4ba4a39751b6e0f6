"""A previous plan of any method and release as a record, in today's ids and slots."""

from typing import NamedTuple

import numpy as np

from distsolve.answer.record import Held, Record, no_record
from distsolve.base.arrays import Array, positions, to_numpy, with_nans
from distsolve.data.tables import Moment, Tables
from distsolve.data.visits import own_ids
from distsolve.objects.plan import Plan
from distsolve.operate.drives import ways, with_ways_back
from distsolve.operate.matching import LinedUp, planned_at, rows_by_id
from distsolve.site.circuits import NO_CIRCUIT, paths, total_loads
from distsolve.site.history import History, history_in, no_history, other_load
from distsolve.site.metering import Draws, cells_of, rows_of_power, site_loads


class Earlier(NamedTuple):
    """An id that is gone is -1 in the record, and the stays are not yet known."""

    record: Record
    names: list[tuple[str, str]]  # of each session's vehicle and station
    made: Moment  # what lies before it is confirmed
    history: History  # its `load_kw` is that of the sessions that have no row
    # By vehicle.
    was_served: Array
    was_short: Array
    may_resume: Array
    wanted_kwh: Array  # by a visit's row, at the meter; NaN if that is not known


def earlier_of(tables: Tables, record: Record, minute: float, is_served: bool) -> Earlier:
    """Of a record that has no files."""
    nobody = np.zeros(tables.vehicle_count, bool)
    names = [("", "")] * len(record.sessions.stop)
    made = tables.settings.moment(minute)
    return Earlier(
        record,
        names,
        made,
        no_history(tables),
        nobody | is_served,
        ~nobody,
        nobody,
        nobody * np.nan,
    )


def with_idle_vehicles(tables: Tables, lined: LinedUp) -> Tables:
    """A visit that has had its session keeps its row in the schedule, even if it now needs
    nothing. It follows the other vehicles."""
    ids = sorted(set(tables.idle_ids) & set(lined.schedule["vehicle_id"].to_pylist()))
    if not ids or tables.is_in_place:
        return tables
    nothing = np.zeros(len(ids), np.int64)
    columns = dict.fromkeys(("energy_kwh", "min_energy_kwh", "due"), nothing * 0.0)
    columns["battery_kwh"] = nothing + 1.0  # any size will do, as it has no state of charge
    return tables.with_rows(
        "vehicles", vehicle_id=ids, row=nothing - 1, origin=nothing - 1, **columns
    )


def open_earlier(tables: Tables, plan: Plan, lined: LinedUp, now: Moment) -> Earlier:
    settings = tables.settings
    schedule = lined.schedule

    def column(name: str, otherwise: float = 0.0) -> Array:
        has_it = name in schedule.column_names
        return with_nans(schedule[name]) if has_it else np.full(schedule.num_rows, otherwise)

    start = to_numpy(schedule["first_slot"]) - 1
    stop = to_numpy(schedule["last_slot"])
    ids = schedule["vehicle_id"].to_pylist()
    vehicle = _vehicles(tables, ids, start, stop)
    station = positions(schedule["station_id"], tables.station_ids)
    sessions = Held.in_place(
        vehicle, 0 * start, station, to_numpy(schedule["charger"]), start, stop
    )
    sessions = sessions._replace(final_soc=column("final_soc", np.nan))
    if not tables.is_in_place:
        sessions = _with_drives(tables, lined, sessions, column("km"), now)
    beside_energy = (
        np.append(tables.stations.session_fee, 0)[station]
        + column("km") * settings.cost_per_km
        + column("short_kwh") * settings.shortfall_cost_per_kwh
    )
    cells = _priced(tables, lined, sessions, column("cost") - beside_energy, now)
    record = Record(sessions, cells, _storage_kw(tables, plan, lined.shift))

    was_served = np.isin(np.arange(tables.vehicle_count), vehicle)
    if plan._has_stays:  # a duty may need no session
        was_served[tables.trips.vehicle] = True
    was_served &= ~np.isin(own_ids(tables), plan.unserved["vehicle_id"].to_pylist()) | (
        tables.vehicles.visit > 0
    )
    summary = plan.summary
    lacking = [
        *summary.get("short_kwh", ()),
        *summary.get("below_reserve_kwh", ()),
        *summary.get("stranded", ()),
    ]
    wanted = np.full(tables.vehicle_count + 1, np.nan)
    if settings.has_clock and not plan._has_stays:
        wanted[vehicle] = column("energy_kwh") + column("short_kwh")
    return Earlier(
        record.with_cells(np.lexsort((cells.slot, cells.row))),
        list(zip(ids, schedule["station_id"].to_pylist(), strict=True)),
        settings.moment(planned_at(settings, plan)),
        _history(tables, plan, lined.shift, record, now),
        was_served,
        np.isin(tables.vehicle_ids, lacking),
        np.isin(tables.vehicle_ids, lined.changes.get("ending", [])),
        wanted[:-1],
    )


def _vehicles(tables: Tables, ids: list[str], start: Array, stop: Array) -> Array:
    """Of a vehicle's visits, a session belongs to the one that it shares most time with."""
    rows_of = rows_by_id(tables)
    ready = tables.vehicles.arrival / tables.settings.slot_minutes
    due = tables.vehicles.due / tables.settings.slot_minutes
    vehicle = np.full(len(ids), -1)
    for row, name in enumerate(ids):
        own = rows_of.get(name, [-1])
        shared = (
            np.minimum(due[own], stop[row]) - np.maximum(ready[own], start[row])
            if len(own) > 1
            else None
        )
        vehicle[row] = own[0 if shared is None else int(shared.argmax())]
    return vehicle


def _with_drives(tables: Tables, lined: LinedUp, sessions: Held, km: Array, now: Moment) -> Held:
    """A row's `km` has the way back in it, unless its vehicle drives on to another session."""
    settings = tables.settings
    if settings.has_clock:
        minutes = sessions.start * settings.slot_minutes - settings.minutes_of(
            lined.schedule["depart"]
        )
    else:
        known = np.flatnonzero((sessions.vehicle >= 0) & (sessions.station >= 0))
        minutes = 0 * km
        way = ways(tables, sessions.vehicle[known], sessions.station[known])
        minutes[known] = np.nan_to_num(way.slots, posinf=0)
    last_start = np.full(tables.vehicle_count + 1, np.iinfo(np.int64).min)
    np.maximum.at(last_start, sessions.vehicle, sessions.start)
    is_last = sessions.start == last_start[sessions.vehicle]
    sessions = with_ways_back(tables, sessions)
    returns = is_last | (sessions.stop >= now.first_open)
    back_km = np.where(is_last, np.minimum(sessions.back_km, km), sessions.back_km * returns)
    return sessions._replace(
        minutes=minutes,
        km=km - back_km * is_last,
        back_minutes=sessions.back_minutes * (back_km > 0),
        back_km=back_km,
    )


def _priced(tables: Tables, lined: LinedUp, sessions: Held, paid: Array, now: Moment) -> Draws:
    """At today's prices, where the instance still has the station and the slot. A visit that is
    over costs what it did, and the past of one that is not keeps its share of that."""
    settings = tables.settings
    cells = cells_of(lined.schedule, lined.power, settings)
    station = sessions.station[cells.row]
    is_priced = (station >= 0) & (cells.slot >= 0) & (cells.slot < settings.slots)
    today = tables.prices[station, cells.slot.clip(0, settings.slots - 1)]
    price = np.where(is_priced, today, cells.price_per_kwh)
    if tables.is_in_place:
        return cells._replace(price_per_kwh=price)
    count = len(paid)
    has_lost_prices = np.bincount(cells.row, ~is_priced, count) > 0
    is_over = sessions.stop <= now.past
    is_settled = np.where(has_lost_prices[cells.row], ~is_priced, is_over[cells.row])
    kwh = cells.power_kw * settings.slot_hours
    is_level = np.ones(count, bool)
    if lined.power is not None:
        is_level = ~np.isin(np.arange(count), rows_of_power(lined.schedule, lined.power))
    missing = (paid - np.bincount(cells.row, kwh * price, count)) * is_level
    more = missing / np.maximum(np.bincount(cells.row, kwh * is_settled, count), 1e-9)
    as_listed = np.where((is_over & ~is_level)[cells.row], cells.price_per_kwh, price)
    return cells._replace(price_per_kwh=as_listed + more[cells.row] * is_settled)


def _storage_kw(tables: Tables, plan: Plan, shift: int) -> Array:
    storage_kw = no_record(tables).storage_kw
    if plan.storage_power is not None:
        storage = positions(plan.storage_power["storage_id"], tables.storage_ids)
        slot = to_numpy(plan.storage_power["slot"]) - 1 - shift
        counts = (storage >= 0) & (slot >= 0) & (slot < tables.settings.slots)
        storage_kw[storage[counts], slot[counts]] = to_numpy(plan.storage_power["power_kw"])[counts]
    return storage_kw


def _history(tables: Tables, plan: Plan, shift: int, record: Record, now: Moment) -> History:
    """A re-plan of visits in format 2 has metered all its load, and not only that without a row."""
    history = history_in(tables, plan.summary, shift)
    own_kw = site_loads(tables, record.sessions.station, record.cells)
    other_kw = (history.load_kw - own_kw).clip(0) * (history.load_kw > 0)
    other_kw += other_load(tables, plan.summary, shift)
    if (record.sessions.station < 0).any():
        other_kw = _raised_to_peaks(tables, plan, now, own_kw + other_kw) - own_kw
    return history._replace(load_kw=other_kw)


def _raised_to_peaks(tables: Tables, plan: Plan, now: Moment, load_kw: Array) -> Array:
    """The loads, raised to the summary's peaks. Only those show where a station drew that is no
    longer listed."""
    settings = tables.settings
    charges = {site["site_id"]: site["charges"] for site in plan.summary.get("peaks") or ()}
    depth = (paths(tables)[:-1] != NO_CIRCUIT).sum(axis=1)
    for level in np.unique(depth)[::-1]:  # a circuit's load also counts in those above it
        total = total_loads(tables, load_kw)
        for site in np.flatnonzero(depth == level).tolist():
            for charge in charges.get(tables.site_ids[site], ()):
                for when, kw in charge["records"]:
                    slot = round(settings.minute_of(when) / settings.slot_minutes)
                    if 0 <= slot < now.first_open and kw > total[site, slot]:
                        load_kw[site, slot] += kw - total[site, slot]
                        total[site, slot] = kw
    return load_kw
