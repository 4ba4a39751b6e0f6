"""Split a problem into components: sets of vehicles that share no meter and no station."""

from typing import NamedTuple

import numpy as np

from distsolve.base.arrays import Array, components, groups, spans, take
from distsolve.duties.problem.problem import Duties, indexed
from distsolve.site.network import NOWHERE
from distsolve.site.rows import subset


class Component(NamedTuple):
    """A part of a problem, with the numbers that its members have in the whole."""

    problem: Duties
    vehicles: Array
    stays: Array
    opportunities: Array
    rows: Array
    floors: Array


def split(problem: Duties, is_wanted: Array) -> list[Component]:
    """The components of the vehicles of a mask. One that can never charge is in none."""
    owner = problem.owner
    wanted = is_wanted[owner]
    block = problem.block[problem.opportunities.station]
    label = components(
        len(problem.block) + problem.vehicle_count,
        block[wanted],
        len(problem.block) + owner[wanted],
    )
    vehicles = np.unique(owner[wanted])
    return [
        part_of(problem, vehicles[at])
        for at in groups(label[len(problem.block) + vehicles]).values()
    ]


def part_of(problem: Duties, vehicles: Array) -> Component:
    """The problem of just these vehicles, which must be in order."""
    first_stay = problem.fleet.first_stay
    vehicle, stays = spans(first_stay[vehicles], first_stay[vehicles + 1] - first_stay[vehicles])
    first = problem.stays.first_opportunity[stays]
    stop = np.searchsorted(problem.opportunities.stay, stays, "right")
    stay, opportunities = spans(first, stop - first)
    own = take(problem.opportunities, opportunities)

    rows = np.flatnonzero(np.isin(problem.block, problem.block[own.station]))
    stations = rows[rows < problem.station_count]
    links = take(problem.links, stations)
    linked = np.where(links.row == NOWHERE, NOWHERE, np.searchsorted(rows, links.row))
    floors, own_floors = problem.floors.on_rows(rows)
    part = problem._replace(
        fleet=take(problem.fleet, vehicles),
        stays=take(problem.stays, stays)._replace(vehicle=vehicle),
        opportunities=own._replace(stay=stay, station=np.searchsorted(stations, own.station)),
        price=problem.price[stations],
        fee=problem.fee[stations],
        rows=subset(problem.rows, rows),
        floors=own_floors,
        most_given=problem.most_given[rows],
        links=links._replace(row=linked),
        block=np.searchsorted(rows, problem.block[rows]),
    )
    return Component(indexed(part), vehicles, stays, opportunities, rows, floors)
