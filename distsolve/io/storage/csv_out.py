"""CSV that is safe to open in a spreadsheet."""

import re
from collections.abc import Callable

import numpy as np
import pyarrow as pa
from pyarrow import csv

from distsolve.base.arrays import to_arrow

FORMULA = re.compile(r"'*[=+\-@\t\r]")
FIRSTS = list(b"'=+-@\t\r")


def guard(text: str) -> str:
    """An apostrophe keeps a spreadsheet from running the text as a formula."""
    return f"'{text}" if FORMULA.match(text) else text


def unguard(text: str) -> str:
    return text[1:] if text.startswith("'") and FORMULA.match(text) else text


def map_text(table: pa.Table, change: Callable[[str], str]) -> pa.Table:
    """Apply `guard` or `unguard` to every text."""
    for i, column in enumerate(table.columns):
        texts = column.to_pylist() if _may_hold_formulas(column) else []
        if any(map(FORMULA.match, set(texts))):
            table = table.set_column(i, table.column_names[i], to_arrow(list(map(change, texts))))
    return table


def _may_hold_formulas(column: pa.ChunkedArray) -> bool:
    """By the first byte of each text."""
    for chunk in column.chunks if pa.types.is_string(column.type) else ():
        _, offsets, letters = chunk.buffers()
        if len(chunk) and letters:
            firsts = np.frombuffer(offsets, np.int32, len(chunk), 4 * chunk.offset)
            if np.isin(np.frombuffer(letters, np.uint8).take(firsts, mode="clip"), FIRSTS).any():
                return True
    return False


def encode_table(table: pa.Table) -> bytes:
    table = map_text(table, guard)
    try:
        return _encode(table, "none")
    except pa.ArrowInvalid:  # some text holds a comma, a quotation mark or a line break
        return _encode(table, "needed")


def _quoted(header: str) -> str:
    return '"{}"'.format(header.replace('"', '""')) if re.search(r'[,"\r\n]', header) else header


def _encode(table: pa.Table, quoting: str) -> bytes:
    out = pa.BufferOutputStream()
    out.write((",".join(map(_quoted, table.column_names)) + "\n").encode())
    csv.write_csv(table, out, csv.WriteOptions(include_header=False, quoting_style=quoting))
    return bytes(out.getvalue())
