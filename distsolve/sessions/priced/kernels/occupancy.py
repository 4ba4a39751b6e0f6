"""Who charges where, and who would have to make way for a column."""

from typing import NamedTuple

import numpy as np

from distsolve.base.arrays import Array
from distsolve.jit.kernel import helper
from distsolve.jit.random import uniform
from distsolve.sessions.priced.kernels.pool import Pool, power_in
from distsolve.sessions.problem.problem import EPS, NOWHERE, Ratings
from distsolve.site.network import Links

MOST_DISPLACED = 3  # by one move; a chain that branches more hardly ever closes
LOOKED_AT = 6  # occupants of a full cell that are considered for moving aside


class Occupancy(NamedTuple):
    """Who charges where. Vehicles are rows of the pool."""

    choice: Array  # its column, or NOWHERE
    reduced_cost: Array  # [vehicle, column]
    displacement_cost: Array  # [vehicle, column], likely rise in cost if it is moved off that
    claim: Array  # [vehicle], higher for one that had a session in a previous plan
    links: Links  # chains keep to the hard rows; a station has none if its power model judges
    ratings: Ratings
    free: Array  # [row, slot]
    time_left: Array  # [station], charger time that θ still allows
    seats: Array  # the occupants of each cell
    seat_offset: Array  # [row]
    seat_count: Array  # [row], seats in each of its cells
    seated: Array  # [row, slot]
    moved_in: Array  # [vehicle], the last chain that moved it


@helper
def _seat(occupancy: Occupancy, row: int, t: int, i: int, share: float, sign: int) -> None:
    """Take a cell, or give it back if the sign is negative."""
    occupancy.free[row, t] -= sign * share
    first = occupancy.seat_offset[row] + t * occupancy.seat_count[row]
    if sign > 0:
        occupancy.seats[first + occupancy.seated[row, t]] = i
        occupancy.seated[row, t] += 1
    else:
        occupancy.seated[row, t] -= 1
        seat = first
        while occupancy.seats[seat] != i:
            seat += 1
        occupancy.seats[seat] = occupancy.seats[first + occupancy.seated[row, t]]


@helper
def book(
    pool: Pool,
    occupancy: Occupancy,
    i: int,
    k: int,
    sign: int,
    shaped: bool | None,
) -> None:
    s = pool.station[i, k]
    start = pool.start[i, k]
    for slot in range(pool.length[i, k]):
        _seat(occupancy, s, start + slot, i, 1.0, sign)
    links = occupancy.links
    for n in range(links.hard_size[s]):
        for slot in range(pool.length[i, k]):
            share = power_in(occupancy.ratings, pool, i, k, slot, shaped) * links.coefficient[s, n]
            _seat(occupancy, links.row[s, n], start + slot, i, share, sign)
    occupancy.time_left[s] -= sign * pool.length[i, k]
    occupancy.choice[i] = k if sign > 0 else NOWHERE


@helper
def _relief(
    pool: Pool,
    occupancy: Occupancy,
    other: int,
    row: int,
    slot: int,
    shaped: bool | None,
) -> float:
    """What moving a vehicle aside frees in one cell."""
    k = occupancy.choice[other]
    s = pool.station[other, k]
    start = pool.start[other, k]
    if not start <= slot < start + pool.length[other, k]:
        return 0.0
    for n in range(occupancy.links.hard_size[s]):
        if occupancy.links.row[s, n] == row:
            power = power_in(occupancy.ratings, pool, other, k, slot - start, shaped)
            share: float = power * occupancy.links.coefficient[s, n]
            return share
    return 1.0 if s == row else 0.0


@helper
def _best_to_displace(
    pool: Pool,
    occupancy: Occupancy,
    row: int,
    slot: int,
    stop: int,
    chain: int,
    key: int,
    out: Array,
    count: int,
) -> int:
    """Of a few in the cell that may still move, the one that best matches the slots still
    needed."""
    first = occupancy.seat_offset[row] + slot * occupancy.seat_count[row]
    seated = occupancy.seated[row, slot]
    pick = NOWHERE
    least = np.inf
    seat = int(uniform(key + slot) * seated) if seated > 1 else 0
    for _ in range(min(seated, LOOKED_AT)):
        seat = seat + 1 if seat + 1 < seated else 0
        other = occupancy.seats[first + seat]
        is_taken = occupancy.moved_in[other] == chain
        for j in range(count):
            is_taken |= out[j] == other
        if not is_taken:
            k = occupancy.choice[other]
            start = pool.start[other, k]
            misfit = abs(start + pool.length[other, k] - stop) + abs(start - slot)
            if misfit < least:
                pick = other
                least = misfit
    return pick


@helper
def in_the_way(
    pool: Pool,
    occupancy: Occupancy,
    i: int,
    k: int,
    chain: int,
    key: int,
    out: Array,
    shaped: bool | None,
) -> tuple[int, float]:
    """Put into `out` whom a column displaces. Returns their number (-1 if it cannot be) and
    cost."""
    s = pool.station[i, k]
    start = pool.start[i, k]
    stop = start + pool.length[i, k]
    count = 0
    cost = 0.0
    links = occupancy.links
    for n in range(-1, links.hard_size[s]):  # its chargers, and then its circuits
        row = s if n < 0 else links.row[s, n]
        for t in range(start, stop):
            need = 1.0
            if n >= 0:
                power = power_in(occupancy.ratings, pool, i, k, t - start, shaped)
                need = power * links.coefficient[s, n]
            short = need - occupancy.free[row, t]
            if short <= EPS:
                continue
            for j in range(count):
                short -= _relief(pool, occupancy, out[j], row, t, shaped)
            while short > EPS:
                if count == MOST_DISPLACED:
                    return -1, 0.0
                pick = _best_to_displace(pool, occupancy, row, t, stop, chain, key, out, count)
                if pick == NOWHERE:
                    return -1, 0.0
                out[count] = pick
                count += 1
                cost += occupancy.displacement_cost[pick, occupancy.choice[pick]]
                short -= _relief(pool, occupancy, pick, row, t, shaped)
    time_left = occupancy.time_left[s] - pool.length[i, k]
    for j in range(count):
        if pool.station[out[j], occupancy.choice[out[j]]] == s:
            time_left += pool.length[out[j], occupancy.choice[out[j]]]
    return (count if time_left >= 0 else -1), cost
