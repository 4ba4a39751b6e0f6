"""Cut the city into regions that tasks can work on without touching the same capacity."""

import numpy as np

from distsolve.base.arrays import Array
from distsolve.sessions.problem.problem import Problem, blocks
from distsolve.sessions.problem.terms import pairs

LANDMARKS = 8  # vehicles whose drives stand in for coordinates; a few place a station well enough
STRIPS = 16  # of the city, along which vehicles are put in order
HALF = (0.48, 0.52)  # where a cut may fall: near the middle, as the largest task sets the pace


def neighbours_together(problem: Problem, vehicles: Array) -> Array:
    """In this order a vehicle's stations are mostly still in the processor's cache."""
    position = np.nan_to_num(problem.fleet.position[vehicles])
    along, across = position.T[np.argsort(-position.std(axis=0))[:2]]
    strip = np.searchsorted(np.sort(along), along) * STRIPS // len(vehicles)
    return np.asarray(vehicles[np.lexsort((across, strip))])


class Map:
    """Stations as points: by coordinates, or else by the drives to them from a few vehicles."""

    def __init__(self, problem: Problem) -> None:
        count = problem.station_count
        points = problem.stations.place.T
        if np.isnan(points).any():
            marks = np.linspace(0, problem.vehicle_count - 1, LANDMARKS).astype(int)
            terms = pairs(problem, np.tile(marks, count), np.repeat(np.arange(count), LANDMARKS))
            points = np.minimum(terms.drive, problem.horizon).reshape(count, LANDMARKS)
        _, first, self._block = np.unique(blocks(problem), return_index=True, return_inverse=True)
        self._points = points[first]

    def cut(
        self, home: Array, links: Array, size: int, local_share: float, rng: np.random.Generator
    ) -> Array:
        """A region for each station, by random bisection down to about `size` vehicles.

        `home` is a station for each vehicle. Bisection stops early where it would cut too many
        `links`, which are pairs of stations between which a vehicle may choose. Sites stay whole.
        A border of one round is none in the next, and no cut depends on the number of workers.
        """
        demand = np.bincount(self._block[home], minlength=len(self._points))
        here, there = self._block[links]
        parts = [np.arange(len(demand))]
        region = np.zeros(len(demand), np.int32)
        for _ in range(int(np.log2(max(1, len(home) / size)))):
            parts = [half for part in parts for half in self._halves(part, demand, rng)]
            finer = np.empty_like(region)
            for number, part in enumerate(parts):
                finer[part] = number
            if (finer[here] == finer[there]).sum() < local_share * len(here):
                break
            region = finer
        return np.asarray(region[self._block])

    def _halves(self, part: Array, demand: Array, rng: np.random.Generator) -> list[Array]:
        part = rng.permutation(part)
        along = (self._points[part] * rng.normal(size=self._points.shape[1])).sum(axis=1)
        part = part[np.argsort(along, kind="stable")]
        running = np.cumsum(demand[part])
        return np.split(part, [np.searchsorted(running, rng.uniform(*HALF) * demand[part].sum())])
