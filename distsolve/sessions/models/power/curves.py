"""A charging curve at a smart station, where no slot takes more than the curve would deliver.

That amount is no concave function of what the vehicle has had, so a linear model gets a minorant.
"""

from typing import NamedTuple

import numpy as np

from distsolve.base.arrays import Array, take
from distsolve.sessions.problem.curves import STATES, taper_of
from distsolve.sessions.problem.problem import EPS, Problem
from distsolve.sessions.problem.terms import Pairs, arrival_soc

KNOTS = 9  # along the way, among which the minorant's knee and slope are chosen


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


def pace_of(problem: Problem, terms: Pairs, row: int) -> Pace:
    vehicle = terms.vehicle[row]
    soc = arrival_soc(problem, take(terms, slice(row, row + 1)))
    percent = problem.fleet.percent[vehicle]
    return Pace(
        (STATES - soc) * percent, taper_of(problem, vehicle, terms.power[row]).clock * percent
    )


def minorant_of(pace: Pace, need: float) -> Minorant:
    """Of those that are level up to a knee and then fall along a line, the one that fills
    soonest."""
    kinks = np.concatenate([pace.received, pace.energy(pace.clock - 1), [0.0]])
    last_start = max(0.0, float(pace.energy(pace.time(np.array(need)) - 1)))  # then it fills in one
    had = np.unique(np.clip(kinks, 0, last_start))
    most = pace.energy(pace.time(had) + 1) - had

    knots = np.unique(np.linspace(0, len(had) - 1, KNOTS).astype(int))
    a, b = (knots[side] for side in np.triu_indices(len(knots), 1))
    slopes = np.append(np.minimum((most[b] - most[a]) / np.maximum(had[b] - had[a], EPS), 0), 0.0)
    level = np.minimum.accumulate(most)[knots]
    # For each slope and knee, the highest line that stays below from the knee on.
    intercept = np.minimum.accumulate((most - slopes[:, None] * had)[:, ::-1], axis=1)[:, ::-1][
        :, knots
    ]
    along = np.linspace(0, need, 4 * KNOTS)
    pace_along = np.minimum(level[:, None], intercept[..., None] + slopes[:, None, None] * along)
    slope, knee = np.unravel_index(
        (1 / np.maximum(pace_along, EPS)).sum(axis=2).argmin(), intercept.shape
    )
    return Minorant(float(level[knee]), float(intercept[slope, knee]), float(slopes[slope]))
