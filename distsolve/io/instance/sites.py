"""The power limits of sites, slot by slot."""

from typing import NamedTuple

import numpy as np

from distsolve.arrays import Array, groups, take
from distsolve.io.horizon import Horizon
from distsolve.io.instance.plausible import doubt_size
from distsolve.io.tables import stamps, times
from distsolve.io.tables.fields import squash
from distsolve.io.tables.sheets import Sheet
from distsolve.io.tables.table import Table
from distsolve.io.tables.weekdays import EVERY_DAY


class Periods(NamedTuple):
    """When each row holds: seconds since 1970, or since midnight. NaN where a cell is blank."""

    row: Array
    start: Array
    end: Array
    daily: Array
    days: Array


def read_sites(
    sheet: Sheet | None, stations: Table, horizon: Horizon
) -> tuple[list[str], Array, Array]:
    """The sites' ids, each station's site or -1, and the limits in kW by site and slot."""
    context = stations.context
    if sheet is None:
        if any(stations.text("site_id")):
            context.warn(f"{stations.name} has a site_id, but no sites table gives a limit")
        return [], np.full(len(stations), -1), np.empty((0, horizon.slots))
    table = Table(sheet, context, ("site_id", "limit_kw", "time", "end", "days"))
    table.require("site_id", "limit_kw")
    ids, site, of_station = _site_ids(table, stations)
    limit = table.numbers("limit_kw", low=0)
    doubt_size(table, "limit_kw", limit)
    horizon, periods = _periods(table, horizon)
    edges = np.nan_to_num([periods.start, periods.end], nan=-1)
    key = np.unique(np.column_stack([site, *edges, periods.days]), axis=0, return_inverse=True)[1]
    table.repeats(key.ravel(), limit, "limit_kw", "site and time")
    context.stop_if_faulty()

    limits = np.full((len(ids), horizon.slots), np.inf)
    for g, rows in groups(site).items():
        own = take(periods, rows)
        if np.isnan(own.start).all() and np.isnan(own.end).all() and (own.days == EVERY_DAY).all():
            limits[g] = limit[rows[0]]
            continue
        cuts, holds = _rows_in_force(table, own, horizon)
        slot = np.searchsorted(horizon.edges, cuts[:-1], "right") - 1
        np.minimum.at(limits[g], slot[holds[0]], limit[holds[1]])  # a session takes whole slots
    return ids, of_station, limits


def _site_ids(table: Table, stations: Table) -> tuple[list[str], Array, Array]:
    """The ids, and the site of each row and of each station."""
    ids = list(dict.fromkeys(filter(None, table.text("site_id"))))
    index = {name: i for i, name in enumerate(ids)}
    site = np.array([index.get(name, -1) for name in table.text("site_id")], np.int64)
    table.blame(site < 0, "site_id", "is no id; give each row one")
    of_station = stations.lookup("site_id", index, table.name, optional=True)
    used = {squash(ids[g]): ids[g] for g in np.unique(of_station[of_station >= 0])}
    for g in np.setdiff1d(site[site >= 0], of_station).tolist():
        if twin := used.get(squash(ids[g])):  # its limit would be lost
            table.blame(site == g, "site_id", f"is no station's site; did you mean {twin!r}?")
        else:
            table.context.warn(f"{table.name}: no station has the site_id {ids[g]!r}")
    return ids, site, of_station


