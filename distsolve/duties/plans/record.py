"""A plan for duties as a record."""

import numpy as np

from distsolve.answer.record import Held, Record, no_record
from distsolve.base.arrays import take
from distsolve.data.tables import Tables
from distsolve.duties.plans.charging import Charging
from distsolve.duties.problem.problem import Duties
from distsolve.site.metering import Draws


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
    sessions = Held.in_place(
        vehicle, stay, opportunities.station[used], 0 * used, plan.start[used], plan.stop[used]
    )
    price = problem.price[opportunities.station[opportunity], slot]
    cells = Draws(np.searchsorted(used, opportunity), slot, kw, booked, price)
    return Record(sessions, take(cells, storage < 0), storage_kw)
