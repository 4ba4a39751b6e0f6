"""The HiGHS engine."""

from typing import Any

import highspy
import numpy as np

from distsolve.base.arrays import Array
from distsolve.base.errors import SolveError
from distsolve.engines.model import Limits, Model, Result

Status = highspy.HighsModelStatus
STOPPED = (Status.kTimeLimit, Status.kInterrupt, Status.kSolutionLimit)  # the last is of nodes
HAS_SOLUTION = 2
DEVEX = 1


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
    if highs.run() == highspy.HighsStatus.kError:
        # The caller may have used HiGHS in this thread with another number of threads.
        highspy.Highs.resetGlobalScheduler(True)
        _require(highs.run(), "to run")

    status = highs.getModelStatus()
    info = highs.getInfo()
    solution = highs.getSolution()
    if status in (Status.kInfeasible, Status.kUnboundedOrInfeasible):  # all columns are bounded
        return Result("infeasible")
    if status != Status.kOptimal and status not in STOPPED:
        raise SolveError(f"HiGHS ended with the status {highs.modelStatusToString(status)}")
    values = np.array(solution.col_value) if info.primal_solution_status == HAS_SOLUTION else None
    if is_mip:
        bound = info.mip_dual_bound if info.valid else -np.inf  # it reads 0 until the search begins
        return Result("stopped" if status in STOPPED else "solved", values, bound)
    if status in STOPPED:
        return Result("stopped")
    return Result("solved", values, info.objective_function_value, np.array(solution.row_dual))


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
