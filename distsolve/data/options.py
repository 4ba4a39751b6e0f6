"""The options of a solve, checked once for the command line and for Python."""

import math
from dataclasses import dataclass
from numbers import Integral, Real

from distsolve.base.errors import InputError

METHODS = ("auto", "exact", "priced", "paper")
ENGINES = ("auto", "highs", "gurobi")
KNOWN = ("start", "arrival")
DEFAULT_GAP = 0.001  # of `priced`: far below the error of any forecast of prices or arrivals


@dataclass(frozen=True)
class Options:
    method: str = "auto"
    engine: str = "auto"
    time_limit: float = 60.0
    gap: float | None = None
    alpha: float = 0.1
    seed: int = 0
    ray: str = "auto"
    workers: int | None = None
    strict: bool = False

    def __post_init__(self) -> None:
        rules = [
            ("method", self.method in METHODS, f"one of {', '.join(METHODS)}"),
            ("engine", self.engine in ENGINES, f"one of {', '.join(ENGINES)}"),
            ("time_limit", _within(self.time_limit, 1e-9, math.inf), "a number of seconds above 0"),
            (
                "gap",
                self.gap is None or _within(self.gap, 0, 1 - 1e-9),
                "a fraction from 0 to below 1 (0.001 is 0.1%)",
            ),
            ("alpha", _within(self.alpha, 1e-6, 1), "a fraction above 0 and at most 1"),
            ("seed", _whole(self.seed, 0), "a whole number from 0 to 2,147,483,647"),
            (
                "ray",
                self.ray in ("auto", "off", "local") or ":" in str(self.ray),
                "auto, off, local, or a cluster's address as HOST:PORT",
            ),
            ("workers", self.workers is None or _whole(self.workers, 1), "a whole number from 1"),
        ]
        _require(self, rules)


@dataclass(frozen=True)
class ReplayOptions:
    every: float | None = None  # minutes
    known: str | None = None
    expected_peak: float | None = None  # kW

    def __post_init__(self) -> None:
        rules = [
            (
                "every",
                self.every is None or _within(self.every, 1e-3, 1e9),
                "a number of minutes above 0",
            ),
            ("known", self.known in (None, *KNOWN), " or ".join(KNOWN)),
            (
                "expected_peak",
                self.expected_peak is None or _within(self.expected_peak, 0, 1e9),
                "a number of kW from 0",
            ),
        ]
        _require(self, rules)


def _require(options: object, rules: list[tuple[str, bool, str]]) -> None:
    """A rule is a field's name, whether its value is fine, and what would be."""
    faults = [
        f"--{name.replace('_', '-')} is {getattr(options, name)!r}: give {remedy}"
        for name, fine, remedy in rules
        if not fine
    ]
    if faults:
        raise InputError(faults)


def _within(value: object, low: float, high: float) -> bool:
    return isinstance(value, Real) and low <= float(value) <= high


def _whole(value: object, low: int) -> bool:
    return isinstance(value, Integral) and low <= int(value) < 2**31
