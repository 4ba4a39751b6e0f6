"""What was open to choice in a re-plan of single visits, from its kept sessions and the readings.

What a kept session drew before the plan was made is as the plan records it. The rest of a smart one
is a session of the remainder, which is marked as kept: its vehicle is plugged in, and may not
drive.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from distsolve.base.arrays import Array, positions, spans, stack, take, take_rows, to_numpy
from distsolve.checker import sites
from distsolve.checker.case import Case, listed_for, refuse
from distsolve.checker.hours import is_closed
from distsolve.checker.outages import is_out_of_use
from distsolve.checker.power import KWH, Listed
from distsolve.checker.replans.news import SECOND, Readings, is_of_format_3, readings_of
from distsolve.checker.rules import breaches, shared_chargers
from distsolve.checker.sessions import NO_NEED_KWH, SLACK, ScheduleRows, charging_kw
from distsolve.checker.visits.drives import drives
from distsolve.data.summary import changes_in
from distsolve.data.tables import Tables, with_columns
from distsolve.objects.plan import Plan

STATED = 1e-3  # by which a cost or an energy in the schedule may differ


class VisitsLeft(NamedTuple):
    case: Case
    settled_kw: Array  # [site, slot]
    kept_costs: Array


class Kept(NamedTuple):
    """The kept sessions of today's vehicles."""

    at: Array  # in the schedule
    rows: ScheduleRows
    cells: Listed
    departs: Array
    km: Array  # there
    back_minutes: Array
    back_km: Array
    is_plugged: Array  # whether its rest was open to choice


def visits_left(whole: Case, plan: Plan) -> VisitsLeft:
    tables = whole.tables
    if not changes_in(plan.summary):
        return VisitsLeft(whole, np.zeros(tables.limits.shape), np.empty(0))
    first_open = whole.now.first_open
    readings = readings_of(tables, plan)
    origin = _corrected_origins(tables, plan)
    if not is_of_format_3(plan):  # its vehicles drove back to where they were last seen
        tables = _moved(tables, origin, tables.vehicles.lat, tables.vehicles.lon)
        whole = whole._replace(tables=tables)
    cells = _cells(whole)
    kept = _kept(whole, plan, cells)
    refuse(_faults_of_kept(whole, kept))

    is_open = np.isin(cells.row, kept.at[kept.is_plugged]) & (cells.slot >= first_open)
    settled = take(cells, ~is_open)
    settled_kw = sites.by_site(
        tables,
        whole.rows.station[settled.row],
        settled.slot,
        np.fmax(settled.booked_kw, settled.kw),
    )
    charged = readings.latest(
        readings.vehicle, tables.vehicle_count, np.isfinite(readings.soc) & (readings.vehicle >= 0)
    )
    gain = _gains(tables, kept, charged, first_open)
    rest = _fleet_left(whole, plan, kept, gain, origin, readings)
    refuse(_roll_call(whole, plan, rest), _figure_faults(whole, plan, kept, gain, charged))
    refuse(shared_chargers(tables, take(whole.rows, whole.rows.stop > first_open), first_open))

    rows = np.union1d(np.flatnonzero(~whole.rows.kept), kept.at[kept.is_plugged])
    own = take(whole.rows, rows)
    listed = take(
        whole.listed, ~whole.rows.kept[whole.listed.row] | (whole.listed.slot >= first_open)
    )
    case = whole._replace(
        tables=rest,
        schedule=take_rows(whole.schedule, rows),
        rows=own._replace(first=np.where(own.kept, np.maximum(own.first, first_open), own.first)),
        listed=listed_for(listed, rows, whole.schedule.num_rows),
        lanes=whole.lanes.without(take(kept.rows, ~kept.is_plugged), first_open),
    )
    return VisitsLeft(case, settled_kw, to_numpy(whole.schedule["cost"])[whole.rows.kept])


def _column(schedule: pa.Table, name: str, otherwise: Array | float = 0.0) -> Array:
    if name in schedule.column_names:
        return to_numpy(schedule[name])
    return np.zeros(schedule.num_rows) + otherwise


def _cells(case: Case) -> Listed:
    """Of the kept rows. One that power.csv does not list draws its power until it has its
    energy."""
    rows = case.rows
    hours = case.tables.settings.slot_hours
    length = (rows.stop - rows.first).clip(0)
    kw = _column(case.schedule, "power_kw", 1.0)
    kwh = _column(case.schedule, "energy_kwh", length)
    row, slot = spans(
        rows.first, length * (rows.kept & ~np.isin(np.arange(len(kw)), case.listed.row))
    )
    mean = np.clip(kwh[row] / hours - kw[row] * (slot - rows.first[row]), 0, kw[row])
    level = Listed(row, slot, mean, kw[row], np.nan * mean)
    return stack([level, take(case.listed, rows.kept[case.listed.row])])


