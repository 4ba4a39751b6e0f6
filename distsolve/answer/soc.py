"""What each battery holds at any moment, by its sessions, its drives and its readings.

A reading of the state of charge is the truth at its time. It corrects all that follows by the
same amount, until the next one. A battery that runs empty on a drive stays at 0 for the rest of it.
"""

from typing import NamedTuple

import numpy as np

from distsolve.answer.record import Record
from distsolve.base.arrays import Array, positions, running_max, stack, take
from distsolve.data.tables import Tables

NOTHING_KWH = 1e-4  # a smaller need is what rounding has left
TICKS = 60_000  # in a minute
VEHICLE_TICKS = 1 << 40  # more than any horizon has
INSTANT = 10 / TICKS  # minutes; what takes no time is given this much


def keys_of(vehicle: Array, minute: Array) -> Array:
    """Integers in the order of vehicle and time."""
    ticks = np.clip(np.round(minute * TICKS), 1 - VEHICLE_TICKS // 2, VEHICLE_TICKS // 2 - 1)
    return np.asarray(vehicle * VEHICLE_TICKS + ticks.astype(np.int64))


class Stretches(NamedTuple):
    """Amounts of energy that each come evenly over some time. A vehicle's do not overlap."""

    vehicle: Array
    begins: Array  # minutes
    ends: Array
    kwh: Array


class _Totals:
    def __init__(self, stretches: Stretches) -> None:
        vehicle, begins, ends, kwh = stretches
        order = np.lexsort((ends, keys_of(vehicle, begins)))
        self._begins, self._ends = (
            np.append(-VEHICLE_TICKS, keys_of(vehicle, each)[order]) for each in (begins, ends)
        )
        self._amount = np.append(0, kwh[order])
        self._total = self._amount.cumsum()

    def until(self, vehicle: Array, minute: Array) -> Array:
        """One that takes no time counts from just after its moment."""
        key = keys_of(vehicle, minute)
        last = np.searchsorted(self._begins, key) - 1
        before = np.searchsorted(self._begins, keys_of(vehicle, np.full(len(key), -np.inf))) - 1
        to_come = (self._ends[last] - key).clip(0) / (self._ends[last] - self._begins[last]).clip(1)
        return np.asarray(self._total[last] - to_come * self._amount[last] - self._total[before])


def level_runs(tables: Tables, record: Record) -> tuple[Array, Stretches]:
    """The runs of slots in which a session's power is level: its row, and the battery's gain."""
    settings = tables.settings
    row, slot, kw = record.cells[:3]
    goes_on = (np.diff(row) == 0) & (np.diff(slot) == 1) & (np.diff(kw) == 0)
    first = np.flatnonzero(np.append(True, ~goes_on)[: len(row)])
    length = np.diff(first, append=len(row))
    kwh = kw[first] * length * settings.slot_hours
    kwh = np.where(kwh > 0, kwh * settings.efficiency, kwh / settings.efficiency)
    begins = slot[first] * settings.slot_minutes
    ends = begins + length * settings.slot_minutes
    return row[first], Stretches(record.sessions.vehicle[row[first]], begins, ends, kwh)


def drives_of(tables: Tables, record: Record) -> Stretches:
    """To the sessions' stations, and then those back."""
    sessions = take(record.sessions, record.sessions.km + record.sessions.back_km > 0)
    step = tables.settings.slot_minutes
    per_km = tables.vehicles.kwh_per_km[sessions.vehicle]
    arrives = sessions.start * step
    leaves = sessions.stop * step
    there = arrives - np.maximum(sessions.minutes, INSTANT), arrives, sessions.km * per_km
    back = leaves, leaves + np.maximum(sessions.back_minutes, INSTANT), sessions.back_km * per_km
    both = stack([Stretches(sessions.vehicle, *there), Stretches(sessions.vehicle, *back)])
    return take(both, both.kwh > 0)


class SocTrace:
    """Energies are kWh in the battery, above what its vehicle's row says that it has.

    `trips` and `drives` end where the battery runs empty, and `lacking` has the kWh by which each
    of them, in that order, is cut short.
    """

    def __init__(self, tables: Tables, record: Record) -> None:
        self._tables = tables
        trips = tables.trips
        self._charged = _Totals(level_runs(tables, record)[1])
        self._first_trip = np.searchsorted(trips.vehicle, np.arange(tables.vehicle_count))
        self.trips = Stretches(trips.vehicle, trips.depart, trips.arrive, trips.energy_kwh)
        self.drives = drives_of(tables, record)
        self._take_in_readings()
        self.lacking = self._lacks()
        if self.lacking.any():
            self.trips = _cut_short(self.trips, self.lacking[: len(trips)])
            self.drives = _cut_short(self.drives, self.lacking[len(trips) :])
            self._take_in_readings()

    def _take_in_readings(self) -> None:
        tables = self._tables
        self._used = np.append(0, self.trips.kwh.cumsum())
        self._driven = _Totals(self.drives)
        vehicle = positions(tables.readings.vehicle_id, tables.vehicle_ids)
        counts = (vehicle >= 0) & np.isfinite(tables.readings.soc)
        vehicle = vehicle[counts]
        time = tables.readings.time[counts]
        percents = tables.readings.soc[counts] - tables.vehicles.soc[vehicle]
        error = percents * tables.vehicles.battery_kwh[vehicle] / 100
        if len(vehicle):
            error -= self._modelled(vehicle, time)
        order = np.argsort(keys_of(vehicle, time), kind="stable")
        self._read_at = keys_of(vehicle, time)[order]
        self._read_of = np.append(vehicle[order], -1)
        self._error = np.append(error[order], 0)

    def _modelled(self, vehicle: Array, minute: Array) -> Array:
        used = _Totals(self.trips).until(vehicle, minute) + self._driven.until(vehicle, minute)
        return np.asarray(self._charged.until(vehicle, minute) - used)

    def _lacks(self) -> Array:
        """Between two readings, each lack is what the deepest point so far adds to the one
        before."""
        trips = self.trips
        number = np.arange(len(trips.vehicle)) - self._first_trip[trips.vehicle]
        stay = np.append(number + 1, 0 * self.drives.vehicle)
        vehicle, _, ends, kwh = stack([trips, self.drives])
        holds = self.at_first(vehicle) + self.gain(vehicle, stay, ends, ends - INSTANT)
        depth = np.nan_to_num(-holds).clip(0)
        if depth.max(initial=0) <= NOTHING_KWH:
            return np.zeros(len(depth))
        order = np.argsort(keys_of(vehicle, ends), kind="stable")
        part = self.parts(vehicle[order], ends[order] - INSTANT)
        depth[order] = rises(depth[order], part)
        return np.where(depth > NOTHING_KWH, np.minimum(depth, kwh), 0)

    def at_first(self, vehicle: Array) -> Array:
        """The kWh that each has by its row; NaN without a battery."""
        fleet = self._tables.vehicles
        return np.asarray(fleet.soc[vehicle] * fleet.battery_kwh[vehicle] / 100)

    def parts(self, vehicle: Array, minute: Array) -> Array:
        """A number that rises with the vehicle, and at each of its readings."""
        return np.asarray(
            vehicle + np.searchsorted(self._read_at, keys_of(vehicle, minute), "right")
        )

    def correction(self, vehicle: Array, minute: Array) -> Array:
        """By the last reading until then."""
        last = np.searchsorted(self._read_at, keys_of(vehicle, minute), "right") - 1
        return np.where(self._read_of[last] == vehicle, self._error[last], 0.0)

    def last_read(self, vehicle: Array, minute: Array) -> Array:
        """The minute of the last reading until then; -inf without one."""
        last = np.searchsorted(self._read_at, keys_of(vehicle, minute), "right") - 1
        ticks = np.append(self._read_at, 0)[last] - vehicle * VEHICLE_TICKS
        return np.where(self._read_of[last] == vehicle, ticks / TICKS, -np.inf)

    def gain(self, vehicle: Array, stay: Array, minute: Array, read_until: Array) -> Array:
        """After the trips before a stay, and the sessions and their drives until a minute."""
        first = self._first_trip[vehicle]
        used = self._used[first + stay] - self._used[first] + self._driven.until(vehicle, minute)
        return np.asarray(
            self._charged.until(vehicle, minute) - used + self.correction(vehicle, read_until)
        )

    def gain_at(self, vehicle: Array, minute: Array, read_until: Array) -> Array:
        """At a moment that may lie within a trip."""
        return np.asarray(self._modelled(vehicle, minute) + self.correction(vehicle, read_until))

    def as_soc(self, vehicle: Array, gain: Array) -> Array:
        """What rounding or an unmeasured past takes beyond the battery's ends stays within them."""
        fleet = self._tables.vehicles
        return np.asarray(fleet.soc[vehicle] + 100 * gain / fleet.battery_kwh[vehicle]).clip(0, 100)


def rises(values: Array, part: Array) -> Array:
    """By how much each value is above all before it in its part, and above 0. The parts are in
    order."""
    highest = running_max(values.clip(0), part)
    before = np.where(np.diff(part, prepend=-1) == 0, np.roll(highest, 1), 0)
    return np.asarray(highest - before)


def _cut_short(stretches: Stretches, lacking: Array) -> Stretches:
    vehicle, begins, ends, kwh = stretches
    share = 1 - lacking / np.maximum(kwh, NOTHING_KWH)
    return Stretches(vehicle, begins, begins + share * (ends - begins), kwh - lacking)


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
