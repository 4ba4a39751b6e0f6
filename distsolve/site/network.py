"""The capacity that sessions compete for: chargers, and the rows of the sites' rules.

The first rows are the chargers of each station in turn, and the rows of the sites follow. A *cell*
is one slot of one row.
"""

from typing import NamedTuple

import numpy as np

from distsolve.base.arrays import Array, spans, stack
from distsolve.data.tables import Tables
from distsolve.site import circuits
from distsolve.site.floors import Floors
from distsolve.site.rows import Rows, hard_rows

NOWHERE = -1


class Links(NamedTuple):
    """For each station, the site rows in which its power counts. The hard ones come first."""

    row: Array  # [station, n], padded with NOWHERE
    coefficient: Array  # [station, n], what a unit of energy counts in that row; padded with 0
    size: Array  # [station], the number of its rows
    hard_size: Array

    def of(self, station: Array, with_soft: bool = False) -> tuple[Array, Array, Array]:
        """The links of these stations: the place among them, the row and the coefficient."""
        size = (self.size if with_soft else self.hard_size)[station]
        place, n = spans(np.zeros(len(size), np.int64), size)
        return place, self.row[station[place], n], self.coefficient[station[place], n]


class RowIndex(NamedTuple):
    """What the rows stand for."""

    limit_row: Array  # [site], the hard row of its circuit
    kw: Array  # [row], the kW that count as 1 in a site's row
    block: Array  # [row], the limit row of the meter that it is behind, or else its own number


def make_rows(tables: Tables, of_sites: Rows, chargers: Array) -> Rows:
    """From the sites' rows in kW, and the `chargers` by station and slot."""
    scaled = of_sites.in_units(_units(tables)[of_sites.circuit])
    return stack([hard_rows(chargers), scaled._replace(circuit=len(chargers) + scaled.circuit)])


def make_floors(of_sites: Floors, row_index: RowIndex) -> Floors:
    """From the sites' floors in kW."""
    row = row_index.limit_row[of_sites.circuit]
    return of_sites.in_units(row_index.kw[row])._replace(circuit=row)


def _units(tables: Tables) -> Array:
    """[site], in kW. Each circuit counts in its strongest chargers, so all rows are on one scale,
    and no session takes more than 1 of a cell."""
    strongest = circuits.over_stations(tables, tables.stations.power_kw, np.maximum)
    return np.where(strongest > 0, strongest, 1.0)


def make_row_index(tables: Tables, of_sites: Rows) -> RowIndex:
    count = tables.station_count
    limit_row = count + np.arange(len(tables.limits))
    block_of_site = limit_row[circuits.meters(tables)]
    site = tables.stations.site
    block_of_station = np.where(site >= 0, np.append(block_of_site, 0)[site], np.arange(count))
    return RowIndex(
        limit_row=limit_row,
        kw=np.concatenate([np.ones(count), _units(tables)[of_sites.circuit]]),
        block=np.concatenate([block_of_station, block_of_site[of_sites.circuit]]),
    )


def make_links(tables: Tables, rows: Rows, row_index: RowIndex) -> Links:
    count = tables.station_count
    path = circuits.paths(tables)[tables.stations.site]
    station, step = np.nonzero(path != circuits.NO_CIRCUIT)
    circuit = row_index.limit_row[path[station, step]]

    # A station counts in every row of every circuit on its path.
    by_circuit = np.argsort(rows.circuit, kind="stable")
    first = np.searchsorted(rows.circuit[by_circuit], circuit)
    stop = np.searchsorted(rows.circuit[by_circuit], circuit, "right")
    entry, place = spans(first, stop - first)
    row = by_circuit[place]
    order = np.lexsort((rows.is_soft[row], station[entry]))
    station = station[entry][order]
    row = row[order]

    size = np.bincount(station, minlength=count)
    _, n = spans(np.zeros(count, np.int64), size)
    shape = (count, size.max(initial=1))
    links = Links(
        row=np.full(shape, NOWHERE),
        coefficient=np.zeros(shape),
        size=size,
        hard_size=np.bincount(station[~rows.is_soft[row]], minlength=count),
    )
    links.row[station, n] = row
    links.coefficient[station, n] = 60 / tables.settings.slot_minutes / row_index.kw[row]
    return links
