"""Time aggregation: runs of slots, or *segments*, that need only one variable in a linear model.

Slots that agree in price, in the rules of their site and in who is there can share their energy
evenly at no loss. The slots of one demand interval can, too, whoever is there.
"""

from typing import NamedTuple

import numpy as np

from distsolve.base.arrays import Array
from distsolve.duties.plans.charging import by_station, power_load, strongest_draws
from distsolve.duties.problem.problem import EPS, SMART, Duties
from distsolve.duties.problem.stages import two_way_stays
from distsolve.site.rows import interval_starts


class Segments(NamedTuple):
    opportunity: Array  # [segment]
    first: Array  # slot
    size: Array
    can_bind: Array  # [row, slot], whether the vehicles that are there could overload the cell
    pooled: Array  # [row, slot], the first cell of those that share a constraint
    is_contested: Array  # [opportunity], whether a charger has to be chosen for it
    can_lack: Array  # [floor, slot], whether the load could be under it, at a price
    pays_to_waste: Array  # [segment], whether drawing and giving at once would earn


def aggregate(problem: Duties, must_begin: Array | None = None, with_runs: bool = True) -> Segments:
    """`with_runs`, an opportunity whose run is to be chosen has a segment for each slot.
    `must_begin` marks more beginnings, among all opportunities' slots in turn."""
    opportunities = problem.opportunities
    rows = problem.rows
    opportunity, slot = problem.slots()
    station = opportunities.station[opportunity]
    count = problem.station_count

    present = by_station(problem, np.ones(len(slot)))
    strongest = strongest_draws(problem)
    wanted = by_station(problem, opportunities.power[opportunity])
    highest = power_load(problem, np.minimum(wanted, strongest * rows.capacity[:count]))
    highest[:count] = present
    can_bind = rows.seen(highest) > rows.capacity + EPS
    is_contested = np.bincount(opportunity, can_bind[station, slot]) > 0
    is_contested |= np.bincount(opportunities.stay)[opportunities.stay] > 1
    is_whole = opportunities.kind == SMART
    can_bind[opportunities.station[is_whole]] = False  # a share of its charger is no use to another
    if not with_runs:
        can_bind[:count] = False
    is_first = (is_contested & ~is_whole & with_runs)[opportunity]
    if must_begin is not None:
        is_first |= must_begin
    floors = problem.floors
    can_lack = np.zeros(floors.level.shape, bool)
    pays_to_waste = np.zeros(len(slot), bool)
    if len(floors.circuit) or problem.can_discharge:
        lowest = -power_load(problem, by_station(problem, opportunities.back[opportunity]))
        can_lack = (floors.lacks(lowest) > EPS) & (floors.price > 0)
        pays_to_waste = _pays_to_waste(problem, can_lack)
        has_choice = two_way_stays(problem) & (np.bincount(opportunities.stay) > 1)
        is_first |= pays_to_waste | has_choice[opportunities.stay[opportunity]]

    begins = _beginnings(problem, can_bind, can_lack, station[is_first], slot[is_first])
    is_first |= begins[problem.block[station], slot]
    is_first[opportunities.offset] = True
    first = np.flatnonzero(is_first)

    slots = np.arange(problem.horizon)
    pooled = np.maximum.accumulate(begins * slots, axis=1)[problem.block]
    pooled = np.where(
        rows.interval[:, None] > 1,
        interval_starts(rows.interval, rows.lead, problem.horizon),
        pooled,
    )
    pooled[:count] = slots
    pooled += problem.horizon * np.arange(len(pooled))[:, None]
    size = np.diff(first, append=len(slot))
    return Segments(
        opportunity[first],
        slot[first],
        size,
        can_bind,
        pooled,
        is_contested,
        can_lack,
        pays_to_waste[first],
    )


def _pays_to_waste(problem: Duties, can_lack: Array) -> Array:
    """For all opportunities' slots in turn. There a battery does best to charge and discharge in
    turns, so each slot is a segment."""
    floors = problem.floors
    loss = np.zeros(problem.rows.capacity.shape)
    np.add.at(loss, floors.circuit, np.where(can_lack & ~floors.is_hard[:, None], floors.price, 0))
    price = problem.price.copy()
    station, row, coefficient = problem.links.of(np.arange(problem.station_count))
    np.subtract.at(price, station, loss[row] * coefficient[:, None])
    opportunity, slot = problem.slots()
    round_trip = problem.fleet.round_trip[problem.owner][opportunity]
    cost = price[problem.opportunities.station[opportunity], slot] * (1 - round_trip)
    cost += problem.wear_cost * round_trip
    return np.asarray((cost < -EPS) & (problem.opportunities.back[opportunity] > 0))


def _beginnings(
    problem: Duties, can_bind: Array, can_lack: Array, station: Array, slot: Array
) -> Array:
    """[block, slot], the slots at which all segments of a block begin anew. Some segment does at
    each of these stations and slots."""
    rows = problem.rows
    opportunities = problem.opportunities
    count = problem.station_count
    changes = np.zeros(rows.capacity.shape, bool)
    changes[:count, 1:] = np.diff(problem.price) != 0

    binding = count + np.flatnonzero(can_bind[count:].any(axis=1))
    starts = interval_starts(rows.interval[binding], rows.lead[binding], problem.horizon)
    is_mean = rows.interval[binding, None] > 1
    changes[binding] = is_mean & can_bind[binding] & (starts == np.arange(problem.horizon))
    changes[binding, 1:] |= np.diff(can_bind[binding])
    changes[binding, 1:] |= (np.diff(rows.capacity[binding]) != 0) & can_bind[binding, 1:]
    floors = problem.floors
    has_changed = (floors.level[:, 1:] != floors.level[:, :-1]) | (
        floors.price[:, 1:] != floors.price[:, :-1]
    )
    np.logical_or.at(
        changes[:, 1:], floors.circuit, np.diff(can_lack) | (has_changed & can_lack[:, 1:])
    )
    begins = np.zeros_like(changes)
    np.logical_or.at(begins, problem.block, changes)

    # Where single slots count, so does who is there in each.
    counts_slots = np.zeros(len(begins), bool)
    counts_slots[problem.block[binding[rows.interval[binding] == 1]]] = True
    counts_slots[problem.block[floors.circuit[can_lack.any(axis=1)]]] = True
    block = problem.block[opportunities.station]
    there = counts_slots[block]
    begins[block[there], opportunities.first[there]] = True
    begins[block[there], opportunities.stop[there] % problem.horizon] = True
    begins[problem.block[station], slot] |= counts_slots[problem.block[station]]
    return begins
