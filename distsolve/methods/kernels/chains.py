"""Ejection chains: move a vehicle, move aside whoever is in its way, and so on until all fit.

A chain is kept or undone whole, so the plan is valid between any two chains. Shadow prices say
what a displaced vehicle is likely to pay elsewhere, which steers the chain.
"""

import math
from typing import NamedTuple

import numpy as np

from distsolve.arrays import Array
from distsolve.jit import Kernel, helper
from distsolve.methods.kernels.problem import EPS, NOWHERE, Problem, site_share, uniform
from distsolve.methods.kernels.scan import Pool

MOST_DISPLACED = 3  # by one step of a chain
LOOKED_AT = 6  # occupants of a full cell that are considered for moving aside


class Floor(NamedTuple):
    """Who charges where. Vehicles are rows of the pool."""

    choice: Array  # its option, or NOWHERE
    excess: Array  # [vehicle, option], tolled cost above the vehicle's least
    nuisance: Array  # [vehicle, option], likely rise in cost if it is moved off that option
    free: Array  # [row, slot]
    time_left: Array  # [station], charger time that θ still allows
    seats: Array  # the occupants of each cell
    seat_offset: Array  # [row]
    seat_count: Array  # [row], seats in each of its cells
    seated: Array  # [row, slot]
    moved_in: Array  # [vehicle], the last chain that moved it


class Effort(NamedTuple):
    rounds: int  # chains for each root
    depth: int
    hot: float  # temperature at the first chain
    cold: float  # and at the last
    detour: float  # how much excess a chain may gather on its way
    seed: int


@helper
def _seat(floor: Floor, row: int, i: int, start: int, stop: int, share: float) -> None:
    """Take the cells, or give them back if the share is negative."""
    for t in range(start, stop):
        floor.free[row, t] -= share
        first = floor.seat_offset[row] + t * floor.seat_count[row]
        if share > 0:
            floor.seats[first + floor.seated[row, t]] = i
            floor.seated[row, t] += 1
        else:
            floor.seated[row, t] -= 1
            seat = first
            while floor.seats[seat] != i:
                seat += 1
            floor.seats[seat] = floor.seats[first + floor.seated[row, t]]


@helper
def _book(problem: Problem, pool: Pool, floor: Floor, i: int, k: int, sign: int) -> None:
    s, start = pool.station[i, k], pool.start[i, k]
    stop = start + pool.length[i, k]
    _seat(floor, s, i, start, stop, float(sign))
    if problem.site_row[s] != NOWHERE:
        share = site_share(problem, pool.vehicle[i], s)
        _seat(floor, problem.site_row[s], i, start, stop, sign * share)
    floor.time_left[s] -= sign * pool.length[i, k]
    floor.choice[i] = k if sign > 0 else NOWHERE


@helper
def _relief(problem: Problem, pool: Pool, floor: Floor, other: int, row: int, slot: int) -> float:
    """What moving a vehicle aside frees in one cell."""
    k = floor.choice[other]
    s, start = pool.station[other, k], pool.start[other, k]
    if not start <= slot < start + pool.length[other, k]:
        return 0.0
    if problem.site_row[s] == row:
        return site_share(problem, pool.vehicle[other], s)
    return 1.0 if s == row else 0.0


@helper
def _in_the_way(
    problem: Problem, pool: Pool, floor: Floor, i: int, k: int, chain: int, key: int, out: Array
) -> tuple[int, float]:
    """Pick whom to displace for an option: their number (-1 if it cannot be) and nuisance."""
    s, start = pool.station[i, k], pool.start[i, k]
    stop, count, nuisance = start + pool.length[i, k], 0, 0.0
    for level in range(1 if problem.site_row[s] == NOWHERE else 2):
        row = problem.site_row[s] if level else s
        need = site_share(problem, pool.vehicle[i], s) if level else 1.0
        for t in range(start, stop):
            short = need - floor.free[row, t]
            if short <= EPS:
                continue
            for j in range(count):
                short -= _relief(problem, pool, floor, out[j], row, t)
            while short > EPS:
                if count == MOST_DISPLACED:
                    return -1, 0.0
                first, seated = (
                    floor.seat_offset[row] + t * floor.seat_count[row],
                    floor.seated[row, t],
                )
                pick, least = NOWHERE, np.inf
                seat = int(uniform(key + t) * seated) if seated > 1 else 0
                for _ in range(min(seated, LOOKED_AT)):
                    seat = seat + 1 if seat + 1 < seated else 0
                    other = floor.seats[first + seat]
                    taken = floor.moved_in[other] == chain
                    for j in range(count):
                        taken |= out[j] == other
                    if not taken:
                        at = floor.choice[other]
                        # Prefer whoever frees most of the slots still needed, and few others.
                        end = pool.start[other, at] + pool.length[other, at]
                        misfit = abs(end - stop) + abs(pool.start[other, at] - t)
                        if misfit < least:
                            pick, least = other, misfit
                if pick == NOWHERE:
                    return -1, 0.0
                out[count] = pick
                count += 1
                nuisance += floor.nuisance[pick, floor.choice[pick]]
                short -= _relief(problem, pool, floor, pick, row, t)
    time_left = floor.time_left[s] - pool.length[i, k]
    for j in range(count):
        if pool.station[out[j], floor.choice[out[j]]] == s:
            time_left += pool.length[out[j], floor.choice[out[j]]]
    return (count if time_left >= 0 else -1), nuisance


