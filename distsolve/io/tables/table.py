"""Typed columns from a sheet. Each fault names file, row, column and value, and the remedy."""

import difflib
import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from distsolve.base.arrays import Array
from distsolve.base.errors import InputError
from distsolve.io import limits
from distsolve.io.context import Context, Reading
from distsolve.io.tables import numbers, times, weekdays
from distsolve.io.tables.binding import Binding, bind, how_to_describe, no_column
from distsolve.io.tables.fields import FIELDS, METERED, Field
from distsolve.io.tables.sheets import Cells, Sheet, as_text
from distsolve.io.tables.units import BRACKET, CONSUMPTIONS, MEASURES, Measure, Unit, symbols
from distsolve.io.tables.workbooks import why_unusable

FAULTS_OF_A_KIND = 4
SHOWN_TEXTS = 3
# The unit in which each kind of field is held.
OWN_UNITS = {
    each.kind: each for each in (*MEASURES.values(), *CONSUMPTIONS.values()) if each.factor == 1
}


def _within_limits(values: Array) -> Array:
    return np.where(np.abs(values) > limits.LARGEST_NUMBER, np.inf, values)


def show_range(values: Array, unit: str = "") -> str:
    values = values[np.isfinite(values)]
    if not len(values):
        return "empty"
    edges = (f"{edge:,.7g}" for edge in (values.min(), values.max()))
    return f"{' to '.join(dict.fromkeys(edges))} {unit}".strip()


