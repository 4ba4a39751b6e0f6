"""Decide how the sessions that have begun go on.

A vehicle that is plugged in stays on its charger. Where its power can be turned down, the solver
plans the rest. Elsewhere the rest is *settled* here: full power, until it has what it was to have.
"""

from typing import NamedTuple

import numpy as np

from distsolve.answer.account import beyond_the_battery
from distsolve.answer.record import Held, Record
from distsolve.answer.soc import NOTHING_KWH, SocTrace
from distsolve.base.arrays import Array, groups, stack, take
from distsolve.data.tables import Moment, Tables
from distsolve.duties.problem.itinerary import highest_states
from distsolve.operate.following import next_outages
from distsolve.operate.matching import NOTICEABLE_KWH
from distsolve.operate.measured import SAME_KW, limit_kw
from distsolve.operate.stays import TodaysStays
from distsolve.site.circuits import NO_CIRCUIT, headroom, paths, rolled_up
from distsolve.site.metering import Draws, site_loads
from distsolve.site.outages import blocked, free_chargers
from distsolve.vehicle.curves import taper_under

SLACK = 1e-6  # of a slot
OUT_OF_USE = "its charger is out of use"
NO_POWER = "the site's power is no longer there"


class News(NamedTuple):
    """By vehicle."""

    is_claimed: Array  # whether a reading gives its charger
    seen_until: Array  # the minute of that reading
    undelivered_kwh: Array  # what its battery has had less than planned
    was_short: Array  # in the previous plan, which has then given it all that it could


