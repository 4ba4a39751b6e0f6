"""Why a duty is not served: which trip fails, by how much, and what would help."""

from typing import NamedTuple

import numpy as np

from distsolve.answer.advice import ADVISED, AMPLE, REFINED, Lack
from distsolve.answer.unserved import HAS_ROOM, TOO_SLOW, Reason, Unserved, unserved_table
from distsolve.base.arrays import Array, frozen_parts
from distsolve.data.claims import StopReason
from distsolve.data.summary import ToServeAll
from distsolve.data.tables import Tables
from distsolve.data.words import listed
from distsolve.duties.answering.fitting import DutyFitting
from distsolve.duties.chargers.full_power import (
    can_be_driven,
    expect_arrivals,
    greedy_intakes,
    highest_intakes,
)
from distsolve.duties.kernels.sessions import ENOUGH
from distsolve.duties.plans.charging import Charging, no_charging
from distsolve.duties.problem.itinerary import itinerary_of
from distsolve.duties.problem.problem import Duties
from distsolve.site.storage import with_storage_as_vehicles

ATTEMPTS = 20  # about as many as the advice for one vehicle takes
NAMED = 3  # places in a detail


class Failure(NamedTuple):
    stay: int  # from 0; it is the trip after this stay that fails, or else the duty's end
    missing_kwh: float  # in the battery


def explain(
    tables: Tables, problem: Duties, plan: Charging, most_served: int, stop_reason: StopReason
) -> Unserved:
    """`most_served` is the proven limit on the number served."""
    unserved = np.flatnonzero(~plan.is_served)
    is_proven = tables.vehicle_count - len(unserved) >= most_served
    if not len(unserved):
        return Unserved(unserved_table(tables, unserved, [], is_proven, stop_reason), most_served)
    reasons = _Reasons(tables, problem, plan, unserved)
    found = [reasons.of(v) for v in unserved.tolist()]
    table = unserved_table(tables, unserved, found, is_proven, stop_reason)
    return Unserved(table, most_served, reasons.to_serve_all())


