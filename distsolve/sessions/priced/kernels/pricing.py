"""The pricing problem: price every option of some vehicles, and keep the best as columns."""

from typing import NamedTuple

import numpy as np

from distsolve.base.arrays import Array
from distsolve.jit.kernel import Kernel, helper
from distsolve.jit.random import uniform
from distsolve.sessions.priced.kernels.pool import WIDTH, Pool, power_in
from distsolve.sessions.problem.compiled import (
    Scratch,
    Terms,
    energy_cost,
    has_room,
    overhead,
    reach,
    slots_to_gain,
    taper_profile,
    terms,
)
from distsolve.sessions.problem.problem import EPS, NOWHERE, Problem

STARTS = 1 << 16  # above any slot, so that a station and a start pack into one number
NEW_SHARE = 4  # at least 1 in so many of a row's columns is new
FEWEST_SEEN = 4  # stations; a vehicle that would see fewer in partial pricing sees all
# These mix a seed, a vehicle, a station and a start into one key.
PRIME = 1_000_003
SMALL_PRIME = 4099


class Pricing(NamedTuple):
    margin: float  # the highest reduced cost of a new column
    noise: float  # added to its rank, so that like vehicles do not all learn of the same stations
    stride: int  # above 1, each vehicle sees only that share of the stations, which bounds nothing
    seed: int


class Duals(NamedTuple):
    """λ, prepared for pricing."""

    running: Array  # [station, slot + 1], running sum of the chargers' duals
    running_power: Array  # the same for a unit of energy in the site rows; empty without any
    floor: Array  # [first block, last block, station], least priced cost of a unit of energy
    block: int  # slots in a block
    usable: Array  # [station], whether there is room for one vehicle in every slot
    smart_price: Array  # [station, slot], of a unit of energy with its site's duals
    smart_order: Array  # [station, n], its slots in order of that


class Shortlist(NamedTuple):
    """One vehicle's best options so far, the worst of them first."""

    rank: Array  # with minus infinity after the last
    option: Array
    values: Array  # [slot], scratch space for one station
    too_slow: Array  # [1], the least priced cost of an option that only its curve rules out


@helper
def _priced(
    problem: Problem, duals: Duals, pool: Pool, i: int, k: int, shaped: bool | None
) -> float:
    s = pool.station[i, k]
    start = pool.start[i, k]
    length = pool.length[i, k]
    value: float = pool.cost[i, k] + duals.running[s, start + length] - duals.running[s, start]
    for slot in range(length if problem.links.size[s] else 0):
        dual = duals.running_power[s, start + slot + 1] - duals.running_power[s, start + slot]
        value += power_in(problem.ratings, pool, i, k, slot, shaped) * dual
    return value


@helper
def _keep_heaviest(
    problem: Problem, duals: Duals, pool: Pool, i: int, most: int, shaped: bool | None
) -> float:
    """Cut a row down to columns that carry weight, and return the least priced cost that it had."""
    best = np.inf
    kept = 0
    for k in range(pool.size[i]):
        best = min(best, _priced(problem, duals, pool, i, k, shaped))
        weight = pool.weight[i, k]
        pool.weight[i, k] = 0.0
        if weight > 0:
            place = kept
            kept = min(kept + 1, most)
            if place == most:
                place = 0
                for other in range(most):
                    place = other if pool.weight[i, other] < pool.weight[i, place] else place
            if weight > pool.weight[i, place]:
                pool.station[i, place] = pool.station[i, k]
                pool.start[i, place] = pool.start[i, k]
                pool.length[i, place] = pool.length[i, k]
                pool.cost[i, place] = pool.cost[i, k]
                pool.weight[i, place] = weight
                if shaped is not None:
                    pool.need[i, place, 0] = pool.need[i, k, 0]
                    for slot in range(problem.draw_width):
                        pool.draw[i, place, slot] = pool.draw[i, k, slot]
    pool.size[i] = kept
    return best


@helper
def _price_level(problem: Problem, duals: Duals, s: int, allowed: Terms, out: Array) -> float:
    """The priced cost of each start at constant power, and the least: the hottest loop.

    Unsigned indices spare numba's test for negative ones.
    """
    row = np.uint64(s)
    whole = np.uint64(allowed.length - 1)
    one = np.uint64(1)
    power = allowed.power
    price_sum = problem.stations.price_sum
    price = problem.stations.price
    rest = allowed.need - power * (allowed.length - 1)
    running = duals.running
    least = np.inf
    for t in range(np.uint64(allowed.earliest), np.uint64(allowed.latest + 1)):
        value = (
            power * (price_sum[row, t + whole] - price_sum[row, t]) + rest * price[row, t + whole]
        )
        out[t] = value = value + running[row, t + whole + one] - running[row, t]
        least = value if value < least else least
    if problem.links.size[s]:
        running = duals.running_power
        least = np.inf
        for t in range(np.uint64(allowed.earliest), np.uint64(allowed.latest + 1)):
            out[t] = value = out[t] + power * (running[row, t + whole + one] - running[row, t])
            least = value if value < least else least
    return least


