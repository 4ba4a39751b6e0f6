"""The counted-starts model, over any set of options.

Vehicles that would charge alike at a station form a *queue*. They flow to it, enter when they
arrive, and wait along it until a start takes them:

    Σ flow[v, queue] + Σ direct[v, option] + left_out[v] = 1       for each vehicle
    entering[queue, t] + waiting[queue, t-1] = n[queue, t] + waiting[queue, t]
    Σ starts that cover a cell ≤ its capacity, plus the peak in a demand charge's row

Only the counts n are integers, so the solver never branches on which of two like vehicles goes
first. A vehicle that is like no other gets a binary for each of its options instead. Smart
options have columns of their own: see `smart_columns`.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from distsolve.base.arrays import Array, stack, take
from distsolve.engines import optimise
from distsolve.engines.model import Builder, Limits, Result
from distsolve.sessions.problem.capacity import load, uses
from distsolve.sessions.problem.problem import Problem, blocks
from distsolve.sessions.problem.sessions import Sessions, discounts, starting
from distsolve.sessions.problem.terms import pairs
from distsolve.site.model import RowConstraints

SMALLEST_QUEUE = 3  # of like vehicles; for fewer, binaries make the smaller model
WHOLE = 1e-6  # by which an engine's integers may miss
DECISIVE = 1.5  # times all that can be saved, which leaves room for the engine's tolerances


class Leaving(NamedTuple):
    """On what terms vehicles may be left out."""

    most: int = 0
    cost: Array | float = 0.0  # of each
    planned_served: int = 0  # the least, of those that had a session in a previous plan


class CountedStarts:
    """With `priced` false the sessions cost nothing, so only leaving vehicles out does."""

    def __init__(
        self,
        problem: Problem,
        vehicles: Array,
        options: Sessions,
        leaving: Leaving = Leaving(),  # noqa: B008
        priced: bool = True,
        strict: bool = False,
    ) -> None:
        self._problem = problem
        self._vehicles = np.sort(vehicles)
        self._builder = builder = Builder()
        self._serve = builder.rows(len(vehicles), 1, 1)
        self._leaving_costs = cost = np.broadcast_to(leaving.cost, len(vehicles))[
            np.argsort(vehicles)
        ]
        # Where only they cost anything, marking them whole lets the engine round its bound up.
        self._left_out = builder.columns(
            len(vehicles),
            cost,
            min(leaving.most, 1) * (1 - problem.carryover.pinned[self._vehicles]),
            integer=not priced,
        )
        builder.add(self._serve, self._left_out)
        if 0 < leaving.most < len(vehicles):
            builder.add(builder.rows(1, high=leaving.most), self._left_out)
        if leaving.planned_served and leaving.most:
            planned = self._left_out[problem.carryover.planned[self._vehicles] > 0]
            builder.add(builder.rows(1, high=len(planned) - leaving.planned_served), planned)

        options = take(options, np.unique(self._key(options), return_index=True)[1])
        is_smart = problem.stations.smart[options.station] > 0
        used = [self._add_fixed(take(options, ~is_smart), float(priced))]
        self._smart = None
        if is_smart.any():
            from distsolve.sessions.models.smart_columns import SmartColumns

            self._smart = SmartColumns(
                builder, problem, take(options, is_smart), float(priced), strict
            )
            builder.add(self._row_of(options.vehicle[is_smart]), self._smart.taken)
            used.append(self._smart.uses())
        column, cell, amount = map(np.concatenate, zip(*used, strict=True))
        self._capacity = RowConstraints(builder, problem.rows, column, cell, amount, float(priced))
        self.model = builder.build()

    def _add_fixed(self, options: Sessions, weight: float) -> tuple[Array, Array, Array]:
        """Returns the column, the cell and the amount of all that these options use."""
        problem = self._problem
        builder = self._builder
        queued = discounts(problem, options) == 0  # a discount is one vehicle's alone
        queued[queued] = self._add_queues(take(options, queued), weight)
        self._direct = direct = take(options, ~queued)
        self._picks = builder.columns(len(direct.cost), weight * direct.cost, 1, integer=True)
        builder.add(self._row_of(direct.vehicle), self._picks)
        start, cell, amount = uses(problem, stack([direct, self._nodes]), with_soft=True)
        return np.concatenate([self._picks, self._counts])[start], cell, amount

    def leaving_cost(self, plan: Sessions) -> float:
        return float(self._leaving_costs[~np.isin(self._vehicles, plan.vehicle)].sum())

    def _key(self, sessions: Sessions) -> Array:
        return np.asarray(self._pair_key(sessions) * self._problem.horizon + sessions.start)

    def _pair_key(self, sessions: Sessions) -> Array:
        stations = self._problem.station_count
        return np.asarray(sessions.vehicle.astype(np.int64) * stations + sessions.station)

    def _row_of(self, vehicle: Array) -> Array:
        return np.asarray(self._serve[np.searchsorted(self._vehicles, vehicle)])

    def _add_queues(self, options: Sessions, weight: float) -> Array:
        """Add flows, counts and waits, and return which of the options they cover."""
        problem = self._problem
        builder = self._builder
        horizon = self._problem.horizon
        keys, first, pair = np.unique(self._pair_key(options), True, True)
        terms = pairs(problem, options.vehicle[first], options.station[first])
        likeness = terms.station, terms.power, terms.need, terms.latest
        likeness += (np.where(terms.tapers, terms.vehicle, -1),)  # type: ignore[assignment]
        _, queue, size = np.unique(np.column_stack(likeness), False, True, True, axis=0)
        linked = size[queue] >= SMALLEST_QUEUE
        queued: Array = linked[pair]

        self._terms = take(terms, linked)
        self._pair_keys = keys[linked]
        self._queue = queue[linked]
        place = (queue[pair] * horizon + options.start)[queued]
        self._places, example = np.unique(place, return_index=True)
        nodes = take(options, np.flatnonzero(queued)[example])
        node_cost = nodes.cost - terms.overhead[pair[queued][example]]
        self._nodes = nodes
        count = len(self._places)
        most = size[self._places // horizon]
        self._entry = np.searchsorted(self._places, self._queue * horizon + self._terms.earliest)

        drive_cost = self._terms.overhead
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
        return queued

    def _encode(self, plan: Sessions) -> Array:
        values = np.zeros(len(self.model.cost))
        horizon = self._problem.horizon
        values[self._left_out] = ~np.isin(self._vehicles, plan.vehicle)
        if len(self._capacity.peaks):
            values[self._capacity.peaks] = self._capacity.peak_values(load(self._problem, plan))
        values[self._picks] = np.isin(self._key(self._direct), self._key(plan))
        plan = take(plan, ~np.isin(self._key(plan), self._key(self._direct)))
        pair = np.searchsorted(self._pair_keys, self._pair_key(plan))
        node = np.searchsorted(self._places, self._queue[pair] * horizon + plan.start)
        values[self._flows[pair]] = 1
        values[self._counts] = started = np.bincount(node, minlength=len(self._places))
        entered = np.bincount(self._entry[pair], minlength=len(self._places))
        values[self._waits] = np.cumsum(entered - started)[self._goes_on]
        return values

    def _decode(self, values: Array) -> Sessions:
        # Along each queue, whoever came first starts first.
        flowing = np.flatnonzero(values[self._flows] > 0.5)
        flowing = flowing[np.argsort(self._entry[flowing], kind="stable")]
        start = np.repeat(self._nodes.start, np.round(values[self._counts]).astype(int))
        queued = starting(self._problem, take(self._terms, flowing), start)
        smart = [self._smart.decode(values)] if self._smart else []
        return stack([take(self._direct, values[self._picks] > 0.5), queued, *smart])

    def solve(
        self, limits: Limits, start: Sessions | None = None
    ) -> tuple[Result, Sessions | None]:
        """`start` must be a feasible plan made of the model's options, none of them smart."""
        begin = None if start is None else self._encode(start)
        result = optimise(self.model, limits, begin)
        if result.values is None:
            return result, None
        # Whole counts admit whole flows at the same cost, but the engine may have split some.
        plan = self.round(
            replace(limits, budget=limits.budget.with_grace(), gap=0.0, nodes=None),
            result.values,
        )
        return (result if plan else Result("stopped", bound=result.bound)), plan

    def relax(self, limits: Limits) -> tuple[Result, Array]:
        """Solve the linear relaxation, and return the duals of the cells."""
        linear = replace(self.model, integer=np.zeros_like(self.model.integer))
        # With tight upper bounds the engine could put the price of a cell on a column instead.
        upper = np.where(linear.upper > 0, linear.upper + 1, 0)
        result = optimise(replace(linear, upper=upper), limits)
        return result, self._capacity.duals(result.duals)

    def round(self, limits: Limits, values: Array) -> Sessions | None:
        """The best plan among the starts that a solution uses, in whole or in part."""
        if self.is_whole(values):
            return self._decode(values)
        upper = np.where(self.model.integer, np.ceil(values - WHOLE), self.model.upper)
        narrow = replace(self.model, upper=upper, integer=self._whole_columns())
        whole = optimise(narrow, limits).values
        return None if whole is None else self._decode(whole)

    def is_whole(self, values: Array) -> bool:
        values = values[self._whole_columns()]
        return bool(np.abs(values - np.round(values)).max(initial=0) <= WHOLE)

    def _whole_columns(self) -> Array:
        """The integers, and the columns that are whole in a plan although they need not be
        marked."""
        whole = self.model.integer.copy()
        whole[np.concatenate([self._left_out, self._flows, self._waits])] = True
        return whole


def decisive_cost(problem: Problem, options: Sessions) -> float:
    """An unserved cost so high that no saving makes up for serving one vehicle fewer."""
    _, vehicle = np.unique(options.vehicle, return_inverse=True)
    high, low = np.zeros((2, vehicle.max(initial=-1) + 1))
    swing: Array | float = 0.0
    if problem.shaped:  # a smart session may have to take any of its slots, or be short
        need = (
            pairs(problem, options.vehicle, options.station).need
            * problem.stations.smart[options.station]
        )
        swing = need * (2 * np.abs(problem.stations.price).max() + problem.fleet.shortfall_cost)
    np.maximum.at(high, vehicle, options.cost + swing)
    np.minimum.at(low, vehicle, options.cost)
    rows = problem.rows
    soft = rows.soft[np.isin(problem.row_index.block[rows.soft], blocks(problem)[options.station])]
    highest_peak = np.minimum(rows.capacity[rows.circuit[soft]].max(axis=1, initial=0), len(high))
    return float(DECISIVE * ((high - low).sum() + rows.price[soft] @ highest_peak)) or 1.0
