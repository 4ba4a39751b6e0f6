"""The instance as arrays. It is made once for a solve, and all tasks share it.

Time is in slots, counted from 0. Energy is at the meter, and power is in energy per slot.
"""

from functools import cache
from typing import Any, Literal, NamedTuple

import numpy as np

from distsolve.base.arrays import Array, frozen_parts, running_sum, shipped
from distsolve.base.globe import EARTH_RADIUS_KM, on_sphere
from distsolve.data.tables import Tables, smallest_tables
from distsolve.site.network import NOWHERE as NOWHERE
from distsolve.site.network import (
    Links,
    RowIndex,
    make_links,
    make_row_index,
    make_rows,
)
from distsolve.site.outages import free_chargers
from distsolve.site.rows import Rows
from distsolve.site.rules import site_rows
from distsolve.vehicle.phases import offered_power

EPS = 1e-9
NEVER = 1e9  # more slots than any horizon has, and still a safe integer

Kind = Literal["plain", "batteries", "shaped"]  # each has its own compiled kernels


class Stations(NamedTuple):
    price: Array  # [station, slot]
    price_sum: Array  # [station, slot + 1], running sum
    power: Array
    min_power: Array
    smart: Array
    plug: Array  # a bit for each connector
    place: Array  # [3, station] on the unit sphere, NaN without coordinates
    fee: Array  # of a session
    opens: Array  # as in `Tables.open_stretches`
    closes: Array


class Fleet(NamedTuple):
    energy: Array  # that each vehicle needs, without the drive's
    min_energy: Array  # the least that it may leave a smart station with
    shortfall_cost: float
    per_km: Array  # energy that the drive uses
    range_km: Array
    soc: Array
    percent: Array  # the energy in one percent of its battery
    plugs: Array
    ready: Array
    due: Array  # the slot after its last whole one
    slack: Array  # the time that it has beyond that, for a drive back
    origin: Array  # NOWHERE when it stands at no station
    position: Array  # [vehicle, 3] on the unit sphere
    curve: Array  # its row of `curves`, or NOWHERE
    curves: Array  # [curve, percent], the most power
    curve_low: Array  # [curve], the least of that


class Ratings(NamedTuple):
    """What decides the most power that a vehicle can draw at a station, but for its curve."""

    power_on: Array  # [station, phases - 1], what it gives to a vehicle that takes so many phases
    ac: Array  # [station], 1 for AC, else 0
    phase: Array  # [vehicle], its column of `power_on`
    max_power: Array  # [vehicle, 2], on DC and on AC


class Roads(NamedTuple):
    """The listed drives in order of origin, and the rates that estimate all others."""

    offset: Array  # [station + 1], where those from each station begin
    to: Array
    slots: Array
    km: Array
    back_slots: Array  # of the way back, if vehicles drive it
    back_km: Array
    back_share: float  # of any other drive: 1 if they do, else 0
    km_per_radian: float
    slots_per_km: float
    longest_drive: float
    cost_per_km: float


class Carryover(NamedTuple):
    """What a previous plan leaves. Its kept sessions are already taken off the capacity."""

    sunk_cost: float  # of all that is no longer open to choice, which the gap is a share of too
    pinned: Array  # [vehicle], 1 if it is in a smart session, and only its rest is to be planned
    planned: Array  # [vehicle], 1 if it is to be planned and had a session
    station: Array  # [vehicle], of that session if it is still possible, or NOWHERE
    start: Array
    move_cost: float  # taken off the cost of that session


class Problem(NamedTuple):
    to_plan: Array  # all vehicles, or those of one site
    fleet: Fleet
    stations: Stations
    ratings: Ratings
    roads: Roads
    rows: Rows
    links: Links
    row_index: RowIndex
    carryover: Carryover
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
    def vehicle_count(self) -> int:
        return len(self.fleet.energy)

    @property
    def station_count(self) -> int:
        return len(self.stations.power)

    @property
    def horizon(self) -> int:
        return int(self.stations.price.shape[1])

    def changed(self, **parts: Any) -> "Problem":
        # All arrays are read-only, or numba would compile each mix of the two kinds anew.
        return self._replace(**{name: frozen_parts(part) for name, part in parts.items()})

    def with_capacity(self, capacity: Array) -> "Problem":
        return self.changed(rows=self.rows._replace(capacity=capacity))

    def __reduce__(self) -> tuple[Any, ...]:
        return shipped(self)


def make_problem(tables: Tables) -> Problem:
    settings = tables.settings
    of_sites = site_rows(tables)
    is_open = tables.opening.is_open if tables.has_opening_hours else 1
    rows = make_rows(tables, of_sites, (free_chargers(tables) * is_open).astype(float))
    row_index = make_row_index(tables, of_sites)
    fleet = _fleet(tables)
    tapers_at_sites = len(tables.curves) and len(tables.sites)
    is_shaped = tables.stations.smart.any() or rows.is_soft.any() or tapers_at_sites
    longest_stay = int((fleet.due - np.floor(fleet.ready)).max(initial=1))
    problem = Problem(
        to_plan=np.arange(tables.vehicle_count),
        fleet=fleet,
        stations=_stations(tables),
        ratings=_ratings(tables),
        roads=_roads(tables),
        rows=rows,
        links=make_links(tables, rows, row_index),
        row_index=row_index,
        carryover=_nothing_carried_over(tables),
        slot_hours=settings.slot_hours,
        has_clock=settings.has_clock,
        has_real_bill=tables.has_real_bill,
        draw_width=longest_stay if is_shaped else 0,
    )
    return frozen_parts(problem)


