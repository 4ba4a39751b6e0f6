"""The time that a run has left."""

import threading
import time

GRACE_SECONDS = 1.0


class OutOfTime(Exception):
    """The deadline has passed, or the user has interrupted."""


class Budget:
    """A deadline that any thread may bring forward. `interrupt` may be shared by many runs."""

    def __init__(self, seconds: float, interrupt: threading.Event | None = None) -> None:
        self.deadline = time.monotonic() + seconds
        self.interrupt = interrupt or threading.Event()
        self._kept_back = 0.0

    def left(self) -> float:
        return 0.0 if self.interrupt.is_set() else max(0.0, self.deadline - time.monotonic())

    def spent(self) -> bool:
        return self.left() <= 0

    def check(self) -> None:
        if self.spent():
            raise OutOfTime

    def share(self, part: float) -> "Budget":
        """A budget with this part of the time that is left."""
        return Budget(part * self.left(), self.interrupt)

    def with_grace(self) -> "Budget":
        """A little longer, even after an interrupt: for making a plan of a solution in hand."""
        return Budget(self.left() + GRACE_SECONDS)

    def keep_back(self, seconds: float) -> None:
        """End so much sooner, for work that must follow. Of several calls the largest counts."""
        self.deadline -= max(seconds - self._kept_back, 0)
        self._kept_back = max(seconds, self._kept_back)

    def end(self) -> None:
        self.deadline = min(self.deadline, time.monotonic())

    def __reduce__(self) -> tuple[type["Budget"], tuple[float]]:
        # Machines do not share a clock, so a task gets the seconds that are left.
        return Budget, (self.left(),)
