"""The station model: share a place's chargers out in runs that cover most of what is wanted.

Each opportunity has a value in each of its slots. Local search gives one opportunity after another
its best run, and cuts back the runs that are in its way where that pays.
"""

from typing import NamedTuple

import numpy as np

from distsolve.base.arrays import Array
from distsolve.jit.kernel import Kernel, helper
from distsolve.jit.random import uniform
from distsolve.site.network import NOWHERE

PRIME = 1_000_003
GAIN = 1e-12  # a move that gains less gains nothing


class Wishes(NamedTuple):
    """The contested opportunities at one place, in order of stay."""

    stay: Array
    station: Array  # numbered within the place
    first: Array
    stop: Array
    is_whole: Array  # at a smart station, a run is the whole stay
    offset: Array  # where each one's slots begin in the next, which has one more for each
    worth: Array  # running sum of the values of its slots
    appeal: Array  # like `worth`, but not summed: how nearly a slot without a value is wanted
    present_offset: Array  # [station, slot + 1], where each cell begins in `present`
    present: Array  # the opportunities that could hold it


class Holds(NamedTuple):
    start: Array  # [opportunity]
    stop: Array
    free: Array  # [station, slot], chargers
    undo: Array  # [n, 3], opportunities with the runs that they had before a move


@helper
def _worth(wishes: Wishes, o: int, start: int, stop: int) -> float:
    at = wishes.offset[o] - wishes.first[o]
    worth: float = wishes.worth[at + stop] - wishes.worth[at + start]
    return worth


@helper
def _set_run(wishes: Wishes, holds: Holds, o: int, start: int, stop: int) -> float:
    """Returns the gain."""
    s = wishes.station[o]
    gain = _worth(wishes, o, start, stop) - _worth(wishes, o, holds.start[o], holds.stop[o])
    for t in range(holds.start[o], holds.stop[o]):
        holds.free[s, t] += 1
    for t in range(start, stop):
        holds.free[s, t] -= 1
    holds.start[o] = start
    holds.stop[o] = stop
    return gain


@helper
def _change(
    wishes: Wishes, holds: Holds, o: int, start: int, stop: int, changes: int
) -> tuple[float, int]:
    """Set a run so that it can be undone. Returns the gain, and the changes so far."""
    holds.undo[changes, 0] = o
    holds.undo[changes, 1] = holds.start[o]
    holds.undo[changes, 2] = holds.stop[o]
    return _set_run(wishes, holds, o, start, stop), changes + 1


@helper
def _best_free_run(wishes: Wishes, holds: Holds, o: int) -> tuple[int, int]:
    """The stretch of free chargers that is worth most, cut to the slots that have a value."""
    s = wishes.station[o]
    best_start = best_stop = start = wishes.first[o]
    most = 0.0
    for t in range(wishes.first[o], wishes.stop[o]):
        if holds.free[s, t] <= 0 and not holds.start[o] <= t < holds.stop[o]:
            if wishes.is_whole[o]:
                return wishes.first[o], wishes.first[o]
            start = t + 1
        elif _worth(wishes, o, start, t + 1) <= 0:
            start = t + 1
        elif _worth(wishes, o, start, t + 1) > most:
            most = _worth(wishes, o, start, t + 1)
            best_start = start
            best_stop = t + 1
    if wishes.is_whole[o] and most > 0:
        return wishes.first[o], wishes.stop[o]
    return best_start, best_stop


@helper
def _remnant(wishes: Wishes, holds: Holds, o: int, start: int, stop: int) -> tuple[int, int]:
    """The better side of a run, outside these slots."""
    before = min(max(start, holds.start[o]), holds.stop[o])
    after = max(min(stop, holds.stop[o]), holds.start[o])
    if wishes.is_whole[o]:
        return wishes.first[o], wishes.first[o]
    if _worth(wishes, o, holds.start[o], before) >= _worth(wishes, o, after, holds.stop[o]):
        return holds.start[o], before
    return after, holds.stop[o]


@helper
def _cheapest_to_cut(wishes: Wishes, holds: Holds, o: int, t: int) -> int:
    """Of the others that hold a charger in a slot, the one that loses least by making way."""
    s = wishes.station[o]
    pick = NOWHERE
    least = np.inf
    for other in wishes.present[wishes.present_offset[s, t] : wishes.present_offset[s, t + 1]]:
        if other != o and holds.start[other] <= t < holds.stop[other]:
            start, stop = _remnant(wishes, holds, other, t, holds.stop[o])
            loss = _worth(wishes, other, holds.start[other], holds.stop[other])
            loss -= _worth(wishes, other, start, stop)
            if loss < least:
                pick = other
                least = loss
    return pick


@helper
def _rival(wishes: Wishes, holds: Holds, o: int) -> int:
    """The other opportunity of the same stay that has a run, or NOWHERE."""
    other = o
    while other > 0 and wishes.stay[other - 1] == wishes.stay[o]:
        other -= 1
    while other < len(wishes.stay) and wishes.stay[other] == wishes.stay[o]:
        if other != o and holds.start[other] < holds.stop[other]:
            return other
        other += 1
    return NOWHERE


