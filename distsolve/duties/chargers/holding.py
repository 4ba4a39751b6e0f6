"""A limit on how many duties can be served, from the chargers that they must hold.

The fluid relaxation lets a vehicle hold only the share of a charger that it draws. At a smart
station it holds a whole one for its whole stay, and a duty may not be able to skip that stay.
"""

import math

import numpy as np

from distsolve.base.arrays import Array, spans
from distsolve.duties.kernels.sessions import ENOUGH
from distsolve.duties.problem.problem import SMART, Duties
from distsolve.engines import solve_feasible
from distsolve.engines.model import Builder, Limits

COUNT_TOLERANCE = 1e-4  # of an engine's bound, which is then rounded to a whole vehicle


def most_plugged_in(problem: Duties, limits: Limits) -> int:
    """No plan serves more."""
    own = problem.opportunities
    is_all_smart = np.bincount(own.stay, own.kind != SMART) == 0
    stays = np.flatnonzero(is_all_smart & _is_indispensable(problem))
    options = np.flatnonzero(np.isin(own.stay, stays))
    option, slot = spans(own.first[options], (own.stop - own.first)[options])
    cell = own.station[options][option] * problem.horizon + slot
    can_bind = np.bincount(cell)[cell] > problem.rows.capacity.ravel()[cell]
    if not can_bind.any():
        return problem.vehicle_count
    builder = Builder()
    left_out = builder.columns(problem.vehicle_count, 1, 1, integer=False)
    plugs_in = builder.columns(len(options), 0, 1, integer=False)
    must = builder.rows(len(stays), low=1)
    builder.add(must, left_out[problem.stays.vehicle[stays]])
    builder.add(must[np.searchsorted(stays, own.stay[options])], plugs_in)
    cells, at = np.unique(cell[can_bind], return_inverse=True)
    chargers = builder.rows(len(cells), high=problem.rows.capacity.ravel()[cells])
    builder.add(chargers[at], plugs_in[option[can_bind]])
    fewest = solve_feasible(builder.build(), limits).cost
    return problem.vehicle_count - math.ceil(fewest - COUNT_TOLERANCE)


def _is_indispensable(problem: Duties) -> Array:
    """[stay], whether its duty fails without it, even at full power in all its other stays."""
    stays = problem.stays
    own = problem.opportunities
    gain = np.maximum.reduceat(own.power * (own.stop - own.first), stays.first_opportunity)
    follows = np.flatnonzero(np.diff(stays.vehicle) == 0) + 1
    most_before = np.zeros(len(gain))
    least_after = stays.least.copy()
    for k in follows.tolist():
        most_before[k] = min(most_before[k - 1] + gain[k - 1], stays.most[k - 1])
    for k in follows[::-1].tolist():
        least_after[k - 1] = max(least_after[k - 1], least_after[k] - gain[k])
    return np.asarray(most_before < least_after - ENOUGH)
