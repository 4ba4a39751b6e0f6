"""Why a vehicle is not served, in a planner's words."""

import numpy as np

from distsolve.answer.advice import ADVISED, REFINED, Attempt
from distsolve.answer.unserved import HAS_ROOM, TOO_SLOW, Reason, Unserved, unserved_table
from distsolve.base.arrays import Array, spans, take
from distsolve.data.claims import StopReason
from distsolve.data.summary import ToServeAll
from distsolve.data.tables import Tables
from distsolve.data.words import counted, period
from distsolve.sessions.answering.fitting import (
    attempt_with,
    fits_without_limits,
    room_beside,
    visits_of,
)
from distsolve.sessions.problem.capacity import has_room_for_any, load, options_of
from distsolve.sessions.problem.curves import slots_to_gain
from distsolve.sessions.problem.problem import EPS, Problem
from distsolve.sessions.problem.sessions import Sessions, missing
from distsolve.sessions.problem.smart import least_power
from distsolve.sessions.problem.terms import Pairs, all_pairs, arrival_soc, drives, in_batches
from distsolve.site.circuits import lowest_limit

MOST_FITTED = 2_000  # vehicles, for which what would serve them all takes about a second
NAMED = 3


def explain(
    tables: Tables,
    problem: Problem,
    plan: Sessions,
    most: int,
    stop_reason: StopReason,
) -> Unserved:
    """`most` is the method's proven limit on the number served."""
    unserved = missing(problem, plan, problem.to_plan)
    if not len(unserved):
        return Unserved(unserved_table(tables, unserved, [], True, stop_reason), len(plan.vehicle))
    reasons = _Reasons(tables, problem, plan)
    count = tables.station_count
    found = []
    for batch in in_batches(problem, unserved):
        terms = all_pairs(problem, batch)
        found += [
            reasons.of(take(terms, slice(i * count, (i + 1) * count))) for i in range(len(batch))
        ]
    most = min(most, len(plan.vehicle) + sum(each.could_alone for each in found))
    table = unserved_table(tables, unserved, found, len(plan.vehicle) >= most, stop_reason)
    return Unserved(table, most, reasons.to_serve_all())


