"""What the sessions and the storage of a plan in place cost."""

from typing import NamedTuple

import numpy as np

from distsolve.base.arrays import Array
from distsolve.checker import exports, sites
from distsolve.checker.power import Slots
from distsolve.checker.stays.timeline import Doings
from distsolve.data.tables import Tables


class WholeBill(NamedTuple):
    cost: float
    demand_cost: float
    turnover: float  # the sum of the absolute costs
    load: Array  # [site, slot], that its own sessions and storage book
    mean_load: Array


def bill_of(
    tables: Tables,
    doings: Doings,
    fees: Array,
    slots: Slots,
    short: Array,
    other_kw: Array | float,
    peaks_before: Array,
) -> WholeBill:
    """`other_kw`, [site, slot], is of sessions without a row, whose energy is paid for apart."""
    settings = tables.settings
    station = doings.rows.station
    others = np.zeros(tables.limits.shape) + other_kw
    np.add.at(others, tables.storage.site, doings.storage_kw)
    load, mean_load = (
        others + sites.by_site(tables, station[slots.row], slots.slot, kw)
        for kw in (slots.booked_kw, slots.kwh / settings.slot_hours)
    )
    demand = sites.demand_costs(tables, load, peaks_before)
    storage_kwh = doings.storage_kw * settings.slot_hours
    items = [
        slots.kwh * slots.price,
        demand,
        fees,
        -np.append(slots.kwh, storage_kwh).clip(None, 0) * settings.wear_cost_per_kwh,
        short * settings.shortfall_cost_per_kwh,
    ]
    if len(tables.energy.price):
        items.append(storage_kwh * tables.energy.price[tables.storage.site])
        items.append(exports.netting_costs(tables, mean_load))
    cost = float(sum(each.sum() for each in items))
    turnover = float(sum(np.abs(each).sum() for each in items))
    return WholeBill(cost, float(demand.sum()), turnover, load, mean_load)
