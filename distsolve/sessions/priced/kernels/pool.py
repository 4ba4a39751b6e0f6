"""The restricted master's columns, as kernels see them."""

from typing import NamedTuple

from distsolve.base.arrays import Array
from distsolve.jit.kernel import helper
from distsolve.sessions.problem.compiled import limit
from distsolve.sessions.problem.problem import Ratings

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
def power_in(ratings: Ratings, pool: Pool, i: int, k: int, slot: int, shaped: bool | None) -> float:
    """What a column books at its site, so many slots after its start."""
    if shaped is None:
        return limit(ratings, pool.vehicle[i], pool.station[i, k])
    power: float = pool.draw[i, k, slot]
    return power
