"""Reduced-cost fixing rules out nearly every option, and one small model settles the rest.

An option's *reduced cost* is its priced cost above its vehicle's least. A plan costs at least L(λ)
plus the reduced costs of its sessions. So an option whose reduced cost exceeds the gap between the
incumbent and L(λ) is in no better plan.
"""

from dataclasses import replace

import numpy as np

from distsolve.base.arrays import Array, stack, take
from distsolve.data.claims import StopReason
from distsolve.sessions.exact.column_generation import generate_columns
from distsolve.sessions.exact.parameters import PARAMETERS
from distsolve.sessions.models.counted_starts import WHOLE, Leaving
from distsolve.sessions.models.most_served import Served, serve_most
from distsolve.sessions.models.schedule_model import ScheduleModel
from distsolve.sessions.problem.capacity import at_their_cheapest, options_of, priced_costs
from distsolve.sessions.problem.problem import EPS
from distsolve.sessions.problem.ranking import Service, objective, service, service_of
from distsolve.sessions.problem.sample import cost_step
from distsolve.sessions.problem.sessions import Sessions
from distsolve.sessions.problem.terms import all_pairs, in_batches
from distsolve.sessions.problem.tightening import tightened
from distsolve.sessions.run import Run
from distsolve.solving.best import Certificate, SearchBound


class TooLarge(Exception):
    """Too many options are left for one model."""


def solve_exact(run: Run, gap: float) -> StopReason:
    with run.phase("pricing"):
        generate_columns(run)
        if (tight := tightened(run.problem)) is not run.problem:
            generate_columns(replace(run, problem=tight))
    return prove(run, gap)


def prove(run: Run, gap: float) -> StopReason:
    """Finish from the run's duals and incumbent, under tightened rows if it has their duals."""
    certificate = run.best.tightened or run.best.certificates[0]
    if run.best.tightened:
        run = replace(run, problem=tightened(run.problem))
    vehicles = certificate.servable
    last_model = None
    with run.phase("proof"):
        try:
            if run.best.most_served == len(vehicles):
                last_model = _prove_for_all(run, vehicles, certificate, gap)
            if run.best.most_served < len(vehicles):
                options = _options_within(run, vehicles, certificate, np.inf)
                last_model = _prove_for_most(run, vehicles, options, gap)
        except TooLarge:
            return "too_large"
    if run.best.reached(gap):
        return "gap"
    return "too_large" if last_model and not last_model.can_be_strict else "stalled"


def _prove_for_all(
    run: Run, vehicles: Array, certificate: Certificate[Array], gap: float
) -> ScheduleModel | None:
    """Widen the model until it holds the optimum, or until it shows that not all can be served.

    Returns the last model, if one was needed.
    """
    problem = run.problem
    step = cost_step(problem)
    everyone = service_of(problem, vehicles)
    lagrangian = certificate.bound(vehicles)
    scale = float(np.abs(certificate.least[vehicles]).mean()) if len(vehicles) else 0.0
    slack = EPS * (scale or 1.0) * len(vehicles)
    if step:
        run.best.record_search(SearchBound(everyone, float(np.ceil(lagrangian - slack))))
    width = PARAMETERS.first_width * scale
    model = None
    for attempt in range(PARAMETERS.narrow_models + 2):
        best = run.plan if len(run.plan.vehicle) == len(vehicles) else None
        if best and run.best.reached(gap):
            break
        needed = np.inf if best is None else objective(problem, best) - step - lagrangian
        widened = width * PARAMETERS.widening if attempt < PARAMETERS.narrow_models else np.inf
        width = min(needed, widened)
        options = _options_within(run, vehicles, certificate, width + slack)
        model = ScheduleModel(problem, vehicles, stack([options, best or Sessions.none()]))
        result, found = model.solve(run.limits(gap), best)
        if result.status == "infeasible" and width == np.inf:
            run.best.limit_served(len(vehicles) - 1)
            break
        # The optimum is either in the model, or has an option that was left out of it.
        inside = np.inf if result.status == "infeasible" else result.bound
        outside = lagrangian + width + slack
        outside = np.floor(outside) + 1 if step else outside
        _record(run, everyone, found, min(inside, outside))
        if result.status == "solved" and found and objective(problem, found) <= outside:
            break
    return model


def _prove_for_most(
    run: Run, vehicles: Array, options: Sessions, gap: float
) -> ScheduleModel | None:
    """One model finds how many vehicles fit, and a second the cheapest plan for that many.

    Returns the last of the second kind.
    """
    problem = run.problem
    done = Service(-1, 0, 0)
    model = None
    for nodes in (PARAMETERS.first_nodes, None):
        known = Served(run.plan, run.best.most_served)
        plan, most = serve_most(problem, options, known, run.limits(nodes=nodes))
        run.offer(plan)
        run.best.limit_served(most)
        while (served := service(problem, run.plan)) > done:
            done = served
            leaving = Leaving(len(vehicles) - served.served, planned_served=served.planned)
            model = ScheduleModel(problem, vehicles, options, leaving)
            result, found = model.solve(run.limits(gap), run.plan)
            _record(run, served, found, result.bound)
        run.tasks.budget.check()
    return model


def _record(run: Run, served: Service, found: Sessions | None, bound: float) -> None:
    """Keep a model's bound and its plan. Even a solved model's plan may cost more."""
    if cost_step(run.problem) and np.isfinite(bound):
        bound = np.ceil(bound - WHOLE - EPS * abs(bound))
    run.best.record_search(SearchBound(served, float(bound)))
    run.log.iterations += 1
    run.end_round(found)
    run.tasks.budget.check()


def _options_within(
    run: Run, vehicles: Array, certificate: Certificate[Array], width: float
) -> Sessions:
    """The options with at most this reduced cost."""
    problem = run.problem
    parts = [Sessions.none()]
    for batch in in_batches(problem, vehicles):
        run.tasks.budget.check()
        options = at_their_cheapest(
            problem, certificate.duals, options_of(problem, all_pairs(problem, batch))
        )
        priced = priced_costs(problem, certificate.duals, options)
        parts.append(take(options, priced - certificate.least[options.vehicle] <= width))
        if sum(part.cost.size + part.draw.size // 8 for part in parts) > PARAMETERS.most_options:
            raise TooLarge
    return stack(parts)
