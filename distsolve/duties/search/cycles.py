"""Cycles of the penalty loop, and of best responses where stations are fixed."""

import math
from collections.abc import Iterable, Iterator

import numpy as np

from distsolve.base.arrays import Array
from distsolve.base.budget import OutOfTime
from distsolve.duties.chargers.fix_and_optimise import fixed_around, joined
from distsolve.duties.chargers.full_power import annealed, on_arrival, with_more_served
from distsolve.duties.chargers.stations import Runs
from distsolve.duties.loop import PenaltyLoop
from distsolve.duties.multipliers.allocator import is_decomposed
from distsolve.duties.parameters import PARAMETERS
from distsolve.duties.plans.charging import (
    Charging,
    from_draws,
    is_discharging,
    overloading,
)
from distsolve.duties.problem.problem import Duties, with_all_discharging
from distsolve.duties.relaxation.flows import Flows
from distsolve.duties.relaxation.tapering import CurveLimits
from distsolve.duties.search.standing import scored
from distsolve.duties.search.state import Search
from distsolve.duties.shaping import shaped, within_limits


class Cycles:
    """Runs them while they pay."""

    def __init__(self, search: Search) -> None:
        self._search = search
        self._loop = search.relaxation  # kept between cycles where nothing is fixed
        self._count = 0
        # Duties so tight that the loop has lost them. They keep their sessions from then on.
        self._is_frozen = np.zeros(search.problem.vehicle_count, bool)
        self._has_polished = False
        self.only_polishes = False  # once the loop has served fewer than negotiation did

    def run(self) -> None:
        search = self._search
        best = (-1, -math.inf)
        idle = 0
        if search.has_priced_runs:  # the loop gets one cycle to do better
            gap = search.standing.gap(search.standing.incumbent)
            best = (search.standing.served, -gap)
            idle = PARAMETERS.patience - 1
        while idle < PARAMETERS.patience and not search.is_done():
            if self._count and search.turn.spent():
                search.bound_those_served()
                raise OutOfTime
            self._cycle()
            served = search.standing.served
            is_stuck = idle > 0 and served == best[0]
            if is_stuck or not search.may_serve_more():
                search.bound_those_served()
            idle += 1
            gap = search.standing.gap(search.standing.incumbent)
            if (served, -gap / PARAMETERS.progress) > best:
                best = (served, -gap)
                idle = 0
        search.standing.is_first = False
        search.report()
        search.bound_those_served()

    def _cycle(self) -> None:
        search = self._search
        self._count += 1
        plan = self._next_plan()
        search.offer(plan)
        if search.may_serve_more():
            lifted = PARAMETERS.lifted_share
            search.offer(with_more_served(search.problem, search.standing.plan, search.rng, lifted))
        if plan.is_served.sum() < search.standing.served:
            self._is_frozen |= search.standing.plan.is_served & ~plan.is_served
            self.only_polishes = search.has_negotiated

    def _next_plan(self) -> Charging:
        """Fixed stations are planned by best responses, and then the others by the loop."""
        search = self._search
        problem = search.problem
        # Under curves the loop loses a few tight duties however many chargers there are. So after
        # one polish it goes on, with those frozen.
        are_few = self._is_frozen.mean() <= PARAMETERS.most_frozen_share
        tries_freezing = problem.has_curves and self._has_polished and are_few
        if self.only_polishes and not (search.has_fixed or tries_freezing):
            self._has_polished = True
            self._loop = self._loop or new_loop(search, problem)
            plan = best_responses(search)
            polished = self._loop.polish(plan.is_served, Runs(plan.start, plan.stop))
            plan = shaped(problem, polished, search.fan_out)
        elif search.has_fixed or self._is_frozen.any():
            may_lean = search.has_fixed and problem.can_discharge and search.may_serve_more()
            if may_lean and self._count % 2 == 0:
                return self._leaning_on_discharge()
            plan = best_responses(search) if search.has_fixed else search.standing.plan
            is_frozen = self._is_frozen & ~is_discharging(problem, plan)
            plan = self._reoptimised(plan, is_frozen[problem.owner])
        else:
            self._loop = self._loop or new_loop(search, problem)
            plan = shaped(problem, self._loop.cycle(), search.fan_out)
        is_mended = (plan.booked != plan.draw).any() or not plan.is_served.all()
        if problem.can_discharge and is_mended and not search.has_fixed:
            search.offer(plan)
            plan = self._reoptimised(plan, ~is_discharging(problem, plan)[problem.owner])
        return with_more_served(problem, within_limits(problem, plan), search.rng)

    def _reoptimised(self, plan: Charging, is_frozen: Array) -> Charging:
        return reoptimised(self._search, plan, is_frozen, is_later=self._count > 1)

    def _leaning_on_discharge(self) -> Charging:
        """Fixed sessions take more than the limits leave, and what discharges makes up for it.
        Where it cannot, one of them goes."""
        problem = self._search.problem
        roomy = with_all_discharging(problem)
        *_, plan = annealed(roomy, on_arrival(roomy), self._search.rng)
        for _ in range(PARAMETERS.repairs):
            plan = self._reoptimised(plan, np.zeros(len(problem.owner), bool))
            opportunity, slot = (each[overloading(problem, plan)] for each in problem.slots())
            if not len(slot):
                break
            vehicle = problem.owner[opportunity]
            first_in_slot = np.unique(slot, return_index=True)[1]
            leaving = np.unique(vehicle[first_in_slot])
            count = math.ceil(PARAMETERS.dropped_share * len(leaving))
            is_served = plan.is_served.copy()
            is_served[self._search.rng.choice(leaving, count, replace=False)] = False
            plan = from_draws(problem, is_served, plan.draw, plan.booked)
        return within_limits(problem, plan)


def reoptimised(
    search: Search, plan: Charging, is_frozen: Array, is_later: bool = False
) -> Charging:
    """With all planned anew that is neither at a fixed station nor a frozen opportunity."""
    subproblem = fixed_around(search.problem, plan, is_frozen)
    if subproblem is None:
        return plan
    part = subproblem.part.problem
    loop = new_loop(search, part, is_later)
    return joined(search.problem, subproblem, shaped(part, loop.cycle(), search.fan_out))


def new_loop(search: Search, problem: Duties, is_later: bool = False) -> PenaltyLoop:
    flows = search.flows if problem is search.problem else Flows(problem)
    if problem.has_curves:
        guide = search.allocator_for(flows, search.serves_all())
        list(guide.relax())
        draws = flows.draws(guide.last_energy())
        flows = Flows(problem, CurveLimits(problem, draws, is_decomposed(flows, search.limits.gap)))
    seed = int(search.rng.integers(1 << 20))
    all_fit = search.serves_all() and not problem.has_curves
    return PenaltyLoop(search.allocator_for(flows, all_fit), search.fan_out, seed, is_later)


def offered(search: Search, plans: Iterable[Charging]) -> Iterator[Charging]:
    """After each of these plans, the best of them so far. Each new best is offered."""
    best = None
    for plan in plans:
        new = scored(search.problem, plan)
        if best is None or new.beats(best):
            best = new
            search.offer(plan)
        yield best.plan


def best_responses(search: Search) -> Charging:
    """The best of their plans. They need no engine."""
    best = search.standing.plan
    for each in offered(search, annealed(search.problem, best, search.rng)):
        best = each
        search.limits.budget.check()
    return best
