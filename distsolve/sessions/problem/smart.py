"""Smart sessions: the vehicle holds its charger for its whole stay, and its power is free to
choose."""

import numpy as np

from distsolve.base.arrays import Array
from distsolve.sessions.problem.problem import EPS, Problem, power_limit
from distsolve.sessions.problem.terms import Pairs


def along(table: Array, row: Array, start: Array, width: int) -> Array:
    """So many slots of each row from its start on. Past the horizon the last is repeated."""
    slots = np.minimum(start[..., None] + np.arange(width), table.shape[1] - 1)
    return np.asarray(table[row[..., None], slots])


def cheapest_draws(problem: Problem, terms: Pairs, power_duals: Array | None = None) -> Array:
    """Fill the cheapest slots first, the earlier of two equal ones. The curve and the least power
    are relaxed. `power_duals`, by station and slot, are added to the prices."""
    width = problem.draw_width
    price = along(problem.stations.price, terms.station, terms.earliest, width)
    if power_duals is not None:
        price += along(power_duals, terms.station, terms.earliest, width)
    price[np.arange(width) >= terms.length[:, None]] = np.inf
    order = np.argsort(price, axis=1, kind="stable")
    price = np.take_along_axis(price, order, axis=1)
    wanted = np.where(
        price <= problem.fleet.shortfall_cost, terms.need[:, None], terms.min_need[:, None]
    )
    amounts = np.clip(wanted - terms.power[:, None] * np.arange(width), 0, terms.power[:, None])
    draws = np.empty_like(amounts)
    np.put_along_axis(draws, order, amounts * np.isfinite(price), axis=1)
    return draws


def smart_costs(problem: Problem, terms: Pairs, draws: Array) -> Array:
    """Energy, shortfall and drive."""
    price = along(problem.stations.price, terms.station, terms.earliest, draws.shape[1])
    short = np.maximum(terms.need - draws.sum(axis=1), 0) * (terms.min_need < terms.need - EPS)
    cost = (price * draws).sum(axis=1) + short * problem.fleet.shortfall_cost
    return np.asarray(cost + terms.overhead)


def least_power(problem: Problem, vehicle: Array, station: Array) -> Array:
    """0 at a station with fixed sessions."""
    limit = power_limit(problem, vehicle, station)
    return np.asarray(np.minimum(problem.stations.min_power[station], limit))
