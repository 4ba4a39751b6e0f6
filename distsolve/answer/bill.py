"""A plan's cost by part, and its saving."""

from typing import Any

import numpy as np
import pyarrow as pa

from distsolve.base.arrays import positions, take, to_numpy
from distsolve.data.tables import Tables
from distsolve.sessions.problem.capacity import demand_costs
from distsolve.sessions.problem.problem import Problem
from distsolve.sessions.problem.sessions import Sessions, missing, true_costs
from distsolve.site.demand_charges import describe_peaks
from distsolve.site.history import History
from distsolve.site.metering import cells_of, site_loads


def itemised(
    tables: Tables,
    schedule: pa.Table,
    power: pa.Table | None,
    cost: float,
    history: History,
) -> dict[str, Any]:
    """The summary's `costs` and `peaks`."""
    settings = tables.settings
    peaks = []
    if tables.site_ids:
        station = positions(schedule["station_id"], tables.station_ids)
        cells = cells_of(schedule, power, settings)
        peaks = describe_peaks(tables, site_loads(tables, station, cells), history)

    def total(column: str) -> float:
        return float(to_numpy(schedule[column]).sum()) if column in schedule.column_names else 0.0

    costs = {
        "driving": total("km") * settings.cost_per_km + history.total("driving"),
        "demand": float(sum(charge["cost"] for site in peaks for charge in site["charges"])),
        "shortfall": total("short_kwh") * settings.shortfall_cost_per_kwh
        + history.total("shortfall"),
    }
    if tables.stations.session_fee.any():
        station = positions(schedule["station_id"], tables.station_ids)
        costs["fees"] = float(tables.stations.session_fee[station[station >= 0]].sum())
    return {"costs": {"energy": cost - sum(costs.values()), **costs}, "peaks": peaks}


def saving(problem: Problem, baseline: Sessions, plan: Sessions) -> dict[str, Any]:
    """Against full power on arrival at the nearest free station, over the vehicles that both
    serve."""

    def cost(sessions: Sessions, other: Sessions) -> float:
        if len(theirs_alone := missing(problem, other, sessions.vehicle)):
            sessions = take(sessions, ~np.isin(sessions.vehicle, theirs_alone))
        return float(true_costs(problem, sessions).sum() + demand_costs(problem, sessions).sum())

    theirs = cost(baseline, plan)
    ours = cost(plan, baseline)
    return {
        "cost": cost(baseline, baseline)
        + float(problem.carryover.kept_costs.sum())
        + problem.carryover.sunk_cost,
        "served": len(baseline.vehicle) + len(problem.carryover.kept_costs),
        "compared": len(plan.vehicle) - len(missing(problem, baseline, plan.vehicle)),
        "saving": theirs - ours,
        "saving_share": (theirs - ours) / theirs if theirs > 0 else None,
    }
