"""The method of multipliers: prices on the shared cells, and each vehicle's response to them.

A cell's price is clip(λ + ρ (load - capacity - peak)). Each vehicle in turn takes a proximal step
at those prices, and moves the loads. After a sweep, λ takes the prices.
"""

from typing import Any, NamedTuple

import numpy as np

from distsolve.base.arrays import Array
from distsolve.duties.kernels.water_filling import (
    BROKEN,
    FREE,
    Chains,
    Market,
    Projection,
    cheapest,
    misfit,
    project,
)
from distsolve.jit.kernel import Kernel, helper

OVER = 1e-9  # of a cell; a smaller overload is none
PEAK_STEPS = 50  # of Newton's method, which takes two or three
SHED_SHARES = (1.0, 0.5, 0.125)  # of an overload, which one vehicle tries in turn to take off


class Columns(NamedTuple):
    cost: Array
    low: Array
    high: Array
    step: Array  # 1 / a curvature that is at least that of its vehicle's penalty
    first_entry: Array  # [column + 1]
    cell: Array  # [entry]
    amount: Array


class Cells(NamedTuple):
    """Those of the peaks come first, peak by peak."""

    capacity: Array
    rho: Array
    highest_price: Array  # finite where overloading it has a price
    is_limit: Array  # whether it is a site's hard row or floor
    first_of_peak: Array  # [peak + 1]
    peak_price: Array


class Iterate(NamedTuple):
    value: Array  # [column]
    held: Array  # [stage]
    level: Array
    load: Array  # [cell]
    dual: Array
    pressure: Array  # its price, before that is clipped
    peak: Array


@helper
def _unsigned(index: int) -> Any:
    """Numba then leaves out its test for a negative index."""
    return np.uint64(index)


@helper
def _find_peak(cells: Cells, now: Iterate, g: int) -> float:
    """The least one at which its cells' prices add up to no more than its own."""
    peak: float = now.peak[g]
    for _ in range(PEAK_STEPS):
        total = slope = 0.0
        for r in range(cells.first_of_peak[g], cells.first_of_peak[g + 1]):
            price = now.pressure[r] - cells.rho[r] * peak
            total += max(price, 0.0)
            slope += cells.rho[r] if price > 0 else 0.0
        better = max(peak + (total - cells.peak_price[g]) / slope, 0.0) if slope else 0.0
        if abs(better - peak) <= 1e-12 * (1 + peak):
            break
        peak = better
    return peak


@helper
def set_pressures(cells: Cells, now: Iterate) -> None:
    for r in range(len(now.load)):
        now.pressure[r] = now.dual[r] + cells.rho[r] * (now.load[r] - cells.capacity[r])
    for g in range(len(now.peak)):
        now.peak[g] = _find_peak(cells, now, g)
        for r in range(cells.first_of_peak[g], cells.first_of_peak[g + 1]):
            now.pressure[r] -= cells.rho[r] * now.peak[g]


@helper
def columns_of(chains: Chains, v: int) -> tuple[int, int]:
    return chains.first_column[chains.first_stage[v]], chains.first_column[
        chains.first_stage[v + 1]
    ]


@helper
def _price(columns: Columns, cells: Cells, pressure: Array, j: int) -> float:
    price: float = columns.cost[j]
    for e in range(columns.first_entry[j], columns.first_entry[j + _unsigned(1)]):
        r = columns.cell[e]
        price += columns.amount[e] * min(max(pressure[r], 0.0), cells.highest_price[r])
    return price


@helper
def most_columns(chains: Chains) -> int:
    most = 0
    for v in range(len(chains.first_stage) - 1):
        first, stop = columns_of(chains, v)
        most = max(most, stop - first)
    return most


@helper
def _move(
    columns: Columns, cells: Cells, now: Iterate, value: Array, first: int, stop: int
) -> None:
    for i in range(stop - first):
        j = _unsigned(first + i)
        change = value[i] - now.value[j]
        if change:
            now.value[j] = value[i]
            for e in range(columns.first_entry[j], columns.first_entry[j + _unsigned(1)]):
                r = columns.cell[e]
                now.load[r] += columns.amount[e] * change
                now.pressure[r] += cells.rho[r] * columns.amount[e] * change


