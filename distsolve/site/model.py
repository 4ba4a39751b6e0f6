"""Rows in a linear model."""

import numpy as np

from distsolve.base.arrays import Array
from distsolve.engines.model import Builder
from distsolve.site.rows import Rows


class RowConstraints:
    """A constraint for each cell that is used and can bind, and a column for each peak.

    A *cell* is one slot of one row, numbered row by row. Each entry says that a `column` of the
    model puts an `amount` into a `cell`. `weight` multiplies the peaks' prices.
    """

    def __init__(
        self,
        builder: Builder,
        rows: Rows,
        column: Array,
        cell: Array,
        amount: Array,
        weight: float = 1.0,
    ) -> None:
        self._rows = rows
        slots = rows.capacity.shape[1]
        row, slot = np.divmod(cell, slots)
        is_soft = rows.is_soft
        can_bind = ~is_soft[row] | (
            rows.capacity[row, slot] < rows.capacity[rows.circuit[row], slot]
        )
        self._cells, place = np.unique(cell[can_bind], return_inverse=True)
        self._constraints = builder.rows(len(self._cells), high=rows.capacity.ravel()[self._cells])
        builder.add(self._constraints[place], column[can_bind], amount[can_bind])

        row = self._cells // slots
        self._soft, place = np.unique(row[is_soft[row]], return_inverse=True)
        highest = rows.capacity[rows.circuit[self._soft]].max(axis=1, initial=0)
        self.peaks = builder.columns(
            len(highest), weight * rows.price[self._soft], highest + 1, integer=False
        )
        builder.add(self._constraints[is_soft[row]], self.peaks[place], -1)

    def peak_values(self, load: Array) -> Array:
        """The values of the `peaks` columns under a load."""
        return np.asarray(self._rows.peaks(load)[np.searchsorted(self._rows.soft, self._soft)])

    def duals(self, of_model: Array | None) -> Array:
        """[row, slot], from the duals of all the model's constraints."""
        duals = np.zeros(self._rows.capacity.shape)
        if of_model is not None:
            duals.ravel()[self._cells] = np.maximum(0, -of_model[self._constraints])
        return within_prices(self._rows, duals)


def within_prices(rows: Rows, duals: Array) -> Array:
    """Scale a soft row's duals down, in place, where they add up to more than its price."""
    soft = rows.soft
    price = rows.price[soft]
    duals[soft] *= (price / np.maximum(duals[soft].sum(axis=1), price))[:, None]
    return duals
