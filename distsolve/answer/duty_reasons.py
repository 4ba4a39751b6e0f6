"""Why a duty is not served: which trip fails, by how much, and what would help."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa

from distsolve.base.arrays import Array, make_table
from distsolve.data.tables import Tables, with_columns
from distsolve.duties.charging import Charging
from distsolve.duties.full_power import can_be_driven, greedy_intakes, highest_intakes
from distsolve.duties.itinerary import itinerary_of
from distsolve.duties.kernels.sessions import ENOUGH
from distsolve.duties.problem import Duties, make_duties
from distsolve.site.storage import with_storage_as_vehicles

NAMED = 3  # places in a detail


class Failure(NamedTuple):
    stay: int  # from 0; it is the trip after this stay that fails, or else the duty's end
    missing_kwh: float  # in the battery


def explain_duties(tables: Tables, problem: Duties, plan: Charging, most_served: int) -> pa.Table:
    """The rows of unserved.csv. `most_served` is the proven limit on the number served."""
    unserved = np.flatnonzero(~plan.is_served)
    found = []
    if len(unserved):
        reasons = _DutyReasons(tables, problem, plan, unserved)
        is_proven = tables.vehicle_count - len(unserved) >= most_served
        found = [reasons.of(v, is_proven) for v in unserved.tolist()]
    return make_table(
        {
            "vehicle_id": [tables.vehicle_ids[v] for v in unserved.tolist()],
            "reason": [reason for reason, _ in found],
            "detail": [detail for _, detail in found],
        }
    )


class _DutyReasons:
    """Each unserved vehicle is tried alone, then beside the plan, and then beside the plan with one
    more charger at every station."""

    def __init__(self, tables: Tables, problem: Duties, plan: Charging, unserved: Array) -> None:
        self._tables = tables
        self._problem = problem
        self._itinerary = itinerary_of(with_storage_as_vehicles(tables))
        self._first = np.searchsorted(self._itinerary.vehicle, np.arange(tables.vehicle_count + 1))
        self._can_be_driven = can_be_driven(problem, plan.is_served)
        self._alone = highest_intakes(problem, unserved)
        self._beside_plan = greedy_intakes(problem, plan, unserved)
        chargers = tables.station("chargers")
        larger = with_columns(tables, {("stations", "chargers"): chargers + (chargers > 0)})
        self._with_more = greedy_intakes(make_duties(larger), plan, unserved)

    def of(self, vehicle: int, is_proven: bool) -> tuple[str, str]:
        if not self._can_be_driven[vehicle]:
            failure = self._failure(vehicle, self._alone)
            assert failure is not None
            return self._impossible(vehicle), self._out_of_range(vehicle, failure)
        failure = self._failure(vehicle, self._beside_plan)
        if failure is None:
            return "not_found_in_time", "There is room for it, but the search was cut short."
        detail = f"With what the other vehicles leave, {self._in_words(vehicle, failure)}. "
        if self._failure(vehicle, self._with_more) is None:
            reason = "chargers_taken"
            detail += f"One more charger at {self._where_more_help(vehicle)} would serve it."
        else:
            reason = "site_power_taken"
            detail += "More chargers would not help, unless others drew less of the sites' power."
        if is_proven:
            return reason, f"{detail} No plan serves more vehicles."
        return (
            "not_found_in_time",
            f"{detail} The search found no way to make room, but there may be one.",
        )

    def _impossible(self, vehicle: int) -> str:
        """Single visits have the reasons of sessions."""
        tables = self._tables
        if tables.has_duties or tables.vehicle("first_stay")[vehicle]:
            return "out_of_range"
        is_there = tables.station("place") == tables.vehicle("place")[vehicle]
        fits = tables.station("plugs")[is_there] & tables.vehicle("plugs")[vehicle] != 0
        return "window_too_short" if fits.any() else "no_matching_connector"

    def _own(self, vehicle: int) -> slice:
        """Its charging stays."""
        return slice(*self._problem.fleet.first_stay[vehicle : vehicle + 2])

    def _failure(self, vehicle: int, intakes: Array) -> Failure | None:
        needs = self._itinerary.needs[self._first[vehicle] : self._first[vehicle + 1]]
        has = np.zeros(len(needs))
        has[self._problem.stays.number[self._own(vehicle)]] = intakes[self._own(vehicle)]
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
        name = tables.by_name["trips"]["trip_id"][trip].as_py()
        departs = tables.settings.stamp(tables.trip("depart")[trip])[:16].replace("T", " ")
        to = tables.place_names[tables.trip("place")[trip]]
        known_as = f"{name}, " if name else ""
        number = tables.vehicle("first_stay")[vehicle] + failure.stay + 1
        return f"trip {number} ({known_as}at {departs} to {to}) lacks {lack}"

    def _out_of_range(self, vehicle: int, failure: Failure) -> str:
        itinerary = self._itinerary
        detail = f"Even with every charger to itself, {self._in_words(vehicle, failure)}. "
        detail += "More chargers where it can charge already would not help."
        numbers = np.arange(failure.stay + 1)
        stays = self._first[vehicle] + np.setdiff1d(
            numbers, self._problem.stays.number[self._own(vehicle)]
        )
        minutes = (itinerary.ends - itinerary.begins)[stays]
        is_long = minutes >= self._tables.settings.slot_minutes
        if is_long.any():
            places = self._names(itinerary.place[stays[is_long]], minutes[is_long])
            detail += f" Before that it stands at {places} without a charger that it can use."
        return detail

    def _where_more_help(self, vehicle: int) -> str:
        own = self._own(vehicle)
        gain = np.diff(self._with_more[own], prepend=0) - np.diff(self._beside_plan[own], prepend=0)
        stays = self._first[vehicle] + self._problem.stays.number[own][gain > 0]
        return self._names(self._itinerary.place[stays], gain[gain > 0])

    def _names(self, place: Array, weight: Array) -> str:
        """The places with most weight first."""
        total = np.bincount(place, weight)
        order = np.argsort(-total, kind="stable")[: np.count_nonzero(total)]
        names = [self._tables.place_names[each] for each in order[:NAMED]]
        if len(order) > NAMED:
            names.append(f"{len(order) - NAMED:,} more")
        return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))
