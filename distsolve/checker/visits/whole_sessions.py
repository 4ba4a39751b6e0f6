"""The part of a bound that sites earn, if each holds only whole sessions.

A session pays a price for its charger and one for each kW. In each slot, no plan pays more at a
meter than the best combination of sessions that its chargers and its limits have room for.
"""

import numpy as np

from distsolve.base.arrays import Array, groups
from distsolve.checker.hours import open_chargers
from distsolve.checker.sessions import SLACK, charging_kw
from distsolve.checker.sites import whole_load
from distsolve.data.tables import Tables

MOST_COMBINATIONS = 50_000  # at one meter; with more, the bound is left unverified


def most_paid(tables: Tables, per_charger: Array, per_kw: Array) -> float | None:
    """The prices are by station and slot. Sessions must be at a constant power."""
    site = tables.stations.site
    chargers = open_chargers(tables)
    total = float((chargers * per_charger)[site < 0].sum())
    if per_kw[site < 0].any():
        return None
    room = (tables.limits - whole_load(tables, 0.0)).clip(0)
    ratings = np.column_stack(
        [tables.vehicles[name] for name in ("max_power_kw", "max_ac_kw", "max_dc_kw", "phases")]
    )
    unlike = np.unique(ratings, axis=0, return_index=True)[1]
    everywhere = np.arange(tables.station_count)
    if len(unlike) > MOST_COMBINATIONS // 100:
        return None
    powers = np.array([charging_kw(tables, np.full(len(site), v), everywhere) for v in unlike]).T
    paths = [_circuits_of(tables, each) for each in site.tolist()]
    for meter, stations in groups(np.array([path[-1] if path else -1 for path in paths])).items():
        slots = np.flatnonzero((per_charger[stations] + per_kw[stations]).any(axis=0))
        if meter < 0 or not len(slots):
            continue
        circuits = sorted({each for s in stations.tolist() for each in paths[s]})
        kinds = [
            (s, kw)
            for s in sorted(stations.tolist(), key=lambda s: chargers[s].max())
            for kw in np.unique(powers[s])[::-1].tolist()
        ]
        # What each combination so far pays, and what it leaves of the limits and of the station.
        paid = np.zeros((1, len(slots)))
        left = room[circuits][None, :, slots]
        for i, (s, kw) in enumerate(kinds):
            if i == 0 or kinds[i - 1][0] != s:
                free = np.broadcast_to(chargers[s, slots], paid.shape)
            counts_in = np.isin(circuits, paths[s])
            fit = np.minimum(np.floor(left[:, counts_in].min(axis=1) / kw + SLACK), free).clip(0)
            if i + 1 < len(kinds):  # of the last kind, as many as fit are best
                combination, count = np.nonzero(
                    np.arange(int(fit.max()) + 1) <= fit.max(axis=1)[:, None]
                )
                if len(count) > MOST_COMBINATIONS:
                    return None
                fit = np.minimum(count[:, None], fit[combination])
                paid, left, free = (each[combination] for each in (paid, left, free))
            paid = paid + fit * (per_charger[s, slots] + kw * per_kw[s, slots])
            left = left - (fit * kw)[:, None] * counts_in[:, None]
            free = free - fit
        total += paid.max(axis=0).sum()
    return float(total)


def _circuits_of(tables: Tables, site: int) -> list[int]:
    return [] if site < 0 else [site, *_circuits_of(tables, int(tables.sites.parent[site]))]
