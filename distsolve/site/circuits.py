"""Circuits and their limits. A site is a circuit, and one that hangs from no other is a meter."""

import numpy as np

from distsolve.base.arrays import Array
from distsolve.data.tables import Tables
from distsolve.site.rows import Rows, hard_rows

NO_CIRCUIT = -1


def paths(tables: Tables) -> Array:
    """[site, n], the circuits in which a site's load counts: itself first, and its meter last.

    Short paths are padded with NO_CIRCUIT, and so is a last row for stations without a site.
    """
    parent = np.append(tables.sites.parent, NO_CIRCUIT)
    steps = [np.append(np.arange(len(tables.sites.parent)), NO_CIRCUIT)]
    while (above := parent[steps[-1]]).max() != NO_CIRCUIT:
        steps.append(above)
    return np.column_stack(steps)


def meters(tables: Tables) -> Array:
    """[site], the meter that each hangs from."""
    path = paths(tables)[:-1]
    return np.asarray(path[np.arange(len(path)), (path != NO_CIRCUIT).sum(axis=1) - 1])


def rolled_up(tables: Tables, own: Array, combine: np.ufunc = np.add) -> Array:
    """Each site's `own` values, combined with those of all the circuits below it."""
    total = own.astype(float)
    for above in paths(tables)[:-1, 1:].T:
        combine.at(total, above[above != NO_CIRCUIT], own[above != NO_CIRCUIT])
    return total


def total_loads(tables: Tables, charging_kw: Array) -> Array:
    """[site, slot], each circuit's whole load, from the charging at each site's own stations."""
    return rolled_up(tables, tables.bases + charging_kw)


def headroom(tables: Tables, charging_kw: Array | float = 0.0) -> Array:
    """[site, slot], the kW that this charging leaves under each limit."""
    return np.asarray(tables.limits - rolled_up(tables, tables.bases + charging_kw))


def overloads(tables: Tables, charging_kw: Array) -> Array:
    """[site, slot], by how much it breaks each limit, or adds to a building that is over it."""
    return np.asarray(headroom(tables).clip(None, 0) - headroom(tables, charging_kw))


def assured_headroom(tables: Tables) -> Array:
    """[site, slot], the kW that are left if there is no solar and no surplus."""
    buildings = (tables.bases + (tables.energy.solar_kw if len(tables.energy) else 0)).clip(0)
    return np.asarray((tables.limits - rolled_up(tables, buildings)).clip(0))


def lowest_limit(tables: Tables, site: int, slots: slice) -> float:
    return float(tables.limits[site, slots].min())


def ample_limit(tables: Tables) -> float:
    """One that no plan could reach."""
    installed = tables.stations.chargers @ tables.stations.power_kw + tables.storage.power_kw.sum()
    return float(installed + tables.bases.clip(0).sum(axis=0).max())


def over_stations(tables: Tables, values: Array, combine: np.ufunc) -> Array:
    """[site], the `values` of all the stations that count in each circuit, combined."""
    own = np.zeros(len(tables.limits) + 1)
    combine.at(own, tables.stations.site, values)
    return rolled_up(tables, own[:-1], combine)


def discharge_kw(tables: Tables) -> Array:
    """[site, 1], the most that each site's own stations can give."""
    station_kw = tables.stations.discharge_kw * tables.stations.chargers
    return np.bincount(1 + tables.stations.site, station_kw, 1 + len(tables.limits))[1:, None]


def limit_rows(tables: Tables, settled_kw: Array) -> Rows:
    """A circuit's load stays within its limit. Where the building alone is over it, nothing
    charges. No load can be above that of all the chargers, which keeps every row finite."""
    station_kw = tables.stations.power_kw * tables.stations.chargers
    installed = over_stations(tables, station_kw, np.add)
    free = np.clip(headroom(tables), 0, installed[:, None])
    return hard_rows(np.maximum(free - rolled_up(tables, settled_kw), 0))