class Table:
    """A sheet whose columns go by their field, or else by their place."""

    def __init__(self, sheet: Sheet, context: Context, fields: Sequence[str] = ()) -> None:
        self.sheet = sheet
        self.context = context
        self.name = sheet.name
        self.bound = bind(sheet, fields)
        self.decimal = context.decimal

    def __len__(self) -> int:
        return len(self.sheet.lines)

    def __contains__(self, field: str) -> bool:
        return field in self.bound

    def assign(self, field: str, place: int) -> None:
        """For a column whose header is no name, as in a matrix."""
        self.bound[field] = Binding(place, Unit())

    def split_spans(self, start: str, end: str) -> None:
        """Make two columns of one that holds cells such as "06:00 - 22:00"."""
        spans, codes = self.cells(start)
        if end in self or not any(times.halves(span)[1] for span in spans[:50]):
            return
        columns = list(self.sheet.columns)
        place = self.bound[start].place
        first, second = map(list, zip(*map(times.halves, spans), strict=True))
        columns[place] = Cells(first, codes)
        headers = [*self.sheet.headers, self.header(start)]
        self.sheet = replace(self.sheet, headers=headers, columns=[*columns, Cells(second, codes)])
        self.bound[end] = self.bound[start]._replace(place=len(columns), date=None)

    def require(self, *fields: str) -> None:
        if absent := [field for field in fields if field not in self]:
            raise InputError(no_column(self.sheet, field) for field in absent)

    def record(self, field: str | int, unit: str, values: str) -> None:
        """Note how a column was understood. One that goes by its place just counts as used."""
        bound = self.bound.get(field) if isinstance(field, str) else Binding(field, Unit())
        if bound is None:
            return
        places = (at for at in (bound.date, bound.place, bound.interval) if at is not None)
        headers = [self.sheet.headers[at] for at in places]
        self.context.used.update((self.name, header) for header in headers)
        if isinstance(field, str):
            self.record_as(field, " + ".join(headers), unit, values)

    def record_numbers(self, field: str | int, values: Array) -> None:
        measure = self.measure(field)
        own = OWN_UNITS[measure.kind].symbol if measure else ""
        self.record(field, measure.symbol if measure else "", show_range(values, own))

    def record_as(self, label: str, column: str, unit: str, values: str) -> None:
        key = f"price in {column}" if label == "price" else label  # a file may have several
        reading = Reading(self.name, label, column, unit, values, self.sheet.role)
        self.context.readings[self.name, key] = reading

    def _place(self, field: str | int) -> int | None:
        if isinstance(field, int):
            return field
        return self.bound[field].place if field in self else None

    def header(self, field: str | int) -> str:
        place = self._place(field)
        return str(field) if place is None else self.sheet.headers[place]

    def cells(self, field: str | int) -> Cells:
        place = self._place(field)
        return Cells([""], np.zeros(len(self), int)) if place is None else self.sheet.columns[place]

    def where(self, row: int) -> str:
        return f"{self.name}, row {self.sheet.lines[row]}"

    def blame(self, broken: Array, field: str | int, why: str | Callable[[int], str]) -> None:
        """Note a fault for the rows of a mask."""
        rows = np.flatnonzero(broken).tolist()
        for row in rows[:FAULTS_OF_A_KIND]:
            value = as_text(self.cells(field).at(row))
            self.context.faults.append(
                f"{self.where(row)}, column {self.header(field)}: "
                f"{repr(value[:80]) if value else 'an empty cell'} "
                f"{why if isinstance(why, str) else why(row)}"
            )
        if len(rows) > FAULTS_OF_A_KIND:
            self.context.faults[-1] += f" (and {len(rows) - FAULTS_OF_A_KIND:,} more like it)"

    def warn(self, doubtful: Array, field: str | int, why: str | Callable[[int], str]) -> None:
        """Warn of the first row of a mask, and count the rest."""
        rows = np.flatnonzero(doubtful).tolist()
        if rows:
            more = f" (and {len(rows) - 1:,} more like it)" if len(rows) > 1 else ""
            self.context.warn(
                f"{self.where(rows[0])}, column {self.header(field)}: "
                f"{why if isinstance(why, str) else why(rows[0])}{more}"
            )

    def blame_unusable(self, field: str | int) -> Array:
        """Blame a spreadsheet's errors and uncalculated formulas, and return their rows."""
        cells = self.cells(field)
        odd = [i for i, v in enumerate(cells.values) if type(v) is str and v[:1] in ("#", "E")]
        unusable = np.zeros(len(cells.values), bool)
        unusable[odd] = [why_unusable(cells.values[i]) is not None for i in odd]
        broken: Array = unusable[cells.codes]
        self.blame(broken, field, lambda row: why_unusable(cells.at(row)) or "")
        return broken

    def _record_texts(self, field: str | int) -> None:
        values = self.cells(field).values
        shown = [as_text(value) for value in values[: SHOWN_TEXTS + 1] if value != ""]
        more = f", ... ({len(values):,} in all)" if len(values) > SHOWN_TEXTS + 1 else ""
        self.record(field, "", ", ".join(shown[:SHOWN_TEXTS] if more else shown) + more or "empty")

    def text(self, field: str | int) -> list[str]:
        cells = self.cells(field)
        self.blame_unusable(field)
        self._record_texts(field)
        values = [as_text(value) for value in cells.values]
        return [values[code] for code in cells.codes.tolist()]

    def ids(self, field: str, may_repeat: bool = False) -> list[str]:
        ids = self.text(field)
        self.blame(self.cells(field).blank(), field, "is no id; give each row one")
        if not may_repeat and len(set(ids)) < len(ids):
            first = {name: row for row, name in reversed(list(enumerate(ids)))}
            again = np.array([bool(name) and first[name] != row for row, name in enumerate(ids)])
            lines = self.sheet.lines
            self.blame(
                again,
                field,
                lambda row: f"is also in row {lines[first[ids[row]]]}; ids must differ",
            )
        return ids

    def lookup(
        self, field: str | int, index: Mapping[str, int], source: str, optional: bool = False
    ) -> Array:
        """Row numbers in another table; -1 for a blank or a fault."""
        cells = self.cells(field)
        self._record_texts(field)
        found = np.array([index.get(as_text(value), -1) for value in cells.values], np.int64)
        found = found[cells.codes]

        def why(row: int) -> str:
            similar = difflib.get_close_matches(as_text(cells.at(row)), index, 1)
            hint = f"did you mean {similar[0]!r}?" if similar else "correct it, or add it there"
            return f"is not in {source}; {hint}"

        unknown = (found < 0) & ~(cells.blank() & optional)
        self.blame(unknown & ~self.blame_unusable(field), field, why)
        return np.asarray(found)

    def repeats(self, key: Array, value: Array, field: str | int, what: str) -> None:
        """Blame rows that give another value for the key of an earlier row."""
        if len(key) > 1 and (np.diff(key) <= 0).any():
            _, first, which = np.unique(key, return_index=True, return_inverse=True)
            earlier = first[which]
            lines = self.sheet.lines
            self.blame(
                (key >= 0) & (np.abs(value - value[earlier]) > 0),
                field,
                lambda row: f"differs from row {lines[earlier[row]]} for the same {what}; keep one",
            )

    @cached_property
    def _file_mark(self) -> str | None:
        skip = {
            each.place for f, each in self.bound.items() if f.endswith(("_id", "_station", "zone"))
        }
        columns = (c for i, c in enumerate(self.sheet.columns) if i not in skip)
        return numbers.evident_mark(value for column in columns for value in column.values[:2000])

    def measure(self, field: str | int) -> Measure | None:
        """The unit of a column of amounts. Raises if its header names one that it cannot have."""
        if isinstance(field, int) or field not in self:
            return None
        unit = self.bound[field].unit
        kind = FIELDS.get(field, Field()).kind
        own = OWN_UNITS.get(kind)
        where = f"{self.name}, column {self.header(field)}"
        if unit.measure is MEASURES["%"] and own is not unit.measure:
            wanted = f"in {own.symbol}" if own else "itself"
            raise InputError(f"{where}: a percentage (%) is no amount; give the amount {wanted}")
        if field in METERED and unit.measure and unit.measure.kind == "energy" and not unit.per:
            return unit.measure
        if own and (unit.unknown or unit.per or (unit.measure or own).kind != kind):
            known = symbols(kind)
            remedy = how_to_describe(self.sheet, field, self.header(field), unit=own.symbol)
            if unit.measure and not (unit.unknown or unit.per):
                raise InputError(
                    f"{where}: {unit.measure.symbol} is no unit of {field}, which is in "
                    f"{own.symbol}; convert its values, and correct its header"
                )
            raise InputError(
                f"{where}: unknown unit; known are {', '.join(known)}. "
                f"If it is one of them, {remedy}"
            )
        return own and (unit.measure or own)

    def loose_numbers(self, field: str | int, measure: Measure | None = None) -> Array:
        """NaN for a blank, and infinity for a cell that holds no number."""
        cells = self.cells(field)
        usual = None if self.sheet.delimiter == ";" else "."
        measure = measure or self.measure(field)
        factor = measure.factor if measure else 1.0
        mark = self.decimal or numbers.evident_mark(cells.values[:50])
        if mark == "." and (plain := numbers.all_plain(cells.values)) is not None:
            return _within_limits(plain)[cells.codes] * factor
        doubtful = (v for v in cells.values if isinstance(v, str) and ("." in v or "," in v))
        if mark is None and any(doubtful):
            mark = numbers.evident_mark(cells.values) or self._file_mark
        # A cell may repeat the column's own unit.
        names = [name for name, each in MEASURES.items() if each is measure]
        unit = "|".join(map(re.escape, [*names, *BRACKET.findall(self.header(field))]))
        is_duration = measure is not None and measure.kind == "duration"
        parsed = np.full(len(cells.values), np.nan)
        ambiguous = np.zeros(len(cells.values), bool)
        for i, value in enumerate(cells.values):
            if is_duration and (minutes := self._minutes(field, value)) is not None:
                parsed[i] = minutes / factor
            elif value != "":
                if unit and isinstance(value, str) and not value[-1].isdigit():
                    value = re.sub(rf"\s*({unit})$", "", value, flags=re.I)
                try:
                    parsed[i] = numbers.parse(value, mark, usual)
                except ValueError as error:
                    parsed[i] = np.inf
                    ambiguous[i] = isinstance(error, numbers.Ambiguous)
        if ambiguous.any():
            self.blame(
                ambiguous[cells.codes],
                field,
                "may hold a decimal mark or a thousands mark; "
                'set decimal = "," or "." in instance.toml',
            )
            parsed[ambiguous] = 1
        return _within_limits(parsed)[cells.codes] * factor

    def _minutes(self, field: str | int, value: Any) -> float | None:
        """A duration such as 0:20, which is hours and minutes unless the header says mm:ss."""
        elapsed = times.duration(value)
        if elapsed is None:
            return None
        is_short = isinstance(value, str) and value.count(":") == 1
        in_seconds = is_short and re.search(r"(?<![h:])mm:ss", self.header(field), re.I)
        return elapsed.total_seconds() / (3600 if in_seconds else 60)

    def numbers(
        self,
        field: str | int,
        *,
        default: float | None = None,
        low: float = -np.inf,
        high: float = np.inf,
        positive: bool = False,
        whole: bool = False,
        rows: Array | None = None,
    ) -> Array:
        """Without a `default`, a blank is a fault. A faulty cell comes back as a harmless value.

        With `rows`, a mask, the other rows may hold anything.
        """
        values = self.loose_numbers(field)
        blank = np.isnan(values)
        finite = np.isfinite(values)
        wanted = "a whole number" if whole else "a number"
        if positive:
            wanted += " above 0"
        elif low > -np.inf:
            wanted += f" from {low:,.0f}" + (f" to {high:,.0f}" if high < np.inf else "")
        fine = finite & (values >= low) & (values <= high) & ((values > 0) | (not positive))
        fine &= (values == np.round(values)) | (not whole)
        broken = ~fine & ~(blank & (default is not None))
        if (broken := broken if rows is None else broken & rows).any():
            self.blame(broken & ~self.blame_unusable(field), field, f"is not {wanted}; give one")
        self.record_numbers(field, values)
        values = np.where(fine, values, max(low, 1.0) if default is None else default)
        return values.astype(np.int64) if whole else values

    def days(self, field: str) -> Array:
        """Each row's days of the week, as bits."""
        cells = self.cells(field)
        days = np.zeros(len(cells.values), np.int64)
        for i, value in enumerate(cells.values):
            with suppress(ValueError):
                days[i] = weekdays.parse(as_text(value))
        self.blame(days[cells.codes] == 0, field, weekdays.NOT_DAYS)
        self._record_texts(field)
        return np.asarray(days[cells.codes])
