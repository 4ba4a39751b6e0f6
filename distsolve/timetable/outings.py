"""Outings: what a bus drives from leaving its depot until it is back, on one battery."""

import heapq
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from distsolve.base.arrays import Array
from distsolve.timetable.assumptions import Assumptions
from distsolve.timetable.blocks import EmptyRuns
from distsolve.timetable.schedule import Journeys

MARGIN_KWH = 0.1  # for the rounding of what is written


class Leg(NamedTuple):
    """A row of trips.csv."""

    depart: float
    arrive: float
    to: int
    km: float
    trip_id: str = ""


class Layover(NamedTuple):
    place: int
    begins: float  # once it is connected
    ends: float


class Outing(NamedTuple):
    depot: int
    legs: list[Leg]
    needs_kwh: float  # above the reserve, when it leaves
    uses_kwh: float  # in all, less what it gets at terminals
    charges: list[Layover]


class Dispatch:
    """Adds the empty runs to blocks, and cuts those that a battery cannot last."""

    def __init__(
        self, journeys: Journeys, roads: EmptyRuns, depots: Array, assumed: Assumptions
    ) -> None:
        self._journeys = journeys
        self._roads = roads
        self._depots = depots
        self._assumed = assumed

    def _home_of(self, block: Sequence[int]) -> int:
        ends = self._journeys.origin[block[0]], self._journeys.destination[block[-1]]
        km = sum(self._roads.km(place)[self._depots] for place in ends)
        return int(self._depots[np.argmin(km)])

    def _empty_run(self, origin: int, to: int, depart: float, by: float = np.inf) -> Leg:
        km = self._roads.km(origin)[to]
        return Leg(depart, min(depart + float(self._roads.seconds(km)), by), to, float(km))

    def legs(self, block: Sequence[int], depot: int) -> list[Leg]:
        journeys = self._journeys
        out = self._empty_run(depot, journeys.origin[block[0]], 0)
        leaves = journeys.depart[block[0]]
        legs = [out._replace(depart=leaves - out.arrive, arrive=leaves)]
        for j in block:
            if legs[-1].to != journeys.origin[j]:
                legs.append(
                    self._empty_run(
                        legs[-1].to, journeys.origin[j], legs[-1].arrive, journeys.depart[j]
                    )
                )
            km = round(float(journeys.km[j]), 3)
            legs.append(
                Leg(
                    journeys.depart[j],
                    journeys.arrive[j],
                    journeys.destination[j],
                    km,
                    str(journeys.trip_id[j]),
                )
            )
        return [*legs, self._empty_run(legs[-1].to, depot, legs[-1].arrive)]

    def between_depot_visits(self, block: list[int]) -> Iterator[list[int]]:
        """The parts of a block, whose bus spends its long breaks at its depot."""
        journeys = self._journeys
        seconds = self._roads.seconds(self._roads.km(self._home_of(block)))
        drives = seconds[journeys.destination[block[:-1]]] + seconds[journeys.origin[block[1:]]]
        at_depot = journeys.depart[block[1:]] - journeys.arrive[block[:-1]] - drives
        cuts = np.flatnonzero(at_depot > 60 * self._assumed.longest_layover_minutes) + 1
        for first, stop in pairwise([0, *cuts.tolist(), len(block)]):
            yield block[first:stop]

    def _layovers(self, legs: list[Leg]) -> Iterator[tuple[Layover, float]]:
        """The one after each leg but the last, and what a charger there could give."""
        assumed = self._assumed
        for leg, following in pairwise(legs):
            layover = Layover(leg.to, leg.arrive + 60 * assumed.connect_minutes, following.depart)
            yield layover, assumed.gain_kwh(assumed.terminal_kw, layover.begins, layover.ends)

    def best_terminals(self, blocks: list[list[int]], count: int) -> list[int]:
        """One by one, the place that makes up most of what the blocks lack. Then the one where most
        could be charged."""
        lacks = np.zeros(len(blocks))
        gains: dict[int, Counter[int]] = defaultdict(Counter)
        for b, block in enumerate(blocks if count else ()):
            legs = self.legs(block, self._home_of(block))
            lacks[b] = max(
                sum(leg.km for leg in legs) * self._assumed.kwh_per_km - self._assumed.usable_kwh, 0
            )
            for layover, kwh in self._layovers(legs):
                gains[layover.place][b] += round(kwh)
        offers = {place: np.array(list(each.items())).T for place, each in gains.items()}

        def rank(turn: int, place: int) -> tuple[float, float, int, int]:
            block, kwh = offers[place]
            return -np.minimum(lacks[block], kwh).sum(), -kwh.sum(), turn, place

        # A place's worth only falls, so one that is still first when it is looked at again is best.
        queue = sorted(rank(*each) for each in enumerate(offers))
        chosen: list[int] = []
        while queue and len(chosen) < count:
            *_, turn, place = before = heapq.heappop(queue)
            if (now := rank(turn, place)) != before:
                heapq.heappush(queue, now)
                continue
            chosen.append(place)
            block, kwh = offers[place]
            lacks[block] = np.maximum(lacks[block] - kwh, 0)
        return chosen

    def outings(self, block: list[int], charging: set[int]) -> list[Outing]:
        """As few as the battery allows, of about equal length."""
        depot = self._home_of(block)
        km = self._journeys.km[block].cumsum()
        pieces = [self._outing(block, depot, charging)]
        for count in range(2, len(block) + 1):
            if all(map(self._is_as_short_as_can_be, pieces)):
                break
            cuts = np.searchsorted(km, km[-1] * np.arange(1, count) / count)
            cuts = np.arange(len(block)) if count == len(block) else cuts
            edges = np.unique([0, *cuts, len(block)]).tolist()
            pieces = [self._outing(block[a:b], depot, charging) for a, b in pairwise(edges)]
        return pieces

    def _is_as_short_as_can_be(self, outing: Outing) -> bool:
        return outing.needs_kwh <= self._assumed.usable_kwh or len(outing.legs) == 3

    def _outing(self, block: list[int], depot: int, charging: set[int]) -> Outing:
        """It charges at terminals only for as long as it would not get home otherwise."""
        assumed = self._assumed
        legs = self.legs(block, depot)
        kwh = [leg.km * assumed.kwh_per_km for leg in legs]
        lacks = sum(kwh) + 2 * MARGIN_KWH - assumed.usable_kwh
        used = 0.0
        deepest = 0.0
        charges = []
        for spent, (layover, most) in zip(kwh, self._layovers(legs), strict=False):
            used += spent
            deepest = max(deepest, used)
            if layover.place in charging and (gain := min(most, used, lacks)) > 0:
                used -= gain
                lacks -= gain
                charges.append(layover)
        used += kwh[-1]
        needs = max(deepest, used) + MARGIN_KWH
        return Outing(
            depot, legs, max(needs, assumed.usable_kwh) if charges else needs, used, charges
        )