def _kept(case: Case, plan: Plan, cells: Listed) -> Kept:
    tables = case.tables
    settings = tables.settings
    first_open = case.now.first_open
    changes = changes_in(plan.summary)
    at = np.flatnonzero(case.rows.kept & (case.rows.vehicle >= 0))
    rows = take(case.rows, at)
    own = listed_for(cells, at, case.schedule.num_rows)
    minutes, _, back_minutes, back_km = drives(tables, rows.vehicle, rows.station.clip(0))
    departs = rows.first * settings.slot_minutes - np.nan_to_num(minutes)
    if settings.has_clock:
        departs = settings.minutes_of(take_rows(case.schedule, at)["depart"])
    km = _column(case.schedule, "km")[at]
    is_last = (
        np.bincount(case.rows.vehicle + 1, minlength=tables.vehicle_count + 1)[rows.vehicle + 1]
        == 1
    )
    back_km = np.minimum(np.nan_to_num(back_km), km) * is_last

    is_settled = np.isin(
        tables.vehicle_ids, [*changes.get("ending", ()), *changes.get("finished", ())]
    )
    is_plugged = (
        (tables.stations.smart[rows.station] > 0)
        & (rows.stop > first_open)
        & ~is_settled[rows.vehicle]
    )
    if not is_of_format_3(plan):  # it has had its last slot, which is below the least power
        is_plugged[own.row[(own.slot < first_open) & (own.kw < own.booked_kw - KWH)]] = False
    draws_on = np.isin(np.arange(len(at)), own.row[own.slot >= first_open])
    is_plugged |= draws_on & (tables.stations.smart[rows.station] > 0) & (not is_of_format_3(plan))
    return Kept(
        at,
        rows,
        own,
        departs,
        km - back_km,
        np.nan_to_num(back_minutes) * (back_km > 0),
        back_km,
        is_plugged,
    )


def _faults_of_kept(case: Case, kept: Kept) -> Iterator[str]:
    tables = case.tables
    settings = tables.settings
    step = settings.slot_minutes
    rows = kept.rows
    cells = kept.cells
    since = np.maximum(rows.first, case.now.first_open)
    goes_on = rows.stop > since
    leaves = (tables.vehicles.due[rows.vehicle] - kept.back_minutes) / step
    is_too_strong = (cells.slot >= since[cells.row]) & (
        cells.kw > charging_kw(tables, rows.vehicle, rows.station)[cells.row] + KWH
    )
    ends = rows.stop * step
    if settings.has_clock:
        ends = settings.minutes_of(take_rows(case.schedule, kept.at)["end"])
    rules = [
        (rows.stop <= rows.first, "is marked as kept, but its session has no slot"),
        (
            kept.departs > case.now.first_open * step,
            "is marked as kept, but had not left when the plan was made",
        ),
        (np.abs(ends - rows.stop * step) > SECOND, "has a last slot that does not end at its end"),
        (
            goes_on & (rows.stop > np.minimum(leaves, settings.slots) + 1e-6),
            "goes on after it must leave",
        ),
        (
            goes_on & (rows.charger > tables.stations.chargers[rows.station]),
            "goes on at a charger that does not exist",
        ),
        (
            goes_on & is_closed(tables, rows.station, since, np.maximum(rows.stop, since)),
            "goes on outside the opening hours",
        ),
        (goes_on & is_out_of_use(tables, rows, since), "goes on at a charger that is out of use"),
        (
            np.isin(np.arange(len(since)), cells.row[is_too_strong]),
            "goes on with more than its charger allows",
        ),
    ]
    for row, fault in breaches(rules):
        yield f"vehicle {tables.vehicle_ids[rows.vehicle[row]]} {fault}"


def _share_after(time: Array, begins: Array, ends: Array) -> Array:
    return np.where(
        time <= begins,
        time < np.maximum(ends, begins + SLACK),
        (ends - time).clip(0) / (ends - begins).clip(SLACK),
    )


