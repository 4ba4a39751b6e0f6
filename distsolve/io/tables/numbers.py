"""Numbers with decimal commas, thousands marks and signs of currency."""

import math
import re
import unicodedata
from collections.abc import Iterable
from decimal import Decimal
from typing import Any

import numpy as np

from distsolve.base.arrays import Array

NOT_PLAIN = re.compile(r"[^0-9.eE+-]")
PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
EITHER = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")  # 1.234 is two different numbers
GROUPED = {
    ".": re.compile(r"[+-]?(\d*|[1-9]\d{0,2}(,\d{2,3})*,\d{3})(\.\d*)?([eE][+-]?\d+)?"),
    ",": re.compile(r"[+-]?(\d*|[1-9]\d{0,2}(\.\d{3})+)(,\d*)?([eE][+-]?\d+)?"),
}
SPACED = re.compile(r"(?<=\d)[ '’](?=\d{3}(?!\d))")
CURRENCY = re.compile(r"\s*[€£$¥]\s*")


class Ambiguous(ValueError):
    """The text has two readings, and nothing settles which."""


def _clean(text: str) -> str:
    text = unicodedata.normalize("NFKC", text)  # wide digits, and spaces of all kinds
    text = SPACED.sub("", CURRENCY.sub("", text)).replace("\u2212", "-").removeprefix("'")
    return f"-{text[1:-1]}" if text[:1] == "(" and text[-1:] == ")" else text


def _marks(text: str) -> list[str]:
    """The decimal marks with which the text is a number."""
    return [mark for mark, pattern in GROUPED.items() if pattern.fullmatch(text)]


def evident_mark(values: Iterable[Any]) -> str | None:
    """The decimal mark, if some of the values show it and none contradicts them."""
    seen: set[str] = set()
    for value in values:
        if isinstance(value, str) and ("." in value or "," in value):
            marks = _marks(_clean(value))
            seen.update(marks if len(marks) == 1 and len(value) > 1 else ())
    return seen.pop() if len(seen) == 1 else None


def all_plain(values: list[Any]) -> Array | None:
    """The quick way for a column that holds only digits, signs and decimal points."""
    try:
        if NOT_PLAIN.search("".join(values)) is None:
            return np.array([float(value or "nan") for value in values])
    except (TypeError, ValueError):
        pass
    return None


def parse(value: Any, mark: str | None, usual: str | None) -> float:
    """`mark` is the known decimal mark; without one, only `usual` is taken for it on trust."""
    if not isinstance(value, str):
        if isinstance(value, bool) or not isinstance(value, int | float | Decimal):
            raise ValueError(value)
        return float(value)
    if PLAIN.fullmatch(value) and ((mark or usual) == "." or "." not in value):
        return float(value)
    text = _clean(value)
    marks = _marks(text)
    if EITHER.fullmatch(text):
        if mark is None and (usual is None or usual not in text):
            raise Ambiguous(value)
        marks = [mark or usual or "."]
    if not marks:
        raise ValueError(value)
    number = float(text.replace("," if marks[0] == "." else ".", "").replace(",", "."))
    return number if math.isfinite(number) else math.inf
