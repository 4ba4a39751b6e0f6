"""The pricing problem: price every option of some vehicles, and keep the best as columns."""

from typing import NamedTuple

import numpy as np

from distsolve.base.arrays import Array
from distsolve.jit.kernel import Kernel, helper
from distsolve.sessions.priced.kernels.pool import WIDTH, Pool, power_in
from distsolve.sessions.problem.compiled import (
    Reach,
    Terms,
    energy_cost,
    has_room,
    reach,
    slots_to_gain,
    taper_profile,
    terms,
    uniform,
)
from distsolve.sessions.problem.problem import EPS, NOWHERE, Problem

STARTS = 1 << 16  # above any slot, so that a station and a start pack into one number
NEW_SHARE = 4  # at least 1 in so many of a row's columns is new
FEWEST_SEEN = 4  # stations; a vehicle that would see fewer in partial pricing sees all
PRIME, SMALL_PRIME = 1_000_003, 4099  # mix a seed, a vehicle, a station and a start into one key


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
    s, start, length = pool.station[i, k], pool.start[i, k], pool.length[i, k]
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
    best, kept = np.inf, 0
    for k in range(pool.size[i]):
        best = min(best, _priced(problem, duals, pool, i, k, shaped))
        weight, pool.weight[i, k] = pool.weight[i, k], 0.0
        if weight > 0:
            place, kept = kept, min(kept + 1, most)
            if place == most:
                place = 0
                for other in range(most):
                    place = other if pool.weight[i, other] < pool.weight[i, place] else place
            if weight > pool.weight[i, place]:
                pool.station[i, place], pool.start[i, place] = pool.station[i, k], pool.start[i, k]
                pool.length[i, place], pool.cost[i, place] = pool.length[i, k], pool.cost[i, k]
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
    row, whole, one, power = (
        np.uint64(s),
        np.uint64(allowed.length - 1),
        np.uint64(1),
        allowed.power,
    )
    price_sum, price, rest = (
        problem.stations.price_sum,
        problem.stations.price,
        allowed.need - power * (allowed.length - 1),
    )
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
    problem: Problem, duals: Duals, s: int, allowed: Terms, near: Reach, out: Array
) -> float:
    """The same for the profile in `near`."""
    least = np.inf
    for t in range(allowed.earliest, allowed.latest + 1):
        value = duals.running[s, t + allowed.length] - duals.running[s, t]
        for k in range(allowed.length):
            value += near.energy[k] * problem.stations.price[np.uint64(s), np.uint64(t + k)]
        for k in range(allowed.length if problem.links.size[s] else 0):
            dual = duals.running_power[s, t + k + 1] - duals.running_power[s, t + k]
            value += near.booked[k] * dual
        out[t], least = value, min(least, value)
    return least


@helper
def _price_smart(problem: Problem, duals: Duals, s: int, allowed: Terms, near: Reach) -> float:
    """Fill the cheapest slots first, into `near.energy`, and return the priced cost."""
    first, stop, got = allowed.earliest, allowed.earliest + allowed.length, 0.0
    value: float = duals.running[s, stop] - duals.running[s, first]
    for k in range(allowed.length):
        near.energy[k] = 0.0
    for t in duals.smart_order[s]:
        if first <= t < stop:
            price = duals.smart_price[s, t]
            wanted = (allowed.need if price <= problem.fleet.shortfall_cost else allowed.must) - got
            if wanted <= 0:
                break
            near.energy[t - first] = energy = min(wanted, allowed.power)
            got, value = got + energy, value + energy * price
    return value + max(allowed.need - got, 0.0) * problem.fleet.shortfall_cost


@helper
def _price_starts(
    problem: Problem,
    duals: Duals,
    v: int,
    s: int,
    allowed: Terms,
    near: Reach,
    out: Array,
    extras: bool | None,
) -> float:
    """Without the drive."""
    if extras is not None:
        if problem.stations.smart[s]:
            out[allowed.earliest] = value = _price_smart(problem, duals, s, allowed, near)
            return value
        if allowed.taper != NOWHERE:
            taper_profile(problem, v, near, allowed, problem.links.size[s] > 0)
            return _price_tapering(problem, duals, s, allowed, near, out)
    return _price_level(problem, duals, s, allowed, out)


