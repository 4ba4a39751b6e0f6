"""The rows of a previous schedule, and how far each has got."""

from datetime import datetime
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from distsolve.arrays import Array, positions, to_numpy
from distsolve.instance import Tables
from distsolve.problem.problem import EPS, NOWHERE, Problem
from distsolve.problem.terms import Pairs, pairs

HALF_DAY = 720  # minutes


class Rows(NamedTuple):
    """An id that is gone is NOWHERE."""

    row: Array
    vehicle: Array
    station: Array
    start: Array
    stop: Array
    charger: Array
    cost: Array
    is_smart: Array


def rows_of(tables: Tables, table: pa.Table) -> Rows:
    station = positions(table["station_id"], tables.station_ids)
    return Rows(
        np.arange(table.num_rows),
        positions(table["vehicle_id"], tables.vehicle_ids),
        station,
        to_numpy(table["first_slot"]) - 1,
        to_numpy(table["last_slot"]),
        to_numpy(table["charger"]),
        to_numpy(table["cost"]),
        np.append(tables.station("smart"), 0)[station] > 0,
    )


def first_open_slot(tables: Tables, now: float) -> int:
    """The first that has not begun."""
    return int(np.ceil(now / tables.settings.slot_minutes - EPS))


def has_left(tables: Tables, problem: Problem, table: pa.Table, rows: Rows, now: float) -> Array:
    if tables.settings.has_clock:
        departs = [datetime.fromisoformat(text).timestamp() for text in table["depart"].to_pylist()]
        leaves = (np.array(departs) - tables.settings.start) / 60
    else:
        known, drive = (rows.vehicle >= 0) & (rows.station >= 0), np.zeros(len(rows.row))
        drive[known] = pairs(problem, rows.vehicle[known], rows.station[known]).drive
        leaves = (
            rows.start - np.where(np.isfinite(drive), drive, 0)
        ) * tables.settings.slot_minutes
    was_kept = to_numpy(table["kept"]) > 0 if "kept" in table.column_names else False
    return np.asarray((leaves < now) | was_kept)


def is_over(tables: Tables, rows: Rows, now: float) -> Array:
    """Of a smart session in its last slot there is nothing left to shape."""
    ended = rows.stop * tables.settings.slot_minutes <= now
    return np.asarray(ended | (rows.is_smart & (rows.stop <= first_open_slot(tables, now))))


def comes_again(tables: Tables, rows: Rows, now: float) -> Array:
    """Whether a vehicle's row is for a new visit, rather than for its previous session."""
    ready, undated = (
        np.append(tables.vehicle(name), 0)[rows.vehicle] for name in ("ready", "undated")
    )
    # A bare time also comes round again just because the horizon has moved on.
    is_meant = (undated == 0) | (ready - now < HALF_DAY)
    return np.asarray((ready >= rows.stop * tables.settings.slot_minutes) & (ready > 0) & is_meant)


def obstacles(tables: Tables, problem: Problem, terms: Pairs, rows: Rows, now: float) -> Array:
    """For each session under way, why it cannot go on, or no text."""
    was_ready = problem.ready[rows.vehicle] <= 0  # maybe long before the horizon
    shortest = np.maximum(rows.start, first_open_slot(tables, now)) + 1
    rules = {
        "its station is no longer in the instance": rows.station == NOWHERE,
        "its charger is no longer there": rows.charger > tables.station("chargers")[terms.station],
        "it now needs another number of slots": ~rows.is_smart
        & (terms.length != rows.stop - rows.start),
        "it can no longer use that station": ~terms.usable,
        "it can no longer be there in time": (rows.start < terms.earliest) & ~was_ready,
        "it is now due before the session ends": np.where(rows.is_smart, shortest, rows.stop)
        > problem.due[rows.vehicle],
    }
    return np.select(list(rules.values()), list(rules), "").astype(object)
