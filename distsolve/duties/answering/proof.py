"""The duals of duties as the shadow prices of a plan."""

import numpy as np
import pyarrow as pa

from distsolve.answer.shadow_prices import by_site, by_station
from distsolve.base.arrays import Array, make_table, texts_at
from distsolve.data.tables import Tables
from distsolve.duties.problem.problem import Duties
from distsolve.duties.problem.stages import stages_of
from distsolve.duties.relaxation.duals import ShadowPrices
from distsolve.site.network import make_row_index
from distsolve.site.rules import site_rows
from distsolve.site.storage import with_storage_as_vehicles


def shadow_tables(
    tables: Tables, problem: Duties, prices: ShadowPrices, is_served: Array
) -> dict[str, pa.Table]:
    """The tables, by their names in a `Plan`."""
    proof = {"shadow_prices": by_station(tables, prices.rows)}
    with_storage = with_storage_as_vehicles(tables)
    index = make_row_index(with_storage, site_rows(with_storage))
    if tables.site_ids:
        proof["site_shadow_prices"] = by_site(tables, index, problem.rows.circuit, prices.rows)
    if len(problem.floors.circuit):
        proof["export_shadow_prices"] = by_site(
            tables, index, problem.floors.circuit, prices.floors
        )
    return proof | _battery_prices(tables, problem, prices.stages, is_served)


def _battery_prices(
    tables: Tables, problem: Duties, prices: Array, is_served: Array
) -> dict[str, pa.Table]:
    """A row holds until the next one of its stay. Before the first, the price is 0."""
    stages = stages_of(problem)
    vehicle = problem.stays.vehicle[stages.stay]
    before = np.where(np.diff(stages.stay, prepend=-1) == 0, np.roll(prices, 1), 0)
    is_listed = (prices != before) & is_served[vehicle]
    at = np.flatnonzero(is_listed & (vehicle < tables.vehicle_count))
    columns = {
        "vehicle_id": texts_at(tables.vehicle_ids, vehicle[at]),
        "stay": problem.stays.number[stages.stay[at]] + tables.vehicles.first_stay[vehicle[at]] + 1,
    }
    if tables.can_discharge:
        columns["slot"] = stages.slot[at] + 1
    found = {"stay_shadow_prices": make_table(columns | {"shadow_price": prices[at]})}
    if tables.storage_ids:
        at = np.flatnonzero(is_listed & (vehicle >= tables.vehicle_count))
        found["storage_shadow_prices"] = make_table(
            {
                "storage_id": texts_at(tables.storage_ids, vehicle[at] - tables.vehicle_count),
                "slot": stages.slot[at] + 1,
                "shadow_price": prices[at],
            }
        )
    return found
