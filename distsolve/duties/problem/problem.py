"""An instance with duties as arrays.

Time is in slots, counted from 0. Energy is at the meter, and power is in energy per slot. A battery
is followed by its *intake*: all the energy that the vehicle has drawn since it was ready. Trips and
states of charge then become a least and a most intake at the end of each stay. A unit that is
discharged lowers the intake by 1 / `round_trip`. Storage is among the vehicles and stations.
"""

from typing import Any, NamedTuple

import numpy as np

from distsolve.base.arrays import Array, frozen_parts, groups, shipped, spans, take
from distsolve.data.tables import Tables
from distsolve.duties.problem.itinerary import (
    Itinerary,
    battery_sizes,
    highest_states,
    itinerary_of,
)
from distsolve.site.circuits import discharge_kw, rolled_up
from distsolve.site.floors import Floors
from distsolve.site.network import (
    NOWHERE,
    Links,
    make_floors,
    make_links,
    make_row_index,
    make_rows,
)
from distsolve.site.outages import free_chargers
from distsolve.site.rows import Rows
from distsolve.site.rules import site_floors, site_rows
from distsolve.site.storage import by_battery, with_storage_as_vehicles
from distsolve.vehicle.curves import Taper, taper_under
from distsolve.vehicle.phases import offered_power

EPS = 1e-9
FIXED, SMART, FLEXIBLE = range(3)  # the kinds of charging
NOT_YET = np.empty(0, np.int64)  # stands for the arrays that `indexed` fills in


class Batteries(NamedTuple):
    """By vehicle."""

    first_stay: Array  # [vehicle + 1], where its `ChargingStays` begin
    goal: Array  # the intake with which it ends at its target
    must_end: Array  # and with which it ends at the least that it may have
    percent: Array  # the energy in one percent
    is_stranded: Array  # 1 if it fails before it first reaches a station
    is_storage: Array
    round_trip: Array  # its efficiency, squared
    top: Array  # the state of charge that charging may not pass
    reserve: Array  # and discharging


class ChargingStays(NamedTuple):
    """The stays in which a vehicle could charge, in order of vehicle and time."""

    vehicle: Array
    number: Array
    soc: Array
    least: Array  # intake by its end, to get to the next of these stays
    for_trips: Array  # what the trips alone ask of that, however a shortage lowers it
    most: Array
    first_opportunity: Array


class Opportunities(NamedTuple):
    """Each of those stays at each station that it could use. A stay takes at most one."""

    stay: Array
    station: Array
    first: Array  # slot
    stop: Array
    power: Array
    back: Array  # the most that it may discharge
    least_power: Array
    kind: Array
    taper: Array  # its row of `Tapers`, or NOWHERE if no curve can slow it
    offset: Array  # where its slots begin in an array that has all opportunities' slots in turn


class Tapers(NamedTuple):
    """The distinct pairs of a curve and a power, for a battery whose percent is 1."""

    limit: Array  # [taper, percent]
    clock: Array  # [taper, state]


class Duties(NamedTuple):
    fleet: Batteries
    stays: ChargingStays
    opportunities: Opportunities
    tapers: Tapers
    price: Array  # [station, slot]
    fee: Array  # [station], of a session
    shortfall_cost: float
    wear_cost: float
    rows: Rows  # the chargers of each station, and then the rules of the sites
    floors: Floors
    most_given: Array  # [row], by all that could discharge in its circuit
    links: Links
    block: Array  # [row], shared by the rows behind one meter

    @property
    def vehicle_count(self) -> int:
        return len(self.fleet.goal)

    @property
    def station_count(self) -> int:
        return len(self.price)

    @property
    def horizon(self) -> int:
        return int(self.price.shape[1])

    @property
    def size(self) -> int:
        """The number of slots in all opportunities together."""
        return int((self.opportunities.stop - self.opportunities.first).sum())

    @property
    def owner(self) -> Array:
        """[opportunity], its vehicle."""
        return np.asarray(self.stays.vehicle[self.opportunities.stay])

    @property
    def can_discharge(self) -> bool:
        return bool(self.opportunities.back.any())

    @property
    def has_curves(self) -> bool:
        return bool((self.opportunities.taper != NOWHERE).any())

    def idle_cost(self) -> float:
        """Of the peaks and floors, with no charging at all. It is no part of a plan's cost."""
        return float(self.rows.idle_costs().sum() + self.floors.idle_cost())

    def slots(self) -> tuple[Array, Array]:
        """The opportunity and the slot at each place of an array of all opportunities' slots."""
        return spans(self.opportunities.first, self.opportunities.stop - self.opportunities.first)

    def __reduce__(self) -> tuple[Any, ...]:
        return shipped(self)


