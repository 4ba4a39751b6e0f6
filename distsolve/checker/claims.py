"""What a plan says of itself: its figures, its bound, `most_served` and its reasons.

A claim is verified, refuted, or reported as not verified. One that rests on a search cannot be
recomputed, but a better plan that lies one move away refutes it.
"""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from distsolve.base.arrays import Array, positions, take, to_numpy
from distsolve.checker import sites
from distsolve.checker.case import Case
from distsolve.checker.room import (
    Room,
    Visits,
    free_chargers,
    has_place,
    least_cost,
    room_for,
    visits_of,
)
from distsolve.data.claims import relative_gap
from distsolve.data.summary import changes_in
from distsolve.objects.plan import Plan

# Of vehicle, station and slot. Each takes about a second at most.
MOST_UNSERVED_CELLS = 200_000_000
MOST_MOVE_CELLS = 1_000_000
# The reasons that hold whatever the others do, each with what no station may offer.
IMPOSSIBLE = {
    "no_station_in_reach": "in_reach",
    "no_matching_connector": "has_connector",
    "out_of_range": "in_range",
    "window_too_short": "in_time",
}
NO_ROOM = ("chargers_taken", "site_power_taken", "least_power_too_high")
NOT_PROVEN = ("not_found_in_time", "no_room_found")
AS_RECORDED = "what was drawn before the plan was made. It is taken as the plan records it."
RESTS_ON = {"tightened": "site limits counted in whole sessions", "search": "the solver's search"}


class Facts(NamedTuple):
    """The figures of a plan whose sessions are valid."""

    cost: float
    demand_cost: float
    turnover: float  # the sum of the absolute costs
    bound: float | None  # that its shadow prices prove
    load: Array  # [site, slot]
    peaks: Array  # [demand charge]
    past_sessions: int
    served: int
    open_vehicles: int  # those served whose charging was not over when the plan was made
    whole_bound: float | None = None  # that its prices of whole sessions prove

    @property
    def best_bound(self) -> float | None:
        return max(
            (each for each in (self.bound, self.whole_bound) if each is not None), default=None
        )

    @property
    def slack(self) -> float:
        """By which a cost or a bound may differ, as the files hold rounded numbers."""
        return 1e-6 + 1e-7 * self.turnover


class Claims(NamedTuple):
    false: list[str]
    unverified: list[str]


def figure_faults(plan: Plan, facts: Facts) -> Iterator[str]:
    summary = plan.summary
    tolerance = 1e-3 + facts.slack
    if not abs(plan.cost - facts.cost) <= tolerance:
        yield f"the summary says that the plan costs {plan.cost}, but it costs {facts.cost}"
    if parts := summary.get("costs"):
        errors = parts.get("demand", 0) - facts.demand_cost, sum(parts.values()) - plan.cost
        if not max(map(abs, errors)) <= tolerance:
            yield f"the summary's costs must add up, with {facts.demand_cost} for demand"
    for name, count in (("served", facts.served), ("unserved", plan.unserved.num_rows)):
        if summary.get(name) != count:
            yield f"the summary counts {summary.get(name)} {name}, not {count}"
    if plan.status not in (["partial"] if plan.unserved.num_rows else ["optimal", "feasible"]):
        yield f"the status is {plan.status}, with {plan.unserved.num_rows} vehicles unserved"


def weigh_claims(case: Case, plan: Plan, facts: Facts) -> Claims:
    claims = Claims([], [])
    weigh_bound(plan, facts, claims, partial(_cheaper_moves, case, facts))
    _weigh_unserved(case, plan, facts, claims)
    replan = changes_in(plan.summary)
    if replan.get("kept") or facts.past_sessions or replan.get("metered_kw"):
        claims.unverified.append(AS_RECORDED)
    if replan.get("corrections"):
        claims.unverified.append(
            "the states that follow from the readings. They are taken from the summary's "
            "corrections."
        )
    return claims


