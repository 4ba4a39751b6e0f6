"""A sparse model in, a result out. An engine's package is imported when it is first used."""

import os
from dataclasses import replace
from pathlib import Path

import numpy as np

from distsolve.arrays import Array
from distsolve.engines.model import Limits, Model, Result

LICENCE_FOLDERS = ("~", "/opt/gurobi", "/Library/gurobi", "C:/gurobi")
MEAN_COST = 256  # far above the engines' tolerances, and far below their limits


def choose_engine(wanted: str) -> str:
    """`auto` is Gurobi where an unrestricted licence is present, else HiGHS."""
    if wanted != "auto":
        return wanted
    if licence_file() is None:
        return "highs"
    from distsolve.engines import gurobi

    return "gurobi" if gurobi.is_unrestricted() else "highs"


def licence_file() -> str | None:
    """The user's own Gurobi licence. Looking for it spares everyone else the import."""
    usual = (os.path.expanduser(f"{folder}/gurobi.lic") for folder in LICENCE_FOLDERS)
    places = (os.environ.get("GRB_LICENSE_FILE", ""), *usual)
    return next((place for place in places if Path(place).is_file()), None)


def optimise(model: Model, limits: Limits, start: Array | None = None) -> Result:
    """Solve on one thread. `start` is a feasible solution to begin from."""
    if not len(model.cost):
        if (model.row_low > 0).any() or (model.row_high < 0).any():
            return Result("infeasible")
        return Result("solved", np.empty(0), 0.0, np.zeros(len(model.row_low)))
    if limits.budget.spent():
        return Result("stopped")
    if limits.engine == "gurobi":
        from distsolve.engines.gurobi import run
    else:
        from distsolve.engines.highs import run
    # The engines' tolerances are absolute, so prices in any unit are brought to one scale.
    sizes = np.abs(model.cost[model.cost != 0])
    scale = 2.0 ** np.round(np.log2(MEAN_COST / sizes.mean())) if len(sizes) else 1.0
    result = run(replace(model, cost=model.cost * scale), limits, start)
    duals = None if result.duals is None else result.duals / scale
    return replace(result, bound=float(result.bound / scale), duals=duals)
