"""Lay duties beside a plan, to see what more they would take."""

import numpy as np

from distsolve.answer.advice import AMPLE, Attempt, More, Spare, Use
from distsolve.base.arrays import Array, frozen_parts, spans
from distsolve.data.tables import Tables, with_columns
from distsolve.duties.chargers.full_power import on_arrival
from distsolve.duties.plans.charging import Charging, load_of
from distsolve.duties.problem.components import Component, part_of
from distsolve.duties.problem.problem import Duties, make_duties
from distsolve.site.circuits import headroom
from distsolve.site.network import make_row_index
from distsolve.site.rules import site_rows
from distsolve.site.storage import with_storage_as_vehicles
from distsolve.site.variants import without_limits


class DutyFitting:
    def __init__(self, tables: Tables, problem: Duties, plan: Charging) -> None:
        repaired = {("stations", "chargers"): np.maximum(tables.stations.chargers, 1)}
        # The problem without limits, and with a charger at every station. Its rows are the same.
        self.unlimited = make_duties(
            with_columns(without_limits(tables), repaired).without_rows("outages", "taken")
        )
        tables = with_storage_as_vehicles(tables)
        self._slot_hours = tables.settings.slot_hours
        self._index = index = make_row_index(tables, site_rows(tables))
        used = load_of(problem, plan)
        chargers = (problem.rows.capacity - used)[: problem.station_count]
        booked_kw = (used * index.kw[:, None])[index.limit_row]
        self.room = Spare(tables, chargers, headroom(tables) - booked_kw)

    def part(self, vehicles: Array) -> Component:
        return part_of(self.unlimited, vehicles)

    def problem_with(self, part: Component, more: More) -> Duties:
        stations = part.rows[: part.problem.station_count]
        is_limit = np.isin(part.rows, self._index.limit_row)
        sites = np.searchsorted(self._index.limit_row, part.rows[is_limit])
        capacity = part.problem.rows.capacity.copy()
        capacity[: len(stations)] = self.room.chargers[stations] + more.chargers[stations, None]
        kw = np.minimum(self.room.kw[sites] + more.kw[sites, None], AMPLE)
        capacity[is_limit] = kw / self._index.kw[part.rows[is_limit], None]
        rows = part.problem.rows._replace(capacity=capacity)
        return frozen_parts(part.problem._replace(rows=rows))

    def attempt_for(self, vehicles: Array) -> Attempt:
        part = self.part(vehicles)
        own = part.problem.opportunities

        def attempt(more: More) -> Use | None:
            plan = on_arrival(self.problem_with(part, more))
            if not plan.is_served.all():
                return None
            held, slot = spans(plan.start, plan.stop - plan.start)
            booked = plan.booked[own.offset[held] + slot - own.first[held]]
            return Use(part.rows[own.station[held]], slot, booked / self._slot_hours)

        return attempt
