"""The variables of the fluid relaxation, however that is solved.

A *flow* is the energy that a segment draws, or the energy that it gives. The first flows are the
draws of all segments in turn. A *level* is the intake after the stages that begin one segment.
"""

from typing import NamedTuple

import numpy as np

from distsolve.base.arrays import Array
from distsolve.duties.plans.charging import DUST
from distsolve.duties.problem.problem import Duties
from distsolve.duties.problem.stages import stages_of
from distsolve.duties.relaxation.aggregation import aggregate
from distsolve.duties.relaxation.duals import ShadowPrices, lagrangian
from distsolve.duties.relaxation.tapering import CurveLimits
from distsolve.solving.best import Certificate

DUAL_DIGITS = 12


class Levels(NamedTuple):
    first_stage: Array
    stay: Array
    vehicle: Array
    least: Array
    most: Array


class Flows:
    """With `curves`, they obey those, but their duals prove nothing. Without `with_runs` they are
    fewer, and share no chargers."""

    def __init__(
        self, problem: Duties, curves: CurveLimits | None = None, with_runs: bool = True
    ) -> None:
        self.problem = problem
        self.curves = curves
        self.segments = segments = aggregate(
            problem, curves.must_begin if curves else None, with_runs
        )
        self.dearest = _dearest_energy(problem)
        self.price_scale = float(np.abs(problem.price).mean()) or self.dearest / problem.horizon
        own = problem.opportunities
        self.two_way = np.flatnonzero(own.back[segments.opportunity])  # segments

        # By flow.
        self.segment = np.append(np.arange(len(segments.size)), self.two_way)
        self.sign = np.where(np.arange(len(self.segment)) < len(segments.size), 1.0, -1.0)
        self.opportunity = opportunity = segments.opportunity[self.segment]
        self.vehicle = problem.owner[opportunity]
        draws = self.sign > 0
        self.size = size = segments.size[self.segment]
        self.first = first = segments.first[self.segment]
        self.power = np.where(draws, own.power[opportunity], own.back[opportunity])
        self.most = self.power * size
        if curves:
            self.most[draws] = (
                curves.most_draw[segments.size.cumsum() - segments.size] * size[draws]
            )
        self.least = own.least_power[opportunity] * size  # if it is not 0
        self.gain = np.where(draws, 1, -1 / problem.fleet.round_trip[self.vehicle])  # of intake
        station = own.station[opportunity]
        fee = problem.fee[station] / (self.power * (own.stop - own.first)[opportunity])
        self.cost = self.sign * problem.price[station, first]
        self.cost += np.where(draws, fee, problem.wear_cost)

        self.stages = stages = stages_of(problem)
        begins, self.level = np.unique(stages.at(own.stay[opportunity], first), return_inverse=True)
        ends = np.append(begins[1:], len(stages.stay)) - 1
        stay = stages.stay[ends]
        self.levels = Levels(
            begins, stay, problem.stays.vehicle[stay], stages.least[ends], stages.most[ends]
        )

    def on_circuits(self) -> tuple[Array, Array, Array, Array]:
        """The flow, the row, the slot and what a unit counts, for every row of a site."""
        station = self.problem.opportunities.station[self.opportunity]
        flow, row, coefficient = self.problem.links.of(station, with_soft=True)
        return flow, row, self.first[flow], coefficient * self.sign[flow]

    def on_cells(self) -> tuple[Array, Array, Array]:
        """The flow, the cell and what a unit counts, for the cells that can bind."""
        horizon = self.problem.horizon
        can_bind = self.segments.can_bind
        station = self.problem.opportunities.station[self.opportunity]
        first = self.first
        holds = np.flatnonzero(can_bind[station, first])
        flow, row, slot, load = self.on_circuits()
        counts = can_bind[row, slot]
        return (
            np.append(holds, flow[counts]),
            np.append(
                station[holds] * horizon + first[holds], row[counts] * horizon + slot[counts]
            ),
            np.append(1 / self.power[holds], load[counts]),
        )

    def without_dust(self, energy: Array) -> Array:
        energy = np.clip(energy, 0, self.most)
        energy[energy < DUST / 10] = 0
        return np.asarray(energy)

    def intakes(self, energy: Array) -> Array:
        """[flow], the intake at its level."""
        gain = np.bincount(self.level, self.gain * energy)
        total = gain.cumsum()
        first = np.searchsorted(self.levels.vehicle, self.levels.vehicle)
        return np.asarray((total - (total - gain)[first])[self.level])

    def draws(self, energy: Array) -> Array:
        """For all opportunities' slots in turn; negative where it gives."""
        size = self.segments.size
        return np.repeat(np.bincount(self.segment, self.sign * energy) / size, size)

    def certificate(self, rows: Array, floors: Array, levels: Array) -> Certificate[ShadowPrices]:
        """From the duals of the rows' cells, of the floors' and of the levels."""
        stages = np.repeat(levels, np.diff(self.levels.first_stage, append=len(self.stages.stay)))
        prices = (each.round(DUAL_DIGITS) for each in (rows, floors, stages))
        return lagrangian(self.problem, ShadowPrices(*prices))


def _dearest_energy(problem: Duties) -> float:
    """The most that a unit of energy can cost: in a single slot, and raising every peak."""
    rows = problem.rows
    floors = problem.floors
    station, row, coefficient = problem.links.of(np.arange(problem.station_count), with_soft=True)
    price = np.where(rows.is_soft, rows.price / rows.interval, 0)
    soft = ~floors.is_hard
    np.add.at(price, floors.circuit[soft], floors.price[soft].max(axis=1, initial=0))
    on_sites = np.bincount(station, price[row] * coefficient, 1).max()
    own = np.abs(problem.price).max() + problem.fee.max() + problem.shortfall_cost
    return float(own + problem.wear_cost + on_sites) or 1.0
