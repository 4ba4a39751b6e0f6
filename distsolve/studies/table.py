"""The columns of a study's results."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from distsolve.base.arrays import to_numpy
from distsolve.batch.results import COUNT, FIRST_COLUMNS, OF_A_PLAN, REAL, TEXT, Types
from distsolve.objects.plan import Plan


def peak_kw(plan: Plan) -> float | None:
    """Of the busiest meter; or, without sites, of all charging together. The slot form has none."""
    if peaks := plan.summary.get("peaks"):
        return float(max(site["peak_kw"] for site in peaks))
    if plan.power is not None:
        load = np.bincount(to_numpy(plan.power["slot"]), to_numpy(plan.power["power_kw"]), 1)
    elif "power_kw" in plan.schedule.column_names:
        first, last, kw = (
            to_numpy(plan.schedule[name]) for name in ("first_slot", "last_slot", "power_kw")
        )
        load = np.bincount(np.append(first, last + 1), np.append(kw, -kw), 1).cumsum()
    else:
        return None
    return round(float(load.max()), 6)


def columns_of(vary: Mapping[str, Sequence[Any]], least: str | None) -> Types:
    size = COUNT if (least or "").endswith(".chargers") else REAL
    return {
        **{key: _type_of(values) for key, values in vary.items()},
        **({least: size} if least else {}),
        **FIRST_COLUMNS,
        "served": COUNT,
        "unserved": COUNT,
        "peak_kw": REAL,
        **({"too_little": size, "note": TEXT} if least else {}),
        **OF_A_PLAN,
    }


def _type_of(values: Sequence[Any]) -> pa.DataType:
    if any(isinstance(each, str) for each in values):
        return pa.string()
    return pa.int64() if all(isinstance(each, int) for each in values) else pa.float64()
