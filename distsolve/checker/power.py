"""The energy and the booked power of every slot that a session holds."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from distsolve.base.arrays import Array, positions, spans, take, to_numpy
from distsolve.checker.sessions import Measured, curves_of
from distsolve.data.tables import Tables

KWH = 1e-5  # files hold rounded numbers
FAR_SLOTS = 1 << 32  # more than any horizon has


class Slots(NamedTuple):
    """In order of session, then of time."""

    row: Array
    slot: Array
    kwh: Array
    booked_kw: Array
    price: Array
    most_kwh: Array  # that the session's limit and curve allow
    is_drawn: Array  # by a smart session, before the plan was made


class Listed(NamedTuple):
    """The rows of power.csv."""

    row: Array  # of the schedule
    slot: Array
    kw: Array
    booked_kw: Array
    price: Array


def read_power(schedule: pa.Table, power: pa.Table | None) -> tuple[Listed, list[str]]:
    """The rows that have their place in a session, and the faults of the others."""
    if power is None:
        return Listed(np.empty(0, int), np.empty(0, int), *np.empty((3, 0))), []
    slot = to_numpy(power["slot"]) - 1
    row = _sessions_at(schedule, power["vehicle_id"], slot)
    first, stop = (
        np.append(to_numpy(schedule[name]), 0)[row] for name in ("first_slot", "last_slot")
    )
    order = np.lexsort((slot, row))
    is_stray = (row < 0) | (slot < first - 1) | (slot >= stop)
    is_stray[order[1:]] |= (np.diff(row[order]) == 0) & (np.diff(slot[order]) == 0)
    faults = [
        f"vehicle {power['vehicle_id'][i]} has power in slot {slot[i] + 1} twice, or outside its "
        "session"
        for i in np.flatnonzero(is_stray).tolist()
    ]
    kw = to_numpy(power["power_kw"])
    booked, price = (
        to_numpy(power[n]) if n in power.column_names else np.nan * kw
        for n in ("booked_kw", "price_per_kwh")
    )
    listed = Listed(row, slot, kw, booked, price)
    return take(listed, ~is_stray) if faults else listed, faults


def _sessions_at(schedule: pa.Table, ids: pa.ChunkedArray, slot: Array) -> Array:
    """For each vehicle and slot, the row of its latest session so far, or -1."""
    row = positions(ids, schedule["vehicle_id"])
    if "stay" not in schedule.column_names or not schedule.num_rows:
        return row
    vehicle = positions(schedule["vehicle_id"], schedule["vehicle_id"])
    begins = vehicle * FAR_SLOTS + to_numpy(schedule["first_slot"]) - 1
    order = np.argsort(begins)
    latest = order[np.searchsorted(begins[order], row * FAR_SLOTS + slot, "right") - 1]
    return np.where(vehicle[latest] == row, latest, -1)


def slots_of(tables: Tables, sessions: Measured, listed: Listed, first_open: int) -> Slots:
    hours = tables.settings.slot_minutes / 60
    length = sessions.stop - sessions.first
    row, slot = spans(sessions.first, length)
    booked = sessions.kw[row]
    most = booked * hours
    price = tables.prices[sessions.station[row], np.maximum(slot, 0)]
    kwh = np.clip(sessions.need[row] - most * (slot - sessions.first[row]), 0, most)
    is_drawn = np.zeros(len(row), bool)
    offset = length.cumsum() - length
    if sessions.smart.any():
        is_smart = sessions.smart[row]
        at = places(sessions, listed)[sessions.smart[listed.row]]
        kwh[is_smart] = 0
        is_drawn = is_smart & sessions.kept[row] & (slot < first_open)
        kwh[at] = listed.kw[sessions.smart[listed.row]] * hours
        price[at] = np.where(slot[at] < 0, listed.price[sessions.smart[listed.row]], price[at])
        least = np.minimum(tables.stations.min_power_kw[sessions.station], sessions.kw)[row]
        booked = np.where(is_smart, np.where(kwh > 0, np.maximum(kwh / hours, least), 0), booked)

    before = np.cumsum(kwh) - kwh if len(tables.curves) else kwh
    for kw, hours_to, rows in curves_of(tables, sessions):
        owner, at = spans(offset[rows], length[rows])
        own = rows[owner]
        states = np.arange(101)
        size = sessions.kwh_per_percent[own]
        arrival = sessions.soc[own]
        is_smart = sessions.smart[own]
        full = arrival + sessions.need[own] / size
        raced = np.interp(
            np.interp(arrival, states, hours_to) + (at - offset[own]) * hours / size,
            hours_to,
            states,
        )
        low = np.where(
            is_smart, arrival + (before[at] - before[offset[own]]) / size, np.minimum(raced, full)
        )
        high = np.interp(np.interp(low, states, hours_to) + hours / size, hours_to, states)
        most[at] = (high - low) * size
        high = np.minimum(high, full)
        kwh[at[~is_smart]] = ((high - low) * size)[~is_smart]
        booked[at[~is_smart]] = highest_between(kw, low[~is_smart], high[~is_smart])
    return Slots(row, slot, kwh, booked, price, most, is_drawn)


def places(sessions: Measured, listed: Listed) -> Array:
    """Where each row of power.csv is among the slots."""
    length = sessions.stop - sessions.first
    return np.asarray((length.cumsum() - length - sessions.first)[listed.row] + listed.slot)


def highest_between(kw: Array, low: Array, high: Array) -> Array:
    """The most power in the percents that lie between two states."""
    first = np.floor(low + 1e-6).clip(0, 99).astype(int)
    last = np.maximum(np.ceil(high - 1e-6).clip(0, 100).astype(int) - 1, first)
    from_to = np.maximum.accumulate(
        np.where(np.arange(100) >= np.arange(100)[:, None], kw, 0), axis=1
    )
    return np.asarray(from_to[first, last])


def has_ended(sessions: Measured, slots: Slots, slot_minutes: float) -> Array:
    """Which had enough before the plan was made, and a slot below the least power: their last."""
    is_last = slots.is_drawn & (slots.kwh * 60 / slot_minutes < slots.booked_kw - KWH)
    drawn, last = (
        np.bincount(slots.row, each, len(sessions.first))
        for each in (slots.kwh * slots.is_drawn, is_last)
    )
    return np.asarray((last > 0) & (drawn >= sessions.min_need - KWH))


def power_faults(
    tables: Tables, sessions: Measured, slots: Slots, listed: Listed
) -> Iterator[tuple[int, str]]:
    """The row and the fault. What was drawn before the plan was made is held to no rule."""
    if not (len(listed.row) or sessions.smart.any() or len(tables.curves)):
        return
    hours = tables.settings.slot_minutes / 60
    count = len(sessions.first)
    is_free = sessions.smart[slots.row] & ~slots.is_drawn
    at = places(sessions, listed)
    last = np.full(count, -1)
    np.maximum.at(last, slots.row[slots.kwh > 0], slots.slot[slots.kwh > 0])
    stated = np.zeros(len(slots.row))
    misbooked = np.zeros(len(slots.row), bool)
    stated[at] = listed.kw * hours
    misbooked[at] = np.abs(listed.booked_kw - slots.booked_kw[at]) * hours > KWH
    should_be_listed = sessions.hours > sessions.need / sessions.kw + KWH
    should_be_listed[listed.row] = True
    is_fixed = (
        should_be_listed[slots.row] & ~sessions.smart[slots.row] & (sessions.first[slots.row] >= 0)
    )
    is_over = has_ended(sessions, slots, tables.settings.slot_minutes)
    rules = {
        "draws less than nothing": ~(slots.kwh >= 0),
        "draws more than its charger or its battery allows": is_free
        & (slots.kwh > slots.most_kwh + KWH),
        "draws less than the least power": is_free
        & (slots.kwh < slots.booked_kw * hours - KWH)
        & (slots.slot < last[slots.row]),
        "draws again after its last slot": is_free & (slots.kwh > 0) & is_over[slots.row],
        "draws another power than power.csv says": is_fixed & (np.abs(stated - slots.kwh) > KWH),
        "books another power than power.csv says": misbooked & (is_free | is_fixed),
    }
    for fault, broken in rules.items():
        yield from (
            (slots.row[i], f"{fault} in slot {slots.slot[i] + 1}") for i in np.flatnonzero(broken)
        )

    got, drawn = (
        np.bincount(slots.row, each, count) for each in (slots.kwh, slots.kwh * slots.is_drawn)
    )
    is_wrong = (got < sessions.min_need - 10 * KWH) | (
        got > np.maximum(sessions.need, drawn) + 10 * KWH
    )
    for i in np.flatnonzero(sessions.smart & is_wrong).tolist():
        yield (
            i,
            f"gets {got[i]:.4f} kWh, and needs {sessions.min_need[i]:.4f} to "
            f"{sessions.need[i]:.4f}",
        )
