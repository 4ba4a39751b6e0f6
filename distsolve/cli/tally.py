"""What a batch or a study says of its rows, as they arrive and at the end."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from distsolve.base.errors import WARNING
from distsolve.batch.results import Row
from distsolve.cli.common import DONE, FAILED, INTERRUPTED, PARTIAL
from distsolve.cli.terminal import harmless, labelled, warn
from distsolve.data.words import amount

MOST_ROWS_SHOWN = 50
AMOUNTS = ("short_kwh", "below_reserve_kwh", "peak_kw")


class Tally:
    """`show` is the listener of `batch_progress`. The `known` notes are never told again."""

    def __init__(self, show: Callable[[str, int, int], None], known: Sequence[str] = ()) -> None:
        self._show = show
        self._known = set(known)
        self._told: set[str] = set()
        self._rows: list[Row] = []
        self._total = 0

    def add(self, row: Row, notes: Sequence[str], total: int) -> None:
        for note in notes:  # a note that many instances share is shown for the first
            if note not in self._known and (note not in self._told or note.startswith(WARNING)):
                warn(f"{row.instance}: {labelled(note)}")
        self._told.update(notes)
        self._rows.append(row)
        self._total = total
        self.mention(f"{row.instance}: {row.status}", total)

    def mention(self, text: str, total: int) -> None:
        self._show(harmless(text), len(self._rows), total)

    def __str__(self) -> str:
        counts = Counter(sorted(row.status for row in self._rows)).most_common()
        parts = [f"{count:,} {status}" for status, count in counts] or ["none finished"]
        if self._rows and self._total > len(self._rows):
            parts.append(f"{self._total - len(self._rows):,} not finished")
        short = sum(bool(row.more.get("short_kwh")) for row in self._rows)
        return ", ".join(parts) + f" ({short:,} with vehicles that leave short)" * bool(short)

    def close(self, is_interrupted: bool) -> int:
        """Tell the errors, and return the exit code."""
        for row in self._rows:
            if row.error:
                warn(f"error: {row.instance}: {row.error}")
        statuses = {row.status for row in self._rows}
        if is_interrupted:
            return INTERRUPTED
        fails_some = "partial" in statuses or any(row.more.get("stranded") for row in self._rows)
        return FAILED if "error" in statuses else PARTIAL if fails_some else DONE


def study_lines(
    rows: Sequence[Mapping[str, Any]], varied: list[str], least: str | None, currency: str | None
) -> list[str]:
    """The main columns of the results, if they fit on a screen."""
    if not 0 < len(rows) <= MOST_ROWS_SHOWN:
        return []
    names = [*varied, *([least, "too_little"] if least else []), "cost", "unserved"]
    names += [name for name in ("short_kwh", "below_reserve_kwh") if any(row[name] for row in rows)]
    names.append("peak_kw")

    def cell(row: Mapping[str, Any], name: str) -> str:
        value = row[name]
        if value is None:
            return "failed" if name == "cost" else "-"
        if name == "cost":
            return amount(value, currency)
        return f"{value:,.1f}" if name in AMOUNTS else str(value).removesuffix(".0")

    lines = [names, *([cell(row, name) for name in names] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return ["  ".join(map(str.rjust, line, widths)) for line in lines]
