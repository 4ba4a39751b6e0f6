"""A solve of duties in progress."""

import copy
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from distsolve.base.arrays import Array
from distsolve.data.claims import PROVEN, BoundKind, Figures
from distsolve.data.options import Options
from distsolve.data.tables import Tables
from distsolve.duties.chargers.full_power import can_be_driven
from distsolve.duties.emptying import completed
from distsolve.duties.plans.charging import Charging, intakes, put_into, shortfalls, taken_from
from distsolve.duties.plans.warm_start import WarmStart
from distsolve.duties.problem.components import Component, split
from distsolve.duties.problem.problem import Duties, final_contents, make_duties
from distsolve.duties.problem.stages import stages_of
from distsolve.duties.rationing import LeastShortage, Shortage, shortage_at, with_leftovers
from distsolve.duties.relaxation.duals import ShadowPrices, idle_prices, lagrangian
from distsolve.duties.search.standing import Standing, first_standing
from distsolve.solving.course import Course
from distsolve.solving.dispatcher import Dispatcher
from distsolve.solving.log import Log, Stopwatch


def _needs_of(part: Component) -> Array:
    return np.append(part.problem.stays.least, part.problem.fleet.goal)


class Standings:
    """Those of all components. They are replaced and never changed, so another thread may read
    them at any time."""

    def __init__(self, problem: Duties) -> None:
        self.problem = problem
        self.on_arrival: Charging | None = None
        self.parts: list[Component] = []
        self.of_parts: list[Standing] = []
        self._never_charging = np.empty(0, np.int64)  # and yet served
        self._their_cost = 0.0
        self.least_shortages: dict[int, LeastShortage] = {}  # by a component's first vehicle

    def begin(self, on_arrival: Charging, parts: list[Component], of_parts: list[Standing]) -> None:
        has_no_stay = np.diff(self.problem.fleet.first_stay) == 0
        self._never_charging = np.flatnonzero(has_no_stay & on_arrival.is_served)
        short = shortfalls(self.problem, on_arrival)[self._never_charging]
        self._their_cost = float(short.sum()) * self.problem.shortfall_cost
        self.parts = parts
        self.of_parts = of_parts
        self._first_plan = on_arrival
        self.on_arrival = on_arrival

    def with_leftovers(self, may_lack: Array) -> "Standings":
        """The standings in which no vehicle of the mask is left out."""
        plan = self.plan()
        if not (may_lack & ~plan.is_served).any():
            return self
        return self.with_needs(*with_leftovers(self.problem, plan, may_lack))

    def completed(self, may_lack: Array, final: Array) -> "Standings":
        """The same, in which no battery is in debt either."""
        if not may_lack.any():
            return self
        problem, plan = completed(self.problem, self.plan(), may_lack, final)
        if problem is self.problem:
            return self
        standings = self.with_needs(problem, plan)
        is_changed = problem.fleet.goal != self.problem.fleet.goal
        outdated = {
            int(part.vehicles[0]) for part in standings.parts if is_changed[part.vehicles].any()
        }
        bounds = self.least_shortages.items()
        standings.least_shortages = {key: each for key, each in bounds if key not in outdated}
        return standings

    def with_needs(self, problem: Duties, plan: Charging) -> "Standings":
        """For the problem with other needs, and a plan for those. The duals hold as they are, and a
        component whose needs and vehicles are the same keeps its standing."""
        prices = self.prices()
        first_stage = stages_of(problem).first
        before = {
            part.vehicles.tobytes(): (_needs_of(part), standing)
            for part, standing in zip(self.parts, self.of_parts, strict=True)
        }

        def standing_of(part: Component) -> Standing:
            own = taken_from(plan, problem, part)
            least, earlier = before.get(part.vehicles.tobytes(), (np.empty(0), None))
            is_same = earlier and np.array_equal(earlier.plan.is_served, own.is_served)
            if earlier and is_same and np.array_equal(least, _needs_of(part)):
                return earlier
            return replace(
                first_standing(part.problem, own),
                certificates=(lagrangian(part.problem, prices.of(part, first_stage)),),
                is_first=False,
                warm_start=earlier.warm_start if earlier else None,
                failures=earlier.failures if earlier else (),
            )

        parts = split(problem, plan.is_served | can_be_driven(problem, plan.is_served))
        standings = Standings(problem)
        standings.begin(plan, parts, list(map(standing_of, parts)))
        standings.on_arrival = self.on_arrival
        standings.least_shortages = self.least_shortages
        return standings

    def unproven(self, pick: Callable[[Component, Standing], Charging]) -> "Standings":
        """With the plan that `pick` takes for each component, and only the plainest proofs."""
        standings = copy.copy(self)
        standings.least_shortages = {}
        standings.of_parts = [
            first_standing(part.problem, pick(part, standing))
            for part, standing in zip(self.parts, self.of_parts, strict=True)
        ]
        return standings

    def first_plan_of(self, part: Component) -> Charging:
        return taken_from(self._first_plan, self.problem, part)

    def shortages(self) -> Iterator[tuple[Shortage, LeastShortage]]:
        """Of each component: that of its plan, and what no plan gets below."""
        for part, standing in zip(self.parts, self.of_parts, strict=True):
            own = shortage_at(part.problem, intakes(part.problem, standing.plan.draw))
            yield own, self.least_shortages.get(int(part.vehicles[0]), LeastShortage())

    def update(self, changes: dict[int, Standing]) -> None:
        self.of_parts = [changes.get(i, each) for i, each in enumerate(self.of_parts)]

    def figures(self) -> Figures:
        """The components' figures added up. They count the storage among their vehicles."""
        parts = self.of_parts
        storage = int(self.problem.fleet.is_storage.sum())
        others = len(self._never_charging) - storage
        served = others + sum(each.served for each in parts)
        cost = self._their_cost + math.fsum(each.incumbent.cost for each in parts)
        turnover = self._their_cost + sum(each.incumbent.turnover for each in parts)
        rounding = PROVEN * max(turnover, 1.0)

        def bound(kind: BoundKind | None) -> float:
            total = self._their_cost + sum(each.bound(each.incumbent, kind) for each in parts)
            return cost if abs(total - cost) <= rounding else total

        bounds: dict[BoundKind, float] = {"shadow_prices": bound("shadow_prices")}
        if (by_search := bound(None)) > bounds["shadow_prices"] + rounding / 100:
            bounds["search"] = by_search
        unserved = self.problem.vehicle_count - storage - served
        most_served = others + sum(each.most_served for each in parts)
        return Figures(served, unserved, most_served, cost, turnover, bounds)

    def plan(self) -> Charging:
        whole = self._first_plan.copied()
        for part, standing in zip(self.parts, self.of_parts, strict=True):
            put_into(whole, self.problem, part, standing.plan)
        return whole

    def prices(self) -> ShadowPrices:
        prices = idle_prices(self.problem)
        first_stage = stages_of(self.problem).first
        for part, standing in zip(self.parts, self.of_parts, strict=True):
            prices.put(part, standing.prices, first_stage)
        return prices