class _Reasons:
    def __init__(self, tables: Tables, problem: Problem, plan: Sessions) -> None:
        self._room = room_beside(tables, problem, plan)
        self._crowded_out: list[Pairs] = []  # the nearest stations of each
        self._tables = tables
        self._problem = problem
        self._free = np.maximum(problem.rows.capacity - load(problem, plan), 0)
        self._free_chargers = self._free.copy()
        self._free_chargers[tables.station_count :] = np.inf
        self._fits_any = has_room_for_any(problem, problem.rows.capacity)

    def of(self, terms: Pairs) -> Reason:
        """`terms` are one vehicle's at every station."""
        problem = self._problem
        vehicle = terms.vehicle[0]
        in_reach = np.isfinite(terms.drive) & (terms.drive <= problem.roads.longest_drive)
        if not in_reach.any():
            return Reason("no_station_in_reach", self._out_of_reach(terms))
        matching = in_reach & (problem.stations.plug & problem.fleet.plugs[vehicle] != 0)
        if not matching.any():
            theirs = int(np.bitwise_or.reduce(problem.stations.plug[in_reach]))
            detail = (
                f"Stations in reach: {self._names(take(terms, in_reach))}. None has its connector: "
                f"it takes {self._tables.connector_names(int(problem.fleet.plugs[vehicle]))}, "
                f"and they have {self._tables.connector_names(theirs)}."
            )
            return Reason("no_matching_connector", detail)
        works = self._tables.stations.chargers > 0
        works = works if (matching & works).any() else matching
        if not (terms.usable & works).any():
            return Reason("out_of_range", self._out_of_range(take(terms, matching & works)))
        usable = take(terms, (terms.earliest <= terms.latest) & ~terms.too_slow)
        if not len(usable.station):
            return Reason("window_too_short", self._too_short(take(terms, terms.usable)))
        is_open = self._is_open_for(usable)
        if not is_open.any():
            detail = f"No station is open for long enough while it is there: {self._names(usable)}."
            return Reason("window_too_short", detail)
        usable = take(usable, is_open)
        is_too_slow = self._is_too_slow(usable)
        if is_too_slow.all():
            return Reason("least_power_too_high", TOO_SLOW.format(self._names(usable)), True)
        return self._advised(*self._taken(take(usable, ~is_too_slow), self._could_alone(usable)))

    def _advised(self, reason: Reason, nearest: Pairs) -> Reason:
        self._crowded_out.append(nearest)
        turn = len(self._crowded_out)
        if turn > ADVISED:
            return reason
        attempt = self._attempt_for([nearest])
        lacks = self._room.least_help(attempt, turn <= REFINED, reason.code == "site_power_taken")
        if lacks == []:
            return reason._replace(detail=HAS_ROOM)
        return reason._replace(advice=self._room.advice(lacks) if lacks else "")

    def _attempt_for(self, vehicles: list[Pairs]) -> Attempt:
        choices = [visits_of(self._problem, each) for each in vehicles]
        return attempt_with(self._room, choices, self._problem.slot_hours)

    def _is_too_slow(self, terms: Pairs) -> Array:
        """Whether full speed meets a part of the curve that is below the station's least power."""
        is_doubtful = terms.tapers & (self._problem.stations.min_power[terms.station] > 0)
        is_too_slow = is_doubtful.copy()
        visits = visits_of(self._problem, take(terms, is_doubtful)) if is_doubtful.any() else []
        is_too_slow[is_doubtful] = [not fits_without_limits(each) for each in visits]
        return np.asarray(is_too_slow)

    def to_serve_all(self) -> ToServeAll | None:
        """All that only chargers or power keep out."""
        count = len(self._crowded_out)
        if not 0 < count <= MOST_FITTED:
            return None
        attempt = self._attempt_for(self._crowded_out)
        lacks = self._room.least_help(attempt, count <= REFINED)
        return self._room.as_json(lacks, count) if lacks else None

    def _is_open_for(self, terms: Pairs) -> Array:
        opens, closes = self._tables.open_stretches
        if not opens.size:
            return np.ones(len(terms.station), bool)
        pair, start = spans(terms.earliest, terms.latest - terms.earliest + 1)
        at = terms.station[pair], start
        return (
            np.bincount(pair, (opens[at] == start) & (closes[at] >= start + terms.length[pair])) > 0
        )

    def _names(self, terms: Pairs) -> str:
        nearest = terms.station[np.argsort(terms.drive, kind="stable")[:NAMED]]
        names = dict.fromkeys(self._tables.station_ids[s] for s in nearest)
        more = len(terms.station) - NAMED
        return ", ".join(names) + (f" and {more:,} more" if more > 0 else "")

    def _out_of_reach(self, terms: Pairs) -> str:
        settings = self._tables.settings
        nearest = int(terms.drive.argmin())
        if np.isinf(terms.drive[nearest]):
            return "No station has coordinates, so there is no way to one from where it stands."
        return (
            f"The nearest station, {self._tables.station_ids[nearest]}, is "
            f"{terms.drive[nearest] * settings.slot_minutes:.1f} minutes away "
            f"({drives(self._problem, terms.vehicle, terms.station).km[nearest]:.1f} km); the "
            f"longest drive allowed is {settings.max_travel_minutes:g} minutes."
        )

    def _out_of_range(self, terms: Pairs) -> str:
        tables = self._tables
        km = drives(self._problem, terms.vehicle, terms.station).km
        nearest = km.argmin()
        vehicle = terms.vehicle[0]
        fleet = self._problem.fleet
        return (
            f"The nearest station that it could use, {tables.station_ids[terms.station[nearest]]}, "
            f"is {km[nearest]:.1f} km away, and the battery reaches "
            f"{fleet.range_km[vehicle]:.1f} km (it has {fleet.soc[vehicle]:g}%, "
            f"and keeps {tables.settings.reserve_soc:g}%)."
        )

    def _too_short(self, terms: Pairs) -> str:
        if terms.tapers.any() or self._problem.stations.smart[terms.station].any():
            return self._too_few_minutes(terms)
        best = np.lexsort((terms.earliest, terms.length))[0]
        has = max(0, terms.due[best] - terms.earliest[best])
        return (
            f"It needs {counted(terms.length[best], 'slot')} at its fastest station, has {has} "
            f"({self._tables.station_ids[terms.station[best]]}, after the drive)."
        )

    def _too_few_minutes(self, terms: Pairs) -> str:
        problem = self._problem
        step = self._tables.settings.slot_minutes
        needs = terms.min_need / terms.power
        at = np.flatnonzero(terms.tapers)
        soc = arrival_soc(problem, terms)[at]
        needs[at] = slots_to_gain(
            problem, terms.vehicle[at], terms.power[at], soc, terms.min_need[at]
        )
        has = np.maximum(terms.due - terms.earliest, 0)
        best = (needs - has).argmin()
        return (
            f"{'Its curve' if terms.tapers[best] else 'It'} needs "
            f"{np.ceil(needs[best] * step - EPS):g} minutes for {terms.min_need[best]:.1f} kWh at "
            f"{self._tables.station_ids[terms.station[best]]}, where it comes closest, and the "
            f"window has {has[best] * step:g} (in whole slots, after the drive)."
        )

    def _could_alone(self, usable: Pairs) -> bool:
        problem = self._problem
        if self._fits_any[usable.station].any():
            return True
        is_smart = problem.stations.smart[usable.station] > 0
        has_power = ~is_smart | (
            self._deliverable(usable, problem.rows.capacity) >= usable.min_need - EPS
        )
        return len(options_of(problem, take(usable, has_power)).cost) > 0

    def _deliverable(self, terms: Pairs, capacity: Array) -> Array:
        """The most energy in each smart stay, if this is the sites' capacity."""
        problem = self._problem
        row, slot = spans(terms.earliest, terms.length)
        station = terms.station[row]
        at, site_row, coefficient = problem.links.of(station)
        room = np.full(len(station), np.inf)
        np.minimum.at(room, at, capacity[site_row, slot[at]] / coefficient)
        room[room < least_power(problem, terms.vehicle[row], station) - EPS] = 0
        return np.bincount(row, np.minimum(room, terms.power[row]), len(terms.station))

    def _scarcest_site(self, station: int, slots: slice) -> int:
        """Of the circuits that a station counts in, the one that has least left in these slots."""
        problem = self._problem
        _, rows, coefficient = problem.links.of(np.array([station]))
        left = np.minimum(
            self._free[rows, slots] / coefficient[:, None], problem.stations.power[station]
        )
        return int(np.searchsorted(problem.row_index.limit_row, rows[left.sum(axis=1).argmin()]))

    def _taken(self, usable: Pairs, could_alone: bool) -> tuple[Reason, Pairs]:
        """Also returns the stations at which to look for help."""
        tables = self._tables
        problem = self._problem
        usable = take(usable, np.argsort(usable.drive, kind="stable"))
        is_near = np.arange(len(usable.station)) < NAMED
        has_free_slot = self._free[usable.station].max(axis=1) >= 1 - EPS
        sited = take(usable, (problem.links.size[usable.station] > 0) & has_free_slot)
        if len(sited.station):
            open_ = options_of(problem.with_capacity(self._free_chargers), sited)
            if len(open_.cost):
                station = open_.station[0]
                start = open_.start[0]
                slots = slice(start, start + open_.length[0])
                site = self._scarcest_site(station, slots)
                limit = lowest_limit(tables, site, slots)
                kw = sited.power[sited.station == station][0] * 60 / tables.settings.slot_minutes
                where = f"site {tables.site_ids[site]} (limit {limit:g} kW)"
                lack = f"cannot spare {kw:g} kW"
                if problem.stations.smart[station]:
                    left = self._deliverable(take(sited, sited.station == station), self._free)[0]
                    lack = f"has {left:.1f} kWh left for it"
                is_there = usable.station == station
                detail = (
                    f"{self._need(take(usable, is_there))} A charger is free, but {where} {lack}."
                )
                return Reason("site_power_taken", detail, could_alone), take(
                    usable, is_near | is_there
                )
        chargers = tables.stations.chargers[usable.station].sum()
        state = f"Chargers are taken ({chargers:,} in all)" if chargers else "No charger works"
        if chargers and np.isin(usable.station, tables.outages.station).any():
            state = state.replace("taken", "taken or out of use")
        detail = f"{self._need(usable)} {state} at {self._names(usable)}."
        return Reason("chargers_taken", detail, could_alone), take(usable, is_near)

    def _need(self, terms: Pairs) -> str:
        """At the first of these stations."""
        when = period(self._tables.settings, terms.earliest[0], terms.latest[0] + terms.length[0])
        what = f"{counted(terms.length[0], 'slot')} in a row in the time {when}"
        if self._problem.stations.smart[terms.station[0]]:
            what = f"a charger {when}, and {terms.min_need[0]:.1f} kWh,"
        return f"It needs {what} at {self._tables.station_ids[terms.station[0]]}."
