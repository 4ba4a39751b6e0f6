"""The rules of a session for kernels, one vehicle at a time. `terms` has them in bulk."""

import math
from typing import NamedTuple

import numpy as np

from distsolve.base.arrays import Array
from distsolve.jit.kernel import helper
from distsolve.sessions.problem.problem import EPS, NEVER, NOWHERE, Problem, Ratings
from distsolve.vehicle.curves import ON_EDGE

SHORT_ARC = 0.005  # half a chord of 60 km, within which the arcsine's series is exact
CLOCKS = 64  # more than the pairs of a curve and a power that one neighbourhood has


class Scratch(NamedTuple):
    """Scratch space: the drives open to one vehicle, and the profile of one of its sessions."""

    station: Array
    slots: Array
    km: Array
    road: Array  # of each listed drive; the first is staying
    listed: Array  # [1], how many those are
    chord: Array
    energy: Array  # [slot], of one session
    booked: Array
    clock: Array  # [CLOCKS, state], the tables of the curves that were last used
    clock_curve: Array
    clock_power: Array


class Terms(NamedTuple):
    """As in `terms.Pairs`. No session fits if earliest > latest."""

    earliest: int
    latest: int
    length: int
    power: float
    need: float
    min_need: float
    taper: int  # its row of `Scratch.clock`, or NOWHERE if the curve never holds the power down
    soc: float  # on arrival, if it tapers


@helper
def _as_drives(problem: Problem, km: Array, slots: Array, widest: float) -> None:
    """`km` comes with the squares of chords on the unit sphere, none above `widest`."""
    across = 2 * problem.roads.km_per_radian
    slots_per_km = problem.roads.slots_per_km
    if widest < (2 * SHORT_ARC) ** 2:
        for i in range(len(km)):
            half = math.sqrt(km[i]) / 2
            km[i] = across * _short_arc(half)
    else:
        for i in range(len(km)):
            half = math.sqrt(km[i]) / 2
            km[i] = across * (_short_arc(half) if half < SHORT_ARC else math.asin(min(half, 1.0)))
    for i in range(len(km)):
        slots[i] = km[i] * slots_per_km


@helper
def _short_arc(half: float) -> float:
    return half * (1 + half * half * (1 / 6 + 0.075 * half * half))


@helper
def reach(problem: Problem, vehicle: int, out: Scratch) -> int:
    """List the stations that the vehicle may drive to, and return their number."""
    count = 0
    origin = problem.fleet.origin[vehicle]
    chord = out.chord
    x = problem.fleet.position[vehicle, 0]
    y = problem.fleet.position[vehicle, 1]
    z = problem.fleet.position[vehicle, 2]
    located = not math.isnan(x)
    place = problem.stations.place
    if located:
        for s in range(len(chord)):
            chord[s] = (place[0, s] - x) ** 2 + (place[1, s] - y) ** 2 + (place[2, s] - z) ** 2
    if origin != NOWHERE:
        out.station[0] = origin
        out.slots[0] = 0.0
        out.km[0] = 0.0
        count = 1
        chord[origin] = np.nan
        for road in range(problem.roads.offset[origin], problem.roads.offset[origin + 1]):
            chord[problem.roads.to[road]] = np.nan
            if problem.roads.slots[road] <= problem.roads.longest_drive:
                out.station[count] = problem.roads.to[road]
                out.slots[count] = problem.roads.slots[road]
                out.km[count] = problem.roads.km[road]
                out.road[count] = road
                count += 1
    out.listed[0] = count
    if located:
        angle = (
            problem.roads.longest_drive / problem.roads.slots_per_km / problem.roads.km_per_radian
        )
        widest = (2 * math.sin(angle / 2)) ** 2 if angle < math.pi else np.inf
        listed = count
        for s in range(len(chord)):  # no branch: which stations are near is unpredictable
            out.station[np.uint64(count)] = s
            out.km[np.uint64(count)] = chord[s]
            count += chord[s] <= widest
        _as_drives(problem, out.km[listed:count], out.slots[listed:count], widest)
    return count


