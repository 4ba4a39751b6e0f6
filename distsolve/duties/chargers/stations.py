"""The stations' part of the loop: each place shares out its chargers, as a task."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from distsolve.base.arrays import Array, components, groups, spans
from distsolve.duties.kernels.runs import Holds, Wishes, share_chargers
from distsolve.duties.problem.problem import SMART, Duties

PASSES = 6  # of the local search; nearly all places are settled after three
TRIES = 6  # runs that an opportunity tries in a pass
STEPS_PER_SLOT = 100  # of the kernel
TASK_SLOTS = 5_000  # of opportunities in one task, which then takes some milliseconds

# Calls a function with each set of arguments, wherever it likes.
FanOut = Callable[[Callable[..., Any], Sequence[tuple[Any, ...]]], list[Any]]


def one_by_one(function: Callable[..., Any], work: Sequence[tuple[Any, ...]]) -> list[Any]:
    return [function(*arguments) for arguments in work]


class Runs(NamedTuple):
    """By opportunity, the slots for which it has a charger."""

    start: Array
    stop: Array


class Yard(NamedTuple):
    """Some places with all their contested opportunities."""

    members: Array  # the opportunities
    segments: Array  # that their slots are in, in turn
    wishes: Wishes
    chargers: Array  # [station, slot]


class StationTasks:
    def __init__(self, problem: Duties, is_contested: Array, sizes: Array, fan_out: FanOut) -> None:
        """`sizes` are those of the segments, in slots."""
        self._fan_out = fan_out
        opportunities = problem.opportunities
        contested = np.flatnonzero(is_contested)
        station = opportunities.station
        first_of_stay = station[problem.stays.first_opportunity[opportunities.stay]]
        place = components(problem.station_count, station, first_of_stay)[station[contested]]
        length = (opportunities.stop - opportunities.first)[contested]
        size = np.bincount(place, length)
        task = (size.cumsum() - size) // TASK_SLOTS
        ends = sizes.cumsum()
        self._yards = [_yard(problem, contested[at], ends) for at in groups(task[place]).values()]

    def share(self, runs: Runs, value: Array, appeal: Array, seed: int) -> Runs:
        """Better runs for these values. Both arrays are by segment, for each of its slots."""
        work = [
            (
                yard,
                runs.start[yard.members],
                runs.stop[yard.members],
                value[yard.segments],
                appeal[yard.segments],
                seed,
            )
            for yard in self._yards
        ]
        shared = Runs(runs.start.copy(), runs.stop.copy())
        for yard, own in zip(self._yards, self._fan_out(schedule_yard, work), strict=True):
            shared.start[yard.members] = own.start
            shared.stop[yard.members] = own.stop
        return shared


def _yard(problem: Duties, members: Array, segment_ends: Array) -> Yard:
    opportunities = problem.opportunities
    stations, station = np.unique(opportunities.station[members], return_inverse=True)
    first = opportunities.first[members]
    stop = opportunities.stop[members]
    member, slot = spans(first, stop - first)
    cell = station[member] * problem.horizon + slot
    by_cell = np.argsort(cell, kind="stable")
    edges = np.arange(len(stations))[:, None] * problem.horizon + np.arange(problem.horizon + 1)
    wishes = Wishes(
        stay=opportunities.stay[members],
        station=station,
        first=first,
        stop=stop,
        is_whole=opportunities.kind[members] == SMART,
        offset=(stop - first + 1).cumsum() - (stop - first + 1),
        worth=np.empty(0),
        appeal=np.empty(0),
        present_offset=np.searchsorted(cell[by_cell], edges),
        present=member[by_cell],
    )
    places = spans(opportunities.offset[members], stop - first)[1]
    segments = np.searchsorted(segment_ends, places, "right")
    return Yard(
        members, segments, wishes, np.round(problem.rows.capacity[stations]).astype(np.int64)
    )


def schedule_yard(
    yard: Yard, start: Array, stop: Array, value: Array, appeal: Array, seed: int
) -> Runs:
    wishes = Wishes(*map(np.array, yard.wishes))
    member, at = spans(wishes.offset, wishes.stop - wishes.first)
    worth = np.zeros(len(at) + len(start))
    worth[at + 1] = value
    worth = worth.cumsum()
    padded = np.zeros(len(worth))
    padded[at] = appeal
    most_appeal = np.maximum.reduceat(appeal, np.searchsorted(member, np.arange(len(start))))
    order = np.lexsort((np.random.default_rng(seed).random(len(start)), -most_appeal))

    free = yard.chargers.copy()
    member, slot = spans(start, stop - start)
    np.subtract.at(free, (wishes.station[member], slot), 1)
    holds = Holds(start.copy(), stop.copy(), free, np.zeros((2 * free.shape[1] + 2, 3), np.int64))
    kernel = share_chargers.sized(len(value) * STEPS_PER_SLOT)
    kernel(wishes._replace(worth=worth, appeal=padded), holds, order, PASSES, TRIES, seed)
    return Runs(holds.start, holds.stop)
