"""Local search on a site's draws: mend breaches of the least power, and remove changes of power.

A *move* shifts some of one vehicle's energy from one slot to another. With a *partner*, who shifts
as much the other way, the load of their circuits stays as it is. A shortfall counts as one more
slot.
"""

from typing import NamedTuple

import numpy as np

from distsolve.base.arrays import Array
from distsolve.jit.kernel import Kernel, helper
from distsolve.site.network import NOWHERE
from distsolve.site.profiles.flow import SHORT, Stays

SAME = 1e-7  # kWh in a slot, within which two powers are one
FREE = 1e-9  # a move that costs less is free
PAUSE = 0.5  # counts on top of a change from or to 0, as some cars do not wake again
FAULT = 1e9  # the cost of breaking a rule
SMOOTHING_PASSES = 3  # later ones find next to nothing


class Profiles(NamedTuple):
    draw: Array  # [vehicle, slot of its stay]
    short: Array  # [vehicle]
    price: Array  # like `draw`
    path: Array  # [vehicle, n], the circuits that it counts in; padded with NOWHERE
    booked: Array  # [circuit, slot]
    saved: Array  # [circuit, 2], scratch space for the loads before a move
    peak: Array  # [circuit, slot], the load up to which no demand charge rises
    limit: Array  # [circuit, slot]
    peak_price: Array  # [circuit]
    shortfall_cost: float
    curve: Array  # [vehicle], its row of the next two, or NOWHERE
    received: Array  # [curve, state], the energy that the vehicle has had at each whole percent
    clock: Array  # [curve, state], and the slots that this takes at its limit
    # [circuit, slot, floor]. There may be no floors.
    above_floor: Array  # what the mean load has to spare
    floor_price: Array


class Move(NamedTuple):
    vehicle: int
    source: int
    target: int
    amount: float
    partner: int


@helper
def _at(stays: Stays, site: Profiles, v: int, t: int) -> float:
    if t == SHORT:
        return float(site.short[v])
    return float(site.draw[v, t - stays.first[v]]) if stays.first[v] <= t < stays.stop[v] else 0.0


@helper
def _top(stays: Stays, v: int, t: int) -> float:
    if t == SHORT:
        return float(stays.spare[v])
    return float(stays.rate[v]) if stays.first[v] <= t < stays.stop[v] else 0.0


@helper
def _step(before: float, after: float) -> float:
    return 0.0 if abs(before - after) <= SAME else 1 + PAUSE * (min(before, after) <= SAME)


@helper
def _more_changes(
    stays: Stays, site: Profiles, v: int, source: int, target: int, amount: float
) -> float:
    more = 0.0
    for t, other, change in ((source, target, -amount), (target, source, amount)):
        own = _at(stays, site, v, t)
        for side in (t - 1, t + 1):
            next_to = _at(stays, site, v, side) if side >= 0 else 0.0
            if t != SHORT and not (side == other and t == target):
                more += _step(next_to - change * (side == other), own + change) - _step(
                    next_to, own
                )
    return more


@helper
def _is_small(stays: Stays, v: int, draw: float) -> bool:
    return bool(SAME < draw < stays.least[v] - SAME)


@helper
def _can_shift(
    stays: Stays, site: Profiles, v: int, source: int, target: int, amount: float
) -> bool:
    """Within its limits, and with no new slot below the least power."""
    for t, change in ((source, -amount), (target, amount)):
        own = _at(stays, site, v, t)
        if not -FREE <= own + change <= _top(stays, v, t) + FREE:
            return False
        if t != SHORT and _is_small(stays, v, own + change) and not _is_small(stays, v, own):
            return False
    return True


@helper
def _time_at(site: Profiles, row: int, energy: float) -> float:
    percent = site.received[row, 1] - site.received[row, 0]
    state = min(max((energy - site.received[row, 0]) / percent, 0.0), 100.0)
    p = min(int(state), 99)
    time: float = site.clock[row, p] + (state - p) * (site.clock[row, p + 1] - site.clock[row, p])
    return time


@helper
def faults_of(stays: Stays, site: Profiles, v: int) -> int:
    """Its slots below the least power, but for the last, and those above its curve."""
    faults = 0
    is_small = False
    got = 0.0
    row = site.curve[v]
    for draw in site.draw[v, : stays.stop[v] - stays.first[v]]:
        if draw > SAME:
            faults = faults + is_small
            is_small = _is_small(stays, v, draw)
            if row != NOWHERE:
                faults += _time_at(site, row, got + draw - SAME) - _time_at(site, row, got) > 1
            got += draw
    return faults


@helper
def _add(stays: Stays, site: Profiles, v: int, t: int, amount: float) -> float:
    """Change a draw, and return what that costs."""
    if t == SHORT:
        site.short[v] += amount
        return amount * site.shortfall_cost
    j = t - stays.first[v]
    was_booked = max(site.draw[v, j], stays.least[v]) if site.draw[v, j] > SAME else 0.0
    site.draw[v, j] += amount
    is_booked = max(site.draw[v, j], stays.least[v]) if site.draw[v, j] > SAME else 0.0
    cost: float = amount * site.price[v, j]
    for n in range(site.path.shape[1]):
        c = site.path[v, n]
        if c != NOWHERE:
            before = site.booked[c, t]
            after = before - was_booked + is_booked
            site.booked[c, t] = after
            for f in range(site.above_floor.shape[2]):
                site.above_floor[c, t, f] += amount
            cost += site.peak_price[c] * _rise_above(site.peak[c, t], before, after)
            cost += FAULT * _rise_above(site.limit[c, t], before, after)
    return cost


