"""Project the `--trace` of a solve on one Ray worker onto more workers.

With one task in flight, all that a fan-out takes beyond its tasks' own time is Ray's cost: sending
the task, reading its arguments, and storing and fetching its result. The driver's CPU time is the
part of that which stays serial, and the rest is charged to the worker. Each task goes in order to
the first free worker. The driver's time outside fan-outs stays as it is.
"""

import heapq
import json
from collections import defaultdict
from pathlib import Path
from typing import NamedTuple

START_UP = "loading the kernels"  # every worker does this, so more of them do not shorten it


class FanOut(NamedTuple):
    tasks: list[float]  # the seconds of each
    on_driver: float  # Ray's seconds for each task
    on_worker: float

    def seconds_on(self, workers: int) -> float:
        if workers == 1:
            return sum(self.tasks) + len(self.tasks) * (self.on_driver + self.on_worker)
        free_at = [0.0] * workers
        for sent, seconds in enumerate(self.tasks, 1):
            begins = max(free_at[0], sent * self.on_driver)
            heapq.heapreplace(free_at, begins + self.on_worker + seconds)
        return max(free_at)


class Work(NamedTuple):
    serial: float  # the driver's seconds outside fan-outs
    fan_outs: list[FanOut]

    @property
    def overhead(self) -> float:
        return sum(len(each.tasks) * (each.on_driver + each.on_worker) for each in self.fan_outs)

    def seconds_on(self, workers: int) -> float:
        return self.serial + sum(each.seconds_on(workers) for each in self.fan_outs)


def read_trace(path: Path) -> Work:
    spans = [each for each in json.loads(path.read_text())["traceEvents"] if each["ph"] == "X"]
    tasks = defaultdict(list)
    for span in spans:
        if span["cat"] == "task" and span["name"] != START_UP:
            tasks[span["args"]["fan_out"]].append(span["dur"] / 1e6)
    serial = max(span["ts"] + span["dur"] for span in spans) / 1e6
    fan_outs = []
    for span in spans:
        if span["cat"] == "fan-out" and (own := tasks[span["args"]["fan_out"]]):
            serial -= span["dur"] / 1e6
            overhead = max(span["dur"] / 1e6 - sum(own), 0)
            on_driver = min(span["args"]["cpu"] / 1e6, overhead)
            fan_outs.append(FanOut(own, on_driver / len(own), (overhead - on_driver) / len(own)))
    return Work(serial, fan_outs)
