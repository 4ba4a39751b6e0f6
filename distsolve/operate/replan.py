"""A re-plan: the state at the present, the instance that then remains, and the two joined.

It is the same for single visits and for duties, and any solver may plan what remains.
"""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from distsolve.answer.account import Account, account_of
from distsolve.answer.chargers import with_chargers
from distsolve.answer.record import Held, Record, no_record
from distsolve.answer.soc import SocTrace
from distsolve.base.arrays import Array, stack
from distsolve.data.summary import Changes
from distsolve.data.tables import Moment, Tables, with_columns
from distsolve.objects.plan import Plan
from distsolve.operate import corrections
from distsolve.operate.carrying import Carryover, carryover, with_carryover
from distsolve.operate.changes import counts_of, ids_of, notes_on
from distsolve.operate.corrections import Correction
from distsolve.operate.following import has_left
from distsolve.operate.matching import lined_up
from distsolve.operate.past import Past, split_at
from distsolve.operate.previous import Earlier, earlier_of, open_earlier, with_idle_vehicles
from distsolve.operate.readings import (
    VehicleReadings,
    lasting_readings,
    vehicle_readings,
    with_all_readings,
)
from distsolve.operate.remaining import Remaining, remaining
from distsolve.operate.state import NOT_PLUGGED, State, Whereabouts, as_far_as_the_station, state_of
from distsolve.operate.stays import TodaysStays
from distsolve.site.history import EarlierSession, History
from distsolve.site.metering import site_loads
from distsolve.site.outages import lanes_of

DIGITS = 9  # of an amount in the summary


