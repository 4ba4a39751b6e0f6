"""Processes beside the driver, for small solves without Ray.

Those spend most of their time in Python, so threads gain little, and Ray takes longer to start than
a small study takes in all. A helper is ready in about a second, and reads its tasks from a pipe.
"""

import os
import pickle
import queue
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager, suppress
from typing import Any

from distsolve.base.budget import Budget, OutOfTime
from distsolve.base.errors import InputError, SolveError
from distsolve.runtime.task import Task, TaskCrashed

POLL = 0.05
WORTH_A_HELPER = 0.3  # seconds for which a task has waited its turn


class Helper:
    def __init__(self) -> None:
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
            start_new_session=True,  # Ctrl-C is for the driver to handle
        )

    @property
    def is_alive(self) -> bool:
        return self._process.poll() is None

    def call(self, function: Callable[..., Any], task: Task, budget: Budget) -> Any:
        """It is ended if the budget is spent first."""
        with ThreadPoolExecutor(1, "distsolve-helper") as thread:
            answer = thread.submit(self._exchange, (function, task.values()))
            while not wait([answer], POLL).done:
                if budget.spent():
                    self.end()
                    raise OutOfTime
        try:
            result, error = answer.result()
        except (EOFError, OSError, pickle.UnpicklingError):
            self.end()
            raise TaskCrashed(task, "its process died") from None
        if isinstance(error, str):
            raise TaskCrashed(task, error)
        if error:
            raise error
        return result

    def _exchange(self, message: object) -> Any:
        assert self._process.stdin and self._process.stdout
        pickle.dump(message, self._process.stdin)
        self._process.stdin.flush()
        return pickle.load(self._process.stdout)

    def end(self) -> None:
        self._process.kill()
        self._process.wait()


class Seats:
    """The driver's own seat, and up to so many helpers, which start when tasks have to wait."""

    def __init__(self, most_helpers: int, warm_up: Callable[[], object]) -> None:
        self._room = threading.Semaphore(most_helpers)
        self._warm_up = warm_up
        self._free: queue.Queue[Helper | None] = queue.Queue()
        self._free.put(None)
        self._helpers: list[Helper] = []

    @contextmanager
    def take(self) -> Iterator[Helper | None]:
        """None is the driver's seat."""
        try:
            seat = self._free.get(timeout=WORTH_A_HELPER)
        except queue.Empty:
            self._add_helper()
            seat = self._free.get()
        try:
            yield seat
        finally:
            if seat is None or seat.is_alive:
                self._free.put(seat)
            else:
                self._room.release()

    def _add_helper(self) -> None:
        """If none can be started, the others do the work."""

        def warm(helper: Helper) -> None:
            with suppress(SolveError):
                helper.call(self._warm_up, Task("starting", ()), Budget(float("inf")))
                self._free.put(helper)

        if self._room.acquire(blocking=False):
            with suppress(OSError):
                self._helpers.append(helper := Helper())
                threading.Thread(target=warm, args=[helper], daemon=True).start()

    def close(self) -> None:
        for helper in self._helpers:
            helper.end()


def _serve() -> None:
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # whatever an engine prints must not get among them
    with suppress(EOFError, BrokenPipeError):
        while True:
            function, arguments = pickle.load(sys.stdin.buffer)
            answer: tuple[Any, object]
            try:
                answer = function(*arguments), None
            except (InputError, SolveError, OutOfTime) as error:
                answer = None, error
            except Exception as error:
                answer = None, f"{type(error).__name__}: {error}"
            pickle.dump(answer, answers)
            answers.flush()
    os._exit(0)  # a method that ran out of time may still be inside an engine


if __name__ == "__main__":
    _serve()
