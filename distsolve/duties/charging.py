"""A plan for duties, and what it uses and costs."""

from typing import NamedTuple

import numpy as np

from distsolve.base.arrays import Array, spans
from distsolve.duties.components import Component
from distsolve.duties.problem import SMART, Duties

DUST = 1e-7  # kWh, which an engine's tolerance leaves in a slot that is off


class Charging(NamedTuple):
    is_served: Array  # [vehicle]
    # By opportunity, the run of slots for which it holds a charger. It is empty if they are equal.
    start: Array
    stop: Array
    # For all opportunities' slots in turn.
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
    is_on = (draw > 0) & is_served[problem.owner][opportunity]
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
    return np.where(draw > 0, np.maximum(draw, least), 0)


def by_station(problem: Duties, values: Array) -> Array:
    """[station, slot], the sum of values that are given for all opportunities' slots in turn."""
    opportunity, slot = problem.slots()
    cell = problem.opportunities.station[opportunity] * problem.horizon + slot
    return np.bincount(cell, values, problem.price.size).reshape(problem.price.shape)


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


def intakes(problem: Duties, draw: Array) -> Array:
    """[stay], the vehicle's intake by its end."""
    opportunity, _ = problem.slots()
    stays = problem.stays
    energy = np.bincount(problem.opportunities.stay[opportunity], draw, len(stays.vehicle))
    running = energy.cumsum()
    return np.asarray(running - (running - energy)[problem.fleet.first_stay[stays.vehicle]])


def shortfalls(problem: Duties, plan: Charging) -> Array:
    """[vehicle], the energy that each served one lacks for its target."""
    intake = np.bincount(problem.owner[problem.slots()[0]], plan.draw, problem.vehicle_count)
    short = (problem.fleet.goal - intake) * plan.is_served
    return np.where(short > 10 * DUST, short, 0)


def energy_prices(problem: Duties) -> Array:
    """For all opportunities' slots in turn."""
    opportunity, slot = problem.slots()
    return np.asarray(problem.price[problem.opportunities.station[opportunity], slot])


class Merit(NamedTuple):
    """Of two plans, the greater merit is the better."""

    served: int
    saving: float  # the cost, negated


def merit(problem: Duties, plan: Charging) -> Merit:
    cost = energy_prices(problem) @ plan.draw
    cost += problem.rows.costs(power_load(problem, by_station(problem, plan.booked))).sum()
    cost += problem.fee[problem.opportunities.station] @ (plan.start < plan.stop)
    cost += problem.shortfall_cost * shortfalls(problem, plan).sum()
    return Merit(int(plan.is_served.sum()), -float(cost))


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
