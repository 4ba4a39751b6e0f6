"""Rows: the form in which solvers get the rules of a site.

A row gives the load of one circuit a capacity in each slot. A *hard* row may not be overloaded. A
*soft* row may, and its highest overload, its *peak*, has a price. Each circuit has one hard row,
and is known by that row's number. So a `load` is an array by circuit and slot.
"""

from typing import NamedTuple

import numpy as np

from distsolve.base.arrays import Array

HARD = np.inf  # the price of overloading a hard row


class Rows(NamedTuple):
    circuit: Array  # [row], whose load it holds
    capacity: Array  # [row, slot]
    price: Array  # [row], of a peak of 1

    @property
    def is_soft(self) -> Array:
        return np.asarray(self.price < HARD)

    @property
    def soft(self) -> Array:
        """The numbers of the soft rows."""
        return np.flatnonzero(self.is_soft)

    def peaks(self, load: Array) -> Array:
        """[soft row], the highest overload."""
        soft = self.soft
        return np.asarray((load[self.circuit[soft]] - self.capacity[soft]).max(axis=1, initial=0))

    def costs(self, load: Array) -> Array:
        """[soft row], what a load's peaks cost."""
        return np.asarray(self.price[self.soft] * self.peaks(load))

    def residual(self, load: Array) -> "Rows":
        """The rows with the capacity that a load leaves. Its peaks count as paid for."""
        capacity = self.capacity - load[self.circuit]
        capacity[self.soft] += self.peaks(load)[:, None]
        return self._replace(capacity=np.maximum(capacity, 0))

    def limits(self) -> Array:
        """[circuit, slot], the load that the hard rows allow."""
        return np.asarray(self.capacity[~self.is_soft])

    def ceilings(self, peaks: Array) -> Array:
        """[circuit, slot], the load that the hard rows allow without raising these peaks."""
        soft = self.soft
        ceilings = self.limits()
        np.minimum.at(ceilings, self.circuit[soft], self.capacity[soft] + peaks[:, None])
        return ceilings

    def in_units(self, unit: Array) -> "Rows":
        """The same rows, where a load of `unit`, [row], counts as 1."""
        return Rows(self.circuit, self.capacity / unit[:, None], self.price * unit)


def hard_rows(capacity: Array) -> Rows:
    """One for each circuit, in their order."""
    return Rows(np.arange(len(capacity)), capacity, np.full(len(capacity), HARD))


def soft_rows(limits: Rows, circuit: Array, free: Array, price: Array) -> Rows:
    """`free` is the load that costs nothing, and is infinite in a slot that does not count.

    Solvers need finite numbers, so it is cut to a little above what the `limits` allow.
    """
    return Rows(circuit, np.clip(free, 0, limits.capacity[circuit] + 1), price)
