"""Demand charges, from their table and from a tariff."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from distsolve.base.arrays import Array
from distsolve.io import limits
from distsolve.io.context import Context
from distsolve.io.horizon import Horizon
from distsolve.io.instance.plausible import read_amounts
from distsolve.io.instance.sites import Sites
from distsolve.io.prices.amounts import Purse
from distsolve.io.prices.urdb import MonthlyCharge
from distsolve.io.tables import stamps, times, weekdays
from distsolve.io.tables.fields import TABLES
from distsolve.io.tables.sheets import Sheet
from distsolve.io.tables.table import Table


class Charge(NamedTuple):
    site: int
    name: str
    price_per_kw: float
    peak_so_far_kw: float
    counts: Array  # [slot]
    interval: int  # in slots


def read_demand_charges(
    sheet: Sheet | None,
    of_tariff: Sequence[MonthlyCharge] | None,
    sites: Sites,
    horizon: Horizon,
    purse: Purse,
    context: Context,
    has_duties: bool,
) -> dict[str, dict[str, Any]]:
    """The tables `charges`, in order of site, and `charge_slots`."""
    charges: list[Charge] = []
    so_far: dict[tuple[int, int | None], float] = {}
    if sheet is not None:
        table = Table(sheet, context, TABLES["demand_charges"])
        table.require("site_id", *(["price_per_kw"] if of_tariff is None else []))
        site = table.lookup("site_id", {name: i for i, name in enumerate(sites.ids)}, "the sites")
        price = purse.per_kw(table, "price_per_kw", optional=of_tariff is not None)
        peak = read_amounts(table, "peak_so_far_kw")
        names, counts = _slots(table, horizon)
        interval = _intervals(table, horizon, has_duties)
        for row in np.flatnonzero((price > 0) & counts.any(axis=1)).tolist():
            charges.append(
                Charge(site[row], names[row], price[row], peak[row], counts[row], interval[row])
            )
        is_circuit = np.append(sites.parent, -1)[site] >= 0
        why = "is a circuit, and the tariff bills only meters; give the peak so far of its meter"
        table.blame(np.isnan(price) & is_circuit, "site_id", why)
        so_far = _peaks_so_far(table, site, peak, np.isnan(price), of_tariff or ())
    limits.require_horizon(
        "the tariff", horizon.slots, len(sites.ids) * len(of_tariff or ()), "shorten it"
    )
    first_month = times.show(horizon.start, horizon.zone)[:7]
    for each in of_tariff or ():
        name = f"{'overall' if each.period is None else f'period {each.period}'} {each.month}"
        for g in np.flatnonzero(sites.parent < 0).tolist():  # a tariff bills the meters
            before = so_far.get((g, each.period), 0.0) if each.month == first_month else 0.0
            charges.append(Charge(g, name, each.price_per_kw, before, each.counts, each.interval))
    return _as_tables(sorted(charges, key=lambda charge: charge.site), horizon)


def _as_tables(charges: list[Charge], horizon: Horizon) -> dict[str, dict[str, Any]]:
    interval = np.array([each.interval for each in charges], np.int64)
    since_midnight = horizon.wall_clock(np.array([horizon.start]))[0][0]
    lead = int(since_midnight // horizon.step) % interval
    counts = np.array([each.counts for each in charges], np.int8).reshape(-1, horizon.slots)
    slot = np.arange(horizon.slots)
    for c in np.flatnonzero(interval > 1).tolist():  # an interval counts if its first slot does
        counts[c] = counts[c, np.maximum(slot - (slot + lead[c]) % interval[c], 0)]
    return {
        "charges": {
            "site": np.array([each.site for each in charges], np.int64),
            "name": [each.name for each in charges],
            "price_per_kw": np.array([each.price_per_kw for each in charges], float),
            "peak_so_far_kw": np.array([each.peak_so_far_kw for each in charges], float),
            "interval": interval,
            "lead": lead,
        },
        "charge_slots": {"counts": counts},
    }


def _intervals(table: Table, horizon: Horizon, has_duties: bool) -> Array:
    """Each row's, in slots. A slot that holds whole intervals has their mean already.

    An instance without duties may be from before the column had a meaning, and must still open.
    """
    step = horizon.step / 60
    minutes = np.nan_to_num(read_amounts(table, "minutes"), nan=step)
    longer = np.maximum(minutes, step)
    is_whole = np.isclose(longer / minutes % 1, 0) & np.isclose(longer / step % 1, 0)
    is_usable = is_whole & (np.isclose(times.DAY / 60 / minutes % 1, 0) | (minutes <= step))
    why = f"must be a whole number of slots of {step:g} minutes, and divide a day"
    if has_duties:
        table.blame(~is_usable, "minutes", f"{why}; correct it, or change slot_minutes")
    else:
        table.warn(~is_usable, "minutes", f"it {why}, so the charge is on single slots")
    return np.where(is_usable, np.round(longer / step), 1).astype(np.int64)


def _slots(table: Table, horizon: Horizon) -> tuple[list[str], Array]:
    """A name for each row, and the slots that start within its hours on its days."""
    table.split_spans("from", "to")
    horizon = horizon.on_clock_of(stamps.zone_of(table, "from", horizon.zone))
    edges = []
    for field in ("from", "to"):
        read = stamps.read_times(table, field, horizon.zone, None)
        table.blame(~np.isnan(read.before), field, "has a date; give a time of day such as 16:00")
        edges.append(np.nan_to_num(read.of_day))
    start, end = times.close_up(*edges)
    days = table.days("days")
    of_day, weekday = horizon.wall_clock(horizon.edges[:-1])
    length = (end - start) % times.DAY
    inside = (of_day - start[:, None]) % times.DAY < np.where(length > 0, length, times.DAY)[
        :, None
    ]

    def name(row: int) -> str:
        hours = (
            "-".join(times.show_clock(edge[row]) for edge in (start, end)) if length[row] else ""
        )
        return f"{weekdays.show(int(days[row]))} {hours}".strip() or "overall"

    return [name(row) for row in range(len(table))], inside & (weekday & days[:, None] > 0)


def _peaks_so_far(
    table: Table, site: Array, peak: Array, rows: Array, of_tariff: Sequence[MonthlyCharge]
) -> dict[tuple[int, int | None], float]:
    """A row without a price gives the peak so far for one of the tariff's charges."""
    if not rows.any():
        return {}
    given = table.numbers("period", default=-1.0, low=0, whole=True)
    period = [None if each < 0 else each for each in given.tolist()]
    timed = ~(table.cells("from").blank() & table.cells("to").blank() & table.cells("days").blank())
    table.blame(rows & timed, "site_id", "has hours but no price; name the tariff's period instead")
    known = list(dict.fromkeys(each.period for each in of_tariff))
    listed = ", ".join("blank (overall)" if each is None else str(each) for each in known) or "none"
    table.warn(
        rows & np.array([each not in known for each in period]),
        "peak_so_far_kw",
        f"the tariff has no such charge in the horizon; its periods are {listed}",
    )
    table.repeats(
        np.where(rows, site * (given.max() + 2) + given + 1, -1), peak, "peak_so_far_kw", "charge"
    )
    return {(int(site[row]), period[row]): float(peak[row]) for row in np.flatnonzero(rows)}
