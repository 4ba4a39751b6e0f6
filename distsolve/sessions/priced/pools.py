"""Column pools: making them, cutting them to a region, and reading plans from them."""

import numpy as np

from distsolve.base.arrays import Array, spans, take
from distsolve.sessions.priced.kernels.pool import WIDTH, Pool
from distsolve.sessions.problem.capacity import priced_costs
from distsolve.sessions.problem.problem import NOWHERE, Problem
from distsolve.sessions.problem.sessions import Sessions
from distsolve.sessions.problem.terms import pairs

BY_COLUMN = slice(3, None)  # the fields of a pool that have a value for each column


def empty_pool(problem: Problem, vehicles: Array) -> Pool:
    shape = len(vehicles), WIDTH
    return Pool(
        vehicle=vehicles.copy(),
        demand=np.ones(len(vehicles)),
        size=np.zeros(len(vehicles), np.int32),
        station=np.zeros(shape, np.int32),
        start=np.zeros(shape, np.int16),
        length=np.zeros(shape, np.int16),
        cost=np.zeros(shape),
        weight=np.zeros(shape),
        draw=np.zeros((*shape, problem.draw_width)),
        need=np.zeros((*shape, min(1, problem.draw_width))),
    )


def copy(pool: Pool) -> Pool:
    return Pool(*(np.array(field, order="C") for field in pool))


def in_use(pool: Pool) -> Array:
    return np.asarray(np.arange(WIDTH) < pool.size[:, None])


def unserved(pool: Pool) -> Array:
    """The demand that no column carries, of the vehicles that have any."""
    return np.where(pool.size > 0, pool.demand - pool.weight.sum(axis=1), 0)


def as_sessions(pool: Pool) -> Sessions:
    """Every place in the pool, in its shape."""
    return Sessions(
        pool.vehicle[:, None], pool.station, pool.start, pool.length, pool.cost, pool.draw
    )


def priced(problem: Problem, pool: Pool, duals: Array) -> Array:
    return np.where(in_use(pool), priced_costs(problem, duals, as_sessions(pool)), np.inf)


def picked(pool: Pool, rows: Array, columns: Array) -> Sessions:
    station, start, length = (
        field[rows, columns].astype(np.int64) for field in (pool.station, pool.start, pool.length)
    )
    return Sessions(
        pool.vehicle[rows],
        station,
        start,
        length,
        pool.cost[rows, columns],
        pool.draw[rows, columns],
    )


def chosen(pool: Pool, choice: Array) -> Sessions:
    """`choice` is a column for each row, or NOWHERE."""
    rows = np.flatnonzero(choice != NOWHERE)
    return picked(pool, rows, choice[rows])


def heaviest(pool: Pool) -> Array:
    """Each vehicle's column with the most weight, unless more of it is unserved."""
    is_served = pool.weight.max(axis=1) > 1 - pool.weight.sum(axis=1)
    return np.where(is_served, pool.weight.argmax(axis=1), NOWHERE)


def reordered(pool: Pool, order: Array, size: Array) -> Pool:
    flat = order + WIDTH * np.arange(len(order))[:, None]
    fields = (field.reshape(order.size, *field.shape[2:])[flat] for field in pool[BY_COLUMN])
    return Pool(pool.vehicle.copy(), pool.demand.copy(), size.astype(np.int32), *fields)


def only_at(pool: Pool, stations: Array) -> tuple[Pool, Array]:
    """The columns at the stations of a mask, and the place that each of them had before."""
    keep = stations[pool.station] & in_use(pool)
    order = np.argsort(~keep, axis=1, kind="stable")
    cut = reordered(pool, order, keep.sum(axis=1))
    cut.weight[~in_use(cut)] = 0
    return cut, order


def graft(pool: Pool, rows: Array, extra: Pool, count: int) -> Pool:
    """The pool with the first columns of `extra` in place of the last ones of these rows."""
    pool = copy(pool)
    added = np.minimum(extra.size, count)
    first = np.minimum(pool.size[rows], WIDTH - added)
    owner, place = spans(first, added)
    for field, source in zip(pool[BY_COLUMN], extra[BY_COLUMN], strict=True):
        field[rows[owner], place] = source[owner, place - first[owner]]
    pool.size[rows] = first + added
    return pool


def adopt(problem: Problem, pool: Pool, plan: Sessions, with_draws: bool = True) -> Array:
    """Put a plan's sessions into the pool, and return the plan as a choice.

    Without `with_draws`, a smart column that is there already keeps its own.
    """
    plan = take(plan, np.isin(plan.vehicle, pool.vehicle))
    order = np.argsort(pool.vehicle)
    rows = order[np.searchsorted(pool.vehicle, plan.vehicle, sorter=order)]
    same = (pool.station[rows] == plan.station[:, None]) & (pool.start[rows] == plan.start[:, None])
    same &= in_use(pool)[rows]
    # A new column takes the last place of a full row, which holds the least promising.
    place = np.where(same.any(axis=1), same.argmax(axis=1), np.minimum(pool.size[rows], WIDTH - 1))
    pool.weight[rows, place] *= same.any(axis=1)
    new = np.flatnonzero(~same.any(axis=1) | with_draws)
    for name in ("station", "start", "length", "cost", "draw") if len(new) else ():
        getattr(pool, name)[rows[new], place[new]] = getattr(plan, name)[new]
    if problem.shaped:
        pool.need[rows, place, 0] = pairs(problem, plan.vehicle, plan.station).need
    pool.size[rows] = np.maximum(pool.size[rows], place + 1)
    choice = np.full(len(pool.vehicle), NOWHERE)
    choice[rows] = place
    return choice
