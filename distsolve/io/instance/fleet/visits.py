"""Several rows for one vehicle, which are its visits."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from distsolve.data.visits import label
from distsolve.io.tables.table import Table


def number_visits(
    table: Table, ids: list[str], columns: Mapping[str, Mapping[str, Any]]
) -> dict[str, Any]:
    """The vehicles' `vehicle_id` and `visit`. The visits of one vehicle count in order of time."""
    if len(set(ids)) == len(ids):
        return {"vehicle_id": ids}
    _, vehicle, count = np.unique(ids, return_inverse=True, return_counts=True)
    ready, due = (columns["vehicles"][name] for name in ("arrival", "due"))
    order = np.lexsort((due, ready, vehicle))
    visit = np.empty(len(ids), np.int64)
    visit[order] = 1 + np.arange(len(ids)) - np.searchsorted(vehicle[order], vehicle[order])
    before = np.empty(len(ids), np.int64)
    before[order] = np.roll(order, 1)
    table.blame(
        (visit > 1) & (ready < due[before]),
        "vehicle_id",
        lambda row: (
            f"is also in row {table.sheet.lines[before[row]]}, for the same time. Several rows are "
            "a vehicle's visits; give each a ready and a due that do not overlap, or another id"
        ),
    )
    visit *= count[vehicle] > 1
    drives = np.isin(np.arange(len(ids)), columns.get("trips", {}).get("vehicle", ()))
    table.blame(drives & (visit > 0), "vehicle_id", "has trips and several rows; keep only one row")
    labels = list(map(label, ids, visit.tolist()))
    is_taken = (visit > 0) & np.isin(labels, ids)
    table.blame(
        is_taken,
        "vehicle_id",
        lambda row: f"has a visit that is also the id {labels[row]!r}; rename that",
    )
    table.context.stop_if_faulty()
    return {"vehicle_id": labels, "visit": visit}
