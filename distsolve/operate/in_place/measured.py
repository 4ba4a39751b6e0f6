"""Bring the past of a record into line with the readings of plugs and of delivered energy."""

from typing import NamedTuple

import numpy as np

from distsolve.answer.record import Held, Record, no_record
from distsolve.base.arrays import Array, positions, stack, take
from distsolve.base.errors import InputError
from distsolve.data.tables import Tables
from distsolve.operate.in_place.stays import TodaysStays
from distsolve.site.metering import Draws


class VehicleReadings(NamedTuple):
    """In order of time."""

    vehicle: Array
    stay: Array  # that it is in, or on its way to
    time: Array
    soc: Array
    delivered_kwh: Array
    station: Array
    charger: Array

    def latest(self, counts: Array) -> "VehicleReadings":
        """Of those in a mask, the last in each stay."""
        rows = np.flatnonzero(counts)[::-1]
        first = np.unique(
            np.column_stack([self.vehicle, self.stay])[rows], axis=0, return_index=True
        )[1]
        return take(self, np.sort(rows[first]))


def vehicle_readings(tables: Tables, stays: TodaysStays) -> VehicleReadings:
    """Raises for one that the trips rule out."""
    vehicle = positions(tables.readings.vehicle_id, tables.vehicle_ids)
    columns = [tables.readings[name][vehicle >= 0] for name in VehicleReadings._fields[2:]]
    vehicle = vehicle[vehicle >= 0]
    readings = VehicleReadings(vehicle, vehicle, *columns)
    readings = readings._replace(stay=stays.number_at(vehicle, readings.time))
    is_driving = readings.time < stays.begins[stays.first[vehicle] + readings.stay]
    is_elsewhere = is_driving | ~stays.is_at(vehicle, readings.stay, readings.station)
    has_trips = np.diff(stays.first)[vehicle] > 1
    faults = [
        f"the reading of vehicle {tables.vehicle_ids[vehicle[i]]} at "
        f"{tables.settings.stamp(readings.time[i])} "
        f"has it at {tables.station_ids[readings.station[i]]}, but by its trips it is elsewhere "
        "then; correct the reading, or the trip's times"
        for i in np.flatnonzero((readings.station >= 0) & is_elsewhere & has_trips).tolist()
    ]
    if faults:
        raise InputError(faults)
    return take(readings, ~is_driving | np.isfinite(readings.soc))


def _latest_session(record: Record, vehicle: int, stay: int, before: float) -> int:
    """In a stay, of those that began by a slot; or -1."""
    sessions = record.sessions
    rows = np.flatnonzero(
        (sessions.vehicle == vehicle) & (sessions.stay == stay) & (sessions.start <= before)
    )
    return int(rows[sessions.start[rows].argmax()]) if len(rows) else -1


def with_plugs(
    tables: Tables, stays: TodaysStays, record: Record, readings: VehicleReadings, first_open: int
) -> Record:
    """A session moves to the charger that its vehicle is on. One that has none gets one, if it is
    plugged in at a smart station or has had energy."""
    step = tables.settings.slot_minutes
    record = record._replace(sessions=Held(*map(np.array, record.sessions)))
    for vehicle, stay, time, _, delivered, station, charger in zip(*readings, strict=True):
        row = _latest_session(record, vehicle, stay, time / step)
        one = np.array([vehicle]), np.array([stay])
        if row >= 0 and station >= 0 and stays.is_at(*one, np.array([station]))[0]:
            is_same = station == record.sessions.station[row]
            record.sessions.charger[row] = charger or record.sessions.charger[row] * is_same
            record.sessions.station[row] = station
        if row >= 0 or not (delivered > 0 or (charger > 0 and tables.stations.smart[station])):
            continue
        there = np.flatnonzero(stays.is_at(*one, np.arange(tables.station_count)))
        if not len(there):
            raise InputError(
                f"vehicle {tables.vehicle_ids[vehicle]} has had {delivered:g} kWh by "
                f"{tables.settings.stamp(time)}, but it then stands where there is no station"
            )
        station = station if station in there else there[0]
        read_in = int(np.ceil(time / step - 1e-9))
        begins = max(int(stays.window(*one, np.array([station]))[0][0]), 0)
        start = min(begins, read_in - 1) if delivered > 0 else min(max(begins, read_in), first_open)
        session = Held(
            *(np.array([each]) for each in (vehicle, stay, station, charger, start, first_open))
        )
        record = record.followed_by(session, no_record(tables).cells)
    return record