class _Reasons:
    """Each unserved vehicle is tried alone without any limit, then alone, and then beside the plan
    with more chargers or power."""

    def __init__(self, tables: Tables, problem: Duties, plan: Charging, unserved: Array) -> None:
        self._tables = tables
        self._problem = problem
        self._itinerary = itinerary_of(with_storage_as_vehicles(tables))
        self._first = np.searchsorted(self._itinerary.vehicle, np.arange(tables.vehicle_count + 1))
        self._fitting = fitting = DutyFitting(tables, problem, plan)
        self._is_in_range = can_be_driven(fitting.unlimited, plan.is_served)
        self._could_alone = can_be_driven(problem, plan.is_served, with_outages=True)
        ample = fitting.unlimited
        is_short = greedy_intakes(ample, no_charging(ample), unserved) < ample.stays.least - ENOUGH
        self._is_too_slow = np.bincount(ample.stays.vehicle, is_short, problem.vehicle_count) > 0
        self._crowded_out = unserved[(self._is_in_range & ~self._is_too_slow)[unserved]]
        self._highest = highest_intakes(fitting.unlimited, unserved)
        expect_arrivals(fitting.unlimited, self._crowded_out[:REFINED], ATTEMPTS)
        self._beside_plan = greedy_intakes(problem, plan, unserved)
        self._with_power = greedy_intakes(_with_ample_power(problem), plan, unserved)

    def of(self, vehicle: int) -> Reason:
        if not self._is_in_range[vehicle]:
            return Reason(self._impossible(vehicle), self._out_of_range(vehicle))
        could_alone = bool(self._could_alone[vehicle])
        if self._is_too_slow[vehicle]:
            return Reason("least_power_too_high", TOO_SLOW.format(self._with_least(vehicle)), True)
        failure = self._failure(self._problem, vehicle, self._beside_plan)
        if failure is None:
            return Reason("no_room_found", HAS_ROOM, could_alone)
        detail = f"With the chargers and power that are left, {self._in_words(vehicle, failure)}."
        has_chargers = self._failure(self._problem, vehicle, self._with_power) is None
        lacks = self._lacks(vehicle, has_chargers)
        if lacks:
            has_chargers = all(each.is_power for each in lacks)
        code = "site_power_taken" if has_chargers else "chargers_taken"
        return Reason(code, detail, could_alone, self._fitting.room.advice(lacks) if lacks else "")

    def _with_least(self, vehicle: int) -> str:
        """Its stations that have a least power."""
        problem = self._fitting.unlimited
        own = problem.opportunities
        stations = np.unique(own.station[(problem.owner == vehicle) & (own.least_power > 0)])
        return listed([self._tables.station_ids[each] for each in stations[:NAMED]])

    def _lacks(self, vehicle: int, power_first: bool) -> list[Lack] | None:
        turn = np.searchsorted(self._crowded_out, vehicle)
        if turn >= ADVISED:
            return None
        attempt = self._fitting.attempt_for(np.array([vehicle]))
        return self._fitting.room.least_help(attempt, bool(turn < REFINED), power_first)

    def to_serve_all(self) -> ToServeAll | None:
        """All that only chargers or power keep out."""
        vehicles = self._crowded_out
        if not len(vehicles):
            return None
        room = self._fitting.room
        lacks = room.least_help(self._fitting.attempt_for(vehicles), len(vehicles) <= ADVISED)
        return room.as_json(lacks, len(vehicles)) if lacks else None

    def _impossible(self, vehicle: int) -> str:
        """Single visits have the reasons of sessions."""
        tables = self._tables
        if tables.has_duties or tables.vehicles.first_stay[vehicle]:
            return "out_of_range"
        is_there = tables.stations.place == tables.vehicles.place[vehicle]
        fits = tables.stations.plugs[is_there] & tables.vehicles.plugs[vehicle] != 0
        return "window_too_short" if fits.any() else "no_matching_connector"

    def _failure(self, problem: Duties, vehicle: int, intakes: Array) -> Failure | None:
        own = slice(*problem.fleet.first_stay[vehicle : vehicle + 2])
        needs = self._itinerary.needs[self._first[vehicle] : self._first[vehicle + 1]]
        has = np.zeros(len(needs))
        has[problem.stays.number[own]] = intakes[own]
        missing = needs - np.maximum.accumulate(has)
        tolerance = np.where(has.cumsum() > 0, ENOUGH, 0)
        failing = np.flatnonzero(missing > tolerance)
        if not len(failing):
            return None
        return Failure(int(failing[0]), missing[failing[0]] * self._tables.settings.efficiency)

    def _in_words(self, vehicle: int, failure: Failure) -> str:
        tables = self._tables
        lack = f"{max(failure.missing_kwh, 0.1):,.1f} kWh"
        stay = self._first[vehicle] + failure.stay
        if stay + 1 == self._first[vehicle + 1]:
            return f"it lacks {lack} of the charge that it must have when it is due"
        trip = int(stay - vehicle)
        name = tables.trips.trip_id[trip].as_py()
        departs = tables.settings.stamp(tables.trips.depart[trip])[:16].replace("T", " ")
        to = tables.place_names[tables.trips.place[trip]]
        known_as = f"{name}, " if name else ""
        number = tables.vehicles.first_stay[vehicle] + failure.stay + 1
        return f"trip {number} ({known_as}at {departs} to {to}) lacks {lack}"

    def _out_of_range(self, vehicle: int) -> str:
        itinerary = self._itinerary
        problem = self._fitting.unlimited
        failure = self._failure(problem, vehicle, self._highest)
        assert failure is not None
        detail = f"Even with every charger to itself, {self._in_words(vehicle, failure)}. "
        detail += (
            "More chargers where it can charge already would not help, nor would higher limits."
        )
        can_charge = problem.stays.number[problem.stays.vehicle == vehicle]
        stays = self._first[vehicle] + np.setdiff1d(np.arange(failure.stay + 1), can_charge)
        minutes = (itinerary.ends - itinerary.begins)[stays]
        is_long = minutes >= self._tables.settings.slot_minutes
        if is_long.any():
            places = self._names(itinerary.place[stays[is_long]], minutes[is_long])
            detail += f" Before that it stands at {places} without a charger that it can use."
        return detail

    def _names(self, place: Array, weight: Array) -> str:
        """The places with most weight first."""
        total = np.bincount(place, weight)
        order = np.argsort(-total, kind="stable")[: np.count_nonzero(total)]
        names = [self._tables.place_names[each] for each in order[:NAMED]]
        if len(order) > NAMED:
            names.append(f"{len(order) - NAMED:,} more")
        return listed(names)


def _with_ample_power(problem: Duties) -> Duties:
    capacity = problem.rows.capacity.copy()
    capacity[problem.station_count :] = AMPLE
    return frozen_parts(problem._replace(rows=problem.rows._replace(capacity=capacity)))