@helper
def _rise_above(ceiling: float, before: float, after: float) -> float:
    return max(after - ceiling - FREE, 0.0) - max(before - ceiling - FREE, 0.0)


@helper
def _above_peak(site: Profiles, v: int, t: int) -> float:
    """By how much the fullest of a vehicle's circuits is above its peak."""
    over = -np.inf
    for n in range(site.path.shape[1]):
        c = site.path[v, n]
        if c != NOWHERE:
            over = max(over, site.booked[c, t] - site.peak[c, t])
    return over


@helper
def _make(stays: Stays, site: Profiles, move: Move, sign: float) -> float:
    """Make a move, or undo it, and return what that costs."""
    cost = 0.0
    for v, amount in ((move.vehicle, sign * move.amount), (move.partner, -sign * move.amount)):
        if v != NOWHERE:
            before = faults_of(stays, site, v)
            cost += _add(stays, site, v, move.source, -amount) + _add(
                stays, site, v, move.target, amount
            )
            cost += FAULT * (faults_of(stays, site, v) - before)
    return cost


@helper
def _circuit_of(site: Profiles, move: Move, n: int) -> int:
    """The n-th circuit that a move touches, or NOWHERE: the vehicle's, then the partner's."""
    depth = site.path.shape[1]
    if n < depth:
        return int(site.path[move.vehicle, n])
    return NOWHERE if move.partner == NOWHERE else int(site.path[move.partner, n - depth])


@helper
def _floor_cost(site: Profiles, move: Move) -> float:
    """What a move would cost under the floors. A circuit that has both vehicles sees no change."""
    depth = site.path.shape[1]
    cost = 0.0
    for n in range(2 * depth if site.above_floor.shape[2] else 0):
        c = _circuit_of(site, move, n)
        is_shared = False
        for other in range(2 * depth):
            is_shared |= other != n and _circuit_of(site, move, other) == c
        amount = move.amount if n < depth else -move.amount
        for f in range(0 if c == NOWHERE or is_shared else site.above_floor.shape[2]):
            for t, change in ((move.source, -amount), (move.target, amount)):
                spare = site.above_floor[c, t, f]
                lacks_more = max(-spare - change, 0.0) - max(-spare, 0.0)
                if site.floor_price[c, t, f] < np.inf:
                    cost += site.floor_price[c, t, f] * lacks_more
                elif lacks_more > FREE:
                    return np.inf
    return cost


@helper
def _cost_of(stays: Stays, site: Profiles, move: Move) -> float:
    """What a move would cost; infinite if it takes a circuit further over its limit."""
    source = max(move.source, 0)
    target = max(move.target, 0)
    touched = 2 * site.path.shape[1]
    for n in range(touched):
        c = _circuit_of(site, move, n)
        if c != NOWHERE:
            site.saved[c, 0] = site.booked[c, source]
            site.saved[c, 1] = site.booked[c, target]
    cost = _floor_cost(site, move)
    cost += _make(stays, site, move, 1.0)
    for n in range(touched):
        c = _circuit_of(site, move, n)
        if c != NOWHERE and (
            site.booked[c, source] > max(site.limit[c, source], site.saved[c, 0]) + FREE
            or site.booked[c, target] > max(site.limit[c, target], site.saved[c, 1]) + FREE
        ):
            cost = np.inf
    _make(stays, site, move, -1.0)
    for n in range(touched):  # so that no rounding error gathers
        c = _circuit_of(site, move, n)
        if c != NOWHERE:
            site.booked[c, source] = site.saved[c, 0]
            site.booked[c, target] = site.saved[c, 1]
    return cost


@helper
def _partner(stays: Stays, source: int, target: int, n: int) -> int:
    """The n-th vehicle that is there in the move's slot; the one after the last is nobody."""
    t = source if target == SHORT else target
    return (
        int(stays.present[stays.offset[t] + n]) if n < _present(stays, source, target) else NOWHERE
    )


@helper
def _present(stays: Stays, source: int, target: int) -> int:
    t = source if target == SHORT else target
    return int(stays.offset[t + 1] - stays.offset[t])


@helper
def _smooth_by(
    stays: Stays, site: Profiles, v: int, source: int, target: int, amount: float
) -> bool:
    """Make this move with some partner, if that is free and leaves fewer changes."""
    if amount <= SAME or not _can_shift(stays, site, v, source, target, amount):
        return False
    own = _more_changes(stays, site, v, source, target, amount)
    for n in range(_present(stays, source, target) + 1 if own < 0 else 0):
        other = _partner(stays, source, target, n)
        if other == NOWHERE:
            helps = target < source and target != SHORT  # alone, only towards charging early
        else:
            helps = other != v and _can_shift(stays, site, other, target, source, amount)
            helps = helps and own + _more_changes(stays, site, other, target, source, amount) < 0
        move = Move(v, source, target, amount, other)
        if helps and _cost_of(stays, site, move) <= FREE:
            _make(stays, site, move, 1.0)
            return True
    return False


