"""Solve the linear relaxation: sweep the master, price new columns, and repeat."""

import copy
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from distsolve.sessions.priced.kernels.pricing import Pricing
from distsolve.sessions.priced.master import Master
from distsolve.sessions.priced.parameters import AscentParameters
from distsolve.sessions.priced.tasks import Priced
from distsolve.sessions.problem.capacity import capacity_value
from distsolve.sessions.problem.sessions import Sessions
from distsolve.sessions.run import Run

SERVED = 1e-6  # less of a vehicle than this is not unserved


@dataclass
class StepRule:
    """How hard each round works, and how the penalty follows the overload."""

    parameters: AscentParameters
    rounds: int = 0
    boost: float = 1.0
    overload: float = np.inf

    @property
    def sweeps(self) -> int:
        return min(self.parameters.sweeps, self.parameters.first_sweeps * self.rounds)

    def observe(self, overload: float, vehicles: int) -> None:
        rule = self.parameters
        is_stuck = overload > max(
            rule.stuck_overload * self.overload, rule.small_overload * vehicles
        )
        # The first overloads are small only because not all weight has been placed.
        factor = rule.boost_up if is_stuck and self.rounds > 2 else rule.boost_down
        self.boost = float(np.clip(self.boost * factor, 1, rule.most_boost))
        self.overload = overload


class Ascent:
    """Column generation, in which the method of multipliers solves the master only roughly."""

    def __init__(
        self,
        run: Run,
        master: Master,
        stations_in_reach: float,
        after_round: Callable[[Master, float], None],
    ) -> None:
        self._run = run
        self.master = master
        self._after_round = after_round
        pricing = master.parameters.pricing
        halvings = int(np.log2(max(1, stations_in_reach / pricing.stations_seen)))
        self._first_stride = min(2**halvings, pricing.most_stride)
        self._rule = StepRule(master.parameters.ascent)
        self._noise = master.scales.cost
        self.duality_gap = np.inf  # an estimate of how far L(λ) still is from its best
        self.unserved = 0.0  # vehicles, in the master

    def start(self) -> None:
        """From nothing."""
        master = self.master
        master.duals = np.zeros_like(master.duals)
        self.duality_gap = np.inf
        self._rule = StepRule(master.parameters.ascent)
        self._noise = master.scales.cost
        master.start_from(Sessions.none())
        self._price(self._first_stride)
        self._after_round(master, np.inf)

    def branch(self, master: Master) -> "Ascent":
        """For a twin of its master, under other rows."""
        other = copy.copy(self)
        other.master = master
        other.duality_gap = np.inf
        other._rule = StepRule(master.parameters.ascent, self._rule.rounds)
        return other

    def resume(self, duals: np.ndarray, plan: Sessions) -> None:
        """From a previous plan and its duals."""
        master = self.master
        master.duals = duals
        self._rule.rounds = master.parameters.ascent.grace_rounds
        self._noise = master.parameters.pricing.warm_noise * master.scales.cost
        master.start_from(plan)
        self._price(1)

    def run(self, tolerance: float, most_rounds: int | None = None) -> None:
        """Until the duality gap is within `tolerance`, or falls no further."""
        rule = self.master.parameters.ascent
        lowest = np.inf
        stalled = 0
        for rounds_left in reversed(range(most_rounds or rule.most_rounds)):
            self._sweep()
            is_last = stalled >= rule.patience or not rounds_left
            is_close = self.duality_gap < rule.full_pricing_within * tolerance
            stride = 1 if is_close or is_last else self._partial_stride()
            self._take_stock(self._price(stride))
            self._after_round(self.master, self.duality_gap)
            self._run.end_round()
            if is_last or (stride == 1 and self.duality_gap <= tolerance):
                return
            is_progress = self.duality_gap < rule.progress * lowest
            stalled = 0 if is_progress or self._rule.rounds < rule.grace_rounds else stalled + 1
            lowest = min(lowest, self.duality_gap)

    def _partial_stride(self) -> int:
        usual = min(self._first_stride, self.master.parameters.pricing.usual_stride)
        return max(self._first_stride >> self._rule.rounds, usual)

    def _sweep(self) -> None:
        master = self.master
        rule = self._rule
        parameters = self.master.parameters.ascent
        rule.rounds += 1
        concavity = min(
            parameters.concavity * master.scales.cost, parameters.concavity_per_noise * self._noise
        )
        count = len(master.vehicles)
        size = max(parameters.region_vehicles, count // parameters.most_regions)
        overload = master.sweep(rule.sweeps, [concavity], rule.boost, size, parameters.stiffness)
        rule.observe(overload, count)

    def _price(self, stride: int) -> Priced:
        master = self.master
        priced = master.price(Pricing(master.scales.cost, self._noise, stride, master.seed()))
        if stride == 1:
            certify(self._run, master, priced)
        return priced

    def _take_stock(self, priced: Priced) -> None:
        master = self.master
        count = len(self.master.vehicles)
        pricing = master.parameters.pricing
        rule = master.parameters.ascent
        scale = master.scales.cost
        noise = pricing.noise_per_regret * priced.regret / count
        self._noise = float(np.clip(noise, 0, scale))
        self.unserved = priced.unserved

        least = np.minimum(priced.least[master.servable() & master.demand], master.unserved_cost)
        dual = least.sum() - capacity_value(master.problem, master.duals)
        is_charged = priced.unserved > SERVED and master.unserved_cost < np.inf
        primal = (
            priced.cost
            + master.demand_cost
            + (master.unserved_cost * priced.unserved if is_charged else 0.0)
        )
        distance = max(priced.regret, rule.infeasibility_weight * abs(primal - dual))
        self.duality_gap = distance / max(abs(priced.cost), rule.least_cost * scale * count)


def certify(run: Run, master: Master, priced: Priced) -> None:
    """Pricing all stations proves the Lagrangian bound of the master's duals. One that there is no
    time left to check ends the search."""
    bounds = 1 + (master.problem is not run.problem)
    run.tasks.budget.keep_back(bounds * master.parameters.pricing.checking * master.pricing_seconds)
    run.tasks.budget.check()
    least, undiscounted = by_vehicle = np.full((2, run.problem.vehicle_count), np.inf)
    by_vehicle[:, master.vehicles] = priced.least, priced.undiscounted
    run.certify(master.problem, master.duals, least, undiscounted, run.plan.vehicle)
