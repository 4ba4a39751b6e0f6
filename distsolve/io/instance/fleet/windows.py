"""When each vehicle is there: from `ready` to `due`."""

from datetime import datetime

import numpy as np

from distsolve.base.arrays import Array
from distsolve.io.context import Context
from distsolve.io.horizon import JUST_BEFORE, Horizon
from distsolve.io.instance.moments import read_moments
from distsolve.io.tables import stamps
from distsolve.io.tables.binding import how_to_describe
from distsolve.io.tables.table import Table
from distsolve.io.tables.times import DAY, show


def read_windows(table: Table, horizon: Horizon) -> dict[str, Array]:
    """Minutes into the horizon. A bare `due` is the first such time after `ready`."""
    order = stamps.settle_order(table, ["ready", "due"], (horizon.start, horizon.end))
    _note_guesses(table)
    clocks = []
    read = []
    for field in ("ready", "due"):
        clocks.append(horizon.on_clock_of(stamps.zone_of(table, field, horizon.zone)))
        _drop_stray_date(table, field, clocks[-1], order)
        read.append(stamps.read_instants(table, field, clocks[-1].zone, order))
    (ready, ready_of_day), (due, due_of_day) = read

    undated = ~np.isnan(ready_of_day)
    if not horizon.is_one_day:
        table.blame(undated, "ready", "may be on several days of the horizon; add its date")
    doubtful = np.zeros(len(table), bool)
    for row in np.flatnonzero(undated):
        ready[row], doubtful[row] = _date_ready(
            ready_of_day[row], due[row], due_of_day[row], *clocks
        )
    table.warn(
        doubtful,
        "ready",
        lambda row: (
            f"{table.cells('ready').at(row)} has no date, and may be before the start or "
            f"near the end; it is taken as {show(ready[row], horizon.zone)}"
        ),
    )
    for row in np.flatnonzero(~np.isnan(due_of_day)):
        after = np.nan_to_num(ready[row], nan=horizon.start)
        due[row] = clocks[1].next_showing(due_of_day[row], after + 1)
    table.blame(due < ready, "due", "is before the vehicle is ready; correct one of the two")
    table.warn(
        (due > horizon.end + horizon.step) & ~(ready >= horizon.end),
        "due",
        f"it is after the horizon's end at {show(horizon.end, horizon.zone)}, so the stay is cut "
        "there; set a later end, with prices until then",
    )
    return {
        "ready": np.nan_to_num(ready - horizon.start, nan=0.0).clip(0) / 60,
        "arrival": np.nan_to_num(ready - horizon.start, nan=-np.inf) / 60,
        "due": np.nan_to_num(due - horizon.start, nan=horizon.end - horizon.start) / 60,
        "known": read_moments(table, "known", horizon),
        "undated": undated.astype(np.int8),
    }


def _date_ready(
    of_day: float, due: float, due_of_day: float, horizon: Horizon, due_clock: Horizon
) -> tuple[float, bool]:
    """The moment of a bare `ready`, and whether its other showing would also make sense."""
    coming = horizon.next_showing(of_day, horizon.start)
    past = horizon.last_showing(of_day, horizon.start)
    if coming >= horizon.end or coming > due:
        return past, False
    if not np.isnan(due) or coming == horizon.start:
        return coming, False
    if np.isnan(due_of_day):
        is_there = horizon.start - past <= JUST_BEFORE
        doubtful = is_there or horizon.start - past < DAY / 4
    else:  # the start falls inside its stay
        is_there = doubtful = due_clock.next_showing(due_of_day, past + 1) > horizon.start
    wall = datetime.fromtimestamp(horizon.start, horizon.zone)
    if (wall.hour, wall.minute) == (0, 0):  # a calendar day, whose times are its own
        return coming, is_there and not np.isnan(due_of_day)
    return past if is_there else coming, doubtful


def _note_guesses(table: Table) -> None:
    guessed = [f for f in ("ready", "due") if f in table and table.bound[f].guessed]
    if guessed:
        taken = " and ".join(f"{table.header(field)!r} as {field}" for field in guessed)
        table.context.hint(f"{table.name}: took {taken}")


def _drop_stray_date(table: Table, field: str, horizon: Horizon, order: str | None) -> None:
    """A column "Date" with no day near the horizon dates something else, such as the export."""
    bound = table.bound.get(field)
    if bound is None or bound.date is None or not bound.shared_date:
        return
    trial = Table(table.sheet, Context())
    trial.bound = table.bound
    moments = stamps.read_times(trial, field, horizon.zone, order).before
    if not ((moments > horizon.start - 2 * DAY) & (moments < horizon.end + DAY)).any():
        table.bound[field] = bound._replace(date=None)
        table.context.warn(
            f"{table.name}, column {table.header(bound.date)}: no date is near the horizon, so "
            f"{field} is read without it; if that is right, "
            f"{how_to_describe(table.sheet, field, table.header(field))}"
        )
