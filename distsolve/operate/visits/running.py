"""Sessions under way. A fixed one is kept; of a smart one, what it has drawn is."""

import numpy as np

from distsolve.base.arrays import Array, spans, stack, take
from distsolve.data.tables import Moment, Tables
from distsolve.operate.visits.previous import Previous, PreviousRows
from distsolve.sessions.problem.capacity import fitting, load
from distsolve.sessions.problem.problem import Problem, power_limit
from distsolve.sessions.problem.sessions import Sessions, starting
from distsolve.sessions.problem.terms import Pairs, arrival_soc, pairs
from distsolve.site.history import History
from distsolve.site.metering import Draws, site_loads
from distsolve.site.network import make_rows
from distsolve.site.rules import site_rows, sunk_cost

SAME_KW = 1e-5  # a plan's figures are rounded


def keep_fixed(
    problem: Problem, previous: Previous, fixed: Array, now: Moment
) -> tuple[Sessions, Array]:
    """The sessions of these rows, cut to the horizon, and which of them fit together from now."""
    rows = take(previous.rows, fixed)
    inside = take(rows, rows.start >= 0)
    sessions = starting(problem, pairs(problem, inside.vehicle, inside.station), inside.start)

    # One that began before the horizon costs what it did, and books what is left of its profile.
    begun = take(rows, rows.start < 0)
    draw = np.zeros((len(begun.row), problem.draw_width))
    cells = previous.cells
    cells = take(
        cells, np.isin(cells.row, begun.row) & (cells.slot >= 0) & (cells.slot < problem.draw_width)
    )
    draw[np.searchsorted(begun.row, cells.row), cells.slot] = cells.booked_kw * problem.slot_hours
    cut = Sessions(begun.vehicle, begun.station, 0 * begun.start, begun.stop, begun.cost, draw)

    sessions = take(stack([sessions, cut]), np.argsort(np.concatenate([inside.row, begun.row])))
    from_now = problem.rows.capacity.copy()
    from_now[:, : now.past] = np.inf  # the past breaks no limit
    return sessions, fitting(problem.with_capacity(from_now), sessions, rows.charger)


def pin(problem: Problem, rows: PreviousRows, drawn: Draws, now: Moment) -> tuple[Problem, Array]:
    """The problem in which these smart sessions' vehicles are at their stations, and need only
    the rest; and [vehicle] what each has paid so far. The cells' rows are vehicles."""
    vehicle = rows.vehicle
    terms = pairs(problem, vehicle, rows.station)
    kwh = drawn.power_kw * problem.slot_hours
    count = problem.vehicle_count
    had = np.bincount(drawn.row, kwh, count)[vehicle]
    forgone = _forgone(terms, drawn, had)
    paid = np.bincount(drawn.row, kwh * drawn.price_per_kwh, count).astype(float)
    paid[vehicle] += terms.overhead + forgone * problem.fleet.shortfall_cost

    changes = {
        "energy": np.maximum(terms.need - had - forgone, 0),
        "min_energy": np.maximum(terms.min_need - had - forgone, 0),
        "soc": arrival_soc(problem, terms) + (had + forgone) / problem.fleet.percent[vehicle],
        "ready": np.maximum(rows.start, now.first_open),
        "due": terms.due,
        "origin": rows.station,
        "position": problem.stations.place.T[rows.station],
        "range_km": -1.0,
    }
    arrays = {name: getattr(problem.fleet, name).copy() for name in changes}
    for name, values in changes.items():
        arrays[name][vehicle] = values
    carryover = problem.carryover._replace(
        pinned=np.isin(np.arange(count), vehicle).astype(np.int8),
        sunk_cost=problem.carryover.sunk_cost + float(paid.sum()),
    )
    return problem.changed(fleet=problem.fleet._replace(**arrays), carryover=carryover), paid


def _forgone(terms: Pairs, drawn: Draws, had: Array) -> Array:
    """What each can no longer get, as it has had its last slot: the one below the least power.

    One that now must have more starts again.
    """
    has_ended = np.isin(terms.vehicle, drawn.row[drawn.booked_kw > drawn.power_kw + SAME_KW])
    return np.where(has_ended & (had >= terms.min_need - SAME_KW), (terms.need - had).clip(0), 0)


def residual_problem(
    tables: Tables, problem: Problem, kept: Sessions, settled_kw: Array, history: History
) -> Problem:
    """The problem without the kept sessions' chargers and the power that is `settled_kw`.

    The peaks that this power or the history has set count as paid for.
    """
    chargers = np.maximum(problem.rows.capacity - load(problem, kept), 0)[: problem.station_count]
    rows = make_rows(tables, site_rows(tables, settled_kw, history), chargers)
    sunk = sunk_cost(tables, settled_kw, history) + history.total("cost")
    return problem.changed(rows=rows, carryover=problem.carryover._replace(sunk_cost=sunk))


def booked_kw(tables: Tables, problem: Problem, sessions: Sessions) -> Array:
    """[site, slot], what fixed sessions book at each site's own stations."""
    row, slot = spans(sessions.start, sessions.length)
    if problem.shaped and len(row):
        power = sessions.draw[row, slot - sessions.start[row]]
    else:
        power = power_limit(problem, sessions.vehicle, sessions.station)[row]
    kw = power / problem.slot_hours
    return site_loads(tables, sessions.station, Draws(row, slot, kw, kw, 0 * kw))
