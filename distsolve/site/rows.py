"""Rows: the form in which solvers get the rules of a site.

A row gives the load of one circuit a capacity in each slot. A *hard* row may not be overloaded. A
*soft* row may, and its highest overload, its *peak*, has a price. Each circuit has one hard row,
and is known by that row's number. So a `load` is an array by circuit and slot.

A soft row may be on the mean load over *intervals* of several slots. Its capacity is then the same
in all the slots of an interval.

Where something can discharge, a load may be negative, and so may a capacity.
"""

from typing import NamedTuple

import numpy as np

from distsolve.base.arrays import Array, take

HARD = np.inf  # the price of overloading a hard row


class Rows(NamedTuple):
    circuit: Array  # [row], whose load it holds
    capacity: Array  # [row, slot]
    price: Array  # [row], of a peak of 1
    interval: Array  # [row], in slots
    lead: Array  # [row], the slots of its first interval that lie before the horizon

    @property
    def is_soft(self) -> Array:
        return np.asarray(self.price < HARD)

    @property
    def soft(self) -> Array:
        """The numbers of the soft rows."""
        return np.flatnonzero(self.is_soft)

    def seen(self, load: Array, rows: Array | slice = slice(None)) -> Array:
        """[row, slot], the load that each of these rows holds."""
        return interval_means(load[self.circuit[rows]], self.interval[rows], self.lead[rows])

    def peaks(self, load: Array) -> Array:
        """[soft row], the highest overload."""
        soft = self.soft
        return np.asarray((self.seen(load, soft) - self.capacity[soft]).max(axis=1, initial=0))

    def costs(self, load: Array) -> Array:
        """[soft row], what a load's peaks cost."""
        return np.asarray(self.price[self.soft] * self.peaks(load))

    def idle_costs(self) -> Array:
        """[soft row], what the peaks cost with no load at all. That is no part of a plan's cost."""
        soft = self.soft
        return np.asarray(self.price[soft] * -self.capacity[soft].min(axis=1, initial=0))

    def shifted(self, load: Array) -> "Rows":
        """The rows for what comes on top of a load, and may take some of it away."""
        return self._replace(capacity=self.capacity - self.seen(load))

    def residual(self, load: Array) -> "Rows":
        """The rows with the capacity that a load leaves. Its peaks count as paid for."""
        capacity = self.capacity - self.seen(load)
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
        return self._replace(capacity=self.capacity / unit[:, None], price=self.price * unit)


def subset(rows: Rows, numbers: Array) -> Rows:
    """The rows with these sorted numbers, which must include the hard rows of their circuits."""
    some = take(rows, numbers)
    return some._replace(circuit=np.searchsorted(numbers, some.circuit))


def interval_starts(interval: Array, lead: Array, slots: int) -> Array:
    """[row, slot], the first slot of the interval that each slot is in."""
    slot = np.arange(slots)
    return np.asarray(np.maximum(slot - (slot + lead[:, None]) % interval[:, None], 0))


def interval_means(values: Array, interval: Array, lead: Array) -> Array:
    """[row, slot], the mean of each row's values over the interval that each slot is in."""
    rows = np.flatnonzero(interval > 1)
    if not len(rows):
        return values
    slots = values.shape[1]
    key = interval_starts(interval[rows], lead[rows], slots) + slots * np.arange(len(rows))[:, None]
    means = values.astype(float)
    means[rows] = (
        np.bincount(key.ravel(), values[rows].ravel())[key] / np.bincount(key.ravel())[key]
    )
    return means


def hard_rows(capacity: Array) -> Rows:
    """One for each circuit, in their order."""
    count = len(capacity)
    single = np.ones(count, np.int64)
    return Rows(np.arange(count), capacity, np.full(count, HARD), single, 0 * single)


def soft_rows(
    limits: Rows,
    circuit: Array,
    free: Array,
    price: Array,
    interval: Array | None = None,
    lead: Array | None = None,
    least_load: Array | float = 0.0,
) -> Rows:
    """`free` is the load that costs nothing, and is infinite in a slot that does not count.

    Solvers need finite numbers, so it is cut to a little above what the `limits` allow.
    """
    interval = np.ones(len(circuit), np.int64) if interval is None else interval
    lead = 0 * interval if lead is None else lead
    highest = interval_means(limits.capacity[circuit], interval, lead) + 1
    return Rows(circuit, np.clip(free, least_load, highest), price, interval, lead)
