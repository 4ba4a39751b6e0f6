"""The loop of duties: allocate energy centrally, and let the stations share out their chargers.

It is the paper's loop, with a penalty in place of θ. The linear model may draw energy in a slot for
which the vehicle has no charger, and pays a penalty for that. Each station then gives its chargers
to the runs that cover most of the penalised energy. The penalties rise until nothing is left
uncovered, and then the model's solution is a plan. This is known as a penalty alternating direction
method. A *cycle* is one such rise; the next begins from its runs, with low penalties again.
"""

import math
from typing import NamedTuple

import numpy as np

from distsolve.base.arrays import Array
from distsolve.duties.chargers.stations import FanOut, Runs, StationTasks
from distsolve.duties.parameters import PARAMETERS
from distsolve.duties.plans.charging import DUST, Charging
from distsolve.duties.relaxation.directions import Directions
from distsolve.duties.relaxation.energy_model import EnergyModel
from distsolve.duties.relaxation.tie_breaking import with_ties_broken
from distsolve.engines import LinearProgram
from distsolve.engines.model import Limits, Optimum

UNDONE = 1e-9  # a smaller share of a duty is none
WHOLE = 1e-6  # of a vehicle, by which a linear model's count may miss


class Allocated(NamedTuple):
    """A plan, but for the least power."""

    is_served: Array
    runs: Runs  # within which each opportunity may draw
    draw: Array


