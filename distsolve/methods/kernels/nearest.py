"""What drivers do without a plan: go to the nearest station that is free when they get there."""

from typing import NamedTuple

import numpy as np

from distsolve.arrays import Array
from distsolve.jit import Kernel
from distsolve.methods.kernels.problem import (
    NOWHERE,
    Problem,
    Reach,
    has_room,
    reach,
    site_share,
    terms,
)


class Bookings(NamedTuple):
    free: Array  # [row, slot]
    station: Array  # [vehicle]
    start: Array


@Kernel
def book_nearest(problem: Problem, vehicles: Array, out: Bookings, near: Reach) -> None:
    """Book the vehicles in the order given. If no station is free, take the shortest wait."""
    for v in vehicles:
        least_wait, least_drive, booked_length = 1 << 30, np.inf, 0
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
