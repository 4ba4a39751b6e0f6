"""A study's results as one table."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from distsolve.base.arrays import to_numpy
from distsolve.batch.results import COLUMNS, Row
from distsolve.data.plan import Plan

TEXTS = ("instance", "status", "error", "note")
COUNTS = ("served", "unserved")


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


def as_table(rows: Sequence[Row], vary: Mapping[str, Sequence[Any]], least: str | None) -> pa.Table:
    types = {key: _type_of(values) for key, values in vary.items()}
    size = pa.int64() if (least or "").endswith(".chargers") else pa.float64()
    types |= {least: size} if least else {}
    for name in (*COLUMNS, *COUNTS, "peak_kw"):
        types[name] = (
            pa.string() if name in TEXTS else pa.int64() if name in COUNTS else pa.float64()
        )
    types |= {"too_little": size, "note": pa.string()} if least else {}
    cells = [row.cells() for row in rows]

    def column(name: str) -> pa.Array:
        values = [each.get(name) for each in cells]
        if types[name] == pa.string():
            values = ["" if each is None else str(each) for each in values]
        return pa.array(values, types[name])

    return pa.table({name: column(name) for name in types})


def _type_of(values: Sequence[Any]) -> pa.DataType:
    if any(isinstance(each, str) for each in values):
        return pa.string()
    return pa.int64() if all(isinstance(each, int) for each in values) else pa.float64()
