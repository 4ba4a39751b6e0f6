"""Ejection chains: move a vehicle, move aside whoever is in its way, and so on until all fit.

A chain is kept or undone whole, so the plan is valid between any two chains. Duals say
what a displaced vehicle is likely to pay elsewhere, which steers the chain.
"""

import math
from typing import NamedTuple

import numpy as np

from distsolve.base.arrays import Array
from distsolve.jit.kernel import Kernel, helper
from distsolve.jit.random import uniform
from distsolve.sessions.priced.kernels.occupancy import MOST_DISPLACED, Occupancy, book, in_the_way
from distsolve.sessions.priced.kernels.pool import Pool
from distsolve.sessions.problem.problem import NOWHERE

BOLDEST = 64  # an unserved vehicle's noise grows with each failure up to this, and starts again
ROOT_NOISE = 4  # times the others': a chain's first move should explore, and the rest should close
BRANCHING_COST = 0.5  # noises for each vehicle displaced, as each must find a place in turn
CLOSING_BONUS = 1e6  # noises: for an unserved vehicle, any free place beats any displacement
PRIME = 1_000_000_007


class Annealing(NamedTuple):
    rounds: int  # chains for each root
    depth: int
    hot: float  # temperature at the first chain
    cold: float  # and at the last
    detour: float  # how much reduced cost a chain may gather on its way
    seed: int


class Chain(NamedTuple):
    """The vehicles that have been lifted off their columns, in order. The first is the root."""

    vehicle: Array
    came_from: Array
    displaced: Array  # by the best move so far
    trial: Array  # by the move that is being looked at


class Best(NamedTuple):
    """The best choice seen, and the vehicles that have moved since."""

    choice: Array
    moved: Array
    has_moved: Array


@helper
def _best_move(
    pool: Pool,
    occupancy: Occupancy,
    chain: Chain,
    number: int,
    placed: int,
    lifted: int,
    spare: int,
    budget: float,
    noise: float,
    key: int,
    shaped: bool | None,
) -> tuple[int, int]:
    """A column for the next lifted vehicle, or NOWHERE, and how many it displaces (at most
    `spare`)."""
    i = chain.vehicle[placed]
    pick = NOWHERE
    least = np.inf
    pick_count = 0
    for k in range(pool.size[i]):
        if occupancy.reduced_cost[i, k] > budget:
            break
        if k == chain.came_from[placed] and (placed == 0 or lifted == 2):  # it would undo the chain
            continue
        score = pool.cost[i, k] + uniform(key + k) * noise * (ROOT_NOISE if placed == 0 else 1)
        if score >= least:
            continue
        count, cost = in_the_way(pool, occupancy, i, k, number, key + k, chain.trial, shaped)
        if count < 0 or count > spare:
            continue
        score += cost + count * noise * BRANCHING_COST
        if count == 0 and chain.came_from[0] == NOWHERE:
            score -= CLOSING_BONUS * noise
        if score < least:
            pick = k
            least = score
            pick_count = count
            for j in range(count):
                chain.displaced[j] = chain.trial[j]
    return pick, pick_count


@helper
def _lift(
    pool: Pool,
    occupancy: Occupancy,
    chain: Chain,
    at: int,
    i: int,
    number: int,
    shaped: bool | None,
) -> None:
    k = occupancy.choice[i]
    chain.vehicle[at] = i
    chain.came_from[at] = k
    occupancy.moved_in[i] = number
    if k != NOWHERE:
        book(pool, occupancy, i, k, -1, shaped)


@helper
def _extend(
    pool: Pool,
    occupancy: Occupancy,
    chain: Chain,
    annealing: Annealing,
    root: int,
    number: int,
    failures: int,
    key: int,
    shaped: bool | None,
) -> tuple[int, int, float]:
    """Run one chain. Returns how many it placed and lifted, and the change in cost."""
    _lift(pool, occupancy, chain, 0, root, number, shaped)
    placed = 0
    lifted = 1
    k = chain.came_from[0]
    if k == NOWHERE:
        change = 0.0
        budget = np.inf
        noise = annealing.detour * (1 + failures % BOLDEST)
        longest = 1 + int(uniform(-key) * annealing.depth)
        most_lifted = annealing.depth + 1
    else:
        change = -pool.cost[root, k]
        budget = annealing.detour + occupancy.reduced_cost[root, k]
        noise = annealing.detour
        longest = annealing.depth
        most_lifted = annealing.depth
    while placed < lifted and placed < longest:
        key += pool.cost.shape[1]
        pick, count = _best_move(
            pool,
            occupancy,
            chain,
            number,
            placed,
            lifted,
            most_lifted - lifted,
            budget,
            noise,
            key,
            shaped,
        )
        if pick == NOWHERE:
            break
        for j in range(count):
            other = chain.displaced[j]
            change -= pool.cost[other, occupancy.choice[other]]
            budget += occupancy.reduced_cost[other, occupancy.choice[other]]
            _lift(pool, occupancy, chain, lifted + j, other, number, shaped)
        i = chain.vehicle[placed]
        book(pool, occupancy, i, pick, 1, shaped)
        change = change + pool.cost[i, pick]
        budget = budget - occupancy.reduced_cost[i, pick]
        placed = placed + 1
        lifted = lifted + count
    return placed, lifted, change