@dataclass(frozen=True)
class DutyRun(Course):
    latest: list[Standings]  # of which the last holds; there is another whenever the needs change
    may_lack: Array  # [vehicle], whether it should get what it can, if it cannot get all
    final: Array  # [vehicle], what its battery holds at its goal
    previous: Callable[[Duties], WarmStart] | None = None

    @property
    def standings(self) -> Standings:
        return self.latest[-1]

    @property
    def problem(self) -> Duties:
        return self.standings.problem

    @property
    def has_plan(self) -> bool:
        return self.standings.on_arrival is not None

    @property
    def has_only_first_plan(self) -> bool:
        return all(each.is_first for each in self.standings.of_parts)

    def figures(self) -> Figures:
        return self.standings.figures()

    def copied(self) -> "DutyRun":
        standings = copy.copy(self.standings).completed(self.may_lack, self.final)
        done = replace(super().copied(), latest=[standings])
        done.log.failures += [failure for each in standings.of_parts for failure in each.failures]
        return done

    def fallbacks(self) -> Iterator["DutyRun"]:
        standings = self.standings
        for pick in (
            lambda _, standing: standing.plan,
            lambda _, standing: standing.latest[-1].plan,
            lambda part, _: standings.first_plan_of(part),
        ):
            yield replace(
                self, latest=[standings.unproven(pick).completed(self.may_lack, self.final)]
            )


def start_run(
    options: Options,
    tasks: Dispatcher,
    stopwatch: Stopwatch,
    log: Log,
    tables: Tables,
    previous: Callable[[Duties], WarmStart] | None = None,
) -> DutyRun:
    """In a re-plan a storage may no longer be able to get back to its first charge."""
    problem = make_duties(tables)
    is_replan = tables.settings.first_open > 0 or previous is not None
    may_lack = np.append(tables.may_lack, np.full(len(tables.storage), is_replan))
    return DutyRun(
        options,
        tasks,
        stopwatch,
        log,
        [Standings(problem)],
        may_lack,
        final_contents(tables),
        previous,
    )
