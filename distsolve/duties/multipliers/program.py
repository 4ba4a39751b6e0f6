"""The fluid relaxation in the form that the kernels take, and its present iterate."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from distsolve.base.arrays import Array, groups, take
from distsolve.duties.kernels import multipliers as kernels
from distsolve.duties.kernels.multipliers import OVER, Cells, Columns, Iterate
from distsolve.duties.kernels.water_filling import BROKEN, FREE, Chains
from distsolve.duties.multipliers.cells import SharedCells
from distsolve.duties.parameters import PARAMETERS
from distsolve.duties.plans.charging import DUST
from distsolve.duties.relaxation.flows import Flows
from distsolve.engines.model import Limits
from distsolve.site.network import NOWHERE


class Lacks(NamedTuple):
    """Columns that stand in for energy which a battery does not get. They are in no cell."""

    level: Array  # from which on it counts
    most: Array
    cost: Array


class Progress(NamedTuple):
    cost: float  # with the hard cells' overloads at their prices
    bound: float
    turnover: float
    breach: float  # that part of the cost, for the limits

    @property
    def gap(self) -> float:
        return max(abs(self.cost - self.bound), self.breach) / self.turnover


class Program:
    """Without `lacks`, it minimises the bill. With them it minimises only their cost.

    Each level is a stage, and so is each step of a curve's staircase, and a goal that may be
    missed.
    """

    def __init__(self, flows: Flows, limits: Limits, lacks: Lacks | None = None) -> None:
        self.flows = flows
        self._budget = limits.budget
        self._rng = np.random.default_rng(limits.seed)
        self._fairness: Array | None = None
        self.shared = SharedCells(flows, only_hard=lacks is not None)
        self.chains, stage, extra, self.level_ends = _chains(flows, lacks)
        order = np.argsort(stage, kind="stable")
        column = np.empty(len(order), np.int64)
        column[order] = np.arange(len(order))
        self.of_flows, self.of_lacks = np.split(column, [len(flows.cost)])
        self.vehicle = np.repeat(
            np.arange(flows.problem.vehicle_count),
            np.diff(self.chains.first_column[self.chains.first_stage]),
        )

        entries = self.shared.entries
        entries = take(entries, np.argsort(self.of_flows[entries.flow], kind="stable"))
        self._column = self.of_flows[entries.flow]  # [entry]
        whole = flows.gain * flows.most
        self.usual_cost = np.append(flows.cost / flows.gain * (lacks is None), extra.cost)[order]
        self.columns = Columns(
            cost=self.usual_cost.copy(),
            low=np.append(whole.clip(None, 0), 0 * extra.most)[order],
            high=np.append(whole.clip(0), extra.most)[order],
            step=np.empty(len(order)),
            first_entry=np.searchsorted(self._column, np.arange(len(order) + 1)).astype(np.uint32),
            cell=entries.cell.astype(np.uint32),
            amount=entries.amount / flows.gain[entries.flow],
        )
        price = flows.price_scale if lacks is None else float(lacks.cost.mean())
        self.cells = self._cells(price / flows.most.mean())
        self._set_steps()
        count = len(self.cells.rho)
        self._last_overload = np.full(count, np.inf)
        stages = len(self.chains.least)
        self.now = Iterate(
            value=np.zeros(len(order)),
            held=np.zeros(stages, np.int8),
            level=np.zeros(stages),
            load=np.zeros(count),
            dual=np.zeros(count),
            pressure=np.zeros(count),
            peak=np.zeros(len(self.cells.peak_price)),
        )
        self._idle_cost = self._cost_of_overloads()
        self.is_active = np.ones(flows.problem.vehicle_count, bool)

    def _cells(self, unit: float) -> Cells:
        """`unit` is a typical price over a typical column's size."""
        rule = PARAMETERS.multipliers
        pools = self.shared.pools
        count = len(pools.size)
        cell = self.columns.cell
        amount = np.abs(self.columns.amount)
        key = self.vehicle[self._column] * count + cell
        pairs, pair = np.unique(key, return_inverse=True)
        users = np.bincount(pairs % max(count, 1), minlength=count).clip(1)
        mean = np.bincount(cell, amount, count) / np.bincount(cell, minlength=count).clip(1)
        self.plain_rho = unit / np.where(mean > 0, mean, 1) ** 2
        rho = rule.penalty * self.plain_rho / users
        rho[self.shared.is_chargers | pools.is_limit] *= rule.hard_share

        # A vehicle's columns in one cell move together, so each counts with the sum of them all.
        self.alike = np.bincount(pair, amount)[pair] / amount  # [entry]
        self._least_curvature = rule.penalty * unit / users.max(initial=1)
        self._usual_rho = rho.copy()
        rows, first = np.unique(pools.peak[pools.peak != NOWHERE], return_index=True)
        return Cells(
            capacity=pools.capacity.copy(),
            rho=rho,
            highest_price=pools.highest_price,
            is_limit=pools.is_limit,
            first_of_peak=np.append(first, np.count_nonzero(pools.peak != NOWHERE)),
            peak_price=self.flows.problem.rows.price[rows],
        )

    def _set_steps(self) -> None:
        by_entry = self.cells.rho[self.columns.cell] * self.alike * self.columns.amount**2
        curvature = np.bincount(self._column, by_entry, len(self.vehicle))
        curvature = np.maximum(curvature, self._least_curvature)
        if self._fairness is not None:
            curvature[self.of_lacks] += self._fairness
        self.columns.step[:] = 1 / curvature

    def _stiffen(self) -> None:
        """A limit that stays overloaded has far to go to its price, so its ρ grows."""
        rule = PARAMETERS.multipliers
        cells = self.cells
        overload = (self.now.load - cells.capacity) * cells.is_limit
        is_stuck = overload > np.maximum(
            rule.stuck_overload * self._last_overload, rule.small_overload
        )
        self._last_overload = overload
        factor = np.where(is_stuck, rule.boost_up, rule.boost_down)
        rho = np.clip(cells.rho * factor, self._usual_rho, rule.most_boost * self._usual_rho)
        if (rho != cells.rho).any():
            cells.rho[:] = rho
            self._set_steps()

    def admit(self, is_wanted: Array) -> None:
        """As `restrict`, with every flow open."""
        self.restrict(0 * self.flows.most, self.flows.most, is_wanted)

    def restrict(self, low: Array, high: Array, is_wanted: Array) -> None:
        """Give the flows these bounds on their energy. The vehicles that are wanted take part, if
        they can then keep their own bounds."""
        columns = self.columns
        gain = self.flows.gain
        ends = gain * low, gain * high
        new_low = np.minimum(*ends)
        new_high = np.maximum(*ends)
        has_changed = (new_low != columns.low[self.of_flows]) | (
            new_high != columns.high[self.of_flows]
        )
        columns.low[self.of_flows] = new_low
        columns.high[self.of_flows] = new_high
        misfit = kernels.misfits(self.chains, columns, np.flatnonzero(is_wanted))
        is_active = is_wanted & (misfit <= BROKEN)

        is_fresh = is_active != self.is_active
        is_fresh[self.flows.vehicle[has_changed]] = True
        self.now.held[np.repeat(is_fresh, np.diff(self.chains.first_stage))] = FREE
        if (self.is_active & ~is_active).any():
            self.now.value[~is_active[self.vehicle]] = 0
            load = columns.amount * self.now.value[self._column]
            self.now.load[:] = np.bincount(columns.cell, load, len(self.now.load))
        self.is_active = is_active

    def make_fair(self, curvature: Array) -> None:
        """From now on, each lack's price rises by so much for each unit of it."""
        self._fairness = curvature
        self._set_steps()

    def take_rounds(self, count: int) -> None:
        """In a fixed order of turns the prices can swing ever wider, so each round has another."""
        active = np.flatnonzero(self.is_active)
        size = PARAMETERS.multipliers.turn_vehicles
        for _ in range(count):
            self._budget.check()
            if self._fairness is not None:
                rise = self._fairness * self.now.value[self.of_lacks]
                self.columns.cost[self.of_lacks] = self.usual_cost[self.of_lacks] + rise
            first = size * self._rng.permutation(math.ceil(len(active) / size))
            places = (first[:, None] + np.arange(size)).ravel()
            order = active[places[places < len(active)]]
            kernels.take_round(self.chains, self.columns, self.cells, self.now, order)

    def converge(self, tolerance: float, most_looks: int) -> Iterator[Progress]:
        """Take rounds until the cost meets the bound, and yield at each look at them. Short of time
        it ends early, to leave enough for a plan."""
        rule = PARAMETERS.multipliers
        share = self._budget.share(rule.time_share)
        highest = -math.inf
        for _ in range(most_looks):
            self.take_rounds(rule.rounds_per_look)
            progress = self.progress()
            yield progress
            highest = progress.bound if self._fairness is not None else max(highest, progress.bound)
            if progress._replace(bound=highest).gap <= tolerance or share.spent():
                return
            self._stiffen()

    def cheapest_duties(self, duals: Array) -> tuple[Array, Array]:
        """Each vehicle's least priced cost, and the dual of each level."""
        order = np.flatnonzero(self.is_active)
        least, of_stages = kernels.cheapest_duties(
            self.chains, self.columns, self.cells, duals, order
        )
        return least, of_stages[self.level_ends]

    def progress(self) -> Progress:
        now = self.now
        bound = self.cheapest_duties(now.dual)[0].sum() - now.dual @ self.cells.capacity
        paid = self.columns.cost * now.value
        on_cells = self._cost_of_overloads() - self._idle_cost
        turnover = max(float(np.abs(paid).sum()) + abs(on_cells), DUST)
        breach = now.dual @ ((now.load - self.cells.capacity).clip(0) * self.cells.is_limit)
        cost = float(paid.sum()) + on_cells
        return Progress(cost, float(bound) - self._idle_cost, turnover, float(breach))

    def _cost_of_overloads(self) -> float:
        cells = self.cells
        over = (self.now.load - cells.capacity).clip(0)
        first = cells.first_of_peak
        price = np.where(np.isfinite(cells.highest_price), cells.highest_price, self.now.dual)
        peaks = np.maximum.reduceat(over[: first[-1]], first[:-1]) if first[-1] else over[:0]
        return float(cells.peak_price @ peaks + price[first[-1] :] @ over[first[-1] :])

    def aim_below(self, limits: float, chargers: float = 0.0) -> None:
        """By these shares of their capacities, so that the iterates come to keep them."""
        pools = self.shared.pools
        margin = limits * pools.is_limit + chargers * self.shared.is_chargers
        self.cells.capacity[:] = pools.capacity - margin * np.abs(pools.capacity)

    def is_overloaded(self) -> Array:
        """[cell], whether it is a limit that is broken."""
        return np.asarray(self.cells.is_limit & (self.now.load > self.cells.capacity + OVER))

    def shed_overloads(self) -> None:
        """Down to the capacities that are aimed at, as far as that can be done."""
        order = np.flatnonzero(self.is_active)
        for _ in range(PARAMETERS.multipliers.sheddings):
            if self.is_overloaded().any():
                self._budget.check()
                kernels.shed_overloads(self.chains, self.columns, self.cells, self.now, order)

    def vehicles_in(self, cells: Array, columns: Array) -> Array:
        """Those that have a column of the one mask in a cell of the other."""
        return np.asarray(
            self.vehicle[self._column[cells[self.columns.cell] & columns[self._column]]]
        )

    def loads_by_block(self, counts: Array) -> Iterator[tuple[int, Array, Array]]:
        """For the cells of a mask: each block, the vehicles that are in those, and their loads."""
        entries = np.flatnonzero(counts[self.columns.cell])
        column = self._column[entries]
        load = self.columns.amount[entries] * self.now.value[column]
        for block, at in groups(self.shared.pools.block[self.columns.cell[entries]]).items():
            vehicles, own = np.unique(self.vehicle[column[at]], return_inverse=True)
            yield block, vehicles, np.bincount(own, load[at])

    def energy(self) -> Array:
        """[flow]"""
        return self.flows.without_dust(self.now.value[self.of_flows] / self.flows.gain)

    def reduced_costs(self) -> Array:
        """[flow], for each unit of intake, at the usual costs."""
        priced = self.now.dual[self.columns.cell] * self.columns.amount
        cost = self.usual_cost + np.bincount(self._column, priced, len(self.vehicle))
        cost -= np.repeat(self.now.level, np.diff(self.chains.first_column))
        return np.asarray(cost[self.of_flows])


