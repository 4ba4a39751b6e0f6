"""When chargers cannot be used."""

import numpy as np

from distsolve.base.arrays import Array
from distsolve.data.tables import Tables
from distsolve.io.context import Context
from distsolve.io.horizon import Horizon, horizon_of
from distsolve.io.instance.moments import read_moments
from distsolve.io.instance.plausible import read_amounts
from distsolve.io.tables import stamps
from distsolve.io.tables.fields import TABLES
from distsolve.io.tables.sheets import Sheet
from distsolve.io.tables.table import Table

SLACK = 1e-9  # of a slot


def with_outages(tables: Tables, sheet: Sheet, context: Context) -> Tables:
    """An outage takes every slot that it touches."""
    table = Table(sheet, context, TABLES["outages"])
    table.require("station_id")
    settings = tables.settings
    index = {name: s for s, name in enumerate(tables.station_ids)}
    station = table.lookup("station_id", index, "the stations")
    charger = read_amounts(table, "charger")
    if settings.has_clock:
        horizon = horizon_of(settings)
        begins, ends = _read_periods(table, horizon)
        known = read_moments(table, "known", horizon)
    else:
        begins, ends = _read_slots(table)
        known = np.full(len(table), np.nan)
    table.blame(ends < begins, "to", "is before the outage begins; correct one of the two")
    context.stop_if_faulty()
    chargers = tables.stations.chargers[station]
    table.warn(
        charger > chargers,
        "charger",
        lambda row: f"that station has only {chargers[row]}, so this outage changes nothing",
    )
    first = np.floor(begins + SLACK).clip(0, settings.slots).astype(np.int64)
    stop = np.ceil(ends - SLACK).clip(0, settings.slots).astype(np.int64)
    columns = {"station": station, "charger": charger, "first": first, "stop": stop, "known": known}
    counts = (first < stop) & (charger <= chargers)
    return tables.with_rows("outages", **{name: each[counts] for name, each in columns.items()})


def _read_slots(table: Table) -> tuple[Array, Array]:
    """The slot form names the first and the last slot."""
    first = table.numbers("from", default=1, whole=True)
    return first - 1.0, table.numbers("to", default=np.inf)


def _read_periods(table: Table, horizon: Horizon) -> tuple[Array, Array]:
    """In slots. A bare `to` is the first such time after `from`. Two bare times that enclose the
    horizon's start mean the outage that is then under way."""
    table.split_spans("from", "to")
    begins = horizon.start + 60 * read_moments(table, "from", horizon)
    order = stamps.settle_order(table, ["from", "to"], (horizon.start, horizon.end))
    clock = horizon.on_clock_of(stamps.zone_of(table, "to", horizon.zone))
    from_of_day = stamps.read_instants(table, "from", clock.zone, order)[1]
    ends, to_of_day = stamps.read_instants(table, "to", clock.zone, order)
    is_doubtful = np.zeros(len(table), bool)
    for row in np.flatnonzero(~np.isnan(from_of_day) & (begins > horizon.start)).tolist():
        earlier = clock.last_showing(from_of_day[row], horizon.start)
        is_bare = not np.isnan(to_of_day[row])
        is_doubtful[row] = (
            is_bare and clock.next_showing(to_of_day[row], earlier + 1) > horizon.start
        )
        begins[row] = earlier if is_doubtful[row] else begins[row]
    table.warn(is_doubtful, "from", "it has no date, and is taken to lie before the start; add one")
    for row in np.flatnonzero(~np.isnan(to_of_day)).tolist():
        after = np.nan_to_num(begins[row], nan=horizon.start)
        ends[row] = clock.next_showing(to_of_day[row], after + 1)
    is_open = np.isnan(begins)
    if not horizon.is_one_day:
        why = "may be on several days of the horizon; add its date"
        table.blame(is_open & ~np.isnan(to_of_day), "to", why)
    begins = np.where(is_open, -np.inf, begins)
    ends = np.where(np.isnan(ends), np.inf, ends)
    return (begins - horizon.start) / horizon.step, (ends - horizon.start) / horizon.step
