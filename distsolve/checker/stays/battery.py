"""The rules of a duty's battery."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from distsolve.base.arrays import Array, positions, running_max, take, to_numpy
from distsolve.checker.power import KWH, Slots, stored
from distsolve.checker.sessions import NO_NEED_KWH, Measured
from distsolve.checker.stays.timeline import Timeline
from distsolve.data.tables import Tables

ALONG_A_DUTY = 10 * KWH  # rounding adds up
STATED_SOC = 0.01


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


def stopping_at_empty(timeline: Timeline, gains: Array) -> tuple[Timeline, Array]:
    """The timeline whose trips end where a battery that may lack runs empty, and those vehicles."""
    on_arrival = timeline.uncharged + timeline.before(gains)
    debt = (-on_arrival).clip(0) * timeline.may_lack[timeline.vehicle]
    if debt.max(initial=0) <= NO_NEED_KWH:
        return timeline, timeline.vehicle[:0]
    debt = running_max(np.where(debt > NO_NEED_KWH, debt, 0), timeline.vehicle)
    on_next_trip = np.diff(debt, append=0)
    on_next_trip[timeline.last] = 0
    # The bound is for plans in which it has drawn no more until then.
    drawn = timeline.before(gains) + gains
    most = -running_max(np.where(on_next_trip > 0, -drawn, -np.inf)[::-1], timeline.vehicle[::-1])[
        ::-1
    ]
    stopped = timeline._replace(
        uncharged=timeline.uncharged + debt,
        must_hold=timeline.must_hold - on_next_trip,
        may_hold=timeline.uncharged + debt + np.maximum(most, drawn),
    )
    return stopped, np.unique(timeline.vehicle[on_next_trip > 10 * NO_NEED_KWH])


def trace_faults(
    tables: Tables, table: pa.Table | None, timeline: Timeline, holds: Array
) -> Iterator[str]:
    """battery_trace.csv ends with what each battery then holds."""
    if table is None:
        return
    vehicle = positions(table["vehicle_id"], tables.vehicle_ids)
    stated = np.full(tables.vehicle_count + 1, np.nan)
    stated[vehicle] = to_numpy(table["soc"])
    soc = (100 * holds[timeline.last] / timeline.size).clip(0, 100)
    for v in np.flatnonzero(np.abs(stated[:-1] - soc) > STATED_SOC).tolist():
        yield f"vehicle {tables.vehicle_ids[v]} ends with {soc[v]:.2f}%, not as its trace says"


def battery_faults(
    tables: Tables, timeline: Timeline, gains: Array, is_served: Array
) -> Iterator[str]:
    """`gains` is what the battery gets in each stay. Only a vehicle's first fault is named."""
    holds = timeline.uncharged + timeline.before(gains) + gains
    is_over = (gains > 0) & (holds > timeline.top[timeline.vehicle] + ALONG_A_DUTY)
    missing = (timeline.needs - holds) * ~timeline.may_lack[timeline.vehicle]
    faulty = np.flatnonzero((is_over | (missing > ALONG_A_DUTY)) & is_served[timeline.vehicle])
    vehicles, firsts = np.unique(timeline.vehicle[faulty], return_index=True)
    for v, stay in zip(vehicles.tolist(), faulty[firsts].tolist(), strict=True):
        number = timeline.number[stay] + 1
        if is_over[stay]:
            fault = f"is charged {holds[stay] - timeline.top[v]:.4f} kWh too full in stay {number}"
        elif stay == timeline.first[v + 1] - 1:
            fault = f"lacks {missing[stay]:.4f} kWh when it is due"
        elif timeline.to_leave[stay] > timeline.must_hold[stay]:
            fault = f"lacks {missing[stay]:.4f} kWh of the depart_soc of trip {number}"
        else:
            fault = f"ends trip {number} {missing[stay]:.4f} kWh below its reserve"
        yield f"vehicle {tables.vehicle_ids[v]} {fault}"
