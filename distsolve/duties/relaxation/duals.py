"""The Lagrangian bound of duties. Any duals prove it, whatever an engine's tolerances did."""

from typing import NamedTuple

import numpy as np

from distsolve.base.arrays import Array, spans
from distsolve.duties.problem.components import Component
from distsolve.duties.problem.problem import Duties
from distsolve.duties.problem.stages import stages_of
from distsolve.site.rows import interval_starts
from distsolve.solving.best import Certificate


class ShadowPrices(NamedTuple):
    """Shadow prices."""

    rows: Array  # [row, slot]
    floors: Array  # [floor, slot]
    stages: Array  # [stage], of a unit of intake

    def put(self, part: Component, own: "ShadowPrices", first_stage: Array) -> None:
        """Write those of a part into these. `first_stage` is by stay of the whole."""
        self.rows[part.rows] = own.rows
        self.floors[part.floors] = own.floors
        self.stages[_stages_of(part, first_stage)] = own.stages

    def of(self, part: Component, first_stage: Array) -> "ShadowPrices":
        stages = self.stages[_stages_of(part, first_stage)]
        return ShadowPrices(self.rows[part.rows], self.floors[part.floors], stages)


def _stages_of(part: Component, first_stage: Array) -> Array:
    return spans(first_stage[part.stays], np.diff(first_stage)[part.stays])[1]


def lagrangian(problem: Duties, prices: ShadowPrices) -> Certificate[ShadowPrices]:
    stages = stages_of(problem)
    opportunities = problem.opportunities
    opportunity, slot = problem.slots()
    on_circuits = prices.rows.copy()
    np.subtract.at(on_circuits, problem.floors.circuit, prices.floors)
    per_energy = problem.price.copy()
    station, row, coefficient = problem.links.of(np.arange(problem.station_count), with_soft=True)
    np.add.at(per_energy, station, on_circuits[row] * coefficient[:, None])

    # A stay takes one opportunity, and there each slot in which full power, either way, pays for
    # its charger.
    station = opportunities.station[opportunity]
    worth = prices.stages[stages.at(opportunities.stay[opportunity], slot)]
    price = per_energy[station, slot]
    at_full_power = (price - worth) * opportunities.power[opportunity]
    if problem.can_discharge:
        round_trip = problem.fleet.round_trip[problem.owner][opportunity]
        giving = (problem.wear_cost - price + worth / round_trip) * opportunities.back[opportunity]
        at_full_power = np.minimum(at_full_power, giving)
    gain = np.minimum(at_full_power + prices.rows[station, slot], 0)
    with_fee = np.bincount(opportunity, gain) + problem.fee[opportunities.station]
    of_sessions = np.minimum.reduceat(np.minimum(with_fee, 0), problem.stays.first_opportunity)

    # An intake is the least, the most, or at the end of the duty just the goal.
    last = stages.first[problem.fleet.first_stay[1:]] - 1
    next_dual = np.append(prices.stages[1:], 0)
    next_dual[last] = 0
    goal = stages.least.copy()
    goal[last] = problem.fleet.goal
    intake = np.array([stages.least, stages.most, np.clip(goal, stages.least, stages.most)])
    of_intakes = (prices.stages - next_dual) * intake
    of_intakes += problem.shortfall_cost * np.maximum(goal - intake, 0)
    by_stay = of_sessions + np.bincount(stages.stay, of_intakes.min(axis=0))

    floors = problem.floors
    of_sites = (prices.floors * floors.level).sum() - (prices.rows * problem.rows.capacity).sum()
    of_sites -= problem.idle_cost()
    return Certificate(prices, np.bincount(problem.stays.vehicle, by_stay), -float(of_sites))


def idle_prices(problem: Duties) -> ShadowPrices:
    """Those of a site at which nothing charges: a surplus is worth only the export price, and the
    building's peak has the whole demand charge. The sites' part of their bound is 0."""
    rows = problem.rows
    floors = problem.floors
    of_rows = np.zeros(rows.capacity.shape)
    for row in rows.soft[rows.idle_costs() > 0].tolist():
        starts = interval_starts(rows.interval[[row]], rows.lead[[row]], problem.horizon)[0]
        is_peak = starts == starts[rows.capacity[row].argmin()]
        of_rows[row, is_peak] = rows.price[row] / is_peak.sum()
    of_floors = np.where((floors.level > 0) & ~floors.is_hard[:, None], floors.price, 0.0)
    return ShadowPrices(of_rows, of_floors, np.zeros(len(stages_of(problem).stay)))


def plainest_duals(problem: Duties) -> Certificate[ShadowPrices]:
    """For a bound before any model is solved: stored energy is worth the lowest price."""
    prices = idle_prices(problem)
    prices.stages[:] = max(problem.price.min(), 0)
    return lagrangian(problem, prices)
