"""Split a previous plan at the present: what has happened or must go on, and what is only a
warm start."""

from typing import NamedTuple

import numpy as np

from distsolve.answer.record import Held, Record
from distsolve.answer.soc import SocTrace
from distsolve.base.arrays import Array, take
from distsolve.data.tables import Tables
from distsolve.duties.problem.problem import charging_power
from distsolve.operate.in_place.measured import (
    storage_as_measured,
    vehicle_readings,
    with_delivered,
    with_plugs,
    without_overfilling,
)
from distsolve.operate.in_place.stays import TodaysStays
from distsolve.operate.matching import NOTICEABLE_KWH
from distsolve.site.circuits import overloads, paths
from distsolve.site.metering import site_loads

SAME_KW = 1e-5  # a plan's figures are rounded


class Carried(NamedTuple):
    kept: Record  # one that stops after the present is under way, and if fixed has all its cells
    warm_start: Record
    has_no_stay: Array  # [previous row], whether it has drawn but belongs to no stay of today's
    may_resume: Array  # [vehicle], whether it may have another session in its present stay
    is_finished: Array  # [vehicle], whether it is plugged in but has had its last slot
    broken: dict[int, str]  # by vehicle, why its session under way cannot go on


def followed(tables: Tables, stays: TodaysStays, previous: Record) -> tuple[Record, Array]:
    """The sessions as far as their vehicles are there for them, and which rows those were."""
    stay = stays.holding(previous.sessions)
    record = previous._replace(sessions=previous.sessions._replace(stay=stay)).only(stay >= 0)
    sessions = record.sessions
    first, stop = stays.window(*sessions[:3])
    sessions = sessions._replace(
        start=np.maximum(sessions.start, first), stop=np.minimum(sessions.stop, stop)
    )
    row, slot = record.cells[:2]
    is_inside = (sessions.start[row] <= slot) & (slot < sessions.stop[row])
    return record._replace(sessions=sessions).with_cells(is_inside), stay >= 0


def carry_over(tables: Tables, stays: TodaysStays, previous: Record, first_open: int) -> Carried:
    record, has_stay = followed(tables, stays, previous)
    warm_start = record.with_cells(record.cells.slot >= first_open).only(
        record.sessions.stop > first_open
    )
    warm_start = warm_start._replace(
        storage_kw=record.storage_kw * (np.arange(tables.settings.slots) >= first_open)
    )

    readings = vehicle_readings(tables, stays)
    kept = record.only(record.sessions.start < first_open)
    kept = kept._replace(
        storage_kw=storage_as_measured(tables, record.storage_kw - warm_start.storage_kw)
    )
    kept = with_plugs(tables, stays, kept, readings, first_open)
    planned_kwh = _kwh(tables, kept)
    kept = with_delivered(tables, kept, readings)
    undelivered = planned_kwh - _kwh(tables, kept)
    kept = without_overfilling(tables, kept, readings, first_open)

    everyone = np.arange(tables.vehicle_count)
    present = stays.number_at(
        everyone, np.full(len(everyone), first_open * tables.settings.slot_minutes)
    )
    is_measured = np.isin(everyone, readings.vehicle[readings.stay == present[readings.vehicle]])
    is_claimed = np.isin(everyone, readings.vehicle[readings.charger > 0])
    running = _Running(tables, stays, kept, first_open, present, undelivered)
    running.hold_on()
    running.end_what_cannot_go_on(is_claimed)
    kept = running.record()

    # A cancelled trip makes one stay of two, each of which may have had a session.
    later = take(warm_start.sessions, warm_start.sessions.start >= first_open)
    may_resume = is_measured | np.isin(
        everyone, [*later.vehicle[later.stay == present[later.vehicle]], *running.cut]
    )
    is_finished = _has_had_last_slot(tables, kept, first_open) & ~is_measured
    is_finished[
        warm_start.sessions.vehicle[
            warm_start.cells.row[warm_start.sessions.start[warm_start.cells.row] < first_open]
        ]
    ] = False
    return Carried(
        kept,
        warm_start,
        ~has_stay & _came_and_went(tables, stays, previous.sessions),
        may_resume,
        is_finished,
        running.broken,
    )


