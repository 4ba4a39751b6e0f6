"""Which of two plans is the better, as a whole and part by part."""

import numpy as np

from distsolve.arrays import components, stack, take
from distsolve.problem.capacity import load, uses
from distsolve.problem.problem import EPS, Problem
from distsolve.problem.sessions import Sessions

ROUNDING = 1e-11  # a saving below this share of the costs is none

Service = tuple[int, int]


def service(problem: Problem, plan: Sessions) -> Service:
    """How many a plan serves, and how many of those a previous plan served."""
    return len(plan.vehicle), int(problem.planned[plan.vehicle].sum())


def objective(problem: Problem, plan: Sessions) -> float:
    """What the methods minimise: it has `move_cost` in it, and no kept sessions."""
    return float(plan.cost.sum())


def merit(problem: Problem, plan: Sessions) -> tuple[Service, float]:
    """Of two plans, the greater merit is the better."""
    return service(problem, plan), -objective(problem, plan)


def favours_newcomers(problem: Problem, plan: Sessions) -> bool:
    """Whether it serves a newcomer while it leaves out a vehicle that had a session."""
    served, planned = service(problem, plan)
    return planned < min(served, int(problem.planned.sum()))


def merge(problem: Problem, favourite: Sessions, other: Sessions) -> Sessions:
    """Partition crossover: the better parts of two valid plans.

    They differ in clusters of sessions that cannot get in each other's way. Each cluster is taken
    from the plan that is better there, and from `favourite` if neither is.
    """
    both = stack([favourite, other])
    key = (both.vehicle * problem.station_count + both.station) * problem.horizon + both.start
    _, first, times = np.unique(key, return_index=True, return_counts=True)
    differing = take(both, first[times == 1])
    sign = np.where(first[times == 1] < len(favourite.vehicle), -1, 1)

    # Two sessions are in one cluster if they share a vehicle, or a cell too small for both plans.
    contested = (load(problem, take(both, first)) > problem.capacity + EPS).ravel()
    session, cell, _ = uses(problem, differing)
    session, cell = session[contested[cell]], cell[contested[cell]]
    vehicle = np.unique(differing.vehicle, return_inverse=True)[1]
    cell = len(vehicle) + np.unique(cell, return_inverse=True)[1]
    cluster = components(len(vehicle) + len(cell), vehicle[session], cell)[vehicle]

    more_served = np.bincount(cluster, sign)
    more_planned = np.bincount(cluster, sign * problem.planned[differing.vehicle])
    saving = np.bincount(cluster, -sign * differing.cost - ROUNDING * abs(differing.cost))
    gain = np.where(
        more_served != 0, more_served, np.where(more_planned != 0, more_planned, saving)
    )
    return stack(
        [take(both, first[times == 2]), take(differing, (gain[cluster] > 0) == (sign > 0))]
    )
