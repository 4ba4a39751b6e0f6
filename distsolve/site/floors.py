"""Floors: the rules of a site that hold its load up, as rows hold it down.

A floor gives the mean load of one circuit a least level in each slot. A *hard* floor must be kept.
Under any other, each unit that the load lacks in a slot has a price.
"""

from typing import NamedTuple

import numpy as np

from distsolve.base.arrays import Array, take
from distsolve.site.rows import HARD


class Floors(NamedTuple):
    circuit: Array  # [floor], whose load it holds
    level: Array  # [floor, slot]
    price: Array  # [floor, slot]

    @property
    def is_hard(self) -> Array:
        return np.asarray(self.price[:, 0] == HARD)

    def lacks(self, load: Array) -> Array:
        """[floor, slot], by how much a load is under each."""
        return np.asarray(np.maximum(self.level - load[self.circuit], 0))

    def costs(self, load: Array) -> Array:
        """[soft floor, slot], what a load costs, less what no load would."""
        soft = ~self.is_hard
        return np.asarray(self.price[soft] * (self.lacks(load) - np.maximum(self.level, 0))[soft])

    def idle_cost(self) -> float:
        """What they cost with no load at all. That is no part of a plan's cost."""
        soft = ~self.is_hard
        return float((self.price[soft] * np.maximum(self.level[soft], 0)).sum())

    def residual(self, load: Array) -> "Floors":
        """The floors for what comes on top of a load."""
        return self._replace(level=self.level - load[self.circuit])

    def in_units(self, unit: Array) -> "Floors":
        """The same floors, where a load of `unit`, [floor], counts as 1."""
        return self._replace(level=self.level / unit[:, None], price=self.price * unit[:, None])

    def on_rows(self, numbers: Array) -> tuple[Array, "Floors"]:
        """The numbers of those on these sorted rows, and those floors with the rows numbered
        anew."""
        own = np.flatnonzero(np.isin(self.circuit, numbers))
        some = take(self, own)
        return own, some._replace(circuit=np.searchsorted(numbers, some.circuit))
