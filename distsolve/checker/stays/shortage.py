"""What a plan says of the energy that its vehicles lack."""

from collections.abc import Iterator

import numpy as np

from distsolve.base.arrays import Array
from distsolve.checker.replans.stays import Remainder
from distsolve.data.summary import Summary

STATED_KWH = 1e-3  # by which a lack in the summary may differ


def lack_faults(
    summary: Summary, part: Remainder, holds: Array, short: Array, is_served: Array
) -> Iterator[str]:
    """A vehicle may lack energy only if the summary says so. Trips that are over may add to
    that."""
    tables, timeline, *_ = part
    for_trips = (timeline.must_hold - holds) * is_served[timeline.vehicle]
    for_trips[timeline.last] = 0
    below_reserve = np.maximum.reduceat(np.append(for_trips, 0), timeline.first)[:-1]
    to_leave = (timeline.to_leave - holds).clip(0) * is_served[timeline.vehicle]
    at_departure = np.bincount(timeline.vehicle, to_leave, len(short)) / tables.settings.efficiency
    for v, name in enumerate(tables.vehicle_ids):
        said = summary.get("short_at_departure_kwh", {}).get(name, 0)
        if said < at_departure[v] - STATED_KWH:
            yield f"vehicle {name} departs {at_departure[v]:.4f} kWh below its depart_soc"
        if abs(summary.get("short_kwh", {}).get(name, 0) - said - short[v]) > STATED_KWH:
            yield f"the summary must say that vehicle {name} is {short[v]:.4f} kWh short"
        if summary.get("below_reserve_kwh", {}).get(name, 0) < below_reserve[v] - STATED_KWH:
            yield f"vehicle {name} ends a trip {below_reserve[v]:.4f} kWh below its reserve"


def shortage_faults(summary: Summary, part: Remainder, holds: Array) -> Iterator[str]:
    """Of the figures in `shortage`, which an earlier release's plan does not have."""
    if not (said := summary.get("shortage")):
        return
    lack = (part.timeline.must_hold - holds)[part.timeline.last].clip(0)
    kwh = float(lack.sum()) / part.tables.settings.efficiency
    slack = STATED_KWH * (1 + np.count_nonzero(lack))
    if not abs(said["kwh"] - kwh) <= slack:
        yield f"the summary's shortage is {said['kwh']} kWh, but the vehicles lack {kwh:.4f}"
    if not said["lower_bound_kwh"] <= kwh + slack:
        yield f"the bound on the shortage is above the {kwh:.4f} kWh that this plan lacks"
    is_reached = said["lower_bound_kwh"] >= kwh - slack
    if (said["is_least"] and not is_reached) or (
        summary["status"] == "optimal" and not said["is_least"]
    ):
        yield "the plan is called the best, but its shortage is not proven the least"
