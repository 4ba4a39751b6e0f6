"""The parts of a plan that are the same for single sessions and for duties."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pyarrow as pa

from distsolve.base.arrays import Array, make_table, take, texts_at
from distsolve.data.instance import Instance
from distsolve.data.plan import PROVEN, StopReason
from distsolve.data.tables import Tables
from distsolve.site.metering import Draws
from distsolve.solving.course import Course

DIGITS = 9  # of a kW or a kWh: no dust, and still no cent of a large fleet's bill
MOST_HISTORY = 400  # rounds in the summary; a chart shows no more


def outcome_of(
    tables: Tables,
    run: Course,
    stop_reason: StopReason,
    figures: Mapping[str, Any],
    unserved: int,
    most_served: int,
) -> dict[str, Any]:
    """The beginning of the summary. `figures` are `served`, `cost`, `lower_bound` and `gap`."""
    cost = figures["cost"]
    bound = figures["lower_bound"]
    is_proven = figures["gap"] is not None and figures["gap"] <= PROVEN
    is_optimal = is_proven and most_served == figures["served"]
    return {
        "format_version": _format_version(tables),
        "status": "partial" if unserved else "optimal" if is_proven else "feasible",
        "stop_reason": "optimal" if is_optimal and stop_reason == "gap" else stop_reason,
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
        or (tables.site("parent") >= 0).any()
        or tables.vehicle("visit").any()
        or np.isfinite(tables.vehicle("max_dc_kw")).any()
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
    return {
        "iterations": run.log.iterations,
        "horizon": horizon,
        "ray": run.tasks.runner.usage(),
        "notes": [*instance.notes, *run.log.notes],
        "history": run.log.history,
    }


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
