"""Which of a previous plan's sessions take place, as far as today's rows and readings tell."""

from typing import NamedTuple

import numpy as np

from distsolve.answer.record import Held, Record, no_record
from distsolve.answer.soc import keys_of
from distsolve.base.arrays import Array, take
from distsolve.base.errors import InputError
from distsolve.base.globe import distance_km
from distsolve.data.tables import Moment, Tables
from distsolve.operate.drives import with_ways_back
from distsolve.operate.matching import SECOND
from distsolve.operate.readings import VehicleReadings
from distsolve.operate.stays import TodaysStays
from distsolve.site.outages import blocked

DAY = 1440  # minutes
AT_THE_STATION_KM = 0.5  # a large car park and a poor GPS fix together
SLACK = 1e-9
LATE = "it can no longer be there in time"
ELSEWHERE = "its reading has it elsewhere"


class Followed(NamedTuple):
    record: Record  # of today's stays, as far as their vehicles are there for them
    gone: Record  # the previous record, with only the cells that no stay of today's has drawn
    missed: dict[int, str]  # by vehicle, why it is not at the session that it had left for


def departures(tables: Tables, sessions: Held) -> Array:
    return np.asarray(sessions.start * tables.settings.slot_minutes - sessions.minutes)


def has_left(tables: Tables, sessions: Held, now: Moment) -> Array:
    """Whether each has begun, or its vehicle is on its way there."""
    return np.asarray(
        (sessions.start < now.first_open) | (departures(tables, sessions) < now.minute)
    )


def cut_at(record: Record, stop: Array) -> Record:
    """With sessions that end by these slots."""
    sessions = record.sessions
    stop = np.clip(stop, sessions.start, np.maximum(sessions.stop, sessions.start))
    return record.with_sessions(stop=stop).with_cells(record.cells.slot < stop[record.cells.row])


def in_stays(tables: Tables, stays: TodaysStays, previous: Record, now: Moment) -> Followed:
    """Where vehicles charge in place. A session without a stay took place if its vehicle or station
    is gone, or the vehicle's row is now for its next visit. The others were missed."""
    sessions = previous.sessions
    stay = stays.holding(sessions)
    is_carried = np.isin(
        tables.vehicle_ids,
        tables.only("readings", tables.readings.is_carried > 0).readings.vehicle_id.to_pylist(),
    )
    stay[np.append(is_carried, False)[sessions.vehicle] & (sessions.stop <= 0)] = -1
    has_trips = np.append(np.diff(stays.first) > 1, False)[sessions.vehicle]
    arrival = np.append(tables.vehicles.arrival, np.inf)[sessions.vehicle]
    is_next = ~has_trips & (arrival >= _drawn_until(previous) * tables.settings.slot_minutes)
    came_and_went = (stay < 0) & (is_next | (sessions.station < 0))

    record = previous.with_sessions(stay=stay).only(stay >= 0)
    first, stop = stays.window(*record.sessions[:3])
    start = np.maximum(record.sessions.start, first)
    record = cut_at(record.with_sessions(start=start), stop)
    record = record.with_cells(record.cells.slot >= start[record.cells.row])
    return Followed(
        record, _only_cells(previous, np.where(came_and_went, now.first_open, -np.inf)), {}
    )


def in_visits(
    tables: Tables, previous: Record, readings: VehicleReadings, made: Moment, now: Moment
) -> Followed:
    """Where vehicles drive to stations. A vehicle that was not ready when it was to leave has come
    again, or is late. One that is late or elsewhere has drawn only what earlier plans confirmed."""
    sessions = previous.sessions
    step = tables.settings.slot_minutes
    fleet = tables.vehicles
    # A bare time also comes round again just because the horizon has moved on.
    is_today = (fleet.undated > 0) & (fleet.arrival - now.minute >= DAY / 2)
    arrival = np.append(fleet.arrival - DAY * is_today, np.inf)[sessions.vehicle]
    due = np.append(fleet.due, np.inf)[sessions.vehicle]
    left = has_left(tables, sessions, now)
    is_gone = (sessions.vehicle < 0) | (
        np.append(fleet.row < 0, False)[sessions.vehicle] & (sessions.stop > now.first_open)
    )
    is_other = left & (arrival > departures(tables, sessions) + SECOND)
    is_done = _drawn_until(previous) * step <= np.minimum(arrival, now.first_open * step)
    came_again = (arrival >= sessions.stop * step) | (
        is_done & (np.floor(due / step) != sessions.stop)
    )
    is_late = is_other & ~came_again & ~is_gone
    is_elsewhere = left & ~is_other & _is_elsewhere(tables, sessions, readings)

    until = np.select([is_late, is_other | is_gone], [made.first_open, now.first_open], -np.inf)
    has_begun = sessions.start < made.first_open
    record = cut_at(previous, np.where(is_elsewhere, made.first_open, sessions.stop))
    record = record.only(~(is_other | is_gone) & (has_begun | ~is_elsewhere))
    missed = dict.fromkeys(sessions.vehicle[is_late].tolist(), LATE)
    missed |= dict.fromkeys(sessions.vehicle[is_elsewhere].tolist(), ELSEWHERE)
    return Followed(record, _only_cells(previous, until), missed)


def _only_cells(record: Record, until: Array) -> Record:
    return record.with_cells(record.cells.slot < until[record.cells.row])


