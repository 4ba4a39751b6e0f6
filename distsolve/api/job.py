"""What a solve or a replay is given."""

import threading
import time
from dataclasses import dataclass, field

from distsolve.data.options import Options, ReplayOptions
from distsolve.objects.instance import Instance
from distsolve.objects.plan import Plan
from distsolve.solving.question import Question


@dataclass(frozen=True)
class Job:
    instance: Instance
    options: Options
    previous: Plan | None = None
    now: float | None = None  # minutes into the horizon, in a re-plan
    question: Question | None = None  # if the cost does not matter


@dataclass(frozen=True)
class Replay:
    instance: Instance
    options: Options
    rules: ReplayOptions
    actual: Instance | None = None


@dataclass(frozen=True)
class Clock:
    """When the time limit began to run, and how the user may cut it short."""

    began: float = field(default_factory=time.monotonic)
    interrupt: threading.Event = field(default_factory=threading.Event)
