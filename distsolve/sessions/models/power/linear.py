"""The linear model of a site's power: a transportation problem with one variable for each peak.

Slots are merged into *periods*. With x[v, p] the energy of a vehicle in a period of |p| slots:

    min  Σ price x + shortfall_cost Σ short + Σ peak_price peak
         Σ_p x[v, p] + short[v] = need[v]           x[v, p] ≤ its power × its slots in p
         Σ_v x[v, p] ≤ |p| (capacity[r, p] + peak[r])        over the vehicles that count in row r

Only a soft row has a peak. Merging relaxes the model, so its duals always prove a bound.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from distsolve.base.arrays import Array, spans
from distsolve.engines import solve_feasible
from distsolve.engines.model import Builder, Limits
from distsolve.sessions.models.power.supply import Supply
from distsolve.sessions.problem.problem import Problem
from distsolve.sessions.problem.terms import Pairs
from distsolve.vehicle.curves import Minorant

UNMET_COST = 4.0  # times all that a kWh can cost, so that none is unmet by choice
EARLY = 1e-6  # of a kWh's cost over a stay: breaks ties towards charging early


class Solution(NamedTuple):
    cost: float
    peaks: Array
    vehicle: Array  # of each x
    period: Array
    energy: Array
    unmet: float  # energy that vehicles must have and cannot
    is_in_cut: Array  # [vehicle], whether it is among those that compete for that energy
    duals: Array  # [row, slot], for a unit of energy


def solve_linear(
    problem: Problem,
    terms: Pairs,
    supply: Supply,
    period_of: Array,
    limits: Limits,
    minorants: Mapping[int, Minorant] | None = None,
) -> Solution:
    """A period's slots must agree in price and supply. `minorants` need one for each slot."""
    count = len(terms.vehicle)
    size = np.bincount(period_of)
    builder = Builder()
    example = np.empty(len(size), np.int64)
    example[period_of] = np.arange(len(period_of))
    row, slot = spans(terms.earliest, terms.length)
    cells, overlap = np.unique(row * len(size) + period_of[slot], return_counts=True)
    vehicle, period = np.divmod(cells, len(size))
    price = problem.stations.price[terms.station[vehicle], example[period]]
    rows = supply.rows
    soft = rows.soft
    dearest = np.abs(price).max() + problem.fleet.shortfall_cost + rows.price[soft].sum() or 1.0
    if minorants is not None:
        price = price + EARLY * dearest * (period - terms.earliest[vehicle]) / terms.length[vehicle]

    x = builder.columns(len(cells), price, terms.power[vehicle] * overlap, integer=False)
    short = builder.columns(
        count, problem.fleet.shortfall_cost, terms.need - terms.min_need, integer=False
    )
    unmet = builder.columns(count, UNMET_COST * dearest, terms.need + 1, integer=False)
    # A capacity is negative where power is held back, so a peak can lie above the limit.
    highest_peak = rows.peaks(rows.limits())
    peak = builder.columns(len(soft), rows.price[soft], highest_peak + 1, integer=False)
    served = builder.rows(count, terms.need, terms.need)
    builder.add(served[vehicle], x)
    builder.add(served, np.array([short, unmet]))
    ceilings = rows.capacity[:, example] * size
    supplied = builder.rows(ceilings.size, high=ceilings.ravel()).reshape(ceilings.shape)
    in_row, column = np.nonzero(supply.counts_in(terms.station)[rows.circuit][:, vehicle])
    builder.add(supplied[in_row, period[column]], x[column])
    builder.add(supplied[soft], peak[:, None], -size)
    for v, minorant in (minorants or {}).items():
        _add_curve(builder, x[vehicle == v], minorant, terms.need[v])

    result = solve_feasible(builder.build(), limits)  # it is feasible to leave all energy unmet
    values = result.values
    duals = np.maximum(-result.duals[supplied], 0)
    is_in_cut = result.duals[served] > UNMET_COST * dearest / 2
    found = vehicle, period, values[x], float(values[unmet].sum()), is_in_cut, duals[:, period_of]
    return Solution(result.cost, np.maximum(values[peak], 0), *found)


def _add_curve(builder: Builder, x: Array, minorant: Minorant, need: float) -> None:
    """Each slot takes at most the minorant at what the vehicle has had before."""
    builder.add(builder.rows(len(x), high=minorant.level), x)
    had = builder.columns(len(x) - 1, 0, need + 1, integer=False)
    running = builder.rows(len(had), 0, 0)
    builder.add(running, had)
    builder.add(running, x[:-1], -1)
    builder.add(running[1:], had[:-1], -1)
    under_line = builder.rows(len(x), high=minorant.intercept)
    builder.add(under_line, x)
    builder.add(under_line[1:], had, -minorant.slope)
