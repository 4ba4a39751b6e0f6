"""What drivers do without a plan: go to the nearest station that is free when they get there.

There they charge at full power. It is the first plan of every solve, and the measure of its saving.
"""

from typing import NamedTuple

import numpy as np

from distsolve.base.arrays import Array, stack, take
from distsolve.jit.kernel import Kernel, helper
from distsolve.sessions.problem.capacity import left_by
from distsolve.sessions.problem.compiled import (
    Scratch,
    Terms,
    has_room,
    new_scratch,
    reach,
    state_after_a_slot,
    taper_profile,
    terms,
)
from distsolve.sessions.problem.problem import EPS, NEVER, NOWHERE, Problem, blocks
from distsolve.sessions.problem.sessions import Sessions, drawing, missing, starting
from distsolve.sessions.problem.terms import pairs


class WarmStart(NamedTuple):
    """What is left of a previous plan."""

    duals: Array | None
    plan: Sessions  # its sessions that are still possible, together


class Bookings(NamedTuple):
    free: Array  # [row, slot]
    station: Array  # [turn]
    start: Array
    draw: Array  # [turn, draw_width], of a smart session


def first_plan_steps(problem: Problem, vehicles: int) -> int:
    return vehicles * (problem.station_count + problem.draw_width)


def nearest_free(problem: Problem, vehicles: Array) -> Sessions:
    in_turn = vehicles[np.argsort(problem.fleet.ready[vehicles], kind="stable")]
    out = no_bookings(problem, len(vehicles))
    kernel = book_nearest.sized(first_plan_steps(problem, len(vehicles)))
    kernel(problem, in_turn, out, new_scratch(problem), problem.extras)
    return booked_sessions(problem, in_turn, out)


def no_bookings(problem: Problem, count: int) -> Bookings:
    draw = np.zeros((count, problem.draw_width))
    return Bookings(
        problem.rows.capacity.copy(), np.full(count, NOWHERE), np.zeros(count, np.int64), draw
    )


def booked_sessions(problem: Problem, in_turn: Array, out: Bookings) -> Sessions:
    turn = np.flatnonzero(out.station != NOWHERE)
    turn = turn[np.argsort(in_turn[turn])]
    terms = pairs(problem, in_turn[turn], out.station[turn])
    is_smart = problem.stations.smart[out.station[turn]] > 0
    fixed = starting(problem, take(terms, ~is_smart), out.start[turn[~is_smart]])
    return stack([drawing(problem, take(terms, is_smart), out.draw[turn[is_smart]]), fixed])


def districts(problem: Problem, size: int) -> list[tuple[Array, Array]]:
    """The vehicles and the stations of each, by halving the fleet across its longest extent."""
    vehicles = problem.to_plan
    stations = np.arange(problem.station_count)
    _, first, block = np.unique(blocks(problem), return_index=True, return_inverse=True)
    place = problem.stations.place.T[first[block]]  # a site stays whole
    position = problem.fleet.position
    parts = [(vehicles, stations)]
    if np.isnan(place).any() or np.isnan(position[vehicles]).any():
        return parts
    for _ in range(int(np.log2(max(1, len(vehicles) / size)))):
        halves = []
        for vehicles, stations in parts:
            axis = position[vehicles].std(axis=0).argmax()
            middle = np.median(position[vehicles, axis])
            for side in (np.less, np.greater_equal):
                own = vehicles[side(position[vehicles, axis], middle)]
                halves.append((own, stations[side(place[stations, axis], middle)]))
        parts = [part for part in halves if len(part[0])]
    return parts


def book_district(problem: Problem, vehicles: Array, stations: Array) -> Sessions:
    plan = nearest_free(problem, vehicles)
    return take(plan, np.isin(plan.station, stations))


def patched(problem: Problem, plan: Sessions) -> Sessions:
    """A plan, with those that it lacks at the nearest free stations: the planned ones first."""
    waiting = missing(problem, plan, problem.to_plan)
    for planned in (1, 0):
        if len(group := waiting[problem.carryover.planned[waiting] == planned]):
            plan = stack([plan, nearest_free(left_by(problem, plan), group)])
    return plan


