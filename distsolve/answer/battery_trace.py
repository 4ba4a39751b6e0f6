"""The table battery_trace.csv, and the batteries that run empty."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa

from distsolve.answer.record import Record
from distsolve.answer.soc import INSTANT, SocTrace, keys_of, level_runs
from distsolve.base.arrays import Array, make_table, positions, stack, take, texts_at
from distsolve.data.summary import Stranded
from distsolve.data.tables import Tables

DIGITS = 6  # of a percent, so that a large battery's charge carries over to a watt-hour
# What happens at a corner, in the order of those that fall on one moment.
EVENTS = (
    "ready",
    "charged",
    "runs_empty",
    "arrives",
    "expected",
    "reading",
    "charges",
    "departs",
    "due",
)
READY, CHARGED, RUNS_EMPTY, ARRIVES, EXPECTED, READING, CHARGES, DEPARTS, DUE = range(len(EVENTS))
TO_A_STATION = "the drive to or from its station"


class Corners(NamedTuple):
    vehicle: Array
    minute: Array
    event: Array
    gain: Array
    place: Array  # its number among the places, or among the stations; -1 for none


def trace_table(tables: Tables, record: Record, trace: SocTrace) -> pa.Table:
    """Between two rows, a battery's charge changes evenly."""
    fleet = tables.vehicles
    has_battery = np.flatnonzero(np.isfinite(fleet.soc))
    begins = _beginnings(tables, record)
    corners = stack(
        [
            _at(trace, has_battery, begins[has_battery], READY, _homes(tables)[has_battery]),
            *_of_trips(tables, trace),
            *_of_sessions(tables, record, trace),
            *_of_readings(tables, trace),
            _at(trace, has_battery, np.maximum(fleet.due, begins)[has_battery], DUE),
        ]
    )
    is_shown = np.isfinite(fleet.soc)[corners.vehicle] & (corners.minute >= begins[corners.vehicle])
    is_shown &= (corners.event != EXPECTED) | (corners.minute > begins[corners.vehicle])
    corners = take(corners, is_shown)
    corners = take(corners, np.lexsort((corners.event, keys_of(corners.vehicle, corners.minute))))
    names = tables.place_names if tables.is_in_place else tables.station_ids
    return make_table(
        {
            "vehicle_id": texts_at(fleet.vehicle_id.combine_chunks(), corners.vehicle),
            "time": tables.settings.stamps(corners.minute),
            "soc": trace.as_soc(corners.vehicle, corners.gain).round(DIGITS) + 0.0,
            "event": texts_at(EVENTS, corners.event),
            "place": texts_at(["", *names], corners.place + 1),
        }
    )


def _beginnings(tables: Tables, record: Record) -> Array:
    """[vehicle]: when it is ready, or before the horizon if its session or trip then had begun."""
    sessions = record.sessions
    begins = tables.vehicles.ready.astype(float)
    np.minimum.at(
        begins, sessions.vehicle, sessions.start * tables.settings.slot_minutes - sessions.minutes
    )
    return begins


def _homes(tables: Tables) -> Array:
    """[vehicle], where it stands when the horizon starts, or where it has last been."""
    if not tables.is_in_place:
        return tables.vehicles.origin
    place = tables.vehicles.place.copy()
    is_over = tables.trips.arrive < 0
    place[tables.trips.vehicle[is_over]] = tables.trips.place[is_over]
    return place


def _at(
    trace: SocTrace, vehicle: Array, minute: Array, event: int, place: Array | None = None
) -> Corners:
    """Readings of that moment count for the events that follow them."""
    read_until = minute - INSTANT * (READY < event < READING)
    gain = trace.gain_at(vehicle, minute + INSTANT * (event == DUE), read_until)
    place = np.full(len(vehicle), -1) if place is None else place
    return Corners(vehicle, minute, np.full(len(vehicle), event), gain, place)


def _of_trips(tables: Tables, trace: SocTrace) -> list[Corners]:
    trips = tables.trips
    vehicle = trips.vehicle
    number = np.arange(len(vehicle)) - np.searchsorted(vehicle, vehicle)
    arrives = _at(trace, vehicle, trips.arrive, ARRIVES, trips.place)
    arrives = arrives._replace(
        gain=trace.gain(vehicle, number + 1, trips.arrive, trips.arrive - INSTANT)
    )
    driven = take(stack([trace.trips, trace.drives]), trace.lacking > 0)
    return [
        _at(trace, vehicle, trips.depart, DEPARTS),
        arrives,
        _at(trace, driven.vehicle, driven.ends, RUNS_EMPTY),
    ]


def _of_sessions(tables: Tables, record: Record, trace: SocTrace) -> list[Corners]:
    """Where the power changes, and where a drive begins or ends."""
    step = tables.settings.slot_minutes
    row, runs = level_runs(tables, record)
    sessions = record.sessions
    place = tables.stations.place[sessions.station] if tables.is_in_place else sessions.station
    is_last = ~np.isin(keys_of(runs.vehicle, runs.ends), keys_of(runs.vehicle, runs.begins))
    there = take(sessions, sessions.km > 0)
    back = take(sessions, sessions.back_km > 0)
    return [
        _at(trace, runs.vehicle, runs.begins, CHARGES, place[row]),
        _at(trace, runs.vehicle[is_last], runs.ends[is_last], CHARGED, place[row[is_last]]),
        _at(trace, there.vehicle, there.start * step - there.minutes, DEPARTS),
        _at(trace, there.vehicle, there.start * step, ARRIVES, there.station),
        _at(trace, back.vehicle, back.stop * step, DEPARTS),
        _at(trace, back.vehicle, back.stop * step + back.back_minutes, ARRIVES),
    ]


def _of_readings(tables: Tables, trace: SocTrace) -> list[Corners]:
    """What was expected just before each, and what was measured."""
    readings = tables.readings
    vehicle = positions(readings.vehicle_id, tables.vehicle_ids)
    counts = (vehicle >= 0) & np.isfinite(readings.soc) & (readings.is_carried == 0)
    return [
        _at(trace, vehicle[counts], readings.time[counts], each) for each in (EXPECTED, READING)
    ]


def stranded(tables: Tables, trace: SocTrace, is_shown: Array) -> dict[str, Stranded]:
    """By vehicle, the first drive on which it runs empty. A reading that is later refutes one."""
    driven = stack([trace.trips, trace.drives])
    never = np.full(len(driven.vehicle), np.inf)
    is_unrefuted = trace.parts(driven.vehicle, driven.ends) == trace.parts(driven.vehicle, never)
    rows = np.flatnonzero((trace.lacking > 0) & is_unrefuted & is_shown[driven.vehicle])
    found: dict[str, Stranded] = {}
    for row in rows[np.argsort(driven.ends[rows], kind="stable")].tolist():
        vehicle = driven.vehicle[row]
        trip = TO_A_STATION
        if row < len(tables.trips):
            number = row - np.searchsorted(tables.trips.vehicle, vehicle)
            trip = tables.trips.trip_id[row].as_py() or str(number + 1)
        first: Stranded = {
            "trip": trip,
            "time": tables.settings.stamp(driven.ends[row]),
            "short_kwh": 0,
        }
        own = found.setdefault(tables.vehicle_ids[vehicle], first)
        own["short_kwh"] = round(own["short_kwh"] + float(trace.lacking[row]), DIGITS)
    return found