@helper
def _way_back(problem: Problem, scratch: Scratch, j: int) -> tuple[float, float]:
    """Its slots and km from the j-th station in reach; both 0 if it is not driven."""
    if 0 < j < scratch.listed[0]:
        return problem.roads.back_slots[scratch.road[j]], problem.roads.back_km[scratch.road[j]]
    return scratch.slots[j] * problem.roads.back_share, scratch.km[j] * problem.roads.back_share


@helper
def overhead(problem: Problem, v: int, scratch: Scratch, j: int, extras: bool | None) -> float:
    """The cost of the drives, and the fee, at the j-th station in reach."""
    cost: float = scratch.km[j] * problem.roads.cost_per_km
    if extras is not None:
        cost += _way_back(problem, scratch, j)[1] * problem.roads.cost_per_km
        cost += 0.0 if problem.carryover.pinned[v] else problem.stations.fee[scratch.station[j]]
    return cost


@helper
def limit(ratings: Ratings, vehicle: int, station: int) -> float:
    offered = ratings.power_on[station, ratings.phase[vehicle]]
    power: float = min(offered, ratings.max_power[vehicle, ratings.ac[station]])
    return power


@helper
def terms(problem: Problem, v: int, scratch: Scratch, j: int, extras: bool | None) -> Terms:
    """The vehicle's terms at the j-th station in reach."""
    s = scratch.station[j]
    need = problem.fleet.energy[v]
    taper = NOWHERE
    power = limit(problem.ratings, v, s)
    min_need = need
    soc = 0.0
    earliest = math.ceil(min(problem.fleet.ready[v] + scratch.slots[j], NEVER) - EPS)
    fits = problem.stations.plug[s] & problem.fleet.plugs[v] != 0
    slots = need / power
    due = problem.fleet.due[v]
    if extras is not None:
        spent = driven = problem.fleet.per_km[v] * scratch.km[j]
        if problem.roads.back_share:
            back_slots, back_km = _way_back(problem, scratch, j)
            room = (100 - problem.fleet.soc[v]) * problem.fleet.percent[v] - need
            back = problem.fleet.per_km[v] * back_km
            driven += max(room, 0.0) if room < back else back
            due -= max(math.ceil(min(back_slots - problem.fleet.slack[v], NEVER) - EPS), 0)
        need = need + driven
        min_need = max(problem.fleet.min_energy[v] + driven, 0.0)
        fits &= scratch.km[j] <= problem.fleet.range_km[v] or s == problem.fleet.origin[v]
        slots = need / power
        if (
            fits
            and problem.fleet.curve[v] != NOWHERE
            and problem.fleet.curve_low[problem.fleet.curve[v]] < power
        ):
            soc = problem.fleet.soc[v] - spent / problem.fleet.percent[v]
            row = _clock(problem, v, power, scratch)
            slower = slots_to_gain(problem, v, scratch, row, soc, need)
            taper, slots = (row, slower) if slower > slots + EPS else (NOWHERE, slots)
        if problem.stations.smart[s]:
            if earliest < problem.stations.opens.shape[1]:
                due = min(due, problem.stations.closes[s, earliest])
                earliest = problem.stations.opens[s, earliest]
            slots = due - earliest
            fits &= min_need <= power * slots + EPS
    length = max(1, math.ceil(min(slots, NEVER) - EPS))
    return Terms(
        earliest,
        due - length if fits else -1,
        length,
        power,
        need,
        min_need,
        taper,
        soc,
    )


@helper
def _clock(problem: Problem, v: int, power: float, scratch: Scratch) -> int:
    """The row of `scratch.clock` with the slots from empty to each state, for a percent of one
    unit."""
    curve = problem.fleet.curve[v]
    row: int = (curve * 7 + int(power * 101)) % len(scratch.clock)
    if scratch.clock_curve[row] != curve or scratch.clock_power[row] != power:
        scratch.clock_curve[row] = curve
        scratch.clock_power[row] = power
        for p in range(100):
            scratch.clock[row, p + 1] = scratch.clock[row, p] + 1 / min(
                problem.fleet.curves[curve, p], power
            )
    return row