def _gains(tables: Tables, kept: Kept, charged: Readings, first_open: int) -> Array:
    """[vehicle], the kWh that its battery has gained once it is at its station, and has had all
    that is settled there. A reading is the truth at its time."""
    settings = tables.settings
    fleet = tables.vehicles
    step = settings.slot_minutes
    vehicle = kept.rows.vehicle
    time = charged.time[vehicle]
    gain = np.nan_to_num((charged.soc - fleet.soc) * fleet.battery_kwh / 100)
    arrives = kept.rows.first * step
    there = _share_after(time, np.minimum(kept.departs, arrives - SECOND / 60), arrives) * kept.km
    gain -= np.bincount(vehicle, there, len(fleet)) * fleet.kwh_per_km
    gain = np.fmax(gain, -fleet.soc * fleet.battery_kwh / 100)
    cells = take(kept.cells, ~kept.is_plugged[kept.cells.row] | (kept.cells.slot < first_open))
    kw = cells.kw * _share_after(time[cells.row], cells.slot * step, (cells.slot + 1) * step)
    return np.asarray(
        gain
        + np.bincount(vehicle[cells.row], kw, len(fleet))
        * settings.slot_hours
        * settings.efficiency
    )


def _for_the_way_back(tables: Tables, kept: Kept, charged: Readings | None = None) -> Array:
    """[vehicle], the kWh of it that are still to be driven, as far as the battery holds them."""
    fleet = tables.vehicles
    vehicle = kept.rows.vehicle
    leaves = kept.rows.stop * tables.settings.slot_minutes
    share = (
        1.0
        if charged is None
        else _share_after(charged.time[vehicle], leaves, leaves + kept.back_minutes)
    )
    whole, to_come = (
        np.bincount(vehicle, kept.back_km * each, len(fleet)) * fleet.kwh_per_km
        for each in (1.0, share)
    )
    room = (fleet.battery_kwh * (1 - fleet.soc / 100) - fleet.energy_kwh).clip(0)
    return np.asarray(to_come - np.nan_to_num(whole - room).clip(0))


def _corrected_origins(tables: Tables, plan: Plan) -> Array:
    origin = tables.vehicles.origin.copy()
    number = {name: v for v, name in enumerate(tables.vehicle_ids)}
    for each in changes_in(plan.summary).get("corrections", ()):
        if each["vehicle_id"] in number and each.get("station_id") in tables.station_ids:
            origin[number[each["vehicle_id"]]] = tables.station_ids.index(each["station_id"])
    return origin


def _moved(tables: Tables, origin: Array, lat: Array, lon: Array) -> Tables:
    is_new = (origin >= 0) & (origin != tables.vehicles.origin)
    columns = {
        ("vehicles", "origin"): origin,
        ("vehicles", "lat"): np.where(is_new, tables.stations.lat[origin], lat),
        ("vehicles", "lon"): np.where(is_new, tables.stations.lon[origin], lon),
    }
    return with_columns(tables, columns)


def _fleet_left(
    whole: Case, plan: Plan, kept: Kept, gain: Array, origin: Array, readings: Readings
) -> Tables:
    """Each vehicle as it is once its kept session allows it to go on."""
    tables = whole.tables
    settings = tables.settings
    fleet = tables.vehicles
    step = settings.slot_minutes
    rows = kept.rows
    plugged = take(rows, kept.is_plugged)
    is_plugged = np.isin(np.arange(len(fleet)), plugged.vehicle)
    ready = np.maximum(fleet.ready, whole.now.minute)
    np.maximum.at(ready, rows.vehicle, rows.stop * step)
    ready[plugged.vehicle] = np.maximum(plugged.first, whole.now.first_open) * step
    due = fleet.due.copy()
    due[plugged.vehicle] = plugged.stop * step

    # The bound is for plans that give each vehicle that is plugged in as much as this one does.
    wanted = _for_the_way_back(tables, kept) * is_plugged - gain
    cells = take(
        kept.cells, kept.is_plugged[kept.cells.row] & (kept.cells.slot >= whole.now.first_open)
    )
    gets = (
        np.bincount(rows.vehicle[cells.row], cells.kw, len(fleet))
        * settings.slot_hours
        * settings.efficiency
    )
    least = np.where(
        is_plugged, np.minimum(fleet.min_energy_kwh + wanted, gets), fleet.min_energy_kwh + wanted
    )
    columns = {
        "soc": (fleet.soc + 100 * gain / fleet.battery_kwh).clip(0),
        "energy_kwh": fleet.energy_kwh + wanted,
        "min_energy_kwh": least,
        "ready": ready,
        "due": due,
    }
    at_home = with_columns(tables, {("vehicles", name): each for name, each in columns.items()})

    has_row = np.isin(np.arange(len(fleet)), rows.vehicle)
    seen = readings.latest(
        readings.vehicle,
        len(fleet),
        (readings.vehicle >= 0) & ((readings.station >= 0) | np.isfinite(readings.lat)),
    )
    is_seen = np.isfinite(seen.time) & ~has_row
    origin = np.where(is_seen, seen.station, origin)
    origin[rows.vehicle] = rows.station
    is_adrift = is_seen & (origin < 0)
    rest = _moved(
        at_home,
        origin,
        np.where(is_adrift, seen.lat, fleet.lat),
        np.where(is_adrift, seen.lon, fleet.lon),
    )
    is_asked = ~has_row | np.isin(np.arange(len(fleet)), whole.rows.vehicle[~whole.rows.kept])
    away = np.flatnonzero(((origin != fleet.origin) | is_adrift) & is_asked & settings.drive_back)
    return _with_roads_home(rest, at_home, away) if len(away) else rest


