"""A table's column of times, placed in real time."""

import re
from datetime import UTC, datetime, time, timedelta, tzinfo
from typing import Any, NamedTuple

import numpy as np

from distsolve.base.arrays import Array
from distsolve.base.errors import InputError
from distsolve.io.tables import times, zones
from distsolve.io.tables.binding import content, how_to_describe
from distsolve.io.tables.numbers import Ambiguous
from distsolve.io.tables.table import Table

LIKE_A_ZONE = re.compile(r"[A-Z]{1,4}T|[A-Z]{2}Z")
NOT_A_TIME = 1
DAY_OR_MONTH = 2


class Times(NamedTuple):
    """NaN where they do not apply."""

    before: Array  # seconds since 1970, by the offset before a change of the clocks
    after: Array  # and by the offset after it
    wall: Array  # as if the wall clock were UTC; NaN also where the cell has its own offset
    of_day: Array  # seconds since midnight, for a time without a date


def zone_of(table: Table, field: str, local: tzinfo) -> tzinfo:
    """The zone of the column's times: as described, as its header says, or else the local one."""
    bound = table.bound.get(field)
    if bound is None or bound.timezone:
        return local if bound is None else bound.timezone or local
    header = table.header(field)
    unit = bound.unit
    where = f"{table.name}, column {header}"
    remedy = how_to_describe(table.sheet, field, header, timezone="Etc/UTC or another")
    alike = tuple(word for word in unit.unknown if LIKE_A_ZONE.fullmatch(word))
    try:
        clock = zones.clock(unit.zone + alike, local)
    except ValueError:
        raise InputError(f"{where}: unknown time zone; {remedy}") from None
    if clock.doubt:
        table.context.warn(f"{where}: {clock.doubt}; if it is not, {remedy}")
    elif unit.unknown and not unit.zone and not alike:
        table.context.notes.append(f"{where} is read in {local}; for another zone, {remedy}")
    return clock.zone


def settle_order(table: Table, fields: list[str], span: tuple[float, float] | None) -> str | None:
    """Whether the day or the month comes first in these columns."""
    bound = [table.bound[field] for field in fields if field in table.bound]
    places = [at for each in bound for at in (each.place, each.date) if at is not None]
    values = (value for place in places for value in table.cells(place).values)
    return table.context.date_order or times.settle_order(values, span)


def read_times(table: Table, field: str, zone: tzinfo, order: str | None) -> Times:
    """`zone` is the column's own; see `zone_of`."""
    bound = table.bound.get(field)
    if bound is None:
        return Times(*np.full((4, len(table)), np.nan))
    parts = [table.cells(at) for at in (bound.place, bound.date, bound.interval) if at is not None]
    codes = parts[0].codes
    distinct = [[value] for value in parts[0].values]
    if len(parts) > 1:
        rows = np.column_stack([part.codes for part in parts])
        _, first, codes = np.unique(rows, return_index=True, return_inverse=True, axis=0)
        distinct = [[part.at(row) for part in parts] for row in first.tolist()]
    in_hours = (
        table.sheet.role in ("prices", "sites") and content(table.sheet, bound.place) == "hours"
    )
    part = _part_of_an_hour(parts[2].values) if len(parts) > 2 else timedelta()

    parsed = np.full((len(distinct), 4), np.nan)
    fault = np.zeros(len(distinct), int)
    for i, cells in enumerate(distinct):
        try:
            cells = [_without_own_zone(cells[0], zone, order), *cells[1:]]
            moment = _moment(cells, order, in_hours, part, bound.shared_date)
        except ValueError as error:
            fault[i] = DAY_OR_MONTH if isinstance(error, Ambiguous) else NOT_A_TIME
            continue
        if isinstance(moment, datetime):
            parsed[i, :2] = times.readings(moment, zone)
            parsed[i, 2] = np.nan if moment.tzinfo else moment.replace(tzinfo=UTC).timestamp()
        elif moment is not None:
            parsed[i, 3] = times.second_of_day(moment)
    unusable = table.blame_unusable(field)
    with_date = "" if bound.date is None else f"with the date in {table.header(bound.date)} "
    table.blame((fault[codes] == NOT_A_TIME) & ~unusable, field, with_date + times.NOT_A_TIME)
    table.blame(fault[codes] == DAY_OR_MONTH, field, with_date + times.DAY_OR_MONTH)
    table.record(field, str(zone), _range(parsed, zone))
    return Times(*parsed[codes].T)


def read_instants(table: Table, field: str, zone: tzinfo, order: str | None) -> tuple[Array, Array]:
    """Seconds since 1970, and of the day; a skipped or repeated hour is a fault."""
    before, after, _, of_day = read_times(table, field, zone, order)
    table.blame(before > after, field, times.SKIPPED.format(zone=zone))
    if table.context.repeated_hour is None:
        table.blame(before < after, field, times.REPEATED.format(zone=zone))
    return after if table.context.repeated_hour == "second" else before, of_day


def _without_own_zone(cell: Any, zone: tzinfo, order: str | None) -> Any:
    """An abbreviation such as CST has several meanings, so the column's own zone goes first."""
    stamp, _, name = cell.rpartition(" ") if isinstance(cell, str) else ("", "", "")
    if not (name.isupper() and name.endswith("T") and ":" in stamp):
        return cell
    moment = times.parse(stamp, order)
    if isinstance(moment, datetime) and moment.tzinfo is None:
        for fold in (0, 1):
            if (local := moment.replace(tzinfo=zone, fold=fold)).tzname() == name:
                return local.astimezone(UTC)
    return cell


def _part_of_an_hour(counts: list[Any]) -> timedelta:
    """Markets that count intervals within the hour have four of them, or twelve."""
    highest = max((float(count) for count in counts if times.is_hour(count)), default=0)
    return timedelta(minutes=15 if highest <= 4 else 5)


def _moment(
    cells: list[Any], order: str | None, in_hours: bool, part: timedelta, shared: bool
) -> times.Moment | None:
    """The cells are a time, then maybe its date, then maybe the part of the hour that ends then."""
    clock = cells[0]
    day = cells[1] if len(cells) > 1 else ""
    if clock == "":
        if day != "" and not shared:
            raise ValueError(day)
        return None if day == "" else times.parse(day, order)
    if in_hours and times.is_hour(clock):
        clock = timedelta(hours=float(clock))
    moment = times.parse(clock, order)
    if day == "" or not isinstance(moment, time):
        return moment
    midnight = times.parse(day, order)
    if not isinstance(midnight, datetime):
        raise ValueError(day)
    elapsed = times.duration(clock) or timedelta(seconds=times.second_of_day(moment))
    if len(cells) > 2:
        elapsed += float(cells[2]) * part - timedelta(hours=1)
    return datetime.combine(midnight.date(), time()) + elapsed


def _range(parsed: Array, zone: tzinfo) -> str:
    dated, daily = (column[~np.isnan(column)] for column in (parsed[:, 0], parsed[:, 3]))
    spans = []
    if len(dated):
        spans.append([times.show(edge, zone) for edge in (dated.min(), dated.max())])
    if len(daily):
        spans.append([times.show_clock(edge) for edge in (daily.min(), daily.max())])
    return "; ".join(" to ".join(dict.fromkeys(span)) for span in spans) or "empty"
