"""The sites: their power limits and their buildings' loads, slot by slot."""

from typing import NamedTuple

import numpy as np

from distsolve.base.arrays import Array, groups, take
from distsolve.io.horizon import Horizon
from distsolve.io.instance.circuits import read_parents
from distsolve.io.instance.plausible import read_amounts
from distsolve.io.tables import stamps, times
from distsolve.io.tables.fields import TABLES, squash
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


class Sites(NamedTuple):
    ids: list[str]
    of_station: Array  # -1 for none
    parent: Array  # -1 for a meter
    limit_kw: Array  # [site, slot]
    base_kw: Array


def read_sites(
    sheet: Sheet | None, stations: Table, horizon: Horizon, is_billed: bool, has_tariff: bool
) -> Sites:
    """`is_billed` says that there are demand charges, for which a site needs no row of its own."""
    if sheet is not None:
        sites = _from_table(sheet, stations, horizon, is_billed)
    else:
        names = stations.text("site_id")
        if any(names) and not is_billed:
            stations.context.warn(
                f"{stations.name} has a site_id, but no sites table gives a limit"
            )
        empty = np.empty((0, horizon.slots))
        sites = _with_meters(
            Sites([], np.full(len(stations), -1), np.full(0, -1), empty, empty),
            names if is_billed else [],
        )
    if has_tariff:  # a station without a site is its own meter
        taken = set(sites.ids)
        ids = stations.text("station_id")
        own = [f"{name} (station)" if name in taken else name for name in ids]
        sites = _with_meters(
            sites, [name * (g < 0) for name, g in zip(own, sites.of_station.tolist(), strict=True)]
        )
    return sites


def _with_meters(sites: Sites, names: list[str]) -> Sites:
    """Add sites with neither limit nor base, for the stations that have a name here."""
    index = {name: len(sites.ids) + i for i, name in enumerate(dict.fromkeys(filter(None, names)))}
    of_station = sites.of_station.copy()
    shape = (len(index), sites.limit_kw.shape[1])
    for s, name in enumerate(names):
        of_station[s] = index.get(name, of_station[s])
    limit = np.vstack([sites.limit_kw, np.full(shape, np.inf)])
    base = np.vstack([sites.base_kw, np.zeros(shape)])
    parent = np.append(sites.parent, np.full(len(index), -1))
    return Sites([*sites.ids, *index], of_station, parent, limit, base)


def _from_table(sheet: Sheet, stations: Table, horizon: Horizon, is_billed: bool) -> Sites:
    table = Table(sheet, stations.context, TABLES["sites"])
    table.require("site_id", *([] if is_billed or "base_kw" in table else ["limit_kw"]))
    ids, site, parent, of_station = _site_ids(table, stations)
    given = {field: read_amounts(table, field) for field in ("limit_kw", "base_kw")}
    horizon, periods = _periods(table, horizon)
    edges = np.nan_to_num([periods.start, periods.end], nan=-1)
    key = np.unique(np.column_stack([site, *edges, periods.days]), axis=0, return_inverse=True)[1]
    for field, values in given.items():
        table.repeats(key.ravel(), np.nan_to_num(values, nan=-1e-9), field, "site and time")
    table.context.stop_if_faulty()

    # A session takes whole slots, so a slot gets the lowest limit and the highest base in it.
    limit = _lowest_by_slot(
        table, horizon, site, periods, given["limit_kw"], np.inf, doubt_gaps=True
    )
    base = -_lowest_by_slot(table, horizon, site, periods, -given["base_kw"], 0.0, doubt_gaps=False)
    return Sites(ids, of_station, parent, limit, base + 0.0)


