"""Cut the city into regions that tasks can work on without touching the same charger."""

import numpy as np

from distsolve.arrays import Array
from distsolve.methods.choices import pairs
from distsolve.methods.kernels.problem import Problem
from distsolve.methods.work import units

LANDMARKS = 8


class Map:
    """Stations as points: by coordinates, or else by the drives to them from a few vehicles."""

    def __init__(self, problem: Problem) -> None:
        count = len(problem.power)
        points = problem.place.T
        if np.isnan(points).any():
            marks = np.linspace(0, len(problem.energy) - 1, LANDMARKS).astype(int)
            drive = pairs(problem, np.tile(marks, count), np.repeat(np.arange(count), LANDMARKS))
            points = np.minimum(drive.drive, problem.price.shape[1]).reshape(count, LANDMARKS)
        _, first, self._unit = np.unique(units(problem), return_index=True, return_inverse=True)
        self._points = points[first]

    def cut(self, demand: Array, size: int, rng: np.random.Generator) -> Array:
        """A region for each station, with a demand of `size` to twice that. Sites stay whole.

        The cuts are random, so a border of one round is no border in the next. They never depend
        on the number of workers, so neither does the plan.
        """
        demand = np.bincount(self._unit, demand, len(self._points))
        parts = [np.arange(len(demand))]
        for _ in range(int(np.log2(max(1, demand.sum() / size)))):
            parts = [half for part in parts for half in self._halves(part, demand, rng)]
        region = np.zeros(len(demand), np.int32)
        for number, part in enumerate(parts):
            region[part] = number
        return np.asarray(region[self._unit])

    def _halves(self, part: Array, demand: Array, rng: np.random.Generator) -> list[Array]:
        part = rng.permutation(part)
        along = (self._points[part] * rng.normal(size=self._points.shape[1])).sum(axis=1)
        part = part[np.argsort(along, kind="stable")]
        running = np.cumsum(demand[part])
        return np.split(
            part, [np.searchsorted(running, rng.uniform(0.4, 0.6) * demand[part].sum())]
        )
