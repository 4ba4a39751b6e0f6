"""A plan for duties, and what it uses and costs."""

from typing import NamedTuple

import numpy as np

from distsolve.base.arrays import Array, spans
from distsolve.duties.problem.components import Component
from distsolve.duties.problem.problem import SMART, Duties

DUST = 1e-7  # kWh, which an engine's tolerance leaves in a slot that is off
OVERLOAD = 1e-8  # of a row, by which the engines' solutions may miss


class Charging(NamedTuple):
    is_served: Array  # [vehicle]
    # By opportunity, the run of slots for which it holds a charger. It is empty if they are equal.
    start: Array
    stop: Array
    # For all opportunities' slots in turn. Discharging is negative.
    draw: Array
    booked: Array

    def copied(self) -> "Charging":
        return Charging(*map(np.array, self))


def no_charging(problem: Duties) -> Charging:
    first = problem.opportunities.first
    draw = np.zeros(problem.size)
    return Charging(
        np.zeros(problem.vehicle_count, bool), first.copy(), first.copy(), draw, draw.copy()
    )


def from_draws(problem: Duties, is_served: Array, draw: Array, booked: Array) -> Charging:
    """A session holds its charger from its first draw to its last, or for all of a smart stay."""
    opportunities = problem.opportunities
    opportunity, slot = problem.slots()
    is_on = (draw != 0) & is_served[problem.owner][opportunity]
    start = opportunities.stop.copy()
    stop = opportunities.first.copy()
    np.minimum.at(start, opportunity[is_on], slot[is_on])
    np.maximum.at(stop, opportunity[is_on], slot[is_on] + 1)
    is_used = start < stop
    is_whole = is_used & (opportunities.kind == SMART)
    start = np.where(is_used & ~is_whole, start, opportunities.first)
    stop = np.where(is_whole, opportunities.stop, stop)
    return Charging(is_served, start, stop, draw * is_on, booked * is_on)


def with_least_power(problem: Duties, draw: Array) -> Array:
    """What draws book at stations that can be turned down."""
    least = problem.opportunities.least_power[problem.slots()[0]]
    return np.where(draw > 0, np.maximum(draw, least), draw)


def by_station(problem: Duties, values: Array) -> Array:
    """[station, slot], the sum of values that are given for all opportunities' slots in turn."""
    opportunity, slot = problem.slots()
    cell = problem.opportunities.station[opportunity] * problem.horizon + slot
    return np.bincount(cell, values, problem.price.size).reshape(problem.price.shape)


def strongest_draws(problem: Duties) -> Array:
    """[station, 1], the most that any vehicle can draw there in a slot."""
    strongest = np.zeros((problem.station_count, 1))
    np.maximum.at(strongest[:, 0], problem.opportunities.station, problem.opportunities.power)
    return strongest


def power_load(problem: Duties, power: Array) -> Array:
    """[row, slot], what this power by station and slot counts in each circuit. The other rows
    have 0."""
    load = np.zeros(problem.rows.capacity.shape)
    station, row, coefficient = problem.links.of(np.arange(problem.station_count))
    np.add.at(load, row, power[station] * coefficient[:, None])
    return load


def load_of(problem: Duties, plan: Charging) -> Array:
    """[row, slot], the chargers that a plan holds, and what it books in each circuit."""
    load = power_load(problem, by_station(problem, plan.booked))
    opportunity, slot = spans(plan.start, plan.stop - plan.start)
    np.add.at(load, (problem.opportunities.station[opportunity], slot), 1)
    return load


def gains(problem: Duties, draw: Array) -> Array:
    """What each draw adds to its vehicle's intake."""
    if not problem.can_discharge:
        return draw
    round_trip = problem.fleet.round_trip[problem.owner][problem.slots()[0]]
    return np.where(draw < 0, draw / round_trip, draw)


def is_discharging(problem: Duties, plan: Charging) -> Array:
    """[vehicle], whether it does so in a plan. Storage always counts."""
    gives = problem.fleet.is_storage > 0
    gives[problem.owner[problem.slots()[0][plan.draw < 0]]] = True
    return np.asarray(gives)


