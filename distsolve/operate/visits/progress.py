"""How far each session of the previous plan has got: over, under way, broken, or still to come."""

from datetime import datetime
from typing import NamedTuple

import numpy as np

from distsolve.base.arrays import Array, positions, take
from distsolve.data.tables import Moment
from distsolve.operate.visits.previous import Previous
from distsolve.sessions.problem.problem import EPS, NOWHERE, Problem
from distsolve.sessions.problem.terms import pairs

HALF_DAY = 720  # minutes
SAME_KWH = 1e-5  # a plan's figures are rounded
LATE = "it can no longer be there in time"
ELSEWHERE = "its reading has it at another station"


class Fates(NamedTuple):
    """Masks over the rows of the previous schedule. A row that is in none has not left yet."""

    history: Array  # over, and its row is carried over
    again: Array  # over, and the vehicle's row is now for a new visit
    removed: Array  # over, and the vehicle is no longer listed
    lost: Array  # under way, and the vehicle is no longer listed or needs nothing
    under_way: Array
    obstacle: Array  # why one that is under way cannot go on, or no text

    @property
    def goes_on(self) -> Array:
        return np.asarray(self.under_way & (self.obstacle == ""))

    @property
    def is_broken(self) -> Array:
        return np.asarray(self.obstacle != "")

    @property
    def is_over(self) -> Array:
        return np.asarray(self.history | self.again | self.removed)

    def breaking(self, rows: Array, obstacle: str) -> "Fates":
        """The same, but for these rows, which cannot go on."""
        obstacles = self.obstacle.copy()
        obstacles[rows] = obstacle
        return self._replace(obstacle=obstacles)

    def ending(self, mask: Array, obstacle: str) -> "Fates":
        """The same, but for the rows of a mask, whose vehicles are planned anew."""
        is_history = self.history & mask
        fates = self._replace(history=self.history & ~mask, again=self.again | is_history)
        return fates.breaking(mask & self.under_way, obstacle)


def end_early_stays(previous: Previous, problem: Problem, now: Moment) -> Previous:
    """End the smart sessions whose vehicles have left early, with enough."""
    rows = previous.rows
    step = previous.tables.settings.slot_minutes
    is_running = rows.is_smart & (rows.vehicle != NOWHERE) & (rows.start < now.first_open)
    if not is_running.any():
        return previous
    due = np.floor(previous.of_vehicle(previous.tables.vehicles.due) / step + EPS)
    ready = np.floor(previous.of_vehicle(previous.tables.vehicles.arrival) / step + EPS)

    # Its due has moved into the past, and it had its minimum by then.
    cells = previous.cells
    had = previous.energy_of(take(cells, cells.slot < due[cells.row]))[0]
    min_need = np.zeros(len(had))
    min_need[is_running] = pairs(
        problem, rows.vehicle[is_running], rows.station[is_running]
    ).min_need
    has_left = (due <= now.first_open) & (due > rows.start) & (had >= min_need - SAME_KWH)

    # It had drawn everything, and its row is now for another stay. With the same due it is late.
    done = rows.start + 1
    np.maximum.at(done, cells.row, cells.slot + 1)
    returns = (done <= np.minimum(ready, now.first_open)) & (due != rows.stop)

    stop = np.select([returns, has_left], [np.minimum(ready, now.first_open), due], rows.stop)
    stop = np.where(is_running, np.minimum(stop, rows.stop), rows.stop)
    return previous.ended_at(stop.astype(np.int64))


def fates_of(previous: Previous, problem: Problem, now: Moment) -> Fates:
    has_left = _has_left(previous, problem, now)
    is_over = has_left & _is_over(previous, now)
    is_listed = previous.rows.vehicle != NOWHERE
    is_idle = positions(previous.schedule["vehicle_id"], previous.tables.idle_ids) >= 0
    again = is_over & _comes_again(previous, now)
    under_way = has_left & ~is_over & is_listed
    obstacle = np.full(len(is_over), "", object)
    obstacle[under_way] = _obstacles(previous, problem, under_way, now)
    return Fates(
        history=is_over & ~again & (is_listed | is_idle),
        again=again,
        removed=is_over & ~is_listed & ~is_idle,
        lost=has_left & ~is_over & ~is_listed,
        under_way=under_way,
        obstacle=obstacle,
    )


