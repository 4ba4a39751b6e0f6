"""Demand charges, from their table and from a tariff."""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from distsolve.base.arrays import Array
from distsolve.io import limits
from distsolve.io.context import Context
from distsolve.io.horizon import Horizon
from distsolve.io.instance.billing import BillingPeriods
from distsolve.io.instance.plausible import read_amounts
from distsolve.io.instance.sites.sites import Sites
from distsolve.io.prices.amounts import Purse
from distsolve.io.prices.urdb import MonthlyCharge, Tariff
from distsolve.io.settings import Config
from distsolve.io.tables import stamps, times, weekdays
from distsolve.io.tables.fields import TABLES
from distsolve.io.tables.sheets import Sheet
from distsolve.io.tables.table import Table

DAILY_KWH = 10  # a day's share of a demand charge is below the price of so many kWh
SHORT_DAYS = 15  # from here on a horizon stands for its month well enough


class Charge(NamedTuple):
    site: int
    name: str
    price_per_kw: float
    peak_so_far_kw: float
    counts: Array  # [slot]
    interval: int  # in slots
    is_daily: bool


class Bill(NamedTuple):
    """What the demand charges are read with."""

    sites: Sites
    horizon: Horizon
    tariff: Tariff | None
    purse: Purse
    config: Config
    prices: Array  # of energy, [station, slot]


def read_demand_charges(
    sheet: Sheet | None, bill: Bill, context: Context, has_duties: bool
) -> dict[str, dict[str, Any]]:
    """The tables `charges`, in order of site, and `charge_slots`."""
    sites = bill.sites
    of_tariff = bill.tariff.charges(bill.horizon) if bill.tariff else []
    charges: list[Charge] = []
    so_far: dict[tuple[int, int | None], float] = {}
    if sheet is not None:
        table = Table(sheet, context, TABLES["demand_charges"])
        table.require("site_id", *([] if bill.tariff else ["price_per_kw"]))
        site = table.lookup("site_id", {name: i for i, name in enumerate(sites.ids)}, "the sites")
        price = bill.purse.per_kw(table, "price_per_kw", optional=bill.tariff is not None)
        peak = read_amounts(table, "peak_so_far_kw")
        charges += _of_rows(table, site, price, peak, bill.horizon, has_duties)
        is_circuit = np.append(sites.parent, -1)[site] >= 0
        why = "is a circuit, and the tariff bills only meters; give the peak so far of its meter"
        table.blame(np.isnan(price) & is_circuit, "site_id", why)
        so_far = _peaks_so_far(table, site, peak, np.isnan(price), of_tariff)
    limits.require_horizon(
        "the tariff", bill.horizon.slots, len(sites.ids) * len(of_tariff), "shorten it"
    )
    charges += _of_tariff(of_tariff, so_far, bill)
    _require_few(charges, bill)
    _doubt_weight(charges, bill, context)
    repeats = bill.config.get("repeats", 1.0)
    charges = [each._replace(price_per_kw=each.price_per_kw / repeats) for each in charges]
    return _as_tables(sorted(charges, key=lambda charge: charge.site), bill.horizon)


def _require_few(charges: list[Charge], bill: Bill) -> None:
    remedy = "join those that count in the same hours, or plan fewer days"
    for site, count in Counter(charge.site for charge in charges).most_common(1):
        what = f"demand charges of site {bill.sites.ids[site]}"
        limits.require(what, count, limits.CHARGES_OF_A_SITE, remedy)
    cells = len(charges) * bill.horizon.slots
    limits.require("demand charges times slots", cells, limits.STATION_SLOTS, remedy)


def _of_rows(
    table: Table, site: Array, price: Array, peak: Array, horizon: Horizon, has_duties: bool
) -> Iterator[Charge]:
    names, counts = _slots(table, horizon)
    interval = _intervals(table, horizon, has_duties)
    periods = BillingPeriods(table, horizon)
    for row in np.flatnonzero(price > 0).tolist():
        for n, (label, in_period, factor) in enumerate(periods.of(row)):
            if (counted := counts[row] & in_period).any():
                name = f"{names[row]} {label}".strip()
                so_far = 0.0 if n else peak[row]
                yield Charge(
                    site[row],
                    name,
                    price[row] * factor,
                    so_far,
                    counted,
                    interval[row],
                    periods.per[row] == "day",
                )
    table.warn(
        (price > 0) & (np.array(periods.per) == "") & periods.crosses_a_month,
        "price_per_kw",
        "the horizon crosses the end of a month, but has one peak. Add a column per that says "
        "month to give each month its own, or horizon to keep one",
    )


def _of_tariff(
    charges: Sequence[MonthlyCharge], so_far: dict[tuple[int, int | None], float], bill: Bill
) -> Iterator[Charge]:
    """A tariff bills the meters."""
    sites = bill.sites
    first_month = times.show(bill.horizon.start, bill.horizon.zone)[:7]
    for each in charges:
        assert bill.tariff is not None
        name = "overall" if each.period is None else f"period {each.period}"
        for g in np.flatnonzero(sites.parent < 0).tolist():
            before = so_far.get((g, each.period), 0.0) if each.month == first_month else 0.0
            for above, rate in bill.tariff.steps(each, before, sites.most_kw[g]):
                label = f"{name}{f' above {above:g} kW' * (above > 0)} {each.month}"
                if rate > 0:
                    yield Charge(
                        g, label, rate, max(before, above), each.counts, each.interval, False
                    )


def _doubt_weight(charges: list[Charge], bill: Bill, context: Context) -> None:
    """Warn where a month's charge seems to be weighed against a few days' energy."""
    days = max((bill.horizon.end - bill.horizon.start) / times.DAY, 1)
    dearest = max((each.price_per_kw for each in charges if not each.is_daily), default=0)
    is_heavy = dearest > DAILY_KWH * days * np.abs(bill.prices).mean() > 0
    if is_heavy and days < SHORT_DAYS and "repeats" not in bill.config.values:
        context.warn(
            f"a demand charge of {dearest:g} for a kW looks like a month's, but is weighed against "
            "only this horizon's energy, which overrates the peak. If the month has "
            f"{round(30 / days)} such horizons, set repeats = {round(30 / days)} in instance.toml; "
            "if this one alone decides the peak, repeats = 1"
        )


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
