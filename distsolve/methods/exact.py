"""`exact`: shadow prices rule out nearly every option, and one small model settles the rest.

An option's *excess* is its tolled cost above the vehicle's least. A plan costs at least the bound
plus the excess of each of its sessions, so an option whose excess exceeds the gap between a known
plan and the bound is in no better plan.
"""

import numpy as np

from distsolve.arrays import Array, stack, take
from distsolve.methods.choices import (
    Choices,
    all_pairs,
    discounts,
    every_start,
    in_batches,
    least_by_vehicle,
    lowest_few,
    service,
    tolls,
)
from distsolve.methods.run import Certificate, Run
from distsolve.methods.serving import most_served
from distsolve.methods.starts_model import StartsModel, decisive_forfeit

MOST_OPTIONS = 3_000_000  # in one model
FIRST_NODES = 20
NEW_COLUMNS = 12  # for each vehicle, in a round of column generation


def price_by_columns(run: Run) -> None:
    """Shadow prices from the engine, for an instance whose options all fit into memory."""
    problem = run.problem
    options = every_start(problem, all_pairs(problem, run.vehicles))
    vehicles, known = np.unique(options.vehicle), run.best or Choices.none()
    forfeit = decisive_forfeit(options)
    shadow, inside = np.zeros(problem.capacity.shape), np.zeros(len(options.cost), bool)
    # The slot form's chains make even the whole model small.
    inside[:] = not run.facts.settings.has_clock
    tie_break = np.random.default_rng(run.options.seed).random(len(inside))
    tie_break *= 1e-9 * forfeit
    optimum, values = np.inf, None
    while True:
        value = options.cost + tolls(problem, shadow, options)
        least = least_by_vehicle(problem, options.vehicle, value)
        undiscounted = value + discounts(problem, *options[:3])
        rent = run.certify(
            shadow, least, least_by_vehicle(problem, options.vehicle, undiscounted)
        ).rent
        run.end_round()
        if np.minimum(least[vehicles], forfeit).sum() - rent >= optimum - 1e-10 * forfeit:
            break
        outside = np.flatnonzero(~inside)
        if not len(outside) and optimum < np.inf:
            break
        inside[
            outside[lowest_few(options.vehicle[outside], (value + tie_break)[outside], NEW_COLUMNS)]
        ] = True
        columns = stack([take(options, inside), known])
        model = StartsModel(problem, vehicles, columns, may_leave=len(vehicles), forfeit=forfeit)
        result, shadow = model.relax(run.options.engine, run.limits())
        run.budget.check()
        optimum, values = result.bound, result.values
    if values is not None:
        run.offer(model.round(run.options.engine, run.limits(nodes=1), values) or known)


def prove(run: Run, gap: float) -> None:
    """Finish from the run's shadow prices and best plan."""
    certificate = run.certificates[0]  # the best for the whole fleet
    vehicles = np.flatnonzero(np.isfinite(certificate.least))
    if run.most_served == len(vehicles) and _prove_for_all(run, vehicles, certificate, gap):
        return
    options = _within(run, vehicles, certificate, np.inf)
    if options is None:
        return
    # Proving the count can take long, so the plan for the likely count comes first.
    plan, done = run.best or Choices.none(), (-1, 0)
    for nodes in (FIRST_NODES, None):
        plan = most_served(run, options, plan, nodes)
        while service(run.problem, plan) > done:
            done = service(run.problem, plan)
            model = StartsModel(
                run.problem,
                vehicles,
                options,
                may_leave=len(vehicles) - done[0],
                planned_served=done[1],
            )
            result, found = model.solve(run.options.engine, run.limits(gap), plan)
            _record(run, done, found, result.bound, result.status == "solved" and not gap)
            plan = run.best or plan
        run.budget.check()


def _prove_for_all(run: Run, vehicles: Array, certificate: Certificate, gap: float) -> bool:
    """Widen the model until it holds the optimum. False if no plan serves all the vehicles."""
    floor, problem = certificate.bound(vehicles), run.problem
    step = 1.0 if run.whole_costs else 0.0  # by which a better plan is at least better
    scale = float(np.abs(certificate.least[vehicles]).mean()) if len(vehicles) else 0.0
    width, slack = 0.004 * scale, 1e-9 * (scale or 1.0) * len(vehicles)
    everyone = len(vehicles), int(problem.planned[vehicles].sum())
    run.tree_bounds[everyone] = float(np.ceil(floor - slack)) if step else floor
    for attempt in range(100):
        best = run.best if run.best and len(run.best.vehicle) == len(vehicles) else None
        if best and run.reached(gap):
            return True
        needed = np.inf if best is None else float(best.cost.sum()) - step - floor
        width = min(needed, width * 4 if attempt < 4 else np.inf)
        options = _within(run, vehicles, certificate, width + slack)
        if options is None:
            return True
        model = StartsModel(problem, vehicles, stack([options, best or Choices.none()]))
        result, found = model.solve(run.options.engine, run.limits(gap), best)
        if result.status == "infeasible" and width == np.inf:
            run.most_served = len(vehicles) - 1
            return False
        inside = np.inf if result.status == "infeasible" else result.bound
        outside = np.floor(floor + width + slack) + 1 if step else floor + width + slack
        solved = result.status == "solved" and found is not None and found.cost.sum() <= outside
        _record(run, everyone, found, min(inside, outside), solved and not gap)
        run.budget.check()
        if solved:
            return True
    return True


def _record(
    run: Run, count: tuple[int, int], found: Choices | None, bound: float, optimal: bool
) -> None:
    if found is not None:
        run.offer(found)
        bound = float(found.cost.sum()) if optimal else bound
    if np.isfinite(bound):
        run.tree_bounds[count] = max(bound, run.tree_bounds.get(count, -np.inf))
    run.iterations += 1
    run.end_round()


def _within(run: Run, vehicles: Array, certificate: Certificate, width: float) -> Choices | None:
    """The options with at most this excess, or None if they are too many for one model."""
    problem, parts, count = run.problem, [Choices.none()], 0
    for batch in in_batches(problem, vehicles):
        run.budget.check()
        options = every_start(problem, all_pairs(problem, batch))
        value = options.cost + tolls(problem, certificate.shadow, options)
        parts.append(take(options, value - certificate.least[options.vehicle] <= width))
        count += len(parts[-1].cost)
        if count > MOST_OPTIONS:
            run.stop_reason = "too_large"
            return None
    return stack(parts)