def weigh_bound(
    plan: Plan, facts: Facts, claims: Claims, savings_above: Callable[[float], Iterable[str]]
) -> None:
    """`savings_above` looks for changes of the plan that save more than an amount."""
    summary = plan.summary
    stated = plan.lower_bound
    for key in ("status", "stop_reason"):
        if summary.get(key) == "optimal" and (stated is None or stated < facts.cost - facts.slack):
            claims.false.append(
                f"the {key} is optimal, but the lower bound does not reach the cost"
            )
    if stated is None:
        return
    # The cost is known only within its slack, which matters where it is next to nothing.
    lowest, gap, highest = sorted(
        relative_gap(facts.cost + error, stated, facts.turnover)
        for error in (-facts.slack, 0.0, facts.slack)
    )
    rounding = 1e-5 * (1 + gap)
    if plan.gap is None or not lowest - rounding <= plan.gap <= highest + rounding:
        claims.false.append(f"the gap is {gap}, not {plan.gap}")
    if not stated <= facts.cost + facts.slack:
        claims.false.append(f"the lower bound {stated} is above the cost {facts.cost}")
        return

    # Plans of the first release have no kind, and only `priced` stated its shadow prices' bound.
    usual = "shadow_prices" if summary.get("method") == "priced" else "search"
    kind = summary.get("bound_kind") or usual
    proven = -np.inf if facts.bound is None else facts.bound
    by_prices = stated if kind not in RESTS_ON else summary.get("shadow_price_bound")
    if by_prices is not None and facts.bound is not None and by_prices > proven + facts.slack:
        claims.false.append(f"the shadow prices prove a bound of {proven}, not {by_prices}")
    elif kind == "tightened" and facts.whole_bound is not None:
        if stated > max(proven, facts.whole_bound) + facts.slack:
            claims.false.append(
                f"the prices of whole sessions prove a bound of {facts.whole_bound}, not {stated}"
            )
    elif stated > proven + facts.slack and facts.open_vehicles:
        claims.false.extend(savings_above(facts.cost - stated))
        is_optimal = stated >= facts.cost - facts.slack
        what = "that the cost is optimal" if is_optimal else f"the lower bound of {stated:,.2f}"
        basis = RESTS_ON.get(kind, "shadow prices that the plan's folder no longer has")
        claims.unverified.append(f"{what}. It rests on {basis}.")


