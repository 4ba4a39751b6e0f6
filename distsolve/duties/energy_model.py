"""The linear model of duties: how much each vehicle draws, and when.

With x the energy of a piece, and y the share of a duty that is left undone:

    min  Σ price x + Σ peak_price peak + shortfall_cost Σ short + Σ undone_cost y
         intake[k] = intake[k - 1] + Σ x[k] + (least[k] - least[k - 1]) y      for each stay k
         least[k] ≤ intake[k] ≤ most[k],    intake[last] + short ≥ goal (1 - y)
         Σ x / power ≤ chargers,    and the rows of the sites

It is a *fluid* relaxation: a vehicle holds only the share of a charger that it draws, may pause,
has no least power, and pays a fee in proportion to its energy. So its duals prove a bound.
"""

from typing import NamedTuple

import numpy as np

from distsolve.base.arrays import Array, spans
from distsolve.duties.charging import DUST
from distsolve.duties.pieces import cut
from distsolve.duties.problem import Duties
from distsolve.duties.tapering import CurveLimits, Limit
from distsolve.engines.model import Builder, Optimum
from distsolve.site.model import RowConstraints

UNDONE_COST = 20.0  # times all that a kWh can cost, so that no duty is left undone by choice
DUAL_DIGITS = 12


class DutyDuals(NamedTuple):
    """Shadow prices, and all that is needed for their bound on any set of vehicles."""

    rows: Array  # [row, slot]
    stays: Array  # [stay], of a unit of energy that is drawn in it
    least: Array  # [vehicle], its part of the Lagrangian
    capacity_value: float

    def bound(self, is_served: Array) -> float:
        return float(self.least[is_served].sum() - self.capacity_value)


class EnergyModel:
    """With `curves`, its solutions obey those, but its duals prove nothing."""

    def __init__(self, problem: Duties, curves: CurveLimits | None = None) -> None:
        self.problem = problem
        self.pieces = pieces = cut(problem, curves.must_begin if curves else None)
        self._builder = builder = Builder()
        opportunities = problem.opportunities
        station = opportunities.station[pieces.opportunity]
        price = problem.price[station, pieces.first]
        self._power = opportunities.power[pieces.opportunity]
        whole_stay = self._power * (opportunities.stop - opportunities.first)[pieces.opportunity]
        price = price + problem.fee[station] / whole_stay
        self._most = self._power * pieces.size
        if curves:
            self._most = curves.most_draw[pieces.size.cumsum() - pieces.size] * pieces.size
        self.energy = builder.columns(len(price), price, self._most, integer=False)
        self.dearest = _dearest_energy(problem)
        self._add_batteries()
        self._add_rows(station)
        if curves and curves.limits:
            self._add_curves(curves.limits)
        self.model = builder.build()

    def _add_batteries(self) -> None:
        """A stay's column is its intake above the least."""
        problem = self.problem
        builder = self._builder
        stays = problem.stays
        count = len(stays.vehicle)
        follows = np.flatnonzero(np.diff(stays.vehicle) == 0) + 1
        last = problem.fleet.first_stay[1:] - 1
        rise = stays.least.copy()
        rise[follows] -= stays.least[follows - 1]
        need = stays.least[last]
        undone_cost = UNDONE_COST * self.dearest * need.max()
        self.undone = builder.columns(len(last), undone_cost, need > 0, integer=False)
        self._above = builder.columns(count, 0, stays.most - stays.least, integer=False)
        self._balance = balance = builder.rows(count, rise, rise)
        builder.add(balance[problem.opportunities.stay[self.pieces.opportunity]], self.energy)
        builder.add(balance, self._above, -1)
        builder.add(balance[follows], self._above[follows - 1])
        rises = np.flatnonzero(rise)
        builder.add(balance[rises], self.undone[stays.vehicle[rises]], rise[rises])

        optional = problem.fleet.goal - need
        at = np.flatnonzero(optional > DUST)
        short = builder.columns(len(at), problem.shortfall_cost, optional[at], integer=False)
        reaches = builder.rows(len(at), low=optional[at])
        builder.add(reaches, np.array([short, self._above[last[at]]]))

    def _add_rows(self, station: Array) -> None:
        problem = self.problem
        pieces = self.pieces
        at, row, coefficient = problem.links.of(station, with_soft=True)
        piece = np.concatenate([np.arange(len(station)), at])
        cell = np.concatenate([station, row]) * problem.horizon + pieces.first[piece]
        amount = np.concatenate([1 / self._power, coefficient])
        counts = pieces.can_bind.ravel()[cell]
        entries = self.energy[piece[counts]], cell[counts], amount[counts]
        self._rows = RowConstraints(self._builder, problem.rows, *entries, pooled=pieces.pooled)

    def _add_curves(self, limits: list[Limit]) -> None:
        problem = self.problem
        builder = self._builder
        opportunity, slot, weight, high = map(np.array, zip(*limits, strict=True))
        rows = builder.rows(len(limits), high=high)
        first = np.searchsorted(self.pieces.opportunity, opportunity)
        at = problem.opportunities.offset[opportunity] + slot
        piece = np.searchsorted(self.pieces.size.cumsum(), at, "right")
        builder.add(rows, self.energy[piece])
        row, earlier = spans(first, piece - first)
        builder.add(rows[row], self.energy[earlier], weight[row])
        stay = problem.opportunities.stay[opportunity]
        follows = stay > problem.fleet.first_stay[problem.stays.vehicle[stay]]
        builder.add(rows[follows], self._above[stay[follows] - 1], weight[follows])

    def draws(self, values: Array) -> Array:
        """For all opportunities' slots in turn. Each piece shares its energy evenly."""
        energy = np.clip(values[self.energy], 0, self._most)
        energy[energy < DUST / 10] = 0
        return np.repeat(energy / self.pieces.size, self.pieces.size)

    def reduced_costs(self, optimum: Optimum) -> Array:
        """For all opportunities' slots in turn, at the model's own costs."""
        model = self.model
        column = np.repeat(np.arange(len(model.cost)), np.diff(model.column_start))
        paid = np.bincount(
            column, model.coefficient * optimum.duals[model.row_index], len(model.cost)
        )
        return np.repeat((model.cost - paid)[self.energy], self.pieces.size)

    def duals(self, optimum: Optimum) -> DutyDuals:
        """Weak duality gives their bound, whatever the engine's tolerances have done to them."""
        rows = self._rows.duals(optimum.duals).round(DUAL_DIGITS)
        stays = optimum.duals[self._balance].round(DUAL_DIGITS)
        return lagrangian(self.problem, rows, stays)


