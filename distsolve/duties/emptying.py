"""A battery stops at 0. What a trip then still lacks is never charged afterwards.

The problem counts a battery by its intake, in which such a lack is a debt that later sessions pay
off. So once it is known where a battery runs empty, the debt is written off: the rest of the duty
needs that much less, and the intake before it is fixed.
"""

import numpy as np

from distsolve.base.arrays import Array, frozen_parts, running_max
from distsolve.duties.chargers.full_power import highest_intakes
from distsolve.duties.plans.charging import Charging, from_draws, gains, intakes, with_least_power
from distsolve.duties.problem.problem import FIXED, Duties
from distsolve.duties.rationing import SAME_LACK, lowered, with_leftovers
from distsolve.site.network import NOWHERE


def without_certain_debts(problem: Duties, may_lack: Array, final: Array) -> Duties:
    """Those that no plan avoids. `final`, [vehicle], is what each battery holds at its goal."""
    while may_lack.any():
        highest = highest_intakes(problem, np.flatnonzero(may_lack))
        if (written_off := _write_off_first(problem, highest, may_lack, final, False)) is None:
            break
        problem = written_off
    return problem


def completed(
    problem: Duties, plan: Charging, may_lack: Array, final: Array
) -> tuple[Duties, Charging]:
    """The plan in which no vehicle of the mask is left out or in debt, with its problem."""
    while True:
        if (may_lack & ~plan.is_served).any():
            problem, plan = with_leftovers(problem, plan, may_lack)
        written_off = _write_off_first(problem, intakes(problem, plan.draw), may_lack, final, True)
        if written_off is None:
            return problem, plan
        is_changed = written_off.fleet.goal != problem.fleet.goal
        plan = _within_batteries(written_off, plan, is_changed)
        problem = lowered(written_off, intakes(written_off, plan.draw), is_changed & plan.is_served)


def _write_off_first(
    problem: Duties, intake: Array, may_lack: Array, final: Array, fixes: bool
) -> Duties | None:
    """Each vehicle's first debt with these intakes by stay. None if there is none."""
    fleet = problem.fleet
    stays = problem.stays
    vehicle = stays.vehicle
    is_first = np.diff(vehicle, prepend=-1) != 0
    is_last = np.diff(vehicle, append=-1) != 0
    before = np.where(is_first, 0, np.roll(intake, 1))
    on_arrival = -(stays.soc * fleet.percent[vehicle] + before) * may_lack[vehicle]
    is_empty = on_arrival > SAME_LACK
    is_behind = running_max(is_empty, vehicle)  # the first such arrival
    is_first_empty = is_empty & (is_first | ~np.roll(is_behind, 1))
    debt = np.bincount(vehicle, on_arrival * is_first_empty, problem.vehicle_count).astype(float)

    total = np.bincount(vehicle, intake * is_last, problem.vehicle_count)
    at_end = np.where(may_lack, fleet.goal - total - final, 0)
    ends_empty = (debt == 0) & (at_end > SAME_LACK)
    debt[ends_empty] = at_end[ends_empty]
    if not debt.any():
        return None

    leads_there = np.where(is_last, ends_empty[vehicle], np.roll(is_first_empty, -1))
    later = debt[vehicle] * is_behind
    most = stays.most - later
    if fixes:  # also in the stays before, as the kernels count on a most that never falls
        cap = np.bincount(vehicle, intake * leads_there, problem.vehicle_count)[vehicle]
        is_before = (debt > 0)[vehicle] & ~is_behind
        most = np.where(is_before, np.minimum(most, np.maximum(cap, intake)), most)
    least = np.where((debt > 0)[vehicle], np.minimum(stays.least, most), stays.least)
    stays = stays._replace(
        soc=stays.soc + later / fleet.percent[vehicle],
        for_trips=stays.for_trips - later - debt[vehicle] * leads_there,
        least=np.where(leads_there & fixes, intake, least),
        most=most,
    )
    fleet = fleet._replace(goal=fleet.goal - debt, must_end=fleet.must_end - debt)
    written_off = frozen_parts(problem._replace(fleet=fleet, stays=stays))
    return lowered(written_off, stays.least, debt > 0)


def _within_batteries(problem: Duties, plan: Charging, is_changed: Array) -> Charging:
    """These vehicles' sessions end when their batteries are full. One whose curve would now slow
    it sooner is left out, to take what is free."""
    own = problem.opportunities
    opportunity, _ = problem.slots()
    stay = own.stay[opportunity]
    vehicle = problem.stays.vehicle[stay]
    at = np.flatnonzero(is_changed[vehicle] & (plan.draw != 0))
    gain = gains(problem, plan.draw)[at]
    running = gain.cumsum()
    intake = running - (running - gain)[np.searchsorted(vehicle[at], vehicle[at])]
    excess = running_max((intake - problem.stays.most[stay[at]]).clip(0) * (gain > 0), vehicle[at])
    is_first = np.diff(vehicle[at], prepend=-1) != 0
    draw = plan.draw.copy()
    draw[at] -= excess - np.where(is_first, 0, np.roll(excess, 1))
    draw[np.abs(draw) < SAME_LACK**2] = 0
    booked = np.where(
        (own.kind == FIXED)[opportunity], plan.booked, with_least_power(problem, draw)
    )
    booked = np.where(draw == plan.draw, plan.booked, booked * (draw != 0))
    tapers = np.bincount(problem.owner, own.taper != NOWHERE, problem.vehicle_count) > 0
    return from_draws(problem, plan.is_served & ~(is_changed & tapers), draw, booked)
