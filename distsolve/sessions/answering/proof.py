"""A certificate's duals as the shadow prices of a plan."""

import numpy as np
import pyarrow as pa

from distsolve.answer.shadow_prices import by_site, by_station
from distsolve.base.arrays import Array, make_table, texts_at
from distsolve.data.tables import Tables
from distsolve.sessions.problem.capacity import power_duals
from distsolve.sessions.problem.problem import EPS, Problem
from distsolve.sessions.problem.tightening import tightened
from distsolve.solving.best import Certificate

HALF_THE_GLOBE_KM = 20_000


def shadow_tables(
    tables: Tables, problem: Problem, certificate: Certificate[Array], first_open: int
) -> dict[str, pa.Table]:
    """By their names in a `Plan`."""
    count = problem.station_count
    duals = certificate.duals.copy()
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
    found = {"shadow_prices": by_station(tables, duals)}
    if tables.site_ids:
        found["site_shadow_prices"] = by_site(
            tables, problem.row_index, problem.rows.circuit, duals
        )
    return found


def session_prices(
    tables: Tables, problem: Problem, certificate: Certificate[Array]
) -> dict[str, pa.Table]:
    """The duals of the tightened rows, as what a session pays for its charger and for each kW."""
    per_charger = certificate.duals[: problem.station_count]
    per_kw = power_duals(tightened(problem), certificate.duals) * problem.slot_hours
    station, slot = np.nonzero(per_charger + per_kw)
    columns = {"station_id": texts_at(tables.station_ids, station), "slot": slot + 1}
    columns |= {"shadow_price": per_charger[station, slot], "price_per_kw": per_kw[station, slot]}
    return {"session_shadow_prices": make_table(columns)}