class Running:
    """`record` has the sessions that vehicles have left for, with all their planned cells."""

    def __init__(
        self, tables: Tables, stays: TodaysStays, record: Record, now: Moment, news: News
    ) -> None:
        self._tables = tables
        self._stays = stays
        self._now = now
        self._news = news
        self._open = first_open = now.first_open
        self._past = record.with_cells(record.cells.slot < first_open)
        self._ahead = take(record.cells, record.cells.slot >= first_open)
        self._sessions = sessions = Held(*map(np.array, record.sessions))
        self._from = np.maximum(sessions.start, first_open)
        self._is_smart = tables.stations.smart[sessions.station] > 0
        self._is_settled = ~self._is_smart & (tables.stations.flexible[sessions.station] == 0)
        self._limit = limit_kw(tables, sessions)
        self._is_cut = np.zeros(len(sessions.stop), bool)
        self.broken: dict[int, str] = {}  # by vehicle, why its session cannot go on to its end

    def decide(self, is_ended: Array) -> None:
        """`is_ended` are the sessions that have been cut short in the past."""
        tables = self._tables
        sessions = self._sessions
        self._is_cut |= is_ended
        self._is_held = self._holding() & ~is_ended
        sessions.stop[~self._is_held] = np.minimum(sessions.stop, self._from)[~self._is_held]
        self._soc, self._rest = self._needs()
        self._hold_on()
        fits = tables.vehicles.plugs[sessions.vehicle] & tables.stations.plugs[sessions.station]
        self._end(sessions.station < 0, "its station is no longer in the instance")
        self._end(fits == 0, "it can no longer use that station")
        self._end(
            sessions.charger > tables.stations.chargers[sessions.station],
            "its charger is no longer there",
        )
        self._share_chargers()
        self._end_at_outages()
        self._keep_to_limits()

    @property
    def record(self) -> Record:
        """The cells to come are those that are settled."""
        stop = self._sessions.stop
        ahead = take(
            self._ahead,
            self._is_settled[self._ahead.row] & (self._ahead.slot < stop[self._ahead.row]),
        )
        cells = stack([self._past.cells, ahead])
        cells = take(cells, np.lexsort((cells.slot, cells.row)))
        return Record(self._sessions, cells, self._past.storage_kw)

    @property
    def goes_on(self) -> Array:
        return np.asarray(self._sessions.stop > self._from)

    def vehicles(self, sessions: Array) -> Array:
        return np.isin(np.arange(self._tables.vehicle_count), self._sessions.vehicle[sessions])

    @property
    def is_adjustable(self) -> Array:
        """[vehicle], whether the solver plans the rest of its session."""
        return self.vehicles(self.goes_on & ~self._is_settled)

    @property
    def is_cut(self) -> Array:
        """[vehicle], whether its present session ends early, so that it may have another."""
        return self.vehicles(self._is_cut & self._is_current() & (self._is_settled | ~self.goes_on))

    def _is_current(self) -> Array:
        sessions = self._sessions
        minute = np.full(len(sessions.stop), self._open * self._tables.settings.slot_minutes)
        newest = np.full(self._tables.vehicle_count, np.iinfo(np.int64).min)
        np.maximum.at(newest, sessions.vehicle, sessions.start)
        is_present = sessions.stay == self._stays.number_at(sessions.vehicle, minute)
        return np.asarray(is_present & (sessions.start == newest[sessions.vehicle]))

    def _latest(self) -> Array:
        """[session], the slot by which its vehicle must leave, or its station closes."""
        tables = self._tables
        sessions = self._sessions
        settings = tables.settings
        leaves = self._stays.all.ends[self._stays.first[sessions.vehicle] + sessions.stay]
        latest = np.floor((leaves - sessions.back_minutes) / settings.slot_minutes + SLACK)
        latest = latest.clip(None, settings.slots).astype(np.int64)
        if not tables.has_opening_hours:
            return np.asarray(latest)
        since = np.minimum(sessions.stop, self._from).clip(0, settings.slots)
        opens, closes = (each[sessions.station, since] for each in tables.open_stretches)
        return np.where(opens == since, np.minimum(latest, closes), self._from)

    def _holding(self) -> Array:
        """[session], whether its vehicle is still on its charger, or on its way there. After its
        planned end it is, at a smart station or by a reading, unless another has had the
        charger."""
        sessions = self._sessions
        plug = np.unique(
            sessions.station * (sessions.charger.max(initial=0) + 1) + sessions.charger,
            return_inverse=True,
        )[1]
        newest = np.full(len(plug), np.iinfo(np.int64).min)
        np.maximum.at(newest, plug, sessions.start)
        seen_until = self._news.seen_until[sessions.vehicle] / self._tables.settings.slot_minutes
        is_seen = (seen_until >= np.maximum(sessions.stop, self._now.past)) & (
            sessions.back_km == 0
        )
        lingers = (is_seen | (self._is_smart & self._tables.is_in_place)) & (
            sessions.start == newest[plug]
        )
        is_there = (sessions.stop >= self._open) | lingers
        return np.asarray(self._is_current() & is_there & (self._latest() > self._from))

    def _needs(self) -> tuple[Array, Array]:
        """[session]: the state of charge from which it goes on, and the kWh that its battery is
        still to gain. A duty is to get what was planned, and at least what takes it to its next
        station."""
        tables = self._tables
        settings = tables.settings
        sessions = self._sessions
        vehicle = sessions.vehicle
        fleet = tables.vehicles
        trace = SocTrace(tables, self._past.with_sessions(back_km=0 * sessions.km))
        minute = self._from * settings.slot_minutes
        gain = trace.gain(vehicle, sessions.stay, minute, minute)
        soc = trace.as_soc(vehicle, gain)
        if not tables.is_in_place:
            back_kwh = sessions.back_km * fleet.kwh_per_km[vehicle] - beyond_the_battery(
                tables, sessions
            )
            return soc, (fleet.energy_kwh[vehicle] + back_kwh - gain).clip(0)
        percent = fleet.battery_kwh[vehicle] / 100
        planned = (sessions.final_soc - soc) * percent
        as_before = self._planned_kwh() + self._news.undelivered_kwh[vehicle]
        rest = np.where(np.isnan(planned), as_before, planned)
        needed = self._stays.needs_until_next_station(vehicle, sessions.stay) - gain
        rest = np.where(self._news.was_short[vehicle], rest, np.maximum(rest, needed))
        room = np.where(
            np.isnan(soc),
            fleet.energy_kwh[vehicle] - gain,
            (highest_states(tables)[vehicle] - soc) * percent,
        )
        return soc, np.minimum(rest, room).clip(0)

    def _per_kw(self) -> float:
        """The kWh that a battery gains from a kW in a slot."""
        return self._tables.settings.slot_hours * self._tables.settings.efficiency

    def _planned_kwh(self) -> Array:
        kw = self._ahead.power_kw
        gains = np.where(kw > 0, kw, kw / self._tables.settings.efficiency**2)
        return np.bincount(self._ahead.row, gains, len(self._from)) * self._per_kw()

    def _hold_on(self) -> None:
        """A smart session lasts as long as its stay. Another gets the time that its battery
        needs."""
        sessions = self._sessions
        latest = self._latest()
        self._planned_stop = np.maximum(sessions.stop, self._from)
        lack = self._rest - self._planned_kwh()
        more = np.ceil(lack / (self._limit * self._per_kw()) - SLACK).astype(np.int64)
        is_behind = lack > NOTICEABLE_KWH
        wanted = np.where(is_behind, self._planned_stop + more, sessions.stop)
        wanted = np.where(self._is_smart, latest, wanted)
        sessions.stop[self._is_held] = np.minimum(wanted, latest)[self._is_held]

        is_too_strong = self._ahead.booked_kw > self._limit[self._ahead.row] + SAME_KW
        differs = np.abs(lack) > 10 * NOTHING_KWH
        differs[self._ahead.row[is_too_strong]] = True
        until = np.where(is_behind | (lack < 0), latest, np.minimum(self._planned_stop, latest))
        until[self._ahead.row[is_too_strong]] = latest[self._ahead.row[is_too_strong]]
        rows = np.flatnonzero(self._is_held & self._is_settled & differs)
        self._settle({row: self._full_power(row, until[row]) for row in rows.tolist()})

    def _full_power(self, row: int, until: int, spare_kw: Array | None = None) -> Draws:
        """Until it has the rest. With `spare_kw`, by slot, it is turned down to that."""
        tables = self._tables
        sessions = self._sessions
        slot = np.arange(self._from[row], until)
        most = np.full(len(slot), self._limit[row])
        if spare_kw is not None:
            most = np.minimum(most, spare_kw[slot])
            most[
                most < min(tables.stations.min_power_kw[sessions.station[row]], self._limit[row])
            ] = 0
        rest = self._rest[row] / self._per_kw()
        kw = np.diff(np.minimum(np.append(0, most.cumsum()), rest))
        booked = most
        if (curve := tables.vehicles.curve[sessions.vehicle[row]]) >= 0:
            percents = 100 * self._per_kw() / tables.vehicles.battery_kwh[sessions.vehicle[row]]
            taper = taper_under(tables.curves[curve] * percents, self._limit[row] * percents)
            full = self._soc[row] + rest * percents
            states = [self._soc[row]]
            for each in most.tolist():
                fastest = taper.state(taper.time(states[-1]) + 1)
                states.append(min(float(fastest), states[-1] + each * percents, full))
            kw = np.diff(states) / percents
            booked = (
                taper.highest(np.array(states[:-1]), np.array(states[1:])) / percents
                if len(kw)
                else kw
            )
        price = tables.prices[sessions.station[row], slot]
        if spare_kw is not None:
            booked = np.minimum(
                most, np.maximum(kw, tables.stations.min_power_kw[sessions.station[row]])
            )
        return take(Draws(0 * slot + row, slot, kw, booked, price), kw > SAME_KW)

    def _settle(self, rests: dict[int, Draws]) -> None:
        """These sessions end with these cells."""
        stop = self._sessions.stop
        for row, cells in rests.items():
            stop[row] = cells.slot[-1] + 1 if len(cells.slot) else min(stop[row], self._from[row])
        others = take(self._ahead, ~np.isin(self._ahead.row, list(rests)))
        self._ahead = stack([*rests.values(), others])

    def _share_chargers(self) -> None:
        """A reading has the last word. Whoever was to be on that charger is on another."""
        sessions = self._sessions
        rows = np.flatnonzero(self.goes_on)
        is_claimed = self._news.is_claimed[sessions.vehicle]
        rows = rows[np.lexsort((~is_claimed[rows], self._from[rows]))]
        out = blocked(self._tables)
        for station, at in groups(sessions.station[rows]).items():
            held: dict[int, list[int]] = {}
            displaced = [
                row
                for row in rows[at].tolist()
                if not self._take(held, row, int(sessions.charger[row]))
            ]
            for row in displaced:
                numbers = 1 + np.arange(
                    min(self._tables.stations.chargers[station], len(at) + len(out.charger))
                )
                is_out = out.slots_of(0 * numbers + station, numbers)[
                    :, self._from[row] : sessions.stop[row]
                ]
                in_turn = numbers[np.argsort(is_out.any(axis=1), kind="stable")].tolist()
                if not any(self._take(held, row, charger) for charger in in_turn):
                    self._end(
                        np.arange(len(sessions.stop)) == row, "another vehicle is on its charger"
                    )
        sessions.charger[:] = np.maximum(sessions.charger, 1)

    def _take(self, held: dict[int, list[int]], row: int, charger: int) -> bool:
        """Give a session a charger, unless another has that at the same time."""
        stop = self._sessions.stop
        others = held.setdefault(charger, [])
        if not charger or any(
            self._from[row] < stop[other] and self._from[other] < stop[row] for other in others
        ):
            return False
        others.append(row)
        self._sessions.charger[row] = charger
        return True

    def _end_at_outages(self) -> None:
        """Where the power can be turned down, a vehicle takes all of its rest before the outage if
        it can. Otherwise it takes as much as it can, and the rest is planned on another charger."""
        tables = self._tables
        sessions = self._sessions
        out = next_outages(tables, sessions, self._from)
        is_hit = self.goes_on & (out < sessions.stop)
        if not is_hit.any():
            return
        self._end(is_hit & (out <= self._from), OUT_OF_USE)
        self._end(is_hit & self._is_settled, OUT_OF_USE, out)
        for row in np.flatnonzero(is_hit & self.goes_on & ~self._is_settled).tolist():
            sessions.stop[row] = out[row]
            cells = self._full_power(row, out[row], self._spare_kw(self._room(), row))
            is_enough = cells.power_kw.sum() * self._per_kw() >= self._rest[row] - NOTICEABLE_KWH
            if not is_enough and self._has_other_chargers(row, out[row]):
                self._is_settled[row] = True
                self._settle({row: cells})
                self._is_cut[row] = True
                self.broken[int(sessions.vehicle[row])] = OUT_OF_USE

    def _has_other_chargers(self, row: int, slot: int) -> bool:
        stations = self._tables.stations
        is_near = stations.place == stations.place[self._sessions.station[row]]
        return bool(
            free_chargers(self._tables)[is_near | (not self._tables.is_in_place), slot].any()
        )

    def _room(self) -> Array:
        """[site, slot], the kW that the settled cells leave under each limit; below 0 if they break
        it."""
        tables = self._tables
        record = self.record
        load = site_loads(
            tables, record.sessions.station, take(record.cells, record.cells.slot >= self._open)
        )
        return np.asarray(headroom(tables).clip(0) - rolled_up(tables, load))

    def _circuits(self, row: int) -> Array:
        path = paths(self._tables)[self._tables.stations.site[self._sessions.station[row]]]
        return np.asarray(path[path != NO_CIRCUIT])

    def _spare_kw(self, room: Array, row: int) -> Array:
        return np.asarray(room[self._circuits(row)].min(axis=0, initial=np.inf))

    def _keep_to_limits(self) -> None:
        """First to give way are the vehicles that are on their way, then the slots that were not
        planned, and then the sessions that began last."""
        room = self._room()
        if room.min(initial=0) >= -SAME_KW:
            return
        sessions = self._sessions
        cells_of = groups(self._ahead.row)
        rows = np.flatnonzero(
            self.goes_on & self._is_settled & np.isin(np.arange(len(self._from)), self._ahead.row)
        )
        rows = rows[np.argsort(-sessions.start[rows], kind="stable")]
        is_on_its_way = sessions.start > self._open
        for counts, since in (
            (is_on_its_way, self._from),
            (True, self._planned_stop),
            (True, self._from),
        ):
            for row in rows[(counts & self.goes_on)[rows]].tolist():
                own = take(self._ahead, cells_of[row])
                own = take(own, (since[row] <= own.slot) & (own.slot < sessions.stop[row]))
                is_over = self._spare_kw(room, row)[own.slot] < -SAME_KW
                if is_over.any():
                    stop = own.slot[0] if is_on_its_way[row] else own.slot[is_over][0]
                    lost = take(own, own.slot >= stop)
                    room[self._circuits(row)[:, None], lost.slot] += lost.booked_kw
                    why = NO_POWER if stop < self._planned_stop[row] else ""
                    self._end(np.arange(len(self._from)) == row, why, 0 * self._from + stop)

    def _end(self, mask: Array, why: str, at: Array | None = None) -> None:
        """Now, or at these slots. With no reason, that is only so that the rest is planned anew."""
        rows = np.flatnonzero(mask & self.goes_on)
        self._sessions.stop[rows] = (self._from if at is None else at)[rows]
        self._is_cut[rows] = True
        self.broken |= dict.fromkeys(self._sessions.vehicle[rows].tolist() if why else (), why)
