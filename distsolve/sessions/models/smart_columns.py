"""Smart options in a model. With z whether the option is taken, and x its draw in each slot:

    Σ x + short = need z        x ≤ power z        short ≤ (need - min_need) z

The *strict* model adds the least power and the curves, which take binaries in every slot.
"""

import numpy as np

from distsolve.base.arrays import Array, spans, take
from distsolve.engines.model import Builder
from distsolve.sessions.problem.problem import EPS, Problem
from distsolve.sessions.problem.sessions import Sessions, discounts, drawing
from distsolve.sessions.problem.smart import least_power
from distsolve.sessions.problem.terms import pace_of, pairs
from distsolve.vehicle.curves import Pace

DUST = 1e-7  # kWh, which the engine's tolerance leaves in a slot that is off


class SmartColumns:
    def __init__(
        self, builder: Builder, problem: Problem, options: Sessions, weight: float, strict: bool
    ) -> None:
        self._problem = problem
        self._builder = builder
        self._terms = terms = pairs(problem, options.vehicle, options.station)
        self._row, self._slot = row, slot = spans(terms.earliest, terms.length)
        count = len(terms.vehicle)
        spare = terms.need - terms.min_need
        fixed_cost = terms.overhead - discounts(problem, options)
        self.taken = z = builder.columns(count, weight * fixed_cost, ~terms.too_slow, integer=True)
        price = problem.stations.price[terms.station[row], slot]
        self._draws = x = builder.columns(len(row), weight * price, terms.power[row], integer=False)
        short = builder.columns(count, weight * problem.fleet.shortfall_cost, spare, integer=False)

        served = builder.rows(count, 0, 0)
        builder.add(served[row], x)
        builder.add(served, short)
        builder.add(served, z, -terms.need)
        self._at_most(x, z[row], terms.power[row])
        self._at_most(short[spare > 0], z[spare > 0], spare[spare > 0])
        self._booked = x.copy()
        if strict:
            self._add_least_power(least_power(problem, terms.vehicle, terms.station))
            for option in np.flatnonzero(terms.tapers & ~terms.too_slow).tolist():
                self._add_curve(
                    x[row == option], pace_of(problem, terms, option), terms.need[option]
                )

    def _at_most(self, columns: Array, others: Array, factor: Array | float) -> Array:
        rows = self._builder.rows(len(columns), high=0)
        self._builder.add(rows, columns)
        self._builder.add(rows, others, -factor)
        return rows

    def _add_least_power(self, least: Array) -> None:
        """A slot is on or off. One that is on has the least power, unless it is the last one on."""
        builder = self._builder
        cells = np.flatnonzero(least[self._row] > 0)
        row = self._row[cells]
        x = self._draws[cells]
        count = len(cells)
        on, is_last = (builder.columns(count, 0, 1, integer=True) for _ in range(2))
        is_done = builder.columns(count, 0, 1, integer=False)
        self._booked[cells] = booked = builder.columns(
            count, 0, self._terms.power[row], integer=False
        )
        self._at_most(x, on, self._terms.power[row])
        self._at_most(x, booked, 1.0)
        self._at_most(on, booked, 1 / least[row])
        builder.add(self._at_most(on, x, 1 / least[row]), is_last, -1)
        self._at_most(is_last, is_done, 1.0)
        follows = np.flatnonzero(np.diff(row) == 0) + 1
        self._at_most(is_done[follows - 1], is_done[follows], 1.0)
        builder.add(
            builder.rows(len(follows), high=1), np.array([on[follows], is_done[follows - 1]])
        )

    def _add_curve(self, x: Array, pace: Pace, need: float) -> None:
        """The clock advances by at most one in a slot. It is piecewise linear in the energy."""
        builder = self._builder
        edges = _pieces(pace, need)
        size = np.diff(edges)
        slots = len(x)
        pace_of_piece = np.diff(pace.time(edges)) / size
        # The incremental form: a piece begins to fill only when the one before it is full.
        filled = builder.columns(slots * len(size), 0, np.tile(size, slots), integer=False).reshape(
            slots, -1
        )
        is_full = builder.columns(slots * (len(size) - 1), 0, 1, integer=True)
        self._at_most(filled[:, 1:].ravel(), is_full, np.tile(size[1:], slots))
        self._at_most(is_full, filled[:, :-1].ravel(), 1 / np.tile(size[:-1], slots))
        drawn = builder.rows(slots, 0, 0)
        timed = builder.rows(slots, high=1)
        builder.add(drawn, x, -1)
        for rows, weight in ((drawn, np.ones(len(size))), (timed, pace_of_piece)):
            builder.add(rows[:, None], filled, weight)
            builder.add(rows[1:, None], filled[:-1], -weight)

    def uses(self) -> tuple[Array, Array, Array]:
        """The column, the cell and the amount of all that the options use."""
        problem = self._problem
        station = self._terms.station[self._row]
        at, row, coefficient = problem.links.of(station, with_soft=True)
        slot = np.concatenate([self._slot, self._slot[at]])
        return (
            np.concatenate([self.taken[self._row], self._booked[at]]),
            np.concatenate([station, row]) * problem.horizon + slot,
            np.concatenate([np.ones(len(station)), coefficient]),
        )

    def decode(self, values: Array) -> Sessions:
        terms = self._terms
        is_taken = values[self.taken] > 0.5
        draws = np.zeros((len(is_taken), self._problem.draw_width))
        amounts = np.clip(values[self._draws], 0, terms.power[self._row])
        amounts[amounts < DUST] = 0  # or it would book the least power
        draws[self._row, self._slot - terms.earliest[self._row]] = amounts
        return drawing(self._problem, take(terms, is_taken), draws[is_taken])


def _pieces(pace: Pace, need: float) -> Array:
    """The energies from 0 to the need at which the curve's power changes."""
    bends = np.abs(np.diff(pace.clock, 2)) > EPS * np.diff(pace.clock).min()
    inside = pace.received[1:-1][bends]
    return np.concatenate([[0.0], inside[(inside > 1e-6) & (inside < need - 1e-6)], [need]])


def strict_binaries(problem: Problem, options: Sessions) -> int:
    """About how many the strict model has."""
    terms = pairs(problem, options.vehicle, options.station)
    pieces = np.where(
        terms.tapers, np.nan_to_num(terms.need / problem.fleet.percent[terms.vehicle]), 0
    )
    each = 2 * (problem.stations.min_power[terms.station] > 0) + pieces
    return int((each * terms.length * problem.stations.smart[terms.station]).sum())
