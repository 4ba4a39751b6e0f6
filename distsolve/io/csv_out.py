"""CSV that is safe to open in a spreadsheet."""

import csv
import io
import re
from collections.abc import Mapping, Sequence
from typing import Any

FORMULA = re.compile(r"'*[=+\-@\t\r]")


def guard(text: str) -> str:
    """An apostrophe keeps a spreadsheet from running the text as a formula."""
    return f"'{text}" if FORMULA.match(text) else text


def unguard(text: str) -> str:
    return text[1:] if text.startswith("'") and FORMULA.match(text) else text


def encode_columns(columns: Mapping[str, Sequence[Any]]) -> bytes:
    out = io.StringIO()
    # The writer quotes a carriage return only if its line ending has one.
    writer = csv.writer(out, lineterminator="\r\n")
    writer.writerow(columns)
    writer.writerows(zip(*map(_guarded, columns.values()), strict=True))
    return out.getvalue().encode()


def _guarded(column: Sequence[Any]) -> Sequence[Any]:
    risky = {cell for cell in set(column) if isinstance(cell, str) and FORMULA.match(cell)}
    return [guard(cell) if cell in risky else cell for cell in column] if risky else column
