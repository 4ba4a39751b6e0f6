"""Stages: the points at which a battery is held between its bounds.

A stay in which a vehicle can only charge is one stage, as its intake only rises. One in which it
can discharge has a stage for each slot.
"""

from typing import NamedTuple

import numpy as np

from distsolve.base.arrays import Array, spans
from distsolve.duties.problem.problem import Duties


class Stages(NamedTuple):
    first: Array  # [stay + 1], where its stages begin
    stay: Array
    slot: Array  # with which it begins
    # The intake at its end. A vehicle that begins above its top or below its reserve may stay so,
    # which makes these a relaxation.
    least: Array
    most: Array

    def at(self, stay: Array, slot: Array) -> Array:
        """The stage that each of these slots is in."""
        first = self.first[stay]
        return np.asarray(np.minimum(first + slot - self.slot[first], self.first[stay + 1] - 1))


def stages_of(problem: Duties) -> Stages:
    stays = problem.stays
    opportunities = problem.opportunities
    if not len(stays.vehicle):
        return Stages(np.zeros(1, np.int64), stays.vehicle, stays.vehicle, stays.least, stays.most)
    begins = np.minimum.reduceat(opportunities.first, stays.first_opportunity)
    ends = np.maximum.reduceat(opportunities.stop, stays.first_opportunity)
    is_two_way = two_way_stays(problem)
    count = np.where(is_two_way, ends - begins, 1)
    stay, slot = spans(begins, count)
    is_first = np.diff(stays.vehicle, prepend=-1) != 0
    lowest = intake_at(problem, problem.fleet.reserve)
    lowest = np.minimum(lowest, np.where(is_first, 0, np.roll(stays.least, 1)))
    least = lowest[stay]
    least[count.cumsum() - 1] = np.where(is_two_way, np.maximum(stays.least, lowest), stays.least)
    most = stays.most[stay]
    return Stages(np.append(0, count.cumsum()), stay, slot, np.minimum(least, most), most)


def two_way_stays(problem: Duties) -> Array:
    """[stay], whether its vehicle can discharge in it."""
    opportunities = problem.opportunities
    return np.bincount(opportunities.stay, opportunities.back, len(problem.stays.vehicle)) > 0


def intake_at(problem: Duties, soc: Array) -> Array:
    """[stay], the intake with which its vehicle has a state of charge, [vehicle], in it."""
    vehicle = problem.stays.vehicle
    return np.asarray((soc[vehicle] - problem.stays.soc) * problem.fleet.percent[vehicle])
