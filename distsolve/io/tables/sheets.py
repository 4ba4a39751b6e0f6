"""One way in for every table: any file or frame becomes a header and columns of raw cells."""

import csv
import io
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import islice, zip_longest
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from distsolve.base.arrays import Array, to_numpy
from distsolve.base.errors import InputError
from distsolve.io import limits
from distsolve.io.context import Context
from distsolve.io.storage.places import Copy, Place
from distsolve.io.tables.encodings import decode
from distsolve.io.tables.fields import Described, is_known
from distsolve.io.tables.workbooks import Grid, read_workbook

WORKBOOKS = ("xlsx", "xlsm", "xls", "ods")
ENDINGS = ("csv", "tsv", "txt", "parquet", "arrow", "feather", *WORKBOOKS)
NOT_TABLES = {"JSON": r'\{\s*"|\[\s*[{\[]', "XML or a web page": r"<[?!]|<\w+[ >]"}
HEAD_ROWS = 40
LARGE_LINES = 10_000  # from here pyarrow's parser repays its import
INVISIBLE = " \t\r\n\u00a0\u2007\u202f\u3000\u200b\u200e\u200f\ufeff"
UNTIDY = ("| ", " |", "|=")


class Cells(NamedTuple):
    """A column as its distinct values, so that each is parsed once. A blank is the empty text."""

    values: list[Any]
    codes: Array

    def at(self, row: int) -> Any:
        return self.values[self.codes[row]]

    def blank(self) -> Array:
        return np.asarray(np.array([value == "" for value in self.values], bool)[self.codes])

    def rows(self, rows: Array) -> "Cells":
        used, codes = np.unique(self.codes[rows], return_inverse=True)
        return Cells([self.values[i] for i in used.tolist()], codes)


@dataclass(frozen=True)
class Sheet:
    name: str
    headers: list[str]
    columns: list[Cells]
    lines: Array  # each row's number as the user sees it
    delimiter: str | None = None
    role: str = ""  # which of an instance's tables it is
    described: Mapping[str, Described] = field(default_factory=dict)  # by field
    title: str = ""  # the text above the header
    entry: str = ""  # the list of the settings that describes the file, such as [[prices]]

    def rows(self, rows: Array) -> "Sheet":
        return replace(self, columns=[c.rows(rows) for c in self.columns], lines=self.lines[rows])


def tidy(value: Any) -> Any:
    if isinstance(value, bytes):
        value = value.decode(errors="replace")
    if not isinstance(value, str):
        return "" if value is None else value
    value = value.strip(INVISIBLE)
    if value.startswith('="') and value.endswith('"'):  # how exports keep leading zeros
        value = value[2:-1]
    return value if value.isascii() else unicodedata.normalize("NFC", value).replace("\u00a0", " ")


def as_text(value: Any) -> str:
    """A spreadsheet holds the id 7 as the number 7.0."""
    return str(int(value)) if isinstance(value, float) and value.is_integer() else str(value)


def cells_of(values: Iterable[Any]) -> Cells:
    index: dict[Any, int] = {}
    codes = np.array([index.setdefault(value, len(index)) for value in values], np.int64)
    return Cells(_tidied(list(index)), codes)


def _tidied(values: list[Any]) -> list[Any]:
    with suppress(TypeError):  # most columns are text that needs no tidying
        joined = "|".join(["", *values, ""])
        if joined.isascii() and joined.isprintable() and not any(map(joined.__contains__, UNTIDY)):
            return values
    return [tidy(value) for value in values]


def load(place: Place | Copy, context: Context) -> Sheet:
    """The table in a file; of a workbook, its first sheet that is not empty."""
    data = place.read()
    name = place.name
    ending = place.name.rpartition(".")[2].lower()
    if ending in WORKBOOKS:
        grids = {title: grid for title, grid in read_workbook(data, name).items() if grid.rows}
        context.unused_files += [f"{name}, sheet {title}" for title in list(grids)[1:]]
        return from_grid(name, next(iter(grids.values()), Grid([], [])))
    if ending not in ("parquet", "arrow", "feather"):
        text = decode(data, name, context)
        for kind, start in NOT_TABLES.items():
            if re.match(start, text[:200].lstrip()):
                raise InputError(f"{name} is {kind}, not a table; download or export it as CSV")
        return from_text(name, text)
    try:
        return from_frame(name, _arrow_table(data, name, ending))
    except (pa.ArrowException, OSError) as error:
        raise InputError(
            f"{name} is not a sound {ending} file ({error}); export it again"
        ) from None


