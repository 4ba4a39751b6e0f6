"""Sessions under way. A fixed one is kept; of a smart one, what it has drawn is."""

import numpy as np

from distsolve.arrays import Array, stack, take
from distsolve.instance import Tables
from distsolve.metering import Cells, Record, billed_peaks
from distsolve.problem.capacity import fitting, load
from distsolve.problem.problem import Problem, site_kw
from distsolve.problem.sessions import Sessions, starting
from distsolve.problem.terms import Pairs, arrival_soc
from distsolve.replan.rows import Rows

SAME_KW = 1e-5  # a plan's figures are rounded


def keep_fixed(problem: Problem, terms: Pairs, rows: Rows, past: int) -> tuple[Sessions, Array]:
    """The sessions, cut to the horizon, and which of them fit together from the slot `past` on."""
    inside, earlier = rows.start >= 0, take(rows, rows.start < 0)
    # The prices of one that began before the horizon are gone, so it costs what it did.
    whole = terms.power[~inside, None] * (np.arange(problem.draw_width) < earlier.stop[:, None])
    cut = Sessions(
        earlier.vehicle, earlier.station, 0 * earlier.start, earlier.stop, earlier.cost, whole
    )
    sessions = stack([starting(problem, take(terms, inside), rows.start[inside]), cut])
    sessions = take(
        sessions, np.argsort(np.concatenate([np.flatnonzero(inside), np.flatnonzero(~inside)]))
    )
    from_now = problem.capacity.copy()
    from_now[:, :past] = np.inf  # the past breaks no limit
    return sessions, fitting(problem._replace(capacity=from_now), sessions, rows.charger)


def forgone(terms: Pairs, drawn: Cells, energy: Array) -> Array:
    """What each can no longer get, as it has had its last slot: the one below the least power.

    The cells' rows are vehicles. One that now must have more starts again.
    """
    has_ended = np.isin(terms.vehicle, drawn.row[drawn.booked_kw > drawn.power_kw + SAME_KW])
    return np.where(has_ended & (energy >= terms.must - SAME_KW), (terms.need - energy).clip(0), 0)


def pin(problem: Problem, terms: Pairs, start: Array, drawn: Array) -> Problem:
    """These vehicles are at their stations from `start` on, and need only the rest."""
    vehicle, station = terms.vehicle, terms.station
    changes = {
        "energy": np.maximum(terms.need - drawn, 0),
        "must": np.maximum(terms.must - drawn, 0),
        "soc": arrival_soc(problem, terms) + drawn / problem.percent[vehicle],
        "ready": start,
        "origin": station,
        "position": problem.place.T[station],
        "range_km": -1.0,
        "pinned": 1,
    }
    arrays = {name: getattr(problem, name).copy() for name in changes}
    for name, values in changes.items():
        arrays[name][vehicle] = values
    return problem.changed(**arrays)


def paid_so_far(problem: Problem, terms: Pairs, drawn: Cells) -> Array:
    """[vehicle]: the drive and the energy of running smart sessions. The cells' rows are
    vehicles."""
    paid = np.bincount(
        drawn.row, drawn.power_kw * problem.slot_hours * drawn.price_per_kwh, len(problem.energy)
    ).astype(float)
    paid[terms.vehicle] += terms.km * problem.cost_per_km
    return paid


def beside(
    tables: Tables, problem: Problem, kept: Sessions, loads: Array, carried: list[Record | None]
) -> Problem:
    """What is left beside the kept sessions' chargers and the sites' `loads` in kW.

    The peaks that those set count as paid for.
    """
    count, hard, kw = problem.station_count, problem.hard_rows, site_kw(problem)[:, None]
    capacity = problem.capacity.copy()
    capacity[:count] -= load(problem, kept)[:count]
    capacity[count:hard] -= loads / kw
    capacity = np.maximum(capacity, 0)
    site, billed = tables.charge("site"), billed_peaks(tables, loads, carried)
    allowance = (billed[:, None] - (tables.bases + loads)[site]) / kw[site]
    never_binding = capacity[problem.charge_site] + 1
    capacity[hard:] = np.where(
        tables.charge_slots, np.clip(allowance, 0, never_binding), never_binding
    )
    sunk = float(tables.charge("price_per_kw") @ (billed - tables.charge_floors))
    return problem.changed(capacity=capacity)._replace(sunk_cost=sunk)
