"""The stations' opening hours."""

import numpy as np

from distsolve.base.arrays import Array
from distsolve.data.tables import Tables


def while_open(tables: Tables, chargers: Array) -> Array:
    """[..., station, slot]"""
    return (
        np.asarray(chargers * (tables.opening.is_open > 0))
        if tables.has_opening_hours
        else chargers
    )


def open_chargers(tables: Tables) -> Array:
    """[station, slot]"""
    return while_open(
        tables, np.broadcast_to(tables.stations.chargers[:, None], tables.prices.shape)
    )


def open_hours(tables: Tables) -> tuple[Array, Array]:
    """[station, slot + 1]: when each is next open, and when it then closes. Both have no columns
    without opening hours."""
    slots = tables.settings.slots
    opens, closes = np.full(
        (2, tables.station_count, (slots + 1) * tables.has_opening_hours), slots
    )
    is_open = tables.opening.is_open > 0
    closed_from = np.full(tables.station_count, slots)
    for slot in reversed(range(slots * tables.has_opening_hours)):
        closed_from = np.where(is_open[:, slot], closed_from, slot)
        opens[:, slot] = np.where(is_open[:, slot], slot, opens[:, slot + 1])
        closes[:, slot] = np.where(is_open[:, slot], closed_from, closes[:, slot + 1])
    return opens, closes


def smart_stays(tables: Tables, station: Array, first: Array, stop: Array) -> tuple[Array, Array]:
    """These stays, cut to the first open hours that each meets."""
    if not tables.has_opening_hours:
        return first, stop
    opens, closes = (
        each[station, first.clip(0, tables.settings.slots)] for each in open_hours(tables)
    )
    return np.where(opens > first.clip(0), opens, first), np.minimum(stop, closes)


def is_closed(tables: Tables, station: Array, first: Array, stop: Array) -> Array:
    """Whether the station is closed in any of these slots."""
    cut_first, cut_stop = smart_stays(tables, station, first, stop)
    return np.asarray((cut_first > first) | (cut_stop < np.minimum(stop, tables.settings.slots)))
