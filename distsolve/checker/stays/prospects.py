"""What the duties that a plan leaves out could do, alone and beside it."""

from collections.abc import Iterator

import numpy as np

from distsolve.base.arrays import Array, groups, take
from distsolve.checker import sites
from distsolve.checker.claims import Prospect
from distsolve.checker.power import STATES
from distsolve.checker.sessions import SLACK
from distsolve.checker.stays.timeline import Offers, Timeline, usable_offers
from distsolve.checker.unserved import IMPOSSIBLE, NO_ROOM, Room
from distsolve.data.tables import Tables, with_columns

MOST_EXAMINED_OFFERS = 20_000  # about a second
CLEAR_KWH = 1e-6  # by which a duty must fail or succeed to refute a claim


def prospects(
    tables: Tables, timeline: Timeline, free: Room, vehicles: list[int]
) -> Iterator[Prospect]:
    repaired = with_columns(
        tables, {("stations", "chargers"): np.maximum(tables.stations.chargers, 1)}
    )
    offers = usable_offers(repaired, timeline, np.flatnonzero(np.isin(timeline.vehicle, vehicles)))
    by_vehicle = groups(timeline.vehicle[offers.stay])
    alone = sites.most_spare_kw(tables)
    examined = 0
    for v in vehicles:
        own = take(offers, by_vehicle.get(v, slice(0)))
        examined += len(own.stay)
        if examined > MOST_EXAMINED_OFFERS:
            return
        lacks_anyhow = _lack(tables, timeline, v, own, np.full(alone.shape, np.inf))
        refutations = {}
        if lacks_anyhow < -CLEAR_KWH:
            refutations = dict.fromkeys(IMPOSSIBLE, "but the chargers could give it enough")
        elif lacks_anyhow > CLEAR_KWH:
            refutations = dict.fromkeys(
                NO_ROOM, "but its duty fails even with every charger to itself"
            )
        own = take(own, tables.stations.chargers[own.station] > 0)
        vacant = take(own, _is_free(tables, timeline, own, free))
        has_room = _lack(tables, timeline, v, vacant, alone) <= 0
        yield Prospect(
            "" if has_room else None, refutations, _lack(tables, timeline, v, own, alone) > 0
        )


def _is_free(tables: Tables, timeline: Timeline, offers: Offers, free: Room) -> Array:
    """Which offers have a charger and full power throughout, and no curve that could fall below the
    least power."""
    slot = np.arange(tables.settings.slots)
    is_outside = (slot < offers.first[:, None]) | (slot >= offers.stop[:, None])
    has_charger = (free.chargers[offers.station] >= 1) | offers.is_plugged[:, None]
    has_all = has_charger & (free.kw[offers.station] >= offers.kw[:, None])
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
    return float((timeline.needs[own] - timeline.uncharged[own] - gained[1:]).max())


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
