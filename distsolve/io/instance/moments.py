"""A column of single moments, such as the times of readings."""

import numpy as np

from distsolve.base.arrays import Array
from distsolve.io.horizon import Horizon
from distsolve.io.tables import stamps
from distsolve.io.tables.table import Table


def read_moments(table: Table, field: str, horizon: Horizon) -> Array:
    """Minutes into the horizon, or NaN. A bare time is the one in the horizon, or just before
    it."""
    if field not in table:
        return np.full(len(table), np.nan)
    order = stamps.settle_order(table, [field], (horizon.start, horizon.end))
    clock = horizon.on_clock_of(stamps.zone_of(table, field, horizon.zone))
    moments, of_day = stamps.read_instants(table, field, clock.zone, order)
    if not horizon.is_one_day:
        table.blame(~np.isnan(of_day), field, "may be on several days of the horizon; add its date")
    for row in np.flatnonzero(~np.isnan(of_day)):
        coming = clock.next_showing(of_day[row], horizon.start)
        moments[row] = (
            coming if coming <= horizon.end else clock.last_showing(of_day[row], horizon.start)
        )
    return np.asarray((moments - horizon.start) / 60)
