"""The θ loop, the paper's Algorithm 1: allocate centrally, schedule the stations in parallel."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from distsolve.base.arrays import Array, groups, stack, take
from distsolve.base.errors import SolveError
from distsolve.engines.model import Limits
from distsolve.runtime.task import Task, TaskCrashed
from distsolve.sessions.models.station import Outcome, Request, same_request, schedule_stations
from distsolve.sessions.problem.problem import blocks
from distsolve.sessions.problem.sessions import Sessions
from distsolve.sessions.run import Run
from distsolve.solving.dispatcher import Dispatcher

MOST_TASKS = 128  # in one round; more would only add overhead, even on a large cluster
TASK_VEHICLES = 16  # a model of fewer takes less time than the task that carries it


class Allocation(NamedTuple):
    request: Request  # the vehicles that the station models are to schedule
    settled: Sessions  # at stations for which the allocator has a valid schedule itself


class Feedback(NamedTuple):
    """What the stations made of the last allocation."""

    schedule: Sessions
    shed: Request
    infeasible: Array  # stations
    outcomes: dict[int, Outcome]  # by block


class Allocator(Protocol):
    node_limits: tuple[int, ...]  # of a station's model; one that is undecided tries the next
    gap: float  # of a station's model

    def allocate(self, theta: Array, feedback: Feedback | None) -> Allocation:
        """Fill at most the share θ of each station. What cannot be placed is left out."""


def theta_loop(
    run: Run, allocator: Allocator, observe: Callable[[Feedback], None] | None = None
) -> Sessions:
    """Allocate and schedule until no station sheds a vehicle, and return the last schedule."""
    run.log.theta = theta = np.ones(run.problem.station_count)
    stations = StationModels(run.tasks, blocks(run.problem), run.name_of_block)
    feedback = None
    while feedback is None or len(feedback.shed.vehicle):
        with run.phase("allocation"):
            allocation = allocator.allocate(theta, feedback)
        with run.phase("scheduling"):
            limits = [run.limits(allocator.gap, nodes) for nodes in allocator.node_limits]
            feedback = stations.schedule(allocation, limits)
            if observe:
                observe(feedback)
            lowered = np.round(theta[feedback.infeasible] - run.options.alpha, 9)
            theta[feedback.infeasible] = np.maximum(0, lowered)
            run.log.iterations += 1
            run.end_round(feedback.schedule)
    return feedback.schedule


class StationModels:
    """Runs the station models as tasks. One whose vehicles did not change is not solved again."""

    def __init__(self, tasks: Dispatcher, block_of: Array, name_of: Callable[[int], str]) -> None:
        self._name_of = name_of
        self._tasks = tasks
        self._block_of = block_of
        self._solved: dict[int, tuple[Request, Outcome]] = {}

    def schedule(self, allocation: Allocation, limits: list[Limits]) -> Feedback:
        request = take(allocation.request, np.argsort(allocation.request.vehicle, kind="stable"))
        block = self._block_of[request.station]
        outcomes = self._solve({b: take(request, at) for b, at in groups(block).items()}, limits)
        scheduled = stack([Sessions.none(), *(each.schedule for each in outcomes.values())])
        failed = [b for b, outcome in outcomes.items() if outcome.state == "infeasible"]
        return Feedback(
            stack([allocation.settled, scheduled]),
            shed=take(request, ~np.isin(request.vehicle, scheduled.vehicle)),
            infeasible=np.unique(request.station[np.isin(block, failed)]),
            outcomes=outcomes,
        )

    def _solve(self, requests: dict[int, Request], limits: list[Limits]) -> dict[int, Outcome]:
        solved = self._solved
        waiting = [
            b for b in requests if not (b in solved and same_request(solved[b][0], requests[b]))
        ]
        for each in limits:
            outcomes = self._fan_out(_dealt_out(waiting, requests), requests, each)
            self._tasks.budget.check()
            solved.update((b, (requests[b], outcome)) for b, outcome in outcomes.items())
            waiting = [b for b in waiting if outcomes[b].state == "undecided"]
        return {b: solved[b][1] for b in requests}

    def _fan_out(
        self, hands: list[list[int]], requests: dict[int, Request], limits: Limits
    ) -> dict[int, Outcome]:
        tasks = [
            Task(f"scheduling {i}", ([requests[b] for b in hand], limits))
            for i, hand in enumerate(hands)
        ]
        try:
            results = self._tasks.map(schedule_stations, tasks)
        except TaskCrashed as crash:
            hand = hands[[task.name for task in tasks].index(crash.task.name)]
            if len(hand) > 1:  # one at a time, to find the one at fault
                self._fan_out([[b] for b in hand], requests, limits)
            name = self._name_of(int(requests[hand[0]].station[0]))
            raise SolveError(f"scheduling {name} failed: {crash.cause}") from crash
        return {
            b: outcome
            for hand, outcomes in zip(hands, results, strict=True)
            for b, outcome in zip(hand, outcomes, strict=True)
        }


def _dealt_out(waiting: list[int], requests: dict[int, Request]) -> list[list[int]]:
    """Deal the blocks out to tasks, the largest first."""
    size = {b: len(requests[b].vehicle) for b in waiting}
    count = min(len(waiting), MOST_TASKS, 1 + sum(size.values()) // TASK_VEHICLES)
    order = sorted(waiting, key=lambda b: -size[b])
    return [order[first::count] for first in range(count)]
