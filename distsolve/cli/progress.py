"""Progress on standard error: live on a terminal, plain lines elsewhere."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Self

from distsolve.cli.terminal import warn
from distsolve.data.words import amount, percent
from distsolve.solving.log import Listener, Progress

EXPLAINED = {"compiling": "compiling what this instance needs (only once, about half a minute)"}
QUIET_SECONDS = 2.0
LONGEST_SILENCE = 3.5  # seconds
POLL_SECONDS = 0.25


def describe(progress: Progress | str) -> str:
    if isinstance(progress, str):
        return progress
    parts = [f"{EXPLAINED.get(progress.phase, progress.phase):<12}"]
    parts.append(f"round {progress.round:<3}" if progress.round else " " * 9)
    if progress.cost is not None:
        parts.append(f"served {progress.served:,}  cost {amount(progress.cost)}")
    if progress.lower_bound is not None and progress.gap is not None:
        parts.append(f"bound {amount(progress.lower_bound)}  gap {percent(progress.gap)}")
    return "  ".join(parts).rstrip()


@contextmanager
def _live(bar: bool) -> Iterator[Callable[..., None]]:
    from rich import progress
    from rich.console import Console

    text = progress.TextColumn("{task.description}", markup=False)
    middle = [progress.BarColumn(), progress.MofNCompleteColumn()] if bar else []
    columns = [progress.SpinnerColumn(), progress.TimeElapsedColumn(), *middle, text]
    with progress.Progress(
        *columns, console=Console(stderr=True), transient=True, redirect_stdout=False
    ) as shown:
        task = shown.add_task("starting", total=None)
        yield lambda **changes: shown.update(task, **changes)


@contextmanager
def solve_progress(quiet: bool, began: float) -> Iterator[Listener | None]:
    if quiet:
        yield None
    elif sys.stderr.isatty():
        with _live(bar=False) as update:
            yield lambda progress: update(description=describe(progress))
    else:
        with _PlainLines(began) as lines:
            yield lines.show


class _PlainLines:
    """A line for each phase and round, but not too many. In a long silence the last is repeated."""

    def __init__(self, began: float) -> None:
        self._began = began
        self._latest = Progress("reading", 0, 0.0)
        self._shown_at: dict[str, float] = {}
        self._is_over = threading.Event()
        self._thread = threading.Thread(target=self._keep_talking, daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._is_over.set()
        self._thread.join()

    def show(self, progress: Progress | str) -> None:
        if isinstance(progress, str):
            warn(f"{time.monotonic() - self._began:6.1f} s  {progress}")
            return
        self._latest = progress
        if progress.seconds - self._shown_at.get(progress.phase, -QUIET_SECONDS) >= QUIET_SECONDS:
            self._shown_at = self._shown_at | {progress.phase: progress.seconds}
            warn(f"{progress.seconds:6.1f} s  {describe(progress)}")

    def _keep_talking(self) -> None:
        while not self._is_over.wait(POLL_SECONDS):
            seconds = time.monotonic() - self._began
            if seconds - max(self._shown_at.values(), default=0) >= LONGEST_SILENCE:
                self.show(replace(self._latest, seconds=seconds))


@contextmanager
def batch_progress(quiet: bool, pause: float = 0.0) -> Iterator[Callable[[str, int, int], None]]:
    """The listener takes what just finished, how many have, and how many there are. Plain lines
    come at least `pause` seconds apart."""
    if quiet:
        yield lambda *_: None
    elif sys.stderr.isatty():
        with _live(bar=True) as update:
            yield lambda text, done, total: update(description=text, completed=done, total=total)
    else:
        last = time.monotonic()

        def print_line(text: str, done: int, total: int) -> None:
            nonlocal last
            if time.monotonic() - last >= pause:
                last = time.monotonic()
                warn(f"{done}/{total}  {text}")

        yield print_line
