"""Charging curves in the strict model.

A curve is a staircase of *bands*, each with one power. A battery's intake at the edge of each slot
fills the bands in turn, which takes a binary for each band. The time that it has spent at full
speed is then linear, and may grow by at most one in a slot.
"""

from typing import NamedTuple

import numpy as np

from distsolve.base.arrays import Array
from distsolve.duties.plans.charging import gains, intakes
from distsolve.duties.problem.problem import EPS, FIXED, Duties
from distsolve.duties.problem.stages import stages_of
from distsolve.engines.model import Builder
from distsolve.site.network import NOWHERE
from distsolve.vehicle.curves import ON_EDGE, STATES, Taper


class Bands(NamedTuple):
    """Of one opportunity."""

    edges: Array  # [band + 1], intakes
    power: Array
    booked: Array  # by a fixed session, in a slot that begins in the band
    # A battery that is served partly may count as less than empty, and then takes in a slot what
    # an empty one would. If it can be so, the first band is that debt, and this is that energy.
    from_empty: float | None


class Filling(NamedTuple):
    """The columns of one opportunity."""

    filled: Array  # [slot + 1, band], the intake within each band
    is_full: Array  # [slot + 1, band - 1]


def _taper(problem: Duties, opportunity: int) -> Taper:
    row = problem.opportunities.taper[opportunity]
    return Taper(problem.tapers.limit[row], problem.tapers.clock[row])


def _booked_from(taper: Taper, state: Array, percent: float) -> Array:
    """The highest power in a slot at full speed."""
    state = state.clip(0, 100)
    return taper.highest(state, taper.state(taper.time(state) + 1 / percent))


def bands_of(problem: Duties) -> dict[int, Bands]:
    """By opportunity."""
    stays = problem.stays
    own = problem.opportunities
    stages = stages_of(problem)
    follows = np.diff(stays.vehicle, prepend=NOWHERE) == 0
    on_arrival = np.roll(stages.least[stages.first[1:] - 1], 1) * follows
    least = np.minimum(on_arrival, stages.least[stages.first[:-1]])
    found = {}
    for o in np.flatnonzero(own.taper != NOWHERE).tolist():
        k = own.stay[o]
        percent = problem.fleet.percent[stays.vehicle[k]]
        taper = _taper(problem, o)
        low = stays.soc[k] + least[k] / percent
        high = stays.soc[k] + stays.most[k] / percent
        change = np.diff(taper.limit)
        bends = STATES[1:-1][change != 0]
        if own.kind[o] == FIXED:  # from these states on, a slot reaches a higher power
            rises = STATES[1:-1][change > 0]
            bends = np.union1d(bends, taper.state(taper.time(rises) - 1 / percent))
        # One that begins just on a bend still books the band below it.
        inner = bends[(bends > max(low - ON_EDGE, ON_EDGE)) & (bends < high - ON_EDGE)].clip(low)
        from_empty = None
        if low < -ON_EDGE and high > ON_EDGE:
            inner = np.append(0.0, inner)
            from_empty = float(taper.state(np.array(1 / percent))) * percent
        middles = (np.append(low, inner) + np.append(inner, high)) / 2
        # The first band reaches down to the intake of a vehicle that is left out.
        edges = np.concatenate(
            [[min(least[k], 0)], (inner - stays.soc[k]) * percent, [stays.most[k]]]
        )
        power = taper.limit[middles.astype(int).clip(0, 99)]
        found[o] = Bands(edges, power, _booked_from(taper, middles, percent), from_empty)
    return found


def curve_binaries(problem: Duties) -> int:
    """How many the curves add to the strict model."""
    bands = bands_of(problem)
    length = problem.opportunities.stop - problem.opportunities.first
    return sum(int(length[o] + 1) * (len(each.power) - 1) for o, each in bands.items())


def add_filling(builder: Builder, bands: Bands, slots: int) -> Filling:
    """A band begins to fill only when the one before it is full."""
    size = np.diff(bands.edges).clip(0)
    edges = slots + 1
    filled = builder.columns(edges * len(size), 0, np.tile(size, edges), integer=False)
    filled = filled.reshape(edges, -1)
    is_full = builder.columns(edges * (len(size) - 1), 0, 1, integer=True).reshape(edges, -1)
    waits = builder.rows(is_full.size, high=0).reshape(is_full.shape)
    builder.add(waits, filled[:, 1:])
    builder.add(waits, is_full, -size[1:])
    has_all = builder.rows(is_full.size, low=0).reshape(is_full.shape)
    builder.add(has_all, filled[:, :-1])
    builder.add(has_all, is_full, -size[:-1])
    return Filling(filled, is_full)


def add_rise(builder: Builder, rows: Array, filled: Array, weight: Array | float) -> None:
    """Put the change of the weighted bands in each slot into that slot's row."""
    builder.add(rows[:, None], filled[1:], weight)
    builder.add(rows[:, None], filled[:-1], -weight)


def add_speed_limit(
    builder: Builder, bands: Bands, filling: Filling, draws: Array, power: float
) -> None:
    """A slot takes no more than it would at full speed."""
    leeway = 0 if bands.from_empty is None else power / bands.power.min()
    in_time = builder.rows(len(draws), high=1 + leeway)
    add_rise(builder, in_time, filling.filled, 1 / bands.power)
    if bands.from_empty is not None:
        has_no_debt = filling.is_full[:-1, 0]
        builder.add(in_time, has_no_debt, leeway)
        as_if_empty = builder.rows(len(draws), high=bands.from_empty)
        builder.add(as_if_empty, draws)
        builder.add(as_if_empty, has_no_debt, -power)


def add_full_speed(
    builder: Builder,
    bands: Bands,
    filling: Filling,
    draws: Array,
    booked: Array,
    holds: Array,
    power: float,
) -> None:
    """A fixed session takes no less in any slot but its last, and books its highest power."""
    goes_on = np.array([holds[:-1], holds[1:]])
    is_busy = builder.rows(len(holds) - 1, low=-1 if bands.from_empty is None else -2)
    add_rise(builder, is_busy, filling.filled[:-1], 1 / bands.power)
    builder.add(is_busy, goes_on, -1)
    if bands.from_empty is not None:
        has_no_debt = filling.is_full[:-2, 0]
        builder.add(is_busy, has_no_debt, -1)
        as_if_empty = builder.rows(len(holds) - 1, low=-1)
        builder.add(as_if_empty, draws[:-1], 1 / bands.from_empty)
        builder.add(as_if_empty, goes_on, -1)
        builder.add(as_if_empty, has_no_debt)
    books = builder.rows(len(holds), low=bands.booked[0] - power)
    builder.add(books, booked)
    builder.add(books, holds, -power)
    builder.add(books[:, None], filling.is_full[:-1], -np.diff(bands.booked))


def booked_under_curves(problem: Duties, draw: Array) -> Array:
    """For all opportunities' slots in turn, what a fixed session with these draws would book."""
    own = problem.opportunities
    booked = own.power[problem.slots()[0]]
    gain = gains(problem, draw)
    ends = intakes(problem, draw)
    for o in np.flatnonzero((own.taper != NOWHERE) & (own.kind == FIXED)).tolist():
        slots = slice(own.offset[o], own.offset[o] + own.stop[o] - own.first[o])
        k = own.stay[o]
        percent = problem.fleet.percent[problem.stays.vehicle[k]]
        before = ends[k] - gain[slots][::-1].cumsum()[::-1]
        state = problem.stays.soc[k] + before / percent
        booked[slots] = _booked_from(_taper(problem, o), state + EPS, percent)
    return np.asarray(booked)
