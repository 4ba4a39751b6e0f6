"""When each row of the sites holds, and what a column of those rows comes to in each slot."""

from typing import NamedTuple

import numpy as np

from distsolve.base.arrays import Array, groups, take
from distsolve.io.horizon import Horizon
from distsolve.io.prices.markets import usual_step
from distsolve.io.tables import stamps, times
from distsolve.io.tables.binding import content
from distsolve.io.tables.table import Table
from distsolve.io.tables.weekdays import EVERY_DAY


class Periods(NamedTuple):
    """When each row holds: seconds since 1970, or since midnight. NaN where a cell is blank."""

    row: Array
    site: Array
    start: Array
    end: Array
    daily: Array
    days: Array
    is_vague: Array  # in an hour that the clocks skip or repeat, far from the horizon


class InForce(NamedTuple):
    """The horizon in pieces, and the pairs of a piece and a row that holds in it, or -1."""

    cuts: Array
    piece: Array
    row: Array


def read_periods(table: Table, site: Array, horizon: Horizon) -> tuple[Horizon, Periods]:
    """The horizon on the table's own clock, and the period of each row."""
    table.split_spans("time", "end")
    has_only_ends = _stamps_end_their_intervals(table, site)
    if has_only_ends and "time" in table:
        table.bound["end"] = table.bound.pop("time")
    order = stamps.settle_order(table, ["time", "end"], (horizon.start, horizon.end))
    first_field = "end" if has_only_ends else "time"
    horizon = horizon.on_clock_of(stamps.zone_of(table, first_field, horizon.zone))
    start, start_of_day, is_vague = _instants(table, "time", site, horizon, order)
    end, end_of_day, has_vague_end = _instants(table, "end", site, horizon, order)
    is_vague |= has_vague_end
    for row in np.flatnonzero(~np.isnan(start + end_of_day)):
        end[row] = horizon.next_showing(end_of_day[row], start[row] + 1)
    table.blame((end <= start) & ~is_vague, "end", "is not after its start")
    table.blame(~np.isnan(start_of_day + end), "end", "has a date, unlike its start; give both one")
    daily = np.isnan(start) & ~np.isnan(np.fmax(start_of_day, end_of_day))
    start = np.where(daily, np.nan_to_num(start_of_day), start)
    end = np.where(daily, end_of_day, end)
    days = table.days("days")
    if has_only_ends:
        start = _previous_ends(end, daily, site * (EVERY_DAY + 1) + days)
    end = np.where(np.isnan(start), end, times.close_up(start, end)[1])
    return horizon, Periods(np.arange(len(table)), site, start, end, daily, days, is_vague)


def _stamps_end_their_intervals(table: Table, site: Array) -> bool:
    if "time" not in table:
        return bool(np.bincount(1 + site, ~table.cells("end").blank(), 1).max() > 1)
    bound = table.bound["time"]
    hours = {str(value).removesuffix(".0") for value in table.cells("time").values}
    counts_to_24 = content(table.sheet, bound.place) == "hours" and "24" in hours
    return "end" not in table and (bound.unit.ending or (counts_to_24 and "0" not in hours))


def _previous_ends(end: Array, daily: Array, series: Array) -> Array:
    """Where each interval begins. A dated one is no longer than the usual step of its series."""
    start = np.full(len(end), np.nan)
    for rows in groups(2 * series + daily).values():
        rows = rows[~np.isnan(end[rows])]
        ends = np.unique(end[rows])
        previous = ends[np.searchsorted(ends, end[rows]) - 1]
        if not daily[rows].any():
            earliest = end[rows] - (usual_step(ends) or np.nan)
            previous = np.where(previous < end[rows], np.maximum(previous, earliest), earliest)
        start[rows] = previous
    return start


def _instants(
    table: Table, field: str, site: Array, horizon: Horizon, order: str | None
) -> tuple[Array, Array, Array]:
    """Seconds since 1970, and of the day, and which rows are vague. A series that has the repeated
    hour twice has the earlier one first."""
    zone = stamps.zone_of(table, field, horizon.zone)
    before, after, _, of_day = stamps.read_times(table, field, zone, order)
    is_near = (before > horizon.start - times.DAY) & (before < horizon.end + times.DAY)
    table.blame((before > after) & is_near, field, times.SKIPPED.format(zone=zone))
    moment = (after if table.context.repeated_hour == "second" else before).copy()
    is_single = before < after
    twice = np.flatnonzero(is_single)
    pairs = np.unique(np.column_stack([site, before])[twice], axis=0, return_inverse=True)[1]
    for same in groups(pairs.ravel()).values():
        if len(rows := twice[same]) == 2:
            moment[rows] = before[rows[0]], after[rows[1]]
            is_single[rows] = False
    if table.context.repeated_hour is None:
        table.blame(is_single & is_near, field, times.REPEATED.format(zone=zone))
    return moment, of_day, (np.abs(before - after) > 0) & ~is_near


