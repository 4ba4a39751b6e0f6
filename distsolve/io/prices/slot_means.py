"""One series of prices or readings, laid onto the slots. A value that is missing is never
guessed."""

from collections.abc import Sequence
from datetime import datetime
from typing import NamedTuple

import numpy as np

from distsolve.base.arrays import Array
from distsolve.base.errors import InputError
from distsolve.io.horizon import Horizon
from distsolve.io.prices.series import Intervals, SeriesFile
from distsolve.io.tables import weekdays
from distsolve.io.tables.sheets import as_text
from distsolve.io.tables.times import DAY, REPEATED, show


class Series(NamedTuple):
    """One zone's intervals from all files, in order of time."""

    name: str
    daily: bool
    intervals: Intervals
    files: Sequence[SeriesFile]  # of each interval

    def cite(self, i: int) -> str:
        table = self.files[i].table
        row = self.intervals.row[i]
        column = int(self.intervals.column[i])
        value = as_text(table.cells(column).at(row))
        return f"{table.where(row)}, column {table.header(column)} ({value!r})"

    @property
    def label(self) -> str:
        names = ", ".join(dict.fromkeys(file.table.name for file in self.files))
        return f"{names}, {self.name}" if self.name else names


def slot_values(series: Series, horizon: Horizon) -> tuple[Array, Array]:
    """The highest and the mean in each slot."""
    price = series.intervals.value
    start, end, source = (_daily if series.daily else _dated)(series, horizon)
    cuts, slot, interval = horizon.pieces(start, end)
    source = np.append(source, -1)[interval]
    value = np.append(price, np.nan)[source]
    if not np.isfinite(value).all():
        raise InputError(_missing(series, horizon, cuts[np.isfinite(value).argmin()]))
    highest = np.maximum.reduceat(value, np.searchsorted(slot, np.arange(horizon.slots)))
    return highest, np.bincount(slot, value * (np.diff(cuts) / horizon.step), horizon.slots)


def _dated(series: Series, horizon: Horizon) -> tuple[Array, Array, Array]:
    start, end, price, *_, doubtful = series.intervals
    used = np.flatnonzero((end > horizon.start) & (start < horizon.end) & np.isfinite(price))
    for i in used[doubtful[used]][:1]:
        why = REPEATED.format(zone=series.files[i].zone)
        raise InputError(f"{series.cite(i)}: the rows are not in order, and its time {why}")
    return _without_overlaps(series, used, start, end)


def _without_overlaps(
    series: Series, used: Array, start: Array, end: Array
) -> tuple[Array, Array, Array]:
    """A row that only repeats another, as where two downloads meet, does no harm."""
    price = series.intervals.value
    one = used[:-1]
    other = used[1:]
    same = (start[one] == start[other]) & (end[one] == end[other]) & (price[one] == price[other])
    clashes = np.flatnonzero((start[other] < end[one]) & ~same)
    if len(clashes):
        raise InputError(
            f"{series.cite(one[i])} and {series.cite(other[i])} overlap; "
            "keep one, or give each an end"
            for i in clashes[:3]
        )
    return start[used], end[used], used


def _daily(series: Series, horizon: Horizon) -> tuple[Array, Array, Array]:
    """Each day of the week has the tariff that its own rows make."""
    start = series.intervals.start
    end = series.intervals.end
    days = series.intervals.days
    edges = np.concatenate([start, end, [0.0]])
    horizon = horizon.on_clock_of(series.files[0].zone)
    cuts, of_day, weekday = horizon.daily(np.unique(edges[~np.isnan(edges)] % DAY))
    source = np.full(len(of_day), -1)
    for day in np.unique(weekday).tolist():
        if len(rows := np.flatnonzero(days & day)):
            source[weekday == day] = _row_at(series, rows, of_day[weekday == day])
    covered = source >= 0
    return cuts[:-1][covered], cuts[1:][covered], source[covered]


def _row_at(series: Series, rows: Array, of_day: Array) -> Array:
    """The row that holds at each time of day, or -1. The last row runs on past midnight."""
    start = series.intervals.start.copy()
    end = series.intervals.end.copy()
    if np.isnan(start[rows]).any():  # the stamps end their intervals
        ends = np.unique(end[rows] % DAY)
        start[rows] = ends[np.searchsorted(ends, end[rows] % DAY) - 1]
    rows = rows[np.argsort(start[rows], kind="stable")]
    starts = np.unique(start[rows])
    following = np.append(starts[1:], starts[0] + DAY)[np.searchsorted(starts, start[rows])]
    given = np.where(end[rows] > start[rows], end[rows], end[rows] + DAY)
    end[rows] = np.where(np.isnan(given), following, given)
    _without_overlaps(series, rows, start, end)
    if end[rows[-1]] > starts[0] + DAY:
        pair = f"{series.cite(rows[-1])} and {series.cite(rows[0])}"
        raise InputError(f"{pair} overlap; correct an end")
    row = rows[np.searchsorted(start[rows], of_day, "right") - 1]
    return np.where(np.where(of_day < starts[0], of_day + DAY, of_day) < end[row], row, -1)


def _missing(series: Series, horizon: Horizon, moment: float) -> str:
    start, end, price = series.intervals[:3]
    when = show(moment, horizon.zone)
    noun = series.files[0].noun
    priced = np.isfinite(price)
    if series.daily:
        blank = np.flatnonzero(~priced)
        where = f"{series.cite(blank[0])} is no {noun}" if len(blank) else series.label
        day = weekdays.NAMES[datetime.fromisoformat(when).weekday()]
        return (
            f"{where}: the daily {'tariff' if noun == 'price' else 'profile'} has none for {day} "
            f"{when}; give one"
        )
    if priced.any() and moment >= end[priced].max():
        first, last = (show(each[priced].max(), horizon.zone) for each in (start, end))
        weeks = int(np.ceil((horizon.end - end[priced].max()) / (7 * DAY)))
        shift = f"; to use the same days of an earlier week, give the file shift_days = {7 * weeks}"
        if days := series.files[0].layout.description.shift_days:
            shift = f". Those times are {days} days earlier, by shift_days"
        return (
            f"{series.label}: the last {noun} is for {first} and holds until {last}, but the "
            f"horizon runs to {show(horizon.end, horizon.zone)}; add {noun}s, or set an earlier end"
        ) + shift * (noun != "price")
    for i in np.flatnonzero((start <= moment) & (moment < end))[:1]:
        return f"{series.cite(i)}: no {noun} for {when}; give one, or change the horizon"
    if priced.any() and moment < start[priced].min():
        first_row = int(np.flatnonzero(priced)[0])
        said = (
            f"{series.label}: the first {noun} is for {show(start[first_row], horizon.zone)}, but "
            f"the horizon starts at {when}"
        )
        if (
            start[first_row] - moment == end[first_row] - start[first_row]
            and series.files[first_row].may_stamp_ends
        ):
            entry = series.files[first_row].table.sheet.entry or "[[prices]]"
            return (
                f"{said}. If each time is the end of its interval, describe the file under {entry} "
                f'with stamp = "end"; if not, add the missing {noun}'
            )
        return f"{said}; add {noun}s, or set a later start"
    return f"{series.label}: no {noun} for {when}; add a row, or a column end if {noun}s are uneven"
