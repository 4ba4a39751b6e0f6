"""What a plan says of the vehicles that it leaves out: their reasons, and `most_served`."""

from typing import NamedTuple

from distsolve.base.arrays import Array, positions
from distsolve.checker.claims import Claims, Facts, Prospect
from distsolve.data.tables import Tables
from distsolve.objects.plan import Plan

IMPOSSIBLE = ("no_station_in_reach", "no_matching_connector", "out_of_range", "window_too_short")
NO_ROOM = ("chargers_taken", "site_power_taken", "least_power_too_high")
NOT_PROVEN = ("not_found_in_time", "no_room_found")


class Room(NamedTuple):
    """What a plan leaves free."""

    chargers: Array  # [station, slot]
    kw: Array  # [station, slot]


def weigh_unserved(tables: Tables, plan: Plan, facts: Facts, claims: Claims) -> None:
    served = facts.served
    most = plan.summary.get("most_served", served + plan.unserved.num_rows)
    if not isinstance(most, int) or most < served:
        claims.false.append(f"most_served is {most}, but this plan serves {served}")
        return
    is_called_optimal = plan.summary.get("stop_reason") == "optimal"
    if is_called_optimal and "bound_kind" in plan.summary and most > served:
        claims.false.append("the stop_reason is optimal, but another plan may serve more")
    if not plan.unserved.num_rows:
        return

    vehicles = positions(plan.unserved["vehicle_id"], tables.vehicles.vehicle_id)
    reasons = dict(zip(vehicles.tolist(), plan.unserved["reason"].to_pylist(), strict=True))
    doubted = [v for v, reason in reasons.items() if reason not in NOT_PROVEN or most == served]
    hopeless = set()
    for v, prospect in zip(doubted, facts.prospects(doubted), strict=False):
        if fault := _reason_fault(reasons[v], prospect):
            claims.false.append(f"vehicle {tables.vehicle_ids[v]} {fault}")
        elif prospect.is_hopeless:
            hopeless.add(v)
    if most < served + len(reasons) - len(hopeless):
        claims.unverified.append(
            f"that no plan serves more than {most:,} vehicles. It rests on the solver's search."
        )
    if open_reasons := sum(reasons[v] not in NOT_PROVEN for v in reasons.keys() - hopeless):
        claims.unverified.append(
            f"the reasons of {open_reasons:,} unserved vehicles. The check found no free place for "
            "them, but does not try to move the others."
        )


def _reason_fault(reason: str, prospect: Prospect) -> str | None:
    if reason not in (*IMPOSSIBLE, *NO_ROOM, *NOT_PROVEN):
        return f"is unserved for the unknown reason {reason!r}"
    if prospect.room is not None:
        return f"is said to be impossible to add, but there is room for it{prospect.room}"
    why = prospect.refutations.get(reason)
    return why and f"has the reason {reason}, {why}"
