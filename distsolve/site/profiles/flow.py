"""The cheapest flow of energy from vehicles to slots, when each slot's capacity is given.

The loads that a site can deliver form a polymatroid, so greed is optimal: fill the slots in order
of price, each as far as augmenting paths allow. A path never changes the load of an earlier slot.
"""

from typing import NamedTuple

import numpy as np

from distsolve.base.arrays import Array, spans
from distsolve.jit.kernel import Kernel, helper
from distsolve.site.network import NOWHERE

TINY = 1e-10  # kWh
SHORT = -2  # stands for a slot: the energy that a vehicle leaves without


class Stays(NamedTuple):
    first: Array  # [vehicle]
    stop: Array
    rate: Array
    least: Array
    spare: Array  # the most that it may be short
    offset: Array  # [slot + 1], where each slot begins in `present`
    present: Array  # the vehicles that are plugged in, the earliest due first


class Flow(NamedTuple):
    draw: Array  # [vehicle, slot of its stay]
    remaining: Array  # [vehicle]
    short: Array
    level: Array  # [slot], the price at which no path could reach it any more; infinite until then
    is_cut_off: Array  # [vehicle], likewise
    # Scratch space for the search of a path.
    queue: Array
    gives_to: Array  # [vehicle], the slot in which it would draw more
    taken_from: Array  # [slot], the vehicle that would draw less there
    vehicle_seen: Array
    slot_seen: Array
    search: Array  # [1], the number of searches


def make_stays(
    first: Array, stop: Array, rate: Array, least: Array, spare: Array, turn: Array, horizon: int
) -> Stays:
    """Where vehicles compete for a slot, the one with the lower `turn` comes first."""
    in_turn = np.argsort(turn, kind="stable")
    row, slot = spans(first[in_turn], (stop - first)[in_turn])
    offset = np.append(0, np.bincount(slot, minlength=horizon).cumsum())
    present = in_turn[row[np.argsort(slot, kind="stable")]]
    return Stays(*map(np.array, (first, stop, rate, least, spare, offset, present)))


def new_flow(energy: Array, width: int, horizon: int) -> Flow:
    """A flow in which nothing is drawn yet, for stays of at most `width` slots."""
    count = len(energy)
    return Flow(
        draw=np.zeros((count, width)),
        remaining=energy.copy(),
        short=np.zeros(count),
        level=np.full(horizon, np.inf),
        is_cut_off=np.zeros(count, bool),
        queue=np.zeros(count, np.int64),
        gives_to=np.zeros(count, np.int64),
        taken_from=np.zeros(horizon, np.int64),
        vehicle_seen=np.zeros(count, np.int64),
        slot_seen=np.zeros(horizon, np.int64),
        search=np.zeros(1, np.int64),
    )


@helper
def _reach_vehicles(stays: Stays, flow: Flow, t: int, queued: int) -> tuple[int, int]:
    """Queue those that could draw more in a slot. Also returns one that needs energy, if any."""
    for v in stays.present[stays.offset[t] : stays.offset[t + 1]]:
        is_new = flow.vehicle_seen[v] != flow.search[0] and not flow.is_cut_off[v]
        if is_new and flow.draw[v, t - stays.first[v]] < stays.rate[v] - TINY:
            flow.vehicle_seen[v] = flow.search[0]
            flow.gives_to[v] = t
            flow.queue[queued] = v
            queued += 1
            if flow.remaining[v] > TINY:
                return queued, v
    return queued, NOWHERE


@helper
def _find_path(stays: Stays, flow: Flow, slot: int, vehicle: int, price: float) -> int:
    """Search back from a slot, or from a vehicle's shortfall, to a vehicle that needs energy.

    If there is none, there never will be, and all that was seen is cut off at this price.
    """
    flow.search[0] += 1
    if slot == SHORT:
        flow.vehicle_seen[vehicle] = flow.search[0]
        flow.gives_to[vehicle] = SHORT
        flow.queue[0] = vehicle
        queued = 1
        found = vehicle if flow.remaining[vehicle] > TINY else NOWHERE
    else:
        flow.slot_seen[slot] = flow.search[0]
        flow.taken_from[slot] = NOWHERE
        queued, found = _reach_vehicles(stays, flow, slot, 0)
    done = 0
    while found == NOWHERE and done < queued:
        v = flow.queue[done]
        done = done + 1
        for t in range(stays.stop[v] - 1, stays.first[v] - 1, -1):
            is_new = flow.slot_seen[t] != flow.search[0] and flow.level[t] == np.inf
            if found == NOWHERE and is_new and flow.draw[v, t - stays.first[v]] > TINY:
                flow.slot_seen[t] = flow.search[0]
                flow.taken_from[t] = v
                queued, found = _reach_vehicles(stays, flow, t, queued)
    if found == NOWHERE:
        if slot != SHORT:
            flow.level[slot] = price
        for v in flow.queue[:queued]:
            flow.is_cut_off[v] = True
            for t in range(stays.first[v], stays.stop[v]):
                if flow.slot_seen[t] == flow.search[0]:
                    flow.level[t] = price
    return found


@helper
def _push(stays: Stays, flow: Flow, needy: int, room: float) -> float:
    """Send as much as fits along the path that was found, and return that."""
    amount: float = min(room, flow.remaining[needy])
    for is_sending in (False, True):
        v = needy
        while v != NOWHERE and flow.gives_to[v] != SHORT:
            t = flow.gives_to[v]
            other = flow.taken_from[t]
            if is_sending:
                flow.draw[v, t - stays.first[v]] += amount
            else:
                amount = min(amount, stays.rate[v] - flow.draw[v, t - stays.first[v]])
            if other != NOWHERE and is_sending:
                flow.draw[other, t - stays.first[other]] -= amount
            elif other != NOWHERE:
                amount = min(amount, flow.draw[other, t - stays.first[other]])
            v = other
    flow.remaining[needy] -= amount
    return amount


@helper
def augment(stays: Stays, flow: Flow, slot: int, vehicle: int, room: float, price: float) -> float:
    """Fill a slot, or a vehicle's shortfall, as far as paths allow. Returns the room left."""
    while room > TINY:
        needy = _find_path(stays, flow, slot, vehicle, price)
        if needy == NOWHERE:
            break
        room -= _push(stays, flow, needy, room)
    return room


@Kernel
def fill(stays: Stays, flow: Flow, capacity: Array, order: Array, price: Array) -> None:
    """`order` has the slots by price, and a vehicle's shortfall as its number past the last
    slot."""
    for item in order:
        if item < len(capacity):
            room = capacity[item]
            for v in stays.present[stays.offset[item] : stays.offset[item + 1]]:
                amount = min(stays.rate[v], flow.remaining[v], room)
                flow.draw[v, item - stays.first[v]] = amount
                flow.remaining[v] = flow.remaining[v] - amount
                room = room - amount
            augment(stays, flow, item, NOWHERE, room, price[item])
        elif not flow.is_cut_off[item - len(capacity)]:
            v = item - len(capacity)
            flow.short[v] = stays.spare[v] - augment(
                stays, flow, SHORT, v, stays.spare[v], price[item]
            )
