"""The search on one component: a bound, cycles of the loop, and the strict model if it is small."""

import math
from collections.abc import Callable
from contextlib import AbstractContextManager, suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from distsolve.base.arrays import Array
from distsolve.base.budget import Budget, OutOfTime
from distsolve.data.claims import PROVEN, StopReason, relative_gap
from distsolve.duties.chargers.adjustable import adjustable_part, joined
from distsolve.duties.chargers.full_power import annealed, on_arrival, with_more_served
from distsolve.duties.chargers.holding import COUNT_TOLERANCE, most_plugged_in
from distsolve.duties.chargers.negotiation import lacks_chargers, negotiated
from distsolve.duties.chargers.stations import FanOut, one_by_one
from distsolve.duties.loop import UNDONE, PenaltyLoop, most_served, program_for
from distsolve.duties.models.curves import curve_binaries
from distsolve.duties.models.strict import StrictModel
from distsolve.duties.parameters import PARAMETERS
from distsolve.duties.plans.charging import (
    Charging,
    Merit,
    from_draws,
    is_discharging,
    merit,
    obeys_sites,
    overloading,
    turnover,
)
from distsolve.duties.plans.hint import Hint, settled_sessions
from distsolve.duties.problem.components import part_of
from distsolve.duties.problem.problem import FIXED, Duties, with_all_discharging
from distsolve.duties.problem.stages import stages_of
from distsolve.duties.relaxation.duals import DutyDuals, idle_prices, lagrangian, plainest_duals
from distsolve.duties.relaxation.energy_model import EnergyModel
from distsolve.duties.relaxation.tapering import CurveLimits
from distsolve.duties.shaping import shaped, within_limits
from distsolve.engines.model import Limits
from distsolve.solving.failures import passed_over


class Standing(NamedTuple):
    """The best plan of a component, and what is proven of it."""

    plan: Charging
    merit: Merit
    turnover: float  # the sum of its absolute costs
    duals: DutyDuals
    most_served: int
    search_bound: float = -math.inf  # by branch and bound, for the plan's vehicles
    is_first: bool = True  # whether the plan is still that of charging on arrival
    stop_reason: StopReason = "time_limit"
    hint: Hint | None = None
    before: Charging | None = None  # the plan that this one replaced
    failures: tuple[str, ...] = ()  # of the steps that were passed over

    @property
    def cost(self) -> float:
        return -self.merit.saving

    @property
    def dual_bound(self) -> float:
        return self.duals.bound(self.plan.is_served)

    @property
    def gap(self) -> float:
        return relative_gap(self.cost, max(self.dual_bound, self.search_bound), self.turnover)


def first_standing(problem: Duties, plan: Charging, hint: Hint | None = None) -> Standing:
    """A previous plan that holds whole needs no smoothing, unlike charging on arrival."""
    figures = merit(problem, plan), turnover(problem, plan), plainest_duals(problem)
    is_first = hint is None or not hint.plan.is_served.all()
    return Standing(plan, *figures, problem.vehicle_count, is_first=is_first, hint=hint)


class Reach(NamedTuple):
    """How far a method takes the strict model on a component."""

    fits: bool  # whether it is tried at all
    with_curves: bool
    gap: float  # to which it goes on after its first nodes; infinite if it does not


def reach_of(problem: Duties, method: str) -> Reach:
    rule = PARAMETERS
    usual_gap = 0.0 if problem.size <= rule.proven_slots else rule.wide_gap
    slots, binaries, gap = {
        "exact": (rule.exact_slots, rule.exact_curve_binaries, 0.0),
        "priced": (rule.tiny_slots, rule.tiny_curve_binaries, math.inf),
    }.get(method, (rule.small_slots, rule.small_curve_binaries, usual_gap))
    fits = problem.size <= slots
    return Reach(fits, fits and problem.has_curves and curve_binaries(problem) <= binaries, gap)


