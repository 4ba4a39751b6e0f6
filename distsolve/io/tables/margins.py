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
    has_dashes = len(first) > 1 and "-" in first[1:] and not first[0]
    first = ["" if cell == "-" else cell for cell in first]
    first = [_in_brackets(cell) for cell in first]
    has_units = (has_dashes or any(first[1:])) and all(map(_is_unit, filter(None, first[1:])))
    if has_units and _may_head(first[0]):
        written = (unit.strip("()[]") if _is_unit(unit) else "" for unit in first)
        headers = [
            f"{name} ({unit})" if unit and name != "kwh_per_km" else name
            for name, unit in zip(sheet.headers, written, strict=True)
        ]
        sheet = replace(sheet.rows(np.arange(1, len(sheet.lines))), headers=headers)
    return sheet


def _in_brackets(text: str) -> str:
    """The unit of a cell such as "Price (EUR/MWh, EUR/tCO2)", or else the cell."""
    brackets = [each.partition(",")[0] for each in units.BRACKET.findall(text)]
    return next(filter(_is_unit, brackets), text)


def _may_head(text: str) -> bool:
    """Whether a row of units may begin like this, where the data has an id or a time."""
    return squash(text) in ("", "unit", "units", "einheit") or "hh:mm" in text.casefold()


def _is_unit(text: str) -> bool:
    unit = units.parse(text, "money")
    is_measure = (
        unit.measure or unit.per or (unit.money and len(text) == 1)
    ) is not None and not unit.unknown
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
