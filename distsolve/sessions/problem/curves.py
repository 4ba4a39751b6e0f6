"""Charging curves: how long a battery takes from one state of charge to another, and the
reverse."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from distsolve.base.arrays import Array, groups
from distsolve.sessions.problem.problem import Problem

STATES = np.arange(101.0)
ON_EDGE = 1e-6  # percent: a state this close to a whole one does not reach into the next


class Taper(NamedTuple):
    """One curve under one charger's power, for a battery of which a percent is one unit of
    energy."""

    limit: Array  # [percent], the most power
    clock: Array  # [state], slots from empty

    def time(self, state: Array) -> Array:
        return np.asarray(np.interp(state, STATES, self.clock))

    def state(self, time: Array) -> Array:
        return np.asarray(np.interp(time, self.clock, STATES))

    def highest(self, low: Array, high: Array) -> Array:
        """The most power on the way from one state to another."""
        first = np.clip(np.floor(low + ON_EDGE), 0, 99).astype(int)
        stop = np.clip(np.ceil(high - ON_EDGE), first + 1, 100).astype(int)
        edges = np.column_stack([first, stop]).ravel()
        return np.maximum.reduceat(np.append(self.limit, 0), edges)[::2]


def taper_of(problem: Problem, vehicle: int, power: float) -> Taper:
    limit = np.minimum(problem.fleet.curves[problem.fleet.curve[vehicle]], power)
    return Taper(limit, np.append(0, (1 / limit).cumsum()))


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
