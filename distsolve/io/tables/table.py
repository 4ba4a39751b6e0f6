"""Typed columns from a sheet. Each fault names file, row, column and value, and the remedy."""

import difflib
import re
from collections.abc import Callable, Mapping, Sequence
from datetime import datetime
from functools import cached_property
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from distsolve.arrays import Array
from distsolve.errors import InputError
from distsolve.io import limits
from distsolve.io.context import Context
from distsolve.io.tables import numbers, times
from distsolve.io.tables.fields import BRACKET, FIELDS, match, squash
from distsolve.io.tables.sheets import Cells, Sheet, as_text

FAULTS_OF_A_KIND = 4


class Times(NamedTuple):
    """NaN where they do not apply."""

    before: Array  # seconds since 1970, by the offset before a change of the clocks
    after: Array  # and by the offset after it
    of_day: Array  # seconds since midnight, for a time without a date


def _within_limits(values: Array) -> Array:
    return np.where(np.abs(values) > limits.LARGEST_NUMBER, np.inf, values)


class Table:
    """`columns` maps each field to its place in the sheet; others go by their place alone."""

    def __init__(
        self, sheet: Sheet, context: Context, fields: Sequence[str] = (), warn: bool = True
    ) -> None:
        self.sheet, self.context, self.name = sheet, context, sheet.name
        self.columns: dict[str, int] = {}
        self._factor: dict[str, float] = {}
        self.decimal = context.decimal
        for field in fields:
            self._find(field)
        if warn:
            self._warn_of_near_misses([field for field in fields if field not in self.columns])

    def __len__(self) -> int:
        return len(self.sheet.lines)

    def _find(self, field: str) -> None:
        headers = self.sheet.headers
        found = {i: each for i, header in enumerate(headers) if (each := match(header, field))}
        closest = [i for i in found if found[i].rank == min(each.rank for each in found.values())]
        if len(closest) > 1:
            twins = " and ".join(repr(headers[i]) for i in closest)
            raise InputError(f"{self.name}: the columns {twins} both mean {field}; keep one")
        for i in closest:
            if (factor := found[i].factor) is None:
                known = ", ".join(FIELDS[field].units or ())
                raise InputError(f"{self.name}, column {headers[i]}: unknown unit; use {known}")
            self.columns[field], self._factor[field] = i, factor

    def _warn_of_near_misses(self, absent: list[str]) -> None:
        spellings = {s: f for f in absent for s in (squash(f), *FIELDS[f].aliases)}
        for i, header in enumerate(self.sheet.headers):
            if i not in self.columns.values():
                for near in difflib.get_close_matches(squash(header), spellings, 1, 0.66):
                    self.context.notes.append(
                        f"{self.name}: the column {header!r} is ignored; "
                        f"did you mean {spellings[near]}?"
                    )

    def require(self, *fields: str) -> None:
        if absent := [field for field in fields if field not in self.columns]:
            present = ", ".join(self.sheet.headers[:12])
            raise InputError(
                f"{self.name}: no column {field}; add it, or rename one of: {present}"
                for field in absent
            )

    def _place(self, field: str | int) -> int | None:
        return field if isinstance(field, int) else self.columns.get(field)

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

    def text(self, field: str | int) -> list[str]:
        cells = self.cells(field)
        values = [as_text(value) for value in cells.values]
        return [values[code] for code in cells.codes.tolist()]

    def ids(self, field: str) -> list[str]:
        ids = self.text(field)
        self.blame(self.cells(field).blank(), field, "is no id; give each row one")
        if len(set(ids)) < len(ids):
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
        found = np.array([index.get(as_text(value), -1) for value in cells.values], np.int64)
        found = found[cells.codes]

        def why(row: int) -> str:
            near = difflib.get_close_matches(as_text(cells.at(row)), index, 1)
            hint = f"did you mean {near[0]!r}?" if near else "correct it, or add it there"
            return f"is not in {source}; {hint}"

        self.blame((found < 0) & ~(cells.blank() & optional), field, why)
        return np.asarray(found)

    def repeats(self, key: Array, value: Array, field: str | int, what: str) -> None:
        """Blame rows that give another value for the key of an earlier row."""
        if len(key) > 1 and (np.diff(key) <= 0).any():
            _, first, which = np.unique(key, return_index=True, return_inverse=True)
            earlier, lines = first[which], self.sheet.lines
            self.blame(
                (key >= 0) & (np.abs(value - value[earlier]) > 0),
                field,
                lambda row: f"differs from row {lines[earlier[row]]} for the same {what}; keep one",
            )

    @cached_property
    def _file_mark(self) -> str | None:
        named = (
            self.columns.get(f) for f in self.columns if f.endswith(("_id", "_station", "zone"))
        )
        skip = set(named)
        columns = (c for i, c in enumerate(self.sheet.columns) if i not in skip)
        return numbers.evident_mark(value for column in columns for value in column.values[:2000])

    def loose_numbers(self, field: str | int) -> Array:
        """NaN for a blank, and infinity for a cell that holds no number."""
        cells, usual = self.cells(field), None if self.sheet.delimiter == ";" else "."
        factor = self._factor.get(str(field), 1.0)
        mark = self.decimal or numbers.evident_mark(cells.values[:50])
        if mark == "." and (plain := numbers.all_plain(cells.values)) is not None:
            return _within_limits(plain)[cells.codes] * factor
        doubtful = (v for v in cells.values if isinstance(v, str) and ("." in v or "," in v))
        if mark is None and any(doubtful):
            mark = numbers.evident_mark(cells.values) or self._file_mark
        unit = "|".join(map(re.escape, self._unit_names(field)))
        parsed, ambiguous = np.full(len(cells.values), np.nan), np.zeros(len(cells.values), bool)
        for i, value in enumerate(cells.values):
            if value != "":
                if unit and isinstance(value, str) and value[-1].isalpha():
                    value = re.sub(rf"\s*({unit})$", "", value, flags=re.I)
                try:
                    parsed[i] = numbers.parse(value, mark, usual)
                except ValueError as error:
                    parsed[i], ambiguous[i] = np.inf, isinstance(error, numbers.Ambiguous)
        if ambiguous.any():
            self.blame(
                ambiguous[cells.codes],
                field,
                "may hold a decimal mark or a thousands mark; "
                'set decimal = "," or "." in instance.toml',
            )
            parsed[ambiguous] = 1
        return _within_limits(parsed)[cells.codes] * factor

    def _unit_names(self, field: str | int) -> list[str]:
        """The column's own unit, which a cell may repeat."""
        units = FIELDS[field].units if isinstance(field, str) and field in FIELDS else None
        own = [name for name, f in (units or {}).items() if f == self._factor.get(str(field))]
        return own + BRACKET.findall(self.header(field))

    def numbers(
        self,
        field: str | int,
        *,
        default: float | None = None,
        low: float = -np.inf,
        high: float = np.inf,
        positive: bool = False,
        whole: bool = False,
    ) -> Array:
        """Without a `default`, a blank is a fault. A faulty cell comes back as a harmless value."""
        values = self.loose_numbers(field)
        blank, finite = np.isnan(values), np.isfinite(values)
        wanted = "a whole number" if whole else "a number"
        if positive:
            wanted += " above 0"
        elif low > -np.inf:
            wanted += f" from {low:,.0f}" + (f" to {high:,.0f}" if high < np.inf else "")
        fine = finite & (values >= low) & (values <= high) & ((values > 0) | (not positive))
        fine &= (values == np.round(values)) | (not whole)
        self.blame(~fine & ~(blank & (default is not None)), field, f"is not {wanted}; give one")
        values = np.where(fine, values, max(low, 1.0) if default is None else default)
        return values.astype(np.int64) if whole else values

    def settle_order(
        self, fields: Sequence[str], horizon: tuple[float, float] | None
    ) -> str | None:
        values = (value for field in fields for value in self.cells(field).values)
        return self.context.date_order or times.settle_order(values, horizon)

    def times(self, field: str | int, zone: ZoneInfo, order: str | None) -> Times:
        cells = self.cells(field)
        parsed, fault = np.full((len(cells.values), 3), np.nan), np.zeros(len(cells.values), int)
        for i, value in enumerate(cells.values):
            try:
                moment = None if value == "" else times.parse(value, order)
            except ValueError as error:
                fault[i] = 2 if isinstance(error, numbers.Ambiguous) else 1
                continue
            if isinstance(moment, datetime):
                # A header such as "Time (UTC)" speaks for the column.
                in_utc = "utc" in self.header(field).casefold()
                parsed[i, :2] = times.readings(moment, ZoneInfo("UTC") if in_utc else zone)
            elif moment is not None:
                parsed[i, 2] = times.second_of_day(moment)
        self.blame(fault[cells.codes] == 1, field, times.NOT_A_TIME)
        self.blame(fault[cells.codes] == 2, field, times.DAY_OR_MONTH)
        return Times(*parsed[cells.codes].T)

    def instants(self, field: str, zone: ZoneInfo, order: str | None) -> tuple[Array, Array]:
        """Seconds since 1970, and of the day; a skipped or repeated hour is a fault."""
        before, after, of_day = self.times(field, zone, order)
        self.blame(before > after, field, times.SKIPPED.format(zone=zone))
        if self.context.repeated_hour is None:
            self.blame(before < after, field, times.REPEATED.format(zone=zone))
        return after if self.context.repeated_hour == "second" else before, of_day
