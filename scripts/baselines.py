"""What distsolve is compared with: the paper's model as published, and the textbook model.

python scripts/baselines.py literal|textbook|cpsat|nearest INSTANCE SECONDS
"""

import json
import sys
from typing import NamedTuple

import numpy as np

from distsolve import Instance, read
from distsolve.base.arrays import groups
from distsolve.base.budget import Budget
from distsolve.duties.chargers.full_power import on_arrival
from distsolve.duties.models.strict import StrictModel
from distsolve.duties.problem.problem import Duties, make_duties
from distsolve.duties.search.standing import scored
from distsolve.engines.model import Builder, Model
from distsolve.sessions.first_plan import nearest_free
from distsolve.sessions.problem.capacity import options_of, uses
from distsolve.sessions.problem.problem import Problem, make_problem
from distsolve.sessions.problem.terms import all_pairs


class Answer(NamedTuple):
    status: str
    cost: float | None = None
    lower_bound: float | None = None
    unserved: int = 0


def literal_model(problem: Problem) -> Model:
    """The paper's (1) to (11), constraint for constraint. For the slot form."""
    stations, horizon = problem.stations.price.shape
    count = problem.vehicle_count
    needed = problem.fleet.energy
    t = np.arange(1, horizon + 1)
    drive = all_pairs(problem, np.arange(count)).drive.reshape(count, stations, 1)
    builder = Builder()
    size = count * stations * horizon

    def rows(**sides: float) -> np.ndarray:
        return builder.rows(size, **sides).reshape(x.shape)

    cost = np.tile(problem.stations.price.ravel(), count)  # (1)
    x = builder.columns(size, cost, 1, integer=True).reshape(count, stations, horizon)  # (11)
    y = builder.columns(count * stations, 0, 1, integer=True).reshape(count, stations, 1)
    w, z = (builder.columns(count, 0, horizon, integer=True)[:, None, None] for _ in "wz")  # (6)
    two = rows(high=0)
    seven = rows(high=horizon)
    eight = rows(low=0)
    builder.add(two, x)
    builder.add(two, y, -1)
    builder.add(builder.rows(count, 1, 1)[:, None, None], y)  # (3)
    four = builder.rows(stations * horizon, high=problem.rows.capacity.ravel())
    builder.add(four.reshape(stations, horizon), x)
    too_early = x[t <= drive]
    builder.add(builder.rows(len(too_early), 0, 0), too_early)  # (5)
    builder.add(seven, w)
    builder.add(seven, x, horizon - t)
    builder.add(eight, z)
    builder.add(eight, x, -t)
    nine = builder.rows(count, needed - 1, needed - 1)[:, None, None]
    builder.add(nine, z)
    builder.add(nine, w, -1)
    builder.add(builder.rows(count, needed, needed)[:, None, None], x)  # (10)
    return builder.build()


def textbook_model(problem: Problem) -> Model:
    """One binary for each vehicle, station and start."""
    count = problem.vehicle_count
    builder = Builder()
    options = options_of(problem, all_pairs(problem, np.arange(count)))
    x = builder.columns(len(options.cost), options.cost, 1, integer=True)
    builder.add(builder.rows(count, 1, 1)[options.vehicle], x)
    option, cell, amount = uses(problem, options)
    cells = builder.rows(problem.rows.capacity.size, high=problem.rows.capacity.ravel())
    builder.add(cells[cell], x[option], amount)
    return builder.build()


def on_highs(model: Model, budget: Budget) -> Answer:
    """HiGHS with its own defaults, not with the settings that suit distsolve's models."""
    from distsolve.engines.highs import load, new_solver

    highs = new_solver({"time_limit": max(budget.left(), 0.01), "mip_rel_gap": 0.0})
    load(highs, model)
    highs.run()
    info = highs.getInfo()
    status = highs.modelStatusToString(highs.getModelStatus())
    if info.primal_solution_status != 2:
        return Answer("infeasible" if status == "Infeasible" else "no plan")
    bound = info.mip_dual_bound if np.isfinite(info.mip_dual_bound) else None
    return Answer(
        "optimal" if status == "Optimal" else "feasible", info.objective_function_value, bound
    )


def on_cpsat(model: Model, budget: Budget) -> Answer:
    from ortools.sat.python import cp_model

    scale = 10**6  # CP-SAT takes whole numbers only
    sat = cp_model.CpModel()
    x = [sat.new_bool_var("") for _ in model.cost]
    column = np.repeat(np.arange(len(x)), np.diff(model.column_start))
    for row, entries in groups(model.row_index).items():
        terms = [x[j] for j in column[entries]]
        amounts = model.coefficient[entries]
        if model.row_low[row] == 1:
            sat.add_exactly_one(terms)
        else:
            unit = 1 if (amounts == 1).all() else scale
            used = cp_model.LinearExpr.weighted_sum(terms, (amounts * unit).astype(int).tolist())
            sat.add(used <= int(model.row_high[row] * unit + 1e-6))
    sat.minimize(
        cp_model.LinearExpr.weighted_sum(x, np.rint(model.cost * scale).astype(int).tolist())
    )
    solver = cp_model.CpSolver()
    solver.parameters.max_time_in_seconds = max(budget.left(), 0.01)
    status = solver.solve(sat)
    if status not in (cp_model.OPTIMAL, cp_model.FEASIBLE):
        return Answer("infeasible" if status == cp_model.INFEASIBLE else "no plan")
    name = "optimal" if status == cp_model.OPTIMAL else "feasible"
    return Answer(name, solver.objective_value / scale, solver.best_objective_bound / scale)


def run_on_duties(name: str, problem: Duties, budget: Budget) -> Answer:
    """`nearest` is charging on arrival, and `textbook` has a binary for each slot of each stay."""
    if name == "nearest":
        plan = scored(problem, on_arrival(problem))
        unserved = problem.vehicle_count - len(plan.vehicles)
        return Answer("partial" if unserved else "feasible", plan.cost, None, unserved)
    if name != "textbook":
        return Answer("not for duties")
    return on_highs(StrictModel(problem, np.ones(problem.vehicle_count, bool)).model, budget)


def run(name: str, instance: Instance, seconds: float) -> Answer:
    budget = Budget(seconds)
    if instance._tables.is_in_place:
        return run_on_duties(name, make_duties(instance._tables), budget)
    problem = make_problem(instance._tables)
    if name == "nearest":
        plan = nearest_free(problem, np.arange(problem.vehicle_count))
        unserved = problem.vehicle_count - len(plan.cost)
        return Answer("partial" if unserved else "feasible", float(plan.cost.sum()), None, unserved)
    if name == "literal":
        return on_highs(literal_model(problem), budget)
    return (on_cpsat if name == "cpsat" else on_highs)(textbook_model(problem), budget)


if __name__ == "__main__":
    print(json.dumps(run(sys.argv[1], read(sys.argv[2]), float(sys.argv[3]))._asdict()))
