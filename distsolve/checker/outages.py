"""Chargers that are out of use, and the *lanes* of those that go out of use together.

Each lane has shadow prices of its own. A station's lanes lie in *layers*, of which the first has
the chargers with no outage still to begin. A vehicle may take the cheapest.
"""

from typing import NamedTuple

import numpy as np
import pyarrow as pa

from distsolve.base.arrays import Array, spans, take, take_rows, to_numpy
from distsolve.checker.duals import read_duals
from distsolve.checker.sessions import ScheduleRows
from distsolve.data.tables import Tables


class Lanes(NamedTuple):
    first_charger: Array  # [layer, station]; 0 in the first layer, and where there is no lane
    free: Array  # [layer, station, slot]
    layer_by_charger: dict[tuple[int, int], int]

    def layer_of(self, rows: ScheduleRows) -> Array:
        if not self.layer_by_charger:
            return 0 * rows.station
        plugs = zip(rows.station.tolist(), rows.charger.tolist(), strict=True)
        return np.array([self.layer_by_charger.get(each, 0) for each in plugs], np.int64)

    def without(self, rows: ScheduleRows, first_open: int) -> "Lanes":
        """With the chargers that these sessions leave."""
        first = np.maximum(rows.first, first_open)
        row, slot = spans(first, (rows.stop - first).clip(0))
        free = self.free.copy()
        np.subtract.at(free, (self.layer_of(rows)[row], rows.station[row], slot), 1)
        return self._replace(free=free.clip(0))

    def duals(self, tables: Tables, table: pa.Table) -> Array:
        """[layer, station, slot]. Where a station has no lane in a layer, it has its first
        one's."""
        ids = tables.station_ids
        slots = tables.settings.slots
        charger = (
            to_numpy(table["charger"])
            if "charger" in table.column_names
            else np.zeros(table.num_rows)
        )
        first = read_duals(
            take_rows(table, np.flatnonzero(charger == 0)) if charger.any() else table,
            "station_id",
            ids,
            slots,
        )
        duals = np.repeat(first[None], len(self.free), axis=0)
        for number in np.unique(self.first_charger[self.first_charger > 0]).tolist():
            own = read_duals(
                take_rows(table, np.flatnonzero(charger == number)), "station_id", ids, slots
            )
            layer, station = np.nonzero(self.first_charger == number)
            duals[layer, station] = own[station]
        return duals


def _slots_out(tables: Tables) -> dict[tuple[int, int], Array]:
    """By station and charger, with 0 for all of them."""
    found: dict[tuple[int, int], Array] = {}
    columns = (tables.outages[name].tolist() for name in ("station", "charger", "first", "stop"))
    for station, charger, first, stop in zip(*columns, strict=True):
        found.setdefault((station, charger), np.zeros(tables.settings.slots, bool))[first:stop] = (
            True
        )
    return found


def lanes_of(tables: Tables, first_open: int) -> Lanes:
    slots_out = _slots_out(tables)
    patterns: dict[int, list[bytes]] = {}
    layers = {}
    for (station, charger), is_out in sorted(slots_out.items()):
        back_at = first_open + int(np.append(is_out[first_open:], False).argmin())
        later = is_out & (np.arange(len(is_out)) >= back_at)
        if charger and later.any():
            known = patterns.setdefault(station, [])
            known += [later.tobytes()] * (later.tobytes() not in known)
            layers[station, charger] = 1 + known.index(later.tobytes())
    first_charger = np.zeros((1 + max(layers.values(), default=0), tables.station_count), np.int64)
    free = np.zeros((len(first_charger), *tables.prices.shape), np.int64)
    free[0] = tables.stations.chargers[:, None]
    for (station, charger), is_out in sorted(slots_out.items(), reverse=True):
        layer = layers.get((station, charger), 0)
        if charger:
            first_charger[layer, station] = charger * (layer > 0)
            free[0, station] -= 1
            free[layer, station] += ~is_out
        else:
            free[:, station, is_out] = 0
    return Lanes(first_charger, free, layers)


def is_out_of_use(tables: Tables, rows: ScheduleRows, since: Array) -> Array:
    """[row], whether its charger is, at any time from a slot until the session's end."""
    is_out = np.zeros(len(rows.stop), bool)
    at = np.flatnonzero(np.isin(rows.station, tables.outages.station))
    slots_out = _slots_out(tables)
    for i, own in zip(at.tolist(), zip(*take(rows, at), strict=True), strict=True):
        _, station, _, stop, _, charger = own
        held = slice(max(since[i], 0), max(stop, 0))
        is_out[i] = any(
            slots_out[key][held].any()
            for key in ((station, 0), (station, charger))
            if key in slots_out
        )
    return is_out
