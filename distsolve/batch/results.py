"""The table of results, with a row for each instance of a batch or combination of a study."""

import csv
import io
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from types import MappingProxyType
from typing import Any, NamedTuple

import pyarrow as pa

from distsolve.base.budget import OutOfTime
from distsolve.base.errors import InputError, SolveError, warnings_among
from distsolve.data import words
from distsolve.io import plans
from distsolve.io.storage import atomic
from distsolve.io.storage.csv_out import encode_table, unguard
from distsolve.io.storage.outputs import require_own_file
from distsolve.io.storage.places import Place
from distsolve.objects.plan import Plan

RESULTS = "results.csv"
SAVING_PAUSE = 0.5  # seconds between two versions of the file
FROM_EARLIER_RUN = "from an earlier run, as the last one was stopped before it got here"

Types = Mapping[str, pa.DataType]  # by column, in their order
TEXT = pa.string()
REAL = pa.float64()
COUNT = pa.int64()
FIRST_COLUMNS: Types = {
    "instance": TEXT,
    "status": TEXT,
    **dict.fromkeys(("cost", "lower_bound", "gap", "seconds"), REAL),
    "error": TEXT,
}
OF_A_PLAN: Types = {
    "served": COUNT,
    "unserved": COUNT,
    "short_kwh": REAL,
    "stop_reason": TEXT,
    "saving": REAL,
    "warnings": TEXT,
    "below_reserve_kwh": REAL,
    "stranded": COUNT,
}


class Row(NamedTuple):
    instance: str
    status: str
    error: str = ""
    more: Mapping[str, Any] = MappingProxyType({})  # columns

    @classmethod
    def of(cls, name: str, plan: Plan, more: Mapping[str, Any]) -> "Row":
        summary = plan.summary
        baseline = summary["nearest_free"]
        figures = {
            "cost": plan.cost,
            "lower_bound": plan.lower_bound,
            "gap": plan.gap,
            "seconds": summary["seconds"],
            "served": summary["served"],
            "unserved": summary["unserved"],
            "stop_reason": summary["stop_reason"],
            "short_kwh": round(sum(plan._short_kwh.values()), 6),
            "saving": baseline and baseline["saving"],
            "warnings": " | ".join(warnings_among(words.notes(summary))),
            "below_reserve_kwh": round(sum(summary.get("below_reserve_kwh", {}).values()), 6),
            "stranded": len(summary.get("stranded", {})),
        }
        return cls(name, plan.status, "", figures | {**more})

    def cells(self) -> dict[str, Any]:
        return {**self.more, "instance": self.instance, "status": self.status, "error": self.error}


RowWithNotes = tuple[Row | None, list[str]]  # there is no row after an interrupt


def as_table(rows: Sequence[Row], types: Types) -> pa.Table:
    cells = [row.cells() for row in rows]

    def column(name: str) -> pa.Array:
        values = [each.get(name) for each in cells]
        if types[name] == TEXT:
            values = ["" if each is None else str(each) for each in values]
        return pa.array(values, types[name])

    return pa.table({name: column(name) for name in types})


def guarded(name: str, place: Place | None, row_of: Callable[[], RowWithNotes]) -> RowWithNotes:
    """A failure becomes a row, so that it stops no other. An earlier plan at its place is set
    aside, so that nobody takes that for the answer."""
    try:
        return row_of()
    except OutOfTime:
        return None, []
    except (InputError, SolveError, OSError) as error:
        lines = str(error).splitlines()
    except Exception as error:
        lines = [f"{type(error).__name__}: {error}"]
    try:
        if place and plans.set_aside(place):
            lines.append(f"its earlier plan is now in {name}/{plans.OUTDATED}")
    except (InputError, OSError):
        lines.append(f"any plan in {name} is from an earlier run")
    return Row(name, "error", " | ".join(lines)), []


class Results:
    """The rows of the instances with these names. Those of an earlier run stay until they are
    replaced; with `keeps_others`, so do its rows of any other instances.

    Raises at once if the folder cannot take them. Without a folder nothing is saved.
    """

    def __init__(
        self, out: Place | None, names: Sequence[str], types: Types, keeps_others: bool = False
    ) -> None:
        if out and out.kind() == "file":
            raise InputError(f"{out} is a file; the results need a folder")
        self._file = out / RESULTS if out else None
        self._names = names
        self._types = types
        self._keeps_others = keeps_others
        self._require_room()
        self._earlier = _stored_rows(self._file, types) if self._file and self._file.kind() else {}
        self._new: dict[str, Row] = {}

    def gather(
        self,
        outcomes: Iterable[list[tuple[int, RowWithNotes]]],
        listener: Callable[[Row, Sequence[str]], None],
    ) -> list[Row]:
        """This run's rows, in the order of the names. The file follows as they arrive."""
        saved = 0
        saved_at = 0.0
        for done in outcomes:
            for _, (row, notes) in done:
                if row:
                    self._new[row.instance] = row
                    listener(row, notes)
            if len(self._new) > saved and time.monotonic() - saved_at > SAVING_PAUSE:
                self._save()
                saved = len(self._new)
                saved_at = time.monotonic()
        self._save()
        return [self._new[name] for name in self._names if name in self._new]

    def table(self) -> pa.Table:
        """As it is saved."""
        own = set(self._names)
        rows: dict[str, Row | None] = dict.fromkeys(self._earlier) if self._keeps_others else {}
        rows |= dict.fromkeys(self._names)
        for name, row in self._earlier.items():
            if name in rows:
                rows[name] = _marked_as_earlier(row) if name in own else row
        return as_table(list(filter(None, (rows | self._new).values())), self._types)

    def _require_room(self) -> None:
        if self._file:
            require_own_file(self._file, _is_results, "a table of results")

    def _save(self) -> None:
        if self._file and self._new:
            self._require_room()
            atomic.write_file(self._file, encode_table(self.table()))


def _marked_as_earlier(row: Row) -> Row:
    warnings = (row.more.get("warnings") or "").removeprefix(FROM_EARLIER_RUN).removeprefix(" | ")
    marked = " | ".join(filter(None, [FROM_EARLIER_RUN, warnings]))
    return row._replace(more={**row.more, "warnings": marked})


def _stored_rows(file: Place, types: Types) -> dict[str, Row]:
    """By name. A cell that a spreadsheet has made unreadable is left blank."""

    def value(name: str, text: str | None) -> Any:
        if types[name] == TEXT:
            return unguard(text or "")
        try:
            return int(text or "") if types[name] == COUNT else float(text or "")
        except ValueError:
            return None

    csv.field_size_limit(2**31 - 1)
    lines = io.StringIO(file.read().decode("utf-8-sig", "replace"), newline="")
    rows = ({name: value(name, row.get(name)) for name in types} for row in csv.DictReader(lines))
    return {row["instance"]: Row(row["instance"], row["status"], row["error"], row) for row in rows}


def _is_results(data: bytes) -> bool:
    return ",".join(FIRST_COLUMNS).encode() in data.partition(b"\n")[0]
