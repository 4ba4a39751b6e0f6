"""Share a shortage: lower what batteries must have to what can be given.

A model gives each need a *lack*. It first makes the trips' lacks least, then those at the duties'
ends, and then makes them alike, as shares of each need. The result is an ordinary problem with
lower needs. The linear model does this for any component. It does not see whole chargers, so where
those matter its lacks are only a bound, and the strict model decides if the component is small.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from distsolve.base.arrays import Array, frozen_parts, running_max, take
from distsolve.base.errors import SolveError
from distsolve.duties.chargers.full_power import filled_up, highest_intakes
from distsolve.duties.models.strict import StrictModel
from distsolve.duties.multipliers.allocator import is_decomposed
from distsolve.duties.multipliers.rationing import shares
from distsolve.duties.parameters import PARAMETERS
from distsolve.duties.plans.charging import DUST, Charging, intakes
from distsolve.duties.problem.problem import Duties
from distsolve.duties.problem.stages import intake_at
from distsolve.duties.relaxation.energy_model import EnergyModel
from distsolve.duties.relaxation.flows import Flows
from distsolve.engines import optimise
from distsolve.engines.model import Limits, Result

SAME_LACK = 1e-4  # kWh, within which a lack counts as the least
SLACK = 2 * DUST  # kWh, taken off what a strict plan gives, so that the next model can give it too
ON_TRIPS, AT_END, OF_STORAGE = range(3)  # the kinds of need, in the order in which they are met

MakeModel = Callable[[Duties], EnergyModel | StrictModel]


class Shortage(NamedTuple):
    """What some vehicles lack together, in kWh at the meter."""

    on_trips: float  # for each stay, by the worst trip before the vehicle can charge again
    at_end: float  # when they are due


class LeastShortage(NamedTuple):
    """What is proven of a component's shortage."""

    on_trips: float = 0.0
    # Each says that a plan whose trips lack no more than that lacks at least this at the end.
    at_end: tuple[Shortage, ...] = ()

    def joined(self, other: "LeastShortage") -> "LeastShortage":
        return LeastShortage(max(self.on_trips, other.on_trips), self.at_end + other.at_end)

    def at_end_beside(self, own: Shortage) -> float:
        """For plans whose trips lack no more than this one's."""
        bounds = (each.at_end for each in self.at_end if own.on_trips <= each.on_trips + SAME_LACK)
        return min(max([0.0, *bounds]), own.at_end)

    def is_met_by(self, own: Shortage) -> bool:
        above = own.on_trips - self.on_trips, own.at_end - self.at_end_beside(own)
        return max(above) <= SAME_LACK


class Needs(NamedTuple):
    """The intakes that may be missed, each by the end of a stay."""

    stay: Array
    intake: Array
    kind: Array


def lowered(problem: Duties, least: Array, may_lack: Array) -> Duties:
    """The problem in which the vehicles of a mask need at most these intakes, by stay."""
    stays = problem.stays
    # A duty whose last trip ends below the reserve need not get back to it.
    asked = np.minimum(stays.least, 0)
    needs = _needs(problem)
    np.maximum.at(asked, needs.stay, needs.intake)
    least = _carried_forward(problem, np.minimum.reduce([stays.least, asked, least]))
    least = np.where(may_lack[stays.vehicle], np.minimum(stays.least, least), stays.least)
    fleet = problem.fleet._replace(is_stranded=problem.fleet.is_stranded * ~may_lack)
    return frozen_parts(problem._replace(fleet=fleet, stays=stays._replace(least=least)))


def _carried_forward(problem: Duties, least: Array) -> Array:
    """[stay]. What a battery must have holds in its later stays too, but only up to its reserve:
    what a handover has asked beyond that may be discharged afterwards."""
    so_far = running_max(least, problem.stays.vehicle)
    return np.maximum(least, np.minimum(so_far, intake_at(problem, problem.fleet.reserve)))


def with_leftovers(problem: Duties, plan: Charging, may_lack: Array) -> tuple[Duties, Charging]:
    """Those who are still left out take what is free, and that becomes their need."""
    waiting = may_lack & ~plan.is_served
    plan = filled_up(lowered(problem, np.zeros(len(problem.stays.least)), waiting), plan, waiting)
    return lowered(problem, intakes(problem, plan.draw), waiting), plan


def shortage_at(problem: Duties, intake: Array) -> Shortage:
    """With these intakes by stay. It leaves out the vehicles that can never charge."""
    needs = _needs(problem)
    lack = np.maximum(needs.intake - intake[needs.stay], 0)
    return Shortage(*np.bincount(needs.kind, lack, 2)[:2].tolist())


def fluid_shares(problem: Duties, may_lack: Array, limits: Limits) -> tuple[Array, LeastShortage]:
    """The needs of a component, by stay, and what no plan gets below."""
    if is_decomposed(Flows(problem), math.inf):
        least, at_end = shares(problem, may_lack, limits)
        return least, LeastShortage(0.0, (Shortage(0.0, at_end),))
    rationing = _Rationing(problem, may_lack, lambda each: EnergyModel(Flows(each)), limits)
    if rationing.values is None:
        limits.budget.check()
        raise SolveError("the linear model found no way to share it")
    return rationing.needs_less(rationing.lacks), rationing.bound


