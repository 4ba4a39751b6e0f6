"""The sites' loads: their limits, their demand charges, and their part of the bound."""

from collections.abc import Iterator
from datetime import datetime

import numpy as np

from distsolve.base.arrays import Array
from distsolve.base.budget import Budget
from distsolve.data.summary import Summary
from distsolve.data.tables import Tables
from distsolve.engines import solve_feasible
from distsolve.engines.model import Builder, Limits

KW = 1e-5  # files hold rounded numbers


def by_site(tables: Tables, station: Array, slot: Array, kw: Array) -> Array:
    """[site, slot]. A station of -1 is at no site."""
    site = np.append(tables.stations.site, -1)[station]
    slots = tables.settings.slots
    counts = (site >= 0) & (slot >= 0) & (slot < slots)
    return (
        np.bincount(site[counts] * slots + slot[counts], kw[counts], tables.limits.size)
        .reshape(-1, slots)
        .astype(float)
    )


def with_circuits_below(tables: Tables, own: Array) -> Array:
    """Each site's `own` values, plus those of every site that hangs from it at any depth."""
    total = own.astype(float)
    below = np.flatnonzero(tables.sites.parent >= 0)
    above = tables.sites.parent[below]
    while len(below):
        np.add.at(total, above, own[below])
        goes_on = tables.sites.parent[above] >= 0
        below = below[goes_on]
        above = tables.sites.parent[above[goes_on]]
    return total


def up_to_the_meter(
    tables: Tables, by_site: Array, combine: np.ufunc, start: float, site: Array | None = None
) -> Array:
    """[station, slot], the values of a station's site and of those above it, combined; or the same
    for each of these sites."""
    site = tables.stations.site if site is None else site
    combined = np.full((len(site), tables.settings.slots), start)
    while (has_site := site >= 0).any():
        combined[has_site] = combine(combined[has_site], by_site[site[has_site]])
        site = np.append(tables.sites.parent, -1)[site]
    return combined


def whole_load(tables: Tables, load: Array | float) -> Array:
    """[site, slot], with buildings, solar and circuits. Elsewhere a `load` is of a site's own
    stations."""
    return with_circuits_below(tables, tables.bases + load)


def limit_faults(tables: Tables, load: Array) -> Iterator[str]:
    total = whole_load(tables, load)
    ceiling = np.maximum(tables.limits, whole_load(tables, 0.0))
    for g, t in np.argwhere(total > ceiling + 1e-7 * np.abs(ceiling) + KW):
        yield (
            f"site {tables.site_ids[g]} draws {total[g, t]:g} kW in slot {t + 1}, "
            f"above its limit of {tables.limits[g, t]:g} kW"
        )


def peaks_before(tables: Tables, summary: Summary) -> Array:
    """[demand charge], the kW that earlier plans had set before the horizon, as the summary
    says."""
    set_before: dict[tuple[str, str], float] = {}
    for site in (summary.get("peaks") or ()) if summary.get("replan") else ():
        for charge in site["charges"]:
            for when, kw in charge["records"]:
                if datetime.fromisoformat(when).timestamp() < tables.settings.start:
                    set_before[site["site_id"], charge["name"]] = kw
    keys = zip(tables.charges.site.tolist(), tables.charge_names, strict=True)
    return np.array([set_before.get((tables.site_ids[g], name), 0.0) for g, name in keys])


