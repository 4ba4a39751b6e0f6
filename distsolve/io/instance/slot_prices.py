"""The prices of the slot form, as a list or as a matrix either way round."""

import re
from collections.abc import Mapping

import numpy as np

from distsolve.base.arrays import Array
from distsolve.base.errors import InputError
from distsolve.io import limits
from distsolve.io.context import Context
from distsolve.io.instance.stations.travel import matrix_columns
from distsolve.io.tables.sheets import Sheet
from distsolve.io.tables.table import Table

SLOT_HEADER = re.compile(r"(?:slot|t)?[ _]?([1-9]\d{0,8})", re.I)


def read_slot_prices(sheet: Sheet, index: Mapping[str, int], context: Context) -> Array:
    """[station, slot]"""
    table = Table(sheet, context, ("station_id", "slot", "price"))
    if not len(table):
        raise InputError(f"{table.name} has no rows; give each station a price in each slot")
    faults_before = len(context.faults)
    across = range(1, len(sheet.headers))
    numbered = [SLOT_HEADER.fullmatch(header) for header in sheet.headers[1:]]
    if "price" not in table and "slot" in table and table.bound["slot"].place == 0:
        station = matrix_columns(table, index)[:, None]
        table.ids("slot")
        slot = table.numbers("slot", low=1, high=limits.SLOTS, whole=True)
        price = np.array([table.numbers(column) for column in across])
    elif "price" not in table and numbered and all(numbered):
        table.assign("station_id", 0)
        table.ids("station_id")
        station = table.lookup(0, index, "stations")
        slot = np.array([[int(found[1])] for found in numbered if found])
        if len(np.unique(slot)) < len(slot):
            raise InputError(f"{table.name}: two columns have the same slot; keep one")
        price = np.array([table.numbers(column) for column in across])
    else:
        table.require("station_id", "slot", "price")
        station = table.lookup("station_id", index, "stations")
        price = table.numbers("price")
        slot = table.numbers("slot", low=1, high=limits.SLOTS, whole=True)
        if len(context.faults) == faults_before:
            table.repeats(station * limits.SLOTS + slot, price, "price", "station and slot")

    limits.require_horizon(table.name, slot.max(), len(index), "correct the last slot")
    prices = np.full((max(index.values()) + 2, slot.max()), np.nan)  # a last row for unknown ids
    prices[station, slot - 1] = price
    if len(context.faults) == faults_before:
        missing = np.isnan(prices)
        for name, s in [(name, s) for name, s in index.items() if missing[s].any()][:5]:
            slots = np.flatnonzero(missing[s]) + 1
            listed = ", ".join(map(str, slots[:8])) + (", ..." if len(slots) > 8 else "")
            context.faults.append(
                f"{table.name}, column price: station {name!r} has none in slot {listed}; "
                f"give each station a price in each slot up to the last, {slot.max()}"
            )
    return prices[:-1]
