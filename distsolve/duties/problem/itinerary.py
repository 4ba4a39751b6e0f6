"""Where each vehicle stands between its trips, and what its battery needs by then."""

from typing import NamedTuple

import numpy as np

from distsolve.base.arrays import Array, spans
from distsolve.data.tables import Tables
from distsolve.site.storage import by_battery


class Itinerary(NamedTuple):
    """Every stay of every vehicle, in order. A vehicle has one more stay than it has trips."""

    vehicle: Array
    number: Array  # within its duty, from 0
    place: Array
    begins: Array  # minutes
    ends: Array
    soc: Array  # when it begins, if nothing had been charged so far; it may be negative
    needs: Array  # the least intake by its end, for the trip that follows or for the duty's end
    most: Array  # the intake that fills the battery in it


def battery_sizes(tables: Tables) -> Array:
    """A vehicle that gives only its energy counts as an empty battery of that size."""
    size = tables.vehicles.battery_kwh
    wanted = tables.vehicles.energy_kwh
    return np.where(np.isnan(size), np.where(wanted > 0, wanted, 1.0), size)


def highest_states(tables: Tables) -> Array:
    """[vehicle], above which it is not charged."""
    start = np.nan_to_num(tables.vehicles.soc)
    target = start + 100 * np.maximum(tables.vehicles.energy_kwh, 0) / battery_sizes(tables)
    has_trips = np.bincount(tables.trips.vehicle, minlength=tables.vehicle_count) > 0
    given = tables.vehicles.max_soc
    return np.where(np.isnan(given), np.where(has_trips, 100, target), given)


def itinerary_of(tables: Tables) -> Itinerary:
    """The tables must have their storage as vehicles."""
    settings = tables.settings
    trips = np.bincount(tables.trips.vehicle, minlength=tables.vehicle_count)
    vehicle, number = spans(0 * trips, trips + 1)
    is_first = number == 0
    is_last = number == trips[vehicle]

    def by_stay(of_vehicle: Array, is_own: Array, of_trip: Array) -> Array:
        values = np.empty(len(vehicle), of_trip.dtype)
        values[is_own] = of_vehicle
        values[~is_own] = of_trip
        return values

    # The energy that trips have used before each stay, and after the trip that follows it.
    used_next = by_stay(0.0 * trips, is_last, tables.trips.energy_kwh) / settings.efficiency
    running = used_next.cumsum()
    used_before = running - used_next
    used_before -= used_before[is_first][vehicle]
    efficiency = by_battery(tables, tables.storage.efficiency, settings.efficiency)
    percent = (battery_sizes(tables) / 100 / efficiency)[vehicle]
    start = np.nan_to_num(tables.vehicles.soc)[vehicle]
    soc = start - used_before / percent

    for_trip = (settings.reserve_soc - soc) * percent + used_next
    for_end = (tables.vehicles.min_energy_kwh / efficiency)[vehicle] + used_before
    for_end = np.where(is_first, for_end, np.maximum(for_end, for_trip))  # the last trip's too
    to_leave = by_stay(np.full(len(trips), -np.inf), is_last, tables.trips.depart_soc)
    for_trip = np.maximum(for_trip, (to_leave - soc) * percent)
    return Itinerary(
        vehicle=vehicle,
        number=number,
        place=by_stay(tables.vehicles.place, is_first, tables.trips.place),
        begins=by_stay(tables.vehicles.ready, is_first, tables.trips.arrive),
        ends=by_stay(tables.vehicles.due, is_last, tables.trips.depart),
        soc=soc,
        needs=np.where(is_last, for_end, for_trip),
        most=np.maximum((highest_states(tables)[vehicle] - soc) * percent, 0),
    )
