"""The counted-starts model, over any set of options.

Vehicles that would charge alike at a station form a *chain*. They flow to it, enter when they
arrive, and wait along it until a start takes them:

    Σ flow[v, chain] + Σ direct[v, option] + left_out[v] = 1       for each vehicle
    entering[chain, t] + waiting[chain, t-1] = n[chain, t] + waiting[chain, t]
    Σ starts that cover a cell ≤ its capacity

Only the counts n are integers, so the solver never branches on which of two like vehicles goes
first. A vehicle that is like no other gets a binary for each of its options instead.
"""

from dataclasses import replace

import numpy as np

from distsolve.arrays import Array, stack, take
from distsolve.budget import Budget
from distsolve.engines import optimise
from distsolve.engines.model import Builder, Limits, Result
from distsolve.methods.choices import Choices, discounts, pairs, starting, uses
from distsolve.methods.kernels.problem import Problem

SMALLEST_CHAIN = 3
WHOLE = 1e-6


class StartsModel:
    """`forfeit` is the cost of leaving a vehicle out, which at most `may_leave` of them may be.

    With `priced` false the sessions cost nothing, so only the forfeits count.
    """

    def __init__(
        self,
        problem: Problem,
        vehicles: Array,
        options: Choices,
        *,
        may_leave: int = 0,
        planned_served: int = 0,
        forfeit: Array | float = 0.0,
        priced: bool = True,
    ) -> None:
        self._problem, self._vehicles = problem, np.sort(vehicles)
        self._builder = builder = Builder()
        self._serve = builder.rows(len(vehicles), 1, 1)
        forfeit = np.broadcast_to(forfeit, len(vehicles))[np.argsort(vehicles)]
        # Where only they cost anything, marking them whole lets the engine round its bound up.
        self._left_out = builder.columns(
            len(vehicles), forfeit, min(may_leave, 1), integer=not priced
        )
        builder.add(self._serve, self._left_out)
        if 0 < may_leave < len(vehicles):
            builder.add(builder.rows(1, high=may_leave), self._left_out)
        if planned_served and may_leave:
            planned = self._left_out[problem.planned[self._vehicles] > 0]
            builder.add(builder.rows(1, high=len(planned) - planned_served), planned)

        options = take(options, np.unique(self._key(options), return_index=True)[1])
        chained = discounts(problem, *options[:3]) == 0  # a discount is one vehicle's alone
        chained[chained] = self._add_chains(take(options, chained), float(priced))
        self._direct = direct = take(options, ~chained)
        self._picks = builder.columns(len(direct.cost), direct.cost * priced, 1, integer=True)
        builder.add(self._row_of(direct.vehicle), self._picks)

        start, cell, amount = uses(problem, stack([direct, self._nodes]))
        self._cells, row = np.unique(cell, return_inverse=True)
        self._limits = builder.rows(len(self._cells), high=problem.capacity.ravel()[self._cells])
        builder.add(self._limits[row], np.concatenate([self._picks, self._counts])[start], amount)
        self.model = builder.build()

    def _key(self, choices: Choices) -> Array:
        return np.asarray(self._pair_key(choices) * self._problem.price.shape[1] + choices.start)

    def _pair_key(self, choices: Choices) -> Array:
        stations = len(self._problem.power)
        return np.asarray(choices.vehicle.astype(np.int64) * stations + choices.station)

    def _row_of(self, vehicle: Array) -> Array:
        return np.asarray(self._serve[np.searchsorted(self._vehicles, vehicle)])

    def _add_chains(self, options: Choices, weight: float) -> Array:
        """Add flows, counts and waits, and return which of the options they cover."""
        problem, builder, horizon = self._problem, self._builder, self._problem.price.shape[1]
        keys, first, pair = np.unique(self._pair_key(options), True, True)
        terms = pairs(problem, options.vehicle[first], options.station[first])
        likeness = terms.station, terms.power, problem.energy[terms.vehicle], terms.latest
        _, chain, size = np.unique(np.column_stack(likeness), False, True, True, axis=0)
        linked = size[chain] >= SMALLEST_CHAIN
        chained: Array = linked[pair]

        self._terms, self._pair_keys, self._chain = take(terms, linked), keys[linked], chain[linked]
        place = (chain[pair] * horizon + options.start)[chained]
        self._places, example = np.unique(place, return_index=True)
        nodes = take(options, np.flatnonzero(chained)[example])
        node_cost = nodes.cost - terms.km[pair[chained][example]] * problem.cost_per_km
        self._nodes, count = nodes, len(self._places)
        most = size[self._places // horizon]
        self._entry = np.searchsorted(self._places, self._chain * horizon + self._terms.earliest)

        drive_cost = self._terms.km * problem.cost_per_km
        self._flows = builder.columns(len(drive_cost), weight * drive_cost, 1, integer=False)
        self._counts = builder.columns(count, weight * node_cost, most, integer=True)
        self._goes_on = on = np.flatnonzero(np.diff(self._places // horizon) == 0)
        self._waits = builder.columns(len(on), 0, most[on], integer=False)
        balance = builder.rows(count, 0, 0)
        builder.add(self._row_of(self._terms.vehicle), self._flows)
        builder.add(balance[self._entry], self._flows)
        builder.add(balance, self._counts, -1)
        builder.add(balance[on], self._waits, -1)
        builder.add(balance[on + 1], self._waits)
        return chained

    def _encode(self, plan: Choices) -> Array:
        values, horizon = np.zeros(len(self.model.cost)), self._problem.price.shape[1]
        values[self._left_out] = ~np.isin(self._vehicles, plan.vehicle)
        values[self._picks] = np.isin(self._key(self._direct), self._key(plan))
        plan = take(plan, ~np.isin(self._key(plan), self._key(self._direct)))
        pair = np.searchsorted(self._pair_keys, self._pair_key(plan))
        node = np.searchsorted(self._places, self._chain[pair] * horizon + plan.start)
        values[self._flows[pair]] = 1
        values[self._counts] = started = np.bincount(node, minlength=len(self._places))
        entered = np.bincount(self._entry[pair], minlength=len(self._places))
        values[self._waits] = np.cumsum(entered - started)[self._goes_on]
        return values

    def _decode(self, values: Array) -> Choices:
        # Along each chain, whoever came first starts first.
        flowing = np.flatnonzero(values[self._flows] > 0.5)
        flowing = flowing[np.argsort(self._entry[flowing], kind="stable")]
        start = np.repeat(self._nodes.start, np.round(values[self._counts]).astype(int))
        chained = starting(self._problem, take(self._terms, flowing), start)
        return stack([take(self._direct, values[self._picks] > 0.5), chained])

    def solve(
        self, engine: str, limits: Limits, start: Choices | None = None
    ) -> tuple[Result, Choices | None]:
        """`start` must be a feasible plan made of the model's options."""
        begin = None if start is None else self._encode(start)
        result = optimise(engine, self.model, limits, begin)
        if result.values is None:
            return result, None
        # Whole counts admit whole flows at the same cost, but the engine may have split some.
        plan = self.round(engine, Limits(Budget(limits.budget.left() + 1)), result.values)
        return (result if plan else Result("stopped", bound=result.bound)), plan

    def relax(self, engine: str, limits: Limits) -> tuple[Result, Array]:
        """Solve the linear relaxation, and return the shadow prices of the cells."""
        linear = replace(self.model, integer=np.zeros_like(self.model.integer))
        # With tight upper bounds the engine could put the price of a cell on a column instead.
        upper = np.where(linear.upper > 0, linear.upper + 1, 0)
        result = optimise(engine, replace(linear, upper=upper), limits)
        shadow = np.zeros(self._problem.capacity.size)
        if result.duals is not None:
            shadow[self._cells] = np.maximum(0, -result.duals[self._limits])
        return result, shadow.reshape(self._problem.capacity.shape)

    def round(self, engine: str, limits: Limits, values: Array) -> Choices | None:
        """The best plan among the starts that a solution uses, in whole or in part."""
        if is_whole(values):
            return self._decode(values)
        upper = np.where(self.model.integer, np.ceil(values - WHOLE), self.model.upper)
        narrow = replace(self.model, upper=upper, integer=np.ones(len(upper), bool))
        whole = optimise(engine, narrow, limits).values
        return None if whole is None else self._decode(whole)


def is_whole(values: Array) -> bool:
    return bool(np.abs(values - np.round(values)).max(initial=0) <= WHOLE)


def decisive_forfeit(options: Choices) -> float:
    """A forfeit so high that no saving makes up for serving one vehicle fewer."""
    _, vehicle = np.unique(options.vehicle, return_inverse=True)
    high, low = np.zeros((2, vehicle.max(initial=-1) + 1))
    np.maximum.at(high, vehicle, options.cost)
    np.minimum.at(low, vehicle, options.cost)
    return float(1.5 * (high - low).sum()) or 1.0