def _cheaper_moves(case: Case, facts: Facts, most_saving: float) -> Iterator[str]:
    """Moves of one vehicle to a free place that save more than the stated bound allows."""
    tables = case.tables
    rows = take(case.rows, ~case.rows.kept)
    cost = to_numpy(case.schedule["cost"])[~case.rows.kept]
    row_of = np.zeros(tables.vehicle_count, np.int64)
    row_of[rows.vehicle] = np.arange(len(cost))
    free = Room(free_chargers(case), sites.spare_kw(tables, facts.load, facts.peaks))
    slot = np.arange(tables.settings.slots)
    for _, visits in visits_of(case, rows.vehicle[: MOST_MOVE_CELLS // tables.prices.size]):
        sessions = take(visits.sessions, visits.in_time)
        room = room_for(sessions, free)
        own = take(rows, row_of[sessions.vehicle])
        is_own = (slot >= own.first[:, None]) & (slot < own.stop[:, None])
        room.chargers[is_own & (own.station == sessions.station)[:, None]] += 1
        saving = cost[row_of[sessions.vehicle]] - least_cost(case, sessions, room)
        if saving.max(initial=0) > most_saving + 1e-3 + facts.slack:
            best = saving.argmax()
            yield (
                f"the lower bound is false: vehicle {tables.vehicle_ids[sessions.vehicle[best]]} "
                f"would save {saving[best]:.4f} at a free place at "
                f"{tables.station_ids[sessions.station[best]]}"
            )
            return


def stated_most(plan: Plan, served: int, claims: Claims) -> int | None:
    """The plan's `most_served`; None if that leaves nothing to examine."""
    most = plan.summary.get("most_served", served + plan.unserved.num_rows)
    if not isinstance(most, int) or most < served:
        claims.false.append(f"most_served is {most}, but this plan serves {served}")
        return None
    is_called_optimal = plan.summary.get("stop_reason") == "optimal"
    if is_called_optimal and "bound_kind" in plan.summary and most > served:
        claims.false.append("the stop_reason is optimal, but another plan may serve more")
    return most if plan.unserved.num_rows else None


def note_open_claims(
    reasons: dict[int, str], impossible: set[int], served: int, most: int, claims: Claims
) -> None:
    """`impossible` are the unserved vehicles that the check has found no plan can serve."""
    if most < served + len(reasons) - len(impossible):
        claims.unverified.append(
            f"that no plan serves more than {most:,} vehicles. It rests on the solver's search."
        )
    if open_reasons := sum(reasons[v] not in NOT_PROVEN for v in reasons.keys() - impossible):
        claims.unverified.append(
            f"the reasons of {open_reasons:,} unserved vehicles. The check found no free place for "
            "them, but does not try to move the others."
        )


def _weigh_unserved(case: Case, plan: Plan, facts: Facts, claims: Claims) -> None:
    tables = case.tables
    served = facts.served
    most = stated_most(plan, served, claims)
    if most is None:
        return
    vehicles = positions(plan.unserved["vehicle_id"], tables.vehicles.vehicle_id)
    reasons = dict(zip(vehicles.tolist(), plan.unserved["reason"].to_pylist(), strict=True))
    doubted = [v for v, reason in reasons.items() if reason not in NOT_PROVEN or most == served]
    examined = doubted[: MOST_UNSERVED_CELLS // tables.prices.size]
    free = Room(free_chargers(case), sites.spare_kw(tables, facts.load))
    impossible: set[int] = set()
    for batch, visits in visits_of(case, np.array(examined, np.int64)):
        for v, offers in zip(batch.tolist(), _offers(case, visits, free), strict=True):
            if fault := _reason_fault(reasons[v], offers, most == served):
                claims.false.append(f"vehicle {tables.vehicle_ids[v]} {fault}")
            elif not offers["in_time"]:
                impossible.add(v)
    note_open_claims(reasons, impossible, served, most, claims)


def _offers(case: Case, visits: Visits, free: Room) -> list[dict[str, str]]:
    """For each vehicle: the id of a station that is in reach, has its connector, and so on up to
    one that has room for it; or no text."""
    tables = case.tables
    sessions = visits.sessions
    works = tables.stations.chargers[sessions.station] > 0
    in_time = visits.in_time & works
    has_room = in_time & (free.chargers.max(axis=1) >= 1)[sessions.station]
    hopeful = take(sessions, has_room)
    has_room[has_room] = has_place(case, hopeful, room_for(hopeful, free))
    masks = {
        "in_reach": visits.in_reach,
        "has_connector": visits.has_connector,
        "in_range": visits.in_range & works,
        "in_time": in_time,
        "in_time_if_it_worked": visits.in_time,
        "is_limited": in_time & (tables.stations.site[sessions.station] >= 0),
        "has_room": has_room,
    }
    columns = []
    for mask in masks.values():
        by_vehicle = mask.reshape(-1, tables.station_count)
        first = np.where(by_vehicle.any(axis=1), by_vehicle.argmax(axis=1), -1)
        columns.append([tables.station_ids[s] if s >= 0 else "" for s in first.tolist()])
    return [dict(zip(masks, row, strict=True)) for row in zip(*columns, strict=True)]


def _reason_fault(reason: str, offers: dict[str, str], serves_most: bool) -> str | None:
    if reason not in (*IMPOSSIBLE, *NO_ROOM, *NOT_PROVEN):
        return f"is unserved for the unknown reason {reason!r}"
    if offers["has_room"] and (serves_most or reason not in NOT_PROVEN):
        return f"is said to be impossible to add, but there is room for it at {offers['has_room']}"
    if reason in IMPOSSIBLE and (station := offers[IMPOSSIBLE[reason]]):
        return f"has the reason {reason}, which is not true of station {station}"
    if reason in NO_ROOM and not offers["in_time_if_it_worked"]:
        return f"has the reason {reason}, but no station could charge it even if it were free"
    if reason == "site_power_taken" and offers["in_time"] and not offers["is_limited"]:
        return f"has the reason {reason}, but no station that it could use has a site"
    return None
