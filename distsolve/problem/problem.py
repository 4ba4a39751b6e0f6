"""The instance as arrays. It is made once for a solve, and all tasks share it.

Time is in slots, counted from 0, and power is in energy per slot. A *cell* is one slot of one *row*
of `capacity`: there is a row for the chargers of each station, then one for the power of each site.
"""

from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from distsolve.arrays import Array, frozen, make_table, running_sum, to_numpy
from distsolve.globe import EARTH_RADIUS_KM, on_sphere
from distsolve.instance import Tables

EPS = 1e-9
NOWHERE = -1
NEVER = 1e9  # more slots than any horizon has, and still a safe integer


class Problem(NamedTuple):
    capacity: Array  # [row, slot]

    # By station.
    price: Array  # [station, slot]
    price_sum: Array  # [station, slot + 1], running sum
    power: Array
    plug: Array  # a bit for each connector
    site_row: Array  # NOWHERE without a site
    site_unit: Array  # the power that counts as 1 in the site's row
    place: Array  # [3, station] on the unit sphere, NaN without coordinates

    # The listed drives, in order of origin.
    road_offset: Array  # [station + 1], where those from each station begin
    road_to: Array
    road_slots: Array
    road_km: Array

    # By vehicle.
    energy: Array
    max_power: Array
    plugs: Array
    ready: Array
    due: Array
    origin: Array  # NOWHERE when it stands at no station
    position: Array  # [vehicle, 3] on the unit sphere

    # What a previous plan leaves. Its kept sessions are already taken off `capacity`.
    to_plan: Array  # the vehicles without a kept session
    kept_costs: Array
    planned: Array  # [vehicle], 1 if it is to be planned and had a session
    previous_station: Array  # [vehicle], of that session if it is still possible, or NOWHERE
    previous_start: Array
    move_cost: float  # taken off the cost of that session

    km_per_radian: float
    slots_per_km: float
    longest_drive: float
    cost_per_km: float
    slot_hours: float
    has_clock: bool

    @property
    def station_count(self) -> int:
        return len(self.power)

    @property
    def horizon(self) -> int:
        return int(self.price.shape[1])

    def changed(self, **arrays: Array) -> "Problem":
        # All arrays are read-only, or numba would compile each mix of the two kinds anew.
        return self._replace(**{name: frozen(each) for name, each in arrays.items()})  # type: ignore[arg-type]

    def __reduce__(self) -> tuple[Any, ...]:
        """It travels as Arrow tables, which Ray's workers read from shared memory with no copy."""
        columns: dict[int, dict[str, Array]] = {}
        shapes, numbers = {}, {}
        for name, value in self._asdict().items():
            if isinstance(value, np.ndarray):
                columns.setdefault(value.size, {})[name], shapes[name] = value, value.shape
            else:
                numbers[name] = value
        return _from_arrow, ([make_table(each) for each in columns.values()], shapes, numbers)


def _from_arrow(tables: list[pa.Table], shapes: dict[str, Any], numbers: dict[str, Any]) -> Problem:
    columns = {name: table[name] for table in tables for name in table.column_names}
    arrays = {name: to_numpy(column).reshape(shapes[name]) for name, column in columns.items()}
    return Problem(**{**numbers, **arrays})


def make_problem(tables: Tables) -> Problem:
    settings, count = tables.settings, tables.vehicle_count
    step, hours = settings.slot_minutes, settings.slot_minutes / 60
    arrays = _stations(tables, hours) | {
        "road_offset": np.searchsorted(
            tables.travel("origin"), np.arange(tables.station_count + 1)
        ),
        "road_to": tables.travel("target"),
        "road_slots": tables.travel("minutes") / step,
        "road_km": tables.travel("km"),
        "energy": tables.vehicle("energy_kwh"),
        "max_power": tables.vehicle("max_power_kw") * hours,
        "plugs": tables.vehicle("plugs"),
        "ready": tables.vehicle("ready") / step,
        "due": np.clip(tables.vehicle("due") / step + EPS, 0, settings.slots).astype(np.int64),
        "origin": tables.vehicle("origin"),
        "position": on_sphere(tables.vehicle("lat"), tables.vehicle("lon")),
        "to_plan": np.arange(count),
        "kept_costs": np.empty(0),
        "planned": np.zeros(count, np.int8),
        "previous_station": np.full(count, NOWHERE),
        "previous_start": np.full(count, NOWHERE),
    }
    return Problem(
        **{name: frozen(values) for name, values in arrays.items()},
        move_cost=float(settings.move_cost),
        km_per_radian=EARTH_RADIUS_KM * settings.detour,
        slots_per_km=60 / settings.speed_kmh / step,
        longest_drive=min(settings.max_travel_minutes / step, NEVER),
        cost_per_km=float(settings.cost_per_km),
        slot_hours=hours,
        has_clock=settings.has_clock,
    )


def _stations(tables: Tables, hours: float) -> dict[str, Array]:
    site, chargers = tables.station("site"), tables.station("chargers")
    power = tables.station("power_kw") * hours
    # A site's row counts in its strongest chargers, which keeps all rows on one scale.
    unit = np.zeros(len(tables.limits) + 1)
    np.maximum.at(unit, site, power)
    unit[unit == 0] = 1
    installed = np.bincount(site + 1, power * chargers, len(unit))[1:]
    headroom = np.minimum(tables.limits * hours, installed[:, None])
    charger_rows = np.repeat(chargers[:, None], tables.settings.slots, axis=1)
    return {
        "capacity": np.vstack([charger_rows, headroom / unit[:-1, None]]),
        "price": tables.prices,
        "price_sum": running_sum(tables.prices),
        "power": power,
        "plug": tables.station("plugs"),
        "site_row": np.where(site >= 0, site + len(site), NOWHERE),
        "site_unit": unit[site],
        "place": on_sphere(tables.station("lat"), tables.station("lon")).T,
    }


def blocks(problem: Problem) -> Array:
    """Each station's *block*, the stations that one model schedules: its site's row, or its own."""
    own = np.arange(problem.station_count)
    return np.where(problem.site_row == NOWHERE, own, problem.site_row)


def site_kw(problem: Problem) -> Array:
    """For each site, the kW that count as 1 in its row."""
    kw = np.ones(len(problem.capacity) + 1)
    kw[problem.site_row] = problem.site_unit / problem.slot_hours
    return kw[problem.station_count : -1]
