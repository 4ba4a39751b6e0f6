"""Cuts for charging curves: no segment gains more than the curve's concave majorant allows."""

import numpy as np

from distsolve.base.arrays import Array
from distsolve.duties.problem.stages import two_way_stays
from distsolve.duties.relaxation.flows import Flows
from distsolve.duties.relaxation.tapering import Limit
from distsolve.site.network import NOWHERE
from distsolve.vehicle.curves import STATES

BROKEN = 0.01  # of a segment's energy; a smaller excess is not worth a cut


def broken_cuts(flows: Flows, energy: Array) -> list[Limit]:
    """Those that this allocation breaks. Stays with discharging get none."""
    problem = flows.problem
    own = problem.opportunities
    stays = problem.stays
    segments = flows.segments
    count = len(segments.size)
    least_before = np.roll(stays.least, 1) * np.append(False, np.diff(stays.vehicle) == 0)
    percent = problem.fleet.percent[stays.vehicle]
    lowest = stays.soc + least_before / percent
    highest = np.minimum(stays.soc + stays.most / percent, 100)
    counts = (own.taper != NOWHERE) & (~two_way_stays(problem) & (lowest >= 0))[own.stay]

    drawn = energy[:count]
    before = drawn.cumsum() - drawn
    before -= before[np.searchsorted(segments.opportunity, segments.opportunity)]
    on_arrival = flows.intakes(energy) - np.bincount(flows.level, flows.gain * energy)[flows.level]
    before += on_arrival[:count]
    cuts = []
    for j in np.flatnonzero(counts[segments.opportunity] & (drawn > 0)).tolist():
        o = segments.opportunity[j]
        k = own.stay[o]
        clock = problem.tapers.clock[own.taper[o]]
        soc = stays.soc[k] + before[j] / percent[k]
        time = segments.size[j] / percent[k]
        gain = drawn[j] / percent[k] * (1 - BROKEN)
        if gain > _gains(clock, np.array(soc), time) and lowest[k] < highest[k]:
            at_lowest, slope = _majorant(clock, time, lowest[k], highest[k], soc)
            if gain > at_lowest + slope * (soc - lowest[k]):
                cuts.append(
                    Limit(o, segments.first[j] - own.first[o], -slope, at_lowest * percent[k])
                )
    return cuts


def _gains(clock: Array, soc: Array, time: float) -> Array:
    return np.asarray(np.interp(np.interp(soc, STATES, clock) + time, clock, STATES) - soc)


def _majorant(
    clock: Array, time: float, low: float, high: float, soc: float
) -> tuple[float, float]:
    """The line above the gains from all these states that is lowest at `soc`: its value at `low`,
    and its slope."""
    kinks = np.concatenate([STATES, np.interp(clock - time, clock, STATES)])
    states = np.unique(np.concatenate([[low, high], kinks[(low < kinks) & (kinks < high)]]))
    gains = _gains(clock, states, time)
    split = np.searchsorted(states, soc).clip(1, len(states) - 1)
    widths = (states[split:] - states[:split, None]).clip(1e-9)
    slopes = (gains[split:] - gains[:split, None]) / widths
    at_soc = gains[:split, None] + slopes * (soc - states[:split, None])
    slope = float(slopes.flat[at_soc.argmax()])
    return float((gains - slope * (states - low)).max()), slope
