"""Translate a plan between the labels of visits and the ids and stays of its files."""

from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from distsolve.base.arrays import Array, positions, texts_at, to_arrow, to_numpy
from distsolve.data.tables import Tables
from distsolve.data.visits import label, own_ids
from distsolve.objects.plan import Plan

BY_VEHICLE = ("schedule", "unserved", "power", "stay_shadow_prices", "battery_trace")


def with_stays(tables: Tables, plan: Plan) -> Plan:
    """From labels to the form of the files."""
    if not tables.vehicles.visit.any():
        return plan
    owners = own_ids(tables)

    def translated(table: pa.Table) -> pa.Table:
        row = positions(table["vehicle_id"], tables.vehicle_ids)
        visit = np.append(tables.vehicles.visit, 0)[row]
        ids = texts_at(owners, row)
        if (row < 0).any():  # the history of a vehicle that now needs nothing
            given = zip(row.tolist(), table["vehicle_id"].to_pylist(), strict=True)
            ids = to_arrow([owners[at] if at >= 0 else name for at, name in given])
        return _with(table, ids, np.where(visit > 0, visit, _stays(table)))

    return replace(plan, **{name: translated(each) for name, each in _tables_of(plan).items()})


def with_labels(tables: Tables, plan: Plan) -> Plan:
    """The reverse. A plan that has labels already stays as it is."""
    visit = tables.vehicles.visit
    if not visit.any():
        return plan
    visitors = {name for name, number in zip(own_ids(tables), visit, strict=True) if number}

    def translated(table: pa.Table) -> pa.Table:
        ids = table["vehicle_id"].to_pylist()
        is_visit = np.array([name in visitors for name in ids], bool)
        stay = _stays(table)
        labels = list(map(label, ids, (stay * is_visit).tolist()))
        return _with(
            table, to_arrow(labels), np.where(is_visit, 1, stay) if plan._has_stays else None
        )

    return replace(plan, **{name: translated(each) for name, each in _tables_of(plan).items()})


def _tables_of(plan: Plan) -> dict[str, Any]:
    return {name: table for name in BY_VEHICLE if (table := getattr(plan, name)) is not None}


def _stays(table: pa.Table) -> Array:
    if "stay" not in table.column_names:
        return np.ones(table.num_rows, np.int64)
    return to_numpy(table["stay"])


def _with(table: pa.Table, ids: pa.Array, stay: Array | None) -> pa.Table:
    table = table.select(
        [name for name in table.column_names if name not in ("vehicle_id", "stay")]
    )
    table = table if stay is None else table.add_column(0, "stay", to_arrow(stay))
    return table.add_column(0, "vehicle_id", ids)
