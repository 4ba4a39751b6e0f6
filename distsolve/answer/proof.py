"""A certificate's duals as the shadow prices of a plan."""

import numpy as np
import pyarrow as pa

from distsolve.answer.common import prices_by_slot
from distsolve.base.arrays import make_table, texts_at
from distsolve.data.tables import Tables
from distsolve.sessions.problem.capacity import power_duals
from distsolve.sessions.problem.problem import EPS, Problem
from distsolve.sessions.problem.tightening import tightened
from distsolve.sessions.run.bounds import Certificate

HALF_THE_GLOBE_KM = 20_000


def shadow_tables(
    tables: Tables, problem: Problem, certificate: Certificate, first_open: int
) -> tuple[pa.Table, pa.Table | None]:
    count = problem.station_count
    duals = np.zeros_like(certificate.duals)
    np.add.at(duals, problem.rows.circuit, certificate.duals)  # a site has the sum of its rows'
    # A charger that is not there may have any price. At this one no vehicle wants it, so whoever
    # recomputes the bound need not know which they are.
    dearest = (
        certificate.least[np.isfinite(certificate.least)].max(initial=0)
        + problem.carryover.move_cost
    )
    drives = np.minimum(problem.fleet.range_km, HALF_THE_GLOBE_KM).clip(0) * problem.fleet.per_km
    drives = drives + problem.roads.back_share * HALF_THE_GLOBE_KM * problem.fleet.per_km
    rebate = max(0, -problem.stations.price.min()) * (problem.fleet.energy + drives).max(initial=0)
    duals[:count][problem.rows.capacity[:count] < 1 - EPS] = 1 + dearest + rebate
    duals[:, :first_open] = 0
    per_kw = (duals / problem.row_index.kw[:, None])[problem.row_index.limit_row]
    return (
        prices_by_slot("station_id", tables.station_ids, duals[:count]),
        prices_by_slot("site_id", tables.site_ids, per_kw) if tables.site_ids else None,
    )


def session_prices(tables: Tables, problem: Problem, certificate: Certificate) -> pa.Table:
    """The duals of the tightened rows, as what a session pays for its charger and for each kW."""
    per_charger = certificate.duals[: problem.station_count]
    per_kw = power_duals(tightened(problem), certificate.duals) * problem.slot_hours
    station, slot = np.nonzero(per_charger + per_kw)
    columns = {"station_id": texts_at(tables.station_ids, station), "slot": slot + 1}
    return make_table(
        columns
        | {"shadow_price": per_charger[station, slot], "price_per_kw": per_kw[station, slot]}
    )
