"""Pools of options: making them, cutting them to a region, and reading plans from them."""

import numpy as np

from distsolve.arrays import Array, spans, take
from distsolve.methods.choices import Choices, tolls
from distsolve.methods.kernels.problem import NOWHERE, Problem
from distsolve.methods.kernels.scan import Pool

WIDTH = 32


def empty_pool(vehicles: Array) -> Pool:
    shape = len(vehicles), WIDTH
    return Pool(
        vehicles.copy(),
        np.ones(len(vehicles)),
        np.zeros(len(vehicles), np.int32),
        np.zeros(shape, np.int32),
        np.zeros(shape, np.int16),
        np.zeros(shape, np.int16),
        np.zeros(shape),
        np.zeros(shape),
    )


def graft(pool: Pool, rows: Array, extra: Pool, count: int) -> Pool:
    """The pool with the first options of `extra` in place of the last ones of these rows."""
    pool = copy(pool)
    added = np.minimum(extra.size, count)
    first = np.minimum(pool.size[rows], WIDTH - added)
    owner, place = spans(first, added)
    for column, source in zip(pool[3:], extra[3:], strict=True):
        column[rows[owner], place] = source[owner, place - first[owner]]
    pool.size[rows] = first + added
    return pool


def copy(pool: Pool) -> Pool:
    return Pool(*(np.array(column, order="C") for column in pool))


def in_use(pool: Pool) -> Array:
    return np.asarray(np.arange(WIDTH) < pool.size[:, None])


def as_choices(pool: Pool) -> Choices:
    """Every place in the pool, in its shape."""
    return Choices(pool.vehicle[:, None], pool.station, pool.start, pool.length, pool.cost)


def tolled(problem: Problem, pool: Pool, shadow: Array) -> Array:
    return np.where(in_use(pool), pool.cost + tolls(problem, shadow, as_choices(pool)), np.inf)


def picked(pool: Pool, rows: Array, options: Array) -> Choices:
    station, start, length = (column[rows, options].astype(np.int64) for column in pool[3:6])
    return Choices(pool.vehicle[rows], station, start, length, pool.cost[rows, options])


def chosen(pool: Pool, choice: Array) -> Choices:
    rows = np.flatnonzero(choice != NOWHERE)
    return picked(pool, rows, choice[rows])


def heaviest(pool: Pool) -> Array:
    """Each vehicle's option with the most weight, unless more of it is unserved."""
    unserved = 1 - pool.weight.sum(axis=1)
    return np.where(pool.weight.max(axis=1) > unserved, pool.weight.argmax(axis=1), NOWHERE)


def reordered(pool: Pool, order: Array, size: Array) -> Pool:
    flat = order + WIDTH * np.arange(len(order))[:, None]
    columns = (column.ravel()[flat] for column in pool[3:])
    return Pool(pool.vehicle.copy(), pool.mass.copy(), size.astype(np.int32), *columns)


def only(pool: Pool, keep: Array) -> tuple[Pool, Array]:
    """The pool without the other options, and the place that each of its options had before."""
    keep = keep & in_use(pool)
    order = np.argsort(~keep, axis=1, kind="stable")
    cut = reordered(pool, order, keep.sum(axis=1))
    cut.weight[~in_use(cut)] = 0
    return cut, order


def rows_of(pool: Pool, vehicles: Array) -> Array:
    order = np.argsort(pool.vehicle)
    return np.asarray(order[np.searchsorted(pool.vehicle, vehicles, sorter=order)])


def adopt(pool: Pool, plan: Choices) -> Array:
    """Put a plan's sessions into the pool where it lacks them, and return it as a choice."""
    plan = take(plan, np.isin(plan.vehicle, pool.vehicle))
    rows = rows_of(pool, plan.vehicle)
    same = (pool.station[rows] == plan.station[:, None]) & (pool.start[rows] == plan.start[:, None])
    same &= in_use(pool)[rows]
    choice = np.full(len(pool.vehicle), NOWHERE)
    choice[rows] = same.argmax(axis=1)

    new = ~same.any(axis=1)
    plan, rows = take(plan, new), rows[new]
    place = np.minimum(pool.size[rows], WIDTH - 1)  # the last is the least promising
    for column, values in zip(pool[3:], (*plan[1:], 0.0), strict=True):
        column[rows, place] = values
    pool.size[rows], choice[rows] = place + 1, place
    return choice