def intakes(problem: Duties, draw: Array) -> Array:
    """[stay], the vehicle's intake by its end."""
    opportunity, _ = problem.slots()
    stays = problem.stays
    energy = np.bincount(
        problem.opportunities.stay[opportunity], gains(problem, draw), len(stays.vehicle)
    )
    running = energy.cumsum()
    return np.asarray(running - (running - energy)[problem.fleet.first_stay[stays.vehicle]])


def shortfalls(problem: Duties, plan: Charging) -> Array:
    """[vehicle], the energy that each served one lacks for its target."""
    intake = np.bincount(
        problem.owner[problem.slots()[0]], gains(problem, plan.draw), problem.vehicle_count
    )
    short = (problem.fleet.goal - intake) * plan.is_served
    return np.where(short > 10 * DUST, short, 0)


def energy_prices(problem: Duties) -> Array:
    """For all opportunities' slots in turn."""
    opportunity, slot = problem.slots()
    return np.asarray(problem.price[problem.opportunities.station[opportunity], slot])


def bill(problem: Duties, plan: Charging) -> dict[str, Array]:
    """The items of a plan's cost, by kind."""
    rows = problem.rows
    items = {
        "energy": energy_prices(problem) * plan.draw,
        "demand": rows.costs(power_load(problem, by_station(problem, plan.booked)))
        - rows.idle_costs(),
        "fees": problem.fee[problem.opportunities.station] * (plan.start < plan.stop),
        "shortfall": problem.shortfall_cost * shortfalls(problem, plan),
        "wear": -problem.wear_cost * plan.draw[plan.draw < 0],
    }
    if len(problem.floors.circuit):
        items["netting"] = problem.floors.costs(power_load(problem, by_station(problem, plan.draw)))
    return items


def overloads(problem: Duties, plan: Charging) -> Array:
    """[row, slot], where a plan is over a site's limit."""
    rows = problem.rows
    load = power_load(problem, by_station(problem, plan.booked))
    return np.asarray((load > rows.capacity + OVERLOAD) & ~rows.is_soft[:, None])


def overloading(problem: Duties, plan: Charging) -> Array:
    """For all opportunities' slots in turn, whether a vehicle draws where a limit is broken."""
    is_over = overloads(problem, plan)
    if not is_over.any():
        return np.zeros(problem.size, bool)
    by_link = np.vstack([is_over, np.zeros(problem.horizon, bool)])[problem.links.row]
    opportunity, slot = problem.slots()
    is_there = np.asarray(by_link.any(axis=1))[problem.opportunities.station[opportunity], slot]
    return np.asarray(
        is_there & (plan.draw > 0) & (problem.fleet.is_storage == 0)[problem.owner][opportunity]
    )


def obeys_sites(problem: Duties, plan: Charging) -> bool:
    """Where some discharge, a change to one vehicle may take away what another relies on."""
    if not problem.can_discharge:
        return True
    lacks = problem.floors.lacks(power_load(problem, by_station(problem, plan.draw)))
    return not (overloads(problem, plan).any() or (lacks[problem.floors.is_hard] > OVERLOAD).any())


def places_in(problem: Duties, part: Component) -> Array:
    """Where a part's slots are among those of the whole."""
    own = part.problem.opportunities
    return spans(problem.opportunities.offset[part.opportunities], own.stop - own.first)[1]


def taken_from(whole: Charging, problem: Duties, part: Component) -> Charging:
    """The plan of a part, from that of the whole."""
    places = places_in(problem, part)
    runs = whole.start[part.opportunities], whole.stop[part.opportunities]
    return Charging(whole.is_served[part.vehicles], *runs, whole.draw[places], whole.booked[places])


def put_into(whole: Charging, problem: Duties, part: Component, plan: Charging) -> None:
    """Write the plan of a part into that of the whole."""
    places = places_in(problem, part)
    whole.is_served[part.vehicles] = plan.is_served
    whole.start[part.opportunities] = plan.start
    whole.stop[part.opportunities] = plan.stop
    whole.draw[places] = plan.draw
    whole.booked[places] = plan.booked
