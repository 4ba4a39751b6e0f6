"""The previous plan, in today's ids and slots."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from distsolve.base.arrays import (
    Array,
    make_table,
    positions,
    take,
    to_arrow,
    to_numpy,
    with_blanks,
    with_nans,
)
from distsolve.data.tables import Tables
from distsolve.objects.plan import Plan
from distsolve.operate.matching import lined_up, made_at, slots_since
from distsolve.site.metering import Draws, cells_of


class PreviousRows(NamedTuple):
    """The rows of the previous schedule. An id that is gone is NOWHERE."""

    row: Array
    vehicle: Array
    station: Array
    start: Array
    stop: Array
    charger: Array
    cost: Array
    is_smart: Array


@dataclass(frozen=True)
class Previous:
    tables: Tables  # today's
    plan: Plan
    schedule: pa.Table
    cells: Draws  # what each row was to draw
    is_shaped: Array  # [row], whether power.csv has its cells
    shift: int  # slots by which the horizon has moved on
    made_at: float  # the minute of today's horizon at which it was made

    @cached_property
    def rows(self) -> PreviousRows:
        station = positions(self.schedule["station_id"], self.tables.station_ids)
        return PreviousRows(
            row=np.arange(self.schedule.num_rows),
            vehicle=positions(self.schedule["vehicle_id"], self.tables.vehicle_ids),
            station=station,
            start=to_numpy(self.schedule["first_slot"]) - 1,
            stop=to_numpy(self.schedule["last_slot"]),
            charger=to_numpy(self.schedule["charger"]),
            cost=to_numpy(self.schedule["cost"]),
            is_smart=np.append(self.tables.stations.smart, 0)[station] > 0,
        )

    def column(self, name: str) -> Array:
        """A column of numbers of the schedule; 0 if it has none."""
        if name not in self.schedule.column_names:
            return np.zeros(self.schedule.num_rows)
        return with_nans(self.schedule[name])

    def of_vehicle(self, column: Array) -> Array:
        """A column of today's vehicles, for each row; NaN where the vehicle is gone."""
        return np.asarray(np.append(column, np.nan)[self.rows.vehicle])

    def energy_of(self, cells: Draws) -> tuple[Array, Array]:
        """[row], the kWh in these cells, and what they cost."""
        kwh = cells.power_kw * self.tables.settings.slot_minutes / 60
        count = self.schedule.num_rows
        return np.bincount(cells.row, kwh, count), np.bincount(
            cells.row, kwh * cells.price_per_kwh, count
        )

    def at_todays_prices(self, cells: Draws) -> Draws:
        """Where the instance still has the station and the slot."""
        station = self.rows.station[cells.row]
        today = self.tables.prices[station, np.maximum(cells.slot, 0)]
        is_known = (cells.slot >= 0) & (station >= 0)
        return cells._replace(price_per_kwh=np.where(is_known, today, cells.price_per_kwh))

    def ended_at(self, stop: Array) -> "Previous":
        """The plan as it went, if these smart sessions ended sooner than it says."""
        is_cut = stop < self.rows.stop
        if not is_cut.any():
            return self
        settings = self.tables.settings
        is_drawn = self.cells.slot < stop[self.cells.row]
        drawn = take(self.cells, is_drawn)
        forgone, unpaid = self.energy_of(take(self.cells, ~is_drawn))
        highest = np.zeros(len(stop))
        np.maximum.at(highest, drawn.row, drawn.power_kw)
        percents = (
            100 * forgone * settings.efficiency / self.of_vehicle(self.tables.vehicles.battery_kwh)
        )
        changed = {
            "energy_kwh": self.column("energy_kwh") - forgone,
            "short_kwh": self.column("short_kwh") + forgone,
            "cost": self.rows.cost - unpaid + forgone * settings.shortfall_cost_per_kwh,
            "power_kw": highest,
            "final_soc": self.column("final_soc") - percents,
        }
        columns = {name: self.schedule[name] for name in self.schedule.column_names}
        for name, values in changed.items():
            if name in columns or (name == "short_kwh" and forgone.any()):
                columns[name] = with_blanks(np.where(is_cut, values, self.column(name)))
        columns["last_slot"] = to_arrow(stop)
        columns["end"] = settings.stamps(stop * settings.slot_minutes)
        arrays = [
            pa.chunked_array([each]) if isinstance(each, pa.Array) else each
            for each in columns.values()
        ]
        return replace(self, schedule=pa.Table.from_arrays(arrays, list(columns)), cells=drawn)


def open_previous(tables: Tables, plan: Plan, notes: list[str]) -> Previous:
    settings = tables.settings
    schedule, power = lined_up(tables, plan, notes)
    is_shaped = np.zeros(schedule.num_rows + 1, bool)
    if power is not None:
        is_shaped[positions(power["vehicle_id"], schedule["vehicle_id"])] = True
    cells = cells_of(schedule, power, settings)
    shift = slots_since(settings, plan)
    return Previous(tables, plan, schedule, cells, is_shaped[:-1], shift, made_at(settings, plan))


def no_plan(tables: Tables) -> Plan:
    """Stands for the previous plan where there is none."""
    columns: dict[str, Any] = {"vehicle_id": [], "station_id": [], "cost": np.empty(0)}
    columns |= dict.fromkeys(("charger", "first_slot", "last_slot"), np.empty(0, np.int64))
    if tables.settings.has_clock:
        columns |= {name: [] for name in ("depart", "start", "end")}
        columns |= dict.fromkeys(("energy_kwh", "power_kw", "km"), np.empty(0))
    return Plan(make_table(columns), make_table({"vehicle_id": []}), {})
