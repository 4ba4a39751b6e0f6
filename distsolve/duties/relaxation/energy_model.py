"""The linear model of duties: how much each vehicle draws or gives, and when.

With x the energy that a segment draws, d what it gives, and y the share of a duty left undone:

    min  Σ price (x - d) + wear_cost Σ d + shortfall_cost Σ short + Σ undone_cost y + sites
         intake[k] = intake[k - 1] + Σ (x - d / round_trip) + (need[k] - need[k - 1]) y
         least[k] ≤ intake[k] ≤ most[k]                                  for each stage k
         intake[last] + short ≥ goal
         Σ (x / power + d / back) ≤ chargers,    and the rows and floors of the sites

It is a *fluid* relaxation: a vehicle holds only the share of a charger that it draws, may pause,
may draw and give at once, has no least power, and pays a fee in proportion to its energy. So its
duals prove a bound.
"""

import numpy as np

from distsolve.base.arrays import Array, spans
from distsolve.duties.plans.charging import DUST
from distsolve.duties.problem.stages import two_way_stays
from distsolve.duties.relaxation.duals import ShadowPrices
from distsolve.duties.relaxation.flows import Flows
from distsolve.duties.relaxation.tapering import Limit
from distsolve.engines.model import Builder, Optimum
from distsolve.site.model import FloorConstraints, RowConstraints
from distsolve.solving.best import Certificate

UNDONE_COST = 20.0  # times all that a kWh can cost, so that no duty is left undone by choice


class EnergyModel:
    """Its first columns are the flows."""

    def __init__(self, flows: Flows) -> None:
        self.flows = flows
        self.problem = flows.problem
        self.builder = Builder()
        self.columns = self.builder.columns(len(flows.cost), flows.cost, flows.most, integer=False)
        self._add_batteries()
        self._add_sites()
        self._add_turns()
        self._add_least_power()
        if flows.curves and flows.curves.limits:
            self.add_curves(flows.curves.limits)
        self.model = self.builder.build()

    def _add_batteries(self) -> None:
        """A level's column is its intake above its least."""
        problem = self.problem
        builder = self.builder
        flows = self.flows
        _, stay, vehicle, least, most = flows.levels
        follows = np.flatnonzero(np.diff(vehicle) == 0) + 1
        last = np.flatnonzero(np.diff(vehicle, append=-1))
        self._follows = np.isin(np.arange(len(stay)), follows)

        def rise(values: Array) -> Array:
            return np.asarray(values - np.roll(values, 1) * self._follows)

        need = np.maximum(problem.stays.least, 0)[stay]
        undone_cost = UNDONE_COST * flows.dearest * need.max()
        has_need = np.bincount(vehicle, need)[vehicle[last]] > 0
        self.undone = builder.columns(len(last), undone_cost, has_need, integer=False)
        self._above = builder.columns(len(stay), 0, most - least, integer=False)
        self._balance = balance = builder.rows(len(stay), rise(least), rise(least))
        builder.add(balance[flows.level], self.columns, flows.gain)
        builder.add(balance, self._above, -1)
        builder.add(balance[follows], self._above[follows - 1])
        rises = np.flatnonzero(rise(need))
        builder.add(balance[rises], self.undone[vehicle[rises]], rise(need)[rises])

        optional = problem.fleet.goal - least[last]
        at = np.flatnonzero(optional > DUST)
        short = builder.columns(len(at), problem.shortfall_cost, optional[at], integer=False)
        reaches = builder.rows(len(at), low=optional[at])
        builder.add(reaches, np.array([short, self._above[last[at]]]))

    def _add_sites(self) -> None:
        problem = self.problem
        segments = self.flows.segments
        on_circuits = self.flows.on_circuits()
        coefficient = np.abs(on_circuits[-1])
        is_breached = (problem.rows.limits() < 0).any() or (
            problem.floors.level[problem.floors.is_hard] > 0
        ).any()
        breach_price = (
            is_breached * UNDONE_COST * self.flows.dearest / coefficient.min(initial=np.inf)
        )
        self.breach_cost = breach_price * coefficient.max(initial=0) * problem.links.row.shape[1]
        self._rows = RowConstraints(
            self.builder,
            problem.rows,
            *self.flows.on_cells(),
            pooled=segments.pooled,
            breach_price=breach_price,
        )
        self._floors = FloorConstraints(
            self.builder,
            problem.floors,
            on_circuits,
            segments.can_lack,
            segments.pooled[problem.floors.circuit] % problem.horizon,
            breach_price=breach_price,
        )

    def _add_turns(self) -> None:
        """Where it pays to waste energy, a segment's two flows must at least share its time."""
        flows = self.flows
        given = np.flatnonzero((flows.sign < 0) & flows.segments.pays_to_waste[flows.segment])
        both = np.array([flows.segment[given], given])
        shares = self.builder.rows(len(given), high=flows.size[given])
        self.builder.add(shares, both, 1 / flows.power[both])

    def _add_least_power(self) -> None:
        """What each flow of a two-way segment lacks of the least power. That is free, until
        `Directions` puts a price on it."""
        flows = self.flows
        back = self.problem.opportunities.back[flows.opportunity]
        self.with_least = np.flatnonzero(flows.least * back)
        least = flows.least[self.with_least]
        self.lacking = self.builder.columns(len(least), 0, least, integer=False)
        reaches = self.builder.rows(len(least), low=least)
        self.builder.add(reaches, np.array([self.with_least, self.lacking]))

    def add_curves(self, limits: list[Limit]) -> None:
        builder = self.builder
        flows = self.flows
        opportunity, slot, weight, high = map(np.array, zip(*limits, strict=True))
        at = self.problem.opportunities.offset[opportunity] + slot
        segment = np.searchsorted(flows.segments.size.cumsum(), at, "right")
        level = flows.level[segment]
        follows = self._follows[level]
        is_two_way = two_way_stays(self.problem)[self.problem.opportunities.stay[opportunity]]
        least_before = flows.levels.least[level - 1] * follows
        rows = builder.rows(len(limits), high=high - weight * least_before * is_two_way)
        builder.add(rows, segment)
        builder.add(rows[follows], self._above[level[follows] - 1], weight[follows])
        first = np.where(
            is_two_way, segment, np.searchsorted(flows.segments.opportunity, opportunity)
        )
        row, earlier = spans(first, segment - first)
        builder.add(rows[row], earlier, weight[row])

    def peaks(self) -> tuple[Array, Array]:
        """The soft rows that are in the model, and the column of each one's peak."""
        return self._rows.soft, self._rows.peaks

    def last_intakes(self, stays: Array) -> tuple[Array, Array]:
        """The columns of these stays' intakes at their ends, and what is to be added to those."""
        levels = self.flows.levels
        level = np.searchsorted(levels.stay, stays, "right") - 1
        return self._above[level], levels.least[level]

    def duals(self, optimum: Optimum) -> Certificate[ShadowPrices]:
        duals = optimum.duals
        return self.flows.certificate(
            self._rows.duals(duals), self._floors.duals(duals), duals[self._balance]
        )
