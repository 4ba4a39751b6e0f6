"""CSV that is safe to open in a spreadsheet."""

import csv
import io
import re
from collections.abc import Iterable, Sequence
from typing import Any

import pyarrow as pa

FORMULA = re.compile(r"'*[=+\-@\t\r]")


def guard(text: str) -> str:
    """An apostrophe keeps a spreadsheet from running the text as a formula."""
    return f"'{text}" if FORMULA.match(text) else text


def unguard(text: str) -> str:
    return text[1:] if text.startswith("'") and FORMULA.match(text) else text


def encode_rows(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> bytes:
    out = io.StringIO()
    # The writer quotes a carriage return only if its line ending has one.
    writer = csv.writer(out, lineterminator="\r\n")
    writer.writerow(header)
    writer.writerows([guard(x) if isinstance(x, str) else x for x in row] for row in rows)
    return out.getvalue().encode()


def encode_table(table: pa.Table) -> bytes:
    columns = (column.to_pylist() for column in table.columns)
    return encode_rows(table.column_names, zip(*columns, strict=True))
