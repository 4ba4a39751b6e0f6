"""What is known at each moment of a replay.

What has happened is known as it was. What has not is known as it was expected, from the time in
its `known`. Whatever is overdue is expected at any moment.
"""

from bisect import bisect_left, bisect_right
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from distsolve.base.arrays import (
    Array,
    concatenated,
    groups,
    make_table,
    positions,
    take_rows,
    to_numpy,
)
from distsolve.data.tables import Tables, with_columns

ANY_MOMENT = 1e-3  # minutes
FORECASTS = {
    "prices": ["price"],
    "limits": ["limit_kw", "base_kw"],
    "energy": ["solar_kw", "export_limit_kw", "price", "export_price"],
}
OUTAGE = ("station", "charger", "first", "stop")
NO_NEWS = ("vehicle_id", "known", "row", "undated", "ready", "arrival", "due")


class Trip(NamedTuple):
    depart: float
    arrive: float
    place: int
    energy_kwh: float
    depart_soc: float
    trip_id: str
    known: float


class Outlook(NamedTuple):
    """Of one vehicle."""

    row: int  # among the rows of both instances
    arrival: float
    due: float
    trips: tuple[Trip, ...]


class Knowledge:
    """Vehicles have their numbers in the actual instance. Those that never came follow."""

    def __init__(self, expected: Tables, actual: Tables, is_known_on_arrival: bool) -> None:
        self.actual = actual
        self._expected = expected
        self._is_known_on_arrival = is_known_on_arrival
        self._rows = concatenated(actual.by_name["vehicles"], expected.by_name["vehicles"])
        count = actual.vehicle_count
        own = positions(actual.vehicles.vehicle_id, expected.vehicle_ids)
        never_came = np.setdiff1d(np.arange(expected.vehicle_count), own)
        self._forecast = np.append(
            np.where(own >= 0, own + count, np.arange(count)), never_came + count
        )
        self._arrival, self._due, known = (
            to_numpy(self._rows[name]) for name in ("arrival", "due", "known")
        )
        self._comes = np.append(self._arrival[:count], np.full(len(never_came), np.inf))
        is_announced = (self._forecast >= count) & (not is_known_on_arrival)
        told = np.where(
            np.isnan(known[self._forecast]),
            np.where(is_announced, -np.inf, np.inf),
            known[self._forecast],
        )
        self._known = np.minimum(told, self._comes)
        self._trips = _trips_by_row(actual, 0) | _trips_by_row(expected, count)
        self._surprises: dict[int, tuple[list[float], list[float]]] = {}
        self._last_known: dict[int, tuple[object, tuple[Trip, ...]]] = {}

        # A row that turns out as it was expected is no news.
        values = np.column_stack(
            [to_numpy(self._rows[name]) for name in self._rows.column_names if name not in NO_NEWS]
        )
        is_same = np.isclose(
            values[:count], values[self._forecast[:count]], 0, 0, equal_nan=True
        ).all(axis=1)
        self._true_row = np.where(is_same, self._forecast[:count], np.arange(count))
        self._is_foreseen = np.ones(actual.settings.slots, bool)
        for table, column in self._forecast_columns():
            ours, theirs = (_by_slot(each, table, column) for each in (expected, actual))
            self._is_foreseen &= (ours == theirs).all(axis=0)

    def outlooks(self, minute: float, with_gone: bool = False) -> dict[int, Outlook]:
        """Of the vehicles that are known and have not left."""
        soon = minute + self.actual.settings.slot_minutes - ANY_MOMENT
        has_come = self._comes <= minute
        is_gone = np.where(
            has_come, self._due[: len(has_come)] < soon, self._due[self._forecast] < soon
        )
        found = {}
        for v in np.flatnonzero(
            (self._known <= minute) & (~is_gone | (with_gone & has_come))
        ).tolist():
            forecast = int(self._forecast[v])
            due = self._due[v] if is_gone[v] else max(self._due[forecast], soon + ANY_MOMENT)
            arrival = (
                self._arrival[v]
                if has_come[v]
                else max(self._arrival[forecast], minute + ANY_MOMENT)
            )
            trips = self._trips_by(v, minute, soon, arrival, due)
            found[v] = Outlook(
                int(self._true_row[v]) if has_come[v] else forecast, arrival, due, trips
            )
        return found

    def _trips_by(
        self, vehicle: int, minute: float, soon: float, ready: float, due: float
    ) -> tuple[Trip, ...]:
        """They are worked out again only around the trips that do not go as expected."""
        expected = self._trips.get(int(self._forecast[vehicle]), [])
        actual = self._trips.get(vehicle, []) if vehicle < self.actual.vehicle_count else []
        if vehicle not in self._surprises:
            self._surprises[vehicle] = _surprising_times(expected, actual)
        begins, ends = self._surprises[vehicle]
        begun = bisect_right(begins, soon + ANY_MOMENT)
        is_calm = begun == bisect_left(ends, minute)
        key = (begun, ready, due) if is_calm else None
        if key is None or self._last_known.get(vehicle, (None,))[0] != key:
            trips = _trips_as_known(expected, actual, minute, soon, ready, due)
            self._last_known[vehicle] = key, trips
        return self._last_known[vehicle][1]

    @property
    def has_surprises(self) -> bool:
        """Whether a vehicle may come or leave otherwise than it is known to."""
        is_told_late = (self.actual.trips.known > 0).any() or len(self.actual.outages)
        return self._expected is not self.actual or bool(is_told_late)

    def has_news_of_stations(self, slot: int, step: int) -> bool:
        """Whether the prices or the sites' loads of a step are not as expected, or the outages are
        no longer what they were known to be a step before."""
        is_foreseen = self._is_foreseen[slot : slot + step].all()
        has_outages = len(self.actual.outages) or len(self._expected.outages)
        return bool(
            not is_foreseen or (has_outages and self._outages(slot) != self._outages(slot - step))
        )

    def _outages(self, slot: int) -> set[tuple[int, ...]]:
        """Those that are known by a slot. One that was expected holds until it should have begun,
        and any other is known once it has, with its end."""
        minute = slot * self.actual.settings.slot_minutes
        found = set()
        for tables in (self._expected, self.actual):
            own = tables.outages
            is_announced = tables is self._expected and not self._is_known_on_arrival
            is_told = np.where(np.isnan(own.known), is_announced, own.known <= minute)
            has_begun = own.first <= slot
            counts = (is_told | has_begun) if tables is self.actual else (is_told & ~has_begun)
            found |= set(zip(*(own[name][counts].tolist() for name in OUTAGE), strict=True))
        return found

    def believed(self, outlooks: dict[int, Outlook], slot: int, step: int) -> Tables:
        """The instance with just these vehicles. Its prices and loads are the actual ones until the
        end of the step that begins with a slot."""
        measured_slots = slot + step
        rows, arrival, due = (np.array([each[i] for each in outlooks.values()]) for i in range(3))
        trips = [(v, *trip) for v, each in enumerate(outlooks.values()) for trip in each.trips]
        by_name = {**self.actual.by_name, "vehicles": take_rows(self._rows, rows.astype(np.int64))}
        if trips:
            columns = dict(zip(("vehicle", *Trip._fields), zip(*trips, strict=True), strict=True))
            by_name["trips"] = make_table(
                {
                    name: list(each) if name == "trip_id" else np.array(each)
                    for name, each in columns.items()
                }
            )
        else:
            by_name["trips"] = by_name["trips"].slice(0, 0)
        changes: dict[tuple[str, str], Any] = {
            ("vehicles", "arrival"): arrival,
            ("vehicles", "ready"): arrival.clip(0),
            ("vehicles", "due"): due,
        }
        if not self._is_foreseen.all():
            is_measured = np.arange(len(self._is_foreseen)) < measured_slots
            for table, column in self._forecast_columns():
                changes[table, column] = np.where(
                    is_measured,
                    *(_by_slot(each, table, column) for each in (self.actual, self._expected)),
                )
        outages = np.array(sorted(self._outages(slot)), np.int64).reshape(-1, len(OUTAGE))
        tables = with_columns(replace(self.actual, by_name=by_name), changes).without_rows(
            "outages"
        )
        return tables.with_rows("outages", **dict(zip(OUTAGE, outages.T, strict=True)))

    def _forecast_columns(self) -> list[tuple[str, str]]:
        has_both = {
            table: self._expected.by_name[table].num_rows == self.actual.by_name[table].num_rows
            for table in FORECASTS
        }
        return [
            (table, column) for table in FORECASTS if has_both[table] for column in FORECASTS[table]
        ]


