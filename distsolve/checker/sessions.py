"""What each row of a schedule really means, worked out from the instance."""

from typing import NamedTuple

import numpy as np

from distsolve.arrays import Array, spans
from distsolve.checker.bound import SLACK
from distsolve.globe import EARTH_RADIUS_KM
from distsolve.instance import Tables


class Sessions(NamedTuple):
    vehicle: Array
    station: Array
    first: Array  # slots from 0
    stop: Array
    minutes: Array  # of the drive; NaN where there is no way
    km: Array
    kw: Array
    slots_needed: Array

    def cells(self) -> tuple[Array, Array]:
        """The session and the slot of every slot held."""
        return spans(self.first, self.stop - self.first)


def measure(tables: Tables, vehicle: Array, station: Array, first: Array, stop: Array) -> Sessions:
    settings, origin = tables.settings, tables.vehicle("origin")[vehicle]
    lat, lon = (np.radians(tables.vehicle(name)[vehicle]) for name in ("lat", "lon"))
    to_lat, to_lon = (np.radians(tables.station(name)[station]) for name in ("lat", "lon"))
    haversine = np.sin((to_lat - lat) / 2) ** 2
    haversine += np.cos(lat) * np.cos(to_lat) * np.sin((to_lon - lon) / 2) ** 2
    km = 2 * EARTH_RADIUS_KM * settings.detour * np.arcsin(np.sqrt(np.minimum(haversine, 1)))
    minutes = km / settings.speed_kmh * 60

    roads = tables.travel("origin") * tables.station_count + tables.travel("target")
    trips = origin * tables.station_count + station
    listed = np.searchsorted(roads, trips, "right") > np.searchsorted(roads, trips)
    road = np.searchsorted(roads, trips[listed])
    km[listed], minutes[listed] = tables.travel("km")[road], tables.travel("minutes")[road]
    km[origin == station] = minutes[origin == station] = 0

    kw = np.minimum(tables.station("power_kw")[station], tables.vehicle("max_power_kw")[vehicle])
    slots = tables.vehicle("energy_kwh")[vehicle] / (kw * settings.slot_minutes / 60)
    needed = np.maximum(1, np.ceil(slots - SLACK))
    return Sessions(vehicle, station, first, stop, minutes, km, kw, needed)


def true_costs(tables: Tables, sessions: Sessions) -> Array:
    row, slot = sessions.cells()
    full = sessions.kw * tables.settings.slot_minutes / 60
    missing = tables.vehicle("energy_kwh")[sessions.vehicle][row]
    missing = missing - full[row] * (slot - sessions.first[row])
    energy = np.where(slot + 1 == sessions.stop[row], missing, full[row])
    paid = np.bincount(row, energy * tables.prices[sessions.station[row], slot], len(full))
    costs: Array = paid + sessions.km * tables.settings.cost_per_km
    return costs