@helper
def _replace_worst(rank: Array, option: Array, new_rank: float, new: int) -> None:
    """Insert in order. These loops have no branch, which makes them quicker than a heap."""
    for k in range(WIDTH):
        is_worse, next_is_worse = rank[k] > new_rank, rank[k + 1] > new_rank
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
    near: Reach,
    option: int,
    extras: bool | None,
) -> None:
    v, j, start = pool.vehicle[i], option // STARTS, option % STARTS
    s, k = near.station[j], pool.size[i]
    for other in range(kept):
        if pool.station[i, other] == s and pool.start[i, other] == start:
            return
    allowed = terms(problem, v, near, j, extras)
    cost = energy_cost(problem, s, start, allowed)
    if extras is not None:
        if problem.stations.smart[s]:
            _price_smart(problem, duals, s, allowed, near)
        elif allowed.taper != NOWHERE:
            taper_profile(problem, v, near, allowed, problem.draw_width > 0)
        is_level = allowed.taper == NOWHERE and not problem.stations.smart[s]
        if not is_level:
            cost = allowed.need * problem.fleet.shortfall_cost
            for slot in range(allowed.length):
                cost += near.energy[slot] * (
                    problem.stations.price[s, start + slot] - problem.fleet.shortfall_cost
                )
        for slot in range(problem.draw_width):
            draw = (
                allowed.power
                if is_level
                else near.energy[slot]
                if problem.stations.smart[s]
                else near.booked[slot]
            )
            pool.draw[i, k, slot], pool.need[i, k, 0] = (
                draw if slot < allowed.length else 0.0,
                allowed.need,
            )
    pool.station[i, k], pool.start[i, k], pool.length[i, k] = s, start, allowed.length
    pool.cost[i, k], pool.size[i] = cost + near.km[j] * problem.roads.cost_per_km, k + 1


@helper
def _rank_starts(
    problem: Problem,
    duals: Duals,
    pricing: Pricing,
    v: int,
    j: int,
    near: Reach,
    best: float,
    short: Shortlist,
    extras: bool | None,
) -> float:
    """Put the good starts at the j-th station in reach on the list, and return the new best."""
    s, drive_cost = near.station[j], near.km[j] * problem.roads.cost_per_km
    key = (pricing.seed * PRIME + v) * PRIME + s
    handicap, allowed = pricing.noise * uniform(key), terms(problem, v, near, j, extras)
    cutoff = max(best, min(best + pricing.margin, short.rank[0] - handicap)) - drive_cost
    if allowed.earliest > allowed.latest:
        return best
    if _price_starts(problem, duals, v, s, allowed, near, short.values, extras) >= cutoff:
        return best
    if extras is not None and problem.stations.smart[s] and allowed.taper != NOWHERE:
        slots = slots_to_gain(problem, v, near, allowed.taper, allowed.soc, allowed.must)
        if slots > max(allowed.length, allowed.must / allowed.power) + EPS:
            short.too_slow[0] = min(short.too_slow[0], drive_cost + short.values[allowed.earliest])
            return best
    for t in range(allowed.earliest, allowed.latest + 1):
        if short.values[t] < cutoff and (
            duals.usable[s] or has_room(problem, problem.rows.capacity, s, t, allowed, near)
        ):
            value = drive_cost + short.values[t]
            best, rank = (
                min(best, value),
                value + handicap + pricing.noise * uniform(key * SMALL_PRIME + t),
            )
            if rank < short.rank[0]:
                _replace_worst(short.rank, short.option, rank, j * STARTS + t)
    return best


@Kernel
def refill(
    problem: Problem,
    duals: Duals,
    pool: Pool,
    pricing: Pricing,
    near: Reach,
    extras: bool | None,
    shaped: bool | None,
) -> Array:
    """Replace the columns that carry no weight, and return each vehicle's least priced cost."""
    least, values = np.empty(len(pool.size)), np.empty(duals.running.shape[1])
    short = Shortlist(
        np.full(WIDTH + 1, -np.inf), np.zeros(WIDTH + 1, np.int64), values, np.empty(1)
    )
    for i in range(len(pool.size)):
        v = pool.vehicle[i]
        best = _keep_heaviest(problem, duals, pool, i, WIDTH - WIDTH // NEW_SHARE, shaped)
        kept, energy, last_slot = (
            pool.size[i],
            problem.fleet.energy[v],
            max(0, problem.fleet.due[v] - 1),
        )
        first_slot = int(min(problem.fleet.ready[v], last_slot))
        floor = duals.floor[first_slot // duals.block, last_slot // duals.block]
        for k in range(WIDTH):
            short.rank[k] = short.too_slow[0] = np.inf

        count = reach(problem, v, near)
        stride = pricing.stride if count > FEWEST_SEEN * pricing.stride else 1
        j = (v + pricing.seed) % stride if best < np.inf else 0
        while j < count:
            step = stride if best < np.inf else 1  # nothing is skipped until it has an option
            lowest = near.km[j] * problem.roads.cost_per_km + energy * floor[near.station[j]]
            if extras is not None:
                lowest += problem.fleet.per_km[v] * near.km[j] * floor[near.station[j]]
                if (
                    problem.fleet.min_energy[v] < energy
                    and floor[near.station[j]] > problem.fleet.shortfall_cost
                ):
                    lowest -= (energy - problem.fleet.min_energy[v]) * (
                        floor[near.station[j]] - problem.fleet.shortfall_cost
                    )
            if lowest < max(best, min(best + pricing.margin, short.rank[0])):
                best = _rank_starts(problem, duals, pricing, v, j, near, best, short, extras)
            j += step

        highest = best + pricing.margin + 2 * pricing.noise
        for k in range(WIDTH - 1, -1, -1):
            if pool.size[i] < WIDTH and short.rank[k] < np.inf and short.rank[k] <= highest:
                _append(problem, duals, pool, i, kept, near, short.option[k], extras)
        least[i] = min(best, short.too_slow[0]) if best < np.inf else best
    return least
