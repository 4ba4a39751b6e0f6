"""Why a vehicle is not served, in a planner's words."""

import numpy as np
import pyarrow as pa

from distsolve.base.arrays import Array, make_table, spans, take
from distsolve.data.tables import Tables
from distsolve.sessions.problem.capacity import has_room_for_any, load, options_of
from distsolve.sessions.problem.curves import slots_to_gain
from distsolve.sessions.problem.problem import EPS, Problem
from distsolve.sessions.problem.sessions import Sessions
from distsolve.sessions.problem.smart import least_power
from distsolve.sessions.problem.terms import Pairs, all_pairs, arrival_soc, drives, in_batches

NAMED = 3


def explain(
    tables: Tables, problem: Problem, plan: Sessions, unserved: Array, most: int
) -> tuple[pa.Table, int]:
    """The rows of unserved.csv, and the most that any plan serves.

    `most` is the method's proven limit on that number.
    """
    reasons = _Reasons(tables, problem, plan)
    count = tables.station_count
    found = []
    for batch in in_batches(problem, unserved):
        terms = all_pairs(problem, batch)
        found += [
            reasons.of(take(terms, slice(i * count, (i + 1) * count))) for i in range(len(batch))
        ]
    crowded_out = sum(could_alone for _, _, could_alone in found)
    most = min(most, len(plan.vehicle) + crowded_out)
    proven = len(plan.vehicle) >= most
    codes = []
    details = []
    for code, detail, could_alone in found:
        if could_alone and proven:
            detail += " No plan serves more vehicles: to serve this one, another must go."
        elif could_alone:
            code = "not_found_in_time"
            detail += " The search found no way to make room, but there may be one."
        elif code in ("chargers_taken", "site_power_taken"):
            detail += " It would not fit even if it were the only one to plan."
        codes.append(code)
        details.append(detail)
    ids = [tables.vehicle_ids[v] for v in unserved.tolist()]
    return make_table({"vehicle_id": ids, "reason": codes, "detail": details}), most


def _slots(count: int) -> str:
    return f"{count} slot{'' if count == 1 else 's'}"


class _Reasons:
    def __init__(self, tables: Tables, problem: Problem, plan: Sessions) -> None:
        self._tables = tables
        self._problem = problem
        self._free = np.maximum(problem.rows.capacity - load(problem, plan), 0)
        self._free_chargers = self._free.copy()
        self._free_chargers[tables.station_count :] = np.inf
        self._fits_any = has_room_for_any(problem, problem.rows.capacity)

    def of(self, terms: Pairs) -> tuple[str, str, bool]:
        """The code, the detail, and whether the vehicle could be served if it were alone."""
        problem = self._problem
        vehicle = terms.vehicle[0]
        in_reach = np.isfinite(terms.drive) & (terms.drive <= problem.roads.longest_drive)
        if not in_reach.any():
            return "no_station_in_reach", self._out_of_reach(terms), False
        matching = in_reach & (problem.stations.plug & problem.fleet.plugs[vehicle] != 0)
        if not matching.any():
            theirs = int(np.bitwise_or.reduce(problem.stations.plug[in_reach]))
            detail = (
                f"Stations in reach: {self._names(take(terms, in_reach))}. None has its connector: "
                f"it takes {self._tables.connector_names(int(problem.fleet.plugs[vehicle]))}, "
                f"and they have {self._tables.connector_names(theirs)}."
            )
            return "no_matching_connector", detail, False
        works = self._tables.station("chargers") > 0
        works = works if (matching & works).any() else matching
        if not (terms.usable & works).any():
            return "out_of_range", self._out_of_range(take(terms, matching & works)), False
        usable = take(terms, (terms.earliest <= terms.latest) & ~terms.too_slow)
        if not len(usable.station):
            return "window_too_short", self._too_short(take(terms, terms.usable)), False
        is_open = self._is_open_for(usable)
        if not is_open.any():
            detail = f"No station is open for long enough while it is there: {self._names(usable)}."
            return "window_too_short", detail, False
        return self._taken(take(usable, is_open))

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
        names = (self._tables.station_ids[s] for s in nearest)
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
            f"It needs {_slots(terms.length[best])} at its fastest station, has {has} "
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

    def _taken(self, usable: Pairs) -> tuple[str, str, bool]:
        tables = self._tables
        problem = self._problem
        could_alone = self._could_alone(usable)
        nearest = take(usable, np.argsort(usable.drive, kind="stable")[:NAMED])
        first = nearest.earliest[0] + 1
        last = nearest.latest[0] + nearest.length[0]
        what = f"{_slots(nearest.length[0])} in a row between slots {first} and {last}"
        if problem.stations.smart[nearest.station[0]]:
            what = f"a charger from slot {first} to {last}, and {nearest.min_need[0]:.1f} kWh,"
        need = f"It needs {what} at {tables.station_ids[nearest.station[0]]}."
        sited = take(nearest, problem.links.size[nearest.station] > 0)
        if len(sited.station):
            open_ = options_of(problem.with_capacity(self._free_chargers), sited)
            if len(open_.cost):
                station = open_.station[0]
                start = open_.start[0]
                site = self._scarcest_site(station, slice(start, start + open_.length[0]))
                limit = tables.limits[site, start : start + open_.length[0]].min()
                kw = sited.power[sited.station == station][0] * 60 / tables.settings.slot_minutes
                where = f"site {tables.site_ids[site]} (limit {limit:g} kW)"
                lack = f"cannot spare {kw:g} kW"
                if problem.stations.smart[station]:
                    left = self._deliverable(take(sited, sited.station == station), self._free)[0]
                    lack = f"has {left:.1f} kWh left for it"
                detail = f"{need} A charger is free, but {where} {lack}."
                return "site_power_taken", detail, could_alone
        chargers = tables.station("chargers")[usable.station].sum()
        state = f"Chargers are taken ({chargers:,} in all)" if chargers else "No charger works"
        return "chargers_taken", f"{need} {state} at {self._names(usable)}.", could_alone
