"""Sessions that were over when a plan was made. They were held to the rules of their own day."""

from collections.abc import Iterator
from datetime import datetime

import numpy as np
import pyarrow as pa

from distsolve.arrays import Array, positions, spans, to_numpy
from distsolve.checker.power import Listed
from distsolve.checker.sites import by_site
from distsolve.instance import Tables


def kept_rows(table: pa.Table) -> Array:
    if "kept" not in table.column_names:
        return np.zeros(table.num_rows, bool)
    return np.asarray(to_numpy(table["kept"]) > 0)


def is_history(
    tables: Tables, table: pa.Table, station: Array, now: float, first_open: int
) -> Array:
    stop, is_smart = (
        to_numpy(table["last_slot"]),
        np.append(tables.station("smart"), 0)[station] > 0,
    )
    is_over = (stop * tables.settings.slot_minutes <= now) | (is_smart & (stop <= first_open))
    return np.asarray(kept_rows(table) & is_over)


def history_faults(tables: Tables, history: pa.Table) -> Iterator[str]:
    if "end" in history.column_names:
        columns = (history[name].to_pylist() for name in ("vehicle_id", "last_slot", "end"))
        for name, slot, end in zip(*columns, strict=True):
            seconds = datetime.fromisoformat(end).timestamp() - tables.settings.start
            if abs(seconds - 60 * slot * tables.settings.slot_minutes) > 1:
                yield f"vehicle {name}: slot {slot} does not end at {end}"


def recorded_load(tables: Tables, table: pa.Table, rows: Array, listed: Listed) -> Array:
    """[site, slot], the kW that the rows of a mask booked, as the plan has them."""
    if not (rows.any() and tables.site_ids):
        return np.zeros(tables.limits.shape)
    station, is_level = positions(table["station_id"], tables.station_ids), rows.copy()
    is_level[listed.row] = False
    first, stop = to_numpy(table["first_slot"]) - 1, to_numpy(table["last_slot"])
    row, slot = spans(first, (stop - first) * is_level)
    level = by_site(tables, station[row], slot, to_numpy(table["power_kw"])[row])
    booked = np.fmax(listed.booked_kw, listed.kw) * rows[listed.row]
    return np.asarray(level + by_site(tables, station[listed.row], listed.slot, booked))
