"""A single visit's drives, and what they do to its need and to its time."""

import numpy as np

from distsolve.base.arrays import Array
from distsolve.base.globe import EARTH_RADIUS_KM
from distsolve.checker.hours import smart_stays
from distsolve.checker.rules import Rule
from distsolve.checker.sessions import SLACK, Measured, ScheduleRows, Window, charging_kw, curves_of
from distsolve.data.tables import Tables


def measure(tables: Tables, given: ScheduleRows) -> Measured:
    vehicle, station, first, stop, kept, _ = given
    fleet = tables.vehicles
    efficiency = tables.settings.efficiency
    minutes, km, back_minutes, back_km = drives(tables, vehicle, station)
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
    km += back_km
    sessions = Measured(
        vehicle,
        station,
        first,
        stop,
        kept,
        smart,
        is_implied=~smart,
        kw=kw,
        back_kw=0 * kw,
        soc=soc,
        kwh_per_percent=size,
        overhead=km * tables.settings.cost_per_km + tables.stations.session_fee[station] * ~kept,
        minutes=minutes,
        back_minutes=back_minutes,
        km=km,
        need=need,
        min_need=min_need,
        hours=need / kw,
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


def drives(tables: Tables, vehicle: Array, station: Array) -> tuple[Array, ...]:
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


def window_of(tables: Tables, sessions: Measured, now: float) -> Window:
    """None can leave before the minute `now`."""
    step = tables.settings.slot_minutes
    slots = tables.settings.slots
    ready = np.maximum(tables.vehicles.ready[sessions.vehicle], now)
    arrives = (ready + sessions.minutes) / step
    due = (tables.vehicles.due[sessions.vehicle] - sessions.back_minutes) / step
    plugs_in = np.ceil(np.nan_to_num(arrives.clip(0, slots)) - SLACK)
    opens, leaves = smart_stays(
        tables, sessions.station, plugs_in.astype(np.int64), np.minimum(due, slots)
    )
    return Window(
        first=np.ceil(arrives - 2 * SLACK),
        stop=np.floor(due + 2 * SLACK),
        plugs_in_by=np.where(sessions.smart, np.maximum(np.ceil(arrives), opens), np.inf),
        stays_until=np.where(sessions.smart, np.floor(leaves), -np.inf),
    )


def visit_rules(tables: Tables, sessions: Measured) -> list[Rule]:
    settings = tables.settings
    length = sessions.stop - sessions.first
    needed = np.maximum(1, np.ceil(sessions.hours * 60 / settings.slot_minutes - SLACK))
    is_outside = (sessions.first < 0) | (sessions.stop > settings.slots)
    is_in_reach = sessions.minutes <= settings.max_travel_minutes * (1 + SLACK)
    is_too_empty = (sessions.km > 0) & (sessions.soc < settings.reserve_soc - 2 * SLACK)
    return [
        (is_outside, "charges outside the horizon"),
        (~is_in_reach, "cannot drive there"),
        (is_too_empty, lambda i: f"would arrive with {sessions.soc[i]:.1f}%, below the reserve"),
        (
            ~sessions.smart & (length != needed),
            lambda i: f"needs {needed[i]:.0f} slots, not {length[i]}",
        ),
    ]
