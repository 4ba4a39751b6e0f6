"""The scales of a problem's costs and of its penalties, which make all parameters pure numbers."""

from typing import NamedTuple

import numpy as np

from distsolve.base.arrays import Array
from distsolve.sessions.priced.parameters import AscentParameters
from distsolve.sessions.problem.problem import Problem
from distsolve.sessions.problem.sample import Sample

ONE_SIGMA = (0.16, 0.84)  # as quantiles, which ignore a price spike
FLAT_SHARE = 0.1  # of a session's cost, as the scale where all options cost the same


class Scales(NamedTuple):
    cost: float  # by which a vehicle's options typically differ
    penalty: Array  # [row], ρ

    def times(self, factor: float) -> "Scales":
        return Scales(factor * self.cost, factor * self.penalty)


def scales_of(problem: Problem, sample: Sample, parameters: AscentParameters) -> Scales:
    energy = float(problem.fleet.energy[problem.to_plan].mean()) or 1.0  # all may be full already
    cost = max(
        _spread(problem.stations.price) * energy,
        _spread(sample.pairs.km) * problem.roads.cost_per_km,
    )
    rows = problem.rows
    station, row, coefficient = problem.links.of(np.arange(problem.station_count), with_soft=True)
    if rows.is_soft.any() and len((terms := sample.pairs).vehicle):
        # What a session adds to its site's demand charges if it is spread over its window.
        peak_price = np.where(rows.is_soft, rows.price, 0)[row] * coefficient
        by_station = np.bincount(station, peak_price, problem.station_count)
        window = terms.latest + terms.length - terms.earliest
        cost = max(cost, float((by_station[terms.station] * terms.need / window).mean()))
    cost = cost or FLAT_SHARE * float(np.abs(problem.stations.price).max()) * energy or 1.0

    power = np.minimum(problem.stations.power, problem.ratings.max_power[problem.to_plan].max())
    by_row = np.zeros(len(problem.rows.capacity))
    np.maximum.at(by_row, row, power[station])
    by_row[: len(power)] = power
    share_of_session = np.minimum(by_row / energy, parameters.longest_power)
    size = np.clip(problem.rows.capacity.max(axis=1), 1, len(problem.to_plan))
    penalty = parameters.penalty * cost * share_of_session / np.sqrt(size)
    penalty = penalty[rows.circuit]
    return Scales(cost, np.where(penalty > 0, penalty, 1.0))  # 0 is a site without stations


def _spread(values: Array) -> float:
    if not values.size or values.min() == values.max():
        return 0.0
    low, high = np.quantile(values, ONE_SIGMA)
    return float((high - low) / 2 or values.std())  # the latter where nearly all are equal
