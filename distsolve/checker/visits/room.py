"""What vehicles could do at each station, alone and in the room that a plan leaves.

A place that is found here surely exists. One that needs others to move, or a tapering profile to
fit exactly, is not found.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from distsolve.base.arrays import Array, running_sum
from distsolve.checker.case import Case
from distsolve.checker.hours import open_hours, smart_stays, while_open
from distsolve.checker.sessions import SLACK, Measured, ScheduleRows
from distsolve.checker.unserved import Room
from distsolve.checker.visits.drives import hours_for, measure

BATCH_CELLS = 1_000_000  # of vehicle, station and slot: some tens of megabytes


class Visits(NamedTuple):
    """Some vehicles, each at every station in turn. Each mask holds only within the one before."""

    sessions: Measured  # `first` and `stop` are the window
    in_reach: Array
    has_connector: Array
    in_range: Array
    in_time: Array


def visits_of(case: Case, vehicles: Array) -> Iterator[tuple[Array, Visits]]:
    """Batches of the vehicles, each with its visits."""
    size = max(1, BATCH_CELLS // case.tables.prices.size)
    for first in range(0, len(vehicles), size):
        batch = vehicles[first : first + size]
        yield batch, _visits(case, batch)


def _visits(case: Case, vehicles: Array) -> Visits:
    tables = case.tables
    settings = tables.settings
    step = settings.slot_minutes
    vehicle = np.repeat(vehicles, tables.station_count)
    station = np.tile(np.arange(tables.station_count), len(vehicles))
    unknown = np.zeros(len(vehicle), np.int64)
    sessions = measure(
        tables, ScheduleRows(vehicle, station, unknown, unknown, unknown > 0, unknown)
    )

    arrives = np.maximum(tables.vehicles.ready[vehicle], case.now.minute) + sessions.minutes
    first = np.ceil(np.fmin(arrives / step, settings.slots) - SLACK).astype(np.int64)
    due = tables.vehicles.due[vehicle] - np.nan_to_num(sessions.back_minutes)
    stop = np.floor(np.clip(due / step + SLACK, 0, settings.slots)).astype(np.int64)
    first, stop = np.where(sessions.smart, smart_stays(tables, station, first, stop), (first, stop))
    sessions = sessions._replace(first=first, stop=stop)
    hours = np.where(sessions.smart, hours_for(tables, sessions, sessions.min_need), sessions.hours)

    in_reach = sessions.minutes <= settings.max_travel_minutes
    plugs = tables.vehicles.plugs[vehicle] & tables.stations.plugs[station]
    has_connector = in_reach & (plugs != 0)
    in_range = has_connector & ~((sessions.km > 0) & (sessions.soc < settings.reserve_soc - SLACK))
    in_time = in_range & (np.maximum(hours * 60 / step - SLACK, 1) <= stop - first)
    if tables.has_opening_hours:
        opens, closes = (each[station, :-1] for each in open_hours(tables))
        longest = np.minimum(closes, stop[:, None]) - opens
        longest[opens < first[:, None]] = 0
        in_time &= np.maximum(hours * 60 / step - SLACK, 1) <= longest.max(axis=1)
    return Visits(sessions, in_reach, has_connector, in_range, in_time)


def free_chargers(case: Case) -> Array:
    """[station, slot], of those with no outage to come."""
    return while_open(case.tables, case.lanes.without(case.rows, 0).free[0])


def has_place(case: Case, sessions: Measured, room: Room) -> Array:
    """Which of these sessions, each in time, surely fit into the room, [session, slot]."""
    hours = case.tables.settings.slot_minutes / 60
    in_window = _in_window(sessions, room)
    is_plugged = ((room.chargers >= 1) | ~in_window).all(axis=1)
    least = np.minimum(case.tables.stations.min_power_kw[sessions.station], sessions.kw)
    kw = np.where(
        in_window & (room.kw >= least[:, None]), np.minimum(room.kw, sessions.kw[:, None]), 0
    )
    has_energy = _is_level(sessions) & (kw.sum(axis=1) * hours >= sessions.min_need - SLACK)
    return np.where(
        sessions.smart, is_plugged & has_energy, _starts(case, sessions, room)[0].any(axis=1)
    )


def least_cost(case: Case, sessions: Measured, room: Room) -> Array:
    """The least that each costs in the room, [session, slot], if it is fixed and does not taper."""
    settings = case.tables.settings
    is_open, length = _starts(case, sessions, room)
    price = case.tables.prices[sessions.station]
    last = np.minimum(np.arange(settings.slots) + length[:, None] - 1, settings.slots - 1)
    price_sum = running_sum(price)
    full = sessions.kw * settings.slot_minutes / 60
    rest = sessions.need - full * (length - 1)
    cost = full[:, None] * (np.take_along_axis(price_sum, last, axis=1) - price_sum[:, :-1])
    cost += rest[:, None] * np.take_along_axis(price, last, axis=1)
    is_open &= (_is_level(sessions) & ~sessions.smart)[:, None]
    return np.asarray(np.where(is_open, cost, np.inf).min(axis=1) + sessions.overhead)


def _is_level(sessions: Measured) -> Array:
    return np.asarray(sessions.hours <= sessions.need / sessions.kw + SLACK)


def _in_window(sessions: Measured, room: Room) -> Array:
    slot = np.arange(room.kw.shape[1])
    return np.asarray((slot >= sessions.first[:, None]) & (slot < sessions.stop[:, None]))


def _starts(case: Case, sessions: Measured, room: Room) -> tuple[Array, Array]:
    """[session, slot], where a fixed session at its highest power could start; and its length."""
    slots = case.tables.settings.slots
    length = np.ceil(sessions.hours * 60 / case.tables.settings.slot_minutes - SLACK)
    length = np.clip(length, 1, slots + 1).astype(np.int64)
    is_free = _in_window(sessions, room) & (room.chargers >= 1)
    free_so_far = running_sum(is_free & (room.kw >= sessions.kw[:, None] - SLACK))
    stop = np.minimum(np.arange(slots) + length[:, None], slots)
    free_slots = np.take_along_axis(free_so_far, stop, axis=1) - free_so_far[:, :-1]
    return free_slots == length[:, None], length
