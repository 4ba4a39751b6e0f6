"""The strict model of a small component, with a binary for each slot of each opportunity.

It has every rule. Without the curves it is smaller, and gives only a bound where they matter.
"""

from dataclasses import replace

import numpy as np

from distsolve.base.arrays import Array
from distsolve.duties.models.curves import (
    Bands,
    add_filling,
    add_full_speed,
    add_rise,
    add_speed_limit,
    bands_of,
    booked_under_curves,
)
from distsolve.duties.parameters import PARAMETERS
from distsolve.duties.plans.charging import DUST, Charging, energy_prices, from_draws
from distsolve.duties.problem.problem import FIXED, SMART, Duties
from distsolve.duties.problem.stages import intake_at, stages_of
from distsolve.engines import optimise
from distsolve.engines.model import Builder, Limits
from distsolve.site.model import FloorConstraints, RowConstraints
from distsolve.site.network import NOWHERE
from distsolve.site.rows import interval_starts


class StrictModel:
    """With `served` None it serves as many as it can. With a number, it serves so many at least
    cost; with a mask, just those."""

    def __init__(self, problem: Duties, served: int | Array | None, with_curves: bool) -> None:
        self._gives_plans = with_curves or not problem.has_curves
        self._problem = problem
        self.builder = builder = Builder()
        self._opportunity, self._slot = problem.slots()
        self._power = problem.opportunities.power[self._opportunity]
        self._follows = np.flatnonzero(np.diff(self._opportunity) == 0) + 1
        count = len(self._slot)
        weight = float(served is not None)

        may_be_left = ~served if isinstance(served, np.ndarray) else problem.fleet.is_storage == 0
        self._left_out = builder.columns(
            problem.vehicle_count, 1 - weight, may_be_left, integer=True
        )
        if served is not None:
            left = problem.vehicle_count - int(np.sum(served))
            builder.add(builder.rows(1, left, left), self._left_out)
        self._draws = builder.columns(
            count, weight * energy_prices(problem), self._power, integer=False
        )
        self._booked = builder.columns(count, 0, self._power, integer=False)
        self._holds = builder.columns(count, 0, 1, integer=True)
        self._at_most(self._draws, self._booked, 1.0)
        self._at_most(self._booked, self._holds, self._power)
        self._add_discharging(weight)
        self._add_runs(weight)
        self._add_fixed_power()
        self._add_least_power()
        self._add_batteries(weight)
        for opportunity, bands in bands_of(problem).items() if with_curves else ():
            self._add_curve(opportunity, bands)
        self._add_rows(weight)
        self.model = builder.build()

    def _at_most(self, columns: Array, others: Array, factor: Array | float) -> Array:
        rows = self.builder.rows(len(columns), high=0)
        self.builder.add(rows, columns)
        self.builder.add(rows, others, -factor)
        return rows

    def _add_discharging(self, weight: float) -> None:
        """Each slot in which a vehicle could discharge has a binary for its direction."""
        problem = self._problem
        builder = self.builder
        back = problem.opportunities.back[self._opportunity]
        self._two_way = cells = np.flatnonzero(back)
        cost = weight * (problem.wear_cost - energy_prices(problem)[cells])
        self._given = builder.columns(len(cells), cost, back[cells], integer=False)
        self._gives = builder.columns(len(cells), 0, 1, integer=True)
        self._at_most(self._given, self._gives, back[cells])
        builder.add(
            self._at_most(self._booked[cells], self._holds[cells], self._power[cells]),
            self._gives,
            self._power[cells],
        )

    def _add_runs(self, weight: float) -> None:
        """A served vehicle plugs in at most once in a stay; at a smart station, for all of it."""
        builder = self.builder
        opportunities = self._problem.opportunities
        is_smart = opportunities.kind[self._opportunity] == SMART
        may_plug_in = np.ones(len(is_smart))
        may_plug_in[self._follows] = ~is_smart[self._follows]
        fee = self._problem.fee[opportunities.station[self._opportunity]]
        plugs_in = builder.columns(len(is_smart), weight * fee, may_plug_in, integer=False)
        begins = self._at_most(self._holds, plugs_in, 1.0)
        builder.add(begins[self._follows], self._holds[self._follows - 1], -1)
        stays_on = self._follows[is_smart[self._follows]]
        self._at_most(self._holds[stays_on - 1], self._holds[stays_on], 1.0)
        once = builder.rows(len(self._problem.stays.vehicle), high=1)
        builder.add(once[opportunities.stay[self._opportunity]], plugs_in)
        builder.add(once, self._left_out[self._problem.stays.vehicle])

    def _add_fixed_power(self) -> None:
        """A fixed session books its limit in all its slots, and draws it in all but the last."""
        opportunities = self._problem.opportunities
        is_level = ((opportunities.kind == FIXED) & (opportunities.taper == NOWHERE))[
            self._opportunity
        ]
        self._at_most(self._holds[is_level], self._booked[is_level], 1 / self._power[is_level])
        later = self._follows[is_level[self._follows]]
        full = self.builder.rows(len(later), high=1)
        self.builder.add(full, np.array([self._holds[later], self._holds[later - 1]]))
        self.builder.add(full, self._draws[later - 1], -1 / self._power[later])

    def _add_least_power(self) -> None:
        """A slot is on or off. One that is on has the least power, unless it is the last one on."""
        builder = self.builder
        least = self._problem.opportunities.least_power[self._opportunity]
        cells = np.flatnonzero(least > 0)
        on, is_last = (builder.columns(len(cells), 0, 1, integer=True) for _ in range(2))
        is_done = builder.columns(len(cells), 0, 1, integer=False)
        self._at_most(self._draws[cells], on, self._power[cells])
        booked = self._at_most(on, self._booked[cells], 1 / least[cells])
        reached = self._at_most(on, self._draws[cells], 1 / least[cells])
        builder.add(reached, is_last, -1)
        _, own, two_way = np.intersect1d(cells, self._two_way, return_indices=True)
        self._at_most(self._gives[two_way], on[own], 1.0)
        builder.add(booked[own], self._gives[two_way], -1)
        builder.add(reached[own], self._given[two_way], -1 / least[cells[own]])
        self._at_most(is_last, is_done, 1.0)
        follows = np.flatnonzero(np.diff(self._opportunity[cells]) == 0) + 1
        self._at_most(is_done[follows - 1], is_done[follows], 1.0)
        builder.add(
            builder.rows(len(follows), high=1), np.array([on[follows], is_done[follows - 1]])
        )

    def _add_batteries(self, weight: float) -> None:
        problem = self._problem
        builder = self.builder
        stages = stages_of(problem)
        vehicle = problem.stays.vehicle[stages.stay]
        stage = stages.at(problem.opportunities.stay[self._opportunity], self._slot)
        lowest = np.minimum(stages.least, 0)  # from which a stage's column counts its intake
        span = stages.most - lowest
        intake = builder.columns(len(vehicle), 0, span, integer=False)
        self._intake = intake
        self._lowest = lowest
        self._last_stage = stages.first[1:] - 1
        follows = np.flatnonzero(np.diff(vehicle) == 0) + 1
        rise = lowest.copy()
        rise[follows] -= lowest[follows - 1]
        balance = builder.rows(len(intake), rise, rise)
        builder.add(balance[stage], self._draws)
        round_trip = problem.fleet.round_trip[vehicle[stage[self._two_way]]]
        builder.add(balance[stage[self._two_way]], self._given, -1 / round_trip)
        builder.add(balance, intake, -1)
        builder.add(balance[follows], intake[follows - 1])
        need = np.maximum(stages.least, 0)
        enough = builder.rows(len(intake), low=need)
        builder.add(enough, intake)
        builder.add(enough, self._left_out[vehicle], need)

        last = stages.first[problem.fleet.first_stay[1:]] - 1
        goal = np.maximum(problem.fleet.goal - lowest[last], 0)
        short = builder.columns(len(goal), weight * problem.shortfall_cost, goal, integer=False)
        reaches = builder.rows(len(goal), low=goal)
        builder.add(reaches, np.array([short, intake[last]]))
        builder.add(reaches, self._left_out, goal)

        # A battery that begins beyond a bound may stay there, but not be taken there.
        over = (stages.most - intake_at(problem, problem.fleet.top)[stages.stay])[stage]
        cells = np.flatnonzero(over > DUST)
        draws = builder.columns(len(cells), 0, 1, integer=True)
        self._at_most(self._draws[cells], draws, self._power[cells])
        under_top = builder.rows(len(cells), high=span[stage[cells]])
        builder.add(under_top, intake[stage[cells]])
        builder.add(under_top, draws, over[cells])
        reserve = (intake_at(problem, problem.fleet.reserve)[stages.stay] - lowest)[
            stage[self._two_way]
        ]
        is_above = reserve > DUST
        self._at_most(
            self._gives[is_above], intake[stage[self._two_way[is_above]]], 1 / reserve[is_above]
        )

    def last_intakes(self, stays: Array) -> tuple[Array, Array]:
        """The columns of these stays' intakes at their ends, and what is to be added to those."""
        stage = self._last_stage[stays]
        return self._intake[stage], self._lowest[stage]

    def _add_curve(self, opportunity: int, bands: Bands) -> None:
        problem = self._problem
        builder = self.builder
        own = problem.opportunities
        cells = np.flatnonzero(self._opportunity == opportunity)
        filling = add_filling(builder, bands, len(cells))

        # The bands hold the intake: first that of the stay before, and then what flows.
        stay = own.stay[opportunity]
        vehicle = problem.stays.vehicle[stay]
        before, lowest = self.last_intakes(np.arange(problem.fleet.first_stay[vehicle], stay)[-1:])
        offset = lowest.sum() - bands.edges[0]
        on_arrival = builder.rows(1, offset, offset)
        builder.add(on_arrival, filling.filled[0])
        builder.add(on_arrival, before, -1)
        flows = builder.rows(len(cells), 0, 0)
        add_rise(builder, flows, filling.filled, 1.0)
        builder.add(flows, self._draws[cells], -1)
        if own.back[opportunity]:
            given = self._given[np.searchsorted(self._two_way, cells)]
            builder.add(flows, given, 1 / problem.fleet.round_trip[vehicle])

        power = own.power[opportunity]
        add_speed_limit(builder, bands, filling, self._draws[cells], power)
        if own.kind[opportunity] == FIXED:
            columns = self._draws[cells], self._booked[cells], self._holds[cells]
            add_full_speed(builder, bands, filling, *columns, power)

    def _add_rows(self, weight: float) -> None:
        problem = self._problem
        rows = problem.rows
        station = problem.opportunities.station[self._opportunity]
        cells = np.append(np.arange(len(station)), self._two_way)
        sign = np.where(np.arange(len(cells)) < len(station), 1, -1)
        at, row, coefficient = problem.links.of(station[cells], with_soft=True)
        load = sign[at] * coefficient
        column = np.concatenate([self._holds, np.append(self._booked, self._given)[at]])
        slot = np.concatenate([self._slot, self._slot[cells[at]]])
        cell = np.concatenate([station, row]) * problem.horizon + slot
        amount = np.concatenate([np.ones(len(station)), load])
        pooled = interval_starts(rows.interval, rows.lead, problem.horizon)
        pooled += problem.horizon * np.arange(len(pooled))[:, None]
        RowConstraints(self.builder, rows, column, cell, amount, weight, pooled)

        floors = problem.floors
        entries = np.append(self._draws, self._given)[at], row, self._slot[cells[at]], load
        single_slots = np.broadcast_to(np.arange(problem.horizon), floors.level.shape)
        FloorConstraints(self.builder, floors, entries, floors.price > 0, single_slots, weight)
        self._idle_cost = weight * problem.idle_cost()

    def solve(self, limits: Limits) -> tuple[float, Charging | None]:
        """The bound on the objective, and a valid plan if it has one."""
        result = optimise(self.model, limits)
        bound = result.bound - self._idle_cost
        if result.values is None or not self._gives_plans:
            return bound, None
        return bound, self.plan_of(self._moving_least(result.values, limits))

    def plan_of(self, values: Array) -> Charging | None:
        if not self._gives_plans:
            return None
        problem = self._problem
        own = problem.opportunities
        draw = np.clip(values[self._draws], 0, self._power)
        draw[self._two_way] -= np.clip(values[self._given], 0, self.model.upper[self._given])
        draw[(np.abs(draw) < DUST) | (values[self._holds] < 0.5)] = 0
        is_fixed = own.kind[self._opportunity] == FIXED
        at_fixed = booked_under_curves(problem, draw)
        least = np.where(is_fixed, at_fixed, own.least_power[self._opportunity])
        booked = np.where(draw > 0, np.maximum(draw, least), draw)
        return from_draws(problem, values[self._left_out] < 0.5, draw, booked)

    def _moving_least(self, values: Array, limits: Limits) -> Array:
        """A solution with the same binaries and cost, in which least is discharged."""
        if not values[self._given].any():
            return values
        binaries = np.flatnonzero(self.model.integer)
        chosen = values[binaries].round()
        self.builder.add(self.builder.rows(len(binaries), chosen, chosen), binaries)
        cost = self.model.cost.copy()
        cost[self._given] += PARAMETERS.reluctance * (np.abs(self._problem.price).mean() or 1)
        linear = replace(self.builder.build(), cost=cost, integer=np.zeros(len(cost), bool))
        steadier = optimise(linear, limits).values
        return values if steadier is None else steadier
