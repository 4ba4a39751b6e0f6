"""Demand charges: a price on a circuit's highest load, or highest mean load over intervals,
within certain hours.

A plan pays for the part of a peak that is above both `peak_so_far_kw` and the building's own peak.
One that discharges may lower the building's peak, and then earns.
"""

import numpy as np

from distsolve.base.arrays import Array
from distsolve.data.summary import SitePeak
from distsolve.data.tables import Tables
from distsolve.site.circuits import discharge_kw, rolled_up, total_loads
from distsolve.site.history import History
from distsolve.site.rows import Rows, interval_means, soft_rows

NEW_RECORD_KW = 1e-6  # a smaller rise of a peak is rounding


def counted_loads(tables: Tables, charging_kw: Array) -> Array:
    """[demand charge, slot], the load that each one sees; 0 outside its hours."""
    load = total_loads(tables, charging_kw)[tables.charges.site]
    means = interval_means(load, tables.charges.interval, tables.charges.lead)
    return np.where(tables.charge_slots, means, 0)


def paid_anyway(tables: Tables) -> Array:
    """[demand charge], the kW that are billed whatever the plan."""
    building = counted_loads(tables, np.zeros(tables.limits.shape)).max(axis=1, initial=0)
    return np.asarray(np.maximum(building, tables.charges.peak_so_far_kw))


def billed_peaks(tables: Tables, charging_kw: Array, history: History) -> Array:
    """[demand charge], the kW that are billed with this charging and that history."""
    load = counted_loads(tables, history.under(charging_kw))
    before = np.array([record[1] if record else 0.0 for record in history.peaks])
    highest = np.maximum(load.max(axis=1, initial=0), before)
    return np.asarray(np.maximum(highest, tables.charges.peak_so_far_kw))


def peak_rows(tables: Tables, limits: Rows, settled_kw: Array, history: History) -> Rows:
    """A soft row for each demand charge. Load is free up to the peak that is billed in any case,
    which lies below the building's own if something can discharge."""
    most_given = discharge_kw(tables)
    lowest_peaks = billed_peaks(tables, settled_kw - most_given, history)
    free = lowest_peaks[:, None] - counted_loads(tables, settled_kw)
    free[~tables.charge_slots] = np.inf
    site = tables.charges.site
    price = tables.charges.price_per_kw
    interval = tables.charges.interval
    lead = tables.charges.lead
    return soft_rows(
        limits, site, free, price, interval, lead, -rolled_up(tables, most_given)[site]
    )


def describe_peaks(tables: Tables, charging_kw: Array, history: History) -> list[SitePeak]:
    """The summary's `peaks`."""
    charging_kw = history.under(charging_kw)
    highest = total_loads(tables, charging_kw).max(axis=1).round(9)
    sites: list[SitePeak] = [
        {"site_id": name, "peak_kw": kw, "charges": []}
        for name, kw in zip(tables.site_ids, highest.tolist(), strict=True)
    ]
    counted = counted_loads(tables, charging_kw).round(9)
    billed = billed_peaks(tables, charging_kw, history)
    paid = paid_anyway(tables)
    prices = tables.charges.price_per_kw
    settings = tables.settings
    for c, site in enumerate(tables.charges.site.tolist()):
        before = history.peaks[c]
        before_kw = before[1] if before else 0
        running = np.maximum.accumulate(np.append(max(paid[c], before_kw), counted[c]))
        rises = np.flatnonzero(np.diff(running) > NEW_RECORD_KW).tolist()
        records = [(settings.stamp(t * settings.slot_minutes), float(counted[c, t])) for t in rises]
        sites[site]["charges"].append(
            {
                "name": tables.charge_names[c],
                "price_per_kw": float(prices[c]),
                "peak_kw": max(float(counted[c].max()), before_kw),
                "paid_kw": float(paid[c]),
                "cost": float(prices[c] * (billed[c] - paid[c])),
                "records": [list(each) for each in [*filter(None, [before]), *records]],
            }
        )
    return sites
