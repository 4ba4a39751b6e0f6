"""What an engine is given, and what it returns."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from distsolve.base.arrays import Array
from distsolve.base.budget import Budget


@dataclass(frozen=True)
class Model:
    """min cost·x subject to row_low ≤ A x ≤ row_high and 0 ≤ x ≤ upper; A is held by column."""

    cost: Array
    upper: Array
    integer: Array
    row_low: Array
    row_high: Array
    column_start: Array
    row_index: Array
    coefficient: Array

    @property
    def column_index(self) -> Array:
        """Of each entry."""
        return np.repeat(np.arange(len(self.cost)), np.diff(self.column_start))

    def reduced_costs(self, cost: Array, duals: Array) -> Array:
        paid = np.bincount(self.column_index, self.coefficient * duals[self.row_index], len(cost))
        return np.asarray(cost - paid)


@dataclass(frozen=True)
class Limits:
    budget: Budget
    gap: float = 0.0
    nodes: int | None = None  # unlike time, a limit on nodes gives the same answer on every run
    seed: int = 0
    engine: str = "highs"


@dataclass(frozen=True)
class Result:
    """What an engine found. `solved` means within the gap asked for, and `infeasible` is proven.
    `stopped` ran out of time or of nodes, and proves nothing but `bound`."""

    status: Literal["solved", "infeasible", "stopped"]
    values: Array | None = None
    bound: float = -np.inf
    duals: Array | None = None  # of the rows, for a model without integers


@dataclass(frozen=True)
class Optimum:
    """The solution of a linear model."""

    cost: float
    values: Array
    duals: Array


class Builder:
    """Gathers a model in blocks of rows, columns and entries."""

    def __init__(self) -> None:
        self._rows: list[tuple[Array, ...]] = [(np.empty(0),) * 2]
        self._columns: list[tuple[Array, ...]] = [(np.empty(0), np.empty(0), np.empty(0, bool))]
        self._entries: list[tuple[Array, ...]] = [(np.empty(0, np.int64),) * 3]
        self._row_count = self._column_count = 0

    def rows(self, count: int, low: Array | float = -np.inf, high: Array | float = np.inf) -> Array:
        self._rows.append((np.broadcast_to(low, count), np.broadcast_to(high, count)))
        self._row_count += count
        return np.arange(self._row_count - count, self._row_count)

    def columns(
        self, count: int, cost: Array | float, upper: Array | float, *, integer: bool
    ) -> Array:
        self._columns.append(tuple(np.broadcast_to(x, count) for x in (cost, upper, integer)))
        self._column_count += count
        return np.arange(self._column_count - count, self._column_count)

    def add(self, rows: Array, columns: Array, coefficients: Array | float = 1.0) -> None:
        """Set entries of A. The arguments are broadcast, and no entry may be set twice."""
        self._entries.append(
            tuple(part.ravel() for part in np.broadcast_arrays(rows, columns, coefficients))
        )

    def build(self) -> Model:
        low, high = (np.concatenate(part) for part in zip(*self._rows, strict=True))
        cost, upper, integer = (np.concatenate(part) for part in zip(*self._columns, strict=True))
        row, column, value = (np.concatenate(part) for part in zip(*self._entries, strict=True))
        order = np.lexsort((row, column))
        start = np.searchsorted(column[order], np.arange(len(cost) + 1))
        return Model(cost, upper, integer, low, high, start, row[order], value[order].astype(float))