def _dearest_energy(problem: Duties) -> float:
    """The most that a unit of energy can cost: in a single slot, and raising every peak."""
    rows = problem.rows
    station, row, coefficient = problem.links.of(np.arange(problem.station_count), with_soft=True)
    peak_price = np.where(rows.is_soft, rows.price / rows.interval, 0)[row] * coefficient
    on_peaks = np.bincount(station, peak_price, 1).max()
    return (
        float(np.abs(problem.price).max() + problem.fee.max() + problem.shortfall_cost + on_peaks)
        or 1.0
    )


def lagrangian(problem: Duties, of_rows: Array, of_stays: Array) -> DutyDuals:
    """The duals with the parts of their bound."""
    opportunities = problem.opportunities
    stays = problem.stays
    opportunity, slot = problem.slots()
    per_energy = problem.price.copy()
    station, row, coefficient = problem.links.of(np.arange(problem.station_count), with_soft=True)
    np.add.at(per_energy, station, of_rows[row] * coefficient[:, None])

    # A stay takes one opportunity, and there each slot in which full power pays for its charger.
    station = opportunities.station[opportunity]
    margin = per_energy[station, slot] - of_stays[opportunities.stay[opportunity]]
    gain = np.minimum(margin * opportunities.power[opportunity] + of_rows[station, slot], 0)
    with_fee = np.bincount(opportunity, gain) + problem.fee[opportunities.station]
    of_sessions = np.minimum.reduceat(np.minimum(with_fee, 0), stays.first_opportunity)

    # Its intake is the least, the most, or at the end of the duty just the goal.
    last = problem.fleet.first_stay[1:] - 1
    next_dual = np.append(of_stays[1:], 0)
    next_dual[last] = 0
    goal = np.zeros(len(of_stays))
    goal[last] = problem.fleet.goal
    intake = np.array([stays.least, stays.most, np.clip(goal, stays.least, stays.most)])
    of_intakes = (of_stays - next_dual) * intake
    of_intakes += problem.shortfall_cost * np.maximum(goal - intake, 0)
    least = np.bincount(stays.vehicle, of_sessions + of_intakes.min(axis=0))
    return DutyDuals(of_rows, of_stays, least, float((of_rows * problem.rows.capacity).sum()))


def plainest_duals(problem: Duties) -> DutyDuals:
    """For a bound before any model is solved: all energy costs at least the lowest price."""
    lowest = np.full(len(problem.stays.vehicle), max(problem.price.min(), 0))
    return lagrangian(problem, np.zeros(problem.rows.capacity.shape), lowest)
