"""A file of prices or of readings, as series of intervals in real time."""

from abc import ABC, abstractmethod
from datetime import UTC, datetime, tzinfo
from functools import cached_property
from typing import NamedTuple

import numpy as np

from distsolve.base.arrays import Array, groups, take
from distsolve.base.errors import InputError
from distsolve.io.horizon import QUARTER, Horizon
from distsolve.io.prices.layouts import Layout
from distsolve.io.prices.markets import usual_step
from distsolve.io.settings import Config
from distsolve.io.tables import stamps, times
from distsolve.io.tables.binding import content
from distsolve.io.tables.sheets import as_text
from distsolve.io.tables.stamps import Times
from distsolve.io.tables.times import DAY, SKIPPED
from distsolve.io.tables.weekdays import EVERY_DAY


class Intervals(NamedTuple):
    """Seconds since 1970, or since midnight in a daily tariff."""

    start: Array
    end: Array
    value: Array  # not finite where the cell holds none
    row: Array
    column: Array
    days: Array  # of the week on which a daily tariff's row holds, as bits
    doubtful: Array  # in the repeated hour, with nothing to say which of the two it is


class SeriesFile(ABC):
    noun: str  # for one of its values

    def __init__(self, layout: Layout, config: Config) -> None:
        self.layout = layout
        self._config = config
        self.table = table = layout.table
        if not len(table):
            raise InputError(f"{table.name} has no rows; add the {self.noun}s")
        self._series = {name: (np.arange(len(table)), at) for name, at in layout.prices.items()}
        if layout.key is not None:
            names = np.array(table.text(layout.key))
            (column,) = layout.prices.values()
            distinct, code = np.unique(names, return_inverse=True)
            self._series = {
                as_text(distinct[i]): (rows, column) for i, rows in groups(code).items()
            }

        known = [config.get(edge) for edge in ("start", "end") if edge in config.values]
        near = (min(known), max(known)) if known else None
        order = layout.description.date_order or stamps.settle_order(table, ["time", "end"], near)
        self.zone = self._zone_of("time", config.get("timezone"))
        self._stamps = stamps.read_times(table, "time", self.zone, order)
        self._ends = stamps.read_times(table, "end", self._zone_of("end", self.zone), order)
        table.blame(
            table.cells("time").blank(), "time", f"is not a time; give each {self.noun} one"
        )
        self._stamp_ends = "end" not in table and self._stamp_is_end()
        self.may_stamp_ends = not (
            "end" in table or self._stamp_ends or layout.description.stamp or layout.market.name
        )
        if self._stamp_ends:
            reading = table.context.readings[table.name, "time"]
            table.record("time", f"{reading.unit}, ends of intervals", reading.values)

    def _zone_of(self, field: str, local: tzinfo) -> tzinfo:
        return self.layout.description.timezone or stamps.zone_of(self.table, field, local)

    def _stamp_is_end(self) -> bool:
        table = self.table
        bound = self.table.bound["time"]
        if self.layout.description.stamp or bound.unit.ending:
            return self.layout.description.stamp != "start"
        header = table.header("time")
        if content(table.sheet, bound.place) != "hours" or "begin" in header.casefold():
            return False
        hours = {float(hour) for hour in table.cells("time").values if times.is_hour(hour)}
        if (0 in hours) == (24 in hours):
            raise InputError(
                f"{table.name}, column {header}: an hour's number may be its start or its end; "
                f"describe the file under {table.sheet.entry or '[[prices]]'} in instance.toml, "
                'with stamp = "start" or "end"'
            )
        return 24 in hours

    @property
    def names(self) -> list[str]:
        return list(self._series)

    def is_daily(self, name: str) -> bool:
        rows = self._series[name][0]
        daily = ~np.isnan(self._stamps.of_day[rows])
        if daily.any() and not daily.all():
            raise InputError(
                f"{self.table.where(rows[daily][0])} has a time of day and row "
                f"{self.table.sheet.lines[rows[~daily][0]]} a date; give all rows a date, or none"
            )
        return bool(daily.any())

    @abstractmethod
    def _column(self, column: int) -> Array:
        """The values in one of its columns."""

    def intervals(self, name: str) -> Intervals:
        rows, column = self._series[name]
        values = self._column(column)
        days = np.full(len(self.table), EVERY_DAY)
        if self.is_daily(name):
            days = self.table.days("days")
            doubtful = np.zeros(len(rows), bool)
            start = self._stamps.of_day[rows]
            end = self._ends.of_day[rows]
            if self._stamp_ends:  # its start depends on the rows of the same day
                start, end = end, start
        elif self._stamp_ends:
            rows, start, end, doubtful = self._from_ends(rows, values)
        else:
            rows, start, doubtful = self._placed(self._stamps, rows, values)
            end = self._end(rows, start)
        start, end = times.close_up(start, end)
        return Intervals(start, end, values[rows], rows, 0 * rows + column, days[rows], doubtful)

    def _placed(self, stamped: Times, rows: Array, values: Array) -> tuple[Array, Array, Array]:
        """The rows that exist in real time, their moments, and which of those are doubtful."""
        skipped = stamped.before > stamped.after
        priced = np.bincount(rows, skipped[rows] & np.isfinite(values[rows]), len(values)) > 0
        low = self._config.get("start", -np.inf)
        high = self._config.get("end", np.inf)
        inside = (stamped.before >= low) & (stamped.before < high)
        self.table.blame(priced & inside, "time", SKIPPED.format(zone=self.zone))
        rows = rows[~skipped[rows]]
        return rows, *self._unfold(take(stamped, rows), values[rows])

    def _unfold(self, stamped: Times, values: Array) -> tuple[Array, Array]:
        """A series in order of time lists the repeated hour twice, the earlier one first."""
        before = stamped.before
        after = stamped.after
        start = before.copy()
        doubtful = np.zeros(len(values), bool)
        twice = before < after
        steps = np.diff(before[~twice])
        backwards = bool(len(steps) and (steps <= 0).all())
        ordered = backwards or (steps >= 0).all() or self.table.context.repeated_hour is not None
        for same in groups(before[twice].astype(np.int64)).values():
            same = np.flatnonzero(twice)[same][:: -1 if backwards else 1]
            start[same[1::2]] = after[same[1::2]]
            doubtful[same] = not ordered and len(np.unique(values[same])) > 1
            if len(same) == 1 and self.table.context.repeated_hour == "second":
                start[same] = after[same]
        return start, doubtful

    def _from_ends(self, rows: Array, values: Array) -> tuple[Array, Array, Array, Array]:
        """Rows, starts, ends and doubts of a series whose stamps end their intervals.

        A stamp may be a moment, or a label: "hour ending 02:00" for the hour that starts at 01:00
        on the wall clock. The two differ only when the clocks change, and then only one fits.
        """
        step = usual_step(self._stamps.before[rows]) or self._usual_step
        if _misfits(take(self._stamps, rows)):
            earlier = _moved(self._stamps, -step, self.zone)
            if _misfits(take(earlier, rows)) < _misfits(take(self._stamps, rows)):
                rows, start, doubtful = self._placed(earlier, rows, values)
                return rows, start, start + step, doubtful
        rows, end, doubtful = self._placed(self._stamps, rows, values)
        distinct = np.append(-np.inf, np.unique(end))
        previous = distinct[np.searchsorted(distinct, end) - 1]  # an extra run cuts a step short
        return rows, np.maximum(previous, end - step), end, doubtful

    def _end(self, rows: Array, start: Array) -> Array:
        starts = take(self._stamps, rows)
        ends = take(self._ends, rows)
        end = np.where(ends.before > start, ends.before, ends.after)
        clock = Horizon(0, 0, 0, self.zone)
        for i in np.flatnonzero(~np.isnan(ends.of_day + start)):
            end[i] = clock.next_showing(ends.of_day[i], start[i] + 1)
        # The first "02:00 - 03:00" of the two ends when the clocks go back, not at 03:00.
        first = (starts.before < starts.after) & (start == starts.before)
        shift = starts.after - starts.before
        plain_end = first & ~(ends.before < ends.after) & (end - shift > start)
        if plain_end.any():
            end = np.where(plain_end & np.isin(start + shift, start), end - shift, end)
        self.table.blame(
            np.bincount(rows, end <= start, len(self.table)) > 0, "end", "is not after its start"
        )
        return np.where(np.isnan(end), start + (usual_step(start) or self._usual_step), end)

    @cached_property
    def _usual_step(self) -> float:
        step = usual_step(self._stamps.before)
        if not step and "end" not in self.table:
            step = self._length_of_one()
        return step

    def _length_of_one(self) -> float:
        """Of the only interval in a file: as its columns count, or else a horizon of under an
        hour."""
        bound = self.table.bound["time"]
        if bound.interval is not None or content(self.table.sheet, bound.place) == "hours":
            return 3600.0 if bound.interval is None else QUARTER
        span = self._config.get("end", np.inf) - self._config.get("start", -np.inf)
        if span > 3600:
            raise InputError(
                f"{self.table.where(0)}: one dated {self.noun} does not say how long it holds; add "
                f"a column end, or write its time as 00:00 for a {self.noun} that always holds"
            )
        return float(span)


def _misfits(stamped: Times) -> int:
    """Stamps that the clocks skip, and those that do not come as often as the clocks show them."""
    _, first, count = np.unique(stamped.before, return_index=True, return_counts=True)
    shown = 1 + np.sign(stamped.after - stamped.before)[first]
    return int(np.count_nonzero(count != shown))


def _moved(stamped: Times, seconds: float, zone: tzinfo) -> Times:
    """So much later on the wall clock."""
    walls, code = np.unique(np.nan_to_num(stamped.wall, nan=DAY) + seconds, return_inverse=True)
    plain = (datetime.fromtimestamp(wall, UTC).replace(tzinfo=None) for wall in walls.tolist())
    before, after = np.array([times.readings(moment, zone) for moment in plain])[code].T
    has_offset = np.isnan(stamped.wall)
    return stamped._replace(
        before=np.where(has_offset, stamped.before + seconds, before),
        after=np.where(has_offset, stamped.after + seconds, after),
    )
