"""The power that a plan's tables describe: slot by slot, and by site."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa

from distsolve.base.arrays import Array, positions, spans, stack, take, to_numpy
from distsolve.data.tables import Settings, Tables

FAR_SLOTS = 1 << 32  # more than any horizon has


class Draws(NamedTuple):
    """The slots in which sessions draw power. They count from 0, and may lie before the horizon."""

    row: Array  # of the schedule
    slot: Array
    power_kw: Array  # the mean
    booked_kw: Array
    price_per_kwh: Array


def cells_of(schedule: pa.Table, power: pa.Table | None, settings: Settings) -> Draws:
    """A session that is not in `power` draws its `power_kw` until it has its energy."""
    first = to_numpy(schedule["first_slot"]) - 1
    stop = to_numpy(schedule["last_slot"])
    if "power_kw" in schedule.column_names:
        kw = to_numpy(schedule["power_kw"])
        energy = to_numpy(schedule["energy_kwh"])
    else:
        kw = np.ones(len(first))
        energy = (stop - first).astype(float)
    row, slot = spans(first, stop - first)
    mean = np.clip(
        energy[row] * 60 / settings.slot_minutes - kw[row] * (slot - first[row]), 0, kw[row]
    )
    paid = to_numpy(schedule["cost"])
    if "km" in schedule.column_names:
        paid = paid - to_numpy(schedule["km"]) * settings.cost_per_km
    level = Draws(row, slot, mean, kw[row], (paid / np.maximum(energy, 1e-9))[row])
    if power is None:
        return level
    row = rows_of_power(schedule, power)
    kw = to_numpy(power["power_kw"])
    booked, price = (
        to_numpy(power[name]) if name in power.column_names else otherwise
        for name, otherwise in (("booked_kw", kw), ("price_per_kwh", 0 * kw))
    )
    listed = take(Draws(row, to_numpy(power["slot"]) - 1, kw, booked, price), row >= 0)
    return stack([take(level, ~np.isin(level.row, row)), listed])


def rows_of_power(schedule: pa.Table, power: pa.Table) -> Array:
    """The row of the schedule that each row of `power` belongs to, or -1."""
    vehicle = positions(power["vehicle_id"], schedule["vehicle_id"])
    if {"stay", "kept"}.isdisjoint(schedule.column_names) or not schedule.num_rows:
        return vehicle
    own = positions(schedule["vehicle_id"], schedule["vehicle_id"])
    ends = own * FAR_SLOTS + to_numpy(schedule["last_slot"])
    order = np.argsort(ends)
    at = np.searchsorted(ends[order], vehicle * FAR_SLOTS + to_numpy(power["slot"]))
    row = order[at.clip(None, len(order) - 1)]
    return np.where(own[row] == vehicle, row, -1)


def site_loads(tables: Tables, station: Array, cells: Draws) -> Array:
    """[site, slot], the kW booked at each site's own stations. `station` is that of each row of
    the schedule, or -1."""
    site = np.append(tables.stations.site, -1)[station[cells.row]]
    slots = tables.settings.slots
    counts = (site >= 0) & (cells.slot >= 0) & (cells.slot < slots)
    total = np.bincount(
        (site * slots + cells.slot)[counts], cells.booked_kw[counts], tables.limits.size
    )
    return total.reshape(tables.limits.shape).astype(float)
