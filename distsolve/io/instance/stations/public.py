"""What public stations add: opening hours, a fee for each session, and a flat price."""

import numpy as np

from distsolve.base.arrays import Array
from distsolve.base.errors import InputError
from distsolve.io.horizon import Horizon
from distsolve.io.instance.plausible import read_amounts
from distsolve.io.prices.amounts import Purse
from distsolve.io.tables import stamps, times, units
from distsolve.io.tables.table import Table


def read_opening(table: Table, horizon: Horizon) -> Array:
    """[station, slot], 1 where it is open for the whole slot. No rows if all are always open."""
    table.split_spans("opens", "closes")
    edges = []
    for field in ("opens", "closes"):
        read = stamps.read_times(table, field, horizon.zone, None)
        table.blame(~np.isnan(read.before), field, "has a date; give a time of day such as 06:00")
        edges.append(np.nan_to_num(read.of_day))
    opens, closes = times.close_up(*edges)
    length = (closes - opens) % times.DAY
    if not length.any():
        return np.empty((0, horizon.slots), np.int8)
    begins = (horizon.wall_clock(horizon.edges[:-1])[0] - opens[:, None]) % times.DAY
    is_open = (begins + horizon.step <= length[:, None]) | (length[:, None] == 0)
    return np.asarray(is_open.astype(np.int8))


def read_session_fees(table: Table, purse: Purse) -> Array:
    fees = read_amounts(table, "session_fee")
    money = units.split_price(table.header("session_fee"))[1].money
    purse.saw(money, f"{table.name}, column {table.header('session_fee')}")
    return fees / 100 if money and money.hundredths else fees


def read_flat_prices(table: Table, purse: Purse, usual_unit: str | None) -> Array:
    """NaN where a station has none."""
    if "price" not in table:
        return np.full(len(table), np.nan)
    try:
        prices = purse.per_kwh(table, "price", table.bound["price"].unit, usual_unit)
    except InputError as error:  # the column may be from before it had a meaning
        table.context.warn(f"{error.faults[0]}. Until then, the instance is read without it")
        table.context.used.add((table.name, table.header("price")))
        return np.full(len(table), np.nan)
    table.blame(np.isinf(prices), "price", "is not a number; give one, or leave it blank")
    return np.where(np.isinf(prices), 0, prices)
