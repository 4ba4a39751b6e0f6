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
from distsolve.duties.problem.problem import Duties
from distsolve.duties.problem.stages import stages_of, two_way_stays
from distsolve.duties.relaxation.aggregation import aggregate
from distsolve.duties.relaxation.duals import ShadowPrices, lagrangian
from distsolve.duties.relaxation.tapering import CurveLimits, Limit
from distsolve.engines.model import Builder, Optimum
from distsolve.site.model import FloorConstraints, RowConstraints
from distsolve.solving.best import Certificate

UNDONE_COST = 20.0  # times all that a kWh can cost, so that no duty is left undone by choice
DUAL_DIGITS = 12


class EnergyModel:
    """With `curves`, its solutions obey those, but its duals prove nothing.

    A *flow* is the x or the d of a segment. The first flows are the x of all segments in turn.
    """

    def __init__(self, problem: Duties, curves: CurveLimits | None = None) -> None:
        self.problem = problem
        self.segments = segments = aggregate(problem, curves.must_begin if curves else None)
        self.builder = Builder()
        self.dearest = _dearest_energy(problem)
        self.price_scale = float(np.abs(problem.price).mean()) or self.dearest / problem.horizon
        self.two_way = np.flatnonzero(problem.opportunities.back[segments.opportunity])
        self.segment = np.append(np.arange(len(segments.size)), self.two_way)  # [flow]
        self.sign = np.where(np.arange(len(self.segment)) < len(segments.size), 1.0, -1.0)
        self.opportunity = segments.opportunity[self.segment]  # [flow]
        self._add_flows(curves)
        self._add_batteries()
        self._add_sites()
        self._add_turns()
        self._add_least_power()
        if curves and curves.limits:
            self._add_curves(curves.limits)
        self.model = self.builder.build()

    def _add_flows(self, curves: CurveLimits | None) -> None:
        problem = self.problem
        segments = self.segments
        own = problem.opportunities
        station = own.station[self.opportunity]
        draws = self.sign > 0
        self._power = np.where(draws, own.power[self.opportunity], own.back[self.opportunity])
        fee = problem.fee[station] / (self._power * (own.stop - own.first)[self.opportunity])
        cost = self.sign * problem.price[station, segments.first[self.segment]]
        cost += np.where(draws, fee, problem.wear_cost)
        self._most = self._power * segments.size[self.segment]
        if curves:
            self._most[draws] = (
                curves.most_draw[segments.size.cumsum() - segments.size] * segments.size
            )
        self.flows = self.builder.columns(len(cost), cost, self._most, integer=False)
        round_trip = problem.fleet.round_trip[problem.owner[self.opportunity]]
        self.gain = np.where(draws, 1, -1 / round_trip)  # [flow], of intake

    def _add_batteries(self) -> None:
        """The stages of one segment share a column: their last intake, above its least."""
        problem = self.problem
        builder = self.builder
        self._stages = stages = stages_of(problem)
        stay = problem.opportunities.stay[self.opportunity]
        self._begins, self._level = np.unique(
            stages.at(stay, self.segments.first[self.segment]), return_inverse=True
        )
        ends = np.append(self._begins[1:], len(stages.stay)) - 1
        vehicle = problem.stays.vehicle[stages.stay[ends]]
        self._least = least = stages.least[ends]
        follows = np.flatnonzero(np.diff(vehicle) == 0) + 1
        last = np.flatnonzero(np.diff(vehicle, append=-1))
        self._follows = np.isin(np.arange(len(ends)), follows)

        def rise(values: Array) -> Array:
            return np.asarray(values - np.roll(values, 1) * self._follows)

        need = np.maximum(problem.stays.least, 0)[stages.stay[ends]]
        undone_cost = UNDONE_COST * self.dearest * need.max()
        self.undone = builder.columns(len(last), undone_cost, need[last] > 0, integer=False)
        self._above = builder.columns(len(ends), 0, stages.most[ends] - least, integer=False)
        self._balance = balance = builder.rows(len(ends), rise(least), rise(least))
        builder.add(balance[self._level], self.flows, self.gain)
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
        segments = self.segments
        station = problem.opportunities.station[self.opportunity]
        first = segments.first[self.segment]
        at, row, coefficient = problem.links.of(station, with_soft=True)
        load = coefficient * self.sign[at]
        flow = np.concatenate([np.arange(len(station)), at])
        cell = np.concatenate([station, row]) * problem.horizon + first[flow]
        amount = np.concatenate([1 / self._power, load])
        counts = segments.can_bind.ravel()[cell]
        entries = self.flows[flow[counts]], cell[counts], amount[counts]
        is_breached = (problem.rows.limits() < 0).any() or (
            problem.floors.level[problem.floors.is_hard] > 0
        ).any()
        breach_price = is_breached * UNDONE_COST * self.dearest / coefficient.min(initial=np.inf)
        self.breach_cost = breach_price * coefficient.max(initial=0) * problem.links.row.shape[1]
        self._rows = RowConstraints(
            self.builder, problem.rows, *entries, pooled=segments.pooled, breach_price=breach_price
        )
        self._floors = FloorConstraints(
            self.builder,
            problem.floors,
            (self.flows[at], row, first[at], load),
            segments.can_lack,
            segments.pooled[problem.floors.circuit] % problem.horizon,
            breach_price=breach_price,
        )

    def _add_turns(self) -> None:
        """Where it pays to waste energy, a segment's two flows must at least share its time."""
        given = np.flatnonzero((self.sign < 0) & self.segments.pays_to_waste[self.segment])
        both = np.array([self.segment[given], given])
        shares = self.builder.rows(len(given), high=self.segments.size[self.segment[given]])
        self.builder.add(shares, self.flows[both], 1 / self._power[both])

    def _add_least_power(self) -> None:
        """What each flow of a two-way segment lacks of the least power. That is free, until
        `Directions` puts a price on it."""
        own = self.problem.opportunities
        self.least_flow = own.least_power[self.opportunity] * self.segments.size[self.segment]
        self.with_least = np.flatnonzero(self.least_flow * own.back[self.opportunity])
        least = self.least_flow[self.with_least]
        self.lacking = self.builder.columns(len(least), 0, least, integer=False)
        reaches = self.builder.rows(len(least), low=least)
        self.builder.add(reaches, np.array([self.flows[self.with_least], self.lacking]))

    def _add_curves(self, limits: list[Limit]) -> None:
        builder = self.builder
        opportunity, slot, weight, high = map(np.array, zip(*limits, strict=True))
        at = self.problem.opportunities.offset[opportunity] + slot
        segment = np.searchsorted(self.segments.size.cumsum(), at, "right")
        level = self._level[segment]
        follows = self._follows[level]
        is_two_way = two_way_stays(self.problem)[self.problem.opportunities.stay[opportunity]]
        least_before = self._least[level - 1] * follows
        rows = builder.rows(len(limits), high=high - weight * least_before * is_two_way)
        builder.add(rows, self.flows[segment])
        builder.add(rows[follows], self._above[level[follows] - 1], weight[follows])
        first = np.where(
            is_two_way, segment, np.searchsorted(self.segments.opportunity, opportunity)
        )
        row, earlier = spans(first, segment - first)
        builder.add(rows[row], self.flows[earlier], weight[row])

    def last_intakes(self, stays: Array) -> tuple[Array, Array]:
        """The columns of these stays' intakes at their ends, and what is to be added to those."""
        level = np.searchsorted(self._begins, self._stages.first[stays + 1]) - 1
        return self._above[level], self._least[level]

    def energies(self, values: Array) -> Array:
        """[flow]"""
        energy = np.clip(values[self.flows], 0, self._most)
        energy[energy < DUST / 10] = 0
        return np.asarray(energy)

    def intakes(self, values: Array) -> Array:
        """[flow], the intake at the end of its stage."""
        return np.asarray((self._least + values[self._above])[self._level])

    def by_slot(self, of_flows: Array) -> Array:
        """For all opportunities' slots in turn. Each segment shares its flows' sum evenly."""
        size = self.segments.size
        return np.repeat(np.bincount(self.segment, of_flows) / size, size)

    def draws(self, values: Array) -> Array:
        """For all opportunities' slots in turn; negative where it gives."""
        return self.by_slot(self.sign * self.energies(values))

    def reduced_costs(self, optimum: Optimum) -> Array:
        """Of drawing, for all opportunities' slots in turn, at the model's own costs."""
        reduced = self.model.reduced_costs(self.model.cost, optimum.duals)
        return np.repeat(reduced[self.flows[self.sign > 0]], self.segments.size)

    def duals(self, optimum: Optimum) -> Certificate[ShadowPrices]:
        lengths = np.diff(self._begins, append=len(self._stages.stay))
        prices = (
            self._rows.duals(optimum.duals),
            self._floors.duals(optimum.duals),
            np.repeat(optimum.duals[self._balance], lengths),
        )
        return lagrangian(self.problem, ShadowPrices(*(each.round(DUAL_DIGITS) for each in prices)))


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
