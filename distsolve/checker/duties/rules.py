"""The rules of a duty's sessions and of its battery."""

from collections.abc import Callable, Iterator

import numpy as np

from distsolve.base.arrays import Array, spans, take
from distsolve.checker.duties.stays import Offers, Timeline
from distsolve.checker.power import KWH, Listed, Slots, highest_between, places
from distsolve.checker.sessions import Measured, ScheduleRows, curves_of, is_closed
from distsolve.data.tables import Tables

ALONG_A_DUTY = 10 * KWH  # rounding adds up


def place_faults(
    tables: Tables, rows: ScheduleRows, offers: Offers, is_replay: bool
) -> Iterator[tuple[int, str]]:
    """The row and the fault. In a replay a vehicle may be plugged in late, and again."""
    is_smart = (tables.stations.smart[rows.station] > 0) & (not is_replay)
    order = np.lexsort((rows.first, offers.stay))
    is_again = np.zeros(len(order), bool)
    is_again[order[1:]] = np.diff(offers.stay[order]) == 0
    if is_replay:
        is_again[order[1:]] &= rows.first[order[1:]] < rows.stop[order[:-1]]
    rules: list[tuple[Array, Callable[[int], str]]] = [
        (is_again, lambda _: "has more than one session"),
        (~offers.is_there, lambda _: "is at another place"),
        (~offers.fits, lambda _: "has no matching connector"),
        (rows.stop <= rows.first, lambda _: "has a session without any slot"),
        (rows.first < offers.first, lambda i: f"cannot be plugged in by slot {rows.first[i] + 1}"),
        (rows.stop > offers.stop, lambda i: f"leaves before slot {rows.stop[i]} ends"),
        (
            is_smart & ((rows.first > offers.first) | (rows.stop < offers.stop)),
            lambda _: "must stay plugged in from its arrival until it leaves",
        ),
        (
            is_closed(tables, rows.station, rows.first, rows.stop),
            lambda _: "charges outside the opening hours",
        ),
        (
            (rows.charger < 1) | (rows.charger > tables.stations.chargers[rows.station]),
            lambda i: f"is on charger {rows.charger[i]}, which does not exist",
        ),
    ]
    for broken, say in rules:
        yield from ((row, say(row)) for row in np.flatnonzero(broken).tolist())


def stored(tables: Tables, kwh: Array) -> Array:
    """What a battery gains from so much at the meter."""
    efficiency = tables.settings.efficiency
    return np.where(kwh > 0, kwh * efficiency, kwh / efficiency)


def drawn_slots(tables: Tables, sessions: Measured, listed: Listed) -> Slots:
    """`sessions.smart` marks all that can be turned down."""
    hours = tables.settings.slot_hours
    length = sessions.stop - sessions.first
    offset = length.cumsum() - length
    row, slot = spans(sessions.first, length)
    kw = np.zeros(len(row))
    kw[places(sessions, listed)] = listed.kw
    kwh = kw * hours
    highest = sessions.kw[row]
    most = highest * hours
    gain = stored(tables, kwh) / tables.settings.efficiency
    before = np.cumsum(gain) - gain
    states = np.arange(101)
    for curve, hours_to, rows in curves_of(tables, sessions):
        _, at = spans(offset[rows], length[rows])
        size = sessions.kwh_per_percent[row[at]]
        low = sessions.soc[row[at]] + (before[at] - before[offset[row[at]]]) / size
        # A vehicle that is served partly may count as less than empty. It takes what an empty one
        # would, or more if it pays off that debt before its curve falls.
        debt = -low.clip(None, 0)
        low = low.clip(0)
        paid_off = np.interp(hours / size - debt * hours_to[1], hours_to, states) + debt
        high = np.interp(np.interp(low, states, hours_to) + hours / size, hours_to, states)
        most[at] = np.maximum(high - low, 0) * size
        with_debt = np.minimum(paid_off * size, curve[0] * hours) * (debt > 0)
        most[at] = np.maximum(most[at], np.minimum(kwh[at], with_debt))
        highest[at] = highest_between(curve, low, high)
    least = np.minimum(tables.stations.min_power_kw[sessions.station], sessions.kw)[row]
    booked = np.where(sessions.smart[row], np.where(kw > 0, np.maximum(kw, least), kw), highest)
    price = tables.prices[sessions.station[row], slot]
    return Slots(row, slot, kwh, booked, price, most, np.zeros(len(row), bool))