def _by_slot(tables: Tables, table: str, column: str) -> Array:
    return to_numpy(tables.by_name[table][column]).reshape(-1, tables.settings.slots)


def _trips_by_row(tables: Tables, first_row: int) -> dict[int, list[Trip]]:
    """A trip without an id gets its number in the duty for one."""
    columns = tables.by_name["trips"].select(Trip._fields).to_pydict().values()
    trips = [Trip(*each) for each in zip(*columns, strict=True)]
    return {
        first_row + vehicle: [
            trips[row]._replace(
                trip_id=trips[row].trip_id or f"#{n}",
                known=np.nan_to_num(trips[row].known, nan=-np.inf),
            )
            for n, row in enumerate(rows.tolist())
        ]
        for vehicle, rows in groups(tables.trips.vehicle).items()
    }


def _forecast_of_each(expected: list[Trip], actual: list[Trip]) -> list[int | None]:
    """For each actual trip, the number of the next expected one with its id. Ids may come again,
    as they do on each day of a timetable."""
    found = []
    first = 0
    for trip in actual:
        later = range(first, len(expected))
        at = next((i for i in later if expected[i].trip_id == trip.trip_id), None)
        first = first if at is None else at + 1
        found.append(at)
    return found


def _surprising_times(expected: list[Trip], actual: list[Trip]) -> tuple[list[float], list[float]]:
    """When each time begins and ends in which there may be news of a duty, both in order."""
    surprises = []  # each as the trips that it concerns
    first = 0
    for trip, at in zip(actual, _forecast_of_each(expected, actual), strict=True):
        passed = [] if at is None else expected[first : at + 1]
        first += len(passed)
        if passed != [trip]:
            surprises.append([trip, *passed])
    surprises += [[trip] for trip in expected[first:]]
    announced = [trip.known for trip in expected if np.isfinite(trip.known)]
    begins = [min(trip.depart for trip in each) for each in surprises]
    ends = [max(trip.arrive for trip in each) for each in surprises]
    return sorted(begins + announced), sorted(ends + announced)


