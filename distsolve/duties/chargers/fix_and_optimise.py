"""Fix and optimise: the problem that is left once some sessions are settled."""

from typing import NamedTuple

import numpy as np

from distsolve.base.arrays import Array, take
from distsolve.duties.kernels.sessions import ENOUGH
from distsolve.duties.plans.charging import (
    Charging,
    by_station,
    from_draws,
    intakes,
    load_of,
    power_load,
    put_into,
)
from distsolve.duties.problem.components import Component, part_of
from distsolve.duties.problem.problem import FIXED, Duties, indexed
from distsolve.site.network import NOWHERE


class Subproblem(NamedTuple):
    settled: Charging  # in the whole problem: all that is not open any more
    part: Component


def fixed_around(problem: Duties, plan: Charging, is_frozen: Array) -> Subproblem | None:
    """None if nothing is open. The opportunities of the mask are settled too. A vehicle with a
    settled session that tapers or discharges is settled whole, because that session depends on all
    that came before it."""
    opportunities = problem.opportunities
    stays = problem.stays
    opportunity, _ = problem.slots()
    is_frozen = is_frozen | (opportunities.kind == FIXED)
    is_taken = is_frozen & (plan.start < plan.stop)
    is_delicate = (opportunities.taper != NOWHERE) | (np.bincount(opportunity, plan.draw < 0) > 0)
    is_frozen |= np.isin(problem.owner, problem.owner[is_taken & is_delicate])
    is_open = ~is_frozen & (np.bincount(opportunities.stay, is_taken)[opportunities.stay] == 0)
    is_settled = is_frozen[opportunity]
    settled = from_draws(problem, plan.is_served, plan.draw * is_settled, plan.booked * is_settled)

    # Each stay's bounds, less the settled intake, fall to the latest open stay so far.
    had = intakes(problem, settled.draw)
    open_stays, stay = np.unique(opportunities.stay[is_open], return_inverse=True)
    latest = np.searchsorted(open_stays, np.arange(len(had)), "right") - 1
    has_one = np.append(stays.vehicle[open_stays], NOWHERE)[latest] == stays.vehicle
    vehicle = stays.vehicle[open_stays]
    back = np.bincount(problem.owner, opportunities.back * is_open, problem.vehicle_count)
    can_discharge = back[vehicle] > 0
    least = np.where(can_discharge, -np.inf, 0.0)
    most = np.full(len(open_stays), np.inf)
    np.maximum.at(least, latest[has_one], (stays.least - had)[has_one])
    np.minimum.at(most, latest[has_one], (stays.most - had)[has_one])
    for k in np.flatnonzero(
        (np.diff(vehicle) == 0) & ~can_discharge[1:]
    ).tolist():  # it never falls
        least[k + 1] = max(least[k + 1], least[k])

    is_hopeless = np.zeros(problem.vehicle_count, bool)
    is_hopeless[stays.vehicle[~has_one & (stays.least - had > ENOUGH)]] = True
    is_hopeless[vehicle[least > most + ENOUGH]] = True
    vehicles = np.unique(vehicle[~is_hopeless[vehicle]])
    if not len(vehicles):
        return None
    percent = problem.fleet.percent[vehicle]
    load = load_of(problem, settled)
    rest = problem._replace(
        fleet=problem.fleet._replace(
            goal=problem.fleet.goal - had[problem.fleet.first_stay[1:] - 1]
        ),
        stays=take(stays, open_stays)._replace(
            soc=stays.soc[open_stays] + had[open_stays] / percent,
            least=least,
            most=np.maximum(most, least),
        ),
        opportunities=take(opportunities, is_open)._replace(stay=stay),
        rows=problem.rows.shifted(load) if back.any() else problem.rows.residual(load),
        floors=problem.floors.residual(power_load(problem, by_station(problem, settled.draw))),
    )
    part = part_of(indexed(rest), vehicles)
    own = np.flatnonzero(is_open)[part.opportunities]
    return Subproblem(settled, part._replace(stays=open_stays[part.stays], opportunities=own))


def joined(problem: Duties, subproblem: Subproblem, plan: Charging) -> Charging:
    """The settled sessions, and the plan of the open part."""
    whole = subproblem.settled.copied()
    put_into(whole, problem, subproblem.part, plan)
    return from_draws(problem, whole.is_served, whole.draw, whole.booked)
