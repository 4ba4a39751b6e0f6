"""The Gurobi engine."""

import math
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
LICENCE_IS_FULL = 10030  # the error of a licence that allows no more concurrent sessions
UNEXPECTED = {
    GRB.NUMERIC: "numerical trouble",
    GRB.SUBOPTIMAL: "a solution outside its tolerances",
    GRB.MEM_LIMIT: "its memory limit",
    GRB.WORK_LIMIT: "a work limit",
    GRB.ITERATION_LIMIT: "an iteration limit",
    GRB.SOLUTION_LIMIT: "a limit on solutions",
    GRB.USER_OBJ_LIMIT: "a limit on the objective",
    GRB.CUTOFF: "a cutoff",
}


class _Environments:
    """Those of this process. Each serves one thread at a time, and a paid licence counts them.

    A thread that finds none idle opens another. Once the licence refuses that, threads take turns.
    """

    def __init__(self) -> None:
        self._changed = threading.Condition()
        self._idle: list[gp.Env] = []
        self.count = 0  # idle, in use, or being opened
        self._most = math.inf
        self._timer: threading.Timer | None = None

    @contextmanager
    def take(self) -> Iterator[gp.Env]:
        environment = self._idle_or_new()
        try:
            yield environment
        finally:
            with self._changed:
                self._idle.append(environment)
                self._changed.notify()
                if self._timer:
                    self._timer.cancel()
                self._timer = threading.Timer(IDLE_SECONDS, self.release)
                self._timer.daemon = True
                self._timer.start()

    def _idle_or_new(self) -> gp.Env:
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._idle or self.count < self._most)
                if self._idle:
                    return self._idle.pop()
                self.count += 1
            try:
                return gp.Env(params={"OutputFlag": 0, "Threads": 1})
            except gp.GurobiError:
                with self._changed:
                    self.count -= 1
                    self._most = self.count or math.inf
                    self._changed.notify_all()
                    if not self.count:
                        raise

    def release(self) -> None:
        """Give back those that are idle. One that is in use goes once it has been idle too."""
        with self._changed:
            while self._idle:
                self._idle.pop().dispose()
                self.count -= 1
            if not self.count:
                self._most = math.inf
            self._changed.notify_all()


ENVIRONMENTS = _Environments()


@contextmanager
def _new_model() -> Iterator[gp.Model]:
    with ENVIRONMENTS.take() as environment, gp.Model(env=environment) as model:
        yield model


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
        raise SolveError(_in_words(error, model)) from None


def _in_words(error: gp.GurobiError, model: Model) -> str:
    if error.errno == GRB.Error.SIZE_LIMIT_EXCEEDED:
        return (
            f"the licence bundled with Gurobi stops at {BUNDLED_SIZE:,} variables or "
            f"constraints, and this model has {len(model.cost):,} and "
            f"{len(model.row_low):,}: use --engine highs, or install a full licence"
        )
    said = f"error {error.errno}: {str(error).rstrip('.')}"
    if error.errno == GRB.Error.NO_LICENSE:
        return (
            f"Gurobi has no licence that it can use ({said}): name one in GRB_LICENSE_FILE, or use "
            "--engine highs"
        )
    if error.errno == LICENCE_IS_FULL:
        return f"Gurobi's licence is in full use ({said}): lower --workers, or use --engine highs"
    return f"Gurobi gave {said}; use --engine highs"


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
        what = UNEXPECTED.get(gurobi.Status, "an unexpected end")
        raise SolveError(
            f"Gurobi stopped on {what} (status {gurobi.Status}): look for such a setting in a "
            "gurobi.env in the working folder, or use --engine highs"
        )
    values = np.array(x.X) if gurobi.SolCount else None
    if model.integer.any():
        return Result("stopped" if gurobi.Status in STOPPED else "solved", values, gurobi.ObjBound)
    if gurobi.Status in STOPPED:
        return Result("stopped")
    duals = np.zeros(shape[0])
    for rows, constraints in blocks:
        duals[rows] += constraints.Pi
    return Result("solved", values, gurobi.ObjVal, duals)
