"""Feeding in: a meter is billed on its net energy, and discharging stops at the export limit.

Models pay the price for all that vehicles and storage draw, and earn it on all that they give. That
is too good by the difference to the export price, on whatever the meter feeds in.
"""

import numpy as np

from distsolve.base.arrays import Array
from distsolve.data.tables import Tables
from distsolve.site.circuits import discharge_kw, rolled_up, total_loads
from distsolve.site.floors import Floors
from distsolve.site.rows import HARD


def _mean_bases(tables: Tables) -> Array:
    return rolled_up(tables, tables.bases - tables.energy.unused_kw)


def netting_floors(tables: Tables) -> Floors:
    """One for each meter that can feed in at a loss."""
    loss = (tables.energy.price - tables.energy.export_price) * tables.settings.slot_hours
    surplus = -_mean_bases(tables)
    can_lose = (loss > 0) & (surplus > -rolled_up(tables, discharge_kw(tables)))
    meters = np.flatnonzero(can_lose.any(axis=1) & (tables.sites.parent < 0))
    return Floors(meters, surplus[meters], loss[meters])


def export_limit_floors(tables: Tables) -> Floors:
    """Where solar alone is over the limit, nothing discharges."""
    settled = rolled_up(tables, tables.energy.settled_kw).clip(0)
    lowest = np.minimum(-tables.energy.export_limit_kw - _mean_bases(tables), -settled)
    most_given = rolled_up(tables, discharge_kw(tables))
    circuits = np.flatnonzero((lowest > -most_given).any(axis=1))
    level = np.maximum(lowest, -most_given)[circuits]
    return Floors(circuits, level, np.full(level.shape, HARD))


def meter_readings(tables: Tables, mean_kw: Array) -> dict[str, float]:
    """What all meters draw and feed in with this load at each site, and what that
    costs and earns."""
    price = tables.energy.price
    is_meter = tables.sites.parent < 0
    net_kwh = total_loads(tables, mean_kw)[is_meter] * tables.settings.slot_hours
    drawn = np.maximum(net_kwh, 0)
    fed = np.maximum(-net_kwh, 0)
    solar = rolled_up(tables, tables.energy.solar_kw)[is_meter] * tables.settings.slot_hours
    return {
        "energy_cost": float((drawn * price[is_meter]).sum()),
        "export_income": float((fed * tables.energy.export_price[is_meter]).sum()),
        "imported_kwh": float(drawn.sum()),
        "exported_kwh": float(fed.sum()),
        "solar_used_kwh": float(np.maximum(solar - fed, 0).sum()),
    }
