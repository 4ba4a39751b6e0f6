"""A search in progress: its standing, to which the steps offer plans and duals."""

import copy
from collections.abc import Callable
from functools import cached_property

import numpy as np

from distsolve.base.budget import Budget
from distsolve.data.claims import PROVEN
from distsolve.duties.chargers.stations import FanOut, one_by_one
from distsolve.duties.loop import PenaltyLoop
from distsolve.duties.multipliers.allocator import MultiplierAllocator, is_decomposed
from distsolve.duties.parameters import PARAMETERS
from distsolve.duties.plans.charging import (
    Charging,
    obeys_sites,
)
from distsolve.duties.problem.components import part_of
from distsolve.duties.problem.problem import FIXED, Duties
from distsolve.duties.problem.stages import stages_of
from distsolve.duties.relaxation.allocator import Allocator
from distsolve.duties.relaxation.duals import ShadowPrices, idle_prices, lagrangian
from distsolve.duties.relaxation.flows import Flows
from distsolve.duties.relaxation.linear import LinearAllocator
from distsolve.duties.search.reach import Reach, reach_of
from distsolve.duties.search.standing import Standing, scored
from distsolve.engines.model import Limits
from distsolve.solving.best import Certificate, SearchBound

TIE = 1e-300  # a margin that only makes a plan win an exact tie


class Search:
    """`limits.gap` is where it may stop. After its `turn` it begins no further cycle, but the first
    is never cut short by that, as all of its time would be lost. `report` hears each better
    standing."""

    def __init__(
        self,
        problem: Duties,
        standing: Standing,
        method: str,
        limits: Limits,
        turn: Budget,
        fan_out: FanOut = one_by_one,
        report: Callable[[Standing], None] = lambda _: None,
    ) -> None:
        self.problem = problem
        self.standing = copy.copy(standing)
        self.method = method
        self.limits = limits
        self.turn = turn
        self.fan_out = fan_out
        self.rng = np.random.default_rng(limits.seed)
        self.has_fixed = bool((problem.opportunities.kind == FIXED).any())
        self.relaxation: PenaltyLoop | None = None  # if the loop can start from its solution
        self.has_negotiated = False  # and served more by it
        self.has_priced_runs = False  # and found a better plan by it
        self._report = report
        self._bounded = np.ones(problem.vehicle_count, bool)  # those that the duals were found for

    @cached_property
    def reach(self) -> Reach:
        return reach_of(self.problem, self.method)

    @property
    def is_decomposed(self) -> bool:
        return is_decomposed(self.flows, self.limits.gap)

    def allocator_for(self, flows: Flows, all_fit: bool = False) -> Allocator:
        """`all_fit` says that some plan is known to serve all their vehicles."""
        if flows.curves.only_stairs if flows.curves else is_decomposed(flows, self.limits.gap):
            return MultiplierAllocator(flows, self.limits, all_fit)
        return LinearAllocator(flows, self.limits)

    @cached_property
    def flows(self) -> Flows:
        return Flows(self.problem)

    def serves_all(self) -> bool:
        return self.standing.served == self.problem.vehicle_count

    def may_serve_more(self) -> bool:
        return self.standing.may_serve_more()

    def is_done(self, gap: float = 0.0) -> bool:
        is_close = self.standing.reached(max(self.limits.gap, gap))
        return is_close and not self.may_serve_more() and not self.standing.is_first

    def is_wide_open(self) -> bool:
        """Whether the gap is worth a dearer step, and the strict model will not close it."""
        is_close = self.standing.reached(max(PARAMETERS.open_gap, self.limits.gap))
        return not is_close and self.standing.served > 0 and not self.reach.fits

    def report(self) -> None:
        self._report(copy.copy(self.standing))

    def record_failure(self, failure: str) -> None:
        self.standing.failures += (failure,)
        self.report()

    def limit_served(self, most: int) -> None:
        self.standing.limit_served(most)
        self.report()

    def record_search(self, bound: float) -> None:
        """A bound by branch and bound, for the incumbent's vehicles."""
        plan = self.standing.incumbent
        self.standing.record_search(SearchBound(plan.service, bound, plan.vehicles))
        self.report()

    def offer(self, plan: Charging) -> None:
        """Of two plans that cost the same, the later is smoother than charging on arrival."""
        standing = self.standing
        new = scored(self.problem, plan)
        margin = PROVEN / 100 * standing.incumbent.turnover * (1 if standing.is_first else -1)
        if standing.warm_start:
            moves = [
                standing.warm_start.moves(self.problem, each) for each in (plan, standing.plan)
            ]
            margin -= (standing.warm_start.move_cost + 2 * abs(margin)) * (moves[0] - moves[1])
        if obeys_sites(self.problem, plan) and standing.offer(new, margin or TIE):
            standing.is_first = False
            self.report()

    def take_duals(self, duals: Certificate[ShadowPrices]) -> None:
        """Those of the whole fleet's relaxation always count, as they value the chargers."""
        standing = self.standing
        fleets = [standing.incumbent.vehicles]
        if self.is_decomposed:  # its first duals may be the last, beside a plan that lacks many
            fleets.insert(0, np.flatnonzero(self._bounded))
        elif self._bounded.all():
            standing.certificates = ()
        standing.certify(duals, *fleets)
        if any(each is duals for each in standing.certificates):
            self.report()

    def bound_those_served(self) -> None:
        """Find the duals again for just the plan's vehicles, as the bound is for those."""
        problem = self.problem
        is_served = self.standing.plan.is_served
        is_close = self.is_decomposed and self.standing.reached(self.limits.gap)
        if (is_served == self._bounded).all() or is_close:
            return
        self._bounded = is_served
        prices = idle_prices(problem)
        if is_served.any():
            part = part_of(problem, np.flatnonzero(is_served))
            *_, duals = self.allocator_for(Flows(part.problem), all_fit=True).relax()
            prices.put(part, duals.duals, stages_of(problem).first)
        self.take_duals(lagrangian(problem, prices))
