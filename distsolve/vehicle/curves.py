"""Charging curves: how long a battery takes from one state of charge to another, and the reverse.

A slot may take no more than the curve delivers in it. That amount is no concave function of what
the battery holds, so a linear model gets a minorant.
"""

from typing import NamedTuple

import numpy as np

from distsolve.base.arrays import Array

STATES = np.arange(101.0)
ON_EDGE = 1e-6  # percent: a state this close to a whole one does not reach into the next
BREAKPOINTS = 9  # along the way, among which the minorant's knee and slope are chosen
EPS = 1e-9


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


def taper_under(curve: Array, power: float) -> Taper:
    limit = np.minimum(curve, power)
    return Taper(limit, np.append(0, (1 / limit).cumsum()))


class Pace(NamedTuple):
    """One vehicle's curve at one station."""

    received: Array  # [state], energy since it arrived; below 0 for the states before
    clock: Array  # [state], slots at its limit

    def time(self, energy: Array) -> Array:
        return np.asarray(np.interp(energy, self.received, self.clock))

    def energy(self, time: Array) -> Array:
        return np.asarray(np.interp(time, self.clock, self.received))

    def fastest(self, slots: int, need: float) -> Array:
        """Its draws if it charges at its limit."""
        return np.diff(np.minimum(self.energy(self.time(np.zeros(1)) + np.arange(slots + 1)), need))


class Minorant(NamedTuple):
    """min(level, intercept + slope × received)"""

    level: float
    intercept: float
    slope: float

    def delivers(self, slots: int) -> float:
        received = 0.0
        for _ in range(slots):
            received += max(0.0, min(self.level, self.intercept + self.slope * received))
        return received


def minorant_of(pace: Pace, need: float) -> Minorant:
    """Of those that are level up to a knee and then fall along a line, the one that fills
    soonest."""
    kinks = np.concatenate([pace.received, pace.energy(pace.clock - 1), [0.0]])
    last_start = max(0.0, float(pace.energy(pace.time(np.array(need)) - 1)))  # then it fills in one
    had = np.unique(np.clip(kinks, 0, last_start))
    most = pace.energy(pace.time(had) + 1) - had

    breakpoints = np.unique(np.linspace(0, len(had) - 1, BREAKPOINTS).astype(int))
    a, b = (breakpoints[side] for side in np.triu_indices(len(breakpoints), 1))
    slopes = np.append(np.minimum((most[b] - most[a]) / np.maximum(had[b] - had[a], EPS), 0), 0.0)
    level = np.minimum.accumulate(most)[breakpoints]
    # For each slope and knee, the highest line that stays below from the knee on.
    intercept = np.minimum.accumulate((most - slopes[:, None] * had)[:, ::-1], axis=1)[:, ::-1][
        :, breakpoints
    ]
    along = np.linspace(0, need, 4 * BREAKPOINTS)
    pace_along = np.minimum(level[:, None], intercept[..., None] + slopes[:, None, None] * along)
    slope, knee = np.unravel_index(
        (1 / np.maximum(pace_along, EPS)).sum(axis=2).argmin(), intercept.shape
    )
    return Minorant(float(level[knee]), float(intercept[slope, knee]), float(slopes[slope]))
