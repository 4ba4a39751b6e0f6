"""All the rules of the sites together. A new rule adds its rows or its floors here."""

import numpy as np

from distsolve.base.arrays import Array, stack
from distsolve.data.tables import Tables
from distsolve.site.circuits import limit_rows
from distsolve.site.demand_charges import peak_rows
from distsolve.site.exports import export_limit_floors, netting_floors
from distsolve.site.floors import Floors
from distsolve.site.history import History, no_history
from distsolve.site.rows import Rows


def site_rows(
    tables: Tables, settled_kw: Array | None = None, history: History | None = None
) -> Rows:
    """The rows, in kW, for the charging that is still to be planned.

    `settled_kw`, [site, slot], is the charging at each site's own stations that is no longer open
    to choice.
    """
    settled_kw = np.zeros(tables.limits.shape) if settled_kw is None else settled_kw
    history = history or no_history(tables)
    limits = limit_rows(tables, settled_kw)
    return stack([limits, peak_rows(tables, limits, settled_kw, history)])


def site_floors(tables: Tables) -> Floors:
    """The floors, in kW."""
    if not len(tables.energy.price):
        no_slots = np.empty((0, tables.settings.slots))
        return Floors(np.empty(0, np.int64), no_slots, no_slots)
    return stack([netting_floors(tables), export_limit_floors(tables)])
