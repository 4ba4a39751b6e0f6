"""The fleet's column pools, in shards that stay with the workers. The driver sees only summaries.

A region's task gathers its rows from the shards, and its new weights flow back into them.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from distsolve.base.arrays import Array, stack, take
from distsolve.sessions.priced import pools
from distsolve.sessions.priced.kernels.pool import WIDTH, Pool

SERVED = 1e-12  # less weight than this is none
LINKED_ROWS = 16  # of a shard, whose columns show the driver how far vehicles range


class Shard(NamedTuple):
    number: int
    pool: Pool
    # Where each row's demand is: with its columns, and what is unserved with its first one.
    row: Array
    station: Array
    amount: Array


class Outline(NamedTuple):
    """What the driver needs to know of a shard, to cut regions and to give them their shards."""

    stations: Array  # at which it has demand
    home: Array  # [row], the station of its heaviest column, or else of its first
    has_columns: Array  # [row]
    links: Array  # [2, n], a sample of pairs of a row's home and the station of one of its columns


class Weights(NamedTuple):
    """A region's result, in order of shard."""

    shard: Array
    place: Array  # in the shard's flattened weights
    weight: Array
    cost: Array  # a smart column's cost and draws may have changed too
    draw: Array


def make_shard(number: int, pool: Pool) -> tuple[Shard, Outline]:
    row, column = np.nonzero(pool.weight)
    rest = pools.unserved(pool)
    short = np.flatnonzero(rest > SERVED)
    shard = Shard(
        number,
        pool,
        np.concatenate([row, short]),
        np.concatenate([pool.station[row, column], pool.station[short, 0]]),
        np.concatenate([pool.weight[row, column], rest[short]]),
    )
    home = pool.station[np.arange(len(rest)), pool.weight.argmax(axis=1)]
    some = slice(None, None, 1 + len(rest) // LINKED_ROWS)
    row, column = np.nonzero(pools.in_use(take(pool, some)))
    links = np.array([home[some][row], pool.station[some][row, column]])
    return shard, Outline(np.unique(shard.station), home, pool.size > 0, links)


def with_weights(shard: Shard, results: Sequence[Weights]) -> Pool:
    """A copy of its pool, with the weights that the regions have found if there are any."""
    pool = pools.copy(shard.pool)
    if results:
        pool.weight[:] = 0
    for each in results:
        own = slice(*np.searchsorted(each.shard, [shard.number, shard.number + 1]))
        at = np.divmod(each.place[own], WIDTH)
        pool.weight[at] += each.weight[own]
        pool.cost[at] = each.cost[own]
        pool.draw[at] = each.draw[own]
    return pool


def gather_demand(shards: Sequence[Shard], stations: Array) -> tuple[Pool, Array, Array]:
    """The rows with demand at the stations of a mask, with just that demand; and whence they
    came."""
    parts = []
    numbers = []
    places = []
    for shard in shards:
        here = stations[shard.station]
        demand = np.bincount(shard.row[here], shard.amount[here], len(shard.pool.size))
        rows = np.flatnonzero(demand > SERVED)
        parts.append(take(shard.pool, rows)._replace(demand=demand[rows].astype(float)))
        numbers.append(np.full(len(rows), shard.number))
        places.append(rows)
    return stack(parts), np.concatenate(numbers), np.concatenate(places)


def gather_rows(shards: Sequence[Shard], rows: Sequence[Array]) -> Pool:
    return stack([take(shard.pool, own) for shard, own in zip(shards, rows, strict=True)])