def _kwh(tables: Tables, record: Record) -> Array:
    """[session], into the battery."""
    kw = np.bincount(record.cells.row, record.cells.power_kw, len(record.sessions.stop))
    return kw * tables.settings.slot_hours * tables.settings.efficiency


def _came_and_went(tables: Tables, stays: TodaysStays, sessions: Held) -> Array:
    """Of sessions without a stay, those that took place: their vehicle or station is gone, or the
    vehicle's row is now for its next visit. The others were missed."""
    has_trips = np.append(np.diff(stays.first) > 1, False)[sessions.vehicle]
    arrival = np.append(tables.vehicles.arrival, np.inf)[sessions.vehicle]
    is_next = ~has_trips & (arrival >= sessions.stop * tables.settings.slot_minutes)
    return np.asarray(is_next | (sessions.station < 0) | (sessions.stop <= 0))


def _has_had_last_slot(tables: Tables, kept: Record, first_open: int) -> Array:
    """[vehicle], whether its session under way has had a slot below the least power."""
    sessions, cells, _ = kept
    least = np.minimum(tables.stations.min_power_kw[sessions.station], _limit_kw(tables, sessions))
    is_small = (np.abs(cells.power_kw) < least[cells.row] - SAME_KW) & (sessions.stop > first_open)[
        cells.row
    ]
    has_had = np.isin(np.arange(tables.vehicle_count), sessions.vehicle[cells.row[is_small]])
    kwh = (
        np.bincount(sessions.vehicle[cells.row], cells.power_kw, len(has_had))
        * tables.settings.slot_hours
    )
    has_enough = kwh * tables.settings.efficiency >= tables.vehicles.min_energy_kwh - SAME_KW
    return np.asarray(
        has_had & (has_enough | np.isin(np.arange(len(has_had)), tables.trips.vehicle))
    )


def _limit_kw(tables: Tables, sessions: Held) -> Array:
    return np.asarray(
        charging_power(tables, sessions.vehicle, sessions.station) / tables.settings.slot_hours
    )


