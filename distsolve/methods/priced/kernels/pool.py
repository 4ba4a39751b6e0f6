"""The restricted master's columns, as kernels see them."""

from typing import NamedTuple

from distsolve.arrays import Array
from distsolve.jit import helper
from distsolve.problem.compiled import site_share
from distsolve.problem.problem import Problem

WIDTH = 32  # columns for each vehicle: enough for chains to find a way, and few enough to sweep


class Pool(NamedTuple):
    """The restricted master's columns: a few options for each vehicle."""

    vehicle: Array  # [row], its index in the problem
    demand: Array  # [row], how much of it is to be served here
    size: Array  # [row], columns in use
    station: Array  # [row, column], as are the rest
    start: Array
    length: Array
    cost: Array
    weight: Array  # how much of the vehicle the column carries
    draw: Array  # [row, column, draw_width]
    need: Array  # [row, column, 1], or no width where `draw` has none


@helper
def share_in(problem: Problem, pool: Pool, i: int, k: int, slot: int, shaped: bool | None) -> float:
    """What a column books in its site's rows, so many slots after its start."""
    if shaped is None:
        return site_share(problem, pool.vehicle[i], pool.station[i, k])
    share: float = pool.draw[i, k, slot] / problem.site_unit[pool.station[i, k]]
    return share
