"""The state of a fleet at some moment, and the ordinary instance that then remains.

What has been drawn joins the sites' base load, so the remaining instance's cost is just what the
rest adds to the bill. A vehicle that is plugged in stands at a *twin* of its station: a smart one
with a charger for each such vehicle, and with no fee and no time to connect.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from distsolve.answer.soc import NOTHING_KWH
from distsolve.base.arrays import Array, concatenated, make_table, take_rows
from distsolve.data.schema import ANY_CONNECTOR
from distsolve.data.tables import Tables, with_columns
from distsolve.site.variants import with_peaks_paid, with_settled_load

NOT_PLUGGED = -1


class State(NamedTuple):
    first_open: int  # the slot from which the rest is planned
    # By vehicle.
    stay: Array  # that it is in, or on its way to, from 0
    gain: Array  # kWh in its battery then, above what it had when it was ready
    place: Array
    ready: Array  # the minute at which that stay begins
    station: Array  # that it is plugged in at, or NOT_PLUGGED
    unplugs: Array  # the minute from which it may no longer draw in that stay
    has_run_empty: Array  # on the trip after that stay, whose energy is in `gain` already
    storage_soc: Array  # [storage]
    # By site or station, and slot: of all that is no longer open to choice.
    booked_kw: Array
    mean_kw: Array
    taken: Array  # chargers
    peaks_kw: Array  # [demand charge], set before the horizon

    @property
    def twins(self) -> Array:
        """The stations that have one, in the order in which their twins follow the real ones."""
        return np.unique(self.station[self.station != NOT_PLUGGED])


def remaining(tables: Tables, state: State) -> Tables:
    """The tables must be in place. Vehicles, slots and real stations keep their numbers."""
    tables = with_settled_load(
        with_peaks_paid(tables, state.peaks_kw), state.booked_kw, state.mean_kw
    )
    changes = _vehicles(tables, state) | {("storage", "soc"): state.storage_soc}
    vehicle = tables.trips.vehicle
    number = np.arange(len(vehicle)) - np.searchsorted(vehicle, vehicle)
    is_counted = state.has_run_empty[vehicle] & (number == state.stay[vehicle])
    changes["trips", "energy_kwh"] = tables.trips.energy_kwh * ~is_counted
    rest = with_columns(tables, changes).without_rows("readings")
    ahead = take_rows(rest.trips.arrow, np.flatnonzero(number >= state.stay[vehicle]))
    settings = replace(tables.settings, first_open=state.first_open)
    return _with_twins(replace(rest.with_tables(trips=ahead), settings=settings), state)


def _vehicles(tables: Tables, state: State) -> dict[tuple[str, str], Any]:
    wanted = tables.vehicles.energy_kwh
    soc = tables.vehicles.soc
    size = tables.vehicles.battery_kwh
    size = np.where(np.isnan(size), wanted, size)
    has_trips = np.bincount(tables.trips.vehicle, minlength=tables.vehicle_count) > 0
    top = np.where(has_trips, 100, soc + 100 * wanted.clip(0) / size)
    twin_place = len(tables.place_names) + np.searchsorted(state.twins, state.station)
    columns = {
        "battery_kwh": size,
        "soc": soc + 100 * state.gain / size,
        "max_soc": np.where(np.isnan(tables.vehicles.max_soc), top, tables.vehicles.max_soc),
        "place": np.where(state.station == NOT_PLUGGED, state.place, twin_place),
        "ready": state.ready,
        "unplugs": state.unplugs,
        "first_stay": state.stay,
    }
    for name in ("energy_kwh", "min_energy_kwh"):
        rest = tables.vehicles[name] - state.gain
        columns[name] = np.where(np.abs(rest) < NOTHING_KWH, 0, rest)
    return {("vehicles", name): values for name, values in columns.items()}


def _with_twins(tables: Tables, state: State) -> Tables:
    twins = state.twins
    places = [tables.place_names[place] for place in tables.stations.place[twins].tolist()]
    own = replace(tables, by_name={"stations": take_rows(tables.by_name["stations"], twins)})
    columns = {
        "chargers": np.bincount(state.station + 1, minlength=tables.station_count + 1)[twins + 1],
        "place": len(tables.place_names) + np.arange(len(twins)),
        "plugs": ANY_CONNECTOR,
        "smart": 1,
    } | dict.fromkeys(("flexible", "connect_minutes", "session_fee"), 0)
    stations = with_columns(own, {("stations", name): each for name, each in columns.items()})
    prices = tables.prices[twins]
    more = {
        "stations": stations.by_name["stations"],
        "places": make_table({"name": places}),
        "prices": make_table({"price": prices}),
    }
    if tables.has_opening_hours:
        more["opening"] = make_table({"is_open": np.ones(prices.shape, np.int8)})
    by_name = {name: concatenated(tables.by_name[name], each) for name, each in more.items()}
    by_name["taken"] = make_table(
        {"chargers": np.vstack([state.taken, np.zeros(prices.shape, np.int64)])}
    )
    return tables.with_tables(**by_name)
