"""The ordinary instance that remains in some state.

What has been drawn joins the sites' base load, so the remaining instance's cost is just what the
rest adds to the bill. In place, a vehicle that is plugged in stands at a *twin* of its station: a
smart one with a charger for each such vehicle, and with no fee and no time to connect. A visit that
is plugged in stands at its station, and may not drive.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from distsolve.answer.soc import NOTHING_KWH
from distsolve.base.arrays import Array, take
from distsolve.data.schema import ANY_CONNECTOR, STAND_IN
from distsolve.data.tables import Tables, with_columns
from distsolve.duties.problem.itinerary import battery_sizes
from distsolve.operate.drives import moved, with_homes
from distsolve.operate.matching import NOTICEABLE_KWH
from distsolve.operate.state import NOT_PLUGGED, State
from distsolve.site.copies import with_copies
from distsolve.site.outages import with_lanes
from distsolve.site.variants import with_peaks_paid, with_settled_load


class Remaining(NamedTuple):
    tables: Tables  # with lanes; the real stations and the slots keep their numbers
    vehicles: Array  # the number that each has in the whole instance
    station: Array  # [vehicle of the whole], at which the solver has it plugged in, or NOT_PLUGGED


def remaining(tables: Tables, state: State) -> Remaining:
    tables = with_peaks_paid(tables, state.peaks_kw)
    tables = with_settled_load(tables, state.booked_kw, state.mean_kw).without_rows("readings")
    tables = replace(tables, settings=replace(tables.settings, first_open=state.now.first_open))
    return _of_duties(tables, state) if tables.is_in_place else _of_visits(tables, state)


def _with_fleet(tables: Tables, columns: dict[str, Any]) -> Tables:
    return with_columns(tables, {("vehicles", name): each for name, each in columns.items()})


def _needs(tables: Tables, gain: Array) -> dict[str, Array]:
    rests = {name: tables.vehicles[name] - gain for name in ("energy_kwh", "min_energy_kwh")}
    return {name: np.where(np.abs(rest) < NOTHING_KWH, 0, rest) for name, rest in rests.items()}


def _with_taken(tables: Tables, state: State, counts: Array) -> Tables:
    held = take(state.held, counts)
    first = np.maximum(held.start, state.now.first_open)
    return tables.with_rows(
        "taken", station=held.station, charger=held.charger, first=first, stop=held.stop
    )


def _of_duties(tables: Tables, state: State) -> Remaining:
    fleet = tables.vehicles
    size = battery_sizes(tables)
    has_trips = np.bincount(tables.trips.vehicle, minlength=len(fleet)) > 0
    top = np.where(has_trips, 100, fleet.soc + 100 * fleet.energy_kwh.clip(0) / size)
    is_plugged = state.station != NOT_PLUGGED
    twins = np.unique(state.station[is_plugged])
    twin = np.searchsorted(twins, state.station)
    first_place = len(tables.place_names)
    columns = {
        "battery_kwh": size,
        "soc": fleet.soc + 100 * state.gain / size,
        "max_soc": np.where(np.isnan(fleet.max_soc), top, fleet.max_soc),
        "place": np.where(is_plugged, first_place + twin, state.place),
        "ready": state.ready,
        "unplugs": state.unplugs,
        "first_stay": state.stay,
    }
    rest = _with_fleet(tables, columns | _needs(tables, state.gain))
    rest = with_columns(rest, {("storage", "soc"): state.storage_soc})
    vehicle = tables.trips.vehicle
    number = np.arange(len(vehicle)) - np.searchsorted(vehicle, vehicle)
    rest = _with_taken(
        rest.only("trips", number >= state.stay[vehicle]), state, state.held.stop > 0
    )

    rest = with_copies(
        rest,
        twins,
        chargers=np.bincount(twin[is_plugged], minlength=len(twins)),
        place=first_place + np.arange(len(twins)),
        plugs=ANY_CONNECTOR,
        smart=1,
        lane=STAND_IN,
        **dict.fromkeys(("flexible", "connect_minutes", "session_fee"), 0),
    )
    rest = rest.with_rows(
        "places", name=[tables.place_names[each] for each in tables.stations.place[twins]]
    )
    station = np.where(is_plugged, tables.station_count + twin, NOT_PLUGGED)
    return Remaining(with_lanes(rest), np.arange(len(fleet)), station)


def _of_visits(tables: Tables, state: State) -> Remaining:
    """Only those that still need a session, or the rest of one."""
    fleet = tables.vehicles
    needs = _needs(tables, state.gain - state.back_kwh)
    is_plugged = state.station != NOT_PLUGGED
    is_worth_it = needs["energy_kwh"] > NOTICEABLE_KWH * (state.has_begun & ~is_plugged)
    is_planned = is_worth_it & (state.unplugs > 0) & (fleet.row >= 0)
    is_plugged &= is_planned
    columns = needs | {
        "soc": (fleet.soc + 100 * state.gain / fleet.battery_kwh).clip(0),
        "ready": np.maximum(state.ready, state.now.minute),
        "due": np.minimum(fleet.due, state.unplugs),
        "charger": state.charger * is_plugged,
    }
    vehicles = np.flatnonzero(is_planned)
    at_home = _with_fleet(_with_taken(tables, state, ~is_plugged[state.held.vehicle]), columns)
    rest = moved(at_home, *state.whereabouts).only("vehicles", vehicles)
    rest = with_lanes(with_homes(rest, at_home.only("vehicles", vehicles)))
    station = np.full(len(fleet), NOT_PLUGGED)
    station[vehicles] = rest.vehicles.origin
    return Remaining(rest, vehicles, np.where(is_plugged, station, NOT_PLUGGED))
