"""Project a `--trace` onto more workers. It leaves out what Ray itself costs for each task.

The driver's own time stays as it is, and each fan-out's tasks go in order to the first free worker.
"""

import heapq
import json
from collections import defaultdict
from pathlib import Path
from typing import NamedTuple


class Work(NamedTuple):
    serial: float  # the driver's seconds outside fan-outs
    fan_outs: list[list[float]]  # the seconds of each task

    def seconds_on(self, workers: int) -> float:
        total = self.serial
        for tasks in self.fan_outs:
            free_at = [0.0] * workers
            for seconds in tasks:
                heapq.heapreplace(free_at, free_at[0] + seconds)
            total += max(free_at)
        return total


def read_trace(path: Path) -> Work:
    spans = [each for each in json.loads(path.read_text())["traceEvents"] if each["ph"] == "X"]
    tasks = defaultdict(list)
    for span in spans:
        if span["cat"] == "task":
            tasks[span["args"]["fan_out"]].append(span["dur"] / 1e6)
    waited = sum(
        span["dur"]
        for span in spans
        if span["cat"] == "fan-out" and span["args"]["fan_out"] in tasks
    )
    whole = max(span["ts"] + span["dur"] for span in spans)
    return Work((whole - waited) / 1e6, list(tasks.values()))
