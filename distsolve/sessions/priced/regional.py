"""Hand a plan out to tasks region by region, each with the column pools of its vehicles."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from distsolve.base.arrays import Array, groups, stack, take
from distsolve.engines.model import Limits
from distsolve.runtime.task import Shared
from distsolve.sessions.models.schedule_model import reshaped
from distsolve.sessions.priced import pools
from distsolve.sessions.priced.kernels.pool import Pool
from distsolve.sessions.priced.master import Master
from distsolve.sessions.priced.parameters import PricedParameters
from distsolve.sessions.priced.scales import Scales
from distsolve.sessions.priced.shards import Shard, gather_rows
from distsolve.sessions.problem.capacity import fitting
from distsolve.sessions.problem.problem import NOWHERE, Problem, blocks, in_smart_block
from distsolve.sessions.problem.sessions import Sessions


class Prices(NamedTuple):
    """What all regions share of the master."""

    duals: Array
    scales: Scales
    unserved_cost: float
    parameters: PricedParameters
    limits: Limits


class Region(NamedTuple):
    stations: Array  # a mask
    pool: Pool  # with only the columns at those stations
    plan: Sessions
    seed: int


Worker = Callable[[Problem, Prices, Region, Any], Sessions]


def by_region(
    master: Master,
    plan: Sessions,
    size: int,
    worker: Worker,
    effort: Any,
    only_waiting: bool = False,
    is_closed: bool = True,
) -> Sessions:
    """The plan after `worker` has had each region of about `size` vehicles.

    A vehicle belongs where its session is, or else where most of its weight is. With
    `only_waiting`, a region in which all are served is left as it is.
    """
    session = np.full(master.problem.vehicle_count, NOWHERE)
    session[plan.vehicle] = np.arange(len(plan.vehicle))
    session = session[master.vehicles]
    home = master.homes()
    home[session != NOWHERE] = plan.station[session[session != NOWHERE]]
    taking_part = np.flatnonzero((master.demand & master.servable()) | (session != NOWHERE))
    region = master.cut(home[taking_part], size, is_closed)

    prices = Shared(
        Prices(master.duals, master.scales, master.unserved_cost, master.parameters, master.limits)
    )
    work = []
    untouched = [Sessions.none()]
    for number, at in groups(region[home[taking_part]]).items():
        rows = taking_part[at]
        own = take(plan, session[rows][session[rows] != NOWHERE])
        if only_waiting and len(own.vehicle) == len(rows):
            untouched.append(own)
        else:
            work.append((rows, (worker, prices, region == number, own, master.seed(), effort)))
    return stack(
        [*untouched, *master.map_rows(work_on_region, worker.__name__.replace("_", " "), work)]
    )


def work_on_region(
    problem: Problem,
    worker: Worker,
    prices: Prices,
    stations: Array,
    plan: Sessions,
    seed: int,
    effort: Any,
    rows: list[Array],
    *shards: Shard,
) -> Sessions:
    pool, _ = pools.only_at(gather_rows(shards, rows), stations)
    return worker(problem, prices, Region(stations, pool, plan, seed), effort)


def with_power(problem: Problem, draft: Sessions, before: Sessions, limits: Limits) -> Sessions:
    """A valid plan: the power model shapes each smart block whose sessions are not those of
    before."""
    if not problem.stations.smart.any():
        return draft
    both = stack([before, draft])
    key = (both.vehicle * problem.station_count + both.station) * problem.horizon + both.start
    _, which, times = np.unique(key, return_inverse=True, return_counts=True)
    block = blocks(problem)[both.station]
    count = len(before.vehicle)
    is_same = in_smart_block(problem)[both.station] & (
        np.bincount(block, times[which] == 1)[block] == 0
    )
    changed = take(draft, ~is_same[count:])
    # Chains leave a smart block's power to its model, which takes the fixed sessions as given.
    is_fixed = problem.stations.smart[changed.station] == 0
    fits = ~is_fixed
    fits[is_fixed] = fitting(problem, take(changed, is_fixed), -changed.length[is_fixed])
    return stack([take(before, is_same[:count]), reshaped(problem, take(changed, fits), limits)])
