"""A good plan at once: each vehicle in turn takes its cheapest free place.

A charger carries a *toll* that rises as its station fills in that slot. So the first vehicles leave
some of the good places to those that gain more from them.
"""

from typing import NamedTuple

import numpy as np

from distsolve.base.arrays import Array, stack
from distsolve.jit.kernel import Kernel, helper
from distsolve.sessions.first_plan import (
    Bookings,
    book,
    booked_sessions,
    charge_on_arrival,
    no_bookings,
    patched,
)
from distsolve.sessions.problem.capacity import left_by
from distsolve.sessions.problem.compiled import (
    Scratch,
    Terms,
    has_room,
    new_scratch,
    overhead,
    reach,
    taper_profile,
    terms,
)
from distsolve.sessions.problem.problem import EPS, Problem
from distsolve.sessions.problem.sessions import Sessions, missing
from distsolve.site.network import NOWHERE

CROWDING = 0.4  # the highest toll, in standard deviations of the price; 0 and 1.5 cost more
FULL = 1e3  # times the highest toll, for a slot without a free charger


class Tolls(NamedTuple):
    running: Array  # [station, slot + 1], their running sum
    lowest: Array  # [station], the least price of a unit of energy with its toll
    highest: float  # for a unit of energy


def cheapest_free(problem: Problem, vehicles: Array, stations: Array) -> Sessions:
    """Only at these stations. Those with least time for their energy go first."""
    fleet = problem.fleet
    in_turn = vehicles[
        np.argsort(
            (fleet.due - fleet.ready)[vehicles] / fleet.energy[vehicles].clip(EPS), kind="stable"
        )
    ]
    price = problem.stations.price
    lowest = np.full(problem.station_count, np.inf)
    lowest[stations] = price[stations].min(axis=1)
    tolls = Tolls(np.zeros(problem.stations.price_sum.shape), lowest, CROWDING * float(price.std()))
    out = no_bookings(problem, len(vehicles))
    book_cheapest(problem, in_turn, out, tolls, new_scratch(problem), problem.extras)
    return booked_sessions(problem, in_turn, out)


def greedy_plan(problem: Problem, of_districts: list[Sessions]) -> Sessions:
    """Those for whom their district had no room may go anywhere."""
    plan = stack(of_districts)
    waiting = missing(problem, plan, problem.to_plan)
    everywhere = np.arange(problem.station_count)
    return patched(
        problem, stack([plan, cheapest_free(left_by(problem, plan), waiting, everywhere)])
    )


@helper
def _raise_tolls(problem: Problem, free: Array, tolls: Tolls, s: int) -> None:
    tolls.lowest[s] = np.inf
    for t in range(free.shape[1]):
        toll = FULL * tolls.highest
        if free[s, t] >= 1 - EPS:
            taken = 1 - free[s, t] / problem.rows.capacity[s, t]
            toll = tolls.highest * taken * taken
        tolls.running[s, t + 1] = tolls.running[s, t] + toll * problem.stations.power[s]
        tolls.lowest[s] = min(tolls.lowest[s], problem.stations.price[s, t] + toll)


@helper
def _take_shape(
    problem: Problem,
    free: Array,
    v: int,
    s: int,
    allowed: Terms,
    scratch: Scratch,
    extras: bool | None,
) -> bool:
    """Put any profile into `scratch`. Whether it gives the vehicle enough."""
    if extras is not None:
        if problem.stations.smart[s]:
            return charge_on_arrival(problem, free, v, s, allowed, scratch)
        if allowed.taper != NOWHERE:
            taper_profile(problem, v, scratch, allowed, problem.links.size[s] > 0)
    return True


@Kernel
def book_cheapest(
    problem: Problem,
    vehicles: Array,
    out: Bookings,
    tolls: Tolls,
    scratch: Scratch,
    extras: bool | None,
) -> None:
    """A session is judged by the mean price of its slots."""
    price_sum = problem.stations.price_sum
    for turn, v in enumerate(vehicles):
        pick = NOWHERE
        best = np.inf
        for j in range(reach(problem, v, scratch)):
            s = scratch.station[j]
            if (
                not scratch.km[j] * problem.roads.cost_per_km
                + problem.fleet.energy[v] * tolls.lowest[s]
                < best
            ):
                continue
            allowed = terms(problem, v, scratch, j, extras)
            drive = overhead(problem, v, scratch, j, extras)
            power = allowed.need / allowed.length
            has_shape = False
            for t in range(allowed.earliest, allowed.latest + 1):
                stop = t + allowed.length
                value = (
                    drive
                    + power * (price_sum[s, stop] - price_sum[s, t])
                    + tolls.running[s, stop]
                    - tolls.running[s, t]
                )
                if value < best:
                    has_shape = has_shape or _take_shape(
                        problem, out.free, v, s, allowed, scratch, extras
                    )
                    if has_shape and has_room(problem, out.free, s, t, allowed, scratch):
                        pick = j
                        best = value
                        out.start[turn] = t
        if pick != NOWHERE:
            out.station[turn] = s = scratch.station[pick]
            allowed = terms(problem, v, scratch, pick, extras)
            _take_shape(problem, out.free, v, s, allowed, scratch, extras)
            book(problem, out, turn, allowed, scratch)
            _raise_tolls(problem, out.free, tolls, s)
