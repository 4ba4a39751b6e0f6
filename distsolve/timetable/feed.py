"""The files of a GTFS feed, from a zip or a folder."""

import csv
import io
import zipfile
import zlib
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from pyarrow import csv as arrow_csv

from distsolve.base.arrays import Array
from distsolve.base.errors import InputError
from distsolve.io import limits
from distsolve.io.context import Context
from distsolve.io.storage.places import Place
from distsolve.io.tables.encodings import decode
from distsolve.io.tables.sheets import Cells, arrow_cells, cells_of, tidy

LONGEST_HEADER = 100_000  # characters


class FeedTable(NamedTuple):
    name: str
    columns: dict[str, Cells]
    lines: Array  # each row's number as the user sees it

    def rows(self, rows: Array) -> "FeedTable":
        columns = {name: cells.rows(rows) for name, cells in self.columns.items()}
        return FeedTable(self.name, columns, self.lines[rows])

    def texts(self, column: str) -> list[str]:
        values, codes = self.columns[column]
        return [values[code] for code in codes.tolist()]

    def numbers(
        self, column: str, parse: Callable[[str], float] = float, what: str = "a number"
    ) -> Array:
        """A blank is NaN."""
        values, codes = self.columns[column]
        numbers = np.full(len(values), np.nan)
        for code, text in enumerate(values):
            try:
                numbers[code] = parse(text) if text else np.nan
            except ValueError:
                numbers[code] = np.inf
        self.refuse(np.isinf(numbers)[codes], column, f"is not {what}")
        return np.asarray(numbers[codes])

    def required(
        self, column: str, parse: Callable[[str], float] = float, what: str = "a number"
    ) -> Array:
        numbers = self.numbers(column, parse, what)
        self.refuse(np.isnan(numbers), column, f"is not {what}")
        return numbers

    def places_in(self, column: str, ids: Sequence[str]) -> Array:
        """Where each row's text stands among the ids, or -1."""
        index = {name: place for place, name in enumerate(ids)}
        values, codes = self.columns[column]
        return np.asarray(np.array([index.get(text, -1) for text in values], np.int64)[codes])

    def refuse(self, broken: Array, column: str, why: str) -> None:
        if broken.any():
            row = int(broken.argmax())
            others = f" (and {broken.sum() - 1:,} more)" * bool(broken.sum() > 1)
            text = self.columns[column].at(row)
            raise InputError(
                f"{self.name}, row {self.lines[row]}, {column}: {text!r} {why}{others}"
            )


class Feed:
    def __init__(self, location: str) -> None:
        self._place = Place.of(location)
        self._zip: zipfile.ZipFile | None = None
        kind = self._place.kind()
        if kind is None:
            raise InputError(f"{self._place} is not there; give a GTFS feed, as a zip or a folder")
        if kind == "folder":
            self._files = {name.lower(): name for name in self._place.names()}
            return
        try:
            self._zip = zipfile.ZipFile(io.BytesIO(self._place.read()))
        except zipfile.BadZipFile:
            raise InputError(f"{self._place} is no zip file; download the feed again") from None
        # Some feeds are zipped with their folder. The files nearest to the top count.
        names = sorted(self._zip.namelist(), key=lambda name: -name.count("/"))
        self._files = {name.rpartition("/")[2].lower(): name for name in names}

    def has(self, name: str) -> bool:
        return name in self._files

    def _bytes(self, name: str) -> bytes:
        if self._zip is None:
            return (self._place / self._files[name]).read()
        size = self._zip.getinfo(self._files[name]).file_size
        limits.require(f"{name}, bytes", size, limits.FILE_BYTES, "cut the feed to one operator")
        try:
            return self._zip.read(self._files[name])
        except (zipfile.BadZipFile, zlib.error, RuntimeError, EOFError) as error:
            raise InputError(f"{name} cannot be unpacked ({error}); unzip the feed first") from None

    def table(
        self, name: str, required: str, optional: str = "", may_lack: bool = False
    ) -> FeedTable:
        """The columns that the two texts list. A file that it `may_lack` then has no rows."""
        if not (self.has(name) or may_lack):
            raise InputError(f"{self._place} has no {name}, so it is no whole GTFS feed")
        data = self._bytes(name) if self.has(name) else b""
        text = decode(data, name, Context()) if data.strip() else ""
        if may_lack and "\n" not in text.strip().replace("\r", "\n"):
            text = ",".join(required.split())
        first_line = io.StringIO(text[:LONGEST_HEADER], None).readline()
        header = [
            tidy(cell).lower() for cell in next(csv.reader([first_line], skipinitialspace=True), [])
        ]
        if missing := [column for column in required.split() if column not in header]:
            raise InputError(f"{name} has no column {missing[0]}, which GTFS requires")
        wanted = [*required.split(), *optional.split()]
        places = {column: header.index(column) for column in wanted if column in header}
        found = _parsed(name, text, len(header), list(places.values()))
        columns = dict(zip(places, found, strict=True))
        count = len(found[0].codes)
        blank = Cells([""], np.zeros(count, np.int64))
        table = FeedTable(
            name, {each: columns.get(each, blank) for each in wanted}, np.arange(count) + 2
        )
        is_blank = np.all([cells.blank() for cells in found], axis=0)
        return table.rows(np.flatnonzero(~is_blank)) if is_blank.any() else table


def _parsed(name: str, text: str, width: int, places: list[int]) -> list[Cells]:
    """Arrow's parser is quick, but takes only rows that are all equally long."""
    names = [str(place) for place in range(width)]
    wanted = [names[place] for place in places]
    try:
        table = arrow_csv.read_csv(
            pa.BufferReader(text.encode()),
            arrow_csv.ReadOptions(column_names=names, skip_rows=1),
            arrow_csv.ParseOptions(newlines_in_values='"' in text, ignore_empty_lines=False),
            arrow_csv.ConvertOptions(
                include_columns=wanted, column_types=dict.fromkeys(wanted, pa.string())
            ),
        )
        if ', "' not in text:
            return [arrow_cells(column) for column in table.columns]
    except pa.ArrowInvalid:
        pass
    try:
        rows = list(csv.reader(io.StringIO(text, ""), skipinitialspace=True))[1:]
    except csv.Error as error:
        raise InputError(f"{name}: {error}; look for a quotation mark that is not closed") from None
    return [cells_of(row[place] if place < len(row) else "" for row in rows) for place in places]
