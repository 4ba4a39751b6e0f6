"""Run tasks here or on Ray. A task's result never depends on which it was."""

import math
import os
import sys
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from types import TracebackType
from typing import TYPE_CHECKING, Any, Self

from distsolve.base.budget import Budget
from distsolve.base.errors import ClusterUnreachable, SolveError
from distsolve.runtime.task import Done, Shared, Task, cores, perform
from distsolve.runtime.trace import Trace

if TYPE_CHECKING:
    from distsolve.runtime.cluster import Cluster


class Runner:
    """`ray` is auto, off, local or an address, as on the command line."""

    def __init__(
        self, ray: str = "off", workers: int | None = None, trace: Trace | None = None
    ) -> None:
        self._ray = ray
        self._cap = workers
        self.trace = trace
        self.threads = min(workers or cores(), cores())
        self._cluster: Cluster | None = None
        self.uses_ray = False  # whether tasks must wait for it
        self.notes: list[str] = []
        self._starting = threading.Lock()

    def join_early(self) -> None:
        """Begin to join a cluster, which takes seconds. A Ray of our own waits for sound input."""
        if self._ray != "local":
            self.__enter__()

    def __enter__(self) -> Self:
        if self._ray == "off" or self._cluster:
            return self
        theirs = "ray" in sys.modules and sys.modules["ray"].is_initialized()
        address = os.environ.get("RAY_ADDRESS") if self._ray == "auto" else self._ray
        if theirs or address:
            self.uses_ray = True
            self._start(address or "auto", None)
        return self

    def __exit__(
        self, kind: type | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        self.close()

    def close(self) -> None:
        with self._starting:
            self._ray = "off"
        if self._cluster:
            self._cluster.close()

    def _start(self, address: str, warm_up: Callable[[], None] | None) -> None:
        from distsolve.runtime.cluster import Cluster

        with self._starting:
            if self._cluster is None and self._ray != "off":
                self._cluster = Cluster(address, self._cap, warm_up)

    def expect_much_work(self, warm_up: Callable[[], None] | None = None) -> None:
        """Under `auto`, start Ray now. Tasks run in this process until its workers are warm."""
        if self._ray == "auto" and self.threads > 1:
            self._start("local", warm_up)

    def connect(self, budget: Budget) -> None:
        """Wait for the Ray that the user asked for, and raise if it cannot be had."""
        if self._cluster and self.uses_ray:
            self._cluster.wait(budget)

    def require_cluster(self) -> None:
        """Raise if time ran out before a cluster that the user named had answered."""
        if self._cluster and self.uses_ray and self._ray != "local" and not self.on_ray:
            raise ClusterUnreachable("the Ray cluster did not answer within the time limit")

    def require_cpus(self) -> None:
        """Raise if time ran out on a cluster that could not run a single task."""
        if self.lacks_cpus and self._cluster and not self._cluster.usage()["tasks"]:
            raise SolveError(
                "the Ray cluster had no CPUs for tasks within the time limit; add a worker node, "
                "give an autoscaler more time, or use --ray off"
            )

    def await_cpus(self, budget: Budget) -> None:
        """Ask for one, so that the wait for an autoscaler is no part of a time limit."""
        if self.lacks_cpus:
            self.call(cores, Task("asking for a worker", ()), math.inf, budget)

    def require_head(self) -> None:
        if self._cluster:
            self._cluster.require_head()

    @property
    def lacks_cpus(self) -> bool:
        return bool(self._cluster and self.on_ray and not self._cluster.cpus())

    @property
    def on_ray(self) -> bool:
        try:
            return self._cluster is not None and self._cluster.is_ready()
        except SolveError as error:
            if self.uses_ray:
                raise
            self.notes = [f"Ray did not start, so the tasks ran on threads ({error})."]
            return False

    @property
    def workers(self) -> int:
        return self._cluster.workers() if self._cluster and self.on_ray else self.threads

    def usage(self) -> dict[str, int] | None:
        """How many tasks Ray has run, in how many processes, on how many nodes."""
        with suppress(ClusterUnreachable):  # an interrupt may have come first
            return self._cluster.usage() if self._cluster and self.on_ray else None
        return None

    def map(
        self,
        function: Callable[..., Any],
        tasks: Sequence[Task],
        budget: Budget,
        keep: bool = False,
    ) -> list[Any]:
        """The results in the order of the tasks. Raises `OutOfTime` once the budget is spent.

        With `keep` each result is a pair, whose first part stays where it is, as a `Shared`.
        """
        self.connect(budget)
        if not (self.trace and tasks):
            return [done.result for done in self._perform(function, tasks, budget, keep)]
        with self.trace.fan_out(tasks[0].name) as number:
            finished = self._perform(function, tasks, budget, keep)
        for task, done in zip(tasks, finished, strict=True):
            self.trace.add("task", task.name, done.worker, done.began, done.seconds, fan_out=number)
        return [done.result for done in finished]

    def call(self, function: Callable[..., Any], task: Task, seconds: float, budget: Budget) -> Any:
        """On Ray, one task that has so many seconds from its start. Its wait is up to `budget`."""
        assert self._cluster
        return self._cluster.call(function, task, seconds, budget).result

    def _perform(
        self, function: Callable[..., Any], tasks: Sequence[Task], budget: Budget, keep: bool
    ) -> list[Done]:
        if self._cluster and self.on_ray:
            # A trace shows what each task costs by itself, as it would on many workers.
            return self._cluster.map(function, tasks, budget, keep, may_bundle=not self.trace)

        def run(task: Task) -> Done:
            budget.check()
            done = perform(function, task.values(), threading.current_thread().name)
            return done._replace(result=(Shared(done.result[0]), done.result[1])) if keep else done

        threads = min(self.threads, len(tasks))
        if threads < 2:
            return [run(task) for task in tasks]
        with ThreadPoolExecutor(threads, "distsolve-task") as pool:  # kernels release the GIL
            return list(pool.map(run, tasks))