def strict_shares(
    problem: Duties, may_lack: Array, limits: Limits, with_curves: bool
) -> tuple[tuple[Array, Charging] | None, LeastShortage]:
    """The same from the strict model, with a plan for those needs if it has one."""
    everyone = np.ones(problem.vehicle_count, bool)
    make = partial(StrictModel, served=everyone, with_curves=with_curves)
    rationing = _Rationing(problem, may_lack, make, limits)
    plan = None if rationing.values is None else make(rationing.relaxed).plan_of(rationing.values)
    if plan is None:
        return None, rationing.bound
    lacks = rationing.needs.intake - intakes(problem, plan.draw)[rationing.needs.stay]
    return (rationing.needs_less(lacks + SLACK * (lacks > DUST)), plan), rationing.bound


def _needs(problem: Duties) -> Needs:
    fleet = problem.fleet
    stays = problem.stays
    with_trips = np.flatnonzero(np.isfinite(stays.for_trips))
    last = np.flatnonzero(np.diff(stays.vehicle, append=-1))
    at_end = np.where(fleet.is_storage[stays.vehicle[last]], OF_STORAGE, AT_END)
    return Needs(
        stay=np.append(with_trips, last),
        intake=np.append(stays.for_trips[with_trips], fleet.must_end[stays.vehicle[last]]),
        kind=np.append(np.full(len(with_trips), ON_TRIPS), at_end),
    )


def _floors(problem: Duties, may_lack: Array) -> Array:
    """[stay], the least intake that a shortage can leave: 0, or what discharging comes down to."""
    stays = problem.stays
    first = problem.fleet.first_stay[stays.vehicle]
    can_give = (np.bincount(problem.owner, problem.opportunities.back) > 0)[stays.vehicle]
    lowest = np.minimum(intake_at(problem, problem.fleet.reserve)[first], 0) * can_give
    of_storage = np.where(may_lack[stays.vehicle], np.minimum(stays.least, 0), stays.least)
    return np.where(problem.fleet.is_storage[stays.vehicle], of_storage, lowest)


class _Rationing:
    """Solves the models of one component's shortage. `values` is the last solution, if any."""

    def __init__(self, problem: Duties, may_lack: Array, make: MakeModel, limits: Limits) -> None:
        self._make = make
        self._floor = floor = _floors(problem, may_lack)
        most = highest_intakes(problem, np.arange(problem.vehicle_count))  # it knows the curves
        stays = problem.stays._replace(least=floor, most=np.maximum(most, floor))
        self.relaxed = frozen_parts(problem._replace(stays=stays))
        needs = _needs(problem)
        self.needs = take(needs, needs.intake > floor[needs.stay] + DUST)
        self._span = self.needs.intake - floor[self.needs.stay]
        self._most = np.full(3, np.inf)  # that each kind of need may lack in all
        self.values: Array | None = None
        self.lacks = self._span

        limits = replace(limits, gap=0.0)
        on_trips = self._least(ON_TRIPS, limits)
        at_end = Shortage(self._most[ON_TRIPS], self._least(AT_END, limits))
        self.bound = LeastShortage(on_trips, (at_end,))
        self._make_fair(replace(limits, nodes=PARAMETERS.small_nodes))

    def needs_less(self, lacks: Array) -> Array:
        """[stay]"""
        least = self._floor.copy()
        np.maximum.at(least, self.needs.stay, self.needs.intake - lacks * (lacks > DUST))
        return _carried_forward(self.relaxed, least)

    def _least(self, kind: int, limits: Limits) -> float:
        """Make one kind of lack least, and hold it there. Returns a bound on it."""
        is_own = self.needs.kind == kind
        if not is_own.any():
            return 0.0
        result = self._solve(self._span[:, None], 1.0 * is_own[:, None], limits)
        if result.values is not None:
            self._most[kind] = self.lacks[is_own].sum()
        return max(result.bound, 0.0)

    def _make_fair(self, limits: Limits) -> None:
        """A lack costs more the larger its share of the need is, and most beyond all of it. That
        cost is a staircase, whose steps are made finer around each solution."""
        need = self.needs.intake.clip(0)
        weight = np.where(self.needs.kind == OF_STORAGE, PARAMETERS.storage_weight, 1)
        centre = np.full(len(need), 0.5)
        width = 0.5
        for _ in range(PARAMETERS.fairness_rounds):
            if self.values is not None and self.lacks.max(initial=0) <= DUST:
                return
            steps = np.linspace(-width, width, PARAMETERS.fairness_steps + 1)
            inner = (centre[:, None] + steps).clip(0, 1)
            edges = np.column_stack([0 * centre, inner, 1 + 0 * centre])
            sizes = np.column_stack([np.diff(edges) * need[:, None], self._span - need])
            share = np.column_stack([(edges[:, 1:] + edges[:, :-1]) / 2, 2 + 0 * centre])
            if self._solve(sizes, weight[:, None] * (1 + share), limits).values is None:
                return
            centre = self.lacks / np.maximum(need, DUST)
            width *= 2 / PARAMETERS.fairness_steps

    def _solve(self, sizes: Array, cost: Array, limits: Limits) -> Result:
        """Each lack is the sum of some steps, whose sizes and costs are by need and step."""
        model = self._make(self.relaxed)
        builder = model.builder
        steps = builder.columns(sizes.size, cost.ravel(), sizes.ravel(), integer=False)
        steps = steps.reshape(sizes.shape)
        above, lowest = model.last_intakes(self.needs.stay)
        reaches = builder.rows(len(above), low=self.needs.intake - lowest)
        builder.add(reaches, above)
        builder.add(reaches[:, None], steps)
        builder.add(builder.rows(len(self._most), high=self._most)[self.needs.kind, None], steps)
        whole = builder.build()
        whole.cost[: len(whole.cost) - sizes.size] = 0
        result = optimise(whole, limits)
        if result.values is not None:
            self.values = result.values
            self.lacks = result.values[steps].sum(axis=1)
        return result
