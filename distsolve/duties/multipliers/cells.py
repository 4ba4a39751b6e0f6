"""The cells that vehicles share: one for each pool of a row's or a floor's slots that can bind.

A cell holds the mean load of its pool. A floor is a cell whose amounts and capacity are negated.
"""

from typing import NamedTuple

import numpy as np

from distsolve.base.arrays import Array, stack, take
from distsolve.duties.relaxation.flows import Flows
from distsolve.site.model import within_prices
from distsolve.site.network import NOWHERE


class Entries(NamedTuple):
    flow: Array
    cell: Array
    amount: Array  # for each unit of energy


class Pools(NamedTuple):
    """By cell."""

    capacity: Array
    size: Array  # in slots
    highest_price: Array
    is_limit: Array
    peak: Array  # the soft row that it is of, or NOWHERE
    block: Array


class SharedCells:
    """Those of the soft rows come first. With `only_hard`, there are none that have a price."""

    def __init__(self, flows: Flows, only_hard: bool = False) -> None:
        self._problem = flows.problem
        of_rows, on_rows, self._of_rows = _row_cells(flows, only_hard)
        of_floors, on_floors, of_floor_slots = _floor_cells(flows, only_hard)
        count = len(of_rows.size)
        self._of_floors = np.where(of_floor_slots == NOWHERE, NOWHERE, of_floor_slots + count)
        self.pools = stack([of_rows, of_floors])
        is_hard = (self.pools.peak == NOWHERE) & np.isinf(self.pools.highest_price)
        self.is_chargers = is_hard & ~self.pools.is_limit
        entries = stack([on_rows, on_floors._replace(cell=on_floors.cell + count)])
        self.entries = entries._replace(amount=entries.amount / self.pools.size[entries.cell])

    def by_slot(self, duals: Array) -> tuple[Array, Array]:
        """The cells' duals, by row and slot, and by floor and slot."""
        each = np.append(duals / self.pools.size, 0)
        floors = np.minimum(each[self._of_floors], self._problem.floors.price)
        return within_prices(self._problem.rows, each[self._of_rows]), floors


def _row_cells(flows: Flows, only_hard: bool) -> tuple[Pools, Entries, Array]:
    """Also returns the cell of each row and slot."""
    problem = flows.problem
    rows = problem.rows
    pooled = flows.segments.pooled.ravel()
    entries = Entries(*flows.on_cells())
    is_used = np.bincount(pooled, rows.capacity.ravel(), len(pooled)) < 0
    is_used[pooled[entries.cell]] = True
    is_soft = np.repeat(rows.is_soft, problem.horizon)
    soft = np.flatnonzero(is_used & is_soft & (not only_hard))
    first = np.append(soft, np.flatnonzero(is_used & ~is_soft))
    number = np.full(len(pooled), NOWHERE)
    number[first] = np.arange(len(first))
    cell = number[pooled]

    row = first // problem.horizon
    size = np.bincount(pooled)[first]
    pools = Pools(
        capacity=np.bincount(pooled, rows.capacity.ravel())[first] / size,
        size=size,
        highest_price=np.full(len(first), np.inf),
        is_limit=~rows.is_soft[row] & (row >= problem.station_count),
        peak=np.where(rows.is_soft[row], row, NOWHERE),
        block=problem.block[row],
    )
    entries = entries._replace(cell=cell[entries.cell])
    return pools, take(entries, entries.cell != NOWHERE), cell.reshape(rows.capacity.shape)


def _floor_cells(flows: Flows, only_hard: bool) -> tuple[Pools, Entries, Array]:
    """Also returns the cell of each floor and slot."""
    problem = flows.problem
    floors = problem.floors
    counts = flows.segments.can_lack & (floors.is_hard | (not only_hard))[:, None]
    floor, slot = np.nonzero(counts)
    key = (
        floor * problem.horizon
        + flows.segments.pooled[floors.circuit[floor], slot] % problem.horizon
    )
    _, first, pool, size = np.unique(
        key, return_index=True, return_inverse=True, return_counts=True
    )
    cell = np.full(counts.shape, NOWHERE)
    cell[floor, slot] = pool
    pools = Pools(
        capacity=-np.bincount(pool, floors.level[floor, slot], len(size)) / size,
        size=size,
        highest_price=floors.price[floor[first], slot[first]] * size,
        is_limit=floors.is_hard[floor[first]],
        peak=np.full(len(size), NOWHERE),
        block=problem.block[floors.circuit[floor[first]]],
    )

    # A circuit has at most one floor of each kind.
    found = [Entries(floor[:0], floor[:0], np.empty(0))]
    flow, row, at, amount = flows.on_circuits() if len(floor) else [floor] * 4
    for is_hard in (False, True) if len(floor) else ():
        own = np.flatnonzero(floors.is_hard == is_hard)
        by_circuit = np.full(problem.rows.capacity.shape, NOWHERE)
        by_circuit[floors.circuit[own]] = cell[own]
        entries = Entries(flow, by_circuit[row, at], -amount)
        found.append(take(entries, entries.cell != NOWHERE))
    return pools, stack(found), cell