@helper
def _time_at(scratch: Scratch, row: int, state: float) -> float:
    state = min(max(state, 0.0), 100.0)
    p = min(int(state), 99)
    time: float = scratch.clock[row, p] + (state - p) * (
        scratch.clock[row, p + 1] - scratch.clock[row, p]
    )
    return time


@helper
def slots_to_gain(
    problem: Problem, v: int, scratch: Scratch, row: int, soc: float, energy: float
) -> float:
    percent: float = problem.fleet.percent[v]
    return percent * (_time_at(scratch, row, soc + energy / percent) - _time_at(scratch, row, soc))


@helper
def state_after_a_slot(problem: Problem, v: int, scratch: Scratch, row: int, state: float) -> float:
    time = _time_at(scratch, row, state) + 1 / problem.fleet.percent[v]
    p = min(max(int(state), 0), 99)
    while p < 99 and scratch.clock[row, p + 1] < time:
        p += 1
    after: float = p + (time - scratch.clock[row, p]) / (
        scratch.clock[row, p + 1] - scratch.clock[row, p]
    )
    return min(after, 100.0)


@helper
def taper_profile(problem: Problem, v: int, scratch: Scratch, terms: Terms, at_site: bool) -> None:
    """Put a tapering session's slots into `scratch.energy` and, at a site, `scratch.booked`."""
    state = terms.soc
    full = terms.soc + terms.need / problem.fleet.percent[v]
    for k in range(terms.length):
        after = min(state_after_a_slot(problem, v, scratch, terms.taper, state), full)
        scratch.energy[k] = (after - state) * problem.fleet.percent[v]
        highest = 0.0
        if at_site:
            first = min(max(int(state + ON_EDGE), 0), 99)
            for p in range(first, min(max(math.ceil(after - ON_EDGE), first + 1), 100)):
                highest = max(highest, problem.fleet.curves[problem.fleet.curve[v], p])
        scratch.booked[k] = min(highest, terms.power)
        state = after


@helper
def energy_cost(problem: Problem, station: int, start: int, terms: Terms) -> float:
    """Of a session at constant power."""
    last = start + terms.length - 1
    rest = terms.need - terms.power * (terms.length - 1)
    whole_slots = (
        problem.stations.price_sum[station, last] - problem.stations.price_sum[station, start]
    )
    cost: float = terms.power * whole_slots + rest * problem.stations.price[station, last]
    return cost


@helper
def has_room(
    problem: Problem, free: Array, s: int, start: int, terms: Terms, scratch: Scratch
) -> bool:
    """Whether a session fits into `free`. A smart one needs only its charger.

    A tapering one must have its `taper_profile` in `scratch`.
    """
    for k in range(terms.length):
        if free[s, start + k] < 1 - EPS:
            return False
    for n in range(0 if problem.stations.smart[s] else problem.links.hard_size[s]):
        row = problem.links.row[s, n]
        for k in range(terms.length):
            booked = terms.power if terms.taper == NOWHERE else scratch.booked[k]
            if free[row, start + k] < booked * problem.links.coefficient[s, n] - EPS:
                return False
    return True


def new_scratch(problem: Problem) -> Scratch:
    count = problem.station_count
    slots = problem.horizon
    return Scratch(
        station=np.zeros(count + 1, np.int64),
        slots=np.zeros(count),
        km=np.zeros(count + 1),
        road=np.zeros(count + 1, np.int64),
        listed=np.zeros(1, np.int64),
        chord=np.zeros(count),
        energy=np.zeros(slots),
        booked=np.zeros(slots),
        clock=np.zeros((CLOCKS, 101)),
        clock_curve=np.full(CLOCKS, NOWHERE),
        clock_power=np.zeros(CLOCKS),
    )
