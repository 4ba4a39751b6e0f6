"""The fleet's charging curves, in bulk."""

from collections.abc import Iterator

import numpy as np

from distsolve.base.arrays import Array, groups
from distsolve.sessions.problem.problem import Problem
from distsolve.vehicle.curves import STATES, Pace, Taper, taper_under


def taper_of(problem: Problem, vehicle: int, power: float) -> Taper:
    return taper_under(problem.fleet.curves[problem.fleet.curve[vehicle]], power)


def pace_at(problem: Problem, vehicle: int, power: float, soc: Array) -> Pace:
    percent = problem.fleet.percent[vehicle]
    return Pace((STATES - soc) * percent, taper_of(problem, vehicle, power).clock * percent)


def by_taper(problem: Problem, vehicle: Array, power: Array) -> Iterator[tuple[Taper, Array]]:
    """The distinct tapers of some pairs that have a curve, each with the positions of its pairs."""
    powers, kind = np.unique(power, return_inverse=True)
    for rows in groups(problem.fleet.curve[vehicle] * len(powers) + kind).values():
        yield taper_of(problem, vehicle[rows[0]], power[rows[0]]), rows


def slots_to_gain(
    problem: Problem, vehicle: Array, power: Array, soc: Array, energy: Array
) -> Array:
    """At the limit throughout; a fraction."""
    slots = np.empty(len(vehicle))
    percent = problem.fleet.percent[vehicle]
    for taper, at in by_taper(problem, vehicle, power):
        slots[at] = percent[at] * (
            taper.time(soc[at] + energy[at] / percent[at]) - taper.time(soc[at])
        )
    return slots


def tapered_slots(
    problem: Problem, vehicle: Array, power: Array, soc: Array, need: Array, slot: Array
) -> tuple[Array, Array]:
    """The energy and the highest power in one slot, counted from 0, of each of some fixed
    sessions."""
    energy = np.empty(len(slot))
    booked = np.empty(len(slot))
    percent = problem.fleet.percent[vehicle]
    for taper, at in by_taper(problem, vehicle, power):
        began = taper.time(soc[at])
        full = soc[at] + need[at] / percent[at]
        low, high = (
            np.minimum(taper.state(began + (slot[at] + k) / percent[at]), full) for k in (0, 1)
        )
        energy[at] = (high - low) * percent[at]
        booked[at] = taper.highest(low, high)
    return energy, booked
