"""Tasks on Ray: a cap on those in flight, a deadline, and a name for each failure."""

import os
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from sys import modules
from typing import Any

from distsolve.base.budget import Budget, OutOfTime
from distsolve.base.errors import ClusterUnreachable, InputError, SolveError
from distsolve.runtime.heap import keep_freed_memory
from distsolve.runtime.joining import joined_session, silence
from distsolve.runtime.private import local_session
from distsolve.runtime.task import Done, Shared, Task, TaskCrashed, cores, perform

POLL = 0.05
BUNDLES_PER_WORKER = 4  # with fewer, workers wait long for the last one
JOIN_PATIENCE = 15.0
CLOSE_PATIENCE = 10.0
HEARTBEAT = 1.0  # seconds between two questions to the head
# Of those, without an answer, after which the head counts as lost. Ray itself waits for 60 s, and
# then ends the whole process.
HEAD_PATIENCE = 10
HEAD_IS_LOST = "the Ray cluster's head no longer answers"
NO_CPU_PATIENCE = 600.0  # seconds; an autoscaler needs some minutes for a new node


def _execute(function: Callable[..., Any], *arguments: Any) -> Done:
    import ray

    keep_freed_memory()
    node = ray.get_runtime_context().get_node_id()
    done = perform(function, arguments, f"node {node[:8]} process {os.getpid()}")
    return done._replace(node=node)


def _execute_keeping(
    function: Callable[..., Any], places: list[list[int]], *arguments: Any
) -> tuple[Any, ...]:
    """A bundle of tasks, each with the places of its arguments. First comes what each keeps."""
    finished = [_execute(function, *(arguments[i] for i in own)) for own in places]
    summaries = [done._replace(result=done.result[1]) for done in finished]
    return *(done.result[0] for done in finished), summaries


def _execute_announcing(function: Callable[..., Any], *arguments: Any) -> Iterator[Done | None]:
    yield None
    yield _execute(function, *arguments)