def _with_roads_home(tables: Tables, at_home: Tables, away: Array) -> Tables:
    """These vehicles get origins of their own beyond the stations, with a road to each station."""
    count = tables.station_count
    vehicle = np.repeat(away, count)
    station = np.tile(np.arange(count), len(away))
    minutes, km, _, _ = drives(tables, vehicle, station)
    way_there, _, back_minutes, back_km = drives(at_home, vehicle, station)
    is_open = np.isfinite(minutes + back_minutes + way_there)
    origin = tables.vehicles.origin.copy()
    origin[away] = count + np.arange(len(away))
    amounts = {"km": km, "back_minutes": back_minutes, "back_km": back_km}
    return with_columns(tables, {("vehicles", "origin"): origin}).with_rows(
        "travel",
        origin=origin[vehicle],
        target=station,
        minutes=np.where(is_open, minutes, np.inf),
        **{name: np.where(is_open, each, 0) for name, each in amounts.items()},
    )


def _roll_call(whole: Case, plan: Plan, rest: Tables) -> Iterator[str]:
    left_out = positions(plan.unserved["vehicle_id"], rest.vehicle_ids)
    has_row = np.isin(np.arange(rest.vehicle_count), whole.rows.vehicle)
    is_missing = ~has_row & (rest.vehicles.energy_kwh > 2 * NO_NEED_KWH)
    is_missing[left_out] = False
    for v in np.flatnonzero(is_missing).tolist():
        yield f"vehicle {rest.vehicle_ids[v]} is neither scheduled nor unserved"
    for v in left_out[has_row[left_out]].tolist():
        yield f"vehicle {rest.vehicle_ids[v]} is listed 2 times"


def _figure_faults(
    whole: Case, plan: Plan, kept: Kept, gain: Array, charged: Readings
) -> Iterator[str]:
    """A session that goes on has its energy and its cost right. Each says what its vehicle
    lacks."""
    tables = whole.tables
    settings = tables.settings
    fleet = tables.vehicles
    rows = kept.rows
    cells = kept.cells
    count = len(rows.stop)
    stated = {
        name: _column(whole.schedule, name)[kept.at]
        for name in ("cost", "energy_kwh", "short_kwh", "km")
    }
    kwh = cells.kw * settings.slot_hours
    price = np.where(
        cells.slot < 0,
        cells.price,
        tables.prices[rows.station[cells.row], cells.slot.clip(0, settings.slots - 1)],
    )
    overhead = stated["km"] * settings.cost_per_km + tables.stations.session_fee[rows.station]
    shortfall = stated["short_kwh"] * settings.shortfall_cost_per_kwh
    cost = np.bincount(cells.row, kwh * price, count) + overhead + shortfall
    goes_on = rows.stop > whole.now.first_open
    right = {"cost": np.where(goes_on & whole.with_costs, cost, np.nan)}
    if settings.has_clock:
        right["energy_kwh"] = np.bincount(cells.row, kwh, count)
    if is_of_format_3(plan) and settings.has_clock:
        is_to_come = kept.is_plugged[cells.row] & (cells.slot >= whole.now.first_open)
        gain = (
            gain
            + np.bincount(rows.vehicle[cells.row], kwh * is_to_come, len(fleet))
            * settings.efficiency
        )
        is_over_full = (
            goes_on & (fleet.soc + 100 * gain / fleet.battery_kwh > 100 + STATED)[rows.vehicle]
        )
        for v in rows.vehicle[is_over_full].tolist():
            yield f"vehicle {tables.vehicle_ids[v]} is charged too full"
        gain = np.fmax(
            gain - _for_the_way_back(tables, kept, charged), -fleet.soc * fleet.battery_kwh / 100
        )
        is_last = ~np.isin(rows.vehicle, whole.rows.vehicle[~whole.rows.kept])
        right["short_kwh"] = (
            (fleet.energy_kwh - gain).clip(0)[rows.vehicle] * is_last / settings.efficiency
        )
    for name, values in right.items():
        for i in np.flatnonzero(
            np.abs(stated[name] - values) > STATED + 1e-6 * np.abs(values)
        ).tolist():
            vehicle = tables.vehicle_ids[rows.vehicle[i]]
            yield f"vehicle {vehicle}: {name} is {values[i]:.4f}, not {stated[name][i]}"
