"""Sort the sessions of a previous plan: over, under way, broken, or still to come."""

from dataclasses import dataclass
from datetime import datetime
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from distsolve.arrays import Array, positions, stack, take, take_rows, to_numpy
from distsolve.errors import WARNING
from distsolve.instance import Tables
from distsolve.plan import Plan
from distsolve.problem.capacity import fits, fitting, left_by
from distsolve.problem.problem import NOWHERE, Problem, site_kw
from distsolve.problem.sessions import Pairs, Sessions, pairs, starting
from distsolve.replan.matching import lined_up, slots_since

HALF_DAY = 720  # minutes
LOST = WARNING + (
    "some vehicles that are charging or on their way ({}) are no longer listed or need nothing, "
    "so their chargers count as free"
)
AGAIN = "Some vehicles ({}) are ready after their last session ended, and so charge again."
DONE = (
    "Some vehicles whose sessions are over ({}) now ask for more energy. They do not charge "
    "again, unless their ready is after that session."
)


@dataclass(frozen=True)
class Replan:
    problem: Problem  # of what is left to plan
    now: float  # minutes into the horizon
    kept: Sessions  # under way; one that began before the horizon is cut to it
    recorded: pa.Table  # rows that are carried over as they were: over, or begun before the horizon
    reusable: Sessions  # sessions to come that are still possible, together
    duals: Array | None
    charger: Array  # [vehicle], the one that it had, or 0
    place: Array  # [vehicle, 2], the station and start that it had, or -1
    cancelled: int
    broken: list[dict[str, str]]  # sessions under way that have become impossible
    notes: list[str]


class Rows(NamedTuple):
    """Rows of the previous schedule. An id that is gone is NOWHERE."""

    row: Array
    vehicle: Array
    station: Array
    start: Array
    stop: Array
    charger: Array
    cost: Array


def prepare(tables: Tables, problem: Problem, previous: Plan, now: float) -> Replan:
    notes: list[str] = []
    table = lined_up(tables, previous, notes)
    rows = _rows(tables, table)
    has_left = _has_left(tables, problem, table, rows, now)
    over = has_left & (rows.stop * tables.settings.slot_minutes <= now)
    listed = rows.vehicle != NOWHERE
    again = over & listed
    again[again] = _comes_again(tables, take(rows, again), now)
    history = over & ~again & (listed | (positions(table["vehicle_id"], tables.idle_ids) >= 0))
    notes += _tell(table, has_left & ~over & ~listed, LOST) + _tell(table, again, AGAIN)
    if tables.settings.has_clock:
        wanted = np.append(tables.vehicle("energy_kwh"), 0)[rows.vehicle]
        notes += _tell(table, history & (wanted > to_numpy(table["energy_kwh"])), DONE)

    under_way = take(rows, has_left & ~over & listed)
    kept, why = _keep(tables, problem, under_way, now)
    began_before = under_way.row[(why == "") & (under_way.start < 0)]

    settled = np.concatenate([kept.vehicle, rows.vehicle[history]])
    open_ = take(rows, listed & ~over & ~np.isin(rows.vehicle, settled))
    problem = left_by(problem, kept).changed(
        ready=np.maximum(problem.ready, now / tables.settings.slot_minutes),
        to_plan=np.setdiff1d(problem.to_plan, settled),
        kept_costs=np.concatenate([kept.cost, rows.cost[history]]),
    )
    problem, possible = _with_previous(problem, open_)
    charger = np.zeros(tables.vehicle_count, np.int64)
    charger[rows.vehicle[listed]] = rows.charger[listed]
    place = np.full((tables.vehicle_count, 2), NOWHERE)
    place[open_.vehicle] = np.column_stack([open_.station, open_.start])
    return Replan(
        problem,
        now,
        kept,
        take_rows(table, np.concatenate([rows.row[history], began_before])),
        take(possible, fitting(problem, possible, charger[possible.vehicle])),
        _previous_duals(tables, problem, previous, slots_since(tables.settings, previous), now),
        charger,
        place,
        int(np.count_nonzero(~listed & ~history)),
        [
            {"vehicle_id": tables.vehicle_ids[under_way.vehicle[i]], "detail": str(why[i])}
            for i in np.flatnonzero(why != "")
        ],
        notes,
    )


def _rows(tables: Tables, table: pa.Table) -> Rows:
    return Rows(
        np.arange(table.num_rows),
        positions(table["vehicle_id"], tables.vehicle_ids),
        positions(table["station_id"], tables.station_ids),
        to_numpy(table["first_slot"]) - 1,
        *(to_numpy(table[name]) for name in ("last_slot", "charger", "cost")),
    )


