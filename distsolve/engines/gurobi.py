"""The Gurobi engine."""

import threading
import time
from collections.abc import Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from functools import cache
from typing import Any

import gurobipy as gp
import numpy as np
from gurobipy import GRB
from scipy.sparse import csc_matrix

from distsolve.base.arrays import Array
from distsolve.base.errors import SolveError
from distsolve.engines.model import Limits, Model, Result

BUNDLED_SIZE = 2000
STOPPED = (GRB.TIME_LIMIT, GRB.NODE_LIMIT, GRB.INTERRUPTED)
IDLE_SECONDS = 3.0  # after which a worker gives its seat back; a solve's models come more often
_one_at_a_time = threading.Lock()  # an environment may not be used by two threads


class _Seat:
    """This process's one environment, as a paid licence counts them."""

    environment: gp.Env | None = None
    idle: threading.Timer | None = None


@contextmanager
def _new_model() -> Iterator[gp.Model]:
    with _one_at_a_time:
        if _Seat.idle:
            _Seat.idle.cancel()
        try:
            _Seat.environment = _Seat.environment or gp.Env(params={"OutputFlag": 0, "Threads": 1})
            with gp.Model(env=_Seat.environment) as model:
                yield model
        finally:
            _Seat.idle = threading.Timer(IDLE_SECONDS, release)
            _Seat.idle.daemon = True
            _Seat.idle.start()


def release() -> None:
    """Unless it is in use; then it goes once it is idle."""
    if _one_at_a_time.acquire(blocking=False):
        try:
            if _Seat.environment:
                _Seat.environment.dispose()
            _Seat.environment = None
        finally:
            _one_at_a_time.release()


@cache
def probe() -> tuple[Future[str | None], float]:
    """What is wrong with the licence, if anything, and when the asking began.

    It is asked once, in a thread, as nothing can interrupt the wait for a licence server.
    """
    fault: Future[str | None] = Future()

    def ask() -> None:
        try:
            with _new_model() as model:
                model.addMVar(BUNDLED_SIZE + 1)
                model.optimize()
            fault.set_result(None)
        except gp.GurobiError as error:
            fault.set_result(f"cannot be used: {error}")

    threading.Thread(target=ask, name="distsolve-licence", daemon=True).start()
    return fault, time.monotonic()


def run(model: Model, limits: Limits, start: Array | None) -> Result:
    try:
        with _new_model() as gurobi:
            return _run(gurobi, model, limits, start)
    except gp.GurobiError as error:
        if error.errno == GRB.Error.SIZE_LIMIT_EXCEEDED:
            raise SolveError(
                f"the licence bundled with Gurobi stops at {BUNDLED_SIZE:,} variables or "
                f"constraints, and this model has {len(model.cost):,} and "
                f"{len(model.row_low):,}: use --engine highs, or install a full licence"
            ) from None
        raise SolveError(
            f"Gurobi error {error.errno}: {error}. If the licence caps concurrent use, lower "
            "--workers; otherwise use --engine highs"
        ) from None


def _run(gurobi: Any, model: Model, limits: Limits, start: Array | None) -> Result:
    gurobi.Params.TimeLimit = limits.budget.left()
    gurobi.Params.MIPGap = limits.gap
    gurobi.Params.NodeLimit = limits.nodes or GRB.INFINITY
    gurobi.Params.Seed = limits.seed % 2_000_000_000
    gurobi.Params.FeasibilityTol = gurobi.Params.IntFeasTol = 1e-8
    kinds = np.where(model.integer, GRB.INTEGER, GRB.CONTINUOUS)
    x = gurobi.addMVar(len(model.cost), ub=model.upper, obj=model.cost, vtype=kinds)
    shape = len(model.row_low), len(model.cost)
    matrix = csc_matrix((model.coefficient, model.row_index, model.column_start), shape).tocsr()
    equal = model.row_low == model.row_high
    sides = (
        (equal, "=", model.row_low),
        (~equal & np.isfinite(model.row_low), ">", model.row_low),
        (~equal & np.isfinite(model.row_high), "<", model.row_high),
    )
    blocks = [
        (rows, gurobi.addMConstr(matrix[rows], x, sense, side[rows]))
        for rows, sense, side in sides
        if rows.any()
    ]
    if start is not None:
        x.Start = start
    gurobi.optimize(lambda running, _: running.terminate() if limits.budget.spent() else None)

    if gurobi.Status in (GRB.INFEASIBLE, GRB.INF_OR_UNBD):  # all columns are bounded
        return Result("infeasible")
    if gurobi.Status != GRB.OPTIMAL and gurobi.Status not in STOPPED:
        raise SolveError(f"Gurobi ended with status {gurobi.Status}")
    values = np.array(x.X) if gurobi.SolCount else None
    if model.integer.any():
        return Result("stopped" if gurobi.Status in STOPPED else "solved", values, gurobi.ObjBound)
    if gurobi.Status in STOPPED:
        return Result("stopped")
    duals = np.zeros(shape[0])
    for rows, constraints in blocks:
        duals[rows] += constraints.Pi
    return Result("solved", values, gurobi.ObjVal, duals)