def _chains(flows: Flows, lacks: Lacks | None) -> tuple[Chains, Array, Lacks, Array]:
    """Also returns the stage of each flow and then of each lack, the lacks, and the last stage of
    each level."""
    problem = flows.problem
    levels = flows.levels
    count = len(levels.stay)
    last = np.flatnonzero(np.diff(levels.vehicle, append=-1))
    optional = problem.fleet.goal - levels.least[last]
    short = np.flatnonzero((optional > DUST) & (lacks is None))
    stair, top = _stairs(flows)

    # A stage is known by its level, and by the last segment that it holds.
    span = len(flows.segments.size) + 2
    keys = np.concatenate(
        [
            np.arange(count) * span + span - 2,
            flows.level[stair] * span + stair,
            last[short] * span + span - 1,
        ]
    )
    order = np.argsort(keys, kind="stable")
    keys = keys[order]
    least = np.concatenate([levels.least, np.full(len(stair), -np.inf), problem.fleet.goal[short]])
    most = np.concatenate([levels.most, top, np.full(len(short), np.inf)])
    level_ends = np.searchsorted(keys, np.arange(count) * span + span - 2)
    if lacks is None:
        lacks = Lacks(last[short], optional[short], np.full(len(short), problem.shortfall_cost))
    stage = np.append(
        np.searchsorted(keys, flows.level * span + flows.segment),
        level_ends[lacks.level] + bool(len(short)),
    )
    chains = Chains(
        first_stage=np.searchsorted(
            levels.vehicle[keys // span], np.arange(problem.vehicle_count + 1)
        ),
        first_column=np.append(0, np.bincount(stage, minlength=len(keys)).cumsum()),
        least=least[order],
        most=most[order],
    )
    return chains, stage, lacks, level_ends


def _stairs(flows: Flows) -> tuple[Array, Array]:
    """The segments after which a curve limits the intake, and those limits."""
    if not (flows.curves and flows.curves.limits):
        return np.empty(0, np.int64), np.empty(0)
    opportunity, slot, _, high = map(np.array, zip(*flows.curves.limits, strict=True))
    at = flows.problem.opportunities.offset[opportunity] + slot
    segment = np.searchsorted(flows.segments.size.cumsum(), at, "right")
    level = flows.level[segment]
    follows = (level > 0) & (flows.levels.vehicle[level - 1] == flows.levels.vehicle[level])
    return segment, high + flows.levels.least[level - 1] * follows
