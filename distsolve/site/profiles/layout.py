"""Share each slot's load out among the vehicles so that their power seldom changes.

The slots are taken in order of time. Whoever is charging goes on, and a lane that becomes free goes
to the vehicle that is due first. Augmenting paths mend the few cases in which that is
short-sighted.
"""

import numpy as np

from distsolve.base.arrays import Array
from distsolve.jit.kernel import Kernel, helper
from distsolve.site.network import NOWHERE
from distsolve.site.profiles.flow import TINY, Flow, Stays, augment

# The turns in which vehicles get power in a slot.
URGENT, STEADY, STARTING, WAITING, TOPPING_UP = range(5)


@helper
def _wish(stays: Stays, flow: Flow, later: Array, v: int, j: int, turn: int) -> float:
    """The power that a vehicle asks for in one turn of the j-th slot of its stay."""
    before: float = flow.draw[v, j - 1] if j > 0 else 0.0
    has_just_started = before > 0 and (j < 2 or flow.draw[v, j - 2] == 0)
    if turn == URGENT:
        is_asking = flow.remaining[v] > later[v] + TINY
    elif turn == STEADY:
        return before
    elif turn == STARTING:
        is_asking = has_just_started
    else:
        is_asking = turn == TOPPING_UP or before == 0
    rate: float = stays.rate[v]
    return rate if is_asking else 0.0


@helper
def _make_way(stays: Stays, flow: Flow, t: int, amount: float) -> bool:
    """Take some power from the vehicle that is due last and can do with less."""
    for at in range(stays.offset[t + 1] - 1, stays.offset[t] - 1, -1):
        v = stays.present[at]
        j = t - stays.first[v]
        least = stays.least[v]
        if (
            flow.draw[v, j] - amount >= least
            and flow.remaining[v] + amount >= least
            and t + 1 < stays.stop[v]
        ):
            flow.draw[v, j] -= amount
            flow.remaining[v] += amount
            return True
    return False


@helper
def _grant(
    stays: Stays, flow: Flow, v: int, t: int, wish: float, room: float, may_ask: bool
) -> float:
    """Give what is wished and fits, but leave no slot below the least power. Returns the room
    left."""
    j = t - stays.first[v]
    least = stays.least[v]
    has: float = flow.draw[v, j]
    amount = min(wish - has, flow.remaining[v], room)
    if TINY < flow.remaining[v] - amount < least and t + 1 < stays.stop[v]:
        shorter = flow.remaining[v] - least
        amount = shorter if has + shorter >= least else amount
    if amount > TINY and has + amount < least - TINY and amount < flow.remaining[v] - TINY:
        if not (
            may_ask and flow.remaining[v] >= 2 * least and _make_way(stays, flow, t, least - amount)
        ):
            return room
        room = room + least - amount
        amount = least
    if amount > TINY:
        flow.draw[v, j] += amount
        flow.remaining[v] -= amount
        room -= amount
    return room


@Kernel
def lay_out(stays: Stays, flow: Flow, load: Array) -> None:
    """`flow.remaining` has each vehicle's energy, which `load` must be able to deliver."""
    later = np.zeros(len(stays.first))  # the most that each can still get after this slot
    for v in range(len(later)):
        for t in range(stays.first[v], stays.stop[v]):
            later[v] += min(stays.rate[v], load[t])
    for t in range(len(load)):
        room = load[t]
        present = stays.present[stays.offset[t] : stays.offset[t + 1]]
        for v in present:
            later[v] -= min(stays.rate[v], load[t])
        for turn in range(TOPPING_UP + 1):
            for v in present:
                if room > TINY and flow.remaining[v] > TINY:
                    wish = _wish(stays, flow, later, v, t - stays.first[v], turn)
                    room = _grant(stays, flow, v, t, wish, room, turn == TOPPING_UP)
        augment(stays, flow, t, NOWHERE, room, 0.0)
