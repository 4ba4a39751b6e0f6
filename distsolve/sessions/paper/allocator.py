"""Submodel 1 as the θ loop's allocator, and a repair for where the published loop gives out."""

from dataclasses import replace

import numpy as np

from distsolve.base.arrays import Array, stack, take
from distsolve.base.budget import Budget
from distsolve.engines.model import Limits
from distsolve.sessions.loop import Allocation, Feedback
from distsolve.sessions.models.station import request_for
from distsolve.sessions.paper import submodel_one
from distsolve.sessions.paper.parameters import PaperParameters
from distsolve.sessions.problem.problem import Problem
from distsolve.sessions.problem.sessions import Sessions, lowest_few
from distsolve.sessions.problem.terms import Pairs, all_pairs, in_batches
from distsolve.solving.log import Log


class PaperAllocator:
    gap = 0.0

    def __init__(
        self, problem: Problem, limits: Limits, log: Log, parameters: PaperParameters
    ) -> None:
        self._problem = problem
        self._log = log
        self._parameters = parameters
        self._limits = replace(limits, gap=parameters.gap, nodes=parameters.nodes)
        self._terms = _candidates(problem, limits.budget, parameters)
        self._published = limits.budget.share(parameters.published_share)
        self._repairing = False
        self._fewest_infeasible = np.inf
        self._stalled = 0
        self.node_limits = parameters.station_nodes
        self.servable = len(np.unique(self._terms.vehicle))

    def allocate(self, theta: Array, feedback: Feedback | None) -> Allocation:
        if feedback is not None and not self._repairing:
            self._watch_progress(feedback)
        if not self._repairing:
            chosen = self._submodel_one(self._terms, theta, Sessions.none(), self._published)
            if len(chosen.vehicle) < self.servable:
                self._begin_repair("Submodel 1 found no allocation for all vehicles")
            if feedback is None or not self._repairing:
                return _allocation(chosen, Sessions.none())
        assert feedback is not None
        return _allocation(self._place_shed(theta, feedback), feedback.schedule)

    def _place_shed(self, theta: Array, feedback: Feedback) -> Pairs:
        """The repair: what is scheduled stays, and only the rest is allocated."""
        problem = self._problem
        staying = feedback.schedule
        count = len(theta)
        # A vehicle never returns to a station that shed it, so the repair comes to an end.
        refused = feedback.shed.vehicle * count + feedback.shed.station
        keys = self._terms.vehicle * count + self._terms.station
        self._terms = take(self._terms, ~np.isin(keys, refused))
        terms = take(self._terms, ~np.isin(self._terms.vehicle, staying.vehicle))
        room = theta * problem.rows.capacity[:count].max(axis=1) * problem.horizon
        room -= np.bincount(staying.station, staying.length, count)
        terms = take(terms, terms.length <= room[terms.station])
        budget = self._limits.budget.share(self._parameters.repair_share)
        return self._submodel_one(
            _nearest(terms, self._parameters.fewest_stations), theta, staying, budget
        )

    def _submodel_one(self, terms: Pairs, theta: Array, staying: Sessions, budget: Budget) -> Pairs:
        limits = replace(self._limits, budget=budget)
        return submodel_one.allocate(self._problem, terms, theta, staying, limits, self._parameters)

    def _watch_progress(self, feedback: Feedback) -> None:
        failures = len(feedback.infeasible)
        patience = self._parameters.patience
        self._stalled = 0 if 0 < failures < self._fewest_infeasible else self._stalled + 1
        self._fewest_infeasible = min(self._fewest_infeasible, failures)
        if self._stalled >= patience:
            self._begin_repair(f"the infeasible stations got no fewer in {patience} rounds")
        elif self._published.spent():
            self._begin_repair("half of the time was spent")

    def _begin_repair(self, reason: str) -> None:
        self._repairing = True
        self._log.notes.append(
            f"The published loop ended without a plan in round {self._log.iterations + 1} "
            f"({reason}). The repair kept what was feasible and allocated only what was shed."
        )


def _allocation(chosen: Pairs, staying: Sessions) -> Allocation:
    vehicle = np.concatenate([staying.vehicle, chosen.vehicle])
    station = np.concatenate([staying.station, chosen.station])
    return Allocation(request_for(vehicle, station), Sessions.none())


def _nearest(terms: Pairs, count: int) -> Pairs:
    return take(terms, np.sort(lowest_few(terms.vehicle, terms.drive, count)))


def _candidates(problem: Problem, budget: Budget, parameters: PaperParameters) -> Pairs:
    """All usable pairs, or each vehicle's nearest if they are too many for one model."""
    most = parameters.most_unlike_pairs if problem.has_clock else parameters.most_pairs
    each = max(parameters.fewest_stations, most // len(problem.to_plan))
    has_charger = problem.rows.capacity.max(axis=1) > 0
    parts = []
    for batch in in_batches(problem, problem.to_plan):
        budget.check()
        terms = all_pairs(problem, batch)
        terms = take(terms, (terms.earliest <= terms.latest) & has_charger[terms.station])
        parts.append(_nearest(terms, each) if each < problem.station_count else terms)
    return stack(parts)