class _Running:
    """Decides until when the sessions that have begun go on."""

    def __init__(
        self,
        tables: Tables,
        stays: TodaysStays,
        kept: Record,
        first_open: int,
        present: Array,
        undelivered: Array,
    ) -> None:
        self._tables = tables
        self._kept = kept
        self._now = first_open
        self._sessions = sessions = Held(*map(np.array, kept.sessions))
        self._is_smart = tables.stations.smart[sessions.station] > 0
        self._is_fixed = ~self._is_smart & (tables.stations.flexible[sessions.station] == 0)
        self._latest = stays.window(*sessions[:3])[1]
        if tables.has_opening_hours:
            since = sessions.stop.clip(0, first_open)
            opens, closes = (each[sessions.station, since] for each in tables.open_stretches)
            self._latest = np.where(opens == since, np.minimum(self._latest, closes), first_open)
        newest = np.full(tables.vehicle_count, np.iinfo(np.int64).min)
        np.maximum.at(newest, sessions.vehicle, sessions.start)
        self._is_current = (sessions.stay == present[sessions.vehicle]) & (
            sessions.start == newest[sessions.vehicle]
        )
        minute = np.full(len(sessions.stop), first_open * tables.settings.slot_minutes)
        trace = SocTrace(tables, kept)
        since = trace.correction(
            sessions.vehicle, sessions.start * tables.settings.slot_minutes - 1e-3
        )
        self._lack = undelivered + since - trace.correction(sessions.vehicle, minute)
        self.cut: list[int] = []  # vehicles
        self.broken: dict[int, str] = {}

    def hold_on(self) -> None:
        """A smart session lasts as long as its stay. A flexible one gets the time that a slow
        battery has cost it."""
        tables = self._tables
        sessions = self._sessions
        per_slot = (
            _limit_kw(tables, sessions) * tables.settings.slot_hours * tables.settings.efficiency
        )
        more = (
            np.ceil(self._lack.clip(0) / per_slot - 1e-6).astype(np.int64)
            * ~self._is_fixed
            * (sessions.stop >= self._now)
        )
        wanted = np.where(self._is_smart, self._latest, sessions.stop + more)
        # A smart one that has ended may have had its charger taken since.
        is_held = self._is_current & (self._latest > self._now)
        is_held &= (sessions.stop >= self._now) | (self._is_smart & ~self._is_passed_on())
        sessions.stop[:] = np.where(
            is_held, np.minimum(wanted, self._latest), np.minimum(sessions.stop, self._now)
        )

    def _is_passed_on(self) -> Array:
        sessions = self._sessions
        plug = np.unique(
            np.column_stack([sessions.station, sessions.charger]), axis=0, return_inverse=True
        )[1].ravel()
        newest = np.full(len(plug), np.iinfo(np.int64).min)
        np.maximum.at(newest, plug, sessions.start)
        return np.asarray(sessions.start < newest[plug])

    def end_what_cannot_go_on(self, is_claimed: Array) -> None:
        """`is_claimed`, [vehicle], says whether a reading gives its charger."""
        tables = self._tables
        sessions = self._sessions
        cells = self._kept.cells
        self._end(self._is_fixed & (np.abs(self._lack) > NOTICEABLE_KWH), "")
        is_to_come = (cells.slot >= self._now) & self._is_fixed[cells.row]
        is_too_strong = is_to_come & (
            cells.booked_kw > _limit_kw(tables, sessions)[cells.row] + SAME_KW
        )
        self._end(
            np.isin(np.arange(len(sessions.stop)), cells.row[is_too_strong]),
            "its power is no longer there",
        )
        for row in (
            np.flatnonzero(self._is_fixed & (sessions.stop > self._now))[::-1].tolist()
            if self._overloads().any()
            else ()
        ):
            circuits = paths(tables)[tables.stations.site[sessions.station[row]]]
            if self._overloads()[circuits[circuits >= 0], : sessions.stop[row]].any():
                self._end(
                    np.arange(len(sessions.stop)) == row, "the site's power is no longer there"
                )
        self._share_chargers(is_claimed[sessions.vehicle])

    def _overloads(self) -> Array:
        """[site, slot], by the fixed sessions that go on."""
        tables = self._tables
        record = self.record()
        cells = take(record.cells, record.cells.slot >= self._now)
        load = site_loads(tables, record.sessions.station, cells)
        return np.asarray(overloads(tables, load) > SAME_KW)

    def _share_chargers(self, is_claimed: Array) -> None:
        """A reading has the last word. Whoever was to be on that charger is on another."""
        sessions = self._sessions
        chargers = self._tables.stations.chargers
        rows = np.flatnonzero(sessions.stop > self._now)
        taken: set[tuple[int, int]] = set()
        displaced = []
        for row in rows[np.argsort(~is_claimed[rows], kind="stable")].tolist():
            plug = int(sessions.station[row]), int(sessions.charger[row])
            if plug[1] > chargers[plug[0]]:
                self._end(np.arange(len(sessions.stop)) == row, "its charger is no longer there")
            elif plug in taken or not plug[1]:
                displaced.append(row)
            else:
                taken.add(plug)
        for row in displaced:
            station = int(sessions.station[row])
            free = next(
                (c for c in range(1, chargers[station] + 1) if (station, c) not in taken), 0
            )
            sessions.charger[row] = free or sessions.charger[row]
            taken.add((station, free))
            self._end(
                (np.arange(len(sessions.stop)) == row) & (free == 0),
                "another vehicle is on its charger",
            )
        sessions.charger[:] = np.maximum(sessions.charger, 1)

    def _end(self, mask: Array, why: str) -> None:
        """With no reason, that is only so that the rest is planned anew."""
        rows = np.flatnonzero(mask & (self._sessions.stop > self._now))
        self._sessions.stop[rows] = self._now
        self.cut += self._sessions.vehicle[rows].tolist()
        self.broken |= dict.fromkeys(self._sessions.vehicle[rows].tolist() if why else (), why)

    def record(self) -> Record:
        """Without the sessions that have ended with nothing."""
        sessions = self._sessions
        cells = self._kept.cells
        until = np.where(self._is_fixed, sessions.stop, np.minimum(sessions.stop, self._now))
        record = self._kept._replace(sessions=sessions).with_cells(cells.slot < until[cells.row])
        has_cells = np.bincount(record.cells.row, minlength=len(until)) > 0
        return record.only(has_cells | ((sessions.stop > self._now) & ~self._is_fixed))
