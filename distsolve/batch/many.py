"""Many instances at once: a small one is one task, and a large one fans out."""

import math
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from dataclasses import replace
from itertools import islice
from typing import TypeVar

from distsolve.api.calls import Location, make_job, refuse_warnings
from distsolve.api.job import Clock, Job, Replay, solve_job
from distsolve.base.budget import Budget, OutOfTime
from distsolve.base.errors import InputError, SolveError
from distsolve.data import words
from distsolve.data.instance import Instance
from distsolve.data.options import Options
from distsolve.data.plan import Plan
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


def perform(job: Job | Replay, runner: Runner, clock: Clock) -> Plan:
    if isinstance(job, Job):
        return solve_job(job, runner, clock)
    from distsolve.api.replay import run_replay

    return run_replay(job, runner, clock)


def solve_alone(job: Job | Replay) -> Plan:
    """The task of a small instance."""
    return perform(job, Runner(workers=1), Clock())


class Batch:
    """Only the driver waits for tasks, so any number of instances is free of deadlock."""

    def __init__(self, runner: Runner, interrupt: threading.Event) -> None:
        self._runner = runner
        self._interrupt = interrupt
        try:
            runner.connect(self._until_stopped())
        except OutOfTime:
            raise KeyboardInterrupt from None
        self._on_driver = threading.Lock()  # for a large instance, which takes all workers
        self._threads = threading.Semaphore(runner.threads)  # for small ones, without Ray

    def _until_stopped(self) -> Budget:
        return Budget(float("inf"), self._interrupt)

    def _room(self) -> int:
        """For the workers that there are now: one instance each, and one that waits its turn."""
        return self._runner.workers * (2 if self._runner.on_ray else 1) + 2

    def solve(self, job: Job | Replay, name: str) -> Plan:
        """Raises `OutOfTime` if the user interrupts before there is a plan."""
        tables = job.instance._tables
        runner = self._runner
        large = tables.vehicle_count * tables.station_count >= STRATEGY.parallel_pairs
        if large:
            with self._on_driver:
                return self._solve_here(job, runner)
        if not runner.on_ray:
            with self._threads:
                if not runner.on_ray:
                    return self._solve_here(job, Runner(workers=1))
        patience = 1.1 * job.options.time_limit + WORKER_START if isinstance(job, Job) else math.inf
        until_stopped = self._until_stopped()
        try:
            plan: Plan = runner.call(solve_alone, Task(name, (job,)), patience, until_stopped)
        except OutOfTime:
            if self._interrupt.is_set():
                raise
            raise SolveError(f"{name} gave no answer within its time limit") from None
        return replace(
            plan, summary={**plan.summary, "ray": {"tasks": 1, "processes": 1, "nodes": 1}}
        )

    def _solve_here(self, job: Job | Replay, runner: Runner) -> Plan:
        if self._interrupt.is_set():
            raise OutOfTime
        try:
            runner.await_cpus(self._until_stopped())
            return perform(job, runner, Clock(interrupt=self._interrupt))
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
                        time.monotonic() - began > 1
                        and pace * (len(items) - finished - 1) > WORTH_RAY
                    ):
                        self._runner.expect_much_work()
            except BaseException:
                self._interrupt.set()
                raise
