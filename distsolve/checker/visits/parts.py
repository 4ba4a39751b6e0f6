"""One task of the check: some rows of the schedule, and the chargers of some stations."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from distsolve.base.arrays import Array, take
from distsolve.checker import sites
from distsolve.checker.case import Case, listed_for
from distsolve.checker.kernels.cheapest import PricedStations
from distsolve.checker.power import power_faults, slots_of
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


def check_part(common: tuple[Case, list[list[PricedStations]]], part: Part) -> Findings:
    """There are `PricedStations` for each set of shadow prices and each layer.

    A kept row is the rest of a session. The figures of the whole have been checked, and its cost
    is counted there.
    """
    case, stations = common
    count = common[0].schedule.num_rows
    first, stop = (count * each // part.of for each in (part.number, part.number + 1))
    rows = np.arange(first, stop)
    schedule = case.schedule.slice(first, stop - first)
    sessions = measure(case.tables, take(case.rows, rows))
    if faults := list(faults_of_sessions(case, rows, sessions)):
        return Findings(faults, [])

    own = Booked(case, rows, sessions)
    costs = own.costs()
    is_new = ~sessions.kept
    at_its_stations = take(case.rows, case.rows.station % part.of == part.number)
    stated = schedule if case.with_costs else schedule.drop_columns("cost")
    faults = [
        *_named(case, sessions, power_faults(case.tables, sessions, own.slots, own.listed)),
        *shared_chargers(case.tables, at_its_stations, case.now.first_open),
        *column_faults(case.tables, sessions, own.slots, stated, costs, own.lack(), is_new),
    ]
    return Findings(
        [],
        faults,
        float(costs[is_new].sum()),
        float(np.abs(costs[is_new]).sum()),
        () if faults else tuple(own.least_priced(each, costs) for each in stations),
        own.load(),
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
        self.slots = slots_of(case.tables, sessions, self.listed)
        self._layer = case.lanes.layer_of(take(case.rows, rows))

    def lack(self) -> Array:
        """The kWh by which each stays below its need."""
        kwh = np.bincount(self.slots.row, self.slots.kwh, len(self._layer))
        return np.asarray(np.maximum(self._sessions.need - kwh, 0))

    def costs(self) -> Array:
        sessions = self._sessions
        may_fall_short = sessions.smart & (sessions.min_need < sessions.need)
        short = self.lack() * may_fall_short
        return session_costs(self._case.tables, sessions, self.slots, short)

    def load(self) -> Array:
        """[site, slot]"""
        tables = self._case.tables
        if not len(tables.limits):
            return np.zeros(tables.limits.shape)
        slots = self.slots
        return sites.by_site(tables, self._sessions.station[slots.row], slots.slot, slots.booked_kw)

    def least_priced(self, layers: list[PricedStations], costs: Array) -> float:
        """Each vehicle at its cheapest. One that is plugged in stays in its own layer."""
        case = self._case
        sessions = self._sessions
        slots = self.slots
        station = sessions.station
        held = [
            each.dual_sum[station, sessions.stop] - each.dual_sum[station, sessions.first]
            for each in layers
        ]
        priced = costs + np.array(held)[self._layer, np.arange(len(costs))]
        if layers[0].kw_dual_sum.any():
            per_kw = np.diff(layers[0].kw_dual_sum)[station[slots.row], slots.slot]
            priced += np.bincount(slots.row, per_kw * slots.booked_kw, len(costs))
        fleet = bound.describe_vehicles(case.tables, sessions.vehicle, case.now.minute)
        fleet.may_drive[sessions.kept] = False
        for layer, stations in enumerate(layers):
            least = bound.least_priced_costs(
                case.tables, stations, fleet, priced, case.schedule.num_rows
            )
            priced = np.where(sessions.kept & (self._layer != layer), priced, least)
        return float(priced.sum() - costs[sessions.kept].sum())