def _has_left(tables: Tables, problem: Problem, table: pa.Table, rows: Rows, now: float) -> Array:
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


def _comes_again(tables: Tables, over: Rows, now: float) -> Array:
    """Whether a vehicle's row is for a new visit, rather than for the session that is over."""
    ready, ended = tables.vehicle("ready")[over.vehicle], over.stop * tables.settings.slot_minutes
    # A bare time also comes round again just because the horizon has moved on.
    is_meant = (tables.vehicle("undated")[over.vehicle] == 0) | (ready - now < HALF_DAY)
    return np.asarray((ready >= ended) & (ready > 0) & is_meant)


def _tell(table: pa.Table, rows: Array, text: str) -> list[str]:
    """A note on some rows, if there are any."""
    first = table["vehicle_id"][int(rows.argmax())].as_py() if rows.any() else None
    return [text.format(f"{rows.sum():,}, such as {first}")] if rows.any() else []


def _keep(tables: Tables, problem: Problem, rows: Rows, now: float) -> tuple[Sessions, Array]:
    """The sessions under way that can go on, and for each row why it cannot, or no text."""
    terms = pairs(problem, rows.vehicle, np.maximum(rows.station, 0))
    why = _obstacles(tables, problem, terms, rows)
    inside, earlier = (
        np.flatnonzero((why == "") & side) for side in (rows.start >= 0, rows.start < 0)
    )
    before = take(rows, earlier)  # their prices are gone, so they cost what they did
    sessions = stack(
        [
            starting(problem, take(terms, inside), rows.start[inside]),
            Sessions(before.vehicle, before.station, 0 * before.start, before.stop, before.cost),
        ]
    )
    possible, from_now = np.concatenate([inside, earlier]), problem.capacity.copy()
    from_now[:, : int(now // tables.settings.slot_minutes)] = np.inf  # the past breaks no limit
    holds = fitting(problem._replace(capacity=from_now), sessions, rows.charger[possible])
    why[possible[~holds]] = "the site's power is no longer there"
    return take(sessions, holds), why


def _obstacles(tables: Tables, problem: Problem, terms: Pairs, rows: Rows) -> Array:
    was_ready = problem.ready[rows.vehicle] <= 0  # maybe long before the horizon
    rules = {
        "its station is no longer in the instance": rows.station < 0,
        "its charger is no longer there": rows.charger > tables.station("chargers")[terms.station],
        "it now needs another number of slots": terms.length != rows.stop - rows.start,
        "it can no longer use that station": ~terms.usable,
        "it can no longer be there in time": (rows.start < terms.earliest) & ~was_ready,
        "it is now due before the session ends": rows.stop > problem.due[rows.vehicle],
    }
    return np.select(list(rules.values()), list(rules), "").astype(object)


def _with_previous(problem: Problem, rows: Rows) -> tuple[Problem, Sessions]:
    """Tell the methods who had a session, and return those that are still possible, each alone."""
    known = take(rows, rows.station >= 0)
    terms = pairs(problem, known.vehicle, known.station)
    in_time = (terms.earliest <= known.start) & (known.start <= terms.latest)
    possible = starting(problem, take(terms, in_time), known.start[in_time])
    possible = take(possible, fits(problem, problem.capacity, possible))
    planned, station, start = np.full((3, len(problem.energy)), [[0], [NOWHERE], [NOWHERE]])
    planned[rows.vehicle] = 1
    station[possible.vehicle], start[possible.vehicle] = possible.station, possible.start
    problem = problem.changed(
        planned=planned.astype(np.int8), previous_station=station, previous_start=start
    )
    return problem, possible._replace(cost=possible.cost - problem.move_cost)


def _previous_duals(
    tables: Tables, problem: Problem, previous: Plan, shift: int, now: float
) -> Array | None:
    if previous.shadow_prices is None:
        return None
    duals, count = np.zeros(problem.capacity.shape), tables.station_count
    for table, key, ids, first in (
        (previous.shadow_prices, "station_id", tables.station_ids, 0),
        (previous.site_shadow_prices, "site_id", tables.site_ids, count),
    ):
        if table is not None:
            row, slot = positions(table[key], ids), to_numpy(table["slot"]) - 1 - shift
            known = (
                (row >= 0)
                & (slot >= now // tables.settings.slot_minutes)
                & (slot < tables.settings.slots)
            )
            duals[first + row[known], slot[known]] = to_numpy(table["shadow_price"])[known]
    duals[count:] *= site_kw(problem)[:, None]
    return np.where(problem.capacity > 0, np.maximum(duals, 0), 0)
