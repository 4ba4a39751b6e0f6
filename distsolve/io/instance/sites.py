"""The power limits of sites, slot by slot."""

import numpy as np

from distsolve.arrays import Array, groups
from distsolve.io.context import Context
from distsolve.io.horizon import Horizon
from distsolve.io.tables.fields import squash
from distsolve.io.tables.sheets import Sheet
from distsolve.io.tables.table import Table
from distsolve.io.tables.times import show


def read_sites(
    sheet: Sheet | None, stations: Table, horizon: Horizon, context: Context
) -> tuple[list[str], Array, Array]:
    """The sites' ids, each station's site or -1, and the limits in kW by site and slot."""
    if sheet is None:
        if any(stations.text("site_id")):
            context.notes.append(f"{stations.name} has a site_id, but no sites table gives a limit")
        return [], np.full(len(stations), -1), np.empty((0, horizon.slots))
    table = Table(sheet, context, ("site_id", "limit_kw", "time"))
    table.require("site_id", "limit_kw")
    ids = list(dict.fromkeys(filter(None, table.text("site_id"))))
    index = {name: i for i, name in enumerate(ids)}
    site = np.array([index.get(name, -1) for name in table.text("site_id")], np.int64)
    table.blame(site < 0, "site_id", "is no id; give each row one")
    limit = table.numbers("limit_kw", low=0)
    order = table.settle_order(["time"], (horizon.start, horizon.end))
    moment, of_day = table.instants("time", horizon.zone, order)
    of_station = stations.lookup("site_id", index, table.name, optional=True)
    used = {squash(ids[g]): ids[g] for g in np.unique(of_station[of_station >= 0])}
    for g in np.setdiff1d(site[site >= 0], of_station).tolist():
        if twin := used.get(squash(ids[g])):  # its limit would be lost
            table.blame(site == g, "site_id", f"is no station's site; did you mean {twin!r}?")
        else:
            context.notes.append(f"{table.name}: no station has the site_id {ids[g]!r}")

    when = np.nan_to_num(np.fmax(moment, of_day), nan=-np.inf)
    key = np.unique(np.column_stack([site, when]), axis=0, return_inverse=True)[1]
    table.repeats(key.ravel(), limit, "limit_kw", "site and time")
    context.stop_if_faulty()
    limits = np.full((len(ids), horizon.slots), np.inf)
    for g, rows in groups(site).items():
        rows = rows[np.argsort(when[rows], kind="stable")]
        starts, values, daily = when[rows], limit[rows], ~np.isnan(of_day[rows])
        at_fault = np.arange(len(table)) == rows[0]
        if daily.all():
            cuts, middles = horizon.daily(starts)
            starts, values = cuts[:-1], values[np.searchsorted(starts, middles, "right") - 1]
        elif daily.any():
            table.blame(
                at_fault,
                "time",
                "is mixed with other kinds; give the site only times of day, or none",
            )
        elif starts[0] > horizon.start:
            begins = show(horizon.start, horizon.zone)
            table.blame(
                at_fault, "time", f"leaves the limit open from {begins}; add a row with no time"
            )
        _, slot, interval = horizon.pieces(starts, np.append(starts[1:], np.inf))
        np.minimum.at(limits[g], slot, values[interval])  # a session counts for the whole slot
    return ids, of_station, limits
