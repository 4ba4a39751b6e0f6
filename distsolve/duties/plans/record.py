"""A plan for duties in the instance's own terms, which outlive any one problem."""

from typing import NamedTuple

import numpy as np

from distsolve.base.arrays import Array, stack, take
from distsolve.data.tables import Tables
from distsolve.duties.plans.charging import Charging
from distsolve.duties.problem.problem import Duties
from distsolve.site.metering import Draws


class Held(NamedTuple):
    """Sessions."""

    vehicle: Array
    stay: Array  # within its duty, from 0
    station: Array
    charger: Array  # from 1, or 0 if it has none yet
    start: Array
    stop: Array


class Record(NamedTuple):
    sessions: Held
    cells: Draws
    storage_kw: Array  # [storage, slot]

    def only(self, rows: Array) -> "Record":
        """These sessions, by a mask or in the order of their numbers, with their cells."""
        own = np.arange(len(self.sessions.vehicle))[rows]
        number = np.full(len(self.sessions.vehicle), -1)
        number[own] = np.arange(len(own))
        cells = take(self.cells, number[self.cells.row] >= 0)
        return Record(
            take(self.sessions, own), cells._replace(row=number[cells.row]), self.storage_kw
        )

    def with_cells(self, mask: Array) -> "Record":
        return self._replace(cells=take(self.cells, mask))

    def followed_by(self, sessions: Held, cells: Draws) -> "Record":
        """The rows of `cells` count from the first of these more sessions."""
        cells = cells._replace(row=cells.row + len(self.sessions.vehicle))
        return Record(stack([self.sessions, sessions]), stack([self.cells, cells]), self.storage_kw)

    def in_order(self) -> "Record":
        """By vehicle and time."""
        record = self.only(np.lexsort((self.sessions.start, self.sessions.vehicle)))
        return record.with_cells(np.lexsort((record.cells.slot, record.cells.row)))


def no_record(tables: Tables) -> Record:
    whole = np.empty(0, np.int64)
    idle = np.zeros((len(tables.storage_ids), tables.settings.slots))
    return Record(Held(*[whole] * 6), Draws(whole, whole, *np.empty((3, 0))), idle)


def record_of(tables: Tables, problem: Duties, plan: Charging) -> Record:
    """In order of vehicle and time."""
    opportunities = problem.opportunities
    opportunity, slot = (each[plan.draw != 0] for each in problem.slots())
    kw, booked = (
        each[plan.draw != 0] / tables.settings.slot_hours for each in (plan.draw, plan.booked)
    )
    storage = problem.owner[opportunity] - tables.vehicle_count
    storage_kw = no_record(tables).storage_kw
    storage_kw[storage[storage >= 0], slot[storage >= 0]] = kw[storage >= 0]

    used = np.flatnonzero((plan.start < plan.stop) & (problem.owner < tables.vehicle_count))
    vehicle = problem.owner[used]
    stay = problem.stays.number[opportunities.stay[used]] + tables.vehicles.first_stay[vehicle]
    sessions = Held(
        vehicle, stay, opportunities.station[used], 0 * used, plan.start[used], plan.stop[used]
    )
    price = problem.price[opportunities.station[opportunity], slot]
    cells = Draws(np.searchsorted(used, opportunity), slot, kw, booked, price)
    return Record(sessions, take(cells, storage < 0), storage_kw)
