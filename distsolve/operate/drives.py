"""The drives of single visits, between stations and wherever their vehicles are."""

import numpy as np

from distsolve.answer.record import Held
from distsolve.base.arrays import Array
from distsolve.base.errors import InputError
from distsolve.data.schema import STAND_IN
from distsolve.data.tables import Tables, with_columns
from distsolve.sessions.problem.problem import make_problem
from distsolve.sessions.problem.terms import Drives, drives
from distsolve.site.copies import with_copies, with_roads

MOST_ROADS = 5_000_000  # for vehicles that must drive back to another place; about 250 MB
TOO_MANY_AWAY = (
    "with drive_back, at most {:,} vehicles may be away from where their rows have them, and the "
    "readings put {:,} elsewhere; leave out their positions, or move their rows"
)


def ways(tables: Tables, vehicle: Array, station: Array) -> Drives:
    """In minutes, from where the tables have these vehicles, and back to there."""
    step = tables.settings.slot_minutes
    way = drives(make_problem(tables), vehicle, station)
    return way._replace(slots=way.slots * step, back_slots=way.back_slots * step)


def with_ways_back(tables: Tables, sessions: Held) -> Held:
    """To where the vehicles' rows have them. Where none is known, there is none."""
    if not tables.settings.drive_back or tables.is_in_place:
        return sessions
    known = np.flatnonzero((sessions.vehicle >= 0) & (sessions.station >= 0))
    way = ways(tables, sessions.vehicle[known], sessions.station[known])
    minutes, km = np.zeros((2, len(sessions.stop)))
    minutes[known] = np.nan_to_num(way.back_slots, posinf=0)
    km[known] = np.nan_to_num(way.back_km)
    return sessions._replace(back_minutes=minutes, back_km=km)


def moved(tables: Tables, origin: Array, lat: Array, lon: Array) -> Tables:
    """With the vehicles at these stations, or where that is -1 at these coordinates."""
    at_station = origin >= 0
    is_same = at_station & (origin == tables.vehicles.origin)
    columns = {"origin": origin}
    for name, given in (("lat", lat), ("lon", lon)):
        own = np.where(at_station, tables.stations[name][origin], given)
        columns[name] = np.where(is_same, tables.vehicles[name], own)
    return with_columns(tables, {("vehicles", name): each for name, each in columns.items()})


def with_homes(tables: Tables, at_home: Tables) -> Tables:
    """A vehicle that is away from home starts at a stand-in of its own, whose roads lead from where
    it is to each station, and from there home. Both tables have the same vehicles."""
    fleet = tables.vehicles
    home = at_home.vehicles
    is_away = (fleet.origin != home.origin) | (
        (fleet.origin < 0) & ((fleet.lat != home.lat) | (fleet.lon != home.lon))
    )
    away = np.flatnonzero(is_away & (fleet.charger == 0) & tables.settings.drive_back)
    count = tables.station_count
    if len(away) * count > MOST_ROADS:
        raise InputError(TOO_MANY_AWAY.format(MOST_ROADS // count, len(away)))
    if not len(away):
        return tables
    vehicle = np.repeat(away, count)
    station = np.tile(np.arange(count), len(away))
    there = ways(tables, vehicle, station)
    back = ways(at_home, vehicle, station)
    is_open = np.isfinite(there.slots + back.slots + back.back_slots)
    origin = fleet.origin.copy()
    origin[away] = count + np.arange(len(away))
    tables = with_copies(tables, 0 * away, chargers=0, plugs=0, site=-1, lane=STAND_IN)
    return with_roads(
        with_columns(tables, {("vehicles", "origin"): origin}),
        origin=origin[vehicle],
        target=station,
        minutes=np.where(is_open, there.slots, np.inf),
        km=np.where(is_open, there.km, 0),
        back_minutes=np.where(is_open, back.back_slots, 0),
        back_km=np.where(is_open, back.back_km, 0),
    )
