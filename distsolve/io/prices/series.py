"""A price file as series of intervals in real time."""

from functools import cached_property
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from distsolve.arrays import Array, groups
from distsolve.errors import InputError
from distsolve.io.context import Context
from distsolve.io.prices.markets import Layout
from distsolve.io.settings import Config
from distsolve.io.tables.fields import price_factor
from distsolve.io.tables.sheets import as_text
from distsolve.io.tables.table import Table, Times
from distsolve.io.tables.times import SKIPPED

UNIT_FACTORS = {"per_kwh": 1.0, "per_mwh": 0.001}


class Intervals(NamedTuple):
    """Seconds since 1970, or since midnight in a daily tariff."""

    start: Array
    end: Array
    price: Array  # per kWh; not finite where the cell holds none
    row: Array
    column: Array
    doubtful: Array  # in the repeated hour, with nothing to say which of the two it is


class PriceFile:
    def __init__(self, layout: Layout, config: Config, context: Context) -> None:
        self.layout, self._config = layout, config
        self.table = table = Table(layout.sheet, context)
        table.decimal = layout.decimal or table.decimal
        if not len(table):
            raise InputError(f"{table.name} has no rows; add the prices")
        self.zone: ZoneInfo = layout.zone or config.get("timezone")
        self._prices: dict[int, Array] = {}
        self._series = {name: (np.arange(len(table)), at) for name, at in layout.prices.items()}
        if layout.key is not None:
            names, (column,) = np.array(table.text(layout.key)), layout.prices.values()
            distinct, code = np.unique(names, return_inverse=True)
            self._series = {
                as_text(distinct[i]): (rows, column) for i, rows in groups(code).items()
            }

        edges = [config.get("start"), config.get("end")]
        known = [edge for edge in edges if edge is not None]
        near = (min(known), max(known)) if known else None
        table.columns = {"time": layout.time} | ({} if layout.end is None else {"end": layout.end})
        order = layout.date_order or table.settle_order(("time", "end"), near)
        self._starts, self._ends = (table.times(f, self.zone, order) for f in ("time", "end"))
        table.blame(table.cells("time").blank(), "time", "is not a time; give each price one")

    @property
    def names(self) -> list[str]:
        return list(self._series)

    def is_daily(self, name: str) -> bool:
        rows = self._series[name][0]
        daily = ~np.isnan(self._starts.of_day[rows])
        if daily.any() and not daily.all():
            raise InputError(
                f"{self.table.where(rows[daily][0])} has a time of day and row "
                f"{self.table.sheet.lines[rows[~daily][0]]} a date; give all rows a date, or none"
            )
        return bool(daily.any())

    def _column(self, column: int) -> Array:
        if column not in self._prices:
            header = self.table.header(column)
            factor = price_factor(header) or self.layout.factors.get(column)
            factor = factor or UNIT_FACTORS.get(self._config.get("price_unit"))
            if factor is None:
                raise InputError(
                    f"{self.table.name}, column {header}: no unit; name it price_per_kwh or "
                    'price_per_mwh, or set price_unit = "per_kwh" or "per_mwh" in instance.toml'
                )
            self._prices[column] = self.table.loose_numbers(column) / round(1 / factor)
        return self._prices[column]

    def intervals(self, name: str) -> Intervals:
        rows, column = self._series[name]
        price = self._column(column)
        if self.is_daily(name):
            start, end = self._starts.of_day[rows], self._ends.of_day[rows]
            doubtful = np.zeros(len(rows), bool)
        else:
            skipped = self._starts.before > self._starts.after
            priced = np.bincount(rows, skipped[rows] & np.isfinite(price[rows]), len(price))
            self._blame_skipped(priced > 0)
            rows = rows[~skipped[rows]]
            start, doubtful = self._unfold(rows, price[rows])
            end = self._end(rows, start)
        return Intervals(
            start, _close_up(start, end), price[rows], rows, 0 * rows + column, doubtful
        )

    def _blame_skipped(self, priced: Array) -> None:
        low, high = self._config.get("start", -np.inf), self._config.get("end", np.inf)
        inside = (self._starts.before >= low) & (self._starts.before < high)
        self.table.blame(priced & inside, "time", SKIPPED.format(zone=self.zone))

    def _unfold(self, rows: Array, price: Array) -> tuple[Array, Array]:
        """A series in order of time lists the repeated hour twice, the earlier one first."""
        before, after = self._starts.before[rows], self._starts.after[rows]
        start, doubtful, twice = before.copy(), np.zeros(len(rows), bool), before < after
        steps = np.diff(before[~twice])
        backwards = bool(len(steps) and (steps <= 0).all())
        ordered = backwards or (steps >= 0).all() or self.table.context.repeated_hour is not None
        for same in groups(before[twice].astype(np.int64)).values():
            same = np.flatnonzero(twice)[same][:: -1 if backwards else 1]
            start[same[1::2]] = after[same[1::2]]
            doubtful[same] = not ordered and len(np.unique(price[same])) > 1
            if len(same) == 1 and self.table.context.repeated_hour == "second":
                start[same] = after[same]
        return start, doubtful

    def _end(self, rows: Array, start: Array) -> Array:
        starts, ends = (Times(*(part[rows] for part in t)) for t in (self._starts, self._ends))
        end = np.where(ends.before > start, ends.before, ends.after)
        # The first "02:00 - 03:00" of the two ends when the clocks go back, not at 03:00.
        first = (starts.before < starts.after) & (start == starts.before)
        shift = starts.after - starts.before
        plain_end = first & (ends.before == ends.after) & (end - shift > start)
        end = np.where(plain_end & np.isin(start + shift, start), end - shift, end)
        self.table.blame(
            np.bincount(rows, end <= start, len(self.table)) > 0, "end", "is not after its start"
        )
        return np.where(np.isnan(end), start + (_spacing(start) or self._usual_spacing), end)

    @cached_property
    def _usual_spacing(self) -> float:
        spacing = _spacing(self._starts.before)
        if not spacing and self.layout.end is None:
            raise InputError(
                f"{self.table.where(0)}: one dated price does not say how long it holds; add a "
                "column end, or write its time as 00:00 for a price that always holds"
            )
        return spacing


def _spacing(start: Array) -> float:
    """The commonest step, so that a missing row leaves a gap and stretches no price."""
    steps, times = np.unique(np.diff(np.unique(start[~np.isnan(start)])), return_counts=True)
    return float(steps[times.argmax()]) if len(steps) else 0.0


def _close_up(start: Array, end: Array) -> Array:
    """An interval that ends at :59:59, or at :59, runs to the full hour."""
    to_minute = -end % 60
    end = end + np.where(to_minute <= 1, to_minute, 0)
    return np.asarray(end + np.where((end - start + 60) % 300 == 0, 60, 0) * (end % 300 == 240))
