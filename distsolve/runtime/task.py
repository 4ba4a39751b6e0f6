"""A unit of work, and the data that many of them share."""

import os
from typing import Any, NamedTuple

from distsolve.errors import SolveError


def cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


class Shared:
    """A value for tasks that is in Ray's object store at most once.

    The driver's goes there when a task on Ray first needs it. One that a task on Ray has made
    stays there, and the driver has only its reference.
    """

    def __init__(self, value: Any, reference: Any = None) -> None:
        self.value, self.reference = value, reference

    @property
    def is_put(self) -> bool:
        return self.value is not None and self.reference is not None


class Task(NamedTuple):
    name: str  # what to tell the user if it fails
    arguments: tuple[Any, ...]

    def values(self) -> list[Any]:
        return [each.value if isinstance(each, Shared) else each for each in self.arguments]


class TaskCrashed(SolveError):
    """A task raised, or killed its worker on every try."""

    def __init__(self, task: Task, cause: str) -> None:
        super().__init__(f"{task.name} failed: {cause}")
        self.task, self.cause = task, cause


def is_in_job_folder(path: str) -> bool:
    """Whether a path lies in the copy of the working folder that Ray makes for a job."""
    parts = os.path.realpath(path).split(os.sep)
    return "runtime_resources" in parts and "working_dir_files" in parts