@helper
def _is_edge(stays: Stays, site: Profiles, v: int, t: int) -> bool:
    if t == SHORT:
        return bool(stays.spare[v] > 0)
    own = _at(stays, site, v, t)
    return _step(_at(stays, site, v, t - 1), own) + _step(own, _at(stays, site, v, t + 1)) > 0


@helper
def _slot(stays: Stays, v: int, j: int) -> int:
    """The j-th of its stay; the one after the last is its shortfall."""
    return int(stays.first[v] + j) if j < stays.stop[v] - stays.first[v] else SHORT


@helper
def _smooth_vehicle(stays: Stays, site: Profiles, v: int) -> int:
    """Try the amounts that would level a slot with a neighbour, or empty it. Counts the moves."""
    made = 0
    slots = stays.stop[v] - stays.first[v] + 1
    for a in range(slots):
        source = _slot(stays, v, a)
        for b in range(
            slots if _at(stays, site, v, source) > SAME and _is_edge(stays, site, v, source) else 0
        ):
            target = _slot(stays, v, b)
            if a == b or not _is_edge(stays, site, v, target):
                continue
            have = _at(stays, site, v, source)
            there = _at(stays, site, v, target)
            for amount in (
                have,
                have - _at(stays, site, v, source - 1),
                have - _at(stays, site, v, source + 1),
                _at(stays, site, v, target - 1) - there,
                _at(stays, site, v, target + 1) - there,
                (have - there) / 2,
            ):
                if _smooth_by(stays, site, v, source, target, amount):
                    made += 1
                    break
    return made


@helper
def _cheapest_with(
    stays: Stays, site: Profiles, v: int, t: int, amount: float, best: Move, least: float
) -> tuple[Move, float]:
    """The best move that adds so much to a slot of a vehicle's, if it scores below `least`."""
    for j in range(stays.stop[v] - stays.first[v] + 1):
        far = _slot(stays, v, j)
        source, target, size = (far, t, amount) if amount > 0 else (t, far, -amount)
        if far == t or not _can_shift(stays, site, v, source, target, size):
            continue
        own = _more_changes(stays, site, v, source, target, size)
        for n in range(_present(stays, source, target) + 1):
            other = _partner(stays, source, target, n)
            changes = own
            if other != NOWHERE:
                if other == v or not _can_shift(stays, site, other, target, source, size):
                    continue
                changes += _more_changes(stays, site, other, target, source, size)
            move = Move(v, source, target, size, other)
            score = _cost_of(stays, site, move) + changes * 1e3 * FREE
            if score < least:
                best = move
                least = score
    return best, least


@helper
def _mend_slot(stays: Stays, site: Profiles, t: int, may_cost: bool) -> None:
    """Empty or raise its draws below the least power, and bring its load back under the peak."""
    for v in stays.present[stays.offset[t] : stays.offset[t + 1]]:
        draw = _at(stays, site, v, t)
        over = _above_peak(site, v, t)
        is_small = _is_small(stays, v, draw)
        if not ((is_small and faults_of(stays, site, v) > 0) or (over > SAME and draw > SAME)):
            continue
        best = Move(NOWHERE, 0, 0, 0.0, NOWHERE)
        enough = -SAME
        score = enough
        for amount in (-draw, stays.least[v] - draw if is_small else -over):
            best, score = _cheapest_with(stays, site, v, t, amount, best, score)
        if best.vehicle != NOWHERE and (may_cost or _is_free(stays, site, best)):
            _make(stays, site, best, 1.0)


@helper
def _is_free(stays: Stays, site: Profiles, move: Move) -> bool:
    """Whether it leaves the site's load as it is, or shifts it within the peak at the same
    price."""
    if move.partner != NOWHERE:
        return bool(site.path[move.partner, 0] == site.path[move.vehicle, 0])
    if move.source == SHORT or move.target == SHORT:
        return False
    first = stays.first[move.vehicle]
    dearer = (
        site.price[move.vehicle, move.target - first]
        - site.price[move.vehicle, move.source - first]
    )
    return bool(
        dearer <= FREE and _above_peak(site, move.vehicle, move.target) + move.amount <= SAME
    )


@Kernel
def smooth(stays: Stays, site: Profiles) -> Array:
    """Mend what can be mended for free, then the rest, and smooth in between. Returns the faults
    left."""
    for number in range(2 * SMOOTHING_PASSES):
        for t in range(site.booked.shape[1]):
            _mend_slot(stays, site, t, number >= SMOOTHING_PASSES)
        for v in range(
            len(stays.first) if number != SMOOTHING_PASSES and number != SMOOTHING_PASSES + 1 else 0
        ):
            _smooth_vehicle(stays, site, v)
    faults = np.zeros(len(stays.first), np.int64)
    for v in range(len(faults)):
        faults[v] = faults_of(stays, site, v)
    return faults
