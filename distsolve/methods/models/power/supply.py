"""The power that one site has for its smart sessions, in energy per slot."""

from typing import NamedTuple

import numpy as np

from distsolve.arrays import Array
from distsolve.problem.capacity import uses
from distsolve.problem.problem import NOWHERE, Problem
from distsolve.problem.sessions import Sessions


class Supply(NamedTuple):
    limit: Array  # [slot]
    allowance: Array  # [demand charge, slot], what is paid for anyway
    peak_price: Array  # [demand charge], of each unit by which the allowance is exceeded at most

    def peaks(self, load: Array) -> Array:
        return np.asarray((load - self.allowance).max(axis=1, initial=0))

    def under(self, peaks: Array) -> Array:
        """[slot], the load that the limit and these peaks allow."""
        billed: Array = (self.allowance + peaks[:, None]).min(axis=0, initial=np.inf)
        return np.asarray(np.minimum(self.limit, billed))

    def less(self, load: Array) -> "Supply":
        """What is left beside a load, whose own peaks count as paid for."""
        allowance = self.allowance + self.peaks(load)[:, None] - load
        return Supply(np.maximum(self.limit - load, 0), allowance, self.peak_price)


def supply_at(problem: Problem, station: int, fixed: Sessions) -> Supply:
    """At a station's site, beside the fixed sessions there."""
    site, unit, horizon = problem.site_row[station], problem.site_unit[station], problem.horizon
    if site == NOWHERE:
        return Supply(
            problem.capacity[station] * problem.power[station], np.empty((0, horizon)), np.empty(0)
        )
    first, stop = problem.charge_first[station], problem.charge_stop[station]
    prices = problem.charge_price[first - problem.hard_rows : stop - problem.hard_rows]
    supply = Supply(
        problem.capacity[site] * unit, problem.capacity[first:stop] * unit, prices / unit
    )
    if not len(fixed.vehicle):
        return supply
    _, cell, amount = uses(problem, fixed)
    here = cell // horizon == site
    return supply.less(np.bincount(cell[here] % horizon, amount[here] * unit, horizon))