@Kernel
def run_chains(problem: Problem, pool: Pool, floor: Floor, seeds: Array, effort: Effort) -> Array:
    """Anneal by chains from `floor.choice`, and return the best choice seen.

    Chains start from the vehicles in `seeds`. Serving one more always counts for more than any
    cost. Each vehicle's options must be in order of excess.
    """
    count, depth = len(floor.choice), effort.depth
    room = 1 + MOST_DISPLACED * (depth + 1)
    moved, came_from = np.empty(room, np.int64), np.empty(room, np.int64)
    trial, displaced = np.empty(MOST_DISPLACED, np.int64), np.empty(MOST_DISPLACED, np.int64)
    for i in range(count):
        k, floor.choice[i] = floor.choice[i], NOWHERE
        if k != NOWHERE and _in_the_way(problem, pool, floor, i, k, -1, 0, trial)[0] == 0:
            _book(problem, pool, floor, i, k, 1)
    best, above_best, key = floor.choice.copy(), 0.0, effort.seed * 1_000_000_007
    roots, chains = seeds.copy(), effort.rounds * len(seeds)
    unsaved, unsaved_count, is_unsaved = np.empty(count, np.int64), 0, np.zeros(count, np.bool_)

    for chain in range(chains):
        root = roots[chain % len(roots)]
        if root == NOWHERE:
            continue
        key += 1
        heat = effort.hot * (effort.cold / effort.hot) ** (chain / chains)
        tolerated = -heat * math.log(uniform(key))
        moved[0], came_from[0], lifted, placed = root, floor.choice[root], 1, 0
        floor.moved_in[root] = chain
        newcomer, change, budget = came_from[0] == NOWHERE, 0.0, np.inf
        if not newcomer:
            change -= pool.cost[root, came_from[0]]
            budget = effort.detour + floor.excess[root, came_from[0]]
            _book(problem, pool, floor, root, came_from[0], -1)
        # A newcomer that has failed before tries ever bolder detours.
        jitter = effort.detour * (1 + (chain // len(roots)) % 64 if newcomer else 1)
        longest = 1 + int(uniform(-key) * depth) if newcomer else depth
        while placed < lifted and placed < longest:
            i, pick, least, pick_count = moved[placed], NOWHERE, np.inf, 0
            spare = depth + newcomer - lifted
            for k in range(pool.size[i]):
                if floor.excess[i, k] > budget:
                    break
                if k == came_from[placed] and (placed == 0 or lifted == 2):
                    continue
                key += 1
                noise = uniform(key) * jitter * (4 if placed == 0 else 1)
                score = pool.cost[i, k] + noise
                if score >= least:
                    continue
                found, nuisance = _in_the_way(problem, pool, floor, i, k, chain, key, trial)
                if found < 0 or found > spare:
                    continue
                score += nuisance + found * jitter * 0.5
                if newcomer and found == 0:
                    score -= 1e6 * jitter
                if score < least:
                    pick, least, pick_count = k, score, found
                    for j in range(found):
                        displaced[j] = trial[j]
            if pick == NOWHERE:
                break
            for j in range(pick_count):
                other = displaced[j]
                k = floor.choice[other]
                moved[lifted], came_from[lifted], floor.moved_in[other] = other, k, chain
                lifted += 1
                change -= pool.cost[other, k]
                budget += floor.excess[other, k]
                _book(problem, pool, floor, other, k, -1)
            _book(problem, pool, floor, i, pick, 1)
            change += pool.cost[i, pick]
            budget -= floor.excess[i, pick]
            placed += 1

        kept = placed == lifted and (newcomer or change <= tolerated)
        if newcomer and kept:
            roots[chain % len(roots)], change = NOWHERE, -np.inf
        elif newcomer and placed == lifted - 1 and placed > 0:
            # The newcomer takes another's turn if that saves money or leaves more room.
            left_out = moved[placed]
            gained = (
                pool.length[left_out, came_from[placed]] - pool.length[root, floor.choice[root]]
            )
            kept = gained > 0 or (gained == 0 and change <= tolerated)
            claim = problem.planned[pool.vehicle[root]] - problem.planned[pool.vehicle[left_out]]
            if claim != 0:  # whoever had a session in a previous plan goes first
                kept, change = claim > 0, -np.inf
            if kept:
                roots[chain % len(roots)] = left_out
        if kept:
            for j in range(lifted):
                if not is_unsaved[moved[j]]:
                    is_unsaved[moved[j]], unsaved[unsaved_count] = True, moved[j]
                    unsaved_count += 1
            above_best += change
            if above_best < 0:
                for j in range(unsaved_count):
                    best[unsaved[j]], is_unsaved[unsaved[j]] = floor.choice[unsaved[j]], False
                above_best, unsaved_count = 0.0, 0
            continue
        for j in range(placed):
            _book(problem, pool, floor, moved[j], floor.choice[moved[j]], -1)
        for j in range(lifted):
            if came_from[j] != NOWHERE:
                _book(problem, pool, floor, moved[j], came_from[j], 1)
    return best
