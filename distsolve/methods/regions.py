"""Cut the city into regions that tasks can work on without touching the same charger."""

import numpy as np

from distsolve.arrays import Array, take
from distsolve.methods.choices import pairs
from distsolve.methods.kernels.problem import NOWHERE, Problem
from distsolve.methods.kernels.scan import Pool
from distsolve.methods.pools import in_use
from distsolve.methods.work import units

LANDMARKS = 8
STRIPS = 16
LOCAL_SHARE = 0.7


def capacity_rows(site_row: Array, stations: Array) -> Array:
    """The rows of capacity that belong to the stations of a mask."""
    sites = np.unique(site_row[stations])
    return np.concatenate([np.flatnonzero(stations), sites[sites != NOWHERE]])


def neighbours_together(problem: Problem, vehicles: Array) -> Array:
    """In this order a vehicle's stations are mostly still in the processor's cache."""
    spot = np.nan_to_num(problem.spot[vehicles])
    along, across = spot.T[np.argsort(-spot.std(axis=0))[:2]]
    strip = np.searchsorted(np.sort(along), along) * STRIPS // len(vehicles)
    return np.asarray(vehicles[np.lexsort((across, strip))])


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

    def cut(self, home: Array, pool: Pool, size: int, rng: np.random.Generator) -> Array:
        """A region for each station, halved down to about `size` vehicles. Sites stay whole.

        `home` is a station for each row of the pool. Halving stops early where it would part
        vehicles from too many of their options. The cuts are random, so a border of one round is
        none in the next, and never depend on the number of workers, so neither does the plan.
        """
        demand = np.bincount(self._unit[home], minlength=len(self._points))
        sample = slice(None, None, 1 + len(home) // 2_000)
        row, option = np.nonzero(in_use(take(pool, sample)))
        here, there = self._unit[home[sample][row]], self._unit[pool.station[sample][row, option]]
        parts, region = [np.arange(len(demand))], np.zeros(len(demand), np.int32)
        for _ in range(int(np.log2(max(1, len(home) / size)))):
            parts = [half for part in parts for half in self._halves(part, demand, rng)]
            finer = np.empty_like(region)
            for number, part in enumerate(parts):
                finer[part] = number
            if (finer[here] == finer[there]).sum() < LOCAL_SHARE * len(here):
                break
            region = finer
        return np.asarray(region[self._unit])

    def _halves(self, part: Array, demand: Array, rng: np.random.Generator) -> list[Array]:
        part = rng.permutation(part)
        along = (self._points[part] * rng.normal(size=self._points.shape[1])).sum(axis=1)
        part = part[np.argsort(along, kind="stable")]
        running = np.cumsum(demand[part])
        return np.split(
            part, [np.searchsorted(running, rng.uniform(0.4, 0.6) * demand[part].sum())]
        )
