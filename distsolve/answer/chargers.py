"""Give each session a charger. A station with room in every slot always has one free throughout."""

from collections import deque

import numpy as np

from distsolve.answer.record import Record
from distsolve.base.arrays import Array, groups, take
from distsolve.data.tables import Tables
from distsolve.site.copies import real_stations
from distsolve.site.outages import blocked


def with_chargers(
    laned: Tables, record: Record, first_open: int = 0, is_begun: Array | None = None
) -> Record:
    """The record of the laned tables, at real stations. A session that has begun has its charger.
    Another gets the one that it has in the record, if it can."""
    sessions = record.sessions
    rows = np.flatnonzero(sessions.stop > first_open)
    start = sessions.start if is_begun is None else np.where(is_begun, 0, sessions.start)
    charger = sessions.charger.copy()
    charger[rows] = chargers_in_lanes(
        laned, sessions.station[rows], start[rows], sessions.stop[rows], charger[rows]
    )
    station = real_stations(laned)[sessions.station]
    return record._replace(sessions=sessions._replace(station=station, charger=charger))


def chargers_in_lanes(
    laned: Tables, station: Array, start: Array, stop: Array, wished: Array
) -> Array:
    """As `number_chargers`, but on chargers that are in use. Within a lane they count from 1, and
    an outage that has begun holds its charger like a session."""
    out = blocked(laned)
    lane, charger, is_out = take(out, out.charger > 0)
    real = real_stations(laned)
    chargers = laned.stations.chargers
    is_plain = ~np.isin(real[station], real[lane])
    number = np.zeros(len(station), np.int64)
    number[is_plain] = number_chargers(
        station[is_plain], start[is_plain], stop[is_plain], chargers, wished[is_plain]
    )
    first_open = laned.settings.first_open
    back_at = first_open + np.logical_and.accumulate(is_out[:, first_open:], axis=1).sum(axis=1)
    others = np.flatnonzero(~is_plain)
    for own, at in groups(station[others]).items():
        rows = others[at]
        elsewhere = charger[(real[lane] == own) & (lane != own)]
        members = charger[lane == own]
        if real[own] == own:
            members = np.setdiff1d(1 + np.arange(chargers[own] + len(elsewhere)), elsewhere)
        is_down = (lane == own) & (back_at > first_open)
        wishes = np.append(charger[is_down], wished[rows])
        found = number_chargers(
            np.zeros(len(wishes), np.int64),
            np.append(0 * back_at[is_down], start[rows] + 1),
            np.append(back_at[is_down], stop[rows]) + 1,
            np.array([len(members)]),
            (1 + np.searchsorted(members, wishes)) * np.isin(wishes, members),
        )
        number[rows] = np.append(0, members)[found[is_down.sum() :]]
    return number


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
