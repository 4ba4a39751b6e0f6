"""What of a previous plan still holds, as a plan of today's problem."""

from typing import NamedTuple

import numpy as np

from distsolve.answer.record import Record
from distsolve.base.arrays import Array, spans
from distsolve.data.tables import Tables
from distsolve.duties.kernels.sessions import ENOUGH
from distsolve.duties.plans.charging import (
    DUST,
    Charging,
    from_draws,
    gains,
    load_of,
    no_charging,
    obeys_sites,
    overloading,
    with_least_power,
)
from distsolve.duties.problem.problem import FIXED, SMART, Duties
from distsolve.duties.problem.stages import intake_at
from distsolve.site.network import NOWHERE
from distsolve.vehicle.curves import STATES


class WarmStart(NamedTuple):
    plan: Charging  # it serves the vehicles whose previous duties still hold
    move_cost: float

    def moves(self, problem: Duties, plan: Charging) -> int:
        """How many of those have another station or start in some stay."""
        starts = [
            np.where(each.start < each.stop, each.start, NOWHERE) for each in (self.plan, plan)
        ]
        moved = np.unique(problem.owner[starts[0] != starts[1]])
        return int(self.plan.is_served[moved].sum())


def warm_start(tables: Tables, previous: Record, was_served: Array, problem: Duties) -> WarmStart:
    settings = tables.settings
    return WarmStart(
        _still_valid(problem, previous, was_served, settings.slot_hours), settings.move_cost
    )


def _still_valid(
    problem: Duties, previous: Record, was_served: Array, slot_hours: float
) -> Charging:
    """`previous` has the problem's stations, and `was_served` its vehicles but for the storage."""
    draw, is_astray = _laid_on(problem, previous)
    draw *= slot_hours
    opportunities = problem.opportunities
    opportunity, _ = problem.slots()
    is_fixed = (opportunities.kind == FIXED)[opportunity]
    booked = np.where(is_fixed, opportunities.power[opportunity], with_least_power(problem, draw))
    is_served = np.append(was_served, np.ones(len(previous.storage_kw), bool))
    plan = from_draws(
        problem, is_served & ~is_astray & (problem.fleet.is_stranded == 0), draw, booked
    )
    is_served = plan.is_served & ~_breaks_a_rule(problem, plan)

    # Whoever is where a charger or the power is gone is planned anew.
    while True:
        plan = from_draws(problem, is_served, draw, booked)
        held, slot = spans(plan.start, plan.stop - plan.start)
        is_over = load_of(problem, plan) > problem.rows.capacity + 0.5
        leaving = np.append(
            held[is_over[opportunities.station[held], slot]],
            opportunity[overloading(problem, plan)],
        )
        if not len(leaving):
            return plan if obeys_sites(problem, plan) else no_charging(problem)
        is_served = is_served.copy()
        is_served[problem.owner[leaving]] = False


def _laid_on(problem: Duties, previous: Record) -> tuple[Array, Array]:
    """The kW in all opportunities' slots in turn, and the vehicles that drew
    where they no longer can."""
    sessions, cells, storage_kw = previous
    storage, storage_slot = np.nonzero(storage_kw)
    is_astray = np.zeros(problem.vehicle_count, bool)
    from_the_end = storage - len(storage_kw)
    vehicle = np.append(sessions.vehicle[cells.row], problem.vehicle_count + from_the_end)
    station = np.append(sessions.station[cells.row], problem.station_count + from_the_end)
    slot = np.append(cells.slot, storage_slot)

    def keys(vehicle: Array, station: Array, slot: Array) -> Array:
        return np.asarray((vehicle * problem.station_count + station) * problem.horizon + slot)

    opportunity, own_slot = problem.slots()
    own = keys(problem.owner[opportunity], problem.opportunities.station[opportunity], own_slot)
    _, at, found = np.intersect1d(own, keys(vehicle, station, slot), return_indices=True)
    is_astray[np.delete(vehicle, found)] = True
    draw = np.zeros(problem.size)
    draw[at] = np.append(cells.power_kw, storage_kw[storage, storage_slot])[found]
    return draw, is_astray


def _breaks_a_rule(problem: Duties, plan: Charging) -> Array:
    """[vehicle], of its sessions or its battery."""
    own = problem.opportunities
    opportunity, slot = problem.slots()
    draw = plan.draw
    last_on = np.full(len(own.stay), NOWHERE)
    np.maximum.at(last_on, opportunity[draw != 0], slot[draw != 0])
    is_inner = (plan.start[opportunity] <= slot) & (slot < last_on[opportunity])
    is_fixed = (own.kind == FIXED)[opportunity]
    is_bad = (draw > own.power[opportunity] + DUST) | (-draw > own.back[opportunity] + DUST)
    is_bad |= is_inner & (draw != 0) & (np.abs(draw) < own.least_power[opportunity] - DUST)

    # The intake after each slot, as a stay uses only one of its opportunities.
    stay = own.stay[opportunity]
    gain = gains(problem, draw)
    running = gain.cumsum()
    first_of_vehicle = own.offset[
        problem.stays.first_opportunity[problem.fleet.first_stay[problem.stays.vehicle]]
    ]
    intake = running - (running - gain)[first_of_vehicle][stay]
    is_bad |= (draw > 0) & (intake > intake_at(problem, problem.fleet.top)[stay] + ENOUGH)
    is_bad |= (draw < 0) & (intake < intake_at(problem, problem.fleet.reserve)[stay] - ENOUGH)
    busy = draw / own.power[opportunity]  # the share of each slot that it takes at full speed
    for taper in np.unique(own.taper[own.taper != NOWHERE]).tolist():
        at = np.flatnonzero((own.taper[opportunity] == taper) & (draw > 0))
        percent = problem.fleet.percent[problem.stays.vehicle[stay[at]]]
        soc = problem.stays.soc[stay[at]] + np.array([intake[at] - draw[at], intake[at]]) / percent
        busy[at] = np.diff(np.interp(soc, STATES, problem.tapers.clock[taper]), axis=0)[0] * percent
    is_bad |= is_fixed & (own.taper != NOWHERE)[opportunity] & (draw > 0)  # its booking may differ
    is_bad |= (busy > 1 + DUST) | (is_fixed & is_inner & (busy < 1 - DUST))

    ends = (
        np.append(own.offset[problem.stays.first_opportunity[1:]], problem.size)[
            : len(problem.stays.vehicle)
        ]
        - 1
    )
    is_bad_stay = intake[ends] < problem.stays.least - ENOUGH
    is_bad_stay |= np.bincount(own.stay, plan.start < plan.stop) > 1
    is_bad_stay[stay[is_bad]] = True
    return np.bincount(problem.stays.vehicle, is_bad_stay, problem.vehicle_count) > 0


def settled_sessions(problem: Duties, warm_start: WarmStart) -> Array:
    """[opportunity], those that would count as a move if they changed."""
    return np.asarray(
        warm_start.plan.is_served[problem.owner] & (problem.opportunities.kind != SMART)
    )
