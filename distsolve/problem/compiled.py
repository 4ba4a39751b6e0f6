"""The rules of a session for kernels, one vehicle at a time. `sessions` has them in bulk."""

import math
from typing import NamedTuple

import numpy as np

from distsolve.arrays import Array
from distsolve.jit import helper
from distsolve.problem.problem import EPS, NEVER, NOWHERE, Problem

SHORT_ARC = 0.005  # half a chord of 60 km, within which the arcsine's series is exact


class Reach(NamedTuple):
    """Scratch space for the drives open to one vehicle."""

    station: Array
    slots: Array
    km: Array
    chord: Array


@helper
def reach(problem: Problem, vehicle: int, out: Reach) -> int:
    """List the stations that the vehicle may drive to, and return their number."""
    count, origin, chord = 0, problem.origin[vehicle], out.chord
    x, y, z = (
        problem.position[vehicle, 0],
        problem.position[vehicle, 1],
        problem.position[vehicle, 2],
    )
    located, place = not math.isnan(x), problem.place
    if located:
        for s in range(len(chord)):
            chord[s] = (place[0, s] - x) ** 2 + (place[1, s] - y) ** 2 + (place[2, s] - z) ** 2
    if origin != NOWHERE:
        out.station[0], out.slots[0], out.km[0] = origin, 0.0, 0.0
        count, chord[origin] = 1, np.nan
        for road in range(problem.road_offset[origin], problem.road_offset[origin + 1]):
            chord[problem.road_to[road]] = np.nan
            if problem.road_slots[road] <= problem.longest_drive:
                out.station[count] = problem.road_to[road]
                out.slots[count], out.km[count] = problem.road_slots[road], problem.road_km[road]
                count += 1
    if located:
        angle = problem.longest_drive / problem.slots_per_km / problem.km_per_radian
        widest = (2 * math.sin(angle / 2)) ** 2 if angle < math.pi else np.inf
        listed = count
        for s in range(len(chord)):  # no branch: which stations are near is unpredictable
            out.station[count] = s
            count += chord[s] <= widest
        for i in range(listed, count):
            half = math.sqrt(chord[out.station[i]]) / 2
            if half < SHORT_ARC:
                arc = half * (1 + half * half * (1 / 6 + 0.075 * half * half))
            else:
                arc = math.asin(min(half, 1.0))
            out.km[i] = 2 * arc * problem.km_per_radian
            out.slots[i] = out.km[i] * problem.slots_per_km
    return count


@helper
def terms(
    problem: Problem, vehicle: int, station: int, drive: float
) -> tuple[int, int, int, float]:
    """Earliest start, latest start, length and power; no session fits if earliest > latest."""
    power = min(problem.power[station], problem.max_power[vehicle])
    length = max(1, math.ceil(min(problem.energy[vehicle] / power, NEVER) - EPS))
    earliest = math.ceil(min(problem.ready[vehicle] + drive, NEVER) - EPS)
    fits = problem.plug[station] & problem.plugs[vehicle]
    return earliest, problem.due[vehicle] - length if fits else -1, length, power


@helper
def energy_cost(
    problem: Problem, vehicle: int, station: int, start: int, length: int, power: float
) -> float:
    last, rest = start + length - 1, problem.energy[vehicle] - power * (length - 1)
    whole_slots = problem.price_sum[station, last] - problem.price_sum[station, start]
    cost: float = power * whole_slots + rest * problem.price[station, last]
    return cost


@helper
def site_share(problem: Problem, vehicle: int, station: int) -> float:
    power = min(problem.power[station], problem.max_power[vehicle])
    share: float = power / problem.site_unit[station]
    return share


@helper
def has_room(
    problem: Problem, free: Array, vehicle: int, station: int, start: int, length: int
) -> bool:
    """Whether a session fits into `free`, which has the shape of `capacity`."""
    site, share = problem.site_row[station], site_share(problem, vehicle, station)
    for t in range(start, start + length):
        if free[station, t] < 1 - EPS or (site != NOWHERE and free[site, t] < share - EPS):
            return False
    return True


@helper
def uniform(key: int) -> float:
    """A number in (0, 1) that depends on the key alone, whichever worker asks (splitmix64)."""
    bits = np.uint64(key) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return float(np.int64(bits >> np.uint64(12)) + 0.5) / (1 << 52)


def new_reach(problem: Problem) -> Reach:
    count = problem.station_count
    return Reach(np.zeros(count + 1, np.int64), np.zeros(count), np.zeros(count), np.zeros(count))
