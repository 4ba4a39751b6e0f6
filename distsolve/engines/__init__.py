"""A sparse model in, a result out. An engine's package is imported when it is first used."""

import os
import sys
import time
from concurrent.futures import wait
from dataclasses import replace
from glob import glob
from pathlib import Path

import numpy as np

from distsolve.base.arrays import Array
from distsolve.base.budget import Budget, OutOfTime
from distsolve.base.errors import WARNING, SolveError
from distsolve.engines.model import Limits, Model, Optimum, Result

LICENCE_FOLDERS = ("~", "/opt/gurobi", "/opt/gurobi*", "/Library/gurobi*", "C:/gurobi*")
MEAN_COST = 256  # far above the engines' tolerances, and far below their limits
PROBE_SECONDS = 10.0  # at most, for a licence server to answer


def choose_engine(wanted: str, budget: Budget) -> tuple[str, list[str]]:
    """The engine for a solve's tasks, and a warning if a licence was found but is of no use.

    `auto` stays if Gurobi is licensed here. Each worker then takes it if it is licensed too.
    """
    if wanted != "auto" or licence_file() is None:
        return "highs" if wanted == "auto" else wanted, []
    if fault := _licence_fault(budget):
        return "highs", [f"{WARNING}HiGHS was used, since Gurobi's licence {fault}"]
    return "auto", []


def _licence_fault(budget: Budget) -> str | None:
    from distsolve.engines import gurobi

    probe, began = gurobi.probe()
    while not probe.done() and not budget.spent() and time.monotonic() < began + PROBE_SECONDS:
        wait([probe], 0.02)
    return probe.result() if probe.done() else "was not confirmed in time"


def licence_file() -> str | None:
    """The user's own Gurobi licence. Looking for it spares everyone else the import."""
    patterns = (os.path.join(folder, "gurobi.lic") for folder in LICENCE_FOLDERS)
    usual = (
        place
        for pattern in patterns
        for place in (sorted(glob(pattern), reverse=True) if "*" in pattern else [pattern])
    )
    places = (os.environ.get("GRB_LICENSE_FILE", ""), *map(os.path.expanduser, usual))
    return next((place for place in places if Path(place).is_file()), None)


def release_licence() -> None:
    if gurobi := sys.modules.get("distsolve.engines.gurobi"):
        gurobi.ENVIRONMENTS.release()


def optimise(model: Model, limits: Limits, start: Array | None = None) -> Result:
    """Solve on one thread. `start` is a feasible solution to begin from."""
    if not np.isfinite(model.upper).all():  # or "infeasible or unbounded" could mean either
        raise ValueError("every column needs an upper bound")
    if not len(model.cost):
        if (model.row_low > 0).any() or (model.row_high < 0).any():
            return Result("infeasible")
        return Result("solved", np.empty(0), 0.0, np.zeros(len(model.row_low)))
    if limits.budget.spent():
        return Result("stopped")
    if choose_engine(limits.engine, limits.budget)[0] != "highs":
        from distsolve.engines.gurobi import run
    else:
        from distsolve.engines.highs import run
    scale = _scale_of(model.cost)
    result = run(replace(model, cost=model.cost * scale), limits, start)
    duals = None if result.duals is None else result.duals / scale
    return replace(result, bound=float(result.bound / scale), duals=duals)


def solve_feasible(model: Model, limits: Limits) -> Optimum:
    """Solve a linear model that is feasible by its design. Only time can stop that."""
    return _as_optimum(optimise(model, limits))


class LinearProgram:
    """A linear model that is feasible by its design, and is solved again with other costs.
    `rare` are columns of which few will be used."""

    def __init__(
        self, model: Model, limits: Limits, typical_costs: Array, rare: Array | None = None
    ) -> None:
        self.limits = limits
        self._scale = _scale_of(typical_costs)
        self._model = model
        self._warm = None
        if choose_engine(limits.engine, limits.budget)[0] == "highs":
            from distsolve.engines.highs import Resolver

            self._warm = Resolver(replace(model, cost=model.cost * self._scale), limits, rare)

    def solve(self, cost: Array) -> Optimum:
        self.limits.budget.check()
        if self._warm is None:
            return solve_feasible(replace(self._model, cost=cost), self.limits)
        optimum = _as_optimum(self._warm.solve(cost * self._scale))
        return Optimum(optimum.cost / self._scale, optimum.values, optimum.duals / self._scale)


def _scale_of(cost: Array) -> float:
    """The engines' tolerances are absolute, so prices in any unit are brought to one scale."""
    sizes = np.abs(cost[cost != 0])
    return float(2.0 ** np.round(np.log2(MEAN_COST / sizes.mean()))) if len(sizes) else 1.0


def _as_optimum(result: Result) -> Optimum:
    if result.status == "stopped":  # a linear model has no nodes
        raise OutOfTime
    if result.values is None or result.duals is None:
        raise SolveError(f"a linear model that has a solution was found {result.status}")
    return Optimum(result.bound, result.values, result.duals)
