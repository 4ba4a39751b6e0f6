"""One task of the check: some rows of the schedule, and the chargers of some stations."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from distsolve.base.arrays import Array, take, to_numpy
from distsolve.checker import sites
from distsolve.checker.case import Case, listed_for
from distsolve.checker.kernels.cheapest import PricedStations, Vehicles
from distsolve.checker.power import has_ended, power_faults, slots_of
from distsolve.checker.rules import (
    breaches,
    column_faults,
    session_costs,
    session_rules,
    shared_chargers,
)
from distsolve.checker.sessions import Measured
from distsolve.checker.visits import bound
from distsolve.checker.visits.drives import measure, visit_rules, window_of


class Part(NamedTuple):
    number: int
    of: int


class Findings(NamedTuple):
    """Faults of a session by itself are all that is said of its part."""

    of_sessions: list[str]
    others: list[str]
    cost: float = 0.0
    turnover: float = 0.0  # the sum of the absolute costs
    least_priced: tuple[float, ...] = ()  # the vehicles' part of each Lagrangian
    load: Array | float = 0.0  # [site, slot]
    load_to_come: Array | float = 0.0  # without what was drawn before the plan was made


def check_part(common: tuple[Case, list[PricedStations]], part: Part) -> Findings:
    """There are `PricedStations` for each set of shadow prices."""
    case, stations = common
    count = common[0].schedule.num_rows
    first, stop = (count * each // part.of for each in (part.number, part.number + 1))
    rows = np.arange(first, stop)
    schedule = case.schedule.slice(first, stop - first)
    sessions = measure(case.tables, take(case.rows, rows))
    if faults := list(faults_of_sessions(case, rows, sessions)):
        return Findings(faults, [])

    own = Booked(case, rows, sessions)
    costs = np.where(own.is_recorded, to_numpy(schedule["cost"]), own.costs())
    at_its_stations = take(case.rows, case.rows.station % part.of == part.number)
    stated = schedule if case.with_costs else schedule.drop_columns("cost")
    faults = [
        *_named(case, sessions, power_faults(case.tables, sessions, own.slots, own.listed)),
        *shared_chargers(case.tables, at_its_stations, case.now.past),
        *column_faults(case.tables, sessions, own.slots, stated, costs, own.lack()),
    ]
    return Findings(
        [],
        faults,
        float(costs.sum()),
        float(np.abs(costs).sum()),
        () if faults else tuple(own.least_priced(each, costs) for each in stations),
        own.load(np.ones_like(own.slots.is_drawn)),
        own.load(~own.slots.is_drawn),
    )


def faults_of_sessions(case: Case, rows: Array, sessions: Measured) -> Iterator[str]:
    tables = case.tables
    window = window_of(tables, sessions, case.now.minute)
    rules = session_rules(tables, take(case.rows, rows), window, case.now.first_open)
    return _named(case, sessions, breaches([*visit_rules(tables, sessions), *rules]))


def _named(case: Case, sessions: Measured, faults: Iterator[tuple[int, str]]) -> Iterator[str]:
    for row, fault in faults:
        vehicle = case.tables.vehicle_ids[sessions.vehicle[row]]
        yield f"vehicle {vehicle} at {case.tables.station_ids[sessions.station[row]]} {fault}"


class Booked:
    """Sessions that are each possible by themselves, slot by slot."""

    def __init__(self, case: Case, rows: Array, sessions: Measured) -> None:
        self._case = case
        self._sessions = sessions
        self.listed = listed_for(case.listed, rows, case.schedule.num_rows)
        self.slots = slots_of(case.tables, sessions, self.listed, case.now.first_open)
        # A fixed session that began before the horizon holds its charger, but its prices are gone.
        self.is_recorded = ~sessions.smart & (sessions.first < 0)
        self._is_settled = sessions.kept & ~sessions.smart

    def _totals(self, counts: Array | bool = True) -> tuple[Array, Array]:
        """Each session's energy and what it pays for it, in the slots of a mask."""
        row = self.slots.row
        kwh = self.slots.kwh * counts
        count = len(self._sessions.first)
        paid = np.where(counts, kwh * self.slots.price, 0)
        return np.bincount(row, kwh, count), np.bincount(row, paid, count)

    def lack(self) -> Array:
        """The kWh by which each stays below its need."""
        return np.asarray(np.maximum(self._sessions.need - self._totals()[0], 0))

    def costs(self) -> Array:
        sessions = self._sessions
        may_fall_short = sessions.smart & (sessions.min_need < sessions.need)
        short = self.lack() * may_fall_short
        return session_costs(self._case.tables, sessions, self.slots, short)

    def load(self, counts: Array) -> Array:
        """[site, slot], of the slots in a mask."""
        tables = self._case.tables
        if not len(tables.limits):
            return np.zeros(tables.limits.shape)
        slots = take(self.slots, counts & ~self.is_recorded[self.slots.row])
        return sites.by_site(tables, self._sessions.station[slots.row], slots.slot, slots.booked_kw)

    def is_fixed(self) -> Array:
        """The slots that were no longer open to choice."""
        return np.asarray(self._is_settled[self.slots.row] | self.slots.is_drawn)

    def least_priced(self, stations: PricedStations, costs: Array) -> float:
        """What is no longer open to choice counts as it is, and the rest at its cheapest."""
        sessions = self._sessions
        slots = self.slots
        is_open = ~self._is_settled
        station = sessions.station
        first = np.maximum(sessions.first, 0)
        dual_sum = stations.dual_sum
        priced = costs + dual_sum[station, sessions.stop] - dual_sum[station, first]
        if stations.kw_dual_sum.any():
            per_kw = np.diff(stations.kw_dual_sum)[station[slots.row], np.maximum(slots.slot, 0)]
            priced += np.bincount(
                slots.row, per_kw * slots.booked_kw * ~self.is_fixed(), len(costs)
            )
        fleet, sunk = self._fleet(is_open)
        case = self._case
        known = priced[is_open] - sunk
        whole_fleet = case.schedule.num_rows
        priced[is_open] = sunk + bound.least_priced_costs(
            case.tables, stations, fleet, known, whole_fleet
        )
        return float(priced.sum())

    def _fleet(self, rows: Array) -> tuple[Vehicles, Array]:
        """The vehicles of the rows in a mask, and what each has paid already."""
        case = self._case
        settings = self._case.tables.settings
        sessions = take(self._sessions, rows)
        fleet = bound.describe_vehicles(case.tables, sessions.vehicle, case.now.minute)
        running = take(sessions, sessions.kept)
        drawn, paid = (each[rows] for each in self._totals(self.slots.is_drawn))
        minute = np.maximum(running.first, case.now.first_open) * settings.slot_minutes
        is_over = has_ended(self._sessions, self.slots, settings.slot_minutes)[rows]
        short = np.maximum(sessions.need - drawn, 0) * is_over
        bound.plug_in(fleet, sessions.kept, running, (drawn + short)[sessions.kept], minute)
        fleet.due[sessions.kept] -= running.back_minutes
        paid = paid + short * settings.shortfall_cost_per_kwh
        return fleet, paid + sessions.kept * sessions.overhead
