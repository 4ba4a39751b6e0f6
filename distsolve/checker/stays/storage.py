"""Stationary storage: its rules, and its part of the bound."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from distsolve.base.arrays import Array, positions, to_numpy
from distsolve.base.errors import InvalidPlanError
from distsolve.checker.sites import KW
from distsolve.checker.stays.battery import ALONG_A_DUTY
from distsolve.data.tables import Tables, with_columns


def _by_slot(tables: Tables, table: pa.Table | None, column: str) -> Array:
    """[storage, slot], NaN where the table has no row."""
    values = np.full((len(tables.storage_ids), tables.settings.slots), np.nan)
    if table is None or column not in table.column_names:
        return values
    row = positions(table["storage_id"], tables.storage_ids)
    slot = to_numpy(table["slot"]) - 1
    is_astray = (row < 0) | (slot < 0) | (slot >= tables.settings.slots)
    if is_astray.any():
        name = table["storage_id"][int(is_astray.argmax())]
        raise InvalidPlanError(f"storage {name} is not in the instance, or has a slot outside it")
    values[row, slot] = to_numpy(table[column])
    if np.count_nonzero(np.isfinite(values)) < len(row):
        raise InvalidPlanError(f"a storage has a slot twice, or a {column} that is not a number")
    return values


def storage_kw(tables: Tables, table: pa.Table | None) -> Array:
    """[storage, slot]"""
    return np.nan_to_num(_by_slot(tables, table, "power_kw"))


def _holds(tables: Tables, kw: Array) -> Array:
    """[storage, slot], the kWh at each slot's end."""
    efficiency = tables.storage.efficiency[:, None]
    stored = np.where(kw > 0, kw * efficiency, kw / efficiency) * tables.settings.slot_hours
    return np.asarray(
        tables.storage.battery_kwh[:, None] * tables.storage.soc[:, None] / 100
        + stored.cumsum(axis=1)
    )


def with_targets_met(tables: Tables, kw: Array) -> Tables:
    """The same tables if every storage ends at its target, and else ones with lower targets."""
    size = tables.storage.battery_kwh
    target = tables.storage.target_soc
    ends_with = _holds(tables, kw)[:, -1]
    if (ends_with >= size * target / 100 - ALONG_A_DUTY).all():
        return tables
    return with_columns(
        tables, {("storage", "target_soc"): np.minimum(target, 100 * ends_with / size)}
    )


def storage_faults(tables: Tables, kw: Array, table: pa.Table | None) -> Iterator[str]:
    size = tables.storage.battery_kwh[:, None]
    target = size * tables.storage.target_soc[:, None] / 100
    holds = _holds(tables, kw)
    is_open = np.arange(tables.settings.slots) >= tables.settings.first_open
    is_last = np.arange(tables.settings.slots) == tables.settings.slots - 1
    rules = {
        "exceeds its power": np.abs(kw) > tables.storage.power_kw[:, None] + KW,
        "is charged above its size": holds > size + ALONG_A_DUTY,
        "is discharged below its reserve": (kw < 0)
        & (holds < size * tables.storage.reserve_soc[:, None] / 100 - ALONG_A_DUTY),
        "ends with less than it began with": is_last & (holds < target - ALONG_A_DUTY),
        "has another soc than storage_power.csv says": is_open
        & (np.abs(_by_slot(tables, table, "soc") - 100 * holds / size) > 1e-3),
    }
    for fault, broken in rules.items():
        for i in np.flatnonzero(broken.any(axis=1)).tolist():
            yield f"storage {tables.storage_ids[i]} {fault} in slot {broken[i].argmax() + 1}"


def least_for_storage(tables: Tables, table: pa.Table | None, per_kwh: Array) -> float:
    """`per_kwh`, [storage, slot], is the price with the sites' shadow prices. In each slot the
    battery trades with its inverter at its own shadow price, which holds until the next row."""
    given = _by_slot(tables, table, "shadow_price")
    latest = np.maximum.accumulate(np.isfinite(given) * np.arange(given.shape[1]), axis=1)
    worth = np.nan_to_num(np.take_along_axis(given, latest, axis=1))
    efficiency = tables.storage.efficiency[:, None]
    giving = tables.settings.wear_cost_per_kwh - per_kwh + worth / efficiency**2
    most_kwh = tables.storage.power_kw[:, None] * tables.settings.slot_hours
    is_open = np.arange(tables.settings.slots) >= tables.settings.first_open
    of_inverters = is_open * most_kwh * np.minimum(np.minimum(per_kwh - worth, giving), 0)

    percent = tables.storage.battery_kwh[:, None] / 100 / efficiency
    soc = tables.storage.soc[:, None]
    low = np.broadcast_to(
        np.minimum(tables.storage.reserve_soc[:, None] - soc, 0) * percent, worth.shape
    ).copy()
    low[:, -1:] = np.maximum(low[:, -1:], (tables.storage.target_soc[:, None] - soc) * percent)
    slope = -np.diff(worth, axis=1, append=0) * is_open
    return float(of_inverters.sum() + np.minimum(slope * low, slope * (100 - soc) * percent).sum())
