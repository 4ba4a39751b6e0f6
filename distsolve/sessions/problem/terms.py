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
    km: Array
    power: Array
    need: Array  # with the drive's energy
    min_need: Array
    length: Array  # of a fixed session, or of the stay at a smart station
    earliest: Array
    latest: Array
    usable: Array  # in reach and range, and with a matching connector
    tapers: Array  # whether the curve holds the power down at some point
    too_slow: Array  # a smart session that only its curve rules out; the bound still counts it


def pairs(problem: Problem, vehicle: Array, station: Array) -> Pairs:
    drive, km = drives(problem, vehicle, station)
    usable = (problem.stations.plug[station] & problem.fleet.plugs[vehicle] != 0) & (
        drive <= problem.roads.longest_drive
    )
    power = power_limit(problem, vehicle, station)
    earliest = _round_up(problem.fleet.ready[vehicle] + drive)
    need = problem.fleet.energy[vehicle]
    never = usable & False
    length = np.maximum(1, _round_up(need / power))
    latest = np.where(usable, problem.fleet.due[vehicle] - length, -1)
    terms = Pairs(
        vehicle,
        station,
        drive,
        km,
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
    return _with_extras(problem, terms) if problem.extras else terms


def _with_extras(problem: Problem, terms: Pairs) -> Pairs:
    """The terms with batteries and smart stations."""
    vehicle = terms.vehicle
    power = terms.power
    is_smart = problem.stations.smart[terms.station] > 0
    in_range = (terms.km <= problem.fleet.range_km[vehicle]) | (
        terms.station == problem.fleet.origin[vehicle]
    )
    spent = problem.fleet.per_km[vehicle] * np.nan_to_num(terms.km)
    need = terms.need + spent
    usable = terms.usable & in_range
    min_need = np.where(is_smart, np.maximum(problem.fleet.min_energy[vehicle] + spent, 0), need)
    terms = terms._replace(need=need, min_need=min_need, usable=usable)

    lowest = np.append(problem.fleet.curve_low, np.inf)[problem.fleet.curve[vehicle]]
    at = np.flatnonzero(usable & (lowest < power))
    for_need = need / power
    for_min_need = min_need / power
    soc = arrival_soc(problem, terms)[at]
    for_need[at] = slots_to_gain(problem, vehicle[at], power[at], soc, need[at])
    if is_smart[at].any():
        for_min_need[at] = slots_to_gain(problem, vehicle[at], power[at], soc, min_need[at])

    stay = problem.fleet.due[vehicle] - terms.earliest
    length = np.where(is_smart, np.maximum(stay, 1), np.maximum(1, _round_up(for_need)))
    usable = usable & (~is_smart | (min_need <= power * stay + EPS))
    return terms._replace(
        length=length,
        latest=np.where(usable, problem.fleet.due[vehicle] - length, -1),
        tapers=for_need > need / power + EPS,
        too_slow=is_smart & usable & (for_min_need > np.maximum(stay, min_need / power) + EPS),
    )


def arrival_soc(problem: Problem, terms: Pairs) -> Array:
    """NaN without a battery."""
    spent = terms.need - problem.fleet.energy[terms.vehicle]
    return np.asarray(
        problem.fleet.soc[terms.vehicle] - spent / problem.fleet.percent[terms.vehicle]
    )


def pace_of(problem: Problem, terms: Pairs, row: int) -> Pace:
    soc = arrival_soc(problem, take(terms, slice(row, row + 1)))
    return pace_at(problem, terms.vehicle[row], terms.power[row], soc)


def drives(problem: Problem, vehicle: Array, station: Array) -> tuple[Array, Array]:
    """Slots and km: as listed, or else from the coordinates."""
    km = (
        angle_between(problem.fleet.position[vehicle], problem.stations.place.T[station])
        * problem.roads.km_per_radian
    )
    drive = np.where(np.isnan(km), np.inf, km * problem.roads.slots_per_km)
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
    drive[origin == station] = km[origin == station] = 0
    return drive, km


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