def _arrow_table(data: bytes, name: str, ending: str) -> pa.Table:
    if ending != "parquet":
        open_ = pa.ipc.open_file if data.startswith(b"ARROW1") else pa.ipc.open_stream
        return open_(data).read_all()
    from pyarrow import parquet

    file = parquet.ParquetFile(pa.BufferReader(data))
    cells = file.metadata.num_rows * file.metadata.num_columns
    limits.require(f"{name}, cells", cells, limits.TABLE_CELLS, "cut it to what is needed")
    return file.read()


def from_grid(name: str, grid: Grid) -> Sheet:
    # A title or a header that is merged across columns is still only one name.
    top = _header_row(grid.rows)
    return from_rows(name, grid.filled(0 if top is None else top + 1))


def from_frame(name: str, frame: Any) -> Sheet:
    try:
        table = frame if isinstance(frame, pa.Table) else pa.table(frame)
    except (TypeError, ValueError, pa.ArrowException) as error:
        raise InputError(
            f"{name} is not a table ({error}); give an Arrow table, or a pandas or Polars frame "
            "with one type in each column"
        ) from None
    named = [i for i, header in enumerate(table.column_names) if not header.startswith("__index")]
    headers = [tidy(table.column_names[i]) for i in named]
    columns = [arrow_cells(table.column(i)) for i in named]
    return _without_blank_rows(Sheet(name, headers, columns, np.arange(table.num_rows) + 1))


def arrow_cells(column: pa.ChunkedArray) -> Cells:
    if pa.types.is_nested(column.type):  # a list of connectors, say
        return cells_of("|".join(map(str, each or ())) for each in column.to_pylist())
    if pa.types.is_dictionary(column.type) or pa.types.is_null(column.type):
        return cells_of(column.to_pylist())
    if pa.types.is_float32(column.type):  # 0.1, and not 0.10000000149
        column = column.cast(pa.string()).cast(pa.float64())
    encoded = column.combine_chunks().dictionary_encode(null_encoding="encode")
    return Cells(_tidied(encoded.dictionary.to_pylist()), to_numpy(encoded.indices))


def from_text(name: str, text: str) -> Sheet:
    head = islice(io.StringIO(text[:2_000_000], None), 10 * HEAD_ROWS)
    try:
        delimiter = _delimiter([line for line in head if line.strip()][:HEAD_ROWS])
        reader = _reader(io.StringIO(text, ""), delimiter)
        rows = list(islice(reader, 10 * HEAD_ROWS))
        if text.count("\n") >= LARGE_LINES and (sheet := _parse_large(name, text, rows, delimiter)):
            return sheet
        rows.extend(reader)
    except csv.Error as error:
        raise InputError(f"{name}: {error}; look for a quotation mark that is not closed") from None
    return replace(from_rows(name, rows), delimiter=delimiter)


def _reader(lines: Iterable[str], delimiter: str) -> Any:
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def _delimiter(lines: list[str]) -> str:
    if lines and (declared := re.fullmatch(r'"?sep=(.)"?\n?', lines[0])):
        return declared[1]
    if lines and _is_all_names(lines[0].split(",")):
        return ","

    def merit(delimiter: str) -> tuple[int, int]:
        rows = list(_reader(lines, delimiter))
        widths = Counter(len(row) for row in rows if len(row) > 1)
        alike = max(widths.values(), default=0) if 2 * widths.total() > len(rows) else 0
        return max(map(_known_names, rows), default=0), alike

    return max("\t;,|", key=merit)  # commas also stand in numbers, so a tie goes against them


