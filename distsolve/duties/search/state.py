"""A search in progress: its standing, to which the steps offer plans and duals."""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from distsolve.base.budget import Budget
from distsolve.data.claims import PROVEN
from distsolve.duties.chargers.stations import FanOut, one_by_one
from distsolve.duties.loop import PenaltyLoop, program_for
from distsolve.duties.plans.charging import (
    Charging,
    merit,
    obeys_sites,
    turnover,
)
from distsolve.duties.problem.components import part_of
from distsolve.duties.problem.problem import FIXED, Duties
from distsolve.duties.problem.stages import stages_of
from distsolve.duties.relaxation.duals import DutyDuals, idle_prices, lagrangian
from distsolve.duties.relaxation.energy_model import EnergyModel
from distsolve.duties.search.reach import Reach, reach_of
from distsolve.duties.search.standing import Standing
from distsolve.engines.model import Limits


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
        self.standing = standing
        self.method = method
        self.limits = limits
        self.turn = turn
        self.fan_out = fan_out
        self.rng = np.random.default_rng(limits.seed)
        self.has_fixed = bool((problem.opportunities.kind == FIXED).any())
        self.relaxation: PenaltyLoop | None = None  # if the loop can start from its solution
        self.has_negotiated = False  # and served more by it
        self._report = report
        self._bounded = np.ones(problem.vehicle_count, bool)  # those that the duals were found for

    @cached_property
    def reach(self) -> Reach:
        return reach_of(self.problem, self.method)

    def may_serve_more(self) -> bool:
        return self.standing.merit.served < self.standing.most_served

    def is_done(self, gap: float = 0.0) -> bool:
        is_close = self.standing.gap <= max(self.limits.gap, gap, PROVEN)
        return is_close and not self.may_serve_more() and not self.standing.is_first

    def record_failure(self, failure: str) -> None:
        self.update(failures=(*self.standing.failures, failure))

    def update(self, **changes: object) -> None:
        self.standing = self.standing._replace(**changes)  # type: ignore[arg-type]
        self._report(self.standing)

    def offer(self, plan: Charging) -> None:
        """Of two plans that cost the same, the later is smoother than charging on arrival."""
        value = merit(self.problem, plan)
        standing = self.standing
        slack = PROVEN / 100 * standing.turnover * (1 if standing.is_first else -1)
        if standing.hint:
            moves = [standing.hint.moves(self.problem, each) for each in (plan, standing.plan)]
            slack -= (standing.hint.move_cost + 2 * abs(slack)) * (moves[0] - moves[1])
        if (value.served, value.saving + slack) >= standing.merit and obeys_sites(
            self.problem, plan
        ):
            is_same = (plan.is_served == standing.plan.is_served).all()
            self.update(
                plan=plan,
                before=standing.plan,
                merit=value,
                turnover=turnover(self.problem, plan),
                search_bound=standing.search_bound if is_same else -math.inf,
                is_first=False,
            )

    def take_duals(self, duals: DutyDuals) -> None:
        is_served = self.standing.plan.is_served
        if self._bounded.all() or duals.bound(is_served) > self.standing.dual_bound:
            self.update(duals=duals)

    def bound_those_served(self) -> None:
        """Find the duals again for just the plan's vehicles, as the bound is for those."""
        problem = self.problem
        is_served = self.standing.plan.is_served
        if (is_served == self._bounded).all():
            return
        self._bounded = is_served
        prices = idle_prices(problem)
        if is_served.any():
            part = part_of(problem, np.flatnonzero(is_served))
            model = EnergyModel(part.problem)
            duals = model.duals(program_for(model, self.limits).solve(model.model.cost))
            prices.put(part, duals.prices, stages_of(problem).first)
        self.take_duals(lagrangian(problem, prices))
