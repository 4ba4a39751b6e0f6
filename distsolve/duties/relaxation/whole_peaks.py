"""Cuts for fixed stations, whose peaks come in whole slots at full power.

A peak on the mean over an interval is a whole number of such slots. And a peak below one charger's
power makes runs short, since none can then last through a whole interval.
"""

import numpy as np

from distsolve.base.arrays import Array, spans
from distsolve.duties.problem.problem import EPS, FIXED, Duties
from distsolve.duties.relaxation.energy_model import EnergyModel
from distsolve.site.network import NOWHERE
from distsolve.site.rows import interval_starts

MOST_STEPS = 32  # of one peak, each of which is a binary


def add_whole_peaks(model: EnergyModel) -> None:
    problem = model.problem
    own = problem.opportunities
    if problem.can_discharge:  # which could take any part off a peak
        return
    is_level = (own.kind == FIXED) & (own.taper == NOWHERE)
    opportunity, row, coefficient = problem.links.of(own.station, with_soft=True)
    for soft, peak in zip(*model.peaks(), strict=True):
        there = opportunity[row == soft]
        load = own.power[there] * coefficient[row == soft]  # of one slot
        if is_level[there].any():
            _add_short_runs(model, soft, peak, there[is_level[there]], load[is_level[there]])
        if is_level[there].all() and len(np.unique(load)) == 1:
            _add_whole_slots(model, soft, peak, float(load[0]))


def _interval_sizes(problem: Duties, row: int) -> tuple[Array, Array]:
    """[slot], the first slot of its interval, and the size of that."""
    rows = problem.rows
    starts = interval_starts(rows.interval[[row]], rows.lead[[row]], problem.horizon)[0]
    return starts, np.bincount(starts)[starts]


def _add_whole_slots(model: EnergyModel, row: int, peak: int, load: float) -> None:
    """Where nothing is free of charge in the hours that count."""
    rows = model.problem.rows
    capacity = rows.capacity[row]
    counts = capacity < rows.seen(rows.capacity, np.array([row]))[0]
    sizes = np.unique(_interval_sizes(model.problem, row)[1][counts])
    if len(sizes) == 1 and not capacity[counts].any():
        unit = load / sizes[0]
        builder = model.builder
        most = np.ceil(rows.capacity[rows.circuit[row]].max() / unit)
        whole = builder.rows(1, 0, 0)
        builder.add(whole, np.array([peak]))
        builder.add(whole, builder.columns(1, 0, most, integer=True), -unit)


def _add_short_runs(model: EnergyModel, row: int, peak: int, there: Array, load: Array) -> None:
    """The peak passes some steps in turn, and each lets these opportunities' stays get more."""
    problem = model.problem
    own = problem.opportunities
    builder = model.builder
    slots = np.arange(1, problem.rows.interval[row] + 1)
    steps = np.outer(np.unique(load), slots / len(slots)) - problem.rows.capacity[row].min()
    steps = np.unique(steps[steps > EPS])
    steps = steps[:: 1 + len(steps) // MOST_STEPS]
    if not len(steps):
        return
    passes = builder.columns(len(steps), 0, 1, integer=True)
    height = builder.rows(1, high=0)
    builder.add(height, passes, np.diff(steps, prepend=0))
    builder.add(height, np.array([peak]), -1)
    in_turn = builder.rows(len(steps) - 1, high=0)
    builder.add(in_turn, passes[1:])
    builder.add(in_turn, passes[:-1], -1)

    # [opportunity, step], the most that it gets below each step, and above all of them.
    longest = np.repeat((own.stop - own.first)[:, None], len(steps) + 1, axis=1)
    longest[there, :-1] = _longest_runs(problem, row, there, load, steps * (1 - 1e-7))
    most = np.maximum.reduceat(longest * own.power[:, None], problem.stays.first_opportunity)
    stays = np.flatnonzero(most[:, 0] < most[:, -1])
    limits = builder.rows(len(stays), high=most[stays, 0])
    stay_of_flow = own.stay[model.flows.opportunity]
    flows = np.flatnonzero(np.isin(stay_of_flow, stays))
    builder.add(limits[np.searchsorted(stays, stay_of_flow[flows])], flows)
    stay, step = np.nonzero(rises := np.diff(most[stays]))
    builder.add(limits[stay], passes[step], -rises[stay, step])


def _longest_runs(problem: Duties, row: int, there: Array, load: Array, peaks: Array) -> Array:
    """[opportunity, peak], in slots, if it has the row to itself."""
    first = problem.opportunities.first[there]
    stop = problem.opportunities.stop[there]
    starts, size = _interval_sizes(problem, row)
    longest, run = np.zeros((2, len(there), len(peaks)), np.int64)
    for start in np.unique(starts[spans(first, stop - first)[1]]).tolist():
        inside = (np.minimum(stop, start + size[start]) - np.maximum(first, start)).clip(0)[:, None]
        room = (problem.rows.capacity[row, start] + peaks) * size[start] / load[:, None]
        allowed = np.floor(room + EPS).clip(0, size[start]).astype(np.int64)
        longest = np.maximum(longest, run + np.minimum(inside, allowed))
        run = np.where(inside <= allowed, run + inside, allowed)
    return longest
