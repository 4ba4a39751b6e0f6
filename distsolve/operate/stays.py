"""Today's stays, and which of them a previous plan's sessions and the readings fall into."""

import numpy as np

from distsolve.answer.record import Held
from distsolve.answer.soc import keys_of
from distsolve.base.arrays import Array, running_max, spans, take
from distsolve.data.tables import Tables
from distsolve.duties.problem.itinerary import itinerary_of
from distsolve.duties.problem.problem import EPS
from distsolve.site.storage import with_storage_as_vehicles

LONG_AGO = -1e6  # minutes; stands for a blank `ready`, which may be any time before the start


class TodaysStays:
    def __init__(self, tables: Tables) -> None:
        self._tables = tables
        itinerary = itinerary_of(with_storage_as_vehicles(tables))
        self.all = take(itinerary, itinerary.vehicle < tables.vehicle_count)
        self.first = np.searchsorted(self.all.vehicle, np.arange(tables.vehicle_count + 1))
        self.begins = self.all.begins.copy()
        arrival = tables.vehicles.arrival.clip(LONG_AGO)
        self.begins[self.first[:-1]] = np.where(arrival < 0, arrival, tables.vehicles.ready)

    def number_at(self, vehicle: Array, minute: Array) -> Array:
        """The stay that each is in, or on its way to. It counts from 0 within the duty."""
        trips = self._tables.trips
        departed = np.searchsorted(keys_of(trips.vehicle, trips.depart), keys_of(vehicle, minute))
        return np.asarray(departed - np.searchsorted(trips.vehicle, vehicle))

    def window(self, vehicle: Array, number: Array, station: Array) -> tuple[Array, Array]:
        """The first slot and the stop of each of these stays at a station."""
        settings = self._tables.settings
        stay = self.first[vehicle] + number
        connected = self.begins[stay] + self._tables.stations.connect_minutes[station]
        stop = np.minimum(self.all.ends[stay] / settings.slot_minutes + EPS, settings.slots)
        return np.ceil(connected / settings.slot_minutes - EPS).astype(np.int64), np.floor(
            stop
        ).astype(np.int64)

    def is_at(self, vehicle: Array, number: Array, station: Array) -> Array:
        """A single visit may be at any station."""
        is_there = (
            self.all.place[self.first[vehicle] + number] == self._tables.stations.place[station]
        )
        return np.asarray(is_there | (not self._tables.is_in_place))

    def needs_until_next_station(self, vehicle: Array, number: Array) -> Array:
        """The gain with which a vehicle must leave each of these stays, to get to its next stay at
        a station or to the end of its duty."""
        tables = self._tables
        stays = self.all
        is_long = stays.ends - stays.begins >= tables.settings.slot_minutes
        can_charge = is_long & np.isin(
            stays.place, tables.stations.place[tables.stations.chargers > 0]
        )
        leg = np.cumsum(can_charge | (stays.number == 0))
        needs = running_max(stays.needs[::-1], leg[::-1])[::-1] * tables.settings.efficiency
        used = np.append(0, tables.trips.energy_kwh.cumsum())
        first_trip = np.searchsorted(tables.trips.vehicle, vehicle)
        return np.asarray(
            needs[self.first[vehicle] + number] - used[first_trip + number] + used[first_trip]
        )

    def holding(self, sessions: Held) -> Array:
        """For each session the stay at its place that it shares most slots with, or -1."""
        known = np.flatnonzero((sessions.vehicle >= 0) & (sessions.station >= 0))
        step = self._tables.settings.slot_minutes
        first, last = (
            self.number_at(sessions.vehicle[known], each[known] * step)
            for each in (sessions.start, sessions.stop)
        )
        at, number = spans(first, last - first + 1)
        own = take(sessions, known[at])
        first, stop = self.window(own.vehicle, number, own.station)
        shared = np.minimum(stop, own.stop) - np.maximum(first, own.start)
        shared *= self.is_at(own.vehicle, number, own.station)
        best = np.argsort(shared, kind="stable")[np.count_nonzero(shared <= 0) :]
        found = np.full(len(sessions.vehicle), -1)
        found[known[at[best]]] = number[best]
        return found
