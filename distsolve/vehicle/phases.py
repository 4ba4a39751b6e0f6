"""A vehicle with fewer phases than an AC charger gets only their share of its power."""

import numpy as np

from distsolve.base.arrays import Array
from distsolve.data.tables import Tables


def offered_power(tables: Tables) -> Array:
    """[station, phases - 1], the kW that a station gives to a vehicle with so many phases."""
    has_phases = np.isin(tables.stations.phases, (2, 3)) & (tables.stations.dc == 0)
    phases = np.where(has_phases, tables.stations.phases, 1)
    share = np.minimum(np.arange(1, 4) / phases[:, None], 1)
    return np.asarray(tables.stations.power_kw[:, None] * share)
