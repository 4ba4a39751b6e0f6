"""What each battery holds at any moment, by its sessions, its trips and its readings.

A reading of the state of charge is the truth at its time. It corrects all that follows by the
same amount, until the next one.
"""

import numpy as np

from distsolve.answer.record import Record
from distsolve.base.arrays import Array, positions
from distsolve.data.tables import Tables

NOTHING_KWH = 1e-4  # a smaller need is what rounding has left
TICKS = 60_000  # in a minute
VEHICLE_TICKS = 1 << 40  # more than any horizon has


def _keys(vehicle: Array, minute: Array) -> Array:
    """Integers in the order of vehicle and time."""
    ticks = np.clip(np.round(minute * TICKS), 1 - VEHICLE_TICKS // 2, VEHICLE_TICKS // 2 - 1)
    return np.asarray(vehicle * VEHICLE_TICKS + ticks.astype(np.int64))


class _Flows:
    """Amounts that each come evenly over some time. Those of one vehicle do not overlap."""

    def __init__(self, vehicle: Array, begins: Array, ends: Array, amount: Array) -> None:
        order = np.lexsort((ends, _keys(vehicle, begins)))
        self._begins, self._ends = (
            np.append(-VEHICLE_TICKS, _keys(vehicle, each)[order]) for each in (begins, ends)
        )
        self._amount = np.append(0, amount[order])
        self._total = self._amount.cumsum()

    def until(self, vehicle: Array, minute: Array) -> Array:
        """One that takes no time counts from just after its moment."""
        key = _keys(vehicle, minute)
        last = np.searchsorted(self._begins, key) - 1
        before = np.searchsorted(self._begins, _keys(vehicle, np.full(len(key), -np.inf))) - 1
        to_come = (self._ends[last] - key).clip(0) / (self._ends[last] - self._begins[last]).clip(1)
        return np.asarray(self._total[last] - to_come * self._amount[last] - self._total[before])


class SocTrace:
    """Energies are kWh in the battery, above what it had when its vehicle was ready."""

    def __init__(self, tables: Tables, record: Record) -> None:
        settings = tables.settings
        sessions, cells, _ = record
        kwh = cells.power_kw * settings.slot_hours
        kwh = np.where(kwh > 0, kwh * settings.efficiency, kwh / settings.efficiency)
        if tables.has_readings:
            owner = sessions.vehicle[cells.row]
            start = cells.slot
            stop = cells.slot + 1
        else:  # nothing is asked within a session
            owner = sessions.vehicle
            start = sessions.start
            stop = sessions.stop
            kwh = np.bincount(cells.row, kwh, len(owner)).astype(float)
        self._charged = _Flows(
            owner, start * settings.slot_minutes, stop * settings.slot_minutes, kwh
        )
        trip_vehicle = tables.trips.vehicle
        driven = _Flows(
            tables.trips.vehicle, tables.trips.depart, tables.trips.arrive, tables.trips.energy_kwh
        )
        self._used = np.append(0, tables.trips.energy_kwh.cumsum())
        self._first_trip = np.searchsorted(trip_vehicle, np.arange(tables.vehicle_count))

        vehicle = positions(tables.readings.vehicle_id, tables.vehicle_ids)
        counts = (vehicle >= 0) & np.isfinite(tables.readings.soc)
        vehicle = vehicle[counts]
        time = tables.readings.time[counts]
        percents = tables.readings.soc[counts] - tables.vehicles.soc[vehicle]
        modelled = self._charged.until(vehicle, time) - driven.until(vehicle, time)
        order = np.argsort(_keys(vehicle, time), kind="stable")
        self._read_at = _keys(vehicle, time)[order]
        self._read_of = np.append(vehicle[order], -1)
        self._error = np.append(
            (percents * tables.vehicles.battery_kwh[vehicle] / 100 - modelled)[order], 0
        )

    def correction(self, vehicle: Array, minute: Array) -> Array:
        """By the last reading until then."""
        last = np.searchsorted(self._read_at, _keys(vehicle, minute), "right") - 1
        return np.where(self._read_of[last] == vehicle, self._error[last], 0.0)

    def gain(self, vehicle: Array, stay: Array, minute: Array, read_until: Array) -> Array:
        """After the trips before a stay, and the charging until a minute."""
        first = self._first_trip[vehicle]
        used = self._used[first + stay] - self._used[first]
        return np.asarray(
            self._charged.until(vehicle, minute) - used + self.correction(vehicle, read_until)
        )


def storage_states(tables: Tables, storage_kw: Array) -> Array:
    """[storage, slot + 1], the state of charge at each edge of a slot."""
    settings = tables.settings
    efficiency = tables.storage.efficiency[:, None]
    kwh = (
        np.where(storage_kw > 0, storage_kw * efficiency, storage_kw / efficiency)
        * settings.slot_hours
    )
    percents = (
        np.pad(kwh.cumsum(axis=1), ((0, 0), (1, 0))) * 100 / tables.storage.battery_kwh[:, None]
    )
    soc = tables.storage.soc[:, None] + percents
    edges = np.arange(settings.slots + 1) * settings.slot_minutes
    for row in np.flatnonzero(tables.readings.storage >= 0).tolist():
        i = tables.readings.storage[row]
        time = tables.readings.time[row]
        measured = tables.readings.soc[row]
        since = percents[i] - np.interp(time, edges, percents[i])
        soc[i] = np.where(edges >= time - 1 / TICKS, measured + since, soc[i])
    return np.asarray(soc)
