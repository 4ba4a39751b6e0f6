"""Copies of stations, which only a solver sees."""

from typing import Any

import numpy as np

from distsolve.base.arrays import Array, concatenated
from distsolve.data.tables import Tables, with_columns


def with_copies(tables: Tables, stations: Array, **changed: Any) -> Tables:
    """One more station for each of these, with its id, prices and hours, and some other columns."""
    if not len(stations):
        return tables
    changes = {("stations", name): each for name, each in (changed | {"copy_of": stations}).items()}
    copies = with_columns(tables.only("stations", stations), changes).stations.arrow
    longer = tables.with_tables(stations=concatenated(tables.stations.arrow, copies))
    longer = longer.with_rows("prices", price=tables.prices[stations])
    if tables.has_opening_hours:
        longer = longer.with_rows("opening", is_open=tables.opening.is_open[stations])
    return longer


def with_roads(tables: Tables, **columns: Array) -> Tables:
    """With more rows of `travel`, in their places."""
    tables = tables.with_rows("travel", **columns)
    return tables.only("travel", np.lexsort((tables.travel.target, tables.travel.origin)))


def real_stations(tables: Tables) -> Array:
    """[station], itself, or the one that it is a copy of."""
    copy_of = tables.stations.copy_of
    return np.where(copy_of < 0, np.arange(len(copy_of)), copy_of)