def drawn_until(previous: Previous, fates: Fates, now: Moment) -> Array:
    """[row], the slot up to which each is taken to have followed the previous plan."""
    settings = previous.tables.settings
    known = settings.moment(previous.made_at).first_open  # an earlier re-plan has confirmed those
    due = np.ceil(previous.of_vehicle(previous.tables.vehicles.due) / settings.slot_minutes - EPS)
    until = np.where(fates.is_broken, np.clip(due, known, now.first_open), now.first_open)
    return np.where(np.isin(fates.obstacle, (LATE, ELSEWHERE)), known, until)


def _has_left(previous: Previous, problem: Problem, now: Moment) -> Array:
    settings = previous.tables.settings
    rows = previous.rows
    if settings.has_clock:
        texts = previous.schedule["depart"].to_pylist()
        departs = np.array([datetime.fromisoformat(text).timestamp() for text in texts])
        leaves = (departs - settings.start) / 60
    else:
        known = (rows.vehicle >= 0) & (rows.station >= 0)
        drive = np.zeros(len(known))
        drive[known] = pairs(problem, rows.vehicle[known], rows.station[known]).drive
        leaves = (rows.start - np.where(np.isfinite(drive), drive, 0)) * settings.slot_minutes
    return np.asarray((leaves < now.minute) | (previous.column("kept") > 0))


def _is_over(previous: Previous, now: Moment) -> Array:
    """In its last slot a smart session has nothing left to shape, and a fixed one may have left."""
    rows = previous.rows
    cells = previous.cells
    step = previous.tables.settings.slot_minutes
    full_at = np.full(len(rows.row), -np.inf)
    np.maximum.at(
        full_at, cells.row, cells.slot + cells.power_kw / np.maximum(cells.booked_kw, EPS)
    )
    due = previous.of_vehicle(previous.tables.vehicles.due) / step
    leaves_full = (full_at <= due + EPS) & (due < rows.stop - EPS)
    in_last_slot = rows.stop <= now.first_open
    return np.asarray((rows.stop <= now.past) | (in_last_slot & (rows.is_smart | leaves_full)))


def _comes_again(previous: Previous, now: Moment) -> Array:
    """Whether a vehicle's row is for a new visit, rather than for its previous session."""
    arrival = previous.of_vehicle(previous.tables.vehicles.arrival)
    # A bare time also comes round again just because the horizon has moved on.
    is_meant = (previous.of_vehicle(previous.tables.vehicles.undated) == 0) | (
        arrival - now.minute < HALF_DAY
    )
    ended = previous.rows.stop * previous.tables.settings.slot_minutes
    return np.asarray((arrival >= ended) & is_meant)


def _obstacles(previous: Previous, problem: Problem, under_way: Array, now: Moment) -> Array:
    """For each session under way, why it cannot go on, or no text."""
    rows = take(previous.rows, under_way)
    terms = pairs(problem, rows.vehicle, np.maximum(rows.station, 0))
    chargers = previous.tables.stations.chargers[terms.station]
    was_ready = problem.fleet.ready[rows.vehicle] <= 0  # maybe long before the horizon
    is_resized = ~rows.is_smart & (terms.length != rows.stop - rows.start)
    earliest_end = np.where(rows.is_smart, np.maximum(rows.start, now.first_open) + 1, rows.stop)
    rules = {
        "its station is no longer in the instance": rows.station == NOWHERE,
        "it can no longer use that station": ~terms.usable,
        LATE: (rows.start < terms.earliest) & ~was_ready,
        "its charger is no longer there": rows.charger > chargers,
        "it now needs another number of slots": is_resized,
        "it is now due before the session ends": earliest_end > terms.due,
    }
    return np.select(list(rules.values()), list(rules), "").astype(object)