def _trips_as_known(
    expected: list[Trip], actual: list[Trip], minute: float, soon: float, ready: float, due: float
) -> tuple[Trip, ...]:
    """A departure is known just before the slot that it falls in, as that slot is lost to it. A
    trip that has not begun when it was to end, or when a later one has, counts as cancelled."""
    begun = [trip for trip in actual if trip.depart < soon]
    trips = []
    forecasts = _forecast_of_each(expected, begun)
    for trip, at in zip(begun, forecasts, strict=True):
        forecast = trip if at is None else expected[at]
        if trip.arrive > minute:
            trip = forecast._replace(
                depart=trip.depart, arrive=max(forecast.arrive, trip.depart, minute + ANY_MOMENT)
            )
        trips.append(trip)
    to_come = expected[max((at + 1 for at in forecasts if at is not None), default=0) :]
    for trip in to_come:
        if trip.known <= minute < trip.arrive:
            is_overdue = trip.depart < soon + ANY_MOMENT
            trips.append(trip._replace(depart=soon + ANY_MOMENT) if is_overdue else trip)
    for i, trip in enumerate(trips):
        depart = min(max(trip.depart, trips[i - 1].arrive if i else ready), due)
        arrive = min(max(trip.arrive, depart), due)
        if (depart, arrive, -np.inf) != (trip.depart, trip.arrive, trip.known):
            trips[i] = trip._replace(depart=depart, arrive=arrive, known=-np.inf)
    return tuple(trips)