@helper
def _try_run(wishes: Wishes, holds: Holds, o: int, start: int, stop: int) -> bool:
    """Take these slots, cut back whoever is in the way, and let them take what else is free."""
    rival = _rival(wishes, holds, o)
    gain, changes = _change(wishes, holds, o, start, stop, 0)
    if rival != NOWHERE:
        more, changes = _change(
            wishes, holds, rival, wishes.first[rival], wishes.first[rival], changes
        )
        gain += more
    first_cut = changes
    for t in range(start, stop):
        if holds.free[wishes.station[o], t] < 0:
            other = _cheapest_to_cut(wishes, holds, o, t)
            if other == NOWHERE:  # settled sessions have all the chargers
                gain = -np.inf
                break
            low, high = _remnant(wishes, holds, other, t, stop)
            more, changes = _change(wishes, holds, other, low, high, changes)
            gain += more
    for n in range(first_cut, changes):
        other = holds.undo[n, 0]
        low, high = _best_free_run(wishes, holds, other)
        more, changes = _change(wishes, holds, other, low, high, changes)
        gain += more
    if gain <= GAIN:
        for n in range(changes - 1, -1, -1):
            _set_run(wishes, holds, holds.undo[n, 0], holds.undo[n, 1], holds.undo[n, 2])
    return gain > GAIN


@helper
def _valued_slot(wishes: Wishes, o: int, share: float) -> int:
    """The slot at which an opportunity has had this share of its whole value."""
    wanted = share * _worth(wishes, o, wishes.first[o], wishes.stop[o])
    t: int = wishes.first[o]
    while t + 1 < wishes.stop[o] and _worth(wishes, o, wishes.first[o], t + 1) <= wanted:
        t += 1
    return t


@helper
def _improve(wishes: Wishes, holds: Holds, o: int, tries: int, key: int) -> bool:
    """Try the run that covers all its value, and then runs between random slots that have one."""
    whole = _worth(wishes, o, wishes.first[o], wishes.stop[o])
    has_gained = False
    for n in range(1 if wishes.is_whole[o] else tries):
        if _worth(wishes, o, holds.start[o], holds.stop[o]) >= whole - GAIN:
            break
        one = _valued_slot(wishes, o, uniform(key + 2 * n) if n else 0.0)
        other = _valued_slot(wishes, o, uniform(key + 2 * n + 1) if n else 1 - 1e-12)
        start = wishes.first[o] if wishes.is_whole[o] else min(one, other)
        stop = wishes.stop[o] if wishes.is_whole[o] else max(one, other) + 1
        if n % 2 and holds.start[o] < holds.stop[o]:  # keep what it has
            start = min(one, holds.start[o])
            stop = max(one + 1, holds.stop[o])
        has_gained |= _try_run(wishes, holds, o, start, stop)
    return has_gained


@helper
def _take_idle_slot(wishes: Wishes, holds: Holds, o: int, may_begin: bool) -> bool:
    """Lengthen a run by a slot at each end, or begin one in the free slot with the most appeal."""
    s = wishes.station[o]
    start = holds.start[o]
    stop = holds.stop[o]
    if start < stop:
        low = start - 1 if start > wishes.first[o] and holds.free[s, start - 1] > 0 else start
        high = stop + 1 if stop < wishes.stop[o] and holds.free[s, stop] > 0 else stop
        for t in range(low, start):
            holds.free[s, t] -= 1
        for t in range(stop, high):
            holds.free[s, t] -= 1
        holds.start[o] = low
        holds.stop[o] = high
        return bool(high - low > stop - start)
    if not may_begin or _rival(wishes, holds, o) != NOWHERE:
        return False
    pick = NOWHERE
    at = wishes.offset[o] - wishes.first[o]
    for t in range(wishes.first[o], wishes.stop[o]):
        if holds.free[s, t] > 0 and (
            pick == NOWHERE or wishes.appeal[at + t] > wishes.appeal[at + pick]
        ):
            pick = t
        if holds.free[s, t] <= 0 and wishes.is_whole[o]:
            return False
    if pick != NOWHERE and wishes.is_whole[o]:
        _set_run(wishes, holds, o, wishes.first[o], wishes.stop[o])
    elif pick != NOWHERE:
        _set_run(wishes, holds, o, pick, pick + 1)
    return pick != NOWHERE


@Kernel
def share_chargers(
    wishes: Wishes, holds: Holds, order: Array, passes: int, tries: int, seed: int
) -> None:
    """Improve the runs in `holds`, and then hand out all idle time, in this order."""
    for o in order:  # each keeps what has a value
        if holds.start[o] < holds.stop[o]:
            start, stop = _best_free_run(wishes, holds, o)
            _set_run(wishes, holds, o, start, stop)
    for number in range(passes):
        has_gained = False
        for o in order:
            has_gained |= _improve(
                wishes, holds, o, tries, ((seed * PRIME + number) * PRIME + o) * 2 * tries
            )
        if not has_gained:
            break
    for number in range(holds.free.shape[1]):
        has_grown = False
        for o in order:
            has_grown |= _take_idle_slot(wishes, holds, o, number < 2)
        if not has_grown:
            break
