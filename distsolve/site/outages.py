"""Chargers that cannot be used, as rows that the solvers can count.

A session needs one and the same charger throughout, so a count of free chargers is enough only
among chargers that go out of use together. Each such group is a *lane*, which the solvers take for
a station of its own. A charger that is out from the present until some time, and never again, stays
with the real station, as no session can begin before that outage.
"""

from typing import NamedTuple

import numpy as np

from distsolve.base.arrays import Array, spans
from distsolve.data.schema import OutageTable
from distsolve.data.tables import Tables, with_columns
from distsolve.site.copies import real_stations, with_copies, with_roads

NUMBERS = 1 << 32  # more than any station has chargers


class Blocked(NamedTuple):
    """The chargers that have outages of their own, in order. Charger 0 is all of a station's."""

    station: Array
    charger: Array
    is_out: Array  # [charger, slot]

    def row_of(self, station: Array, charger: Array) -> Array:
        """-1 for a charger that has none."""
        keys = np.append(self.station * NUMBERS + self.charger, -1)
        wanted = station * NUMBERS + charger
        row = np.searchsorted(keys[:-1], wanted)
        return np.where(keys[row] == wanted, row, -1)

    def slots_of(self, station: Array, charger: Array) -> Array:
        """[charger, slot], whether each of these is out, alone or with its station."""
        is_out = np.vstack([self.is_out, np.zeros(self.is_out.shape[1], bool)])
        return np.asarray(
            is_out[self.row_of(station, charger)] | is_out[self.row_of(station, 0 * charger)]
        )


def blocked(tables: Tables) -> Blocked:
    outages = tables.outages
    keys, row = np.unique(outages.station * NUMBERS + outages.charger, return_inverse=True)
    return Blocked(*np.divmod(keys, NUMBERS), _counts(outages, row, len(keys)) > 0)


def _counts(periods: OutageTable, row: Array, rows: int) -> Array:
    """[row, slot], how many of the periods hold."""
    changes = np.zeros((rows, periods.slots + 1), np.int64)
    np.add.at(changes, (row, periods.first), 1)
    np.add.at(changes, (row, periods.stop), -1)
    return np.asarray(changes.cumsum(axis=1)[:, :-1])


def free_chargers(tables: Tables) -> Array:
    """[station, slot], those that are neither out of use nor held by a session under way."""
    chargers = tables.stations.chargers
    free = np.repeat(chargers[:, None], tables.settings.slots, axis=1)
    if len(tables.outages):
        station, charger, is_out = blocked(tables)
        np.subtract.at(free, station, is_out * np.where(charger, 1, chargers[station])[:, None])
    if len(tables.taken):
        free -= _counts(tables.taken, tables.taken.station, len(free))
    return free.clip(0)


def with_lanes(tables: Tables) -> Tables:
    """The lanes follow the other stations. Chargers keep their numbers."""
    station, charger, is_out = blocked(tables)
    ahead = is_out[:, tables.settings.first_open :]
    later = ahead & ~np.logical_and.accumulate(ahead, axis=1)
    members = np.flatnonzero(later.any(axis=1) & (charger > 0))
    if not len(members):
        return tables
    pattern = np.unique(later[members], axis=0, return_inverse=True)[1].ravel()
    _, first, lane, size = np.unique(
        station[members] * NUMBERS + pattern, True, return_inverse=True, return_counts=True
    )
    of = station[members[first]]
    count = tables.station_count
    rest = tables.stations.chargers - np.bincount(station[members], minlength=count)
    laned = with_columns(tables, {("stations", "chargers"): rest})
    laned = with_copies(laned, of, chargers=size, lane=charger[members[first]])

    moved_to = np.full(len(station) + 1, -1)
    moved_to[members] = count + lane

    def moved(at: Array, number: Array) -> Array:
        own = moved_to[Blocked(station, charger, is_out).row_of(at, number)]
        return np.where(own < 0, at, own)

    changes = {
        ("outages", "station"): moved(tables.outages.station, tables.outages.charger),
        ("taken", "station"): moved(tables.taken.station, tables.taken.charger),
        ("vehicles", "origin"): moved(tables.vehicles.origin, tables.vehicles.charger),
    }
    laned = with_columns(laned, changes)
    whole = tables.only("outages", tables.outages.charger == 0).outages
    row, own = _pairs(whole.station, of)
    shared = {name: whole[name][row] for name in ("charger", "first", "stop")}
    laned = laned.with_rows("outages", station=count + own, **shared)
    return laned if tables.is_in_place else _with_roads_to_lanes(laned, of, count)


def _pairs(stations: Array, of: Array) -> tuple[Array, Array]:
    """Each of these stations' places with each of its lanes. `of` is in order."""
    first, stop = (np.searchsorted(of, stations, side) for side in ("left", "right"))
    return spans(first, stop - first)


def _with_roads_to_lanes(tables: Tables, of: Array, first_lane: int) -> Tables:
    """A lane is reached as its station is, and from there without a drive."""
    travel = tables.travel
    road, own = _pairs(travel.target, of)
    amounts = ("minutes", "km", "back_minutes", "back_km")
    return with_roads(
        tables,
        origin=np.append(travel.origin[road], of),
        target=first_lane + np.append(own, np.arange(len(of))),
        **{name: np.append(travel[name][road], np.zeros(len(of))) for name in amounts},
    )


def lanes_of(laned: Tables, station: Array, charger: Array) -> Array:
    """The station of the laned tables at which each of these real chargers is."""
    lane, number, is_out = blocked(laned)
    real = real_stations(laned)[lane]
    order = np.lexsort((number, real))
    row = Blocked(real[order], number[order], is_out).row_of(station, charger)
    return np.where((row < 0) | (charger == 0), station, np.append(lane[order], -1)[row])
