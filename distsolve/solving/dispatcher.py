"""Hand out a solve's tasks, within its time."""

import copy
import time
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

from distsolve.base.budget import Budget
from distsolve.runtime.runner import Runner
from distsolve.runtime.task import Shared, Task

R = TypeVar("R")


class Dispatcher:
    """Every task gets the problem as its first argument."""

    def __init__(self, problem: object, runner: Runner, budget: Budget) -> None:
        self.runner = runner
        self.budget = budget
        self._waits: list[float] = []  # for tasks that ran side by side
        self._problem = Shared(problem)
        self._lineage: list[Any] = []

    @property
    def seconds(self) -> float:
        return sum(self._waits)

    def on(self, problem: object) -> "Dispatcher":
        """For a variant of the problem."""
        other = copy.copy(self)
        other._problem = self._problem if problem is self._problem.value else Shared(problem)
        return other

    def map(self, function: Callable[..., R], tasks: Sequence[Task]) -> list[R]:
        return self._run(function, tasks, keep=False)

    def map_keeping(
        self, function: Callable[..., tuple[Any, R]], tasks: Sequence[Task]
    ) -> tuple[list[Shared], list[R]]:
        """Each task returns something large, which stays with the workers, and a summary."""
        results = self._run(function, tasks, keep=True)
        # If a node is lost, Ray runs these tasks again, and needs what the driver gave them.
        given = (each for task in tasks for each in task.arguments if isinstance(each, Shared))
        self._lineage += {each.reference for each in given if each.is_put}
        return [kept for kept, _ in results], [summary for _, summary in results]

    def _run(self, function: Callable[..., Any], tasks: Sequence[Task], keep: bool) -> list[Any]:
        self.runner.connect(self.budget)
        tasks = [task._replace(arguments=(self._problem, *task.arguments)) for task in tasks]
        began = time.monotonic()
        try:
            return self.runner.map(function, tasks, self.budget, keep)
        finally:
            self._waits.append((time.monotonic() - began) * (len(tasks) > 1))
