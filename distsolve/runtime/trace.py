"""Who did what when, in Chrome's trace format, which Perfetto and chrome://tracing open."""

import itertools
import json
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

DRIVER = "driver"
HEAD = '{"otherData": {"program": "distsolve"},'


class Trace:
    """The driver's spans are `phase`s and `fan-out`s. A `task` has the number of its fan-out.

    A fan-out has the microseconds of `cpu` that the driver's process used meanwhile.
    """

    def __init__(self, began: float) -> None:
        self._began = began + time.time() - time.monotonic()  # machines share only the wall clock
        self._events: list[dict[str, Any]] = []
        self._lanes = {DRIVER: 0}
        self._fan_outs = itertools.count(1)

    def add(
        self, kind: str, name: str, lane: str, began: float, seconds: float, **more: int
    ) -> None:
        """`began` is on the wall clock."""
        times = {"ts": round(1e6 * (began - self._began)), "dur": round(1e6 * seconds)}
        place = {"pid": 0, "tid": self._lanes.setdefault(lane, len(self._lanes))}
        self._events.append({"name": name, "cat": kind, "ph": "X", **times, **place, "args": more})

    def add_phase(self, name: str, seconds: float) -> None:
        """One that ends now."""
        self.add("phase", name, DRIVER, time.time() - seconds, seconds)

    @contextmanager
    def fan_out(self, name: str) -> Iterator[int]:
        began = time.time()
        used = time.process_time()
        number = next(self._fan_outs)
        try:
            yield number
        finally:
            cpu = round(1e6 * (time.process_time() - used))
            self.add("fan-out", name, DRIVER, began, time.time() - began, fan_out=number, cpu=cpu)

    def encode(self) -> bytes:
        names = [
            {"name": "thread_name", "ph": "M", "pid": 0, "tid": lane, "args": {"name": name}}
            for name, lane in list(self._lanes.items())
        ]
        events = ",\n".join(map(json.dumps, names + self._events))
        return f'{HEAD} "traceEvents": [\n{events}\n]}}\n'.encode()


def is_trace(data: bytes) -> bool:
    return data.startswith(HEAD.encode())
