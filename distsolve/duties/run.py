"""A solve of duties in progress."""

import copy
import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from distsolve.data.plan import PROVEN, BoundKind, relative_gap
from distsolve.duties.charging import Charging, put_into, shortfalls
from distsolve.duties.components import Component
from distsolve.duties.duals import ShadowPrices, idle_prices
from distsolve.duties.problem import Duties
from distsolve.duties.search import Standing
from distsolve.duties.stages import stages_of
from distsolve.solving.course import Course


class Standings:
    """Those of all components. They are replaced and never changed, so another thread may read
    them at any time."""

    def __init__(self, problem: Duties) -> None:
        self._problem = problem
        self.on_arrival: Charging | None = None
        self.parts: list[Component] = []
        self.of_parts: list[Standing] = []
        self._never_charging = np.empty(0, np.int64)  # and yet served
        self._their_cost = 0.0

    def begin(self, on_arrival: Charging, parts: list[Component], of_parts: list[Standing]) -> None:
        has_no_stay = np.diff(self._problem.fleet.first_stay) == 0
        self._never_charging = np.flatnonzero(has_no_stay & on_arrival.is_served)
        short = shortfalls(self._problem, on_arrival)[self._never_charging]
        self._their_cost = float(short.sum()) * self._problem.shortfall_cost
        self.parts = parts
        self.of_parts = of_parts
        self.on_arrival = on_arrival

    def update(self, changes: dict[int, Standing]) -> None:
        self.of_parts = [changes.get(i, each) for i, each in enumerate(self.of_parts)]

    @property
    def is_all_on_arrival(self) -> bool:
        return all(each.is_first for each in self.of_parts)

    @property
    def most_served(self) -> int:
        return self._others_served + sum(each.most_served for each in self.of_parts)

    @property
    def _others_served(self) -> int:
        """Those outside the components, less the storage, which the components count."""
        return len(self._never_charging) - int(self._problem.fleet.is_storage.sum())

    def bounds(self) -> dict[BoundKind, float]:
        """On the cost, by what they rest on. Only rounding may put one above the cost; anything
        more is left for the check."""
        cost, turnover = self._cost()
        by_duals = sum(each.dual_bound for each in self.of_parts)
        by_search = sum(max(each.dual_bound, each.search_bound) for each in self.of_parts)
        values = (self._their_cost + each for each in (by_duals, by_search))
        slack = PROVEN * max(turnover, 1.0)
        by_duals, by_search = (cost if abs(each - cost) <= slack else each for each in values)
        if by_search <= by_duals + slack / 100:
            return {"shadow_prices": by_duals}
        return {"shadow_prices": by_duals, "search": by_search}

    def figures(self) -> dict[str, Any]:
        cost, turnover = self._cost()
        bound = max(self.bounds().values())
        served = self._others_served + sum(each.merit.served for each in self.of_parts)
        gap = relative_gap(cost, bound, turnover)
        return {"served": served, "cost": cost, "lower_bound": bound, "gap": gap}

    def _cost(self) -> tuple[float, float]:
        """The cost, and the sum of its parts' absolute values."""
        cost = math.fsum(each.cost for each in self.of_parts)
        return self._their_cost + cost, self._their_cost + sum(e.turnover for e in self.of_parts)

    def plan(self) -> Charging:
        assert self.on_arrival is not None
        whole = self.on_arrival.copied()
        for part, standing in zip(self.parts, self.of_parts, strict=True):
            put_into(whole, self._problem, part, standing.plan)
        return whole

    def prices(self) -> ShadowPrices:
        prices = idle_prices(self._problem)
        first_stage = stages_of(self._problem).first
        for part, standing in zip(self.parts, self.of_parts, strict=True):
            prices.put(part, standing.duals.prices, first_stage)
        return prices


@dataclass(frozen=True)
class DutyRun(Course):
    problem: Duties
    standings: Standings

    @property
    def has_plan(self) -> bool:
        return self.standings.on_arrival is not None

    def standing(self) -> dict[str, Any]:
        return self.standings.figures()

    def snapshot(self) -> "DutyRun":
        standings = copy.copy(self.standings)
        return replace(super().snapshot(), standings=standings)
