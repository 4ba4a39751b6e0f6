"""Share a shortage: lower what batteries must have to what can be given.

A linear model gives each stay's need a *lack*. It makes the sum of the lacks least, and then makes
them alike, as shares of each need. The result is an ordinary problem with lower needs.
"""

import numpy as np

from distsolve.base.arrays import Array, frozen_parts
from distsolve.base.budget import OutOfTime
from distsolve.duties.charging import DUST, Charging, intakes, taken_from
from distsolve.duties.components import split
from distsolve.duties.energy_model import EnergyModel
from distsolve.duties.full_power import filled_up, highest_intakes, on_arrival
from distsolve.duties.parameters import PARAMETERS
from distsolve.duties.problem import Duties
from distsolve.engines import solve_feasible
from distsolve.engines.model import Limits


def lowered(problem: Duties, least: Array, may_lack: Array) -> Duties:
    """The problem in which the vehicles of a mask need at most these intakes, by stay."""
    stays = problem.stays
    least = np.where(may_lack[stays.vehicle], np.minimum(stays.least, least), stays.least)
    fleet = problem.fleet._replace(is_stranded=problem.fleet.is_stranded * ~may_lack)
    return frozen_parts(problem._replace(fleet=fleet, stays=stays._replace(least=least)))


def rationed(problem: Duties, may_lack: Array, limits: Limits) -> Duties:
    """If time runs out, needs are only cut to what each vehicle could get alone."""
    doubtful = may_lack & ~on_arrival(problem).is_served
    if not doubtful.any():
        return problem
    whole_needs = problem.stays.least
    problem = lowered(problem, highest_intakes(problem, np.flatnonzero(doubtful)), doubtful)
    first_plan = on_arrival(problem)
    least = problem.stays.least.copy()
    can_be_had = (
        np.bincount(problem.stays.vehicle, least > problem.stays.most + DUST, len(may_lack)) == 0
    )
    try:
        for part in split(problem, can_be_had & (problem.fleet.is_stranded == 0)):
            is_lacking = ~taken_from(first_plan, problem, part).is_served
            if is_lacking.any() and may_lack[part.vehicles].any():
                least[part.stays] -= _fair_lacks(part.problem, whole_needs[part.stays], limits)
    except OutOfTime:
        pass
    return lowered(problem, least, may_lack)


def with_leftovers(problem: Duties, plan: Charging, may_lack: Array) -> tuple[Duties, Charging]:
    """Those who are still left out take what is free, and that becomes their need."""
    waiting = may_lack & ~plan.is_served
    plan = filled_up(lowered(problem, np.zeros(len(problem.stays.least)), waiting), plan, waiting)
    return lowered(problem, intakes(problem, plan.draw), waiting), plan


def _fair_lacks(problem: Duties, whole_needs: Array, limits: Limits) -> Array:
    """[stay]. A lack costs more the larger its share is. That cost is a staircase, whose steps are
    made finer around each solution."""
    stays = problem.stays
    needy = np.flatnonzero(stays.least > DUST)
    lacks = np.zeros(len(stays.least))
    if not len(needy):
        return lacks
    need = stays.least[needy]
    vehicle = stays.vehicle[needy]
    is_last = needy + 1 == problem.fleet.first_stay[vehicle + 1]
    weight = np.where(is_last, 1, PARAMETERS.trip_weight) * np.where(
        problem.fleet.is_storage[vehicle], PARAMETERS.storage_weight, 1
    )
    relaxed = lowered(problem, 0 * stays.least, np.ones(problem.vehicle_count, bool))
    centre = np.full(len(needy), 0.5)
    width = 0.5
    for _ in range(PARAMETERS.fairness_rounds):
        steps = np.linspace(-width, width, PARAMETERS.fairness_steps + 1)
        edges = np.column_stack([0 * centre, (centre[:, None] + steps).clip(0, 1), 1 + 0 * centre])
        kwh = edges * need[:, None]
        share = (
            (kwh[:, 1:] + kwh[:, :-1]) / 2 + (whole_needs[needy] - need)[:, None]
        ) / whole_needs[needy, None]

        model = EnergyModel(relaxed)
        builder = model.builder
        cost = (weight[:, None] * (1 + share)).ravel()
        parts = builder.columns(cost.size, cost, np.diff(kwh).ravel(), integer=False).reshape(
            share.shape
        )
        above, lowest = model.last_intakes(needy)
        reaches = builder.rows(len(needy), low=need - lowest)
        builder.add(reaches, above)
        builder.add(reaches[:, None], parts)
        whole = builder.build()
        whole.cost[: parts[0, 0]] = 0
        lacks[needy] = solve_feasible(whole, limits).values[parts].sum(axis=1)
        if lacks.max() < 10 * DUST:
            return 0 * lacks
        centre = lacks[needy] / need
        width *= 2 / PARAMETERS.fairness_steps
    return np.where(lacks > 10 * DUST, lacks, 0)
