"""The parts of a plan that are the same for single sessions and for duties."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pyarrow as pa

from distsolve.base.arrays import Array, make_table, take, texts_at, to_numpy
from distsolve.base.errors import WARNING
from distsolve.data.claims import PROVEN, StopReason
from distsolve.data.tables import Tables
from distsolve.objects.instance import Instance
from distsolve.site.metering import Draws
from distsolve.solving.course import Course

DIGITS = 9  # of a kW or a kWh: no dust, and still no cent of a large fleet's bill
MOST_FAILURES = 10  # in the summary; a city's depots may each have the same one
MOST_HISTORY = 400  # rounds in the summary; a chart shows no more


def outcome_of(
    tables: Tables,
    run: Course,
    stop_reason: StopReason,
    figures: Mapping[str, Any],
    unserved: int,
    most_served: int,
    may_lack_less: bool = False,
) -> dict[str, Any]:
    """The beginning of the summary. `figures` are `served`, `cost`, `lower_bound` and `gap`."""
    cost = figures["cost"]
    bound = figures["lower_bound"]
    is_proven = figures["gap"] is not None and figures["gap"] <= PROVEN and not may_lack_less
    is_optimal = is_proven and most_served == figures["served"]
    if is_optimal and stop_reason == "gap":
        stopped = "optimal"
    else:
        is_stuck = run.log.failures and stop_reason in ("stalled", "too_large")
        stopped = "failed" if is_stuck else stop_reason
    return {
        "format_version": _format_version(tables),
        "status": "partial" if unserved else "optimal" if is_proven else "feasible",
        "stop_reason": stopped,
        "method": run.log.method,
        "engine": "gurobi" if run.options.engine == "auto" else run.options.engine,
        "seed": int(run.options.seed),
        "cost": cost,
        "currency": tables.settings.currency,
        "lower_bound": bound,
        "gap": figures["gap"],
        "absolute_gap": None if bound is None else cost - bound,
        "served": figures["served"],
        "unserved": unserved,
        "needing_nothing": len(tables.idle_ids),
        "most_served": most_served,
    }


def _format_version(tables: Tables) -> int:
    """The first release reads all plans rightly but those that use a rule which it did not have."""
    has_new_rules = (
        tables.is_in_place
        or tables.has_readings
        or tables.has_public_rules
        or tables.settings.has_new_prices
        or (tables.sites.parent >= 0).any()
        or tables.vehicles.visit.any()
        or np.isfinite(tables.vehicles.max_dc_kw).any()
    )
    return 2 if has_new_rules else 1


def course_of(instance: Instance, run: Course) -> dict[str, Any]:
    """The end of the summary."""
    settings = instance._tables.settings
    horizon = None
    if settings.has_clock:
        horizon = {
            "start": settings.stamp(0),
            "slot_minutes": settings.slot_minutes,
            "slots": settings.slots,
        }
    failures = list(dict.fromkeys(run.log.failures))[:MOST_FAILURES]
    return {
        "iterations": run.log.iterations,
        "horizon": horizon,
        "ray": run.tasks.runner.usage(),
        "notes": [*instance.notes, *run.log.notes, *(WARNING + each for each in failures)],
        **({"failures": failures} if failures else {}),
        "history": run.log.history,
    }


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


def power_table(tables: Tables, ids: pa.Array, cells: Draws) -> pa.Table:
    """`ids` has the vehicle of each row of the schedule."""
    cells = take(cells, np.lexsort((cells.slot, cells.row)))
    return make_table(
        {
            "vehicle_id": texts_at(ids, cells.row),
            "slot": cells.slot + 1,
            "power_kw": cells.power_kw.round(DIGITS),
            "start": tables.settings.stamps(cells.slot * tables.settings.slot_minutes),
            "booked_kw": cells.booked_kw.round(DIGITS),
            "price_per_kwh": cells.price_per_kwh.round(DIGITS + 3),
        }
    )


def prices_by_slot(key: str, ids: list[str], values: Array) -> pa.Table:
    row, slot = np.nonzero(values)
    names = [ids[i] for i in row.tolist()]
    return make_table({key: names, "slot": slot + 1, "shadow_price": values[row, slot]})


def without_dust(values: Array) -> Array:
    """Ten digits: 4.62, and not 4.619999999999999."""
    scale = 10.0 ** np.clip(9 - np.floor(np.log10(np.maximum(np.abs(values), 1e-12))), 0, 20)
    return np.asarray(np.round(values * scale) / scale)
