"""What drivers do without a plan: go to the nearest station that is free when they get there.

It is the first plan of every solve, and the measure of its saving.
"""

from typing import NamedTuple

import numpy as np

from distsolve.arrays import Array, stack
from distsolve.jit import Kernel
from distsolve.problem.capacity import left_by
from distsolve.problem.compiled import Reach, has_room, new_reach, reach, site_share, terms
from distsolve.problem.problem import NEVER, NOWHERE, Problem
from distsolve.problem.sessions import Sessions, missing, pairs, starting


class WarmStart(NamedTuple):
    """What is left of a previous plan."""

    duals: Array | None
    plan: Sessions  # its sessions that are still possible, together


class Bookings(NamedTuple):
    free: Array  # [row, slot]
    station: Array  # [vehicle]
    start: Array


def nearest_free(problem: Problem, vehicles: Array) -> Sessions:
    count = len(problem.energy)
    out = Bookings(problem.capacity.copy(), np.full(count, NOWHERE), np.zeros(count, np.int64))
    in_turn = vehicles[np.argsort(problem.ready[vehicles], kind="stable")]
    book = book_nearest.sized(len(vehicles) * problem.station_count)
    book(problem, in_turn, out, new_reach(problem))
    served = np.flatnonzero(out.station != NOWHERE)
    return starting(problem, pairs(problem, served, out.station[served]), out.start[served])


def patched(problem: Problem, plan: Sessions) -> Sessions:
    """A plan, with those that it lacks at the nearest free stations: the planned ones first."""
    waiting = missing(problem, plan, problem.to_plan)
    for planned in (1, 0):
        if len(group := waiting[problem.planned[waiting] == planned]):
            plan = stack([plan, nearest_free(left_by(problem, plan), group)])
    return plan


@Kernel
def book_nearest(problem: Problem, vehicles: Array, out: Bookings, near: Reach) -> None:
    """Book the vehicles in the order given. If no station is free, take the shortest wait."""
    for v in vehicles:
        least_wait, least_drive, booked_length = int(NEVER), np.inf, 0
        for j in range(reach(problem, v, near)):
            s, drive = near.station[j], near.slots[j]
            if least_wait == 0 and drive >= least_drive:
                continue
            earliest, latest, length, _ = terms(problem, v, s, drive)
            longest_wait = least_wait if drive < least_drive else least_wait - 1
            for t in range(earliest, min(latest, earliest + longest_wait) + 1):
                if has_room(problem, out.free, v, s, t, length):
                    least_wait, least_drive, booked_length = t - earliest, drive, length
                    out.station[v], out.start[v] = s, t
                    break
        s = out.station[v]
        for t in range(out.start[v], out.start[v] + booked_length):
            out.free[s, t] -= 1
            if problem.site_row[s] != NOWHERE:
                out.free[problem.site_row[s], t] -= site_share(problem, v, s)