def _fleet(tables: Tables) -> Fleet:
    settings = tables.settings
    vehicles = tables.vehicles
    spare_soc = np.maximum(vehicles.soc - settings.reserve_soc + EPS, 0)
    spare_kwh = spare_soc * vehicles.battery_kwh / 100
    is_limited = np.isfinite(spare_kwh) & (vehicles.kwh_per_km > 0)
    range_km = np.divide(
        spare_kwh, vehicles.kwh_per_km, out=np.full(len(spare_kwh), np.inf), where=is_limited
    )
    due = np.clip(vehicles.due / settings.slot_minutes + EPS, 0, settings.slots)
    return Fleet(
        energy=vehicles.energy_kwh / settings.efficiency,
        min_energy=vehicles.min_energy_kwh / settings.efficiency,
        shortfall_cost=float(settings.shortfall_cost_per_kwh),
        per_km=vehicles.kwh_per_km / settings.efficiency,
        range_km=np.select([vehicles.charger > 0, spare_kwh == 0], [-1.0, 0.0], range_km),
        soc=vehicles.soc,
        percent=vehicles.battery_kwh / 100 / settings.efficiency,
        plugs=vehicles.plugs,
        ready=vehicles.ready / settings.slot_minutes,
        due=due.astype(np.int64),
        slack=np.clip(vehicles.due / settings.slot_minutes - np.floor(due), 0, NEVER),
        origin=vehicles.origin,
        position=on_sphere(vehicles.lat, vehicles.lon),
        curve=vehicles.curve,
        curves=tables.curves * settings.slot_hours,
        curve_low=tables.curves.min(axis=1) * settings.slot_hours,
    )


def _stations(tables: Tables) -> Stations:
    hours = tables.settings.slot_hours
    return Stations(
        price=tables.prices,
        price_sum=running_sum(tables.prices),
        power=tables.stations.power_kw * hours,
        min_power=tables.stations.min_power_kw * hours,
        smart=tables.stations.smart,
        plug=tables.stations.plugs,
        place=on_sphere(tables.stations.lat, tables.stations.lon).T,
        fee=tables.stations.session_fee,
        opens=tables.open_stretches[0],
        closes=tables.open_stretches[1],
    )


def _ratings(tables: Tables) -> Ratings:
    hours = tables.settings.slot_hours
    by_current = np.column_stack([tables.vehicles.max_dc_kw, tables.vehicles.max_ac_kw])
    return Ratings(
        power_on=offered_power(tables) * hours,
        ac=tables.stations.ac,
        phase=np.minimum(tables.vehicles.phases, 3) - 1,
        max_power=np.minimum(by_current, tables.vehicles.max_power_kw[:, None]) * hours,
    )


def _roads(tables: Tables) -> Roads:
    settings = tables.settings
    step = settings.slot_minutes
    return Roads(
        offset=np.searchsorted(tables.travel.origin, np.arange(tables.station_count + 1)),
        to=tables.travel.target,
        slots=tables.travel.minutes / step,
        km=tables.travel.km,
        back_slots=tables.travel.back_minutes / step,
        back_km=tables.travel.back_km,
        back_share=float(settings.drive_back),
        km_per_radian=EARTH_RADIUS_KM * settings.detour,
        slots_per_km=60 / settings.speed_kmh / step,
        longest_drive=min(settings.max_travel_minutes / step, NEVER),
        cost_per_km=float(settings.cost_per_km),
    )


def _nothing_carried_over(tables: Tables) -> Carryover:
    count = tables.vehicle_count
    return Carryover(
        sunk_cost=0.0,
        pinned=(tables.vehicles.charger > 0).astype(np.int8),
        planned=np.zeros(count, np.int8),
        station=np.full(count, NOWHERE),
        start=np.full(count, NOWHERE),
        move_cost=float(tables.settings.move_cost),
    )


def power_limit(problem: Problem, vehicle: Array, station: Array) -> Array:
    """The most that each vehicle can draw at its station, but for its curve."""
    ratings = problem.ratings
    offered = ratings.power_on[station, ratings.phase[vehicle]]
    return np.asarray(np.minimum(offered, ratings.max_power[vehicle, ratings.ac[station]]))


def blocks(problem: Problem) -> Array:
    """Each station's *block*: the stations that one model schedules, which are those behind one
    meter. A station without a site is a block by itself."""
    return problem.row_index.block[: problem.station_count]


def rows_of(problem: Problem, stations: Array) -> Array:
    """The rows of the blocks that the stations of a mask belong to, in order."""
    has = np.zeros(len(problem.row_index.block), bool)
    has[blocks(problem)[stations]] = True
    return np.flatnonzero(has[problem.row_index.block])


def in_smart_block(problem: Problem) -> Array:
    """For each station, whether its block has a smart station."""
    return _in_block_with(problem, problem.stations.smart)


def is_shared(problem: Problem) -> Array:
    """For each station, whether its block's sessions shape each other's power or share a peak."""
    has_peak = problem.links.size > problem.links.hard_size
    return _in_block_with(problem, problem.stations.smart | has_peak)


def _in_block_with(problem: Problem, stations: Array) -> Array:
    block = blocks(problem)
    return np.asarray(np.bincount(block, stations)[block] > 0)


def kind_of(problem: Problem) -> Kind:
    return "shaped" if problem.shaped else "batteries" if problem.extras else "plain"


@cache
def smallest_problem(kind: Kind) -> Problem:
    """A problem of one vehicle, on which kernels are compiled for all problems of its kind."""
    problem = make_problem(smallest_tables(smart=kind == "shaped"))
    return problem._replace(has_real_bill=kind != "plain")
