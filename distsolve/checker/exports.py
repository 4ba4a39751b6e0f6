"""What the sites feed in: its limits, its price, and its part of the bound.

A `load` here is the mean power of a site's own sessions and storage, by site and slot.
"""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from distsolve.base.arrays import Array
from distsolve.checker.sites import KW, most_given, whole_load, with_circuits_below
from distsolve.data.tables import Tables


def _mean_load(tables: Tables, load: Array | float) -> Array:
    """[site, slot], with buildings, solar and circuits."""
    return whole_load(tables, load - tables.energy.unused_kw)


def _lowest_load(tables: Tables) -> Array:
    """[site, slot], the least whole load that is allowed."""
    idle = np.minimum(_mean_load(tables, 0.0), _mean_load(tables, -tables.energy.settled_kw))
    return np.asarray(np.minimum(-tables.energy.export_limit_kw, idle))


def _loss_per_kw(tables: Tables) -> Array:
    """[site, slot], by which a kW that is fed in earns less than one that is drawn costs."""
    loss = (tables.energy.price - tables.energy.export_price) * tables.settings.slot_hours
    return np.asarray(loss * (tables.sites.parent < 0)[:, None])


def export_faults(tables: Tables, load: Array) -> Iterator[str]:
    total = _mean_load(tables, load)
    lowest = _lowest_load(tables)
    for g, t in np.argwhere(total < lowest - 1e-7 * np.abs(lowest) - KW):
        yield (
            f"site {tables.site_ids[g]} feeds in {-total[g, t]:g} kW in slot {t + 1}, above its "
            f"export limit of {tables.energy.export_limit_kw[g, t]:g} kW"
        )


def netting_costs(tables: Tables, load: Array) -> Array:
    """[site, slot], what is to be added to a cost that takes all energy at the price."""
    fed_in, anyway = (np.maximum(-_mean_load(tables, each), 0) for each in (load, 0.0))
    return np.asarray(_loss_per_kw(tables) * (fed_in - anyway))


def least_export_costs(tables: Tables, duals: Array) -> float:
    """The least, over all loads, of the netting costs plus the load at these prices. It is found at
    the lowest load, or where the meter stands still."""
    idle = _mean_load(tables, 0.0)
    lowest = np.maximum(
        _lowest_load(tables) - idle, -with_circuits_below(tables, most_given(tables))
    )
    costs = [
        duals * load + _loss_per_kw(tables) * (np.maximum(-idle - load, 0) - np.maximum(-idle, 0))
        for load in (lowest, np.maximum(-idle, lowest))
    ]
    return float(np.minimum(*costs).sum())


def account_faults(tables: Tables, load: Array, account: Mapping[str, Any]) -> Iterator[str]:
    """Of the summary's `site_energy`."""
    meters = tables.sites.parent < 0
    hours = tables.settings.slot_hours
    solar = with_circuits_below(tables, tables.energy.solar_kw)[meters] * hours
    for name, own in (("with_fleet", load), ("without_fleet", 0 * load)):
        kwh = _mean_load(tables, own)[meters] * hours
        figures = {
            "imported_kwh": kwh.clip(0),
            "exported_kwh": -kwh.clip(None, 0),
            "energy_cost": kwh.clip(0) * tables.energy.price[meters],
            "export_income": -kwh.clip(None, 0) * tables.energy.export_price[meters],
            "solar_used_kwh": (solar + kwh.clip(None, 0)).clip(0),
        }
        for key, values in figures.items():
            stated = account.get(name, {}).get(key, np.nan)
            if not abs(stated - values.sum()) <= 1e-3 + 1e-6 * np.abs(values).sum():
                yield f"the summary's {key} ({name}) is {values.sum():.4f}, not {stated}"
