"""The model of any set of options, whose plans obey every rule.

`CountedStarts` relaxes the least power and the curves of smart sessions. The power model then makes
its plan valid. If that costs anything, the strict model decides, where it is small enough.
"""

from dataclasses import replace

import numpy as np

from distsolve.base.arrays import Array, groups, stack, take
from distsolve.engines.model import Limits, Result
from distsolve.sessions.models.counted_starts import CountedStarts, Leaving
from distsolve.sessions.problem.problem import EPS, Problem, blocks
from distsolve.sessions.problem.ranking import merit, objective
from distsolve.sessions.problem.sessions import Sessions
from distsolve.sessions.problem.terms import pairs

MOST_STRICT_BINARIES = 20_000  # with more, the engine does not even find a plan in a usual limit


class ScheduleModel:
    def __init__(
        self,
        problem: Problem,
        vehicles: Array,
        options: Sessions,
        leaving: Leaving = Leaving(),  # noqa: B008
        priced: bool = True,
    ) -> None:
        self._problem = problem
        self._options = options
        self._priced = priced
        self._arguments = problem, vehicles, options, leaving, priced
        self._relaxed = CountedStarts(*self._arguments)
        self.relax = self._relaxed.relax
        self.is_whole = self._relaxed.is_whole

    def round(self, limits: Limits, values: Array) -> Sessions | None:
        draft = self._relaxed.round(limits, values)
        return draft and reshaped(self._problem, draft, limits)

    def solve(
        self, limits: Limits, start: Sessions | None = None
    ) -> tuple[Result, Sessions | None]:
        """`start` must be a feasible plan made of the model's options. The status is `solved` only
        if the plan that is returned is within the gap of the bound."""
        problem = self._problem
        if not problem.stations.smart[self._options.station].any():
            return self._relaxed.solve(limits, start)
        result, draft = self._relaxed.solve(limits)
        if draft is None:
            return result, None
        plan = reshaped(problem, draft, limits)
        if self._is_as_good(plan, draft, result, limits.gap):
            return result, plan
        if not self.can_be_strict:
            return Result("stopped", bound=result.bound), plan

        strict, draft = CountedStarts(*self._arguments, strict=True).solve(limits)
        if strict.status == "infeasible":
            return strict, None
        result = replace(strict, bound=max(strict.bound, result.bound))
        if draft is None:
            return result, plan
        smoothed = reshaped(problem, draft, limits, as_drafted=True)
        plan = max(plan, smoothed, key=lambda each: merit(problem, each))
        is_solved = self._is_as_good(plan, draft, result, limits.gap)
        return result if is_solved else replace(result, status="stopped"), plan

    @property
    def can_be_strict(self) -> bool:
        from distsolve.sessions.models.smart_columns import strict_binaries

        return strict_binaries(self._problem, self._options) <= MOST_STRICT_BINARIES

    def _is_as_good(self, plan: Sessions, draft: Sessions, result: Result, gap: float) -> bool:
        """Whether a valid plan serves as many as the model's draft, within the gap of its bound."""
        if len(plan.vehicle) < len(draft.vehicle) or not self._priced:
            return len(plan.vehicle) >= len(draft.vehicle)
        cost = objective(self._problem, plan)
        slack = max(gap, EPS) * max(abs(cost), float(np.abs(plan.cost).sum())) + EPS
        return cost + self._relaxed.leaving_cost(plan) <= result.bound + slack


def reshaped(
    problem: Problem, draft: Sessions, limits: Limits, as_drafted: bool = False
) -> Sessions:
    """The draft's fixed sessions, and its smart ones as each site's power model shapes them.

    With `as_drafted`, their draws are valid already and are only smoothed.
    """
    is_smart = problem.stations.smart[draft.station] > 0
    if not is_smart.any():
        return draft
    from distsolve.sessions.models.power.shaping import settle, shape_power
    from distsolve.sessions.models.power.supply import supply_at

    limits = replace(limits, budget=limits.budget.with_grace())
    parts = [take(draft, ~is_smart)]
    for rows in groups(blocks(problem)[draft.station]).values():
        smart = take(draft, rows[is_smart[rows]])
        fixed = take(draft, rows[~is_smart[rows]])
        if len(smart.vehicle):
            terms = pairs(problem, smart.vehicle, smart.station)
            supply = supply_at(problem, smart.station[0], fixed)
            if as_drafted:
                parts.append(settle(problem, terms, supply, smart.draw, is_valid=True))
            else:
                parts.append(shape_power(problem, terms, supply, limits).sessions)
    return stack(parts)
