"""The billing period of a demand charge: its months, its `per`, and the time in its price's
unit."""

import calendar
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from datetime import datetime
from functools import cached_property
from typing import NamedTuple

import numpy as np

from distsolve.base.arrays import Array
from distsolve.io.horizon import Horizon
from distsolve.io.tables import months
from distsolve.io.tables.fields import squash
from distsolve.io.tables.sheets import as_text
from distsolve.io.tables.table import Table

PERIODS = ("", "horizon", "day", "month", "year")
PERIOD_WORDS = {
    "horizon": "horizon",
    "day": "day daily d tag täglich jour",
    "month": "month monthly mo mth monat monatlich mois",
    "year": "year yearly annual annum yr a pa jahr jährlich an",
}
PERIOD_OF = {word: name for name, words in PERIOD_WORDS.items() for word in words.split()}
LABELS = {"day": "%Y-%m-%d", "month": "%Y-%m", "year": "%Y"}


def period_number(text: str) -> int:
    """Its place among PERIODS."""
    if squash(text) and squash(text) not in PERIOD_OF:
        raise ValueError(text)
    return PERIODS.index(PERIOD_OF.get(squash(text), ""))


class Billed(NamedTuple):
    """One period of a demand charge."""

    label: str  # such as 2026-03; no text if the charge has one peak for the horizon
    counts: Array  # [slot]
    factor: float  # from the price in its own unit to that of the period


class BillingPeriods:
    def __init__(self, table: Table, horizon: Horizon) -> None:
        self._table = table
        self._horizon = horizon
        self._months = _parsed(table, "months", months.parse, months.NOT_MONTHS)
        per = _parsed(table, "per", period_number, "is not day, month or year; give one of them")
        self._unit = _time_in_unit(table.header("price_per_kw"))
        self.per = [PERIODS[each] or ("month" if self._unit == "day" else "") for each in per]
        if self._unit == "day" and not per.all():
            table.context.notes.append(
                f"{table.name}: the price is for a kW and a day, and is taken to be paid on each "
                "month's peak for every day of that month. If each day has its own peak, add a "
                "column per that says day"
            )

    @cached_property
    def _walls(self) -> list[datetime]:
        return [
            datetime.fromtimestamp(each, self._horizon.zone)
            for each in self._horizon.edges[:-1].tolist()
        ]

    @property
    def crosses_a_month(self) -> bool:
        return len({wall.month for wall in self._walls}) > 1

    def of(self, row: int) -> Iterator[Billed]:
        """All the periods that the horizon touches."""
        in_season = np.array(
            [self._months[row] >> (wall.month - 1) & 1 for wall in self._walls], bool
        )
        per = self.per[row]
        if per not in LABELS:
            yield Billed("", in_season, 1.0)
            return
        labels = np.array([wall.strftime(LABELS[per]) for wall in self._walls])
        for label, first in zip(*np.unique(labels, return_index=True), strict=True):
            wall = self._walls[first]
            factor = _days_in(per, wall) / _days_in(self._unit or per, wall)
            if {per, self._unit} == {"month", "year"}:
                factor = 12.0 if per == "year" else 1 / 12
            yield Billed(str(label), in_season & (labels == label), factor)


def _days_in(period: str, wall: datetime) -> int:
    of_month = calendar.monthrange(wall.year, wall.month)[1]
    return {"day": 1, "month": of_month, "year": 365 + calendar.isleap(wall.year)}[period]


def _time_in_unit(header: str) -> str:
    """The period in a unit such as ct/kW/day or $/kW-month, or no text."""
    after_kw = re.search(r"(?:[km]w|kva)(?![a-z])(.*)", header.casefold().replace("p.a.", "pa"))
    words = re.findall(r"[^\W\d_]+", after_kw[1]) if after_kw else []
    return next((PERIOD_OF[word] for word in words if PERIOD_OF.get(word) in LABELS), "")


def _parsed(table: Table, field: str, parse: Callable[[str], int], why: str) -> Array:
    cells = table.cells(field)
    values = np.full(len(cells.values), -1)
    for i, value in enumerate(cells.values):
        with suppress(ValueError):
            values[i] = parse(as_text(value))
    table.blame(values[cells.codes] < 0, field, why)
    table.text(field)
    return np.asarray(values[cells.codes].clip(0))