@dataclass(frozen=True)
class Replan:
    given: Tables  # with all the readings, and what is carried over
    earlier: Earlier
    now: Moment
    corrections: dict[int, Correction] = field(default_factory=dict)
    carried: Carryover = field(default_factory=lambda: Carryover({}, {}))
    arrival: Array | None = None  # the vehicles' `ready`, as their rows have it
    is_replay: bool = False

    @cached_property
    def tables(self) -> Tables:
        return corrections.corrected(self.given, self.corrections)

    @cached_property
    def _stays(self) -> TodaysStays:
        return TodaysStays(self.tables)

    @cached_property
    def _readings(self) -> VehicleReadings:
        return vehicle_readings(self.tables, self._stays)

    @cached_property
    def past(self) -> Past:
        return split_at(
            self.tables, self._stays, self.earlier, self._readings, self.now, self.is_replay
        )

    @cached_property
    def _history(self) -> History:
        """Of the sessions that are on the bill, and belong to none of today's stays."""
        gone = self.past.gone
        rows = np.unique(gone.cells.row)
        names = [self.earlier.names[row] for row in rows.tolist()]
        return _with_sessions(self.tables, self.earlier.history, gone.only(rows), names)

    @cached_property
    def state(self) -> State:
        fleet = self.tables.vehicles
        origin = fleet.origin.copy()
        for v, each in self.corrections.items():
            if each.station_id in self.tables.station_ids:
                origin[v] = self.tables.station_ids.index(each.station_id)
        seen = Whereabouts(origin, fleet.lat, fleet.lon)
        return state_of(
            self.tables, self._stays, self.past, self._history, seen, self._readings, self.now
        )

    @cached_property
    def _may_lack(self) -> Array:
        """[vehicle]. One that has begun to charge takes what it can. So does one that the previous
        plan has sent out on its duty, as leaving it out would strand it."""
        return np.asarray(self.state.has_begun | (self.earlier.was_served & (self.state.stay > 0)))

    @cached_property
    def remaining(self) -> Remaining:
        tables = with_columns(self.tables, {("vehicles", "may_lack"): self._may_lack})
        return remaining(tables, self.state)

    def sunk_cost(self) -> float:
        """About what is no longer open to choice."""
        cells = self.past.kept.cells
        return float(
            cells.power_kw @ cells.price_per_kwh * self.tables.settings.slot_hours
            + self._history.total("cost")
        )

    def warm_start(self) -> tuple[Record, Array]:
        """In the remaining instance: the previous plan's sessions, and who was to have one."""
        rest = self.remaining
        record = self.past.warm_start
        sessions = record.sessions
        number = np.full(self.tables.vehicle_count, -1)
        number[rest.vehicles] = np.arange(len(rest.vehicles))
        plugged_at = np.where(
            sessions.stay == self.state.stay[sessions.vehicle],
            rest.station[sessions.vehicle],
            NOT_PLUGGED,
        )
        is_plugged = plugged_at != NOT_PLUGGED
        lane = lanes_of(rest.tables, sessions.station, sessions.charger)
        is_open = is_plugged | ~has_left(self.tables, sessions, self.now)
        record = record.with_sessions(
            vehicle=number[sessions.vehicle], station=np.where(is_plugged, plugged_at, lane)
        )
        had_session = self.earlier.was_served
        if not self.tables.is_in_place:
            had_session = np.isin(np.arange(len(number)), [*sessions.vehicle, *self.past.broken])
        return record.only(
            is_open & (record.sessions.vehicle >= 0) & (sessions.station >= 0)
        ), had_session[rest.vehicles]

    def joined(self, rest: Record) -> tuple[Record, Array]:
        """The whole record in order, from one of the remaining instance; and which of its sessions
        are kept. A new session has the charger that it had in the previous plan, if that is
        free."""
        laned = self.remaining.tables
        first_open = self.now.first_open
        kept = self.past.kept
        rest = rest.with_sessions(vehicle=self.remaining.vehicles[rest.sessions.vehicle])
        goes_on = rest.sessions.station == self.remaining.station[rest.sessions.vehicle]
        running = np.flatnonzero(kept.sessions.stop > first_open)
        row_of = np.full(self.tables.vehicle_count, -1)
        row_of[kept.sessions.vehicle[running]] = running
        going_on = rest.only(goes_on)
        cells = going_on.cells._replace(row=row_of[going_on.sessions.vehicle[going_on.cells.row]])
        new = rest.only(~goes_on)

        lane = lanes_of(laned, kept.sessions.station, kept.sessions.charger)
        whole = Record(
            kept.sessions._replace(station=lane),
            stack([kept.cells, cells]),
            kept.storage_kw + rest.storage_kw,
        )
        whole = whole.followed_by(
            new.sessions._replace(charger=self._wishes(new.sessions)), new.cells
        )
        order = np.lexsort((whole.sessions.start, whole.sessions.vehicle))
        is_kept = order < len(kept.sessions.stop)
        whole = whole.in_order()
        is_lost = whole.sessions.station < 0
        has_begun = is_kept & (whole.sessions.start <= first_open)
        whole = with_chargers(laned, whole, first_open, has_begun)
        return whole.with_sessions(station=np.where(is_lost, -1, whole.sessions.station)), is_kept

    def _wishes(self, sessions: Held) -> Array:
        before = self.past.warm_start.sessions
        before = before._replace(
            station=lanes_of(self.remaining.tables, before.station, before.charger)
        )
        charger_of = dict(zip(_places(before), before.charger.tolist(), strict=True))
        return np.array([charger_of.get(each, 0) for each in _places(sessions)], np.int64)

    def account(self, rest: Record, is_served: Array) -> tuple[Tables, Account]:
        """Of the whole, from the plan of the remaining instance and whom that serves. Also returns
        the tables that it is for."""
        record, is_kept = self.joined(rest)
        tables = self.tables
        history = self._history
        corrected = self.corrections
        may_lack = self._may_lack
        is_left_out = np.isin(np.arange(tables.vehicle_count), self.remaining.vehicles[~is_served])
        counts = counts_of(
            tables,
            self.earlier,
            self.past,
            record.only(~is_kept),
            ~is_left_out | (may_lack & (not tables.is_in_place)),
            self.now,
        )
        is_served = ~is_left_out
        if not tables.is_in_place:
            record, is_retired = self._with_one_row_each(record)
            retired = record.only(is_retired)
            trace = SocTrace(tables, record.only(is_kept))
            corrected = corrections.after(self.given, corrected, trace, retired, self.now.minute)
            history = _with_sessions(tables, history, retired, self._names(retired.sessions))
            record = record.only(~is_retired)
            is_kept = is_kept[~is_retired]
            is_served = np.isin(np.arange(tables.vehicle_count), record.sessions.vehicle)
            may_lack = np.isin(np.arange(tables.vehicle_count), record.sessions.vehicle[is_kept])
            idle = ids_of(tables, ~is_served & ~is_left_out & (tables.vehicles.row >= 0))
            tables = corrections.corrected(self.given, corrected).with_rows("idle", vehicle_id=idle)
        tables = with_columns(
            tables, {("vehicles", "may_lack"): may_lack & (tables.vehicles.row >= 0)}
        )
        account = account_of(tables, record, is_served, history, is_kept)
        changes: Changes = {"now_minutes": self.now.minute, "kept": int(is_kept.sum())}
        changes |= counts
        changes |= self._for_the_next(tables, record.only(is_kept), history, corrected)
        return tables, account._replace(changes=changes)

    def _with_one_row_each(self, record: Record) -> tuple[Record, Array]:
        """A visit's session leaves the schedule once it is over, if it was broken or another
        follows. Only the last one has the way back, unless the vehicle has driven that already."""
        sessions = record.sessions
        is_followed = np.diff(sessions.vehicle, append=-1) == 0
        is_current = (sessions.stop > self.now.past) & self.past.is_on_charger[sessions.vehicle]
        is_over = (sessions.stop <= np.maximum(sessions.start, self.now.first_open)) & ~is_current
        is_broken = np.isin(sessions.vehicle, list(self.past.broken))
        is_retired = is_over & (
            is_followed | is_broken | (sessions.station < 0) | (sessions.stop <= sessions.start)
        )
        at_station = as_far_as_the_station(record, self.past).sessions
        is_first = is_retired | is_followed
        ways = {
            name: np.where(is_first, getattr(at_station, name), getattr(sessions, name))
            for name in ("back_km", "back_minutes")
        }
        return record.with_sessions(**ways), is_retired

    def _names(self, sessions: Held) -> list[tuple[str, str]]:
        """Of each one's vehicle and station, which may be gone."""
        previous = self.earlier.record.sessions
        was_at = dict(zip(previous.vehicle.tolist(), self.earlier.names, strict=True))
        tables = self.tables
        return [
            (tables.vehicle_ids[v], tables.station_ids[s] if s >= 0 else was_at[v][1])
            for v, s in zip(sessions.vehicle.tolist(), sessions.station.tolist(), strict=True)
        ]

    def _for_the_next(
        self, tables: Tables, kept: Record, history: History, corrected: dict[int, Correction]
    ) -> Changes:
        """The state that the next re-plan and the check need."""
        past = self.past
        sessions = kept.sessions
        everyone = np.arange(tables.vehicle_count)
        had_session = np.isin(
            everyone, sessions.vehicle[sessions.stay == self.state.stay[sessions.vehicle]]
        )
        goes_on = np.isin(everyone, self.state.held.vehicle)
        has_no_trips = ~np.isin(everyone, tables.trips.vehicle)
        arrival = tables.vehicles.arrival if self.arrival is None else self.arrival
        return {
            "broken": [
                {"vehicle_id": tables.vehicle_ids[v], "detail": why, "is_counted": True}
                for v, why in sorted(past.broken.items())
            ],
            "other_kw": history.load_by_site(tables),
            "earlier_sessions": [each._asdict() for each in history.sessions],
            "carried": self.carried.stored(tables),
            "corrections": [each._asdict() for _, each in sorted(corrected.items())],
            "readings": lasting_readings(tables, sessions, arrival),
            "on_duty": ids_of(
                tables, has_no_trips & (tables.vehicles.energy_kwh <= 0) & tables.is_in_place
            ),
            "may_lack": ids_of(
                tables,
                (tables.vehicles.may_lack > 0)
                & tables.is_in_place
                & (not tables.settings.serve_partly),
            ),
            "may_resume": ids_of(tables, past.may_resume & had_session),
            "ending": ids_of(
                tables, (past.is_cut | (self.earlier.may_resume & ~goes_on)) & had_session
            ),
            "finished": ids_of(tables, past.is_finished),
        }


