"""Linear limits under which a session surely obeys its charging curve.

In a short stay, and in one with discharging, each slot takes at most a minorant of the curve, at
what the battery holds by then.
That would be too many rows for a long stay, which gets a *staircase*: a few periods, each with a
power that the curve allows up to some state of charge, which the period may not pass. A guide, such
as the solution without curves, says when each period ends.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from distsolve.base.arrays import Array
from distsolve.duties.parameters import PARAMETERS
from distsolve.duties.plans.charging import DUST, intakes
from distsolve.duties.problem.problem import Duties
from distsolve.duties.problem.stages import intake_at, two_way_stays
from distsolve.site.network import NOWHERE
from distsolve.vehicle.curves import STATES, Minorant, Pace, minorant_of


class Limit(NamedTuple):
    """(the energy of the segment with this slot) + weight × (the battery's gain before that) ≤ high

    The gain counts from the least intake with which the stay can begin. In a stay in which the
    vehicle can discharge, it is the intake itself.
    """

    opportunity: int
    slot: int  # of the opportunity, from 0
    weight: float
    high: float


class CurveLimits:
    """`guide`, `most_draw` and `must_begin` are for all opportunities' slots in turn.

    With `only_stairs` every limit is a bound on the intake, which is all that water-filling can
    keep.
    """

    def __init__(self, problem: Duties, guide: Array, only_stairs: bool = False) -> None:
        self._problem = problem
        self.only_stairs = only_stairs
        self._guide = guide
        self._minorant = cache(self._new_minorant)
        opportunities = problem.opportunities
        stays = problem.stays
        self.most_draw = opportunities.power[problem.slots()[0]]
        self.must_begin = np.zeros(len(guide), bool)  # a segment
        self.limits: list[Limit] = []
        follows = np.append(False, np.diff(stays.vehicle) == 0)
        self._least_before = np.roll(stays.least, 1) * follows
        self._guide_before = np.roll(intakes(problem, guide), 1) * follows
        self._is_two_way = two_way_stays(problem)
        lowest = np.minimum(intake_at(problem, problem.fleet.reserve), self._least_before)
        self._least_before = np.where(self._is_two_way, lowest, self._least_before)
        tapers = opportunities.taper != NOWHERE
        if only_stairs:
            tapers &= self._keep_one_opportunity(tapers)
        for o in np.flatnonzero(tapers).tolist():
            self._add(o)

    def _keep_one_opportunity(self, tapers: Array) -> Array:
        """A bound on the intake holds for a whole stay, so one that tapers keeps only the
        opportunity that the guide uses most. Returns which are kept."""
        own = self._problem.opportunities
        opportunity, _ = self._problem.slots()
        order = np.lexsort((np.bincount(opportunity, np.abs(self._guide)), own.stay))
        is_kept = np.bincount(own.stay, tapers)[own.stay] == 0
        is_kept[order[np.diff(own.stay[order], append=-1) != 0]] = True
        self.most_draw[~is_kept[opportunity]] = 0
        return np.asarray(is_kept)

    def _add(self, o: int) -> None:
        problem = self._problem
        stays = problem.stays
        k = problem.opportunities.stay[o]
        percent = problem.fleet.percent[stays.vehicle[k]]
        lowest_soc = stays.soc[k] + self._least_before[k] / percent
        low = int(np.clip(lowest_soc, 0, 99))
        high = int(np.clip(np.ceil(stays.soc[k] + stays.most[k] / percent - 1e-6), low + 1, 100))
        length = problem.opportunities.stop[o] - problem.opportunities.first[o]
        own = slice(problem.opportunities.offset[o], problem.opportunities.offset[o] + length)
        if self.only_stairs and self._is_two_way[k]:
            self.most_draw[own] = problem.tapers.limit[
                problem.opportunities.taper[o], low:high
            ].min()
            return
        if (self.only_stairs or length > PARAMETERS.short_stay_slots) and not self._is_two_way[k]:
            self._add_staircase(o, own, (np.arange(low, high) + 1 - lowest_soc) * percent, low)
            return
        minorant = self._minorant(problem.opportunities.taper[o], percent, low, high)
        line = max(minorant.intercept + minorant.slope * (lowest_soc - low) * percent, 0)
        self.most_draw[own] = min(minorant.level, line)
        if minorant.slope:
            self.must_begin[own] = True
            line -= minorant.slope * self._least_before[k] * self._is_two_way[k]
            self.limits += [Limit(o, slot, -minorant.slope, line) for slot in range(length)]

    def _new_minorant(self, taper: int, percent: float, low: int, high: int) -> Minorant:
        pace = Pace((STATES - low) * percent, self._problem.tapers.clock[taper] * percent)
        return minorant_of(pace, (high - low) * percent)

    def _add_staircase(self, o: int, own: slice, gain: Array, low: int) -> None:
        """`gain` is that at the top of each percent from `low` on."""
        opportunities = self._problem.opportunities
        limit = self._problem.tapers.limit[opportunities.taper[o], low : low + len(gain)]
        allowed = np.minimum.accumulate(limit)
        levels = np.geomspace(allowed[0], allowed[-1], PARAMETERS.curve_steps)
        last = np.unique(np.searchsorted(-allowed, -levels * (1 - 1e-9), "right") - 1)
        power = allowed[last]
        top = gain[last]

        # A period ends when the guide passes its top, or sooner if the rest could not be done by
        # the time that the guide is. It does not end before the battery can be there.
        k = opportunities.stay[o]
        arrival = self._guide_before[k] - self._least_before[k]
        course = arrival + self._guide[own].cumsum()
        slots = np.ceil(np.diff(np.clip(top, arrival, course[-1]), prepend=arrival) / power - 1e-6)
        done = np.searchsorted(course, course[-1] - DUST) + 1
        ends = np.minimum(
            np.searchsorted(course, top + DUST), done - (slots.sum() - slots.cumsum())
        )
        ends = np.where(top >= course[-1], len(course), np.maximum(ends, slots.cumsum()))
        ends = np.maximum.accumulate(np.minimum(ends, len(course))).astype(np.int64)
        ends[-1] = len(course)
        lengths = np.diff(ends, prepend=0)
        self.most_draw[own] = np.repeat(power, lengths)
        self.must_begin[own][ends[ends < len(course)]] = True
        self.limits += [Limit(o, ends[j] - 1, 1.0, top[j]) for j in np.flatnonzero(lengths[:-1])]
