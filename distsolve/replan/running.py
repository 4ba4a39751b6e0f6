"""Sessions under way. A fixed one is kept; of a smart one, what it has drawn is."""

import numpy as np

from distsolve.arrays import Array, stack, take
from distsolve.instance import Moment, Tables
from distsolve.metering import Cells, History, billed_peaks
from distsolve.problem.capacity import fitting, load
from distsolve.problem.problem import Problem, site_kw
from distsolve.problem.sessions import Sessions, starting
from distsolve.problem.terms import Pairs, arrival_soc, pairs
from distsolve.replan.previous import Previous, PreviousRows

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
    from_now = problem.capacity.copy()
    from_now[:, : now.past] = np.inf  # the past breaks no limit
    return sessions, fitting(problem._replace(capacity=from_now), sessions, rows.charger)


def pin(problem: Problem, rows: PreviousRows, drawn: Cells, now: Moment) -> tuple[Problem, Array]:
    """The problem in which these smart sessions' vehicles are at their stations, and need only
    the rest; and [vehicle] what each has paid so far. The cells' rows are vehicles."""
    vehicle = rows.vehicle
    terms = pairs(problem, vehicle, rows.station)
    kwh = drawn.power_kw * problem.slot_hours
    count = len(problem.energy)
    had = np.bincount(drawn.row, kwh, count)[vehicle]
    forgone = _forgone(terms, drawn, had)
    paid = np.bincount(drawn.row, kwh * drawn.price_per_kwh, count).astype(float)
    paid[vehicle] += terms.km * problem.cost_per_km + forgone * problem.shortfall_cost

    changes = {
        "energy": np.maximum(terms.need - had - forgone, 0),
        "must": np.maximum(terms.must - had - forgone, 0),
        "soc": arrival_soc(problem, terms) + (had + forgone) / problem.percent[vehicle],
        "ready": np.maximum(rows.start, now.first_open),
        "origin": rows.station,
        "position": problem.place.T[rows.station],
        "range_km": -1.0,
        "pinned": 1,
    }
    arrays = {name: getattr(problem, name).copy() for name in changes}
    for name, values in changes.items():
        arrays[name][vehicle] = values
    sunk_cost = problem.sunk_cost + float(paid.sum())
    return problem.changed(**arrays)._replace(sunk_cost=sunk_cost), paid


def _forgone(terms: Pairs, drawn: Cells, had: Array) -> Array:
    """What each can no longer get, as it has had its last slot: the one below the least power.

    One that now must have more starts again.
    """
    has_ended = np.isin(terms.vehicle, drawn.row[drawn.booked_kw > drawn.power_kw + SAME_KW])
    return np.where(has_ended & (had >= terms.must - SAME_KW), (terms.need - had).clip(0), 0)


def beside(
    tables: Tables, problem: Problem, kept: Sessions, loads: Array, history: History
) -> Problem:
    """What is left beside the kept sessions' chargers and the sites' `loads` in kW.

    The peaks that those or the history have set count as paid for.
    """
    count, hard, kw = problem.station_count, problem.hard_rows, site_kw(problem)[:, None]
    capacity = problem.capacity.copy()
    capacity[:count] -= load(problem, kept)[:count]
    capacity[count:hard] -= loads / kw
    capacity = np.maximum(capacity, 0)
    site, billed = tables.charge("site"), billed_peaks(tables, loads, history)
    allowance = (billed[:, None] - (tables.bases + loads)[site]) / kw[site]
    never_binding = capacity[problem.charge_site] + 1
    capacity[hard:] = np.where(
        tables.charge_slots, np.clip(allowance, 0, never_binding), never_binding
    )
    sunk = float(tables.charge("price_per_kw") @ (billed - tables.charge_floors))
    return problem.changed(capacity=capacity)._replace(sunk_cost=sunk + history.total("cost"))
