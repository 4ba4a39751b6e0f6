"""What each charger may give when it has no plan: a share that is safe if all draw it at once.

It counts on no solar and no storage, and on the highest base load of the horizon. Where that leaves
a charger less than it can give, the share follows the time of day, and the chargers take turns.
"""

import numpy as np

from distsolve.base.arrays import Array, spans
from distsolve.data.columns import ANY_PHASES
from distsolve.data.tables import Tables
from distsolve.export.correcting import SLACK
from distsolve.export.supply import kw_per_unit, wiring_of
from distsolve.site.circuits import assured_headroom, meters, paths

DAY = 86_400  # seconds
CLOCK_CHANGE = 3_600  # by which a building's day may move against UTC
LEAST_KW = 0.1  # of a charger that states no least power; less charges nothing


def fallback_of(tables: Tables, in_amperes: Array, turns: int) -> Array:
    """[charger, turn], in whole units. The turns divide a day from midnight UTC, and the chargers
    are in the order of the stations."""
    station, _ = spans(0 * tables.stations.chargers, tables.stations.chargers)
    wiring = wiring_of(tables, station, np.full(len(station), ANY_PHASES))
    unit_kw = kw_per_unit(tables, station, wiring, in_amperes)
    most = tables.stations.power_kw[station]
    least = np.maximum(
        np.minimum(tables.stations.min_power_kw[station], most), wiring.least_kw
    ).clip(LEAST_KW)
    least = np.minimum(np.ceil(least / unit_kw - SLACK) * unit_kw, most)
    site = tables.stations.site[station]
    circuits = paths(tables)[site]
    room = np.vstack(
        [assured_headroom(tables), np.full(tables.settings.slots, np.inf)]
    )  # of no circuit

    kw = np.repeat(
        _shares(circuits, room.min(axis=1), least, most, np.arange(len(station)))[:, None],
        turns,
        axis=1,
    )
    meter = np.append(meters(tables), -1)[site]
    tight = np.flatnonzero(np.isin(meter, meter[kw[:, 0] == 0]))
    had = np.zeros(len(tight))
    for turn in range(turns if len(tight) else 0):
        room_then = room[:, _slots_of_turn(tables, turn, turns)].min(axis=1)
        order = np.argsort(had, kind="stable")
        kw[tight, turn] = _shares(circuits[tight], room_then, least[tight], most[tight], order)
        had += kw[tight, turn] > 0
    units = kw / unit_kw[:, None]
    # No charger can give more than its power, so that may be rounded up.
    limit = np.where(kw > most[:, None] - SLACK, np.ceil(units - SLACK), np.floor(units + SLACK))
    return np.asarray(limit, np.int64)


def _slots_of_turn(tables: Tables, turn: int, turns: int) -> Array:
    """Those at about its time of day; or all, if the horizon does not cover that."""
    settings = tables.settings
    seconds = 60 * settings.slot_minutes
    since = (
        settings.start
        + seconds * np.arange(1, settings.slots + 1)
        - turn * DAY / turns
        + CLOCK_CHANGE
    ) % DAY
    length = DAY / turns + 2 * CLOCK_CHANGE
    is_near = since < length + seconds
    return np.asarray(is_near | (is_near.sum() * seconds < length))


def _shares(circuits: Array, room: Array, least: Array, most: Array, order: Array) -> Array:
    """In this order, chargers get their least power while there is room. Those then rise together,
    each until it is at its most or one of its circuits is full."""
    kw = np.zeros(len(least))
    free = room.copy()
    for charger in order.tolist():
        if free[circuits[charger]].min() >= least[charger] - SLACK:
            kw[charger] = least[charger]
            free[circuits[charger]] -= least[charger]
    is_rising = kw > 0
    while is_rising.any():
        rising = np.bincount(circuits[is_rising].ravel() % len(free), minlength=len(free))
        rise = (
            np.minimum((free / rising.clip(1))[circuits].min(axis=1), most - kw).clip(0) * is_rising
        )
        kw += rise
        np.subtract.at(free, circuits, rise[:, None])
        is_rising &= (kw < most - SLACK) & (free[circuits].min(axis=1) > SLACK) & (rise > SLACK)
    return kw