def _places(sessions: Held) -> list[tuple[int, ...]]:
    """The vehicle, the stay and the station of each."""
    return list(zip(*(each.tolist() for each in sessions[:3]), strict=True))


def _with_sessions(
    tables: Tables, history: History, record: Record, names: list[tuple[str, str]]
) -> History:
    """The history with these sessions, and without those that ended before the horizon."""
    settings = tables.settings
    sessions, cells, _ = record
    paid = (
        cells.power_kw * cells.price_per_kwh
        + (-cells.power_kw).clip(0) * settings.wear_cost_per_kwh
    )
    driving = (sessions.km + sessions.back_km) * settings.cost_per_km
    cost = np.bincount(cells.row, paid, len(names)) * settings.slot_hours + driving
    cost += np.append(tables.stations.session_fee, 0)[sessions.station] * (
        sessions.stop > sessions.start
    )
    stop = sessions.start.copy()
    np.maximum.at(stop, cells.row, cells.slot + 1)
    amounts = np.column_stack([record.kwh(settings.slot_hours), cost, driving, 0 * cost]).round(
        DIGITS
    )
    more = [
        EarlierSession(*name, last_slot, *own)
        for name, last_slot, own in zip(names, stop.tolist(), amounts.tolist(), strict=True)
        if any(own)
    ]
    in_horizon = [each for each in (*history.sessions, *more) if each.last_slot >= 1]
    return History(
        history.load_kw + site_loads(tables, sessions.station, cells), history.peaks, in_horizon
    )


def replan_from(tables: Tables, previous: Plan | None, minute: float, notes: list[str]) -> Replan:
    now = tables.settings.moment(minute)
    lined = lined_up(tables, previous, notes) if previous else None
    stored: Changes = lined.changes if lined else {}
    tables = with_idle_vehicles(tables, lined) if lined else tables
    arrival = tables.vehicles.arrival
    corrected = corrections.still_true(tables, stored.get("corrections", []))
    tables = with_all_readings(tables, stored.get("readings", []), minute)
    carried = carryover(tables, previous, lined, notes) if tables.is_in_place else Carryover({}, {})
    tables = with_carryover(tables, carried)
    earlier = earlier_of(tables, no_record(tables), 0.0, False)
    if previous and lined:
        earlier = open_earlier(tables, previous, lined, now)
    replan = Replan(tables, earlier, now, corrected, carried, arrival)
    notes += notes_on(replan.tables, earlier, replan.past, replan.state)
    return replan