class Cluster:
    """A Ray session, kept by a thread of its own.

    There Ray starts while the driver works, and leaves the signal handlers alone. The thread
    lives as long as the session, because Ray's processes die with the thread that made them.
    """

    def __init__(self, address: str, cap: int | None, warm_up: Callable[[], None] | None) -> None:
        self._address = address
        self._cap = cap
        self._warm_up = warm_up
        self._ready = threading.Event()
        self._closing = threading.Event()
        self._error: Exception | None = None
        self._began = time.monotonic()
        self._lock = threading.Condition()
        self._in_flight = 0
        self._finished = 0
        self._users = 0
        self._processes: dict[str, str] = {}  # and the node of each
        self._last_had_cpus = time.monotonic()
        self._cpus = 0
        self._answered = threading.Event()  # by the head, since the last heartbeat
        self._is_lost = False
        self._keeper = threading.Thread(target=self._keep, name="distsolve-ray", daemon=True)
        self._keeper.start()

    def _session(self) -> AbstractContextManager[None]:
        if getattr(modules.get("ray"), "is_initialized", bool)():
            return nullcontext()  # the caller's own: use it, and leave it running
        if self._address == "local":
            return local_session(self._cap or cores())
        return joined_session(self._address)

    def _keep(self) -> None:
        try:
            with self._session():
                import ray

                self._ray: Any = ray
                self._remote: Any = ray.remote(num_cpus=1)(_execute)
                self._keeping: Any = ray.remote(num_cpus=1)(_execute_keeping)
                self._announcing: Any = ray.remote(num_cpus=1)(_execute_announcing)
                self._count_cpus()
                if self._warm_up:
                    warming = [self._remote.remote(self._warm_up) for _ in range(self.workers())]
                    while warming and not self._closing.is_set():
                        warming = ray.wait(warming, timeout=POLL)[1]
                self._ready.set()
                self._watch_the_head()
                with self._lock:
                    self._lock.wait_for(lambda: self._is_lost or not self._users, CLOSE_PATIENCE)
        except Exception as error:
            if not self._ready.is_set():  # or else it has only failed to shut down
                why = f"cannot use Ray ({self._address}): {_last_line(error)}"
                self._error = ClusterUnreachable(error if isinstance(error, SolveError) else why)

    def _watch_the_head(self) -> None:
        """Until the session is to close. Another thread asks, as a lost head leaves it waiting."""

        def ask() -> None:
            while not self._closing.wait(HEARTBEAT):
                with suppress(Exception), self._using_ray():
                    self._count_cpus()

        threading.Thread(target=ask, name="distsolve-heartbeat", daemon=True).start()
        silent = 0
        while not self._closing.wait(HEARTBEAT):
            silent = 0 if self._answered.is_set() else silent + 1
            self._answered.clear()
            self._is_lost |= silent >= HEAD_PATIENCE

    def _count_cpus(self) -> None:
        self._cpus = int(self._ray.cluster_resources().get("CPU", 0))  # nodes come and go
        self._answered.set()

    def require_head(self) -> None:
        if self._is_lost:
            raise SolveError(HEAD_IS_LOST)

    def _require_open(self) -> None:
        self.require_head()
        if self._closing.is_set():
            raise OutOfTime

    @contextmanager
    def _using_ray(self) -> Iterator[None]:
        """Keep the session open meanwhile: Ray ends the process on a call after its shutdown."""
        with self._lock:
            self._require_open()
            self._users += 1
        try:
            yield
        except OSError as error:
            raise SolveError(f"the Ray node on this machine no longer answers ({error})") from error
        finally:
            with self._lock:
                self._users -= 1
                self._lock.notify_all()

    def is_ready(self) -> bool:
        if self._error:
            raise self._error
        return self._ready.is_set()

    def wait(self, budget: Budget) -> None:
        while not self.is_ready():
            if self._address != "local" and time.monotonic() - self._began > JOIN_PATIENCE:
                raise ClusterUnreachable(silence(self._address))
            budget.check()
            self._ready.wait(POLL)

    def close(self) -> None:
        self._closing.set()
        # A join that hangs has started no process, so it can be left behind.
        if self._address == "local" or self._ready.is_set():
            self._keeper.join(2 * CLOSE_PATIENCE if self._address != "local" else None)

    def workers(self) -> int:
        return max(1, min(self._cap or self.cpus(), self.cpus()))

    def cpus(self) -> int:
        return self._cpus

    def usage(self) -> dict[str, int]:
        with self._lock:
            nodes = set(self._processes.values())
            return {"tasks": self._finished, "processes": len(self._processes), "nodes": len(nodes)}

    def _claim(self, patience: float) -> bool:
        # Where the CPUs are the limit, Ray enforces it. A queue keeps the workers fed, and is what
        # makes an autoscaler add nodes.
        cpus = self.cpus()
        private = self._address == "local" and self._cap == cpus
        most = self._cap if self._cap and not private else 2 * max(1, cpus)
        with self._lock:
            claimed = self._lock.wait_for(lambda: self._in_flight < most, patience)
            self._in_flight += claimed
            return claimed

    def _release(self, count: int) -> None:
        with self._lock:
            self._in_flight -= count
            self._lock.notify_all()

    def _reference(self, argument: Any) -> Any:
        if not isinstance(argument, Shared):
            return argument
        if argument.reference is None:
            argument.reference = self._ray.put(argument.value)
        return argument.reference

    def map(
        self,
        function: Callable[..., Any],
        tasks: Sequence[Task],
        budget: Budget,
        keep: bool,
        may_bundle: bool = False,
    ) -> list[Done]:
        """Tasks that keep their results are many and short, so few workers get them in bundles."""
        size = (
            max(1, len(tasks) // (BUNDLES_PER_WORKER * self.workers()))
            if keep and may_bundle
            else 1
        )
        bundles = [tasks[first : first + size] for first in range(0, len(tasks), size)]
        with self._using_ray():
            return [done for each in self._map(function, bundles, budget, keep) for done in each]

    def _map(
        self,
        function: Callable[..., Any],
        bundles: list[Sequence[Task]],
        budget: Budget,
        keep: bool,
    ) -> list[list[Done]]:
        results: list[list[Done]] = [[] for _ in bundles]
        running: dict[Any, tuple[int, list[Any]]] = {}
        sent = claimed = 0
        try:
            while sent < len(bundles) or running:
                self._require_open()
                budget.check()
                while sent < len(bundles) and self._claim(0 if running else POLL):
                    claimed += 1
                    *kept, reference = self._send(function, bundles[sent], keep)
                    running[reference] = sent, kept
                    sent += 1
                for reference in self._ray.wait(list(running), timeout=POLL)[0] if running else ():
                    self._release(1)
                    claimed -= 1
                    position, kept = running.pop(reference)
                    results[position] = self._collect(reference, bundles[position][0], kept)
        finally:
            self._release(claimed)
            for reference in running:
                self._ray.cancel(reference, force=True)  # a plain cancel interrupts no solver
        return results

    def _send(self, function: Callable[..., Any], bundle: Sequence[Task], keep: bool) -> list[Any]:
        """The references of what stays with the workers, and last that of the answer."""
        if not keep:
            return [self._remote.remote(function, *map(self._reference, bundle[0].arguments))]
        distinct = {id(each): each for task in bundle for each in task.arguments}
        place = {key: i for i, key in enumerate(distinct)}
        places = [[place[id(each)] for each in task.arguments] for task in bundle]
        remote = self._keeping.options(num_returns=len(bundle) + 1)
        return list(remote.remote(function, places, *map(self._reference, distinct.values())))

    def call(
        self, function: Callable[..., Any], task: Task, seconds: float, budget: Budget
    ) -> Done:
        """One task, which has so many seconds from when a worker takes it."""
        if self._address.startswith("ray://"):  # the client cannot tell when that is
            return self.map(function, [task], Budget(3 * seconds, budget.interrupt), False)[0]
        with self._using_ray():
            while not self._claim(POLL):
                self._keep_waiting(budget)
            stream = self._announcing.remote(function, *map(self._reference, task.arguments))
            has_begun = False
            try:
                while True:
                    self._keep_waiting(budget)
                    if self._ray.wait([stream], timeout=POLL)[0]:
                        if has_begun:
                            return self._collect(next(stream), task, [])[0]
                        self._fetch(next(stream), task)
                        budget = Budget(seconds, budget.interrupt)
                        has_begun = True
            except (OutOfTime, SolveError):
                self._ray.cancel(stream, force=True)
                raise
            finally:
                self._release(1)

    def _keep_waiting(self, budget: Budget) -> None:
        self._require_open()
        budget.check()
        if self.cpus():
            self._last_had_cpus = time.monotonic()
        elif time.monotonic() - self._last_had_cpus > NO_CPU_PATIENCE:
            raise SolveError(
                f"the Ray cluster has had no CPUs for {NO_CPU_PATIENCE:g} s; add a node"
            )

    def _collect(self, reference: Any, task: Task, kept: list[Any]) -> list[Done]:
        answer = self._fetch(reference, task)
        finished: list[Done] = [answer]
        if kept:
            finished = [
                done._replace(result=(Shared(None, own), done.result))
                for own, done in zip(kept, answer, strict=True)
            ]
        with self._lock:
            self._finished += len(finished)
            self._processes[finished[0].worker] = finished[0].node
        return finished

    def _fetch(self, reference: Any, task: Task) -> Any:
        errors = self._ray.exceptions
        try:
            return self._ray.get(reference)
        except errors.RayTaskError as error:
            if isinstance(error.cause, InputError | SolveError | OutOfTime):
                raise error.cause from None
            raise TaskCrashed(task, f"{type(error.cause).__name__}: {error.cause}") from error
        except errors.WorkerCrashedError as error:
            raise TaskCrashed(task, "its worker died on every try") from error
        except errors.RayError as error:
            raise TaskCrashed(task, _last_line(error)) from error


def _last_line(error: Exception) -> str:
    return (str(error).strip().splitlines() or [type(error).__name__])[-1]
