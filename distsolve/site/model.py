"""Rows and floors in a linear model."""

import numpy as np

from distsolve.base.arrays import Array
from distsolve.engines.model import Builder
from distsolve.site.floors import Floors
from distsolve.site.rows import Rows

ANY_LACK = 1e9  # of a floor, in chargers; every column needs a bound


class RowConstraints:
    """A constraint for each cell that is used and can bind, and a column for each peak.

    A *cell* is one slot of one row, numbered row by row. Each entry says that a `column` of the
    model puts an `amount` into a `cell`. `weight` multiplies the peaks' prices.

    `pooled` gives each cell the first cell of its *pool*: the cells that share one constraint, such
    as the slots of an interval. Without it, each cell has its own.

    A hard cell with a negative capacity is overloaded already. What the model leaves of that costs
    the `breach_price`, so it always has a solution.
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
        breach_price: float = 0.0,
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
        self._cells = np.union1d(cell[can_bind], np.flatnonzero(capacity < 0))
        place = np.searchsorted(self._cells, cell[can_bind])
        self._constraints = builder.rows(len(self._cells), high=capacity[self._cells])
        builder.add(self._constraints[place], column[can_bind], amount[can_bind])

        row = self._cells // slots
        self.soft, place = np.unique(row[is_soft[row]], return_inverse=True)
        highest = rows.capacity[rows.circuit[self.soft]].max(axis=1, initial=0)
        highest -= rows.capacity[self.soft].min(axis=1, initial=0)
        self.peaks = builder.columns(
            len(highest), weight * rows.price[self.soft], highest + 1, integer=False
        )
        size = 1 if pooled is None else np.bincount(pooled.ravel())[self._cells[is_soft[row]]]
        builder.add(self._constraints[is_soft[row]], self.peaks[place], -size)

        over = np.flatnonzero(~is_soft[row] & (capacity[self._cells] < 0))
        breaches = builder.columns(
            len(over), breach_price, -capacity[self._cells[over]], integer=False
        )
        builder.add(self._constraints[over], breaches, -1)

    def peak_values(self, load: Array) -> Array:
        """The values of the `peaks` columns under a load."""
        return np.asarray(self._rows.peaks(load)[np.searchsorted(self._rows.soft, self.soft)])

    def duals(self, of_model: Array | None) -> Array:
        """[row, slot], from the duals of all the model's constraints."""
        duals = np.zeros(self._rows.capacity.shape)
        if of_model is not None:
            duals.ravel()[self._cells] = np.maximum(0, -of_model[self._constraints])
        return within_prices(
            self._rows, duals if self._pooled is None else duals.ravel()[self._pooled]
        )


class FloorConstraints:
    """A constraint for each pool of a floor's cells that can bind, and a column for what it lacks.

    Each entry says that a `column` puts an `amount` into the load of a `circuit` in a `slot`.
    `pooled`, [floor, slot], is the first slot of each one's pool. A hard floor may lack only what
    it lacks with no load, and that costs the `breach_price`.
    """

    def __init__(
        self,
        builder: Builder,
        floors: Floors,
        entries: tuple[Array, Array, Array, Array],
        can_bind: Array,
        pooled: Array,
        weight: float = 1.0,
        breach_price: float = 0.0,
    ) -> None:
        column, circuit, slot, amount = entries
        self._floors = floors
        self._constraint = np.full(floors.level.shape, -1)
        for f, is_hard in enumerate(floors.is_hard.tolist()):
            slots = np.flatnonzero(can_bind[f])
            first, pool = np.unique(pooled[f, slots], return_inverse=True)
            level = np.bincount(pool, floors.level[f, slots], len(first))
            constraints = builder.rows(len(first), low=level)
            self._constraint[f, slots] = constraints[pool]
            own = np.flatnonzero((circuit == floors.circuit[f]) & can_bind[f, slot])
            builder.add(self._constraint[f, slot[own]], column[own], amount[own])
            if is_hard:
                lacks = builder.columns(
                    len(first), breach_price, np.maximum(level, 0), integer=False
                )
            else:
                lacks = builder.columns(
                    len(first), weight * floors.price[f, first], ANY_LACK, integer=False
                )
            builder.add(constraints, lacks)

    def duals(self, of_model: Array) -> Array:
        """[floor, slot], from the duals of all the model's constraints."""
        return np.asarray(np.clip(np.append(of_model, 0)[self._constraint], 0, self._floors.price))


def within_prices(rows: Rows, duals: Array) -> Array:
    """Scale a soft row's duals down, in place, where they add up to more than its price."""
    soft = rows.soft
    price = rows.price[soft]
    duals[soft] *= (price / np.maximum(duals[soft].sum(axis=1), price))[:, None]
    return duals