def _known_names(row: Sequence[Any]) -> int:
    names = (tidy(cell) for cell in row[:50] if isinstance(cell, str))
    count = sum(name[:1].isalpha() and not name[-1].isdigit() and is_known(name) for name in names)
    return count if count > 1 else 0


def _is_all_names(row: Sequence[Any]) -> bool:
    """A clean header, which spares the search for one."""
    return _known_names(row) == len(row) > 0


def _header_row(rows: Sequence[Sequence[Any]]) -> int | None:
    """The row with the most known names; or else the first that is as wide as the table."""
    if rows and _is_all_names(rows[0]) and len(rows[0]) == max(map(len, rows[:HEAD_ROWS])):
        return 0
    filled = ((i, sum(tidy(cell) != "" for cell in row)) for i, row in enumerate(rows))
    widths = dict(islice(((i, width) for i, width in filled if width), HEAD_ROWS))
    wide = max(2, max(widths.values(), default=0) - 1)
    return max(widths, key=lambda i: (_known_names(rows[i]), widths[i] >= wide), default=None)


def from_rows(name: str, rows: Sequence[Sequence[Any]]) -> Sheet:
    top = _header_row(rows)
    if top is None:
        raise InputError(f"{name} is empty; it needs at least a row of column names")
    headers = [as_text(tidy(cell)) for cell in rows[top]]
    body = []
    lines = []
    for line, row in enumerate(rows[top + 1 :], top + 2):
        if len(row) > len(headers) and any(tidy(cell) != "" for cell in row[len(headers) :]):
            raise InputError(
                f"{name}, row {line}: {len(row)} cells under {len(headers)} column names; put "
                "quotation marks around a value that holds the separator, such as a decimal comma"
            )
        is_comment = len(row) == 1 < len(headers) and str(row[0]).startswith("#")
        if row != rows[top] and not is_comment:  # joined files repeat their header
            body.append(row)
            lines.append(line)
    across = islice(zip_longest(headers, *body, fillvalue=""), len(headers))
    columns = [cells_of(column[1:]) for column in across]
    return _without_blank_rows(
        Sheet(name, headers, columns, np.array(lines, np.int64), title=_title(rows[:top]))
    )


def _parse_large(name: str, text: str, head: list[list[str]], delimiter: str) -> Sheet | None:
    """The fast way for a regular file. None leaves an irregular one to the careful way."""
    from pyarrow import csv as arrow_csv

    top = _header_row(head)
    if top is None or ('"' in text and f'{delimiter} "' in text):
        return None
    names = [str(i) for i in range(len(head[top]))]
    try:
        table = arrow_csv.read_csv(
            pa.BufferReader(text.encode()),
            arrow_csv.ReadOptions(column_names=names, skip_rows=top + 1),
            arrow_csv.ParseOptions(
                delimiter=delimiter, newlines_in_values='"' in text, ignore_empty_lines=False
            ),
            arrow_csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
        )
    except pa.ArrowInvalid:
        return None
    headers = [tidy(cell) for cell in head[top]]
    columns = list(map(arrow_cells, table.columns))
    if headers[-1] and headers[-1] in columns[-1].values:
        return None
    lines = np.arange(table.num_rows) + top + 2
    return _without_blank_rows(
        Sheet(name, headers, columns, lines, delimiter, title=_title(head[:top]))
    )


def _title(rows: Sequence[Sequence[Any]]) -> str:
    return " ".join(as_text(tidy(cell)) for row in rows for cell in row)


def _without_blank_rows(sheet: Sheet) -> Sheet:
    blanks = [column.blank() for column in sheet.columns]
    used = [i for i, blank in enumerate(blanks) if sheet.headers[i] or not blank.all()]
    sheet = replace(
        sheet, headers=[sheet.headers[i] for i in used], columns=[sheet.columns[i] for i in used]
    )
    blank = np.all(blanks, axis=0) if blanks else np.zeros(0, bool)
    return sheet.rows(np.flatnonzero(~blank)) if blank.any() else sheet
