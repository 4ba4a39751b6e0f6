"""The rules of a duty's battery."""

from collections.abc import Iterator

import numpy as np

from distsolve.base.arrays import Array, take
from distsolve.checker.power import KWH, Slots, stored
from distsolve.checker.sessions import Measured
from distsolve.checker.stays.timeline import Timeline
from distsolve.data.tables import Tables

ALONG_A_DUTY = 10 * KWH  # rounding adds up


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
        number = timeline.number[stay] + 1
        if is_over[stay]:
            fault = f"is charged {holds[stay] - timeline.top[v]:.4f} kWh too full in stay {number}"
        elif stay == timeline.first[v + 1] - 1:
            fault = f"lacks {missing[stay]:.4f} kWh when it is due"
        else:
            fault = f"ends trip {number} {missing[stay]:.4f} kWh below its reserve"
        yield f"vehicle {tables.vehicle_ids[v]} {fault}"
