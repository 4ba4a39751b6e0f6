"""The θ loop, the paper's Algorithm 1: allocate centrally, schedule the stations in parallel."""

from typing import NamedTuple, Protocol

import numpy as np

from distsolve.arrays import Array, groups, stack, take
from distsolve.methods.choices import Choices
from distsolve.methods.run import Run
from distsolve.methods.station import Outcome, Request, same_request, schedule_stations
from distsolve.methods.work import units
from distsolve.runtime.task import Task, TaskCrashed

MOST_TASKS = 128
GROUP_VEHICLES = 16


class Allocation(NamedTuple):
    request: Request  # the vehicles that the station models are to schedule
    settled: Choices  # sessions at stations for which the allocator has a valid schedule itself


class Feedback(NamedTuple):
    """What the stations made of the last allocation."""

    schedule: Choices
    shed: Request
    infeasible: Array  # stations


class Allocator(Protocol):
    node_limits: tuple[int, ...]  # of a station's model; one that is undecided tries the next

    def allocate(self, theta: Array, feedback: Feedback | None) -> Allocation:
        """Fill at most the share θ of each station. What cannot be placed is left out."""


def theta_loop(run: Run, allocator: Allocator) -> Choices:
    run.theta = theta = np.ones(len(run.problem.power))
    unit, feedback = units(run.problem), None
    solved: dict[int, tuple[Request, Outcome]] = {}
    while True:
        with run.phase("allocation"):
            request, settled = allocator.allocate(theta, feedback)
        with run.phase("scheduling"):
            request = take(request, np.argsort(request.vehicle))
            requests = {u: take(request, at) for u, at in groups(unit[request.station]).items()}
            outcomes = _schedule_changed(run, requests, solved, allocator.node_limits)

            schedule = stack([settled, *(outcome.schedule for outcome in outcomes.values())])
            shed = take(request, ~np.isin(request.vehicle, schedule.vehicle))
            failed = [u for u, outcome in outcomes.items() if outcome.state == "infeasible"]
            infeasible = np.unique(request.station[np.isin(unit[request.station], failed)])
            theta[infeasible] = np.maximum(0, np.round(theta[infeasible] - run.options.alpha, 9))
            feedback = Feedback(schedule, shed, infeasible)

            run.iterations += 1
            run.offer(schedule)
            run.end_round()
        if not len(shed.vehicle):
            return schedule


def _schedule_changed(
    run: Run,
    requests: dict[int, Request],
    solved: dict[int, tuple[Request, Outcome]],
    node_limits: tuple[int, ...],
) -> dict[int, Outcome]:
    waiting = [
        u for u in requests if u not in solved or not same_request(solved[u][0], requests[u])
    ]
    for nodes in node_limits:
        outcomes = _fan_out(run, _grouped(waiting, requests), requests, nodes)
        run.budget.check()
        solved.update((u, (requests[u], outcome)) for u, outcome in outcomes.items())
        waiting = [u for u in waiting if outcomes[u].state == "undecided"]
    return {u: solved[u][1] for u in requests}


def _grouped(waiting: list[int], requests: dict[int, Request]) -> list[list[int]]:
    """Deal the stations out to tasks, the largest first."""
    size = {u: len(requests[u].vehicle) for u in waiting}
    count = min(len(waiting), MOST_TASKS, 1 + sum(size.values()) // GROUP_VEHICLES)
    order = sorted(waiting, key=lambda u: -size[u])
    return [order[first::count] for first in range(count)]


def _fan_out(
    run: Run, batches: list[list[int]], requests: dict[int, Request], nodes: int
) -> dict[int, Outcome]:
    names = [f"station {name}" for name in run.facts.station_ids]
    names += [f"site {name}" for name in run.facts.site_ids]
    tasks = [
        Task(
            "scheduling " + ", ".join(names[u] for u in batch),
            (run.work, [requests[u] for u in batch], run.options.engine, run.limits(nodes=nodes)),
        )
        for batch in batches
    ]
    try:
        results = run.fan_out(schedule_stations, tasks)
    except TaskCrashed as crash:
        batch = next(each for each, task in zip(batches, tasks, strict=True) if task is crash.task)
        if len(batch) > 1:  # one at a time, to name the station at fault
            _fan_out(run, [[u] for u in batch], requests, nodes)
        raise
    return {
        u: outcome
        for batch, outcomes in zip(batches, results, strict=True)
        for u, outcome in zip(batch, outcomes, strict=True)
    }
