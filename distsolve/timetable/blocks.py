"""Blocks: the trips that one bus drives in a row."""

from collections.abc import Iterator

import numpy as np

from distsolve.base.arrays import Array, groups
from distsolve.base.globe import distance_km
from distsolve.data.words import counted
from distsolve.timetable.assumptions import Assumptions
from distsolve.timetable.schedule import Journeys, Terminals

GRACE_SECONDS = 120  # timetables give no time for a short hop between two stops


class EmptyRuns:
    """Empty runs between places."""

    def __init__(self, places: Terminals, assumed: Assumptions) -> None:
        self._places = places
        self._assumed = assumed
        self._from: dict[int, Array] = {}

    def km(self, place: int) -> Array:
        """[place]"""
        if place not in self._from:
            _, lat, lon = self._places
            straight = distance_km(lat, lon, lat[place], lon[place])
            self._from[place] = (straight * self._assumed.detour).round(3)
        return self._from[place]

    def seconds(self, km: Array) -> Array:
        """In whole minutes."""
        return np.asarray(60 * np.ceil(60 * km / self._assumed.empty_kmh))


def make_blocks(
    journeys: Journeys, roads: EmptyRuns, assumed: Assumptions, said: list[str]
) -> list[list[int]]:
    """Each is the numbers of its journeys, in order."""
    order = np.lexsort((journeys.arrive, journeys.depart))
    blocks = []
    clashing = 0
    for number, at in groups(journeys.block[order]).items():
        if number >= 0:
            pieces = _drivable(journeys, order[at], roads, assumed)
            clashing += len(pieces) > 1
        else:
            pieces = list(_chained(journeys, order[at], roads, assumed))
            said.append(
                f"Trips without a block ({len(at):,}) are chained into "
                f"{counted(len(pieces), 'block')}: each goes to the nearest bus that waits."
            )
        blocks += pieces
    if clashing:
        said.append(
            f"Blocks that one bus cannot drive in time ({clashing:,}) are shared among several."
        )
    return blocks


def _drivable(
    journeys: Journeys, own: Array, roads: EmptyRuns, assumed: Assumptions
) -> list[list[int]]:
    """A block of the feed, as several where it overlaps itself."""
    pieces: list[list[int]] = []
    for j in own.tolist():
        for piece in pieces:
            spare = journeys.depart[j] - journeys.arrive[piece[-1]]
            km = roads.km(journeys.origin[j])[journeys.destination[piece[-1]]]
            if spare >= 0 and 3600 * km / assumed.fastest_kmh <= spare + GRACE_SECONDS:
                piece.append(j)
                break
        else:
            pieces.append([j])
    return pieces


def _chained(
    journeys: Journeys, own: Array, roads: EmptyRuns, assumed: Assumptions
) -> Iterator[list[int]]:
    """Of equally near buses, one of the same route goes first, and then the one that came first."""
    chains: dict[int, list[int]] = {}  # by their last journey
    last = np.empty(0, np.int64)
    for j in own.tolist():
        waited = journeys.depart[j] - journeys.arrive[last]
        is_over = waited > 60 * assumed.longest_layover_minutes
        yield from (chains.pop(each) for each in last[is_over].tolist())
        last = last[~is_over]
        drive = roads.seconds(roads.km(journeys.origin[j])[journeys.destination[last]])
        can = np.flatnonzero(
            drive <= np.minimum(waited[~is_over], 60 * assumed.longest_link_minutes)
        )
        if len(can):
            is_other_route = journeys.route[last[can]] != journeys.route[j]
            pick = can[np.lexsort((journeys.arrive[last[can]], is_other_route, drive[can]))[0]]
            chains[j] = chains.pop(int(last[pick]))
            chains[j].append(j)
            last[pick] = j
        else:
            chains[j] = [j]
            last = np.append(last, j)
    yield from chains.values()
