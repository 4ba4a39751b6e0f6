"""The HiGHS engine."""

from typing import Any

import highspy
import numpy as np

from distsolve.base.arrays import Array
from distsolve.base.errors import SolveError
from distsolve.engines.model import Limits, Model, Result

Status = highspy.HighsModelStatus
STOPPED = (Status.kTimeLimit, Status.kInterrupt, Status.kSolutionLimit)  # the last is of nodes
INFEASIBLE = (Status.kInfeasible, Status.kUnboundedOrInfeasible)  # all columns are bounded
HAS_SOLUTION = 2
DEVEX = 1
DUAL = 1
PRIMAL = 4


def new_solver(settings: dict[str, Any]) -> Any:
    highs: Any = highspy.Highs()  # type: ignore[no-untyped-call]
    for name, value in ({"output_flag": False} | settings).items():
        _require(highs.setOptionValue(name, value), f"the option {name}")
    return highs


def run(model: Model, limits: Limits, start: Array | None) -> Result:
    settings = {
        "threads": 1,
        "time_limit": max(limits.budget.left(), 1e-3),
        "mip_rel_gap": limits.gap,
        "mip_max_nodes": limits.nodes or 2**31 - 1,
        "mip_feasibility_tolerance": 1e-8,
        "mip_heuristic_run_feasibility_jump": False,  # costs more than most of our models take
        # The counted-starts models are degenerate but nearly integral, which favours these.
        "simplex_dual_edge_weight_strategy": DEVEX,
        "mip_pscost_minreliable": 0,
        "mip_allow_restart": False,
        "mip_detect_symmetry": False,
        "random_seed": limits.seed,
    }
    highs = new_solver(settings)
    load(highs, model)
    is_mip = bool(model.integer.any())
    if is_mip:
        highs.cbMipInterrupt.subscribe(lambda event: event.interrupt(limits.budget.spent()))
        if start is not None:
            highs.setSolution(len(start), np.arange(len(start), dtype=np.int32), start)
    _run(highs)
    _retry_if_undecided(highs, limits)

    status = highs.getModelStatus()
    info = highs.getInfo()
    solution = highs.getSolution()
    if status != Status.kOptimal and not (is_mip and status in STOPPED):
        return _without_optimum(highs, status, limits)
    values = np.array(solution.col_value) if info.primal_solution_status == HAS_SOLUTION else None
    if is_mip:
        bound = info.mip_dual_bound if info.valid else -np.inf  # it reads 0 until the search begins
        return Result("stopped" if status in STOPPED else "solved", values, bound)
    return Result("solved", values, info.objective_function_value, np.array(solution.row_dual))


class Resolver:
    """A linear model that is solved again and again with other costs, each time from the last
    basis. The first solve begins without the `rare` columns, if any are named."""

    def __init__(self, model: Model, limits: Limits, rare: Array | None) -> None:
        self._limits = limits
        self._highs = new_solver({"threads": 1, "random_seed": limits.seed, "presolve": "off"})
        load(self._highs, model)
        self._cost = model.cost
        self._rare = None if rare is None else (rare.astype(np.int32), model.upper[rare])

    def _begin_without(self, rare: Array, upper: Array) -> None:
        """Presolve then removes most of the model, and few iterations bring them back."""
        highs = self._highs
        highs.setOptionValue("simplex_dual_edge_weight_strategy", DEVEX)
        highs.setOptionValue("presolve", "on")
        highs.changeColsBounds(len(rare), rare, 0 * upper, 0 * upper)
        _run(highs)
        highs.setOptionValue("presolve", "off")
        _require(highs.changeColsBounds(len(rare), rare, 0 * upper, upper), "the bounds")

    def solve(self, cost: Array) -> Result:
        highs = self._highs
        changed = np.flatnonzero(cost != self._cost).astype(np.int32)
        _require(highs.changeColsCost(len(changed), changed, cost[changed]), "the costs")
        self._cost = cost
        # The limit is on the time of all runs together.
        highs.setOptionValue(
            "time_limit", highs.getRunTime() + max(self._limits.budget.left(), 1e-3)
        )
        if self._rare:
            self._begin_without(*self._rare)
            self._rare = None
        _run(highs)
        _retry_if_undecided(highs, self._limits)
        highs.setOptionValue("simplex_strategy", PRIMAL)  # other costs leave a basis feasible
        status = highs.getModelStatus()
        if status != Status.kOptimal:
            return _without_optimum(highs, status, self._limits)
        solution = highs.getSolution()
        value = highs.getInfo().objective_function_value
        return Result("solved", np.array(solution.col_value), value, np.array(solution.row_dual))


def _retry_if_undecided(highs: Any, limits: Limits) -> None:
    """A basis with numerical trouble gives no verdict, where a fresh start mostly does."""
    status = highs.getModelStatus()
    if status not in (Status.kOptimal, *INFEASIBLE, *STOPPED) and not limits.budget.spent():
        highs.clearSolver()
        highs.setOptionValue("simplex_strategy", DUAL)
        _run(highs)


def _without_optimum(highs: Any, status: Any, limits: Limits) -> Result:
    if status in INFEASIBLE:
        return Result("infeasible")
    # A simplex that meets the time limit while it cleans up ends as Unknown.
    if status not in STOPPED and not limits.budget.spent():
        raise SolveError(f"HiGHS ended with the status {highs.modelStatusToString(status)}")
    return Result("stopped")


def _run(highs: Any) -> None:
    if highs.run() == highspy.HighsStatus.kError:
        # The caller may have used HiGHS in this thread with another number of threads.
        highspy.Highs.resetGlobalScheduler(True)
        _require(highs.run(), "to run")


def load(highs: Any, model: Model) -> None:
    columns = len(model.cost)
    status = highs.passModel(
        columns,
        len(model.row_low),
        len(model.coefficient),
        int(highspy.MatrixFormat.kColwise),
        int(highspy.ObjSense.kMinimize),
        0.0,
        model.cost,
        np.zeros(columns),
        model.upper,
        model.row_low,
        model.row_high,
        model.column_start.astype(np.int32),
        model.row_index.astype(np.int32),
        model.coefficient,
        model.integer.astype(np.int32),
    )
    _require(status, "the model")


def _require(status: Any, what: str) -> None:
    if status == highspy.HighsStatus.kError:  # HiGHS raises nothing by itself
        raise SolveError(f"HiGHS refused {what}")
