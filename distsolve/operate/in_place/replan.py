"""A re-plan in place: the state at the present, the instance that remains, and the two joined."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from distsolve.answer.account import Account, account_of
from distsolve.answer.chargers import with_chargers
from distsolve.answer.record import Held, Record
from distsolve.answer.soc import NOTHING_KWH, SocTrace, storage_states
from distsolve.base.arrays import Array, spans, stack, take
from distsolve.base.errors import WARNING
from distsolve.data.summary import Changes
from distsolve.data.tables import Moment, Tables
from distsolve.duties.plans.record import record_of
from distsolve.duties.plans.warm_start import WarmStart, still_valid
from distsolve.duties.problem.problem import Duties
from distsolve.duties.run import DutyRun
from distsolve.objects.plan import Plan
from distsolve.operate.in_place.carrying import Carried, carry_over
from distsolve.operate.in_place.measured import vehicle_readings
from distsolve.operate.in_place.previous import (
    Earlier,
    nothing_earlier,
    open_earlier,
    with_earlier_readings,
)
from distsolve.operate.in_place.state import NOT_PLUGGED, State, remaining
from distsolve.operate.in_place.stays import TodaysStays
from distsolve.site.history import EarlierSession, History
from distsolve.site.metering import site_loads
from distsolve.site.storage import by_site

DIGITS = 9  # of an amount in the summary
UNDER_RESERVE = WARNING + (
    "some vehicles ({:,}, such as {}) are below their reserve after a trip that has begun; if "
    "they are not, give them a reading"
)


@dataclass(frozen=True)
class DutyReplan:
    tables: Tables
    earlier: Earlier
    now: Moment
    is_live: bool = False  # whether every battery is known as if it had a reading

    @cached_property
    def _stays(self) -> TodaysStays:
        return TodaysStays(self.tables)

    @cached_property
    def _carried(self) -> Carried:
        carried = carry_over(self.tables, self._stays, self.earlier.record, self.now.first_open)
        return carried._replace(may_resume=carried.may_resume | self.is_live)

    @cached_property
    def history(self) -> History:
        """Of the sessions that are on the bill and have no row."""
        tables = self.tables
        settings = tables.settings
        before = self.earlier.history
        record = self.earlier.record
        record = record.with_cells(
            self._carried.has_no_stay[record.cells.row] & (record.cells.slot < self.now.first_open)
        )
        sessions, cells, _ = record
        kwh = np.bincount(cells.row, cells.power_kw, len(sessions.stop)) * settings.slot_hours
        paid = (
            cells.power_kw * cells.price_per_kwh
            + (-cells.power_kw).clip(0) * settings.wear_cost_per_kwh
        )
        cost = np.bincount(cells.row, paid, len(kwh)) * settings.slot_hours
        cost += np.append(tables.stations.session_fee, 0)[sessions.station]
        stop = np.minimum(sessions.stop, self.now.first_open)
        more = [
            EarlierSession(
                self.earlier.names[row][0],
                self.earlier.names[row][1],
                int(stop[row]),
                round(kwh[row], DIGITS),
                round(cost[row], DIGITS),
                0.0,
                0.0,
            )
            for row in np.unique(cells.row).tolist()
        ]
        in_horizon = [each for each in (*before.sessions, *more) if each.last_slot >= 1]
        return History(
            before.load_kw + site_loads(tables, sessions.station, cells), before.peaks, in_horizon
        )

    @cached_property
    def state(self) -> State:
        tables = self.tables
        stays = self._stays
        kept = self._carried.kept
        first_open = self.now.first_open
        step = tables.settings.slot_minutes
        everyone = np.arange(tables.vehicle_count)
        minute = np.full(len(everyone), first_open * step)
        number = stays.number_at(everyone, minute)
        gain = SocTrace(tables, kept).gain(everyone, number, minute + np.inf, minute)
        holds = tables.vehicles.soc * tables.vehicles.battery_kwh / 100 + gain
        has_run_empty = (holds < -NOTHING_KWH) & (number > 0)
        has_run_empty[kept.sessions.vehicle[kept.sessions.stop > first_open]] = False  # it charges
        number = number - has_run_empty
        stay = stays.first[:-1] + number

        sessions = take(kept.sessions, kept.sessions.stay == number[kept.sessions.vehicle])
        running = take(sessions, sessions.stop > first_open)
        is_adjustable = (tables.stations.smart | tables.stations.flexible)[running.station] > 0
        plugged = take(running, is_adjustable)
        station = np.full(len(everyone), NOT_PLUGGED)
        station[plugged.vehicle] = plugged.station
        unplugs = np.full(len(everyone), np.inf)
        unplugs[sessions.vehicle[~self._carried.may_resume[sessions.vehicle]]] = 0
        unplugs[running.vehicle] = running.stop * step * is_adjustable
        unplugs[self._carried.is_finished | has_run_empty] = 0

        holding = take(kept.sessions, kept.sessions.stop > first_open)
        row, slot = spans(0 * holding.stop + first_open, holding.stop - first_open)
        taken = np.zeros(tables.prices.shape, np.int64)
        np.add.at(taken, (holding.station[row], slot), 1)
        others = self.history.load_kw + by_site(tables, kept.storage_kw)
        mean_cells = kept.cells._replace(booked_kw=kept.cells.power_kw)
        return State(
            first_open=first_open,
            stay=number,
            gain=gain,
            place=stays.all.place[stay],
            ready=np.where(station == NOT_PLUGGED, stays.all.begins[stay], minute),
            station=station,
            unplugs=unplugs,
            has_run_empty=has_run_empty,
            storage_soc=storage_states(tables, kept.storage_kw)[:, first_open].clip(0, 100),
            booked_kw=others + site_loads(tables, kept.sessions.station, kept.cells),
            mean_kw=others + site_loads(tables, kept.sessions.station, mean_cells),
            taken=taken,
            peaks_kw=np.array([each[1] if each else 0.0 for each in self.history.peaks]),
        )

    @cached_property
    def remaining(self) -> Tables:
        return remaining(self.tables, self.state)

    def warm_start(self, problem: Duties) -> WarmStart:
        state = self.state
        warm_start = self._carried.warm_start
        warm_start = warm_start.only(
            (warm_start.sessions.start >= state.first_open)
            | (state.station[warm_start.sessions.vehicle] != NOT_PLUGGED)
        )
        sessions = warm_start.sessions
        is_plugged = (sessions.stay == state.stay[sessions.vehicle]) & (
            state.station[sessions.vehicle] != NOT_PLUGGED
        )
        twin = self.tables.station_count + np.searchsorted(
            state.twins, state.station[sessions.vehicle]
        )
        warm_start = warm_start._replace(
            sessions=sessions._replace(station=np.where(is_plugged, twin, sessions.station))
        )
        settings = self.tables.settings
        return WarmStart(
            still_valid(problem, warm_start, self.earlier.was_served, settings.slot_hours),
            settings.move_cost,
        )

    def joined(self, rest: Record) -> tuple[Record, Array]:
        """The whole record in order, and which of its sessions are kept. A new session has the
        charger that it had in the previous plan, if that is free."""
        kept = self._carried.kept
        running = np.flatnonzero(kept.sessions.stop > self.now.first_open)
        row_of = np.full(self.tables.vehicle_count, -1)
        row_of[kept.sessions.vehicle[running]] = running
        is_twin = rest.sessions.station >= self.tables.station_count
        going_on = rest.only(is_twin)
        cells = going_on.cells._replace(row=row_of[going_on.sessions.vehicle[going_on.cells.row]])
        new = rest.only(~is_twin)
        before = self._carried.warm_start.sessions
        charger_of = dict(zip(_places(before), before.charger.tolist(), strict=True))
        wished = np.array([charger_of.get(each, 0) for each in _places(new.sessions)], np.int64)
        whole = Record(kept.sessions, stack([kept.cells, cells]), kept.storage_kw + rest.storage_kw)
        whole = whole.followed_by(new.sessions._replace(charger=wished), new.cells)
        order = np.lexsort((whole.sessions.start, whole.sessions.vehicle))
        is_kept = order < len(kept.sessions.stop)
        return with_chargers(self.tables, whole.in_order(), self.now.first_open, is_kept), is_kept

    def account(self, run: DutyRun) -> Account:
        plan = run.standings.plan()
        is_served = plan.is_served[: self.tables.vehicle_count]
        record, is_kept = self.joined(record_of(self.remaining, run.problem, plan))
        account = account_of(self.tables, record, is_served, self.history, is_kept)
        return account._replace(changes=self._changes(record, is_kept, is_served))

    def _changes(self, whole: Record, is_kept: Array, is_served: Array) -> Changes:
        """The summary's `replan`. Its counts are of vehicles, but for `kept`."""
        tables = self.tables
        carried = self._carried
        before = take(
            carried.warm_start.sessions, carried.warm_start.sessions.start >= self.now.first_open
        )
        before = take(
            before,
            (self.state.station[before.vehicle] == NOT_PLUGGED)
            | (before.stay != self.state.stay[before.vehicle]),
        )
        old, new = (
            {
                (*place, start)
                for place, start in zip(_places(each), each.start.tolist(), strict=True)
            }
            for each in (before, take(whole.sessions, ~is_kept))
        )
        everyone = np.arange(tables.vehicle_count)
        was_served = self.earlier.was_served
        has_changed = np.isin(everyone, [each[0] for each in old ^ new])
        has_future = np.isin(everyone, [each[0] for each in old | new])
        previous = self.earlier.record.sessions
        gone = np.flatnonzero((previous.vehicle < 0) & (previous.stop > self.now.first_open))

        def ids(mask: Array) -> list[str]:
            return [tables.vehicle_ids[v] for v in np.flatnonzero(mask)]

        had_session = np.isin(
            everyone,
            carried.kept.sessions.vehicle[
                carried.kept.sessions.stay == self.state.stay[carried.kept.sessions.vehicle]
            ],
        )
        return {
            "now_minutes": self.now.minute,
            "kept": int(is_kept.sum()),
            "unchanged": int((was_served & is_served & has_future & ~has_changed).sum()),
            "moved": int((was_served & is_served & has_changed).sum()),
            "added": int((~was_served & is_served & has_future).sum()),
            "dropped": int((was_served & ~is_served).sum()),
            "cancelled": len({self.earlier.names[row][0] for row in gone.tolist()}),
            "broken": [
                {"vehicle_id": tables.vehicle_ids[v], "detail": why, "is_counted": True}
                for v, why in carried.broken.items()
            ],
            "other_kw": self.history.load_by_site(tables),
            "earlier_sessions": [each._asdict() for each in self.history.sessions],
            "may_resume": ids(carried.may_resume & had_session),
            "finished": ids(carried.is_finished),
            "readings": self._lasting_readings(),
        }

    def _lasting_readings(self) -> list[dict[str, Any]]:
        """The last state of charge of each stay and of each storage."""
        tables = self.tables
        readings = vehicle_readings(tables, self._stays)
        readings = readings.latest(np.isfinite(readings.soc))
        rows = [
            ("vehicle_id", tables.vehicle_ids[v], time, soc)
            for v, _, time, soc, *_ in zip(*readings, strict=True)
        ]
        of_storage = zip(
            tables.readings.storage, tables.readings.time, tables.readings.soc, strict=True
        )
        rows += {
            i: ("storage_id", tables.storage_ids[i], time, soc)
            for i, time, soc in of_storage
            if i >= 0
        }.values()
        return [
            {key: name, "time": tables.settings.stamp(time), "soc": float(soc)}
            for key, name, time, soc in rows
        ]

    def notes(self) -> list[str]:
        tables = self.tables
        state = self.state
        soc = tables.vehicles.soc + 100 * state.gain / tables.vehicles.battery_kwh
        is_low = (
            (state.stay > 0) & (soc < tables.settings.reserve_soc - 0.01) & ~state.has_run_empty
        )
        if not is_low.any():
            return []
        return [UNDER_RESERVE.format(is_low.sum(), tables.vehicle_ids[is_low.argmax()])]


def _places(sessions: Held) -> list[tuple[int, ...]]:
    """The vehicle, the stay and the station of each."""
    return list(zip(*(each.tolist() for each in sessions[:3]), strict=True))


def replan_from(
    tables: Tables, previous: Plan | None, minute: float, notes: list[str]
) -> DutyReplan:
    earlier = nothing_earlier(tables)
    if previous is not None:
        tables = with_earlier_readings(tables, previous)
        earlier = open_earlier(tables, previous, notes)
    replan = DutyReplan(tables, earlier, tables.settings.moment(minute))
    notes += replan.notes()
    return replan
