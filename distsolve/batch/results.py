"""The table of results, with a row for each instance of a batch or combination of a study."""

import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from types import MappingProxyType
from typing import Any, NamedTuple

import pyarrow as pa

from distsolve.base.budget import OutOfTime
from distsolve.base.errors import InputError, SolveError
from distsolve.io.storage import atomic
from distsolve.io.storage.csv_out import encode_table
from distsolve.io.storage.outputs import require_own_file
from distsolve.io.storage.places import Place

RESULTS = "results.csv"
SAVING_PAUSE = 0.5  # seconds between two versions of the file


class Row(NamedTuple):
    instance: str
    status: str
    cost: float | None = None
    lower_bound: float | None = None
    gap: float | None = None
    seconds: float | None = None
    error: str = ""
    more: Mapping[str, Any] = MappingProxyType({})  # columns

    @classmethod
    def of(cls, name: str, summary: Mapping[str, Any], more: Mapping[str, Any]) -> "Row":
        return cls(name, *(summary[key] for key in COLUMNS[1:-1]))._replace(more=more)

    def cells(self) -> dict[str, Any]:
        return dict(zip(COLUMNS, self, strict=False)) | dict(self.more)


COLUMNS = Row._fields[:-1]
RowWithNotes = tuple[Row | None, list[str]]  # there is no row after an interrupt


def guarded(name: str, row_of: Callable[[], RowWithNotes]) -> RowWithNotes:
    """A failure becomes a row, so that it stops no other."""
    try:
        return row_of()
    except OutOfTime:
        return None, []
    except (InputError, SolveError, OSError) as error:
        return Row(name, "error", error=" | ".join(str(error).splitlines())), []
    except Exception as error:
        return Row(name, "error", error=f"{type(error).__name__}: {error}"), []


class Results:
    """Raises at once if the folder cannot take them. Without a folder nothing is saved."""

    def __init__(self, out: Place | None, as_table: Callable[[list[Row]], pa.Table]) -> None:
        if out and out.kind() == "file":
            raise InputError(f"{out} is a file; the results need a folder")
        self._file = out / RESULTS if out else None
        self._as_table = as_table
        self._require_room()

    def gather(
        self,
        outcomes: Iterable[list[tuple[int, RowWithNotes]]],
        listener: Callable[[Row, Sequence[str]], None],
    ) -> list[Row]:
        """The rows in order of their places. The file follows as they arrive."""
        rows: dict[int, Row] = {}
        saved = 0
        saved_at = 0.0
        for done in outcomes:
            for at, (row, notes) in done:
                if row:
                    rows[at] = row
                    listener(row, notes)
            if len(rows) > saved and time.monotonic() - saved_at > SAVING_PAUSE:
                self._save(rows)
                saved = len(rows)
                saved_at = time.monotonic()
        self._save(rows)
        return [rows[at] for at in sorted(rows)]

    def _require_room(self) -> None:
        if self._file:
            require_own_file(self._file, _is_results, "a table of results")

    def _save(self, rows: dict[int, Row]) -> None:
        if self._file and rows:
            self._require_room()
            table = self._as_table([rows[at] for at in sorted(rows)])
            atomic.write_file(self._file, encode_table(table))


def _is_results(data: bytes) -> bool:
    return ",".join(COLUMNS).encode() in data.partition(b"\n")[0]
