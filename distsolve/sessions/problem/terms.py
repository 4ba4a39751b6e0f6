"""What a vehicle can do at a station, in bulk with numpy. `compiled` has the same for kernels."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from distsolve.base.arrays import Array, spans, take
from distsolve.base.globe import angle_between
from distsolve.sessions.problem.curves import pace_at, slots_to_gain
from distsolve.sessions.problem.problem import EPS, NEVER, NOWHERE, Problem, power_limit
from distsolve.vehicle.curves import Pace

BATCH_OPTIONS = 2_000_000  # about 200 MB while they are priced


class Pairs(NamedTuple):
    """Vehicles' terms at stations. No session fits where earliest > latest."""

    vehicle: Array
    station: Array
    drive: Array  # slots; infinite where there is no way
    km: Array  # with the way back, if that is driven
    overhead: Array  # the cost of the drives, and the station's fee
    spent: Array  # the energy of the drive there
    due: Array  # the slot by which it must have finished there
    power: Array
    need: Array  # with the drives' energy
    min_need: Array
    length: Array  # of a fixed session, or of the stay at a smart station
    earliest: Array
    latest: Array
    usable: Array  # in reach and range, and with a matching connector
    tapers: Array  # whether the curve holds the power down at some point
    too_slow: Array  # a smart session that only its curve rules out; the bound still counts it


class Drives(NamedTuple):
    slots: Array
    km: Array
    back_slots: Array  # 0 if the way back is not driven
    back_km: Array


def pairs(problem: Problem, vehicle: Array, station: Array) -> Pairs:
    way = drives(problem, vehicle, station)
    drive = way.slots
    km = way.km + way.back_km
    due = problem.fleet.due[vehicle]
    usable = (problem.stations.plug[station] & problem.fleet.plugs[vehicle] != 0) & (
        drive <= problem.roads.longest_drive
    )
    power = power_limit(problem, vehicle, station)
    earliest = _round_up(problem.fleet.ready[vehicle] + drive)
    need = problem.fleet.energy[vehicle]
    never = usable & False
    length = np.maximum(1, _round_up(need / power))
    latest = np.where(usable, due - length, -1)
    terms = Pairs(
        vehicle,
        station,
        drive,
        km,
        km * problem.roads.cost_per_km,
        0 * need,
        due,
        power,
        need,
        need,
        length,
        earliest,
        latest,
        usable,
        never,
        never,
    )
    return _with_extras(problem, terms, way) if problem.extras else terms


def _with_extras(problem: Problem, terms: Pairs, way: Drives) -> Pairs:
    """The terms with batteries, smart stations and public ones."""
    fleet = problem.fleet
    vehicle = terms.vehicle
    power = terms.power
    is_smart = problem.stations.smart[terms.station] > 0
    in_range = (way.km <= fleet.range_km[vehicle]) | (terms.station == fleet.origin[vehicle])
    spent = fleet.per_km[vehicle] * np.nan_to_num(way.km)
    driven = spent
    if problem.roads.back_share:  # it takes the energy for that too, as far as the battery holds it
        room = (100 - fleet.soc[vehicle]) * fleet.percent[vehicle] - terms.need
        driven = spent + np.fmin(fleet.per_km[vehicle] * np.nan_to_num(way.back_km), room.clip(0))
        terms = terms._replace(
            due=terms.due - _round_up(way.back_slots - fleet.slack[vehicle]).clip(0)
        )
    need = terms.need + driven
    usable = terms.usable & in_range
    min_need = np.where(is_smart, np.maximum(fleet.min_energy[vehicle] + driven, 0), need)
    fee = problem.stations.fee[terms.station] * (problem.carryover.pinned[vehicle] == 0)
    terms = terms._replace(
        need=need, min_need=min_need, usable=usable, spent=spent, overhead=terms.overhead + fee
    )
    if problem.stations.opens.size:  # a smart stay is cut to the first open hours that it meets
        arrival = terms.station, np.minimum(terms.earliest, problem.horizon)
        earliest = np.maximum(terms.earliest, problem.stations.opens[arrival] * is_smart)
        due = np.where(is_smart, np.minimum(terms.due, problem.stations.closes[arrival]), terms.due)
        terms = terms._replace(earliest=earliest, due=due)

    lowest = np.append(problem.fleet.curve_low, np.inf)[problem.fleet.curve[vehicle]]
    at = np.flatnonzero(usable & (lowest < power))
    for_need = need / power
    for_min_need = min_need / power
    soc = arrival_soc(problem, terms)[at]
    for_need[at] = slots_to_gain(problem, vehicle[at], power[at], soc, need[at])
    if is_smart[at].any():
        for_min_need[at] = slots_to_gain(problem, vehicle[at], power[at], soc, min_need[at])

    stay = terms.due - terms.earliest
    length = np.where(is_smart, np.maximum(stay, 1), np.maximum(1, _round_up(for_need)))
    usable = usable & (~is_smart | (min_need <= power * stay + EPS))
    return terms._replace(
        length=length,
        latest=np.where(usable, terms.due - length, -1),
        tapers=for_need > need / power + EPS,
        too_slow=is_smart & usable & (for_min_need > np.maximum(stay, min_need / power) + EPS),
    )


