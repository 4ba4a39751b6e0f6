"""A unit of work, and the data that many of them share."""

import math
import os
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from distsolve.base.errors import SolveError

CGROUPS = Path("/sys/fs/cgroup")


def cores() -> int:
    """Those that this process may run on, or fewer if its container has a CPU quota."""
    count = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return max(1, math.ceil(min([count or 1, *_quotas()])))


def _quotas() -> list[float]:
    """In cores, of its control group and of those above, in either version of their files."""
    folders = [CGROUPS, CGROUPS / "cpu"]
    quotas = []
    with suppress(OSError):
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            _, kinds, path = line.split(":", 2)
            if not kinds or "cpu" in kinds.split(","):
                own = Path(path.lstrip("/"))
                folders += [CGROUPS / kinds / each for each in (own, *own.parents)]
    for folder in set(folders):
        for files in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
            with suppress(OSError, ValueError):  # no such file, or "max"
                quota, period = " ".join((folder / name).read_text() for name in files).split()
                quotas.append(int(quota) / int(period))
    return [quota for quota in quotas if quota > 0]


class Shared:
    """A value for tasks that is in Ray's object store at most once.

    The driver's goes there when a task on Ray first needs it. One that a task on Ray has made
    stays there, and the driver has only its reference.
    """

    def __init__(self, value: Any, reference: Any = None) -> None:
        self.value = value
        self.reference = reference

    @property
    def is_put(self) -> bool:
        return self.value is not None and self.reference is not None


class Task(NamedTuple):
    name: str  # what to tell the user if it fails
    arguments: tuple[Any, ...]

    def values(self) -> list[Any]:
        return [each.value if isinstance(each, Shared) else each for each in self.arguments]


class Done(NamedTuple):
    result: Any
    worker: str
    began: float  # on the wall clock
    seconds: float
    node: str = ""  # on Ray


def perform(function: Callable[..., Any], arguments: Sequence[Any], worker: str) -> Done:
    began = time.time()
    clock = time.perf_counter()
    return Done(function(*arguments), worker, began, time.perf_counter() - clock)


class TaskCrashed(SolveError):
    """A task raised, or killed its worker on every try."""

    def __init__(self, task: Task, cause: str) -> None:
        super().__init__(f"{task.name} failed: {cause}")
        self.task = task
        self.cause = cause


def is_in_job_folder(path: str) -> bool:
    """Whether a path lies in the copy of the working folder that Ray makes for a job."""
    parts = os.path.realpath(path).split(os.sep)
    return "runtime_resources" in parts and "working_dir_files" in parts