def _drawn_until(record: Record) -> Array:
    """[session], the slot after its last with power."""
    until = record.sessions.start + 1
    np.maximum.at(until, record.cells.row, record.cells.slot + 1)
    return until


def latest_sessions(tables: Tables, sessions: Held, readings: VehicleReadings) -> Array:
    """For each reading, the last session of its stay that the vehicle had left for by then; or
    -1."""
    keys = keys_of(sessions.vehicle, departures(tables, sessions))
    order = np.append(np.argsort(keys, kind="stable"), -1)
    row = order[
        np.searchsorted(keys[order[:-1]], keys_of(readings.vehicle, readings.time), "right") - 1
    ]
    vehicle, stay = (np.append(each, -1)[row] for each in sessions[:2])
    return np.where((vehicle == readings.vehicle) & (stay == readings.stay), row, -1)


def _is_elsewhere(tables: Tables, sessions: Held, readings: VehicleReadings) -> Array:
    """[session], whether its vehicle was last seen too far away to be there for it."""
    settings = tables.settings
    seen = readings.latest(readings.has_position)
    row = latest_sessions(tables, sessions, seen)
    seen = take(seen, row >= 0)
    row = row[row >= 0]
    station = sessions.station[row]
    to_go = sessions.start[row] * settings.slot_minutes - seen.time
    km = distance_km(seen.lat, seen.lon, tables.stations.lat[station], tables.stations.lon[station])
    is_far = (km - AT_THE_STATION_KM) * settings.detour / settings.speed_kmh * 60 > to_go.clip(0)
    is_off = np.where(seen.station >= 0, (seen.station != station) & (to_go <= 0), is_far)
    is_off &= (seen.time < sessions.stop[row] * settings.slot_minutes) & (station >= 0)
    return np.isin(np.arange(len(sessions.stop)), row[is_off])


def with_plugs(
    tables: Tables, stays: TodaysStays, record: Record, readings: VehicleReadings, now: Moment
) -> Record:
    """A session moves to the charger that its vehicle is on. One that has none gets one, if it is
    plugged in at a smart station or has had energy."""
    sessions = Held(*map(np.array, record.sessions))
    placed = readings.latest(readings.station >= 0)
    row = latest_sessions(tables, sessions, placed)
    is_same = placed.station == np.append(sessions.station, -1)[row]
    is_moved = (row >= 0) & ~is_same & tables.is_in_place & stays.is_at(*placed[:2], placed.station)
    counts = is_moved | (is_same & (placed.charger > 0))
    sessions.charger[row[counts]] = placed.charger[counts]
    sessions.station[row[counts]] = placed.station[counts]

    is_plugged = (placed.charger > 0) & (tables.stations.smart[placed.station] > 0)
    fed = readings.latest(readings.delivered_kwh > 0)
    fed = take(fed, latest_sessions(tables, sessions, fed) < 0)
    news = {
        (own[0], own[1]): own
        for own in zip(*take(placed, is_plugged & ~is_same & ~is_moved), strict=True)
    }
    seen_at = (
        {(own[0], own[1]): own[5:7] for own in zip(*placed, strict=True)} if len(fed.time) else {}
    )
    for own in zip(*fed, strict=True):
        news[own[0], own[1]] = (*own[:5], *seen_at.get((own[0], own[1]), (-1, 0)))
    record = record._replace(sessions=sessions)
    if not news:
        return record
    begun = [_unplanned(tables, stays, now, *own[:7]) for own in news.values()]
    more = with_ways_back(tables, Held.in_place(*map(np.array, zip(*begun, strict=True))))
    return record.followed_by(more, no_record(tables).cells)


def _unplanned(
    tables: Tables,
    stays: TodaysStays,
    now: Moment,
    vehicle: int,
    stay: int,
    time: float,
    _: float,
    delivered: float,
    station: int,
    charger: int,
) -> tuple[int, ...]:
    """The session that a reading shows, which the previous plan did not have."""
    one = np.array([vehicle]), np.array([stay])
    there = np.flatnonzero(stays.is_at(*one, np.arange(tables.station_count)))
    if not tables.is_in_place:
        there = there[there == (station if station >= 0 else tables.vehicles.origin[vehicle])]
    if not len(there):
        raise InputError(
            f"vehicle {tables.vehicle_ids[vehicle]} has had {delivered:g} kWh by "
            f"{tables.settings.stamp(time)}, but it then stands where there is no station; give "
            "the reading a station_id"
        )
    station = station if station in there else there[0]
    step = tables.settings.slot_minutes
    read_in = int(np.ceil(time / step - SLACK))
    begins = max(
        int(stays.window(*one, np.array([station]))[0][0]),
        int(tables.vehicles.ready[vehicle] // step),
    )
    start = min(begins, read_in - 1) if delivered > 0 else min(max(begins, read_in), now.first_open)
    return vehicle, stay, station, charger, start, now.first_open


def next_outages(tables: Tables, sessions: Held, since: Array) -> Array:
    """[session], the first slot from some slot on in which its charger is out of use; else a slot
    after the horizon."""
    slots = tables.settings.slots
    found = np.full(len(since), slots + 1)
    rows = np.flatnonzero(np.isin(sessions.station, tables.outages.station))
    is_out = blocked(tables).slots_of(sessions.station[rows], sessions.charger[rows])
    is_out &= np.arange(slots) >= since[rows, None]
    found[rows] = np.where(is_out.any(axis=1), is_out.argmax(axis=1), slots + 1)
    return found
