"""The same instance, with other rules at its sites."""

from typing import Any

import numpy as np

from distsolve.base.arrays import Array
from distsolve.data.tables import Tables, with_columns


def without_limits(tables: Tables) -> Tables:
    return with_columns(tables, {("limits", "limit_kw"): np.inf})


def with_peaks_paid(tables: Tables, kw: Array) -> Tables:
    """`kw`, by demand charge, is billed whatever the plan."""
    paid = np.maximum(tables.charges.peak_so_far_kw, kw)
    return with_columns(tables, {("charges", "peak_so_far_kw"): paid})


def with_settled_load(tables: Tables, booked_kw: Array, mean_kw: Array) -> Tables:
    """Charging that is no longer open to choice, by site and slot, joins the base load."""
    changes = {("limits", "base_kw"): tables.bases + booked_kw}
    if len(tables.energy):
        changes["energy", "unused_kw"] = booked_kw - mean_kw
        changes["energy", "settled_kw"] = mean_kw
    return with_columns(tables, changes)


def with_plain_bill(tables: Tables) -> Tables:
    """Peaks are on single slots, and there is no solar, storage or feeding in."""
    changes: dict[tuple[str, str], Any] = {("charges", "interval"): 1, ("charges", "lead"): 0}
    if len(tables.energy):
        changes["limits", "base_kw"] = (tables.bases + tables.energy.solar_kw).round(9)
    return with_columns(tables, changes).without_rows("energy", "storage")
