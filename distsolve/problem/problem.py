"""The instance as arrays. It is made once for a solve, and all tasks share it.

Time is in slots, counted from 0, and power is in energy per slot. A *cell* is one slot of one *row*
of `capacity`: there is a row for the chargers of each station, then one for the power of each site,
and then one for each demand charge. A demand charge's row has its site's load, and is *soft*: its
capacity is what is paid for anyway, and its highest overload has a price.
"""

from functools import cache
from typing import Any, Literal, NamedTuple

import numpy as np
import pyarrow as pa

from distsolve.arrays import Array, frozen, make_table, running_sum, to_numpy
from distsolve.globe import EARTH_RADIUS_KM, on_sphere
from distsolve.instance import Tables, smallest_tables

EPS = 1e-9
NOWHERE = -1
NEVER = 1e9  # more slots than any horizon has, and still a safe integer

Kind = Literal["plain", "batteries", "shaped"]  # each has its own compiled kernels


class Problem(NamedTuple):
    capacity: Array  # [row, slot]
    hard_rows: int
    charge_site: Array  # [demand charge], the row of its site
    charge_price: Array  # [demand charge], of an overload of 1

    # By station.
    price: Array  # [station, slot]
    price_sum: Array  # [station, slot + 1], running sum
    power: Array
    power_on: Array  # [station, phases - 1], what it gives to a vehicle that takes so many phases
    plug: Array  # a bit for each connector
    site_row: Array  # NOWHERE without a site
    site_unit: Array  # the power that counts as 1 in the site's row
    charge_first: Array  # the rows of its site's demand charges begin here
    charge_stop: Array
    smart: Array
    min_power: Array
    ac: Array  # 1 for AC, else 0
    place: Array  # [3, station] on the unit sphere, NaN without coordinates

    # The listed drives, in order of origin.
    road_offset: Array  # [station + 1], where those from each station begin
    road_to: Array
    road_slots: Array
    road_km: Array

    # By vehicle.
    energy: Array  # at the meter, as are all energies, and without the drive's
    must: Array  # the least that it may leave a smart station with
    per_km: Array  # energy that the drive uses
    range_km: Array
    max_power: Array  # [vehicle, 2], on DC and on AC
    phase: Array  # its column of `power_on`
    curve: Array  # its row of `curves`, or NOWHERE
    soc: Array
    percent: Array  # the energy in one percent of its battery
    plugs: Array
    ready: Array
    due: Array
    origin: Array  # NOWHERE when it stands at no station
    position: Array  # [vehicle, 3] on the unit sphere

    curves: Array  # [curve, percent], the most power
    curve_low: Array  # [curve], the least of that

    # What a previous plan leaves. Its kept sessions are already taken off `capacity`.
    to_plan: Array  # the vehicles without a kept session
    kept_costs: Array
    sunk_cost: float  # of the peaks that are already set, and of what `pinned` vehicles have drawn
    pinned: Array  # [vehicle], 1 if it is in a smart session, and only its rest is to be planned
    planned: Array  # [vehicle], 1 if it is to be planned and had a session
    previous_station: Array  # [vehicle], of that session if it is still possible, or NOWHERE
    previous_start: Array
    move_cost: float  # taken off the cost of that session

    km_per_radian: float
    slots_per_km: float
    longest_drive: float
    cost_per_km: float
    shortfall_cost: float
    slot_hours: float
    has_clock: bool
    has_real_bill: bool  # smart stations, demand charges or batteries
    draw_width: int  # slots for which a session holds its power; 0 where no profile matters

    # Kernels take these two as an argument. For None, numba leaves out the code that they guard.
    @property
    def extras(self) -> Literal[True] | None:
        return self.has_real_bill or None

    @property
    def shaped(self) -> Literal[True] | None:
        return self.draw_width > 0 or None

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
    arrays = (
        _stations(tables, hours)
        | _vehicles(tables, hours)
        | {
            "road_offset": np.searchsorted(
                tables.travel("origin"), np.arange(tables.station_count + 1)
            ),
            "road_to": tables.travel("target"),
            "road_slots": tables.travel("minutes") / step,
            "road_km": tables.travel("km"),
            "curves": tables.curves * hours,
            "curve_low": tables.curves.min(axis=1) * hours,
            "to_plan": np.arange(count),
            "kept_costs": np.empty(0),
            "pinned": np.zeros(count, np.int8),
            "planned": np.zeros(count, np.int8),
            "previous_station": np.full(count, NOWHERE),
            "previous_start": np.full(count, NOWHERE),
        }
    )
    tapers_at_sites = len(tables.curves) and len(tables.limits)
    is_shaped = arrays["smart"].any() or len(arrays["charge_site"]) or tapers_at_sites
    longest_stay = int((arrays["due"] - np.floor(arrays["ready"])).max(initial=1))
    return Problem(
        **{name: frozen(values) for name, values in arrays.items()},
        hard_rows=tables.station_count + len(tables.limits),
        sunk_cost=0.0,
        move_cost=float(settings.move_cost),
        km_per_radian=EARTH_RADIUS_KM * settings.detour,
        slots_per_km=60 / settings.speed_kmh / step,
        longest_drive=min(settings.max_travel_minutes / step, NEVER),
        cost_per_km=float(settings.cost_per_km),
        shortfall_cost=float(settings.shortfall_cost_per_kwh),
        slot_hours=hours,
        has_clock=settings.has_clock,
        has_real_bill=tables.has_real_bill,
        draw_width=longest_stay if is_shaped else 0,
    )


