"""Give each session a charger. A station with room in every slot always has one free throughout."""

from collections import deque

import numpy as np

from distsolve.answer.record import Record
from distsolve.base.arrays import Array, groups
from distsolve.data.tables import Tables


def with_chargers(tables: Tables, record: Record, first_open: int, is_kept: Array | None) -> Record:
    """A kept session has its charger. Another gets the one that it has in the record, if it can."""
    sessions = record.sessions
    rows = np.flatnonzero(sessions.stop > first_open)
    start = sessions.start if is_kept is None else np.where(is_kept, first_open - 1, sessions.start)
    charger = sessions.charger.copy()
    charger[rows] = number_chargers(
        sessions.station[rows],
        start[rows] + 1,
        sessions.stop[rows] + 1,
        tables.stations.chargers,
        charger[rows],
    )
    return record._replace(sessions=sessions._replace(charger=charger))


def number_chargers(
    station: Array, start: Array, stop: Array, chargers: Array, wished: Array
) -> Array:
    """Chargers from 1. A session gets the one it `wished` for (0 for none) where that is free."""
    number = wished.copy()
    wished = wished * (wished <= chargers[station])
    has_wishes = np.bincount(station, wished)[station] > 0
    number[~has_wishes] = lowest_free(
        station[~has_wishes], start[~has_wishes], stop[~has_wishes], chargers
    )
    current = np.flatnonzero(has_wishes)[np.lexsort((wished[has_wishes] == 0, start[has_wishes]))]
    for own, at in groups(station[current]).items():
        rows = current[at]
        in_turn = zip(*(column[rows].tolist() for column in (start, stop, wished)), strict=True)
        number[rows] = _one_station(list(in_turn), int(chargers[own]))
    return number


def lowest_free(station: Array, start: Array, stop: Array, chargers: Array) -> Array:
    """All stations at once, slot by slot. A session for which none is free gets 0."""
    needed = np.minimum(chargers, np.bincount(station, minlength=len(chargers)))
    first = needed.cumsum() - needed
    number = np.zeros(len(station), np.int64)
    free_from = np.zeros(needed.sum(), np.int64)  # of all stations' chargers, in a row
    by_station = np.argsort(station, kind="stable")
    for slot, at in groups(start[by_station]).items():
        rows = by_station[at]
        free = np.flatnonzero(free_from <= slot)
        here = station[rows]
        turn = np.searchsorted(free, first[here]) + np.arange(len(at)) - np.searchsorted(here, here)
        finds = turn < np.searchsorted(free, first[here] + needed[here])
        rows = rows[finds]
        pick = free[turn[finds]]
        free_from[pick] = stop[rows]
        number[rows] = pick - first[here[finds]] + 1
    return number


def _one_station(sessions: list[tuple[int, int, int]], count: int) -> list[int]:
    """Sessions are start, stop and wish, in order of start."""
    wanted_at: dict[int, deque[int]] = {}
    for start, _, wish in sessions:
        wanted_at.setdefault(wish, deque()).append(start)
    # Chargers that nobody wishes for are alike, so as many as there are sessions will do.
    free_from = dict.fromkeys(
        sorted({*range(1, min(count, len(sessions)) + 1), *wanted_at} - {0}), 0
    )
    numbers = []
    for start, stop, wish in sessions:
        wanted_at[wish].popleft()
        pick = wish
        undisturbed = -1
        if not wish or free_from[wish] > start:  # then the free one that is wanted latest
            for charger, since in free_from.items():
                if (
                    since <= start
                    and (until := (wanted_at.get(charger) or [stop])[0]) > undisturbed
                ):
                    pick = charger
                    undisturbed = until
                    if until >= stop:
                        break
        free_from[pick] = stop
        numbers.append(pick)
    return numbers