@Kernel
def take_round(chains: Chains, columns: Columns, cells: Cells, now: Iterate, order: Array) -> None:
    size = most_columns(chains)
    target = np.empty(size)
    value = np.empty(size)
    set_pressures(cells, now)
    for v in order:
        first, stop = columns_of(chains, v)
        for i in range(stop - first):
            j = _unsigned(first + i)
            target[i] = now.value[j] - columns.step[j] * _price(columns, cells, now.pressure, j)
        work = Projection(
            target, columns.step[first:], columns.low[first:], columns.high[first:], value
        )
        project(chains, work, now.held, now.level, v)
        _move(columns, cells, now, value, first, stop)
    set_pressures(cells, now)
    for r in range(len(now.dual)):
        now.dual[r] = min(max(now.pressure[r], 0.0), cells.highest_price[r])


@helper
def _within_limits(
    columns: Columns,
    cells: Cells,
    now: Iterate,
    work: Projection,
    first: int,
    stop: int,
    share: float,
) -> bool:
    """Bound a vehicle's columns by the room in the limits, less this share of any overload. Returns
    whether it has a part in one."""
    is_over = False
    for j in range(first, stop):
        low = columns.low[j]
        high = columns.high[j]
        for e in range(columns.first_entry[j], columns.first_entry[j + 1]):
            r = columns.cell[e]
            if cells.is_limit[r]:
                room = cells.capacity[r] - now.load[r]
                edge = now.value[j] + (room if room > 0 else share * room) / columns.amount[e]
                edge = min(max(edge, columns.low[j]), columns.high[j])
                is_over |= room < -OVER and edge != now.value[j]
                if columns.amount[e] > 0:
                    high = min(high, edge)
                else:
                    low = max(low, edge)
        work.low[j - first] = min(low, high)
        work.high[j - first] = high
    return is_over


@Kernel
def shed_overloads(
    chains: Chains, columns: Columns, cells: Cells, now: Iterate, order: Array
) -> None:
    """Each vehicle that has a part in an overloaded limit moves away, into room that is free."""
    size = most_columns(chains)
    scratch = Projection(
        np.empty(size), columns.step, np.empty(size), np.empty(size), np.empty(size)
    )
    for v in order:
        first, stop = columns_of(chains, v)
        work = Projection(
            scratch.target, columns.step[first:], scratch.low, scratch.high, scratch.value
        )
        for share in SHED_SHARES:
            if not _within_limits(columns, cells, now, work, first, stop, share):
                break
            if misfit(chains, work.low, work.high, v) <= BROKEN / 10:
                work.target[: stop - first] = now.value[first:stop]
                now.held[chains.first_stage[v] : chains.first_stage[v + 1]] = FREE
                project(chains, work, now.held, now.level, v)
                _move(columns, cells, now, work.value, first, stop)
                break


@Kernel
def cheapest_duties(
    chains: Chains, columns: Columns, cells: Cells, duals: Array, order: Array
) -> tuple[Array, Array]:
    """At these prices of the cells: each vehicle's least cost, and each stage's dual."""
    size = most_columns(chains)
    price = np.empty(size)
    market = Market(np.empty(size), np.empty(size), np.empty(len(chains.least)))
    least = np.zeros(len(chains.first_stage) - 1)
    of_stages = np.zeros(len(chains.least))
    for v in order:
        first, stop = columns_of(chains, v)
        for i in range(stop - first):
            price[i] = _price(columns, cells, duals, _unsigned(first + i))
        work = Projection(price, price, columns.low[first:], columns.high[first:], price)
        least[v] = cheapest(chains, work, market, of_stages, v)
    return least, of_stages


@Kernel
def misfits(chains: Chains, columns: Columns, order: Array) -> Array:
    """[vehicle], by how much each must miss a bound, even if it is alone."""
    found = np.zeros(len(chains.first_stage) - 1)
    for v in order:
        first, _ = columns_of(chains, v)
        found[v] = misfit(chains, columns.low[first:], columns.high[first:], v)
    return found
