"""A vehicle's best response where it must hold a whole charger, for one unbroken run in a stay.

It is a dynamic program along the vehicle's columns, on a grid of intakes. A column costs what it
adds to the penalties of its cells: for a whole charger if it is held, and for the energy that it
draws.
"""

import math
from typing import NamedTuple

import numpy as np

from distsolve.base.arrays import Array
from distsolve.duties.kernels.multipliers import (
    Cells,
    Columns,
    Iterate,
    columns_of,
    most_columns,
    set_pressures,
)
from distsolve.duties.kernels.water_filling import Chains
from distsolve.jit.kernel import Kernel, helper

ON_GRID = 1e-6  # of a step
HOLDING = 1e-7  # the cost of holding a free charger, so that no run is longer than it need be
NO_RUN = -1


class Holdings(NamedTuple):
    holds: Array  # [column], 1 if it is within its stay's run
    begins: Array  # [column], whether it is the first of its opportunity
    is_chargers: Array  # [cell]
    alike: Array  # [entry], how many like it its vehicle has in that cell
    grid: Array  # [vehicle], the step of its intakes


class Table(NamedTuple):
    """Least costs, by intake."""

    drawing: Array  # [column of the vehicle, steps], of holding it and drawing so much
    entering: Array  # [column of the vehicle, intake], just before it, if it is held
    arriving: Array  # [stage of the vehicle + 1, intake]
    last_held: Array  # [stage of the vehicle, intake], the column with which its run ends
    inside: Array  # [intake], of the run that is being extended


@helper
def _book(
    columns: Columns, cells: Cells, now: Iterate, runs: Holdings, j: int, sign: float
) -> None:
    for e in range(columns.first_entry[j], columns.first_entry[j + 1]):
        r = columns.cell[e]
        load = runs.holds[j] if runs.is_chargers[r] else columns.amount[e] * now.value[j]
        now.load[r] += sign * load
        now.pressure[r] += sign * load * cells.rho[r]


@helper
def _steps(columns: Columns, j: int, grid: float, size: int) -> int:
    return min(int(columns.high[j] / grid + ON_GRID), size - 1)


@helper
def _price_draws(
    columns: Columns, cells: Cells, now: Iterate, runs: Holdings, j: int, grid: float, costs: Array
) -> None:
    for d in range(_steps(columns, j, grid, len(costs)) + 1):
        costs[d] = HOLDING + columns.cost[j] * grid * d
        for e in range(columns.first_entry[j], columns.first_entry[j + 1]):
            r = columns.cell[e]
            rho = cells.rho[r] * runs.alike[e]
            load = 1.0 if runs.is_chargers[r] else columns.amount[e] * grid * d
            before = max(now.pressure[r], 0.0)
            after = max(now.pressure[r] + rho * load, 0.0)
            penalty = (after - before) * (after + before) / (2 * rho)
            highest = cells.highest_price[r] * abs(load) if load else 0.0
            costs[d] += min(max(penalty, -highest), highest)


@helper
def _extend(entering: Array, drawing: Array, steps: int, inside: Array) -> None:
    inside[:] = math.inf
    for d in range(min(steps + 1, len(inside))):
        reached = inside[d:]
        for e in range(len(reached)):
            cost = entering[e] + drawing[d]
            reached[e] = cost if cost < reached[e] else reached[e]


@helper
def _fill_stage(
    chains: Chains, columns: Columns, runs: Holdings, table: Table, v: int, k: int, low: int
) -> int:
    """From the lowest intake with which a stage can begin to the lowest with which it may end."""
    grid = runs.grid[v]
    first, _ = columns_of(chains, v)
    own = k - chains.first_stage[v]
    wanted = max(math.ceil(max(chains.least[k], 0.0) / grid - ON_GRID), low)
    # A run that must fill the battery has to reach the step above full.
    top = max(chains.most[k] / grid + ON_GRID, wanted)
    stop = int(min(top, len(table.inside) - 1)) + 1
    before = table.arriving[own, low:stop]
    table.arriving[own + 1] = math.inf
    after = table.arriving[own + 1, low:stop]
    inside = table.inside[low:stop]
    last_held = table.last_held[own, low:stop]
    for e in range(len(before)):
        after[e] = before[e]
        last_held[e] = NO_RUN
    for j in range(chains.first_column[k], chains.first_column[k + 1]):
        table.entering[j - first] = math.inf
        entering = table.entering[j - first, low:stop]
        for e in range(len(before)):
            entering[e] = before[e] if runs.begins[j] else min(before[e], inside[e])
        _extend(
            entering, table.drawing[j - first], _steps(columns, j, grid, len(table.inside)), inside
        )
        for e in range(len(before)):
            if inside[e] < after[e]:
                after[e] = inside[e]
                last_held[e] = j

    # Where the grid cannot reach the least, the highest intake stands for it.
    highest = stop - 1
    while table.arriving[own + 1, highest] == math.inf:
        highest -= 1
    least = min(wanted, highest)
    table.arriving[own + 1, :least] = math.inf
    return least


@helper
def _trace_back(
    chains: Chains, columns: Columns, now: Iterate, runs: Holdings, table: Table, v: int
) -> None:
    grid = runs.grid[v]
    first, _ = columns_of(chains, v)
    count = chains.first_stage[v + 1] - chains.first_stage[v]
    e = 0
    for other in range(len(table.inside)):
        e = other if table.arriving[count, other] < table.arriving[count, e] else e
    for own in range(count - 1, -1, -1):
        j = table.last_held[own, e]
        while j != NO_RUN:
            entering = table.entering[j - first]
            drawing = table.drawing[j - first]
            best = 0
            for d in range(min(_steps(columns, j, grid, len(entering)), e) + 1):
                best = (
                    d if entering[e - d] + drawing[d] < entering[e - best] + drawing[best] else best
                )
            now.value[j] = best * grid
            runs.holds[j] = 1
            e -= best
            j = NO_RUN if table.arriving[own, e] <= entering[e] else j - 1


@Kernel
def respond_with_runs(
    chains: Chains,
    columns: Columns,
    cells: Cells,
    now: Iterate,
    runs: Holdings,
    order: Array,
    size: int,
    step: float,
) -> None:
    """One sweep, on grids of `size` intakes, after which λ moves this `step` towards the prices."""
    count = most_columns(chains)
    stages = 1
    for v in order:
        stages = max(stages, chains.first_stage[v + 1] - chains.first_stage[v])
    table = Table(
        np.empty((count, size)),
        np.empty((count, size)),
        np.full((stages + 1, size), np.inf),
        np.empty((stages, size), np.int64),
        np.empty(size),
    )
    table.arriving[0, 0] = 0.0
    set_pressures(cells, now)
    for v in order:
        first, stop = columns_of(chains, v)
        for j in range(first, stop):
            _book(columns, cells, now, runs, j, -1.0)
            now.value[j] = runs.holds[j] = 0
        for j in range(first, stop):
            _price_draws(columns, cells, now, runs, j, runs.grid[v], table.drawing[j - first])
        low = 0
        for k in range(chains.first_stage[v], chains.first_stage[v + 1]):
            low = _fill_stage(chains, columns, runs, table, v, k, low)
        _trace_back(chains, columns, now, runs, table, v)
        for j in range(first, stop):
            _book(columns, cells, now, runs, j, 1.0)
    set_pressures(cells, now)
    for r in range(len(now.dual)):
        now.dual[r] += step * (min(max(now.pressure[r], 0.0), cells.highest_price[r]) - now.dual[r])