def make_duties(tables: Tables) -> Duties:
    tables = with_storage_as_vehicles(tables)
    itinerary = itinerary_of(tables)
    stay, station, first, stop = _windows(tables, itinerary)
    vehicle = itinerary.vehicle[stay]
    back = np.minimum(tables.stations.discharge_kw[station], tables.vehicles.discharge_kw[vehicle])
    back = back * tables.settings.slot_hours
    usable, stay = np.unique(stay, return_inverse=True)
    can_discharge = np.bincount(vehicle, back, tables.vehicle_count) > 0
    stays, is_stranded = _charging_stays(itinerary, usable, can_discharge)
    power = charging_power(tables, vehicle, station)
    fleet = _batteries(tables, is_stranded)
    taper, tapers = _tapers(tables, take(stays, stay), fleet.percent, power)
    kind = tables.stations.smart * SMART + tables.stations.flexible * FLEXIBLE
    least_power = np.minimum(
        tables.stations.min_power_kw[station] * tables.settings.slot_hours, power
    )

    of_sites = site_rows(tables)
    rows = make_rows(tables, of_sites, free_chargers(tables).astype(float))
    row_index = make_row_index(tables, of_sites)
    most_given = np.zeros(len(row_index.kw))
    most_given[row_index.limit_row] = rolled_up(tables, discharge_kw(tables)).ravel()
    problem = Duties(
        fleet=fleet,
        stays=stays,
        opportunities=Opportunities(
            stay, station, first, stop, power, back, least_power, kind[station], taper, NOT_YET
        ),
        tapers=tapers,
        price=tables.prices,
        fee=tables.stations.session_fee,
        shortfall_cost=float(tables.settings.shortfall_cost_per_kwh),
        wear_cost=float(tables.settings.wear_cost_per_kwh),
        rows=rows,
        floors=make_floors(site_floors(tables), row_index),
        most_given=most_given / row_index.kw,
        links=make_links(tables, rows, row_index),
        block=row_index.block,
    )
    return indexed(problem)


def final_contents(tables: Tables) -> Array:
    """[vehicle], what each battery holds at its goal. Storage follows, and never runs empty."""
    fleet = tables.vehicles
    kwh = np.nan_to_num(fleet.soc * fleet.battery_kwh / 100) + fleet.energy_kwh
    return np.append(kwh / tables.settings.efficiency, np.full(len(tables.storage), np.inf))


def with_all_discharging(problem: Duties) -> Duties:
    """The problem with the room that the limits would leave if all that can discharged always."""
    capacity = problem.rows.capacity + problem.most_given[:, None]
    return frozen_parts(problem._replace(rows=problem.rows._replace(capacity=capacity)))


def indexed(problem: Duties) -> Duties:
    """The problem with the arrays filled in that say where each part begins."""
    stays = problem.stays
    opportunities = problem.opportunities
    length = opportunities.stop - opportunities.first
    first_stay = np.searchsorted(stays.vehicle, np.arange(problem.vehicle_count + 1))
    first_opportunity = np.searchsorted(opportunities.stay, np.arange(len(stays.vehicle)))
    return frozen_parts(
        problem._replace(
            fleet=problem.fleet._replace(first_stay=first_stay),
            stays=stays._replace(first_opportunity=first_opportunity),
            opportunities=opportunities._replace(offset=length.cumsum() - length),
        )
    )


def _batteries(tables: Tables, is_stranded: Array) -> Batteries:
    """The tables have storage as vehicles."""
    count = tables.vehicle_count
    efficiency = by_battery(tables, tables.storage.efficiency, tables.settings.efficiency)
    driven = np.bincount(tables.trips.vehicle, tables.trips.energy_kwh, count)
    has_battery = np.isfinite(tables.vehicles.soc)
    return Batteries(
        first_stay=NOT_YET,
        goal=(tables.vehicles.energy_kwh + driven) / efficiency,
        must_end=(tables.vehicles.min_energy_kwh + driven) / efficiency,
        percent=battery_sizes(tables) / 100 / efficiency,
        is_stranded=is_stranded,
        is_storage=(np.arange(count) >= count - len(tables.storage_ids)).astype(np.int8),
        round_trip=efficiency**2,
        top=highest_states(tables),
        reserve=by_battery(
            tables, tables.storage.reserve_soc, tables.settings.reserve_soc * has_battery
        ),
    )