class PenaltyLoop:
    """For a problem without fixed stations. `is_later` says that a like problem had a cycle
    before."""

    def __init__(
        self,
        model: EnergyModel,
        program: LinearProgram,
        fan_out: FanOut,
        seed: int,
        is_later: bool = False,
    ) -> None:
        self._model = model
        self._program = program
        self._rng = np.random.default_rng(seed)
        problem = model.problem
        opportunities = problem.opportunities
        segments = model.segments
        self.has_choices = bool(segments.is_contested.any())
        self._stations = StationTasks(problem, segments.is_contested, fan_out)
        stop = np.where(segments.is_contested, opportunities.first, opportunities.stop)
        self._runs = Runs(opportunities.first, stop)
        self._weights = np.ones(len(stop))
        self._cost = model.model.cost.copy()
        self._has_many_ties = bool(len(model.two_way) or segments.can_lack.any())
        if not self._has_many_ties:  # a flat site has few ties, and they are broken at once
            earliness = PARAMETERS.earliness * model.price_scale / problem.horizon
            self._cost[model.flows] += (
                earliness * segments.first * ~segments.is_contested[model.opportunity]
            )
        self._last_cost = self._cost
        self._penalty = PARAMETERS.first_penalty
        self._is_first_cycle = not is_later
        self._directions = Directions(model, None)

    def cycle(self) -> Allocated:
        """Raises `OutOfTime` if the budget ends before it has a plan."""
        segments = self._model.segments
        is_served = np.ones(self._model.problem.vehicle_count, bool)
        penalty = self._penalty * self._model.price_scale
        self._penalty = PARAMETERS.later_penalty
        self._weights **= PARAMETERS.weight_memory
        if not self._is_first_cycle and len(self._model.two_way):
            self._directions = Directions(self._model, self._rng.random())
        self._is_first_cycle = False

        # Who does not fit even with every charger shared is left out from the start.
        is_first = not (self._runs.start < self._runs.stop)[segments.is_contested].any()
        optimum = self._solve(0.0 if is_first else penalty, is_served)
        while self._give_up(optimum, is_served):
            optimum = self._solve(0.0 if is_first else penalty, is_served)
        for _ in range(PARAMETERS.most_rounds):
            if not self._uncovered(optimum).any():
                break
            self._share_chargers(optimum)
            self._weights[self._uncovered(optimum)] *= PARAMETERS.weight_growth
            optimum = self._solve(penalty, is_served)
            penalty *= PARAMETERS.penalty_growth
        return self._finish(optimum, is_served, penalty)

    def polish(self, plan: Charging) -> Allocated:
        """Lower the cost of a plan, without ever taking a charger from one that draws from it."""
        is_served = plan.is_served.copy()
        is_contested = self._model.segments.is_contested
        own = self._model.problem.opportunities
        self._runs = Runs(
            np.where(is_contested, plan.start, own.first),
            np.where(is_contested, plan.stop, own.stop),
        )
        optimum = self._solve(math.inf, is_served)
        for _ in range(PARAMETERS.polishing_rounds):
            self._share_chargers(optimum)
            optimum = self._solve(math.inf, is_served)
        return self._finish(optimum, is_served, math.inf)

    def _finish(self, optimum: Optimum, is_served: Array, penalty: float) -> Allocated:
        while True:
            if not self._must_change(optimum, is_served, math.isinf(penalty)):
                values = self._final_values(optimum, is_served)
                if not self._directions.tighten(values, is_served):
                    return Allocated(is_served, self._runs, self._model.draws(values))
            penalty = math.inf
            optimum = self._solve(penalty, is_served)

    def _final_values(self, optimum: Optimum, is_served: Array) -> Array:
        model = self._model
        may_flow = self._may_flow()
        values = optimum.values.copy()
        if self._has_many_ties:
            is_open = may_flow & is_served[model.problem.owner[model.opportunity]]
            values = with_ties_broken(
                model, optimum, self._last_cost, is_open, self._program.limits
            )
        values[model.flows] *= may_flow
        return values

    def _must_change(self, optimum: Optimum, is_served: Array, is_prohibitive: bool) -> bool:
        """Take the steps that a solution needs on its way to a plan. Returns whether there were
        any."""
        model = self._model
        uncovered = model.problem.owner[self._uncovered(optimum)]
        is_failing = optimum.values[model.undone] > UNDONE
        is_failing[uncovered] = True
        if self._directions.release(is_failing & is_served):
            return True
        has_given_up = self._give_up(optimum, is_served)
        if is_prohibitive:  # only a duty that needs next to nothing can still be uncovered
            uncovered = uncovered[is_served[uncovered]]
            is_served[uncovered] = False
        return has_given_up or len(uncovered) > 0

    def _may_flow(self) -> Array:
        """[flow], whether it has a charger and is not barred."""
        model = self._model
        start, stop = (each[model.opportunity] for each in self._runs)
        first = model.segments.first[model.segment]
        return np.asarray((start <= first) & (first < stop) & ~self._directions.is_barred)

    def _uncovered(self, optimum: Optimum) -> Array:
        """[opportunity], whether it flows where it may not."""
        energy = optimum.values[self._model.flows] * ~self._may_flow()
        return np.asarray(np.bincount(self._model.opportunity, energy) > DUST / 10)

    def _solve(self, penalty: float, is_served: Array) -> Optimum:
        model = self._model
        opportunity = model.opportunity
        # At this cost it is cheaper to leave any duty undone, or any vehicle short.
        least = model.problem.stays.least
        prohibitive = 2 * self._cost[model.undone].max() / max(least[least > 0].min(initial=1e3), 1)
        prohibitive += 2 * model.dearest + model.breach_cost
        cost = self._cost.copy()
        penalties = (
            np.minimum(penalty * self._weights[opportunity], prohibitive) * ~self._may_flow()
        )
        is_barred = self._directions.is_barred | ~is_served[model.problem.owner[opportunity]]
        penalties[is_barred] = prohibitive
        cost[model.flows] += penalties
        cost[model.lacking] = 2 * model.dearest * self._directions.is_held[model.with_least]
        cost[model.undone[~is_served]] = 0
        self._last_cost = cost
        return self._program.solve(cost)

    def _share_chargers(self, optimum: Optimum) -> None:
        model = self._model
        value = model.by_slot(model.energies(optimum.values))
        value *= np.repeat(self._weights[model.segments.opportunity], model.segments.size)
        seed = int(self._rng.integers(1 << 20))
        self._runs = self._stations.share(self._runs, value, -model.reduced_costs(optimum), seed)

    def _give_up(self, optimum: Optimum, is_served: Array) -> bool:
        """Leave out some of the duties that are most undone. Returns whether there were any."""
        undone = optimum.values[self._model.undone] * is_served
        failing = np.flatnonzero(undone > UNDONE)
        worst = failing[np.argsort(-undone[failing], kind="stable")]
        count = math.ceil(PARAMETERS.dropped_share * len(worst))
        is_served[worst[: max(count, np.count_nonzero(undone > 1 - WHOLE))]] = False
        return len(failing) > 0


def program_for(model: EnergyModel, limits: Limits) -> LinearProgram:
    typical = np.append(model.model.cost[model.flows], model.dearest)
    is_vehicle = model.problem.fleet.is_storage[model.problem.owner[model.opportunity]] == 0
    from_vehicles = model.flows[is_vehicle & (model.sign < 0)] if len(model.two_way) else None
    return LinearProgram(model.model, limits, typical, from_vehicles)


def most_served(model: EnergyModel, program: LinearProgram) -> int:
    """No plan serves more, since not even the relaxation does."""
    cost = np.zeros(len(model.model.cost))
    cost[model.undone] = unit = model.dearest * model.problem.stays.least.max()
    return model.problem.vehicle_count - math.ceil(float(program.solve(cost).cost / unit) - 1e-4)