@helper
def _undo(
    pool: Pool,
    occupancy: Occupancy,
    chain: Chain,
    placed: int,
    lifted: int,
    shaped: bool | None,
) -> None:
    for j in range(placed):
        book(
            pool,
            occupancy,
            chain.vehicle[j],
            occupancy.choice[chain.vehicle[j]],
            -1,
            shaped,
        )
    for j in range(lifted):
        if chain.came_from[j] != NOWHERE:
            book(pool, occupancy, chain.vehicle[j], chain.came_from[j], 1, shaped)


@helper
def _exchange(
    pool: Pool,
    occupancy: Occupancy,
    chain: Chain,
    last: int,
    change: float,
    tolerated: float,
) -> tuple[bool, float]:
    """Whether an unserved root may take the turn of the chain's last vehicle, and the change.

    It may if it had a session in a previous plan, if it leaves more room, or if it saves money.
    """
    root = chain.vehicle[0]
    left_out = chain.vehicle[last]
    claim = occupancy.claim[root] - occupancy.claim[left_out]
    if claim != 0:
        return claim > 0, -np.inf
    room = pool.length[left_out, chain.came_from[last]] - pool.length[root, occupancy.choice[root]]
    return room > 0 or (room == 0 and change <= tolerated), change


@Kernel
def run_chains(
    pool: Pool,
    occupancy: Occupancy,
    seeds: Array,
    annealing: Annealing,
    shaped: bool | None,
) -> Array:
    """Anneal by chains from `occupancy.choice`, and return the best choice seen.

    Chains start from the vehicles in `seeds`. Serving one more always counts for more than any
    cost. Each vehicle's columns must be in order of reduced cost.
    """
    count = len(occupancy.choice)
    room = 1 + MOST_DISPLACED * (annealing.depth + 1)
    chain = Chain(
        np.empty(room, np.int64),
        np.empty(room, np.int64),
        np.empty(room, np.int64),
        np.empty(room, np.int64),
    )
    for i in range(count):  # book all that fit
        k = occupancy.choice[i]
        occupancy.choice[i] = NOWHERE
        if k != NOWHERE and in_the_way(pool, occupancy, i, k, -1, 0, chain.trial, shaped)[0] == 0:
            book(pool, occupancy, i, k, 1, shaped)
    best = Best(occupancy.choice.copy(), np.empty(count, np.int64), np.zeros(count, np.bool_))
    roots = seeds.copy()
    chains = annealing.rounds * len(seeds)
    above_best = 0.0
    moved = 0

    for number in range(chains):
        turn = number % len(roots)
        key = annealing.seed * PRIME + number * room * pool.cost.shape[1]
        if roots[turn] == NOWHERE:
            continue
        temperature = annealing.hot * (annealing.cold / annealing.hot) ** (number / chains)
        tolerated = -temperature * math.log(uniform(key))
        placed, lifted, change = _extend(
            pool,
            occupancy,
            chain,
            annealing,
            roots[turn],
            number,
            number // len(roots),
            key,
            shaped,
        )
        was_unserved = chain.came_from[0] == NOWHERE
        is_kept = placed == lifted and (was_unserved or change <= tolerated)
        if was_unserved and is_kept:
            roots[turn] = NOWHERE
            change = -np.inf
        elif was_unserved and 0 < placed == lifted - 1:
            is_kept, change = _exchange(pool, occupancy, chain, placed, change, tolerated)
            roots[turn] = chain.vehicle[placed] if is_kept else roots[turn]
        if not is_kept:
            _undo(pool, occupancy, chain, placed, lifted, shaped)
            continue
        for i in chain.vehicle[:lifted]:
            if not best.has_moved[i]:
                best.has_moved[i] = True
                best.moved[moved] = i
                moved += 1
        above_best += change
        if above_best < 0:
            for i in best.moved[:moved]:
                best.choice[i] = occupancy.choice[i]
                best.has_moved[i] = False
            above_best = 0.0
            moved = 0
    return best.choice