def hours_of(periods: Periods) -> Array:
    """How long each row's interval is. Without an end, it is the usual step of its site's rows."""
    seconds = np.where(
        periods.daily, (periods.end - periods.start) % times.DAY, periods.end - periods.start
    )
    for rows in groups(periods.site).values():
        seconds[rows] = np.nan_to_num(seconds[rows], nan=usual_step(periods.start[rows]))
    return np.where(seconds > 0, seconds / 3600, np.nan)


def by_slot(
    in_force: InForce, values: Array, blank: float, horizon: Horizon
) -> tuple[Array, Array]:
    """The highest and the mean in each slot. Where several rows hold at once, the highest
    counts."""
    cuts, piece, row = in_force
    of_piece = np.full(len(cuts) - 1, -np.inf)
    np.maximum.at(
        of_piece, piece, np.nan_to_num(np.append(values, blank)[row], nan=blank, neginf=-np.inf)
    )
    slot = np.searchsorted(horizon.edges, cuts[:-1], "right") - 1
    firsts = np.searchsorted(slot, np.arange(horizon.slots))
    highest = np.maximum.reduceat(of_piece, firsts)
    is_level = highest == np.minimum.reduceat(of_piece, firsts)
    return highest, np.where(
        is_level, highest, np.bincount(slot, of_piece * np.diff(cuts) / horizon.step)
    )


def rows_in_force(table: Table, own: Periods, horizon: Horizon) -> InForce:
    """Of one site. A row without an end holds until the next such row. A row with one interrupts
    them."""
    edges = np.concatenate([own.start, own.end])
    is_daily = np.tile(own.daily, 2)
    given = ~np.isnan(edges)
    cuts = horizon.daily(np.append(edges[is_daily & given], 0.0))[0]
    dated = np.clip(edges[~is_daily & given], horizon.start, horizon.end)
    cuts = np.unique(np.concatenate([cuts, dated, horizon.edges]))
    middle = (cuts[1:] + cuts[:-1]) / 2
    of_day, weekday = horizon.wall_clock(middle)

    lasting = _lasting_rows(table, take(own, np.isnan(own.end)), middle, of_day, weekday)
    is_outside = ~own.daily & ((own.end <= horizon.start) | (own.start >= horizon.end))
    ending = take(own, ~np.isnan(own.end) & ~is_outside)
    pieces = []
    rows = []
    for row, start, end, daily, days in zip(ending.row, *ending[2:6], strict=True):
        if daily:
            inside = (of_day - start) % times.DAY < ((end - start) % times.DAY or times.DAY)
        else:
            inside = ~(middle < start) & (middle < end)
        pieces.append(np.flatnonzero(inside & (weekday & days > 0)))
        rows.append(np.full(len(pieces[-1]), row))
    rest = np.setdiff1d(np.arange(len(middle)), np.concatenate([np.empty(0, int), *pieces]))
    return InForce(cuts, np.concatenate([rest, *pieces]), np.concatenate([lasting[rest], *rows]))


def _lasting_rows(
    table: Table, own: Periods, moment: Array, of_day: Array, weekday: Array
) -> Array:
    """For each moment, the last row without an end that has begun on its day of the week, or -1."""
    # A row for some days goes after one for all of them, which it then replaces.
    own = take(own, np.lexsort((own.days != EVERY_DAY, np.nan_to_num(own.start, nan=-np.inf))))
    found = np.full(len(moment), -1)
    for day in np.unique(weekday).tolist():
        rows = take(own, own.days & day > 0)
        then = weekday == day
        if rows.daily.any() and not rows.daily.all():
            why = "is mixed with other kinds; give the site only times of day, or give it an end"
            table.blame(np.arange(len(table)) == rows.row[rows.daily][0], "time", why)
        if rows.daily.any():  # the day's last row runs on past midnight
            found[then] = rows.row[np.searchsorted(rows.start, of_day[then], "right") - 1]
        else:
            begun = np.searchsorted(np.nan_to_num(rows.start, nan=-np.inf), moment[then], "right")
            found[then] = np.append(-1, rows.row)[begun]
    return found
