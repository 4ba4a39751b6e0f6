"""What each row of a schedule really means, worked out from the instance."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from distsolve.base.arrays import Array, groups
from distsolve.base.globe import EARTH_RADIUS_KM
from distsolve.data.tables import Tables

SLACK = 1e-9


class ScheduleRows(NamedTuple):
    """As the schedule has them."""

    vehicle: Array
    station: Array
    first: Array
    stop: Array
    kept: Array
    charger: Array


class Measured(NamedTuple):
    vehicle: Array
    station: Array
    first: Array  # slots from 0; below 0 if it began before the horizon
    stop: Array
    kept: Array  # whether it was under way when the plan was made
    smart: Array
    minutes: Array  # of the drive; NaN where there is no way
    km: Array
    kw: Array  # its limit, but for the curve
    need: Array  # kWh at the meter
    min_need: Array
    soc: Array  # on arrival
    kwh_per_percent: Array  # at the meter
    hours: Array  # that its need takes at its limit
    back_minutes: Array  # 0 if the way back is not driven. `km` includes it
    overhead: Array  # the cost of the drives, and the fee


def station_phases(tables: Tables) -> Array:
    """The phases among which each station's power is divided; 1 on DC, or if that is not known."""
    phases = tables.stations.phases
    return np.where(((phases == 2) | (phases == 3)) & (tables.stations.dc == 0), phases, 1.0)


def charging_kw(tables: Tables, vehicle: Array, station: Array) -> Array:
    """The most that each vehicle draws at each station, but for its curve."""
    share = np.minimum(tables.vehicles.phases[vehicle] / station_phases(tables)[station], 1)
    kw = tables.stations.power_kw[station] * share
    kw = np.minimum(kw, tables.vehicles.max_power_kw[vehicle])
    on_ac = tables.vehicles.max_ac_kw[vehicle]
    on_dc = tables.vehicles.max_dc_kw[vehicle]
    return np.asarray(np.minimum(kw, np.where(tables.stations.ac[station], on_ac, on_dc)))


def measure(tables: Tables, given: ScheduleRows) -> Measured:
    vehicle, station, first, stop, kept, _ = given
    fleet = tables.vehicles
    efficiency = tables.settings.efficiency
    minutes, km, back_minutes, back_km = _drives(tables, vehicle, station)
    kw = charging_kw(tables, vehicle, station)
    used = np.nan_to_num(km) * fleet.kwh_per_km[vehicle]
    above_target = (
        fleet.battery_kwh[vehicle] * (1 - fleet.soc[vehicle] / 100) - fleet.energy_kwh[vehicle]
    )
    used_back = np.fmin(np.nan_to_num(back_km) * fleet.kwh_per_km[vehicle], above_target.clip(0))
    need = (fleet.energy_kwh[vehicle] + used + used_back).clip(0) / efficiency
    min_need = (fleet.min_energy_kwh[vehicle] + used + used_back).clip(0) / efficiency
    soc = fleet.soc[vehicle] - 100 * used / fleet.battery_kwh[vehicle]
    size = fleet.battery_kwh[vehicle] / 100 / efficiency
    smart = tables.stations.smart[station] > 0
    sessions = Measured(
        vehicle,
        station,
        first,
        stop,
        kept,
        smart,
        minutes,
        km + back_km,
        kw,
        need,
        min_need,
        soc,
        size,
        need / kw,
        back_minutes,
        (km + back_km) * tables.settings.cost_per_km + tables.stations.session_fee[station],
    )
    return sessions._replace(hours=hours_for(tables, sessions, need))


def hours_for(tables: Tables, sessions: Measured, kwh: Array) -> Array:
    """The time that so much energy takes at each session's limit and under its curve."""
    hours = kwh / sessions.kw
    for _, hours_to, rows in curves_of(tables, sessions):
        soc = sessions.soc[rows]
        size = sessions.kwh_per_percent[rows]
        began = np.interp(soc, np.arange(101), hours_to)
        ended = np.interp(soc + kwh[rows] / size, np.arange(101), hours_to)
        hours[rows] = (ended - began) * size
    return np.asarray(hours)


def _drives(tables: Tables, vehicle: Array, station: Array) -> tuple[Array, ...]:
    """The minutes and km of the way there, and of the way back."""
    settings = tables.settings
    origin = tables.vehicles.origin[vehicle]
    lat = np.radians(tables.vehicles.lat[vehicle])
    lon = np.radians(tables.vehicles.lon[vehicle])
    to_lat = np.radians(tables.stations.lat[station])
    to_lon = np.radians(tables.stations.lon[station])
    haversine = np.sin((to_lat - lat) / 2) ** 2
    haversine += np.cos(lat) * np.cos(to_lat) * np.sin((to_lon - lon) / 2) ** 2
    km = 2 * EARTH_RADIUS_KM * settings.detour * np.arcsin(np.sqrt(np.minimum(haversine, 1)))
    minutes = km / settings.speed_kmh * 60

    roads = tables.travel.origin * tables.station_count + tables.travel.target
    trips = origin * tables.station_count + station
    listed = np.searchsorted(roads, trips, "right") > np.searchsorted(roads, trips)
    road = np.searchsorted(roads, trips[listed])
    way = {"minutes": minutes, "km": km}
    way |= {f"back_{name}": np.where(settings.drive_back, way[name], 0) for name in way}
    for name, values in way.items():
        values[listed] = tables.travel[name][road]
        values[origin == station] = 0
    minutes[np.isinf(minutes)] = np.nan
    return tuple(way.values())


def smart_stays(tables: Tables, station: Array, first: Array, stop: Array) -> tuple[Array, Array]:
    """These stays, cut to the first open hours that each meets."""
    if not tables.has_opening_hours:
        return first, stop
    opens, closes = (
        each[station, first.clip(0, tables.settings.slots)] for each in tables.open_stretches
    )
    return np.where(opens > first.clip(0), opens, first), np.minimum(stop, closes)


def is_closed(tables: Tables, station: Array, first: Array, stop: Array) -> Array:
    """Whether the station is closed in any of these slots."""
    cut_first, cut_stop = smart_stays(tables, station, first, stop)
    return np.asarray((cut_first > first) | (cut_stop < np.minimum(stop, tables.settings.slots)))


def curves_of(tables: Tables, sessions: Measured) -> Iterator[tuple[Array, Array, Array]]:
    """For the sessions that a curve may slow down, in groups of like ones: the kW in each percent,
    the hours from empty to each whole percent if one held a kWh, and their rows."""
    curve = tables.vehicles.curve[sessions.vehicle]
    rows = np.flatnonzero(np.append(tables.curves.min(axis=1), np.inf)[curve] < sessions.kw)
    kinds = np.unique(
        np.column_stack([curve[rows], sessions.kw[rows]]), axis=0, return_inverse=True
    )[1]
    for alike in groups(kinds.ravel()).values():
        kw = np.minimum(tables.curves[curve[rows[alike[0]]]], sessions.kw[rows[alike[0]]])
        yield kw, np.concatenate([[0], np.cumsum(1 / kw)]), rows[alike]