def draw_faults(
    tables: Tables, sessions: Measured, slots: Slots, listed: Listed, back_kw: Array
) -> Iterator[tuple[int, str]]:
    """The row and the fault."""
    hours = tables.settings.slot_hours
    can_vary = sessions.smart[slots.row]
    last_on = np.full(len(sessions.first), -1)
    np.maximum.at(last_on, slots.row[slots.kwh != 0], slots.slot[slots.kwh != 0])
    least = np.minimum(tables.stations.min_power_kw[sessions.station], sessions.kw) * hours
    at = places(sessions, listed)
    is_misbooked = np.zeros(len(slots.row), bool)
    is_misbooked[at] = np.abs(listed.booked_kw - slots.booked_kw[at]) * hours > KWH
    rules = {
        "draws less than nothing": ~(slots.kwh >= 0) & (back_kw == 0)[slots.row],
        "discharges more than it may": ~(slots.kwh >= -back_kw[slots.row] * hours - KWH)
        & (back_kw > 0)[slots.row],
        "draws more than its charger or its battery allows": slots.kwh > slots.most_kwh + KWH,
        "draws less than the least power": can_vary
        & (slots.kwh != 0)
        & (np.abs(slots.kwh) < least[slots.row] - KWH)
        & (slots.slot < last_on[slots.row]),
        "draws less than its limit at a fixed station": ~can_vary
        & (slots.kwh < slots.most_kwh - KWH)
        & (slots.slot < sessions.stop[slots.row] - 1),
        "books another power than power.csv says": is_misbooked,
    }
    for fault, broken in rules.items():
        for i in np.flatnonzero(broken).tolist():
            yield slots.row[i], f"{fault} in slot {slots.slot[i] + 1}"


def swing_faults(
    tables: Tables, timeline: Timeline, sessions: Measured, slots: Slots, holds: Array
) -> Iterator[tuple[int, str]]:
    """The row and the fault, within the sessions that discharge. `holds` is what each begins
    with."""
    own = take(slots, np.isin(slots.row, slots.row[slots.kwh < 0]))
    gain = stored(tables, own.kwh)
    before = np.cumsum(gain) - gain
    level = holds[own.row] + before + gain - before[np.searchsorted(own.row, own.row)]
    vehicle = sessions.vehicle[own.row]
    rules = {
        "is charged too full": (own.kwh > 0) & (level > timeline.top[vehicle] + ALONG_A_DUTY),
        "is discharged below its reserve": (own.kwh < 0)
        & (level < timeline.reserve[vehicle] - ALONG_A_DUTY),
    }
    for fault, broken in rules.items():
        for i in np.flatnonzero(broken).tolist():
            yield own.row[i], f"{fault} in slot {own.slot[i] + 1}"


def battery_faults(
    tables: Tables, timeline: Timeline, gains: Array, is_served: Array
) -> Iterator[str]:
    """`gains` is what the battery gets in each stay. Only a vehicle's first fault is named."""
    holds = timeline.uncharged + timeline.before(gains) + gains
    is_over = (gains > 0) & (holds > timeline.top[timeline.vehicle] + ALONG_A_DUTY)
    missing = (timeline.must_hold - holds) * (not tables.settings.serve_partly)
    faulty = np.flatnonzero((is_over | (missing > ALONG_A_DUTY)) & is_served[timeline.vehicle])
    vehicles, firsts = np.unique(timeline.vehicle[faulty], return_index=True)
    for v, stay in zip(vehicles.tolist(), faulty[firsts].tolist(), strict=True):
        number = stay - timeline.first[v] + tables.vehicles.first_stay[v] + 1
        if is_over[stay]:
            fault = f"is charged {holds[stay] - timeline.top[v]:.4f} kWh too full in stay {number}"
        elif stay == timeline.first[v + 1] - 1:
            fault = f"lacks {missing[stay]:.4f} kWh when it is due"
        else:
            fault = f"ends trip {number} {missing[stay]:.4f} kWh below its reserve"
        yield f"vehicle {tables.vehicle_ids[v]} {fault}"
