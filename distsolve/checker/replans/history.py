"""The sessions that are on a re-plan's bill, and no longer in its schedule."""

from collections.abc import Mapping

import numpy as np

from distsolve.base.arrays import Array
from distsolve.data.summary import Summary, changes_in
from distsolve.data.tables import Tables


def listed_load(tables: Tables, by_site: Mapping[str, list[float]], stop: int) -> Array:
    """[site, slot], until a slot."""
    load = np.zeros(tables.limits.shape)
    for g, name in enumerate(tables.site_ids):
        kw = by_site.get(name, [])[:stop]
        load[g, : len(kw)] = kw
    return load


def earlier_costs(summary: Summary) -> Array:
    """Those of the sessions that are on the bill and no longer in the schedule."""
    sessions = changes_in(summary).get("earlier_sessions", ())
    return np.array([each["cost"] for each in sessions], float)