def _periods(table: Table, horizon: Horizon) -> tuple[Horizon, Periods]:
    """The horizon on the table's own clock, and the period of each row."""
    table.split_spans("time", "end")
    order = stamps.settle_order(table, ["time", "end"], (horizon.start, horizon.end))
    horizon = horizon.on_clock_of(stamps.zone_of(table, "time", horizon.zone))
    start, start_of_day = stamps.read_instants(table, "time", horizon.zone, order)
    end_zone = stamps.zone_of(table, "end", horizon.zone)
    end, end_of_day = stamps.read_instants(table, "end", end_zone, order)
    for row in np.flatnonzero(~np.isnan(start + end_of_day)):
        end[row] = horizon.next_showing(end_of_day[row], start[row] + 1)
    table.blame(end <= start, "end", "is not after its start")
    table.blame(~np.isnan(start_of_day + end), "end", "has a date, unlike its start; give both one")
    daily = np.isnan(start) & ~np.isnan(np.fmax(start_of_day, end_of_day))
    start = np.where(daily, np.nan_to_num(start_of_day), start)
    end = np.where(daily, end_of_day, end)
    end = np.where(np.isnan(start), end, times.close_up(start, end)[1])
    return horizon, Periods(np.arange(len(table)), start, end, daily, table.days("days"))


def _rows_in_force(
    table: Table, own: Periods, horizon: Horizon
) -> tuple[Array, tuple[Array, Array]]:
    """Cut the horizon into pieces, and return the pairs of a piece and a row that holds in it.

    A row without an end holds until the next such row. A row with one interrupts them.
    """
    edges = np.concatenate([own.start, own.end])
    is_daily, given = np.tile(own.daily, 2), ~np.isnan(edges)
    cuts = horizon.daily(np.append(edges[is_daily & given], 0.0))[0]
    dated = np.clip(edges[~is_daily & given], horizon.start, horizon.end)
    cuts = np.unique(np.concatenate([cuts, dated, horizon.edges]))
    middle = (cuts[1:] + cuts[:-1]) / 2
    of_day, weekday = horizon.wall_clock(middle)

    lasting = _lasting_rows(table, take(own, np.isnan(own.end)), middle, of_day, weekday)
    pieces, rows = [], []
    for row, start, end, daily, days in zip(*take(own, ~np.isnan(own.end)), strict=True):
        if daily:
            inside = (of_day - start) % times.DAY < ((end - start) % times.DAY or times.DAY)
        else:
            inside = ~(middle < start) & (middle < end)
        pieces.append(np.flatnonzero(inside & (weekday & days > 0)))
        rows.append(np.full(len(pieces[-1]), row))
    rest = np.setdiff1d(
        np.arange(len(middle)), np.concatenate([rows[0][:0], *pieces]) if rows else []
    )
    if len(open_ := rest[lasting[rest] < 0]):
        at_fault, since = (
            np.arange(len(table)) == own.row[0],
            times.show(cuts[open_[0]], horizon.zone),
        )
        if not rows and (own.days == EVERY_DAY).all():
            table.blame(
                at_fault, "time", f"leaves the limit open from {since}; add a row with no time"
            )
        else:
            why = f"no row holds at {since}, so there is no limit then; add a row with no time"
            table.warn(at_fault, "site_id", why)
    rest = rest[lasting[rest] >= 0]
    return cuts, (np.concatenate([rest, *pieces]), np.concatenate([lasting[rest], *rows]))


def _lasting_rows(
    table: Table, own: Periods, moment: Array, of_day: Array, weekday: Array
) -> Array:
    """For each moment, the last row without an end that has begun on its day of the week, or -1."""
    # A row for some days goes after one for all of them, which it then replaces.
    own = take(own, np.lexsort((own.days != EVERY_DAY, np.nan_to_num(own.start, nan=-np.inf))))
    found = np.full(len(moment), -1)
    for day in np.unique(weekday).tolist():
        rows, then = take(own, own.days & day > 0), weekday == day
        if rows.daily.any() and not rows.daily.all():
            why = "is mixed with other kinds; give the site only times of day, or give it an end"
            table.blame(np.arange(len(table)) == rows.row[rows.daily][0], "time", why)
        if rows.daily.any():  # the day's last row runs on past midnight
            found[then] = rows.row[np.searchsorted(rows.start, of_day[then], "right") - 1]
        else:
            begun = np.searchsorted(np.nan_to_num(rows.start, nan=-np.inf), moment[then], "right")
            found[then] = np.append(-1, rows.row)[begun]
    return found