@helper
def _price_tapering(
    problem: Problem, duals: Duals, s: int, allowed: Terms, scratch: Scratch, out: Array
) -> float:
    """The same for the profile in `scratch`."""
    least = np.inf
    for t in range(allowed.earliest, allowed.latest + 1):
        value = duals.running[s, t + allowed.length] - duals.running[s, t]
        for k in range(allowed.length):
            value += scratch.energy[k] * problem.stations.price[np.uint64(s), np.uint64(t + k)]
        for k in range(allowed.length if problem.links.size[s] else 0):
            dual = duals.running_power[s, t + k + 1] - duals.running_power[s, t + k]
            value += scratch.booked[k] * dual
        out[t] = value
        least = min(least, value)
    return least


@helper
def _price_smart(problem: Problem, duals: Duals, s: int, allowed: Terms, scratch: Scratch) -> float:
    """Fill the cheapest slots first, into `scratch.energy`, and return the priced cost."""
    first = allowed.earliest
    stop = allowed.earliest + allowed.length
    got = 0.0
    value: float = duals.running[s, stop] - duals.running[s, first]
    for k in range(allowed.length):
        scratch.energy[k] = 0.0
    for t in duals.smart_order[s]:
        if first <= t < stop:
            price = duals.smart_price[s, t]
            wanted = (
                allowed.need if price <= problem.fleet.shortfall_cost else allowed.min_need
            ) - got
            if wanted <= 0:
                break
            scratch.energy[t - first] = energy = min(wanted, allowed.power)
            got = got + energy
            value = value + energy * price
    return value + max(allowed.need - got, 0.0) * problem.fleet.shortfall_cost


@helper
def _price_starts(
    problem: Problem,
    duals: Duals,
    v: int,
    s: int,
    allowed: Terms,
    scratch: Scratch,
    out: Array,
    extras: bool | None,
) -> float:
    """Without the drive."""
    if extras is not None:
        if problem.stations.smart[s]:
            out[allowed.earliest] = value = _price_smart(problem, duals, s, allowed, scratch)
            return value
        if allowed.taper != NOWHERE:
            taper_profile(problem, v, scratch, allowed, problem.links.size[s] > 0)
            return _price_tapering(problem, duals, s, allowed, scratch, out)
    return _price_level(problem, duals, s, allowed, out)


@helper
def _replace_worst(rank: Array, option: Array, new_rank: float, new: int) -> None:
    """Insert in order. These loops have no branch, which makes them quicker than a heap."""
    for k in range(WIDTH):
        is_worse = rank[k] > new_rank
        next_is_worse = rank[k + 1] > new_rank
        option[k] += (new - option[k]) * is_worse + (option[k + 1] - new) * next_is_worse
    for k in range(WIDTH):
        own = new_rank if rank[k] > new_rank else rank[k]
        rank[k] = rank[k + 1] if rank[k + 1] > own else own


@helper
def _append(
    problem: Problem,
    duals: Duals,
    pool: Pool,
    i: int,
    kept: int,
    scratch: Scratch,
    option: int,
    extras: bool | None,
) -> None:
    v = pool.vehicle[i]
    j = option // STARTS
    start = option % STARTS
    s = scratch.station[j]
    k = pool.size[i]
    for other in range(kept):
        if pool.station[i, other] == s and pool.start[i, other] == start:
            return
    allowed = terms(problem, v, scratch, j, extras)
    cost = energy_cost(problem, s, start, allowed)
    if extras is not None:
        if problem.stations.smart[s]:
            _price_smart(problem, duals, s, allowed, scratch)
        elif allowed.taper != NOWHERE:
            taper_profile(problem, v, scratch, allowed, problem.draw_width > 0)
        is_level = allowed.taper == NOWHERE and not problem.stations.smart[s]
        if not is_level:
            cost = allowed.need * problem.fleet.shortfall_cost
            for slot in range(allowed.length):
                cost += scratch.energy[slot] * (
                    problem.stations.price[s, start + slot] - problem.fleet.shortfall_cost
                )
        for slot in range(problem.draw_width):
            draw = (
                allowed.power
                if is_level
                else scratch.energy[slot]
                if problem.stations.smart[s]
                else scratch.booked[slot]
            )
            pool.draw[i, k, slot] = draw if slot < allowed.length else 0.0
            pool.need[i, k, 0] = allowed.need
    pool.station[i, k] = s
    pool.start[i, k] = start
    pool.length[i, k] = allowed.length
    pool.cost[i, k] = cost + overhead(problem, pool.vehicle[i], scratch, j, extras)
    pool.size[i] = k + 1