def _windows(tables: Tables, itinerary: Itinerary) -> tuple[Array, Array, Array, Array]:
    """The stay, the station, the first slot and the stop of each opportunity."""
    step = tables.settings.slot_minutes
    working = np.flatnonzero(tables.stations.chargers > 0)
    working = working[np.argsort(tables.stations.place[working], kind="stable")]
    low, high = (
        np.searchsorted(tables.stations.place[working], itinerary.place, side)
        for side in ("left", "right")
    )
    stay, at = spans(low, high - low)
    station = working[at]
    connected = itinerary.begins[stay] + tables.stations.connect_minutes[station]
    first = np.clip(
        np.ceil(connected / step - EPS), tables.settings.first_open, tables.settings.slots
    ).astype(np.int64)
    unplugs = np.where(itinerary.number == 0, tables.vehicles.unplugs[itinerary.vehicle], np.inf)
    stop = np.clip(
        np.minimum(itinerary.ends, unplugs)[stay] / step + EPS, 0, tables.settings.slots
    ).astype(np.int64)
    fits = tables.vehicles.plugs[itinerary.vehicle[stay]] & tables.stations.plugs[station] != 0
    windows = np.array([stay, station, first, stop])[:, fits & (first < stop)]
    stay, station, first, stop = (
        _while_open(tables, windows) if tables.has_opening_hours else windows
    )
    return stay, station, first, stop


def _while_open(tables: Tables, windows: Array) -> Array:
    """A window for each stretch of open hours; at a smart station only for the first."""
    found = [windows[:, :0]]
    while windows.size:
        stay, station, first, stop = windows
        opens, closes = (each[station, first] for each in tables.open_stretches)
        found.append(np.array([stay, station, opens, np.minimum(stop, closes)])[:, opens < stop])
        goes_on = (closes < stop) & (tables.stations.smart[station] == 0)
        windows = np.array([stay, station, closes, stop])[:, goes_on]
    windows = np.hstack(found)
    return np.asarray(windows[:, np.lexsort(windows[2::-1])])


def _charging_stays(
    itinerary: Itinerary, usable: Array, can_discharge: Array
) -> tuple[ChargingStays, Array]:
    """Also returns which vehicles need energy before their first such stay. Only one that
    `can_discharge` may have a negative intake."""
    # Each stay's need falls to the latest stay so far in which its vehicle can charge.
    latest = np.searchsorted(usable, np.arange(len(itinerary.vehicle)), "right") - 1
    has_one = np.append(itinerary.vehicle[usable], NOWHERE)[latest] == itinerary.vehicle
    least = np.where(can_discharge[itinerary.vehicle[usable]], -np.inf, 0.0)
    np.maximum.at(least, latest[has_one], itinerary.needs[has_one])
    for_trips = np.full(len(usable), -np.inf)
    has_trip = has_one & (np.diff(itinerary.vehicle, append=NOWHERE) == 0)
    np.maximum.at(for_trips, latest[has_trip], itinerary.needs[has_trip])
    is_stranded = np.zeros(len(can_discharge), np.int8)
    is_stranded[itinerary.vehicle[~has_one & (itinerary.needs > EPS)]] = 1
    own = take(itinerary, usable)
    most = np.where(np.abs(own.most - least) < 10 * EPS, np.maximum(own.most, least), own.most)
    stays = ChargingStays(own.vehicle, own.number, own.soc, least, for_trips, most, usable)
    return stays, is_stranded


def charging_power(tables: Tables, vehicle: Array, station: Array) -> Array:
    """The most energy in a slot, but for the curves."""
    phase = np.minimum(tables.vehicles.phases, 3)[vehicle] - 1
    kw = np.minimum(offered_power(tables)[station, phase], tables.vehicles.max_power_kw[vehicle])
    on_ac = tables.vehicles.max_ac_kw[vehicle]
    on_dc = tables.vehicles.max_dc_kw[vehicle]
    kw = np.minimum(kw, np.where(tables.stations.ac[station], on_ac, on_dc))
    return np.asarray(kw * tables.settings.slot_hours)


def _tapers(
    tables: Tables, stays: ChargingStays, percent: Array, power: Array
) -> tuple[Array, Tapers]:
    """`stays` has a row for each opportunity."""
    curve = tables.vehicles.curve[stays.vehicle]
    taper = np.full(len(power), NOWHERE)
    found: list[Taper] = []
    rows = np.flatnonzero(curve >= 0)
    powers, kind = np.unique(power[rows], return_inverse=True)
    top = stays.soc + stays.most / percent[stays.vehicle]
    for at in groups(curve[rows] * len(powers) + kind).values():
        alike = rows[at]
        each = taper_under(
            tables.curves[curve[alike[0]]] * tables.settings.slot_hours, power[alike[0]]
        )
        is_slower = each.limit < power[alike[0]]
        if is_slower.any():
            taper[alike[top[alike] > is_slower.argmax()]] = len(found)
            found.append(each)
    limit = np.array([each.limit for each in found]).reshape(-1, 100)
    return taper, Tapers(limit, np.array([each.clock for each in found]).reshape(-1, 101))
