"""One vehicle's problem, where its intake must lie between two bounds after each stage.

Its *columns* are in units of intake, and are in order of stage.
"""

import math
from typing import NamedTuple

from distsolve.base.arrays import Array
from distsolve.jit.kernel import helper

# The bound at which a stage is held.
AT_LEAST = -1
FREE = 0
AT_MOST = 1

EXACT = 1e-9  # kWh, to which a stretch of stages gets its sum
BROKEN = 1e-8  # kWh, by which an intake must pass a bound to be held there
MOST_STEPS = 100  # of Newton's method, which takes two or three


class Chains(NamedTuple):
    first_stage: Array  # [vehicle + 1]
    first_column: Array  # [stage + 1]
    least: Array  # [stage]
    most: Array


class Projection(NamedTuple):
    """For one vehicle's columns, from 0: the point of least Σ (x - target)² / step is `value`."""

    target: Array
    step: Array
    low: Array
    high: Array
    value: Array


@helper
def _fill(work: Projection, first: int, stop: int, level: float) -> tuple[float, float]:
    """Set these columns for a water level. Returns their sum, and its slope."""
    target = work.target[first:stop]
    step = work.step[first:stop]
    low = work.low[first:stop]
    high = work.high[first:stop]
    value = work.value[first:stop]
    total = slope = 0.0
    for j in range(len(value)):
        free = target[j] + step[j] * level
        value[j] = min(max(free, low[j]), high[j])
        total += value[j]
        slope += step[j] if low[j] < free < high[j] else 0.0
    return total, slope


@helper
def _past_next_kink(work: Projection, first: int, stop: int, level: float, lack: float) -> float:
    """Where no column moves with the level: the level at which the nearest one has begun to."""
    nearest = math.inf
    beyond = level
    for j in range(first, stop):
        start = work.low[j] if lack > 0 else work.high[j]
        span = work.high[j] - work.low[j]
        if work.value[j] == start and span > 0:
            kink = (start - work.target[j]) / work.step[j]
            if abs(kink - level) < nearest:
                nearest = abs(kink - level)
                beyond = kink + math.copysign(min(abs(lack), span / 2), lack) / work.step[j]
    return beyond


@helper
def _fill_to(work: Projection, first: int, stop: int, wanted: float, level: float) -> float:
    """The level at which these columns add up to what is wanted, by Newton's method from a
    guess."""
    too_low = -math.inf
    too_high = math.inf
    for _ in range(MOST_STEPS):
        total, slope = _fill(work, first, stop, level)
        lack = wanted - total
        if abs(lack) <= EXACT:
            break
        if lack > 0:
            too_low = level
        else:
            too_high = level
        better = level + lack / slope if slope else _past_next_kink(work, first, stop, level, lack)
        if better == level:
            break
        level = better if too_low < better < too_high else (too_low + too_high) / 2
    return level


@helper
def project(chains: Chains, work: Projection, held: Array, levels: Array, v: int) -> None:
    """Fill each stretch of stages up to the next one that is `held` at a bound.

    If that breaks bounds within the stretch, the one that is broken most holds at the optimum, and
    splits it. A stage that pulls away from its bound is let go for the next call. So a call that
    begins with none held is exact, and any other is feasible and takes linear time.
    """
    offset = chains.first_column[chains.first_stage[v]]
    end = chains.first_stage[v + 1]
    begin = chains.first_stage[v]
    before = 0.0  # the intake
    while begin < end:
        last = begin
        while held[last] == FREE and last + 1 < end:
            last += 1
        first = chains.first_column[begin] - offset
        stop = chains.first_column[last + 1] - offset
        level = 0.0
        if held[last] == FREE:
            _fill(work, first, stop, level)
        else:
            bound = chains.least[last] if held[last] == AT_LEAST else chains.most[last]
            level = _fill_to(work, first, stop, bound - before, levels[last])

        intake = before
        worst = BROKEN
        worst_stage = -1
        side = FREE
        for k in range(begin, last + 1):
            for each in work.value[
                chains.first_column[k] - offset : chains.first_column[k + 1] - offset
            ]:
                intake += each
            breach = max(chains.least[k] - intake, intake - chains.most[k])
            if breach > worst and held[k] == FREE:
                worst = breach
                worst_stage = k
                side = AT_LEAST if intake < chains.least[k] else AT_MOST
        if worst_stage >= 0:
            held[worst_stage] = side
            levels[last] = level
        else:
            for k in range(begin, last + 1):
                levels[k] = level
            before = intake
            begin = last + 1

    for k in range(chains.first_stage[v], end):
        rise = (levels[k + 1] if k + 1 < end else 0.0) - levels[k]
        if held[k] * rise < 0 and chains.least[k] < chains.most[k]:
            held[k] = FREE


@helper
def misfit(chains: Chains, low: Array, high: Array, v: int) -> float:
    """By how much a vehicle must miss some bound, if its columns, from 0, lie within these."""
    offset = chains.first_column[chains.first_stage[v]]
    lowest = highest = worst = 0.0
    for k in range(chains.first_stage[v], chains.first_stage[v + 1]):
        for j in range(chains.first_column[k] - offset, chains.first_column[k + 1] - offset):
            lowest += low[j]
            highest += high[j]
        lowest = max(lowest, chains.least[k])
        highest = min(highest, chains.most[k])
        worst = max(worst, lowest - highest)
    return worst


class Market(NamedTuple):
    """The energy that a vehicle could still have taken, from the cheapest to the dearest."""

    price: Array
    amount: Array
    highest: Array  # [stage of the vehicle], the cheapest price that its most has cut off


@helper
def cheapest(chains: Chains, work: Projection, market: Market, duals: Array, v: int) -> float:
    """The least cost where `work.target` holds the columns' prices, and the stages' `duals`.

    A least takes the cheapest energy on offer so far, and a most withdraws the dearest.
    """
    begin = chains.first_stage[v]
    offset = chains.first_column[begin]
    head = tail = 0
    cost = taken = offered = 0.0
    for k in range(begin, chains.first_stage[v + 1]):
        for j in range(chains.first_column[k] - offset, chains.first_column[k + 1] - offset):
            price = work.target[j]
            cost += price * work.low[j]
            taken += work.low[j]
            offered += work.high[j]
            if work.high[j] > work.low[j]:
                place = tail
                while place > head and market.price[place - 1] > price:
                    market.price[place] = market.price[place - 1]
                    market.amount[place] = market.amount[place - 1]
                    place -= 1
                market.price[place] = price
                market.amount[place] = work.high[j] - work.low[j]
                tail += 1
        market.highest[k - begin] = math.inf
        while head < tail and offered > chains.most[k] + EXACT:
            amount = min(market.amount[tail - 1], offered - chains.most[k])
            market.highest[k - begin] = market.price[tail - 1]
            market.amount[tail - 1] -= amount
            offered -= amount
            tail -= market.amount[tail - 1] <= 0
        duals[k] = -math.inf
        while head < tail and taken < chains.least[k] - EXACT:
            amount = min(market.amount[head], chains.least[k] - taken)
            duals[k] = market.price[head]
            market.amount[head] -= amount
            taken += amount
            cost += amount * market.price[head]
            head += market.amount[head] <= 0
    for place in range(head, tail):
        cost += min(market.price[place], 0.0) * market.amount[place]
    dual = 0.0
    for k in range(chains.first_stage[v + 1] - 1, begin - 1, -1):
        dual = duals[k] = min(max(dual, duals[k]), market.highest[k - begin])
    return cost
