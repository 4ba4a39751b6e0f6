"""Many instances at once: a small one is one task, and a large one fans out."""

import math
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from dataclasses import replace
from itertools import islice
from typing import Any, TypeVar

from distsolve.api.calls import Location, make_job, refuse_warnings
from distsolve.api.job import Clock, Job, Replay
from distsolve.api.pipeline import solve_job
from distsolve.base.budget import Budget, OutOfTime
from distsolve.base.errors import InputError, SolveError
from distsolve.data import words
from distsolve.data.options import Options
from distsolve.objects.instance import Instance
from distsolve.objects.plan import Plan
from distsolve.runtime.helpers import Seats
from distsolve.runtime.runner import Runner
from distsolve.runtime.task import Task
from distsolve.sessions.choice import STRATEGY

T = TypeVar("T")
R = TypeVar("R")

WORTH_RAY = 12.0  # seconds of work ahead
WORKER_START = 5.0
MOST_IN_FLIGHT = 2_048  # each has a thread in the driver


def solve_many(
    instances: Iterable[Instance | Location],
    *,
    method: str = "auto",
    engine: str = "auto",
    time_limit: float = 60.0,
    gap: float | None = None,
    alpha: float = 0.1,
    seed: int = 0,
    ray: str = "auto",
    workers: int | None = None,
    strict: bool = False,
) -> list[Plan | Exception]:
    """Solve instances concurrently, each with its own time limit, and return their plans in order.

    An instance that fails has its exception in place of a plan, and the others finish.
    """
    options = Options(method, engine, time_limit, gap, alpha, seed, ray, workers, strict)
    if isinstance(instances, str):
        raise InputError(f"solve_many takes a list of instances, not the one path {instances!r}")
    items = list(enumerate(instances))
    with Runner(ray, workers) as runner:
        batch = Batch(runner, threading.Event())

        def one(item: tuple[int, Instance | Location]) -> Plan | Exception:
            try:
                job = make_job(item[1], options, None, None)
                plan = batch.solve(job, f"instance {item[0] + 1}")
                refuse_warnings(words.notes(plan.summary), strict)
                return plan
            except Exception as error:
                return error

        results = {at: plan for done in batch.each(one, items) for at, plan in done}
    return [results[at] for at in range(len(items))]


def perform(runner: Runner, clock: Clock, job: Job | Replay) -> Plan:
    if isinstance(job, Job):
        return solve_job(job, runner, clock)
    from distsolve.api.replay import run_replay

    return run_replay(job, runner, clock)


def work_alone(work: Callable[..., R], *arguments: Any) -> R:
    """The task of a small instance."""
    return work(Runner(workers=1), Clock(), *arguments)


def as_one_task(plan: Plan) -> Plan:
    return replace(plan, summary={**plan.summary, "ray": {"tasks": 1, "processes": 1, "nodes": 1}})


class Batch:
    """Only the driver waits for tasks, so any number of instances is free of deadlock.

    With `seats`, small instances go to those, and no Ray is started for them.
    """

    def __init__(
        self, runner: Runner, interrupt: threading.Event, seats: Seats | None = None
    ) -> None:
        self._runner = runner
        self._interrupt = interrupt
        try:
            runner.connect(self._until_stopped())
        except OutOfTime:
            raise KeyboardInterrupt from None
        self._may_start_ray = seats is None
        self._seats = seats or Seats(0, object)
        self._fanning_out = threading.Lock()

    def _until_stopped(self) -> Budget:
        return Budget(float("inf"), self._interrupt)

    def _room(self) -> int:
        """For the workers that there are now: one instance each, and one that waits its turn."""
        return self._runner.workers * (2 if self._runner.on_ray else 1) + 2

    def solve(self, job: Job | Replay, name: str) -> Plan:
        seconds = job.options.time_limit if isinstance(job, Job) else math.inf
        plan, was_on_ray = self.run(perform, Task(name, (job,)), job.instance, seconds)
        return as_one_task(plan) if was_on_ray else plan

    def run(
        self, work: Callable[..., R], task: Task, like: Instance, seconds: float
    ) -> tuple[R, bool]:
        """`work(runner, clock, *arguments)`, for an instance of this size, and whether it was one
        task on Ray. Raises `OutOfTime` if the user interrupts before there is a plan."""
        runner = self._runner
        if like._tables.vehicle_count * like._tables.station_count >= STRATEGY.parallel_pairs:
            with self._fanning_out:
                return self._run_here(work, task), False
        alone = task._replace(arguments=(work, *task.arguments))
        patience = 1.1 * seconds + WORKER_START
        try:
            if not runner.on_ray:
                with self._seats.take() as helper:
                    if helper:
                        return helper.call(
                            work_alone, alone, Budget(patience, self._interrupt)
                        ), False
                    if not runner.on_ray:
                        return self._run_here(work, task), False
            return runner.call(work_alone, alone, patience, self._until_stopped()), True
        except OutOfTime:
            if self._interrupt.is_set():
                raise
            raise SolveError(f"{task.name} gave no answer within its time limit") from None

    def _run_here(self, work: Callable[..., R], task: Task) -> R:
        if self._interrupt.is_set():
            raise OutOfTime
        try:
            self._runner.await_cpus(self._until_stopped())
            return work(self._runner, Clock(interrupt=self._interrupt), *task.values())
        except KeyboardInterrupt:
            raise OutOfTime from None

    def each(self, handle: Callable[[T], R], items: Sequence[T]) -> Iterator[list[tuple[int, R]]]:
        """Yield results with their places as they arrive, and at least twice a second.

        Few items are in flight at a time, which keeps the driver's memory flat.
        """
        ahead = enumerate(items)
        began = time.monotonic()
        finished = 0
        running: dict[Future[R], int] = {}
        with ThreadPoolExecutor(MOST_IN_FLIGHT, "distsolve-batch") as threads:
            try:
                while True:
                    free = 0 if self._interrupt.is_set() else max(0, self._room() - len(running))
                    running |= {
                        threads.submit(handle, item): at for at, item in islice(ahead, free)
                    }
                    if not running:
                        return
                    done = wait(running, 0.5, FIRST_COMPLETED).done
                    finished += len(done)
                    yield [(running.pop(future), future.result()) for future in done]
                    pace = (time.monotonic() - began) / (finished + 1)
                    if (
                        self._may_start_ray
                        and time.monotonic() - began > 1
                        and pace * (len(items) - finished - 1) > WORTH_RAY
                    ):
                        self._runner.expect_much_work()
            except BaseException:
                self._interrupt.set()
                raise