def arrival_soc(problem: Problem, terms: Pairs) -> Array:
    """NaN without a battery."""
    return np.asarray(
        problem.fleet.soc[terms.vehicle] - terms.spent / problem.fleet.percent[terms.vehicle]
    )


def pace_of(problem: Problem, terms: Pairs, row: int) -> Pace:
    soc = arrival_soc(problem, take(terms, slice(row, row + 1)))
    return pace_at(problem, terms.vehicle[row], terms.power[row], soc)


def drives(problem: Problem, vehicle: Array, station: Array) -> Drives:
    """As listed, or else from the coordinates."""
    km = (
        angle_between(problem.fleet.position[vehicle], problem.stations.place.T[station])
        * problem.roads.km_per_radian
    )
    drive = np.where(np.isnan(km), np.inf, km * problem.roads.slots_per_km)
    way = Drives(drive, km, np.zeros(len(km)), np.zeros(len(km)))
    if problem.roads.back_share:
        way = way._replace(back_slots=drive.copy(), back_km=km.copy())
    origin = problem.fleet.origin[vehicle]
    count = problem.station_count
    if len(problem.roads.to):
        origins = np.unique(origin[origin != NOWHERE])
        first = problem.roads.offset[origins]
        owner, roads = spans(first, problem.roads.offset[origins + 1] - first)
        keys = np.append(origins[owner] * count + problem.roads.to[roads], count * count)
        found = np.searchsorted(keys, origin * count + station)
        listed = keys[found] == origin * count + station
        road = roads[found[listed]]
        drive[listed] = problem.roads.slots[road]
        km[listed] = problem.roads.km[road]
        way.back_slots[listed] = problem.roads.back_slots[road]
        way.back_km[listed] = problem.roads.back_km[road]
    for each in way:
        each[origin == station] = 0
    return way


def _round_up(values: Array) -> Array:
    return np.asarray(np.ceil(np.minimum(values, NEVER) - EPS), np.int64)


def all_pairs(problem: Problem, vehicles: Array) -> Pairs:
    """Every station for each of the vehicles in turn."""
    count = problem.station_count
    return pairs(problem, np.repeat(vehicles, count), np.tile(np.arange(count), len(vehicles)))


def in_batches(problem: Problem, vehicles: Array) -> Iterator[Array]:
    """So few vehicles at a time that all their options fit into memory."""
    size = max(1, BATCH_OPTIONS // (problem.stations.price.size * (1 + problem.draw_width // 8)))
    for first in range(0, len(vehicles), size):
        yield vehicles[first : first + size]


def servable_pairs(problem: Problem, vehicles: Array) -> Pairs:
    """The pairs in which a session fits, of the vehicles that have one which is not `too_slow`."""
    terms = all_pairs(problem, vehicles)
    fits = terms.earliest <= terms.latest
    has_one = (
        (fits & ~terms.too_slow).reshape(len(vehicles), -1).any(axis=1) if len(vehicles) else fits
    )
    return take(terms, fits & np.repeat(has_one, problem.station_count))
