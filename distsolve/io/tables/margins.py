"""Rows that a spreadsheet has around its data: units below the header, a total at the end."""

import math
from dataclasses import replace

import numpy as np

from distsolve.io.context import Context
from distsolve.io.tables import numbers, units
from distsolve.io.tables.fields import squash
from distsolve.io.tables.sheets import Cells, Sheet, as_text

DEGREES = ("deg", "degrees", "°")
TOTALS = ("total", "totals", "grandtotal", "sum", "summe", "gesamt")


def trimmed(sheet: Sheet, context: Context) -> Sheet:
    if len(sheet.lines) > 2 and _ends_with_total(sheet):
        context.notes.append(f"{sheet.name}, row {sheet.lines[-1]}: a total, left out")
        sheet = sheet.rows(np.arange(len(sheet.lines) - 1))
    elif len(sheet.lines) == 2 and _ends_with_total(sheet):  # or a twin of the only other row
        context.warn(f"{sheet.name}, row {sheet.lines[-1]} is used; if it is a total, remove it")
    first = [as_text(column.at(0)) for column in sheet.columns] if len(sheet.lines) else []
    first = ["" if cell == "-" else cell for cell in first]
    if any(first) and not first[0] and all(map(_is_unit, filter(None, first))):
        written = (unit.strip("()[]") for unit in first)
        headers = [
            f"{name} ({unit})" if unit else name
            for name, unit in zip(sheet.headers, written, strict=True)
        ]
        sheet = replace(sheet.rows(np.arange(1, len(sheet.lines))), headers=headers)
    return sheet


def _is_unit(text: str) -> bool:
    unit = units.parse(text, "money")
    is_measure = (unit.measure or unit.per) is not None and not unit.unknown
    return (
        is_measure or units.price_factor(unit) is not None or text.strip("()[]").lower() in DEGREES
    )


def _ends_with_total(sheet: Sheet) -> bool:
    """A station may well be called Total, so the row must also hold nothing but sums."""
    label, *rest = sheet.columns
    return squash(as_text(label.at(-1))) in TOTALS and all(map(_ends_with_sum, rest))


def _ends_with_sum(column: Cells) -> bool:
    if column.at(-1) == "":
        return True
    mark = numbers.evident_mark(column.values)
    try:
        values = np.array([numbers.parse(each or 0, mark, ".") for each in column.values])
    except ValueError:
        return False
    return math.isclose(values[column.codes[:-1]].sum(), values[column.codes[-1]], rel_tol=1e-3)
