"""The duals of the rows that vehicles share, as the tables of a plan."""

import numpy as np
import pyarrow as pa

from distsolve.base.arrays import Array, make_table, to_arrow, to_numpy
from distsolve.data.schema import STAND_IN
from distsolve.data.tables import Tables
from distsolve.site.network import RowIndex


def by_station(tables: Tables, duals: Array) -> pa.Table:
    """A lane has its first `charger` beside the station's id."""
    lane = tables.stations.lane
    duals = duals[: tables.station_count] * (lane != STAND_IN)[:, None]
    table = _by_slot("station_id", tables.station_ids, duals)
    if not (lane > 0).any():
        return table
    return table.add_column(1, "charger", to_arrow(lane[np.nonzero(duals)[0]]))


def by_site(tables: Tables, index: RowIndex, circuit: Array, duals: Array) -> pa.Table:
    """For each kW. A site has the sum of its rows' duals, or of its floors'."""
    total = np.zeros((len(index.kw), tables.settings.slots))
    np.add.at(total, circuit, duals)
    return _by_slot("site_id", tables.site_ids, (total / index.kw[:, None])[index.limit_row])


def _by_slot(key: str, ids: list[str], values: Array) -> pa.Table:
    row, slot = np.nonzero(values)
    names = [ids[i] for i in row.tolist()]
    return make_table({key: names, "slot": slot + 1, "shadow_price": values[row, slot]})


def charger_values(
    tables: Tables, schedule: pa.Table, cost: float, duals: Array
) -> dict[str, float]:
    """By station, an estimate of what one more charger would save: the sum of its `duals`.

    Where chargers are just enough, those can be of any size. But no charger saves more than the
    bill, nor more than buying all the energy at the lowest price would.
    """
    most = abs(cost)
    if not tables.has_site_energy and schedule.num_rows:
        if "energy_kwh" in schedule.column_names:
            energy = to_numpy(schedule["energy_kwh"]).sum()
        else:
            energy = (to_numpy(schedule["last_slot"]) - to_numpy(schedule["first_slot"]) + 1).sum()
        most = min(most, cost - energy * tables.prices.min())
    worth = np.floor(duals[: tables.station_count].sum(axis=1).clip(None, most) * 1e6 + 1e-6) / 1e6
    return {tables.station_ids[s]: float(worth[s]) for s in np.flatnonzero(worth > 0)}
