"""The loop of duties: allocate energy centrally, and let the stations share out their chargers.

It is the paper's loop, with a penalty in place of θ. The allocator may draw energy in a slot for
which the vehicle has no charger, and pays a penalty for that. Each station then gives its chargers
to the runs that cover most of the penalised energy. The penalties rise until nothing is left
uncovered, and then the allocation is a plan. This is known as a penalty alternating direction
method. A *cycle* is one such rise; the next begins from its runs, with low penalties again.
"""

import math
from typing import NamedTuple

import numpy as np

from distsolve.base.arrays import Array
from distsolve.duties.chargers.stations import FanOut, Runs, StationTasks
from distsolve.duties.parameters import PARAMETERS
from distsolve.duties.plans.charging import DUST
from distsolve.duties.relaxation.allocator import UNDONE, Allocation, Allocator, Terms
from distsolve.duties.relaxation.directions import Directions

WHOLE = 1e-6  # of a vehicle, by which a linear model's count may miss


class Allocated(NamedTuple):
    """A plan, but for the least power."""

    is_served: Array
    runs: Runs  # within which each opportunity may draw
    draw: Array


class PenaltyLoop:
    """For a problem without fixed stations. `is_later` says that a like problem had a cycle
    before."""

    def __init__(
        self, allocator: Allocator, fan_out: FanOut, seed: int, is_later: bool = False
    ) -> None:
        self._allocator = allocator
        self._flows = flows = allocator.flows
        self._rng = np.random.default_rng(seed)
        own = flows.problem.opportunities
        is_contested = flows.segments.is_contested
        self._stations = StationTasks(flows.problem, is_contested, flows.segments.size, fan_out)
        self._runs = Runs(own.first, np.where(is_contested, own.first, own.stop))
        self._weights = np.ones(len(own.first))
        self._penalty = PARAMETERS.first_penalty
        self._is_first_cycle = not is_later
        self._directions = Directions(flows, None)

    def cycle(self) -> Allocated:
        """Raises `OutOfTime` if the budget ends before it has a plan."""
        flows = self._flows
        is_served = np.ones(flows.problem.vehicle_count, bool)
        penalty = self._penalty * flows.price_scale
        self._penalty = PARAMETERS.later_penalty
        self._weights **= PARAMETERS.weight_memory
        if not self._is_first_cycle and len(flows.two_way):
            self._directions = Directions(flows, self._rng.random())
        self._is_first_cycle = False

        # Who does not fit even with every charger shared is left out from the start.
        is_first = not (self._runs.start < self._runs.stop)[flows.segments.is_contested].any()
        allocation = self._allocate(0.0 if is_first else penalty, is_served)
        while self._give_up(allocation, is_served):
            allocation = self._allocate(0.0 if is_first else penalty, is_served)
        for _ in range(PARAMETERS.most_rounds):
            spare = self._allocator.allocations_left() - PARAMETERS.finishing_rounds
            if not self._uncovered(allocation).any() or spare < 0:
                break
            self._share_chargers(allocation)
            self._weights[self._uncovered(allocation)] *= PARAMETERS.weight_growth
            allocation = self._allocate(penalty, is_served)
            haste = max(PARAMETERS.most_rounds / 2 / max(spare, 1), 1)
            penalty *= PARAMETERS.penalty_growth**haste
        return self._finish(allocation, is_served, penalty)

    def polish(self, is_served: Array, runs: Runs) -> Allocated:
        """Lower the cost within some runs, without ever taking a charger from one that draws."""
        is_served = is_served.copy()
        is_contested = self._flows.segments.is_contested
        own = self._flows.problem.opportunities
        self._runs = Runs(
            np.where(is_contested, runs.start, own.first),
            np.where(is_contested, runs.stop, own.stop),
        )
        allocation = self._allocate(math.inf, is_served)
        for _ in range(PARAMETERS.polishing_rounds):
            self._share_chargers(allocation)
            allocation = self._allocate(math.inf, is_served)
        return self._finish(allocation, is_served, math.inf)

    def _finish(self, allocation: Allocation, is_served: Array, penalty: float) -> Allocated:
        while True:
            if not self._must_change(allocation, is_served, math.isinf(penalty)):
                final = self._allocator.settle(self._may_flow())
                is_fit = not self._must_change(final, is_served, True)
                if is_fit and not self._directions.tighten(final.energy, is_served):
                    return Allocated(is_served, self._runs, self._flows.draws(final.energy))
            penalty = math.inf
            allocation = self._allocate(penalty, is_served)

    def _must_change(self, allocation: Allocation, is_served: Array, is_prohibitive: bool) -> bool:
        """Take the steps that an allocation needs on its way to a plan. Returns whether there were
        any."""
        uncovered = self._flows.problem.owner[self._uncovered(allocation)]
        is_failing = allocation.undone > UNDONE
        is_failing[uncovered] = True
        if self._directions.release(is_failing & is_served):
            return True
        has_given_up = self._give_up(allocation, is_served)
        if is_prohibitive:  # only a duty that needs next to nothing can still be uncovered
            uncovered = uncovered[is_served[uncovered]]
            is_served[uncovered] = False
        return has_given_up or len(uncovered) > 0

    def _may_flow(self) -> Array:
        """[flow], whether it has a charger and is not barred."""
        start, stop = (each[self._flows.opportunity] for each in self._runs)
        first = self._flows.first
        return np.asarray((start <= first) & (first < stop) & ~self._directions.is_barred)

    def _uncovered(self, allocation: Allocation) -> Array:
        """[opportunity], whether it flows where it may not."""
        energy = allocation.energy * ~self._may_flow()
        return np.asarray(np.bincount(self._flows.opportunity, energy) > DUST / 10)

    def _allocate(self, penalty: float, is_served: Array) -> Allocation:
        flows = self._flows
        penalties = np.where(self._may_flow(), 0, (penalty * self._weights)[flows.opportunity])
        penalties[self._directions.is_barred | ~is_served[flows.vehicle]] = math.inf
        return self._allocator.allocate(Terms(penalties, self._directions.is_held, is_served))

    def _share_chargers(self, allocation: Allocation) -> None:
        flows = self._flows
        segments = flows.segments
        value = np.bincount(flows.segment, allocation.energy) / segments.size
        value *= self._weights[segments.opportunity]
        appeal = -self._allocator.reduced_costs()
        seed = int(self._rng.integers(1 << 20))
        self._runs = self._stations.share(self._runs, value, appeal, seed)

    def _give_up(self, allocation: Allocation, is_served: Array) -> bool:
        """Leave out some of the duties that are most undone. Returns whether there were any."""
        undone = allocation.undone * is_served
        failing = np.flatnonzero(undone > UNDONE)
        worst = failing[np.argsort(-undone[failing], kind="stable")]
        count = math.ceil(PARAMETERS.dropped_share * len(worst))
        is_served[worst[: max(count, np.count_nonzero(undone > 1 - WHOLE))]] = False
        return len(failing) > 0
