"""The course of a solve: time by phase, figures by round, and what is to be said at the end."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field

from distsolve.base.arrays import Array


@dataclass(frozen=True)
class Progress:
    phase: str
    round: int
    seconds: float
    served: int | None = None
    cost: float | None = None
    lower_bound: float | None = None
    gap: float | None = None


Listener = Callable[[Progress | str], None]  # a text says how the instance is being solved


class Stopwatch:
    """Books all time to one phase or another, and counts each phase's rounds."""

    def __init__(self, began: float, on_switch: Callable[[str, float], None] | None = None) -> None:
        """`on_switch` hears the name and the seconds of each stretch that ends."""
        self.began = began
        self.phase = "prepare"
        self.on_switch = on_switch
        self._since = time.monotonic()
        self._seconds = {"reading": self._since - began}
        self._rounds: dict[str, int] = {}
        if on_switch:
            on_switch("reading", self._since - began)

    def switch(self, phase: str) -> None:
        if self.on_switch:
            self.on_switch(self.phase, time.monotonic() - self._since)
        self._seconds = self.seconds_by_phase()
        self.phase = phase
        self._since = time.monotonic()

    def seconds_by_phase(self) -> dict[str, float]:
        running = self._seconds.get(self.phase, 0.0) + time.monotonic() - self._since
        return self._seconds | {self.phase: running}

    def count_round(self) -> None:
        # Replaced and not changed, as the supervisor may be copying it.
        self._rounds = self._rounds | {self.phase: self._rounds.get(self.phase, 0) + 1}

    def now(self) -> Progress:
        seconds = round(time.monotonic() - self.began, 3)
        return Progress(self.phase, self._rounds.get(self.phase, 0), seconds)


@dataclass
class Log:
    """It is only reported, and steers nothing."""

    method: str  # the last that ran
    listener: Listener | None = None
    iterations: int = 0  # of the θ loop and of the proof
    theta: Array | None = None
    notes: list[str] = field(default_factory=list)
    failures: list[str] = field(default_factory=list)  # of the steps that were passed over
    history: list[dict[str, object]] = field(default_factory=list)

    def announce(self, choice: str) -> None:
        if self.listener:
            self.listener(choice)