def with_delivered(tables: Tables, record: Record, readings: VehicleReadings) -> Record:
    """Scale what a stay has drawn until a reading. If the plan had nothing, spread it evenly."""
    settings = tables.settings
    cells = Draws(*map(np.array, record.cells))
    for vehicle, stay, time, _, delivered, *_ in zip(
        *readings.latest(np.isfinite(readings.delivered_kwh)), strict=True
    ):
        until = time / settings.slot_minutes
        row = _latest_session(record, vehicle, stay, until)
        if row < 0:
            continue
        is_own = (record.sessions.vehicle == vehicle) & (record.sessions.stay == stay)
        before = (until - cells.slot).clip(0, 1) * is_own[cells.row] * (cells.power_kw > 0)
        if (planned := before @ cells.power_kw * settings.slot_hours) > 0:
            factor = 1 + before * (delivered / planned - 1)
            cells.power_kw[:] *= factor
            cells.booked_kw[:] = np.maximum(cells.booked_kw * factor, cells.power_kw)
        elif delivered > 0:
            start = record.sessions.start[row]
            slot = np.arange(
                start,
                max(min(np.ceil(until - 1e-9), record.sessions.stop[row]), start + 1),
                dtype=np.int64,
            )
            kw = np.full(len(slot), delivered / len(slot) / settings.slot_hours)
            price = tables.prices[record.sessions.station[row], slot.clip(0)]
            others = take(cells, (cells.row != row) | ~np.isin(cells.slot, slot))
            cells = stack([others, Draws(0 * slot + row, slot, kw, kw.copy(), price)])
    return record._replace(cells=take(cells, cells.power_kw != 0))


def without_overfilling(
    tables: Tables, record: Record, readings: VehicleReadings, first_open: int
) -> Record:
    """A battery that was measured fuller than planned has stopped when it was full."""
    settings = tables.settings
    latest = readings.latest(np.isfinite(readings.soc))
    if not len(latest.vehicle):
        return record
    sessions, cells, _ = record
    power = cells.power_kw.copy()
    size = tables.vehicles.battery_kwh[latest.vehicle]
    for vehicle, stay, time, room in zip(*latest[:3], (100 - latest.soc) * size / 100, strict=True):
        is_own = ((sessions.vehicle == vehicle) & (sessions.stay == stay))[cells.row]
        at = np.flatnonzero(is_own & (cells.slot < first_open) & (power > 0))
        after = (cells.slot[at] + 1 - time / settings.slot_minutes).clip(0, 1)
        if (gained := after @ power[at] * settings.slot_hours * settings.efficiency) > room:
            power[at] *= np.where(after > 0, room / gained, 1)
    return record._replace(cells=take(cells._replace(power_kw=power), power != 0))


def storage_as_measured(tables: Tables, storage_kw: Array) -> Array:
    """Since its last reading, a storage has stopped whenever it was full or empty."""
    settings = tables.settings
    storage_kw = storage_kw.copy()
    rows = zip(tables.readings.storage, tables.readings.time, tables.readings.soc, strict=True)
    for i, (time, soc) in {i: (time, soc) for i, time, soc in rows if i >= 0}.items():
        size = tables.storage.battery_kwh[i]
        efficiency = tables.storage.efficiency[i]
        reserve = tables.storage.reserve_soc[i]
        after = (np.arange(settings.slots) + 1 - time / settings.slot_minutes).clip(0, 1)
        for slot in np.flatnonzero(after * storage_kw[i]).tolist():
            kw = storage_kw[i, slot]
            percents = (
                100 * kw * after[slot] * settings.slot_hours * efficiency ** np.sign(kw) / size
            )
            reached = np.clip(soc + percents, min(soc, reserve), 100)
            storage_kw[i, slot] *= (reached - soc) / percents
            soc = reached
    return storage_kw