def _intervals(tables: Tables) -> Array:
    """[demand charge, slot], a number that the slots of one of its intervals share."""
    slots = tables.settings.slots
    length = tables.charges.interval[:, None]
    lead = tables.charges.lead[:, None]
    return np.asarray((np.arange(slots) + lead) // length + slots * np.arange(len(lead))[:, None])


def _seen(tables: Tables, load: Array) -> Array:
    """[demand charge, slot], the mean load of the interval that each slot is in."""
    whole = whole_load(tables, load)[tables.charges.site]
    interval = _intervals(tables)
    total = np.bincount(interval.ravel(), whole.ravel())
    return np.asarray(total[interval] / np.bincount(interval.ravel())[interval])


def highest(tables: Tables, load: Array, before: Array | float) -> Array:
    """[demand charge], the kW that are billed with this load."""
    among_its_slots = np.where(tables.charge_slots, _seen(tables, load), 0)
    return np.asarray(
        np.maximum(
            among_its_slots.max(axis=1, initial=0),
            np.maximum(tables.charges.peak_so_far_kw, before),
        )
    )


def demand_costs(tables: Tables, load: Array, before: Array) -> Array:
    """[demand charge]"""
    added = highest(tables, load, before) - highest(tables, 0 * load, 0.0)
    return np.asarray(tables.charges.price_per_kw * added)


def demand_cost(tables: Tables, load: Array, before: Array) -> float:
    return float(demand_costs(tables, load, before).sum())


def most_given(tables: Tables) -> Array:
    """[site, slot], the kW that each site's own chargers and storage could discharge."""
    kw = np.zeros((len(tables.limits) + 1, tables.settings.slots))
    np.add.at(
        kw,
        tables.stations.site,
        (tables.stations.chargers * tables.stations.discharge_kw)[:, None],
    )
    np.add.at(kw, tables.storage.site, tables.storage.power_kw[:, None])
    return kw[:-1]


def headroom(tables: Tables, fixed_load: Array) -> Array:
    """[site, slot], the kW that limit and chargers leave for charging."""
    installed = np.zeros((len(tables.limits) + 1, 1))
    np.add.at(
        installed[:, 0],
        tables.stations.site,
        tables.stations.chargers * tables.stations.power_kw,
    )
    np.add.at(installed[:, 0], tables.storage.site, tables.storage.power_kw)
    free = np.maximum(tables.limits - whole_load(tables, 0.0), 0)
    most = np.minimum(free, with_circuits_below(tables, installed[:-1]))
    return np.asarray(np.maximum(most - with_circuits_below(tables, fixed_load), 0))


def least_site_costs(tables: Tables, duals: Array, fixed_load: Array, before: Array) -> float:
    """The least, over all peaks, of the demand charges less the value of the power that they
    leave."""
    room = headroom(tables, fixed_load)
    site = tables.charges.site
    counts = tables.charge_slots
    charge, slot = np.nonzero(counts & (duals[site] > 0))
    free_of_charge = (highest(tables, fixed_load, before)[:, None] - _seen(tables, fixed_load))[
        charge, slot
    ]
    interval = _intervals(tables)
    share = 1 / np.bincount(interval.ravel())[interval[charge, slot]]
    may_bind = (share < 1) | (free_of_charge < room[site[charge], slot])
    charge = charge[may_bind]
    slot = slot[may_bind]
    free_of_charge = free_of_charge[may_bind]
    _, first, row = np.unique(interval[charge, slot], return_index=True, return_inverse=True)
    cells, cell = np.unique(site[charge] * room.shape[1] + slot, return_inverse=True)
    value = duals.ravel()
    room = room.ravel()
    total = demand_cost(tables, fixed_load, before) - value @ room + value[cells] @ room[cells]

    builder = Builder()
    power = builder.columns(len(cells), -value[cells], room[cells], integer=False)
    peak = builder.columns(
        len(site), tables.charges.price_per_kw, room.max(initial=0), integer=False
    )
    under_peak = builder.rows(len(first), high=free_of_charge[first])
    builder.add(under_peak[row], power[cell], share[may_bind])
    builder.add(under_peak, peak[charge[first]], -1)
    if len(cells):
        total += solve_feasible(builder.build(), Limits(Budget(np.inf))).cost
    return float(total)


def most_spare_kw(tables: Tables) -> Array:
    """[station, slot], the kW that the limits would leave if all that can discharged."""
    free = np.maximum(tables.limits - whole_load(tables, 0.0), 0)
    return up_to_the_meter(
        tables, free + with_circuits_below(tables, most_given(tables)), np.minimum, np.inf
    )


def spare_kw(tables: Tables, load: Array, peaks: Array | None = None) -> Array:
    """[station, slot], the kW that a load leaves under the limits, and under these peaks."""
    ceiling = tables.limits.copy()
    if peaks is not None:
        billed = np.where(tables.charge_slots, peaks[:, None], np.inf)
        np.minimum.at(ceiling, tables.charges.site, billed)
    return up_to_the_meter(tables, ceiling - whole_load(tables, load), np.minimum, np.inf)
