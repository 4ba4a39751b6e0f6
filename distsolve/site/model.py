"""Rows in a linear model."""

import numpy as np

from distsolve.base.arrays import Array
from distsolve.engines.model import Builder
from distsolve.site.rows import Rows


class RowConstraints:
    """A constraint for each cell that is used and can bind, and a column for each peak.

    A *cell* is one slot of one row, numbered row by row. Each entry says that a `column` of the
    model puts an `amount` into a `cell`. `weight` multiplies the peaks' prices.

    `pooled` gives each cell the first cell of its *pool*: the cells that share one constraint, such
    as the slots of an interval. Without it, each cell has its own.
    """

    def __init__(
        self,
        builder: Builder,
        rows: Rows,
        column: Array,
        cell: Array,
        amount: Array,
        weight: float = 1.0,
        pooled: Array | None = None,
    ) -> None:
        self._rows = rows
        slots = rows.capacity.shape[1]
        self._pooled = pooled
        is_soft = rows.is_soft
        capacity = rows.capacity.ravel()
        if pooled is None:
            row, slot = np.divmod(cell, slots)
            can_bind = ~is_soft[row] | (capacity[cell] < rows.capacity[rows.circuit[row], slot])
        else:
            cell = pooled.ravel()[cell]
            can_bind = np.ones(len(cell), bool)
            capacity = np.bincount(pooled.ravel(), capacity)
        self._cells, place = np.unique(cell[can_bind], return_inverse=True)
        self._constraints = builder.rows(len(self._cells), high=capacity[self._cells])
        builder.add(self._constraints[place], column[can_bind], amount[can_bind])

        row = self._cells // slots
        self._soft, place = np.unique(row[is_soft[row]], return_inverse=True)
        highest = rows.capacity[rows.circuit[self._soft]].max(axis=1, initial=0)
        self.peaks = builder.columns(
            len(highest), weight * rows.price[self._soft], highest + 1, integer=False
        )
        size = 1 if pooled is None else np.bincount(pooled.ravel())[self._cells[is_soft[row]]]
        builder.add(self._constraints[is_soft[row]], self.peaks[place], -size)

    def peak_values(self, load: Array) -> Array:
        """The values of the `peaks` columns under a load."""
        return np.asarray(self._rows.peaks(load)[np.searchsorted(self._rows.soft, self._soft)])

    def duals(self, of_model: Array | None) -> Array:
        """[row, slot], from the duals of all the model's constraints."""
        duals = np.zeros(self._rows.capacity.shape)
        if of_model is not None:
            duals.ravel()[self._cells] = np.maximum(0, -of_model[self._constraints])
        return within_prices(
            self._rows, duals if self._pooled is None else duals.ravel()[self._pooled]
        )


def within_prices(rows: Rows, duals: Array) -> Array:
    """Scale a soft row's duals down, in place, where they add up to more than its price."""
    soft = rows.soft
    price = rows.price[soft]
    duals[soft] *= (price / np.maximum(duals[soft].sum(axis=1), price))[:, None]
    return duals