def _vehicles(tables: Tables, hours: float) -> dict[str, Array]:
    settings, column = tables.settings, tables.vehicle
    spare_kwh = (
        np.maximum(column("soc") - settings.reserve_soc + EPS, 0) * column("battery_kwh") / 100
    )
    is_limited = np.isfinite(spare_kwh) & (column("kwh_per_km") > 0)
    range_km = np.divide(
        spare_kwh, column("kwh_per_km"), out=np.full(len(spare_kwh), np.inf), where=is_limited
    )
    on_ac = np.minimum(column("max_power_kw"), column("max_ac_kw"))
    return {
        "energy": column("energy_kwh") / settings.efficiency,
        "must": column("min_energy_kwh") / settings.efficiency,
        "per_km": column("kwh_per_km") / settings.efficiency,
        "range_km": np.where(spare_kwh == 0, 0.0, range_km),
        "max_power": np.column_stack([column("max_power_kw"), on_ac]) * hours,
        "phase": np.minimum(column("phases"), 3) - 1,
        "curve": column("curve"),
        "soc": column("soc"),
        "percent": column("battery_kwh") / 100 / settings.efficiency,
        "plugs": column("plugs"),
        "ready": column("ready") / settings.slot_minutes,
        "due": np.clip(column("due") / settings.slot_minutes + EPS, 0, settings.slots).astype(
            np.int64
        ),
        "origin": column("origin"),
        "position": on_sphere(column("lat"), column("lon")),
    }


def _stations(tables: Tables, hours: float) -> dict[str, Array]:
    site, chargers, count = tables.station("site"), tables.station("chargers"), tables.station_count
    power = tables.station("power_kw") * hours
    # A site's rows count in its strongest chargers, which keeps all rows on one scale.
    unit = np.zeros(len(tables.limits) + 1)
    np.maximum.at(unit, site, power)
    unit[unit == 0] = 1
    kw = unit[:-1, None] / hours
    installed = np.bincount(site + 1, tables.station("power_kw") * chargers, len(unit))[1:, None]
    headroom = np.clip(tables.limits - tables.bases, 0, installed) / kw

    billed = tables.charge("site")
    paid_for = (tables.charge_floors[:, None] - tables.bases[billed]) / kw[billed]
    never_binding = headroom[billed] + 1
    allowance = np.where(tables.charge_slots, np.minimum(paid_for, never_binding), never_binding)
    first_charge = count + len(headroom) + np.searchsorted(billed, [site, site + 1])
    has_phases = np.isin(tables.station("phases"), (2, 3)) & (tables.station("dc") == 0)
    phases = np.where(has_phases, tables.station("phases"), 1)
    return {
        "capacity": np.vstack(
            [np.repeat(chargers[:, None], tables.settings.slots, axis=1), headroom, allowance]
        ),
        "charge_site": billed + count,
        "charge_price": tables.charge("price_per_kw") * kw[billed, 0],
        "price": tables.prices,
        "price_sum": running_sum(tables.prices),
        "power": power,
        "power_on": power[:, None] * np.minimum(np.arange(1, 4) / phases[:, None], 1),
        "plug": tables.station("plugs"),
        "site_row": np.where(site >= 0, site + count, NOWHERE),
        "site_unit": unit[site],
        "charge_first": first_charge[0],
        "charge_stop": first_charge[1],
        "smart": tables.station("smart"),
        "min_power": tables.station("min_power_kw") * hours,
        "ac": tables.station("ac"),
        "place": on_sphere(tables.station("lat"), tables.station("lon")).T,
    }


def power_limit(problem: Problem, vehicle: Array, station: Array) -> Array:
    """The most that each vehicle can draw at its station, but for its curve."""
    offered = problem.power_on[station, problem.phase[vehicle]]
    return np.asarray(np.minimum(offered, problem.max_power[vehicle, problem.ac[station]]))


def blocks(problem: Problem) -> Array:
    """Each station's *block*, the stations that one model schedules: its site's row, or its own."""
    own = np.arange(problem.station_count)
    return np.where(problem.site_row == NOWHERE, own, problem.site_row)


def site_kw(problem: Problem) -> Array:
    """For each site, the kW that count as 1 in its row."""
    kw = np.ones(len(problem.capacity) + 1)
    kw[problem.site_row] = problem.site_unit / problem.slot_hours
    return kw[problem.station_count : problem.hard_rows]


def rows_of(problem: Problem, stations: Array) -> Array:
    """The rows of capacity that belong to the stations of a mask, in order."""
    has = np.zeros(len(problem.capacity) + 1, bool)
    has[: len(stations)], has[problem.site_row[stations]] = stations, True
    has[problem.hard_rows : -1] = has[problem.charge_site]
    return np.flatnonzero(has[:-1])


def in_smart_block(problem: Problem) -> Array:
    """For each station, whether its block has a smart station."""
    block = blocks(problem)
    return np.asarray(np.bincount(block, problem.smart)[block] > 0)


def is_shared(problem: Problem) -> Array:
    """For each station, whether its block's sessions shape each other's power or share a peak."""
    return np.asarray(in_smart_block(problem) | (problem.charge_stop > problem.charge_first))


def kind_of(problem: Problem) -> Kind:
    return "shaped" if problem.shaped else "batteries" if problem.extras else "plain"


@cache
def smallest_problem(kind: Kind) -> Problem:
    """On which kernels are run to compile them for all problems of this kind."""
    problem = make_problem(smallest_tables(smart=kind == "shaped"))
    return problem._replace(has_real_bill=kind != "plain")
