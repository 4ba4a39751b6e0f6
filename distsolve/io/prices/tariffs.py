"""The price of each station in each slot of the clock form."""

from typing import NamedTuple

import numpy as np

from distsolve.arrays import Array, stack, take
from distsolve.errors import InputError
from distsolve.io import limits
from distsolve.io.context import Context
from distsolve.io.horizon import Horizon
from distsolve.io.prices.markets import currency_code, recognise
from distsolve.io.prices.series import Intervals, PriceFile
from distsolve.io.settings import Config
from distsolve.io.tables.sheets import Sheet, as_text
from distsolve.io.tables.table import Table
from distsolve.io.tables.times import DAY, REPEATED, show


class Series(NamedTuple):
    """One zone's intervals from all files, in order of time."""

    name: str
    daily: bool
    intervals: Intervals
    files: list[PriceFile]  # of each interval

    def cite(self, i: int) -> str:
        table, row, column = (
            self.files[i].table,
            self.intervals.row[i],
            int(self.intervals.column[i]),
        )
        value = as_text(table.cells(column).at(row))
        return f"{table.where(row)}, column {table.header(column)} ({value!r})"

    @property
    def label(self) -> str:
        names = ", ".join(dict.fromkeys(file.table.name for file in self.files))
        return f"{names}, {self.name}" if self.name else names


class Tariffs:
    def __init__(
        self, sheets: list[Sheet], stations: Table, config: Config, context: Context
    ) -> None:
        self._config, self._context = config, context
        layouts = [recognise(sheet, config.get("currency"), context) for sheet in sheets]
        self._files = [PriceFile(layout, config, context) for layout in layouts]
        context.stop_if_faulty()
        self._used = self._choose(stations)
        context.stop_if_faulty()
        self._series = {key: self._join(key) for key in dict.fromkeys(self._used)}
        context.stop_if_faulty()
        self.currency = self._currency()

    def _choose(self, stations: Table) -> list[str]:
        """The series of each station: its own, its zone's, or the only one."""
        self._parts: dict[str, list[tuple[PriceFile, str]]] = {}
        written = {name for file in self._files for name in file.names}
        for file in self._files:
            for name in file.names:
                self._parts.setdefault(_key(name), []).append((file, name))
        zones = [_key(zone) for zone in stations.text("zone")]
        folded = {key.casefold(): key for key in self._parts}
        own = {
            _key(n)
            for f in self._files
            if f.layout.key is None or f.layout.by_station
            for n in f.names
        }
        by_station = {_key(n) for f in self._files if f.layout.by_station for n in f.names}
        only = next(iter(self._parts)) if len(self._parts) == 1 and not by_station else None

        def choose(station: str, zone: str) -> str | None:
            if station in by_station or (station in own and zone.casefold() not in folded):
                return station
            if zone in self._parts:
                return zone
            return folded.get(zone.casefold(), only if not zone or only == "" else None)

        used = list(map(choose, map(_key, stations.text("station_id")), zones))
        names = sorted(written - {""})
        listed = ", ".join(names[:40]) + (", ..." if len(names) > 40 else "")
        files = ", ".join(file.table.name for file in self._files)
        stations.blame(
            np.array([key is None for key in used]),
            "station_id" if by_station or "zone" not in stations.columns else "zone",
            f"has no prices in {files}; add them, or give the station one of the zones {listed}",
        )
        return [key or "" for key in used]

    def _join(self, key: str) -> Series:
        parts = self._parts[key]
        daily = {file.is_daily(name) for file, name in parts}
        if len(daily) > 1:
            names = " and ".join(file.table.name for file, _ in parts)
            raise InputError(f"{names} give {key!r} both a daily tariff and dated prices; keep one")
        pieces = [file.intervals(name) for file, name in parts]
        files = [file for (file, _), piece in zip(parts, pieces, strict=True) for _ in piece.row]
        intervals = stack(pieces)
        order = np.argsort(intervals.start, kind="stable")
        return Series(key, daily.pop(), take(intervals, order), [files[i] for i in order.tolist()])

    def _currency(self) -> str | None:
        used = {file.layout.currency for key in self._series for file, _ in self._parts[key]}
        found, label = sorted(filter(None, used)), self._config.get("currency")
        if len(found) > 1:
            raise InputError(f"the price files are in {' and '.join(found)}; convert them to one")
        if found and label and currency_code(label) != found[0]:
            self._context.notes.append(
                f"the prices are in {found[0]} and are not converted, although currency is {label}"
            )
        return label or next(iter(found), None)

    def horizon(self) -> Horizon:
        config, step = self._config, 60 * self._config.get("slot_minutes", 15.0)
        dated = [each.intervals for each in self._series.values() if not each.daily]
        priced = [take(each, np.isfinite(each.price)) for each in dated]
        start = config.get("start", min((p.start[0] for p in priced if len(p.row)), default=None))
        end = config.get("end", max((p.end.max() for p in priced if len(p.row)), default=None))
        if start is None or end is None:
            if dated:
                raise InputError(
                    f"{next(iter(self._series.values())).label}: no price is published"
                )
            raise InputError(f"{config.name}: a daily tariff has no span; set start and end")
        zone, slots = config.get("timezone"), (end - start) / step
        span = f"{config.name}: the horizon from {show(start, zone)} to {show(end, zone)}"
        limits.require_horizon(span, slots, len(self._used), "correct start, end or slot_minutes")
        if slots < 1 - 1e-9:
            hint = "correct start or end" if "end" in config.values else "the prices end there"
            raise InputError(f"{span} holds no slot; {hint}")
        if slots - int(slots + 1e-9) > 1e-6:
            self._context.notes.append(f"{span} ends with part of a slot, which is not used")
        return Horizon(float(start), step, int(slots + 1e-9), zone)

    def prices(self, horizon: Horizon) -> Array:
        """[station, slot], per kWh."""
        means = {}
        for key, series in self._series.items():
            with self._context.gathering():
                means[key] = _slot_means(series, horizon)
        self._context.stop_if_faulty()
        return np.array([means[key] for key in self._used])


