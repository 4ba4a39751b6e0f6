"""The power that one block has for its smart sessions."""

from typing import NamedTuple

import numpy as np

from distsolve.base.arrays import Array
from distsolve.sessions.problem.capacity import booked
from distsolve.sessions.problem.problem import NOWHERE, Problem, blocks, rows_of
from distsolve.sessions.problem.sessions import Sessions
from distsolve.site.rows import Rows, hard_rows, subset


class Supply(NamedTuple):
    """A block's site rows, in energy per slot. Its circuits are numbered from 0."""

    rows: Rows
    stations: Array  # in order
    paths: Array  # [station among those, n], the circuits that it counts in; padded with NOWHERE

    def path_of(self, station: Array) -> Array:
        return np.asarray(self.paths[np.searchsorted(self.stations, station)])

    def counts_in(self, station: Array) -> Array:
        """[circuit, n], whether the n-th of these stations counts in the circuit."""
        counts = np.zeros((self.rows.circuit.max() + 2, len(station)), bool)
        counts[self.path_of(station).T, np.arange(len(station))] = True
        return counts[:-1]

    def load(self, station: Array, start: Array, draws: Array) -> Array:
        """[circuit, slot], of sessions with these draws."""
        counts = self.counts_in(station)
        horizon = self.rows.capacity.shape[1]
        return np.array([summed(start[each], draws[each], horizon) for each in counts])

    def residual(self, load: Array) -> "Supply":
        return self._replace(rows=self.rows.residual(load))


def summed(start: Array, draws: Array, horizon: int) -> Array:
    """[slot], the sum of some sessions' draws."""
    slot = np.minimum(start[:, None] + np.arange(draws.shape[1]), horizon - 1)
    return np.bincount(slot.ravel(), draws.ravel(), horizon).astype(float)


def supply_at(problem: Problem, station: int, fixed: Sessions) -> Supply:
    """What the `fixed` sessions of a station's block leave. Without a site, that is what the
    station's chargers can give."""
    links = problem.links
    if not links.size[station]:
        installed = problem.rows.capacity[station] * problem.stations.power[station]
        return Supply(hard_rows(installed[None]), np.array([station]), np.zeros((1, 1), np.int64))
    stations, numbers = _stations_and_site_rows(problem, station)
    rows = subset(problem.rows, numbers)
    rows = rows.in_units(1 / _energy_units(problem, numbers))
    depth = links.hard_size[stations].max()
    is_hard = np.arange(depth) < links.hard_size[stations, None]
    paths = np.where(is_hard, np.searchsorted(numbers, links.row[stations, :depth]), NOWHERE)
    supply = Supply(rows, stations, paths)
    if not len(fixed.vehicle):
        return supply
    return supply.residual(supply.load(fixed.station, fixed.start, booked(problem, fixed)))


def block_duals(problem: Problem, supply: Supply, per_energy: Array) -> Array | None:
    """The duals of all the block's rows, from those of its supply. None without a site."""
    if not problem.links.size[supply.stations[0]]:
        return None
    stations, numbers = _stations_and_site_rows(problem, supply.stations[0])
    of_chargers = np.zeros((len(stations), problem.horizon))
    return np.vstack([of_chargers, per_energy * _energy_units(problem, numbers)[:, None]])


def _stations_and_site_rows(problem: Problem, station: int) -> tuple[Array, Array]:
    """The rows of a station's block: those of chargers, and the others."""
    rows = rows_of(problem, blocks(problem) == blocks(problem)[station])
    return rows[rows < problem.station_count], rows[rows >= problem.station_count]


def _energy_units(problem: Problem, rows: Array) -> Array:
    return np.asarray(problem.row_index.kw[rows] * problem.slot_hours)
