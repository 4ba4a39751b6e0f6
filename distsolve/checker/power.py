"""The energy and the booked power of every slot that a session holds."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from distsolve.base.arrays import Array, positions, spans, take, to_numpy
from distsolve.checker.sessions import Measured, curves_of
from distsolve.data.tables import Tables

KWH = 1e-5  # files hold rounded numbers
STATES = np.arange(101)  # of charge
FAR_SLOTS = 1 << 32  # more than any horizon has


class Slots(NamedTuple):
    """In order of session, then of time."""

    row: Array
    slot: Array
    kwh: Array
    booked_kw: Array
    price: Array
    most_kwh: Array  # that the session's limit and curve allow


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
    if {"stay", "kept"}.isdisjoint(schedule.column_names) or not schedule.num_rows:
        return row
    vehicle = positions(schedule["vehicle_id"], schedule["vehicle_id"])
    begins = vehicle * FAR_SLOTS + to_numpy(schedule["first_slot"]) - 1
    order = np.argsort(begins)
    latest = order[np.searchsorted(begins[order], row * FAR_SLOTS + slot, "right") - 1]
    return np.where(vehicle[latest] == row, latest, -1)


def stored(tables: Tables, kwh: Array) -> Array:
    """What a battery gains from so much at the meter."""
    efficiency = tables.settings.efficiency
    return np.where(kwh > 0, kwh * efficiency, kwh / efficiency)


def slots_of(tables: Tables, sessions: Measured, listed: Listed) -> Slots:
    """A session draws what power.csv lists, unless that follows from its need."""
    hours = tables.settings.slot_hours
    row, slot = spans(sessions.first, sessions.stop - sessions.first)
    booked = sessions.kw[row]
    most = booked * hours
    price = tables.prices[sessions.station[row], slot]
    kwh = np.clip(sessions.need[row] - most * (slot - sessions.first[row]), 0, most)
    if not sessions.is_implied.all():
        counts = ~sessions.is_implied[listed.row]
        at = places(sessions, listed)[counts]
        kwh[~sessions.is_implied[row]] = 0
        kwh[at] = listed.kw[counts] * hours
    slots = Slots(row, slot, kwh, booked, price, most)
    if len(tables.curves):
        _follow_curves(tables, sessions, slots)
    if sessions.smart.any():
        is_smart = sessions.smart[row]
        kw = kwh[is_smart] / hours
        least = _least_kw(tables, sessions)[row[is_smart]]
        booked[is_smart] = np.where(kw > 0, np.maximum(kw, least), kw)
    return slots


def _least_kw(tables: Tables, sessions: Measured) -> Array:
    return np.asarray(np.minimum(tables.stations.min_power_kw[sessions.station], sessions.kw))


def _follow_curves(tables: Tables, sessions: Measured, slots: Slots) -> None:
    """Lower, in the slots, what a session may draw and books, and what an implied one draws."""
    hours = tables.settings.slot_hours
    length = sessions.stop - sessions.first
    offset = length.cumsum() - length
    gain = stored(tables, slots.kwh) / tables.settings.efficiency
    before = np.cumsum(gain) - gain
    for kw, hours_to, rows in curves_of(tables, sessions):
        _, at = spans(offset[rows], length[rows])
        own = slots.row[at]
        size = sessions.kwh_per_percent[own]
        arrival = sessions.soc[own]
        is_implied = sessions.is_implied[own]
        full = arrival + sessions.need[own] / size
        raced = _after(hours_to, arrival, (at - offset[own]) * hours / size)
        as_listed = arrival + (before[at] - before[offset[own]]) / size
        low = np.where(is_implied, np.minimum(raced, full), as_listed)

        # A vehicle that is served partly may count as less than empty. It takes what an empty one
        # would, or more if it pays off that debt before its curve falls.
        debt = -low.clip(None, 0)
        low = low.clip(0)
        high = _after(hours_to, low, hours / size)
        paid_off = np.interp(hours / size - debt * hours_to[1], hours_to, STATES) + debt
        with_debt = np.minimum(paid_off * size, kw[0] * hours) * (debt > 0)
        slots.most_kwh[at] = np.maximum(
            (high - low) * size, np.minimum(slots.kwh[at], with_debt)
        ).clip(0)

        high = np.minimum(high, full)
        slots.kwh[at[is_implied]] = ((high - low) * size)[is_implied]
        slots.booked_kw[at] = _highest_between(kw, low, high)


def _after(hours_to: Array, soc: Array, hours: Array) -> Array:
    """The state of charge after so long on a curve, in the time of a battery of 100 kWh."""
    return np.asarray(np.interp(np.interp(soc, STATES, hours_to) + hours, hours_to, STATES))


def places(sessions: Measured, listed: Listed) -> Array:
    """Where each row of power.csv is among the slots."""
    length = sessions.stop - sessions.first
    return np.asarray((length.cumsum() - length - sessions.first)[listed.row] + listed.slot)


def _highest_between(kw: Array, low: Array, high: Array) -> Array:
    """The most power in the percents that lie between two states."""
    first = np.floor(low + 1e-6).clip(0, 99).astype(int)
    last = np.maximum(np.ceil(high - 1e-6).clip(0, 100).astype(int) - 1, first)
    from_to = np.maximum.accumulate(
        np.where(np.arange(100) >= np.arange(100)[:, None], kw, 0), axis=1
    )
    return np.asarray(from_to[first, last])


def power_faults(
    tables: Tables, sessions: Measured, slots: Slots, listed: Listed, may_be_slow: bool = False
) -> Iterator[tuple[int, str]]:
    """The row and the fault. With `may_be_slow`, a battery may have taken less than was planned."""
    if not len(listed.row) and sessions.is_implied.all() and not len(tables.curves):
        return
    hours = tables.settings.slot_hours
    count = len(sessions.first)
    row, slot, kwh, booked_kw, _, most_kwh = slots
    is_chosen = ~sessions.is_implied[row]
    is_smart = sessions.smart[row]
    back_kwh = sessions.back_kw[row] * hours
    last_on = np.full(count, -1)
    np.maximum.at(last_on, row[kwh != 0], slot[kwh != 0])
    is_low = (kwh != 0) & (np.abs(kwh) < _least_kw(tables, sessions)[row] * hours - KWH)
    is_slow = (kwh < most_kwh - KWH) & (slot < sessions.stop[row] - 1)
    is_low &= not may_be_slow
    is_slow &= not may_be_slow

    # An implied session is listed if it tapers, and must then be listed rightly.
    at = places(sessions, listed)
    stated = np.zeros(len(row))
    stated[at] = listed.kw * hours
    is_misbooked = np.zeros(len(row), bool)
    is_misbooked[at] = np.abs(listed.booked_kw - booked_kw[at]) * hours > KWH
    should_be_listed = sessions.hours > sessions.need / sessions.kw + KWH
    should_be_listed[listed.row] = True
    is_stated = (should_be_listed & sessions.is_implied)[row]
    rules = {
        "draws less than nothing": ~(kwh >= 0) & (back_kwh == 0),
        "discharges more than it may": ~(kwh >= -back_kwh - KWH) & (back_kwh > 0),
        "draws more than its charger or its battery allows": is_chosen & (kwh > most_kwh + KWH),
        "draws less than the least power": is_chosen & is_smart & is_low & (slot < last_on[row]),
        "draws less than its limit at a fixed station": is_chosen & ~is_smart & is_slow,
        "draws another power than power.csv says": is_stated & (np.abs(stated - kwh) > KWH),
        "books another power than power.csv says": is_misbooked
        & (is_chosen | is_stated)
        & (not may_be_slow),
    }
    for fault, broken in rules.items():
        yield from ((row[i], f"{fault} in slot {slot[i] + 1}") for i in np.flatnonzero(broken))

    got = np.bincount(row, kwh, count)
    least = sessions.min_need
    is_wrong = (got < least - 10 * KWH) | (got > sessions.need + 10 * KWH)
    for i in np.flatnonzero(sessions.smart & is_wrong).tolist():
        yield i, f"gets {got[i]:.4f} kWh, and needs {least[i]:.4f} to {sessions.need[i]:.4f}"
