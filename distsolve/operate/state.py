"""The state of a fleet at some moment: what each battery holds, where each vehicle is, and what is
no longer open to choice."""

from typing import NamedTuple

import numpy as np

from distsolve.answer.account import beyond_the_battery
from distsolve.answer.record import Held, Record
from distsolve.answer.soc import SocTrace, storage_states
from distsolve.base.arrays import Array, take
from distsolve.data.tables import Moment, Tables
from distsolve.operate.past import Past
from distsolve.operate.readings import VehicleReadings
from distsolve.operate.stays import TodaysStays
from distsolve.site.history import History
from distsolve.site.metering import site_loads
from distsolve.site.storage import by_site

NOT_PLUGGED = -1


class Whereabouts(NamedTuple):
    """By vehicle: a station, or else -1 and coordinates."""

    origin: Array
    lat: Array
    lon: Array


class State(NamedTuple):
    now: Moment
    # By vehicle. A drive that has begun counts as done.
    stay: Array  # that it is in, or on its way to, from 0
    gain: Array  # kWh in its battery then, above what its row says
    place: Array
    whereabouts: Whereabouts
    ready: Array  # the minute from which it is free
    station: Array  # at which the solver plans the rest of its session, or NOT_PLUGGED
    charger: Array
    back_kwh: Array  # that it needs there for its way back
    unplugs: Array  # the minute from which it may no longer draw in that stay
    has_begun: Array  # whether it has had a session in that stay, which nothing has broken
    storage_soc: Array  # [storage]
    # Of all that is no longer open to choice.
    held: Held  # the sessions that go on
    booked_kw: Array  # [site, slot]
    mean_kw: Array
    peaks_kw: Array  # [demand charge], set before the horizon


def as_far_as_the_station(kept: Record, past: Past) -> Record:
    """Without the ways back of those who are still to charge."""
    sessions = kept.sessions
    returns = ~(past.is_adjustable | past.is_cut | (past.is_on_charger & past.may_resume))[
        sessions.vehicle
    ]
    return kept.with_sessions(
        back_km=sessions.back_km * returns, back_minutes=sessions.back_minutes * returns
    )


def state_of(
    tables: Tables,
    stays: TodaysStays,
    past: Past,
    history: History,
    seen: Whereabouts,
    readings: VehicleReadings,
    now: Moment,
) -> State:
    """`seen` is where the vehicles were before the sessions and the readings."""
    kept = as_far_as_the_station(past.kept, past)
    step = tables.settings.slot_minutes
    everyone = np.arange(tables.vehicle_count)
    minute = np.full(len(everyone), now.first_open * step)
    number = stays.number_at(everyone, minute)
    stay = stays.first[:-1] + number
    never = minute + np.inf

    is_present = kept.sessions.stay == number[kept.sessions.vehicle]
    rows = np.flatnonzero(is_present)
    rows = rows[np.argsort(kept.sessions.start[rows], kind="stable")]  # so the last one counts
    sessions = take(kept.sessions, rows)
    goes_on = sessions.stop > np.maximum(sessions.start, now.first_open)
    running = take(sessions, goes_on)
    plugged = take(past.kept.sessions, rows[goes_on & past.is_adjustable[sessions.vehicle]])

    ready = stays.all.begins[stay].astype(float)
    np.maximum.at(ready, sessions.vehicle, sessions.stop * step + sessions.back_minutes)
    ready[plugged.vehicle] = np.maximum(plugged.start, now.first_open) * step
    unplugs = np.full(len(everyone), np.inf)
    unplugs[sessions.vehicle[~past.may_resume[sessions.vehicle]]] = 0
    unplugs[running.vehicle[~past.is_cut[running.vehicle]]] = 0
    unplugs[plugged.vehicle] = plugged.stop * step
    unplugs[past.is_finished] = 0

    def of_plugged(values: Array, otherwise: float) -> Array:
        column = np.full(len(everyone), otherwise, values.dtype)
        column[plugged.vehicle] = values
        return column

    back_kwh = plugged.back_km * tables.vehicles.kwh_per_km[plugged.vehicle]
    others = history.load_kw + by_site(tables, kept.storage_kw)
    mean_cells = kept.cells._replace(booked_kw=kept.cells.power_kw)
    has_begun = np.isin(everyone, sessions.vehicle) & ~np.isin(everyone, list(past.broken))
    return State(
        now=now,
        stay=number,
        gain=SocTrace(tables, kept).gain(everyone, number, never, never),
        place=stays.all.place[stay],
        whereabouts=seen if tables.is_in_place else _whereabouts(tables, seen, sessions, readings),
        ready=ready,
        station=of_plugged(plugged.station, NOT_PLUGGED),
        charger=of_plugged(plugged.charger, 0),
        back_kwh=of_plugged(back_kwh - beyond_the_battery(tables, plugged), 0),
        unplugs=unplugs,
        has_begun=has_begun | past.is_on_charger,
        storage_soc=storage_states(tables, kept.storage_kw)[:, now.first_open].clip(0, 100),
        held=running,
        booked_kw=others + site_loads(tables, kept.sessions.station, kept.cells),
        mean_kw=others + site_loads(tables, kept.sessions.station, mean_cells),
        peaks_kw=np.array([each[1] if each else 0.0 for each in history.peaks]),
    )


def _whereabouts(
    tables: Tables, seen: Whereabouts, sessions: Held, readings: VehicleReadings
) -> Whereabouts:
    """At its last session's station, or back home, unless it has been seen elsewhere since."""
    fleet = tables.vehicles
    origin = seen.origin.copy()
    lat = seen.lat.copy()
    lon = seen.lon.copy()
    is_home = (sessions.back_km > 0) | (sessions.station < 0)
    origin[sessions.vehicle] = np.where(is_home, fleet.origin[sessions.vehicle], sessions.station)
    until = np.full(len(origin), -np.inf)
    until[sessions.vehicle] = sessions.stop * tables.settings.slot_minutes + sessions.back_minutes
    latest = readings.latest(readings.has_position)
    latest = take(latest, latest.time >= until[latest.vehicle])
    origin[latest.vehicle] = latest.station
    lat[latest.vehicle] = latest.lat
    lon[latest.vehicle] = latest.lon
    return Whereabouts(origin, lat, lon)