@helper
def _rank_starts(
    problem: Problem,
    duals: Duals,
    pricing: Pricing,
    v: int,
    j: int,
    scratch: Scratch,
    best: float,
    short: Shortlist,
    extras: bool | None,
) -> float:
    """Put the good starts at the j-th station in reach on the list, and return the new best."""
    s = scratch.station[j]
    drive_cost = overhead(problem, v, scratch, j, extras)
    key = (pricing.seed * PRIME + v) * PRIME + s
    handicap = pricing.noise * uniform(key)
    allowed = terms(problem, v, scratch, j, extras)
    cutoff = max(best, min(best + pricing.margin, short.rank[0] - handicap)) - drive_cost
    if allowed.earliest > allowed.latest:
        return best
    if _price_starts(problem, duals, v, s, allowed, scratch, short.values, extras) >= cutoff:
        return best
    if extras is not None and problem.stations.smart[s] and allowed.taper != NOWHERE:
        slots = slots_to_gain(problem, v, scratch, allowed.taper, allowed.soc, allowed.min_need)
        if slots > max(allowed.length, allowed.min_need / allowed.power) + EPS:
            short.too_slow[0] = min(short.too_slow[0], drive_cost + short.values[allowed.earliest])
            return best
    for t in range(allowed.earliest, allowed.latest + 1):
        if short.values[t] < cutoff and (
            duals.usable[s] or has_room(problem, problem.rows.capacity, s, t, allowed, scratch)
        ):
            value = drive_cost + short.values[t]
            best = min(best, value)
            rank = value + handicap + pricing.noise * uniform(key * SMALL_PRIME + t)
            if rank < short.rank[0]:
                _replace_worst(short.rank, short.option, rank, j * STARTS + t)
    return best


@Kernel
def refill(
    problem: Problem,
    duals: Duals,
    pool: Pool,
    pricing: Pricing,
    scratch: Scratch,
    extras: bool | None,
    shaped: bool | None,
) -> Array:
    """Replace the columns that carry no weight, and return each vehicle's least priced cost."""
    least = np.empty(len(pool.size))
    values = np.empty(duals.running.shape[1])
    short = Shortlist(
        np.full(WIDTH + 1, -np.inf), np.zeros(WIDTH + 1, np.int64), values, np.empty(1)
    )
    for i in range(len(pool.size)):
        v = pool.vehicle[i]
        best = _keep_heaviest(problem, duals, pool, i, WIDTH - WIDTH // NEW_SHARE, shaped)
        kept = pool.size[i]
        energy = problem.fleet.energy[v]
        last_slot = max(0, problem.fleet.due[v] - 1)
        first_slot = int(min(problem.fleet.ready[v], last_slot))
        floor = duals.floor[first_slot // duals.block, last_slot // duals.block]
        for k in range(WIDTH):
            short.rank[k] = short.too_slow[0] = np.inf

        count = reach(problem, v, scratch)
        stride = pricing.stride if count > FEWEST_SEEN * pricing.stride else 1
        j = (v + pricing.seed) % stride if best < np.inf else 0
        while j < count:
            step = stride if best < np.inf else 1  # nothing is skipped until it has an option
            lowest = scratch.km[j] * problem.roads.cost_per_km + energy * floor[scratch.station[j]]
            if extras is not None:
                lowest += problem.fleet.per_km[v] * scratch.km[j] * floor[scratch.station[j]]
                if problem.roads.back_share and floor[scratch.station[j]] < 0:
                    lowest = -np.inf  # the energy for the way back earns too
                if (
                    problem.fleet.min_energy[v] < energy
                    and floor[scratch.station[j]] > problem.fleet.shortfall_cost
                ):
                    lowest -= (energy - problem.fleet.min_energy[v]) * (
                        floor[scratch.station[j]] - problem.fleet.shortfall_cost
                    )
            if lowest < max(best, min(best + pricing.margin, short.rank[0])):
                best = _rank_starts(problem, duals, pricing, v, j, scratch, best, short, extras)
            j += step

        highest = best + pricing.margin + 2 * pricing.noise
        for k in range(WIDTH - 1, -1, -1):
            if pool.size[i] < WIDTH and short.rank[k] < np.inf and short.rank[k] <= highest:
                _append(problem, duals, pool, i, kept, scratch, short.option[k], extras)
        least[i] = min(best, short.too_slow[0]) if best < np.inf else best
    return least
