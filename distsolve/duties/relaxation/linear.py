"""Allocate energy by the linear model, which is exact, and is quick while it is small."""

import math
from collections.abc import Iterator

import numpy as np

from distsolve.base.arrays import Array
from distsolve.duties.parameters import PARAMETERS
from distsolve.duties.relaxation.allocator import UNDONE, Allocation, Terms
from distsolve.duties.relaxation.duals import ShadowPrices
from distsolve.duties.relaxation.energy_model import EnergyModel
from distsolve.duties.relaxation.flows import Flows
from distsolve.duties.relaxation.tie_breaking import with_ties_broken
from distsolve.engines import LinearProgram
from distsolve.engines.model import Limits, Optimum
from distsolve.solving.best import Certificate


class LinearAllocator:
    _optimum: Optimum  # the last

    def __init__(self, flows: Flows, limits: Limits) -> None:
        self.flows = flows
        self._model = model = EnergyModel(flows)
        problem = flows.problem
        segments = flows.segments
        is_vehicle = problem.fleet.is_storage[flows.vehicle] == 0
        from_vehicles = (
            np.flatnonzero(is_vehicle & (flows.sign < 0)) if len(flows.two_way) else None
        )
        typical = np.append(flows.cost, flows.dearest)
        self._program = LinearProgram(model.model, limits, typical, from_vehicles)
        self._cost = model.model.cost.copy()
        self._has_many_ties = bool(len(flows.two_way) or segments.can_lack.any())
        if not self._has_many_ties:  # a flat site has few, and they are broken at once
            earliness = PARAMETERS.earliness * flows.price_scale / problem.horizon
            is_free = ~segments.is_contested[flows.opportunity]
            self._cost[model.columns] += earliness * segments.first * is_free
        self._last_cost = self._cost
        self._is_served = np.ones(problem.vehicle_count, bool)

    def relax(self) -> Iterator[Certificate[ShadowPrices]]:
        self._optimum = self._program.solve(self._model.model.cost)
        yield self._model.duals(self._optimum)

    def most_served(self) -> int | None:
        model = self._model
        if self._optimum.values[model.undone].max() <= UNDONE:
            return None
        cost = np.zeros(len(model.model.cost))
        cost[model.undone] = unit = self.flows.dearest * model.problem.stays.least.max()
        left_out = float(self._program.solve(cost).cost / unit)
        return model.problem.vehicle_count - math.ceil(left_out - 1e-4)

    def allocate(self, terms: Terms) -> Allocation:
        model = self._model
        dearest = self.flows.dearest
        # At this cost it is cheaper to leave any duty undone, or any vehicle short.
        least = model.problem.stays.least
        prohibitive = 2 * self._cost[model.undone].max() / max(least[least > 0].min(initial=1e3), 1)
        prohibitive += 2 * dearest + model.breach_cost
        cost = self._cost.copy()
        cost[model.columns] += np.minimum(terms.penalty, prohibitive)
        cost[model.lacking] = 2 * dearest * terms.is_held[model.with_least]
        cost[model.undone[~terms.is_served]] = 0
        self._last_cost = cost
        self._is_served = terms.is_served
        self._optimum = self._program.solve(cost)
        return Allocation(self.last_energy(), self._optimum.values[model.undone])

    def settle(self, may_flow: Array) -> Allocation:
        model = self._model
        values = self._optimum.values
        if self._has_many_ties:
            is_open = may_flow & self._is_served[self.flows.vehicle]
            limits = self._program.limits
            values = with_ties_broken(model, self._optimum, self._last_cost, is_open, limits)
        energy = self.flows.without_dust(values[model.columns] * may_flow)
        return Allocation(energy, self._optimum.values[model.undone])

    def allocations_left(self) -> float:
        return math.inf

    def last_energy(self) -> Array:
        return self.flows.without_dust(self._optimum.values[self._model.columns])

    def reduced_costs(self) -> Array:
        model = self._model.model
        return model.reduced_costs(model.cost, self._optimum.duals)[: len(self.flows.segments.size)]
