"""Make the linear model's two-way segments obey the rules that it has relaxed.

A slot has one signed power. Charging ends under the top, and discharging above the reserve. A
session that discharges has no slot below the least power. Where a solution breaks one of these, a
flow is *barred*, or *held* at the least power, and the model is solved again.
"""

import numpy as np

from distsolve.base.arrays import Array
from distsolve.duties.parameters import PARAMETERS
from distsolve.duties.plans.charging import DUST
from distsolve.duties.problem.stages import intake_at
from distsolve.duties.relaxation.flows import Flows

BEYOND = 10 * DUST  # kWh past a bound. An intake adds up the engine's tolerance over many slots


class Directions:
    """With a `phase`, from 0 to 1, a run of segments that flow both ways is rounded to turns of
    charging and discharging. Without, each goes the way of its net gain, which never fails a
    duty."""

    def __init__(self, flows: Flows, phase: float | None) -> None:
        self._flows = flows
        self._phase = phase
        self._rounds = 0
        problem = flows.problem
        own = problem.opportunities
        self._vehicle = flows.vehicle
        self._gives = flows.sign < 0
        self.is_barred = self._gives & (own.back < own.least_power)[flows.opportunity]
        self.is_held = np.zeros(len(self._gives), bool)
        self._is_one_way = np.zeros(problem.vehicle_count, bool)
        stay = own.stay[flows.opportunity]
        self._top = intake_at(problem, problem.fleet.top)[stay]
        self._reserve = intake_at(problem, problem.fleet.reserve)[stay]

    def tighten(self, energy: Array, is_served: Array) -> bool:
        """Returns whether anything has changed."""
        if not self._gives.any():
            return False
        energy = energy * is_served[self._vehicle]
        self._rounds += 1
        before = self.is_barred.copy(), self.is_held.copy()
        self._choose_ways(energy)
        self._keep_within_bounds(energy, self._flows.intakes(energy))
        if (self.is_barred == before[0]).all():
            self._mind_least_power(energy)
        self.is_held &= ~self.is_barred
        return bool((self.is_barred != before[0]).any() or (self.is_held != before[1]).any())

    def release(self, is_failing: Array) -> bool:
        """Let these vehicles charge freely, and not discharge. Returns whether any was
        restricted."""
        is_restricted = (
            np.bincount(self._vehicle, (self.is_barred & ~self._gives) | self.is_held) > 0
        )
        released = is_failing & is_restricted & ~self._is_one_way
        self._is_one_way |= released
        own = released[self._vehicle]
        self.is_barred[own] = self._gives[own]
        self.is_held[own] = False
        return bool(released.any())

    def _choose_ways(self, energy: Array) -> None:
        flows = self._flows
        drawing = flows.two_way
        giving = np.flatnonzero(self._gives)
        is_both = (energy[drawing] > 0) & (energy[giving] > 0)
        should_give = energy[drawing] + flows.gain[giving] * energy[giving] < -DUST
        if self._phase is not None:  # sum-up rounding of each segment's share of time
            own = flows.problem.opportunities
            opportunity = flows.opportunity[giving]
            time_giving = energy[giving] / own.back[opportunity]
            time = time_giving + energy[drawing] / own.power[opportunity]
            share = np.divide(time_giving, time, out=np.zeros(len(time)), where=is_both)
            is_turn = np.diff(np.floor(self._phase + share.cumsum()), prepend=0) > 0
            should_give = np.where(is_both, is_turn, should_give)
        is_open = ~self.is_barred[drawing] & ~self.is_barred[giving]
        is_late = is_both.any() and self._rounds > PARAMETERS.direction_rounds
        chosen = is_open & (is_both | is_late)
        self.is_barred[np.where(should_give, drawing, giving)[chosen]] = True

    def _keep_within_bounds(self, energy: Array, intake: Array) -> None:
        """A battery that is beyond a bound has been so from the start."""
        for is_beyond, way in (
            (intake > self._top + BEYOND, ~self._gives),
            (intake < self._reserve - BEYOND, self._gives),
        ):
            faulty = np.flatnonzero(is_beyond & way & (energy > 0))
            latest = np.full(self._flows.problem.vehicle_count, -1)
            np.maximum.at(latest, self._vehicle[faulty], faulty)
            self.is_barred |= way & (np.arange(len(way)) <= latest[self._vehicle])

    def _mind_least_power(self, energy: Array) -> None:
        """Round each small flow to the least power or to nothing. A session that only charges is
        left to the shaping."""
        flows = self._flows
        does_give = np.bincount(flows.opportunity, energy * self._gives)[flows.opportunity] > 0
        is_small = does_give & (energy > 0) & (energy < flows.least - DUST)
        is_raised = is_small & ~self.is_held & (2 * energy >= flows.least)
        self.is_barred |= is_small & ~is_raised
        self.is_held |= is_raised
        if is_small.any() and self._rounds > PARAMETERS.direction_rounds:
            has_least = does_give & (flows.least > 0)
            self.is_barred |= has_least & (energy == 0)
            self.is_held |= has_least & (energy > 0)
