"""Which of two plans is the better, as a whole and part by part."""

from typing import NamedTuple

import numpy as np

from distsolve.base.arrays import Array, components, stack, take
from distsolve.sessions.problem.capacity import (
    demand_costs,
    demand_costs_by_block,
    load,
    overloaded,
    uses,
)
from distsolve.sessions.problem.problem import Problem, blocks, is_shared
from distsolve.sessions.problem.sessions import Sessions

ROUNDING = 1e-11  # a saving below this share of the costs is none


class Service(NamedTuple):
    """Whom a plan serves, in the order that counts."""

    pinned: int
    served: int
    planned: int


def service(problem: Problem, plan: Sessions) -> Service:
    return service_of(problem, plan.vehicle)


def service_of(problem: Problem, vehicles: Array) -> Service:
    return Service(
        int(problem.carryover.pinned[vehicles].sum()),
        len(vehicles),
        int(problem.carryover.planned[vehicles].sum()),
    )


def objective(problem: Problem, plan: Sessions) -> float:
    """What the methods minimise: it has `move_cost` in it, and no kept sessions."""
    return float(plan.cost.sum() + demand_costs(problem, plan).sum())


def merit(problem: Problem, plan: Sessions) -> tuple[Service, float]:
    """Of two plans, the greater merit is the better."""
    return service(problem, plan), -objective(problem, plan)


def favours_newcomers(problem: Problem, plan: Sessions) -> bool:
    """Whether it serves a newcomer while it leaves out a vehicle that had a session."""
    _, served, planned = service(problem, plan)
    return planned < min(served, int(problem.carryover.planned.sum()))


def merge(problem: Problem, favourite: Sessions, other: Sessions) -> Sessions:
    """Partition crossover: the better parts of two valid plans.

    They differ in clusters of sessions that cannot get in each other's way. Each cluster is taken
    from the plan that is better there, and from `favourite` if neither is.
    """
    both = stack([favourite, other])
    sign = np.where(np.arange(len(both.vehicle)) < len(favourite.vehicle), -1, 1)
    is_common, whole_block = _common(problem, both)
    common = take(both, is_common & (sign < 0))
    differing = take(both, ~is_common)
    sign = sign[~is_common]
    whole_block = whole_block[~is_common]

    # Sessions are in one cluster if they share a vehicle, a cell too small for both plans, or a
    # block that is only taken whole.
    contested = overloaded(problem, load(problem, stack([common, differing]))).ravel()
    session, cell, _ = uses(problem, differing)
    block = blocks(problem)[differing.station]
    session = np.concatenate([session[contested[cell]], np.flatnonzero(whole_block)])
    shared = np.concatenate([cell[contested[cell]], -1 - block[whole_block]])
    vehicle = np.unique(differing.vehicle, return_inverse=True)[1]
    shared = len(vehicle) + np.unique(shared, return_inverse=True)[1]
    cluster = components(len(vehicle) + len(shared), vehicle[session], shared)[vehicle]

    saving = -sign * differing.cost - ROUNDING * abs(differing.cost)
    if problem.rows.is_soft.any():  # one session of each block takes the saving on its peaks
        on_peaks = demand_costs_by_block(problem, favourite) - demand_costs_by_block(problem, other)
        distinct, first = np.unique(block, return_index=True)
        saving[first] += on_peaks[distinct]
    gain = np.bincount(cluster, saving)
    for counts in (
        problem.carryover.planned[differing.vehicle],
        1,
        problem.carryover.pinned[differing.vehicle],
    ):
        more = np.bincount(cluster, sign * counts)
        gain = np.where(more != 0, more, gain)
    return stack([common, take(differing, (gain[cluster] > 0) == (sign > 0))])


def _common(problem: Problem, both: Sessions) -> tuple[Array, Array]:
    """Which sessions both plans have, and which are in a block whose cost or power is shared."""
    key = (both.vehicle * problem.station_count + both.station) * problem.horizon + both.start
    _, first, which, times = np.unique(
        key, return_index=True, return_inverse=True, return_counts=True
    )
    is_common = times[which] == 2
    whole = is_shared(problem)[both.station]
    if whole.any():
        block = blocks(problem)[both.station]
        differs = ~is_common | (both.draw != both.draw[first[which]]).any(axis=1)
        is_common &= ~(whole & (np.bincount(block, differs)[block] > 0))
    return is_common, whole
