"""Allocate energy by the method of multipliers. Its time grows with the fleet, and no faster."""

import math
import time
from collections.abc import Iterator

import numpy as np

from distsolve.base.arrays import Array
from distsolve.duties.multipliers.program import Program, Progress
from distsolve.duties.multipliers.serving import Served, serve_most
from distsolve.duties.parameters import PARAMETERS
from distsolve.duties.relaxation.allocator import Allocation, Terms
from distsolve.duties.relaxation.duals import ShadowPrices
from distsolve.duties.relaxation.flows import Flows
from distsolve.engines.model import Limits
from distsolve.solving.best import Certificate


def is_decomposed(flows: Flows, gap: float) -> bool:
    """Whether these are too many for the linear model, where this gap is asked for."""
    rule = PARAMETERS.multipliers
    return len(flows.cost) > (rule.most_exact_flows if gap < rule.exact_gap else rule.least_flows)


class MultiplierAllocator:
    """`all_fit` says that some plan is known to serve every vehicle."""

    def __init__(self, flows: Flows, limits: Limits, all_fit: bool) -> None:
        self.flows = flows
        self._rule = rule = PARAMETERS.multipliers
        self._tolerance = max(rule.tolerance_per_gap * limits.gap, rule.least_tolerance)
        count = flows.problem.vehicle_count
        self._served = Served(np.ones(count, bool), count) if all_fit else serve_most(flows, limits)
        self._program = Program(flows, limits)
        self._budget = limits.budget
        self._round_seconds = 0.0
        self._terms = Terms(0 * flows.cost, flows.cost > np.inf, self._served.is_served)
        self._restrict(self._terms)
        self._is_relaxed = False

    def relax(self) -> Iterator[Certificate[ShadowPrices]]:
        """A bound is worth its time once in each doubling of the rounds, and at the end."""
        program = self._program
        highest = -math.inf
        duals = program.now.dual
        for looks, progress in enumerate(self._converge(self._rule.most_looks), 1):
            if progress.bound > highest:
                highest = progress.bound
                duals = program.now.dual.copy()
            if looks.bit_count() == 1 and looks >= self._rule.first_bound_looks:
                yield self._certificate(duals)
        self._is_relaxed = True
        yield self._certificate(duals)

    def _certificate(self, duals: Array) -> Certificate[ShadowPrices]:
        program = self._program
        of_levels = program.cheapest_duties(duals)[1]
        return self.flows.certificate(*program.shared.by_slot(duals), of_levels)

    def _converge(self, most_looks: int) -> Iterator[Progress]:
        return self._program.converge(self._tolerance, most_looks)

    def most_served(self) -> int | None:
        return None if self._served.is_served.all() else self._served.most

    def allocate(self, terms: Terms) -> Allocation:
        program = self._program
        undone = self._restrict(terms)
        if not self._is_relaxed:
            self._is_relaxed = True
            list(self._converge(self._rule.most_looks))
        highest = self._rule.highest_penalty * self.flows.dearest
        penalty = np.minimum(terms.penalty, highest) / self.flows.gain
        program.columns.cost[program.of_flows] = program.usual_cost[program.of_flows] + penalty
        began = time.monotonic()
        program.take_rounds(self._rule.rounds_per_allocation)
        self._round_seconds = time.monotonic() - began
        return Allocation(program.energy(), undone)

    def _restrict(self, terms: Terms) -> Array:
        """Returns which duties are undone."""
        self._terms = terms
        flows = self.flows
        high = np.where(np.isinf(terms.penalty), 0, flows.most)
        is_wanted = terms.is_served & self._served.is_served
        self._program.restrict(np.minimum(flows.least * terms.is_held, high), high, is_wanted)
        return np.asarray(1.0 * ~self._program.is_active)

    def settle(self, may_flow: Array) -> Allocation:
        program = self._program
        rule = self._rule
        penalty = np.where(may_flow & np.isfinite(self._terms.penalty), 0, np.inf)
        undone = self._restrict(self._terms._replace(penalty=penalty))
        program.columns.cost[:] = program.usual_cost

        # What the margin costs, at the limits' prices, is a part of the gap.
        rent = program.now.dual @ np.abs(program.cells.capacity * program.cells.is_limit)
        affordable = self._tolerance * program.progress().turnover / max(rent, 1e-9)
        margin = min(affordable, rule.margin / 2)
        for _ in range(rule.settlings):
            program.aim_below(margin)
            list(self._converge(rule.settling_looks))
            program.aim_below(0.0)
            program.shed_overloads()
            if not program.is_overloaded().any():
                break
            margin = rule.margin / 2
        if (is_over := program.is_overloaded()).any():
            undone = np.maximum(undone, self._blame(is_over))
        return Allocation(program.energy(), undone)

    def _blame(self, is_over: Array) -> Array:
        """[vehicle], 1 for those that load these cells most, until that makes up for each
        meter's."""
        program = self._program
        block = program.shared.pools.block
        excess = np.bincount(block, (program.now.load - program.cells.capacity) * is_over)
        blamed = np.zeros(len(program.is_active))
        for each, vehicle, part in program.loads_by_block(is_over):
            order = np.argsort(-part, kind="stable")[: np.count_nonzero(part > 0)]
            blamed[vehicle[order[: np.searchsorted(part[order].cumsum(), excess[each]) + 1]]] = 1
        return blamed

    def allocations_left(self) -> float:
        seconds = self._rule.loop_overhead * self._round_seconds
        return self._budget.left() / seconds if seconds else math.inf

    def last_energy(self) -> Array:
        return self._program.energy()

    def reduced_costs(self) -> Array:
        return self._program.reduced_costs()[: len(self.flows.segments.size)]
