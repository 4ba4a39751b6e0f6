"""Duals from the engine, for an instance whose options all fit into memory."""

import numpy as np

from distsolve.base.arrays import Array, stack, take
from distsolve.sessions.exact.parameters import PARAMETERS
from distsolve.sessions.models.counted_starts import Leaving, decisive_cost
from distsolve.sessions.models.schedule_model import ScheduleModel
from distsolve.sessions.problem.capacity import at_their_cheapest, options_of, priced_costs
from distsolve.sessions.problem.sessions import Sessions, discounts, least_by_vehicle, lowest_few
from distsolve.sessions.problem.terms import servable_pairs
from distsolve.sessions.run import Run
from distsolve.solving.best import Certificate

# As shares of the unserved cost, which is the largest number in the model.
CONVERGED = 1e-10
TIE_BREAK = 1e-9


def generate_columns(run: Run) -> None:
    """Solve the linear relaxation: add each vehicle's cheapest options until L(λ) meets the master.

    The master's last solution is rounded, which mostly gives the optimum already.
    """
    problem = run.problem
    known = run.plan
    options = options_of(problem, servable_pairs(problem, problem.to_plan))
    vehicles = np.unique(options.vehicle)
    unserved_cost = decisive_cost(problem, options)
    # The slot form's queues make even the whole model small.
    in_master = np.full(len(options.cost), not problem.has_clock)
    noise = np.random.default_rng(run.options.seed).random(len(in_master))
    duals = np.zeros(problem.rows.capacity.shape)
    optimum = np.inf
    values = None
    while True:
        options = at_their_cheapest(problem, duals, options)
        priced = priced_costs(problem, duals, options)
        certificate = _certify(run, duals, options, priced)
        bound = (
            np.minimum(certificate.least[vehicles], unserved_cost).sum()
            - certificate.capacity_value
        )
        if bound >= optimum - CONVERGED * unserved_cost or (in_master.all() and optimum < np.inf):
            break
        outside = np.flatnonzero(~in_master)
        ranks = (priced + TIE_BREAK * unserved_cost * noise)[outside]
        in_master[outside[lowest_few(options.vehicle[outside], ranks, PARAMETERS.new_columns)]] = (
            True
        )
        columns = stack([take(options, in_master), known])
        master = ScheduleModel(problem, vehicles, columns, Leaving(len(vehicles), unserved_cost))
        result, duals = master.relax(run.limits())
        run.tasks.budget.check()
        optimum = result.bound
        values = result.values
    if values is not None:
        run.offer(master.round(run.limits(nodes=1), values) or known)


def _certify(run: Run, duals: Array, options: Sessions, priced: Array) -> Certificate[Array]:
    least, undiscounted = (
        least_by_vehicle(run.problem, options.vehicle, each)
        for each in (priced, priced + discounts(run.problem, options))
    )
    served = run.plan.vehicle
    certificate = run.certify(run.problem, duals, least, undiscounted, served)
    run.end_round()
    return certificate
