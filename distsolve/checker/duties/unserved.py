"""What a plan says of the duties that it leaves out."""

import numpy as np

from distsolve.base.arrays import Array, groups, positions, take
from distsolve.checker import sites
from distsolve.checker.claims import (
    IMPOSSIBLE,
    NO_ROOM,
    NOT_PROVEN,
    Claims,
    note_open_claims,
    stated_most,
)
from distsolve.checker.duties.stays import Offers, Timeline, usable_offers
from distsolve.checker.room import Room
from distsolve.checker.sessions import SLACK
from distsolve.data.tables import Tables, with_columns
from distsolve.objects.plan import Plan

MOST_EXAMINED_OFFERS = 20_000  # about a second
STATES = np.arange(101)
CLEAR_KWH = 1e-6  # by which a duty must fail or succeed to refute a claim


def weigh_unserved(
    tables: Tables, timeline: Timeline, plan: Plan, free: Room, claims: Claims
) -> None:
    served = tables.vehicle_count - plan.unserved.num_rows
    most = stated_most(plan, served, claims)
    if most is None:
        return
    vehicles = positions(plan.unserved["vehicle_id"], tables.vehicle_ids)
    reasons = dict(zip(vehicles.tolist(), plan.unserved["reason"].to_pylist(), strict=True))
    working = np.maximum(tables.stations.chargers, 1)
    stays = np.flatnonzero(np.isin(timeline.vehicle, vehicles))
    offers = usable_offers(
        with_columns(tables, {("stations", "chargers"): working}), timeline, stays
    )
    by_vehicle = groups(timeline.vehicle[offers.stay])
    alone = sites.most_spare_kw(tables)
    impossible = set()
    examined = 0
    for v, reason in reasons.items():
        own = take(offers, by_vehicle.get(v, slice(0)))
        examined += len(own.stay)
        if examined > MOST_EXAMINED_OFFERS:
            break
        lacks_anyhow = _lack(tables, timeline, v, own, np.full(alone.shape, np.inf))
        own = take(own, tables.stations.chargers[own.station] > 0)
        lacks_alone = _lack(tables, timeline, v, own, alone)
        has_room = (
            _lack(tables, timeline, v, take(own, _is_free(tables, timeline, own, free)), alone) <= 0
        )
        if fault := _reason_fault(reason, lacks_anyhow, has_room, most == served):
            claims.false.append(f"vehicle {tables.vehicle_ids[v]} {fault}")
        elif lacks_alone > 0:
            impossible.add(v)
    note_open_claims(reasons, impossible, served, most, claims)


def _reason_fault(reason: str, lack: float, has_room: bool, serves_most: bool) -> str | None:
    """`lack` is with a charger of its own at every station, and no limits."""
    if reason not in (*IMPOSSIBLE, *NO_ROOM, *NOT_PROVEN):
        return f"is unserved for the unknown reason {reason!r}"
    if has_room and (serves_most or reason not in NOT_PROVEN):
        return "is said to be impossible to add, but there is room for it"
    if reason in IMPOSSIBLE and lack < -CLEAR_KWH:
        return f"has the reason {reason}, but the chargers could give it enough"
    if reason in NO_ROOM and lack > CLEAR_KWH:
        return f"has the reason {reason}, but its duty fails even with every charger to itself"
    return None


def _is_free(tables: Tables, timeline: Timeline, offers: Offers, free: Room) -> Array:
    """Which offers have a charger and full power throughout, and no curve that could fall below the
    least power."""
    slot = np.arange(tables.settings.slots)
    is_outside = (slot < offers.first[:, None]) | (slot >= offers.stop[:, None])
    has_all = (free.chargers[offers.station] >= 1) & (free.kw[offers.station] >= offers.kw[:, None])
    slowest = np.append(tables.curves.min(axis=1), np.inf)
    curve = tables.vehicles.curve[timeline.vehicle[offers.stay]]
    is_plain = slowest[curve] >= tables.stations.min_power_kw[offers.station]
    return np.asarray((has_all | is_outside).all(axis=1) & is_plain)


def _lack(
    tables: Tables, timeline: Timeline, vehicle: int, offers: Offers, spare_kw: Array
) -> float:
    """The most kWh that its battery ever lacks, if it takes all that it can. Below 0 it has some to
    spare."""
    own = slice(timeline.first[vehicle], timeline.first[vehicle + 1])
    gained = np.zeros(own.stop - own.start + 1)  # before each stay, and after the last
    for i, stay in enumerate(offers.stay.tolist()):
        k = stay - own.start
        holds = timeline.uncharged[stay] + gained[k]
        fuller = _fullest(tables, timeline, Offers(*(each[i] for each in offers)), holds, spare_kw)
        gain = gained[k] + max(min(fuller, timeline.top[vehicle]) - holds, 0)
        gained[k + 1 :] = np.maximum(gained[k + 1 :], gain)
    return float((timeline.must_hold[own] - timeline.uncharged[own] - gained[1:]).max())


def _fullest(
    tables: Tables, timeline: Timeline, offer: Offers, holds: float, spare_kw: Array
) -> float:
    """What no session at one offer takes the battery beyond."""
    vehicle = timeline.vehicle[offer.stay]
    station = offer.station
    kwh_per_kw = tables.settings.slot_hours * tables.settings.efficiency
    spare = spare_kw[station, offer.first : offer.stop]
    least = min(tables.stations.min_power_kw[station], offer.kw)
    kw = np.where(spare >= least - SLACK, np.clip(spare, 0, offer.kw), 0)
    curve = tables.vehicles.curve[vehicle]
    limit = np.minimum(tables.curves[curve], offer.kw) if curve >= 0 else np.full(100, offer.kw)
    percent = timeline.size[vehicle] / 100
    if (limit[: int(np.ceil(timeline.top[vehicle] / percent))] == offer.kw).all():
        if tables.stations.smart[station] or tables.stations.flexible[station]:
            return float(holds + kw.sum() * kwh_per_kw)
        breaks = np.flatnonzero(np.concatenate([[True], kw < offer.kw - SLACK, [True]]))
        return float(holds + (np.diff(breaks).max() - 1) * offer.kw * kwh_per_kw)
    slots_to = np.append(0, np.cumsum(percent / (limit * kwh_per_kw)))
    for each in kw.tolist():
        state = np.clip(holds / percent, 0, 100)
        reached = np.interp(np.interp(state, STATES, slots_to) + 1, slots_to, STATES)
        holds += min((reached - state) * percent, each * kwh_per_kw)
    return holds