@helper
def charge_on_arrival(
    problem: Problem, free: Array, v: int, s: int, allowed: Terms, scratch: Scratch
) -> bool:
    """Put a smart session at all the power that is left into `scratch`. Whether that is enough."""
    got = 0.0
    least = min(problem.stations.min_power[s], allowed.power)
    is_over = False
    for k in range(allowed.length):
        room = allowed.power
        for n in range(problem.links.hard_size[s]):
            left = free[problem.links.row[s, n], allowed.earliest + k]
            room = min(room, left / problem.links.coefficient[s, n])
        most = min(allowed.power, allowed.need - got)
        if allowed.taper != NOWHERE:
            state = allowed.soc + got / problem.fleet.percent[v]
            most = min(
                most,
                (state_after_a_slot(problem, v, scratch, allowed.taper, state) - state)
                * problem.fleet.percent[v],
            )
        energy = 0.0 if is_over or room < least - EPS or min(most, room) < EPS else min(most, room)
        is_over |= 0 < energy < least - EPS  # only the last slot may have less
        scratch.energy[k] = energy
        scratch.booked[k] = max(energy, least) if energy > 0 else 0.0
        got += energy
    return got >= allowed.min_need - EPS


@helper
def _shortest_wait(
    problem: Problem,
    free: Array,
    v: int,
    j: int,
    scratch: Scratch,
    longest: int,
    extras: bool | None,
) -> int:
    """At the j-th station in reach; NOWHERE if it is over `longest`. A profile is left in
    `scratch`."""
    s = scratch.station[j]
    allowed = terms(problem, v, scratch, j, extras)
    if extras is not None and allowed.earliest <= allowed.latest:
        if problem.stations.smart[s]:
            is_free = longest >= 0 and has_room(
                problem, free, s, allowed.earliest, allowed, scratch
            )
            return (
                0
                if is_free and charge_on_arrival(problem, free, v, s, allowed, scratch)
                else NOWHERE
            )
        if allowed.taper != NOWHERE:
            taper_profile(problem, v, scratch, allowed, problem.links.size[s] > 0)
    for wait in range(min(allowed.latest - allowed.earliest, longest) + 1):
        if has_room(problem, free, s, allowed.earliest + wait, allowed, scratch):
            return wait
    return NOWHERE


@helper
def book(problem: Problem, out: Bookings, turn: int, allowed: Terms, scratch: Scratch) -> None:
    """Take a turn's session off what is free. Its profile, if it has one, is in `scratch`."""
    s = out.station[turn]
    is_level = allowed.taper == NOWHERE and not problem.stations.smart[s]
    for k in range(allowed.length):
        slot = out.start[turn] + k
        out.free[s, slot] -= 1
        booked = allowed.power if is_level else scratch.booked[k]
        for n in range(problem.links.hard_size[s]):
            out.free[problem.links.row[s, n], slot] -= booked * problem.links.coefficient[s, n]
        if problem.stations.smart[s]:
            out.draw[turn, k] = scratch.energy[k]


@Kernel
def book_nearest(
    problem: Problem, vehicles: Array, out: Bookings, scratch: Scratch, extras: bool | None
) -> None:
    """Book the vehicles in the order given. If no station is free, take the shortest wait."""
    for turn, v in enumerate(vehicles):
        pick = NOWHERE
        least_wait = int(NEVER)
        least_drive = np.inf
        for j in range(reach(problem, v, scratch)):
            longest = least_wait if scratch.slots[j] < least_drive else least_wait - 1
            if longest < 0:
                continue
            wait = _shortest_wait(problem, out.free, v, j, scratch, longest, extras)
            if wait >= 0:
                pick = j
                least_wait = wait
                least_drive = scratch.slots[j]
        if pick == NOWHERE:
            continue
        _shortest_wait(problem, out.free, v, pick, scratch, least_wait, extras)  # for its profile
        s = scratch.station[pick]
        allowed = terms(problem, v, scratch, pick, extras)
        out.station[turn] = s
        out.start[turn] = allowed.earliest + least_wait
        book(problem, out, turn, allowed, scratch)
