"""Why a vehicle is not served, in a planner's words."""

import numpy as np
import pyarrow as pa

from distsolve.arrays import Array, make_table, take
from distsolve.instance import Tables
from distsolve.problem.capacity import load, options_of
from distsolve.problem.problem import Problem
from distsolve.problem.sessions import Sessions
from distsolve.problem.terms import Pairs, all_pairs, in_batches

NAMED = 3


def explain(
    tables: Tables, problem: Problem, plan: Sessions, unserved: Array, most: int
) -> pa.Table:
    """`most` is a proven limit on the number of vehicles that any plan serves."""
    reasons, count = _Reasons(tables, problem, plan), tables.station_count
    found = []
    for batch in in_batches(problem, unserved):
        terms = all_pairs(problem, batch)
        found += [
            reasons.of(take(terms, slice(i * count, (i + 1) * count))) for i in range(len(batch))
        ]
    crowded_out = sum(could_alone for _, _, could_alone in found)
    proven = len(plan.vehicle) >= most or not crowded_out
    codes, details = [], []
    for code, detail, could_alone in found:
        if could_alone and proven:
            detail += " No plan serves more vehicles: to serve this one, another must go."
        elif could_alone:
            code = "not_found_in_time"
            detail += " No way to make room was found in the time given, but there may be one."
        codes.append(code)
        details.append(detail)
    ids = [tables.vehicle_ids[v] for v in unserved.tolist()]
    return make_table({"vehicle_id": ids, "reason": codes, "detail": details})


def _slots(count: int) -> str:
    return f"{count} slot{'' if count == 1 else 's'}"


class _Reasons:
    def __init__(self, tables: Tables, problem: Problem, plan: Sessions) -> None:
        self._facts, self._problem = tables, problem
        self._free_chargers = problem.capacity - load(problem, plan)
        self._free_chargers[tables.station_count :] = np.inf
        self._whole = np.append((problem.capacity >= 1).all(axis=1), True)

    def of(self, terms: Pairs) -> tuple[str, str, bool]:
        """The code, the detail, and whether the vehicle could be served if it were alone."""
        problem, vehicle = self._problem, terms.vehicle[0]
        near = np.isfinite(terms.drive) & (terms.drive <= problem.longest_drive)
        if not near.any():
            return "no_station_in_reach", self._out_of_reach(terms), False
        matching = near & (problem.plug & problem.plugs[vehicle] != 0)
        if not matching.any():
            theirs = int(np.bitwise_or.reduce(problem.plug[near]))
            detail = (
                f"Stations in reach: {self._names(take(terms, near))}. None has its connector: "
                f"it takes {self._facts.connector_names(int(problem.plugs[vehicle]))}, "
                f"and they have {self._facts.connector_names(theirs)}."
            )
            return "no_matching_connector", detail, False
        usable = take(terms, matching & (terms.earliest <= terms.latest))
        if not len(usable.station):
            return "window_too_short", self._too_short(take(terms, matching)), False
        return self._taken(usable)

    def _names(self, terms: Pairs) -> str:
        nearest = terms.station[np.argsort(terms.drive, kind="stable")[:NAMED]]
        names, more = (self._facts.station_ids[s] for s in nearest), len(terms.station) - NAMED
        return ", ".join(names) + (f" and {more:,} more" if more > 0 else "")

    def _out_of_reach(self, terms: Pairs) -> str:
        settings, nearest = self._facts.settings, int(terms.drive.argmin())
        if np.isinf(terms.drive[nearest]):
            return "No station has coordinates, so there is no way to one from where it stands."
        return (
            f"The nearest station, {self._facts.station_ids[nearest]}, is "
            f"{terms.drive[nearest] * settings.slot_minutes:.1f} minutes away "
            f"({terms.km[nearest]:.1f} km); the longest drive allowed is "
            f"{settings.max_travel_minutes:g} minutes."
        )

    def _too_short(self, terms: Pairs) -> str:
        best = np.lexsort((terms.earliest, terms.length))[0]
        has = max(0, self._problem.due[terms.vehicle[0]] - terms.earliest[best])
        return (
            f"It needs {_slots(terms.length[best])} at its fastest station, has {has} "
            f"({self._facts.station_ids[terms.station[best]]}, after the drive)."
        )

    def _taken(self, usable: Pairs) -> tuple[str, str, bool]:
        tables, problem = self._facts, self._problem
        nearest = take(usable, np.argsort(usable.drive, kind="stable")[:NAMED])
        first, last = nearest.earliest[0] + 1, nearest.latest[0] + nearest.length[0]
        need = (
            f"It needs {_slots(nearest.length[0])} in a row between slots {first} and {last} "
            f"at {tables.station_ids[nearest.station[0]]}."
        )
        surely = self._whole[usable.station] & self._whole[problem.site_row[usable.station]]
        could_alone = bool(surely.any() or len(options_of(problem, usable).cost))
        sited = take(nearest, problem.site_row[nearest.station] >= 0)
        if len(sited.station):
            open_ = options_of(problem._replace(capacity=self._free_chargers), sited)
            if len(open_.cost):
                station, start = open_.station[0], open_.start[0]
                site = tables.station("site")[station]
                limit = tables.limits[site, start : start + open_.length[0]].min()
                kw = sited.power[sited.station == station][0] * 60 / tables.settings.slot_minutes
                where = f"site {tables.site_ids[site]} (limit {limit:g} kW)"
                detail = f"{need} A charger is free, but {where} cannot spare {kw:g} kW."
                return "site_power_taken", detail, could_alone
        chargers = tables.station("chargers")[usable.station].sum()
        state = f"Chargers are taken ({chargers:,} in all)" if chargers else "No charger works"
        return "chargers_taken", f"{need} {state} at {self._names(usable)}.", could_alone