def _key(name: str) -> str:
    return name.removeprefix("BZN|")


def _slot_means(series: Series, horizon: Horizon) -> Array:
    price = series.intervals.price
    start, end, source = (_daily if series.daily else _dated)(series, horizon)
    cuts, slot, interval = horizon.pieces(start, end)
    source = np.append(source, -1)[interval]
    value = np.append(price, np.nan)[source]
    if not np.isfinite(value).all():
        raise InputError(_missing(series, horizon, cuts[np.isfinite(value).argmin()]))
    return np.bincount(slot, value * (np.diff(cuts) / horizon.step), horizon.slots)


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
    price, one, other = series.intervals.price, used[:-1], used[1:]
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
    start, given = series.intervals[:2]
    distinct = np.unique(start)
    following = np.append(distinct[1:], distinct[0] + DAY)[np.searchsorted(distinct, start)]
    end = np.where(np.isnan(given), following, np.where(given > start, given, given + DAY))
    _without_overlaps(series, np.arange(len(start)), start, end)
    if end[-1] > start[0] + DAY:
        raise InputError(f"{series.cite(-1)} and {series.cite(0)} overlap; correct an end")
    cuts, of_day = horizon.daily(np.union1d(start, end % DAY))
    source = (np.searchsorted(start, of_day, "right") - 1) % len(start)
    covered = np.where(of_day < start[0], of_day + DAY, of_day) < end[source]
    return cuts[:-1][covered], cuts[1:][covered], source[covered]


def _missing(series: Series, horizon: Horizon, moment: float) -> str:
    start, end, price = series.intervals[:3]
    when, priced = show(moment, horizon.zone), np.isfinite(price)
    if series.daily:
        blank = np.flatnonzero(~priced)
        where = f"{series.cite(blank[0])} is no price" if len(blank) else series.label
        return f"{where}: the daily tariff has none for {when}; give one"
    if priced.any() and moment >= end[priced].max():
        first, last = (show(each[priced].max(), horizon.zone) for each in (start, end))
        return (
            f"{series.label}: the last price is for {first} and holds until {last}, but the "
            f"horizon runs to {show(horizon.end, horizon.zone)}; add prices, or set an earlier end"
        )
    for i in np.flatnonzero((start <= moment) & (moment < end))[:1]:
        return f"{series.cite(i)}: no price for {when}; give one, or change the horizon"
    if priced.any() and moment < start[priced].min():
        return (
            f"{series.label}: the first price is for {show(start[priced].min(), horizon.zone)}, "
            f"but the horizon starts at {when}; add prices, or set a later start"
        )
    return f"{series.label}: no price for {when}; add a row, or a column end if prices are uneven"