class Search:
    """`limits.gap` is where it may stop. `report` hears each better standing."""

    def __init__(
        self,
        problem: Duties,
        standing: Standing,
        limits: Limits,
        fan_out: FanOut = one_by_one,
        report: Callable[[Standing], None] = lambda _: None,
    ) -> None:
        self._problem = problem
        self.standing = standing
        self._limits = limits
        self._fan_out = fan_out
        self._report = report
        self._rng = np.random.default_rng(limits.seed)
        self._has_fixed = bool((problem.opportunities.kind == FIXED).any())
        # Duties so tight that the loop has lost them. They keep their sessions from then on.
        self._is_frozen = np.zeros(problem.vehicle_count, bool)
        self._has_negotiated = False
        self._is_tight = False  # whether the loop has served fewer than negotiation did
        self._cycles = 0
        self._loop: PenaltyLoop | None = None  # kept between cycles where nothing is fixed
        self._bounded = np.ones(problem.vehicle_count, bool)  # those that the duals were found for

    def run(self, method: str, turn: Budget) -> Standing:
        """After its `turn` it begins no further cycle. The first is never cut short by that, as
        all of its time would be lost."""
        with suppress(OutOfTime):
            for name, step in (
                ("the relaxation", self._relax),
                ("counting the smart chargers", self._count_smart_chargers),
                ("planning around the previous plan", self._plan_around_previous),
                ("negotiating chargers", self._negotiate),
                ("the penalty loop", lambda: self._cycle_while_it_pays(turn)),
                ("the best responses", self._respond_after_failure),
            ):
                with self._attempt(name):
                    step()
            self._limits = replace(self._limits, budget=turn)
            reach = reach_of(self._problem, method)
            if reach.fits:
                with self._attempt("the strict model"):
                    self._prove(reach)
            is_whole = reach.fits and (reach.with_curves or not self._problem.has_curves)
            unproven: StopReason = "too_large" if method == "exact" and not is_whole else "stalled"
            self._update(stop_reason="gap" if self._is_done() else unproven)
        return self.standing

    def _attempt(self, step: str) -> AbstractContextManager[None]:
        def record(failure: str) -> None:
            self._update(failures=(*self.standing.failures, failure))

        return passed_over(step, record)

    def _is_done(self, gap: float = 0.0) -> bool:
        standing = self.standing
        is_close = standing.gap <= max(self._limits.gap, gap, PROVEN)
        return is_close and standing.merit.served >= standing.most_served and not standing.is_first

    def _update(self, **changes: object) -> None:
        self.standing = self.standing._replace(**changes)  # type: ignore[arg-type]
        self._report(self.standing)

    def _offer(self, plan: Charging) -> None:
        """Of two plans that cost the same, the later is smoother than charging on arrival."""
        value = merit(self._problem, plan)
        standing = self.standing
        slack = PROVEN / 100 * standing.turnover * (1 if standing.is_first else -1)
        if standing.hint:
            moves = [standing.hint.moves(self._problem, each) for each in (plan, standing.plan)]
            slack -= (standing.hint.move_cost + 2 * abs(slack)) * (moves[0] - moves[1])
        if (value.served, value.saving + slack) >= standing.merit and obeys_sites(
            self._problem, plan
        ):
            is_same = (plan.is_served == standing.plan.is_served).all()
            self._update(
                plan=plan,
                before=standing.plan,
                merit=value,
                turnover=turnover(self._problem, plan),
                search_bound=standing.search_bound if is_same else -math.inf,
                is_first=False,
            )

    def _relax(self) -> None:
        """Solve the fluid relaxation, for the bound and for how many can be served."""
        problem = self._problem
        model = EnergyModel(problem)
        program = program_for(model, self._limits)
        optimum = program.solve(model.model.cost)
        self._take_duals(model.duals(optimum))
        if optimum.values[model.undone].max() > UNDONE:
            self._update(most_served=most_served(model, program))
        if not (self._has_fixed or problem.has_curves):
            self._loop = PenaltyLoop(model, program, self._fan_out, self._limits.seed)

    def _count_smart_chargers(self) -> None:
        if self.standing.merit.served < self.standing.most_served:
            most = most_plugged_in(self._problem, self._limits)
            self._update(most_served=min(self.standing.most_served, most))

    def _respond_after_failure(self) -> None:
        """They need no engine."""
        if self.standing.failures and not self._is_done():
            self._best_responses()

    def _plan_around_previous(self) -> None:
        """Those whose previous duties still hold keep their places, if that serves enough."""
        problem = self._problem
        hint = self.standing.hint
        if (
            hint is None
            or self._is_done()
            or not (is_frozen := settled_sessions(problem, hint)).any()
        ):
            return
        plan = self.standing.plan
        if (plan.is_served >= hint.plan.is_served).all():
            if self._has_fixed:
                *_, plan = annealed(problem, plan, self._rng, ~hint.plan.is_served)
            plan = within_limits(problem, self._adjusted(plan, is_frozen))
            self._offer(with_more_served(problem, plan, self._rng))
        if self.standing.merit.served < self.standing.most_served:
            self._offer(on_arrival(problem))

    def _negotiate(self) -> None:
        """The loop seeks a low cost first, and where chargers are very few it loses vehicles."""
        problem = self._problem
        standing = self.standing
        is_large = problem.size > PARAMETERS.negotiation.least_slots
        if is_large and standing.merit.served < standing.most_served and lacks_chargers(problem):
            rng = np.random.default_rng(self._limits.seed)
            self._offer(negotiated(problem, rng, self._limits.budget))
            self._has_negotiated = self.standing.merit.served > standing.merit.served

    def _take_duals(self, duals: DutyDuals) -> None:
        is_served = self.standing.plan.is_served
        if self._bounded.all() or duals.bound(is_served) > self.standing.dual_bound:
            self._update(duals=duals)

    def _bound_those_served(self) -> None:
        """Find the duals again for just the plan's vehicles, as the bound is for those."""
        problem = self._problem
        is_served = self.standing.plan.is_served
        if (is_served == self._bounded).all():
            return
        self._bounded = is_served
        prices = idle_prices(problem)
        if is_served.any():
            part = part_of(problem, np.flatnonzero(is_served))
            model = EnergyModel(part.problem)
            duals = model.duals(program_for(model, self._limits).solve(model.model.cost))
            prices.put(part, duals.prices, stages_of(problem).first)
        self._take_duals(lagrangian(problem, prices))

    def _cycle_while_it_pays(self, turn: Budget) -> None:
        best = (-1, -math.inf)
        idle = 0
        while idle < PARAMETERS.patience and not self._is_done():
            if self._cycles and turn.spent():
                self._bound_those_served()
                raise OutOfTime
            plan = self._cycle()
            self._offer(plan)
            if self.standing.merit.served < self.standing.most_served:
                lifted = PARAMETERS.lifted_share
                self._offer(with_more_served(self._problem, self.standing.plan, self._rng, lifted))
            standing = self.standing
            if plan.is_served.sum() < standing.merit.served:
                self._is_frozen |= standing.plan.is_served & ~plan.is_served
                self._is_tight = self._has_negotiated
            is_stuck = idle > 0 and standing.merit.served == best[0]
            if is_stuck or standing.merit.served >= standing.most_served:
                self._bound_those_served()
            idle += 1
            if (standing.merit.served, -self.standing.gap / PARAMETERS.progress) > best:
                best = (standing.merit.served, -self.standing.gap)
                idle = 0
        self._update(is_first=False)
        self._bound_those_served()

    def _cycle(self) -> Charging:
        """Fixed stations are planned by best responses, and then the others by the loop."""
        problem = self._problem
        self._cycles += 1
        if self._is_tight and not self._has_fixed:
            self._loop = self._loop or self._new_loop(problem)
            plan = shaped(problem, self._loop.polish(self._best_responses()), self._fan_out)
        elif self._has_fixed or self._is_frozen.any():
            lacks_some = self.standing.merit.served < self.standing.most_served
            if self._has_fixed and problem.can_discharge and lacks_some and self._cycles % 2 == 0:
                return self._leaning_on_discharge()
            plan = self._best_responses() if self._has_fixed else self.standing.plan
            plan = self._adjusted(
                plan, (self._is_frozen & ~is_discharging(problem, plan))[problem.owner]
            )
        else:
            self._loop = self._loop or self._new_loop(problem)
            plan = shaped(problem, self._loop.cycle(), self._fan_out)
        is_mended = (plan.booked != plan.draw).any() or not plan.is_served.all()
        if problem.can_discharge and is_mended and not self._has_fixed:
            self._offer(plan)
            plan = self._adjusted(plan, ~is_discharging(problem, plan)[problem.owner])
        return with_more_served(problem, within_limits(problem, plan), self._rng)

    def _adjusted(self, plan: Charging, is_frozen: Array) -> Charging:
        """With all planned anew that is neither at a fixed station nor a frozen opportunity."""
        adjustable = adjustable_part(self._problem, plan, is_frozen)
        if adjustable is None:
            return plan
        part = adjustable.part.problem
        loop = self._new_loop(part, is_later=self._cycles > 1)
        return joined(self._problem, adjustable, shaped(part, loop.cycle(), self._fan_out))

    def _leaning_on_discharge(self) -> Charging:
        """Fixed sessions take more than the limits leave, and what discharges makes up for it.
        Where it cannot, one of them goes."""
        problem = self._problem
        roomy = with_all_discharging(problem)
        *_, plan = annealed(roomy, on_arrival(roomy), self._rng)
        for _ in range(PARAMETERS.repairs):
            plan = self._adjusted(plan, np.zeros(len(problem.owner), bool))
            opportunity, slot = (each[overloading(problem, plan)] for each in problem.slots())
            if not len(slot):
                break
            vehicle = problem.owner[opportunity]
            first_in_slot = np.unique(slot, return_index=True)[1]
            leaving = np.unique(vehicle[first_in_slot])
            count = math.ceil(PARAMETERS.dropped_share * len(leaving))
            is_served = plan.is_served.copy()
            is_served[self._rng.choice(leaving, count, replace=False)] = False
            plan = from_draws(problem, is_served, plan.draw, plan.booked)
        return within_limits(problem, plan)

    def _new_loop(self, problem: Duties, is_later: bool = False) -> PenaltyLoop:
        model = EnergyModel(problem)
        if problem.has_curves:
            guide = model.draws(program_for(model, self._limits).solve(model.model.cost).values)
            model = EnergyModel(problem, CurveLimits(problem, guide))
        seed = int(self._rng.integers(1 << 20))
        return PenaltyLoop(model, program_for(model, self._limits), self._fan_out, seed, is_later)

    def _best_responses(self) -> Charging:
        problem = self._problem
        best = None
        for plan in annealed(problem, self.standing.plan, self._rng):
            value = merit(problem, plan)
            if best is None or value > best[0]:
                best = (value, plan)
                self._offer(plan)
            self._limits.budget.check()
        assert best is not None
        return best[1]

    def _prove(self, reach: Reach) -> None:
        """First without the curves and within a few nodes, as that is often enough."""
        tries = [(False, PARAMETERS.small_nodes, 0.0)]
        if reach.with_curves:
            tries.append((True, PARAMETERS.small_nodes, 0.0))
        if reach.gap < math.inf:
            tries.append((reach.with_curves, 0, reach.gap))
        for with_curves, nodes, gap in tries:
            if not self._is_done(gap):
                limits = replace(self._limits, nodes=nodes or None, gap=max(self._limits.gap, gap))
                self._branch_and_bound(with_curves, limits)

    def _branch_and_bound(self, with_curves: bool, limits: Limits) -> None:
        problem = self._problem
        if self.standing.merit.served < self.standing.most_served:
            model = StrictModel(problem, None, with_curves)
            left_out, plan = model.solve(replace(limits, gap=0.0))
            if plan is not None:
                self._offer(plan)
            if math.isfinite(left_out):
                most = problem.vehicle_count - math.ceil(left_out - COUNT_TOLERANCE)
                self._update(most_served=min(self.standing.most_served, most))
        gives_plans = with_curves or not problem.has_curves
        served = self.standing.merit.served if gives_plans else self.standing.plan.is_served
        bound, plan = StrictModel(problem, served, with_curves).solve(limits)
        if plan is not None:
            self._offer(plan)
        self._update(search_bound=max(bound, self.standing.search_bound))
        self._bound_those_served()
        limits.budget.check()