def _lowest_by_slot(
    table: Table,
    horizon: Horizon,
    site: Array,
    periods: Periods,
    values: Array,
    blank: float,
    doubt_gaps: bool,
) -> Array:
    """[site, slot]. A blank in a row with an end leaves things as they are."""
    lowest = np.full((site.max(initial=-1) + 1, horizon.slots), blank)
    is_blank = np.isnan(values)
    always = np.isnan(periods.start) & np.isnan(periods.end) & (periods.days == EVERY_DAY)
    values = np.append(np.where(is_blank, blank, values), blank)
    counts = ~is_blank | np.isnan(periods.end)
    for g, rows in groups(site).items():
        if always[rows].all() or is_blank[rows].all():
            lowest[g] = values[rows[0]]
            continue
        cuts, piece, row = _rows_in_force(
            table, take(periods, rows[counts[rows]]), horizon, doubt_gaps
        )
        lowest[g] = np.inf
        np.minimum.at(
            lowest[g], np.searchsorted(horizon.edges, cuts[piece], "right") - 1, values[row]
        )
    return lowest


def _site_ids(table: Table, stations: Table) -> tuple[list[str], Array, Array, Array]:
    """The ids, the site of each row, the parent of each site, and the site of each station."""
    ids = list(dict.fromkeys(filter(None, table.text("site_id"))))
    index = {name: i for i, name in enumerate(ids)}
    site = np.array([index.get(name, -1) for name in table.text("site_id")], np.int64)
    table.blame(site < 0, "site_id", "is no id; give each row one")
    of_station = stations.lookup("site_id", index, table.name, optional=True)
    used = {squash(ids[g]): ids[g] for g in np.unique(of_station[of_station >= 0])}
    parent = read_parents(table, ids, site)
    for g in np.setdiff1d(site[site >= 0], np.concatenate([of_station, parent])).tolist():
        if twin := used.get(squash(ids[g])):  # its limit would be lost
            table.blame(site == g, "site_id", f"is no station's site; did you mean {twin!r}?")
        elif parent[g] < 0:  # a circuit may have only a building on it
            table.context.warn(f"{table.name}: no station has the site_id {ids[g]!r}")
    return ids, site, parent, of_station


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
    table: Table, own: Periods, horizon: Horizon, doubt_gaps: bool
) -> tuple[Array, Array, Array]:
    """Cut the horizon into pieces, and return the pairs of a piece and a row that holds in it.

    A row without an end holds until the next such row. A row with one interrupts them. Where none
    holds, the row is -1.
    """
    edges = np.concatenate([own.start, own.end])
    is_daily = np.tile(own.daily, 2)
    given = ~np.isnan(edges)
    cuts = horizon.daily(np.append(edges[is_daily & given], 0.0))[0]
    dated = np.clip(edges[~is_daily & given], horizon.start, horizon.end)
    cuts = np.unique(np.concatenate([cuts, dated, horizon.edges]))
    middle = (cuts[1:] + cuts[:-1]) / 2
    of_day, weekday = horizon.wall_clock(middle)

    lasting = _lasting_rows(table, take(own, np.isnan(own.end)), middle, of_day, weekday)
    pieces = []
    rows = []
    for row, start, end, daily, days in zip(*take(own, ~np.isnan(own.end)), strict=True):
        if daily:
            inside = (of_day - start) % times.DAY < ((end - start) % times.DAY or times.DAY)
        else:
            inside = ~(middle < start) & (middle < end)
        pieces.append(np.flatnonzero(inside & (weekday & days > 0)))
        rows.append(np.full(len(pieces[-1]), row))
    rest = np.setdiff1d(np.arange(len(middle)), np.concatenate([np.empty(0, int), *pieces]))
    if doubt_gaps and len(open_ := rest[lasting[rest] < 0]):
        at_fault = np.arange(len(table)) == own.row[0]
        since = times.show(cuts[open_[0]], horizon.zone)
        if not rows and (own.days == EVERY_DAY).all():
            table.blame(
                at_fault, "time", f"leaves the limit open from {since}; add a row with no time"
            )
        else:
            why = f"no row holds at {since}, so there is no limit then; add a row with no time"
            table.warn(at_fault, "site_id", why)
    return cuts, np.concatenate([rest, *pieces]), np.concatenate([lasting[rest], *rows])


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
