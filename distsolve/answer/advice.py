"""What more would serve vehicles that a plan leaves out.

Advice is never estimated. It is read off sessions that have been laid beside the plan with more
chargers or power, so following it does serve them. Less may do, if others move.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from distsolve.base.arrays import Array, groups
from distsolve.data.summary import ToServeAll
from distsolve.data.tables import Tables
from distsolve.data.words import counted, listed, period
from distsolve.site.circuits import NO_CIRCUIT, paths

AMPLE = 1e7  # chargers or kW
DUST_KW = 1e-6
KW_STEP = 0.1  # to which advice is rounded up
HALVINGS = 7  # of an amount, which find it to 1%
MOST_HALVED = 4  # resources, each by itself
ADVISED = 200  # vehicles, of a plan's unserved; each takes some milliseconds
REFINED = 40  # of those get the least amounts that can be found, which takes ten times as long
ADVICE = " It can be served as well with "


class Use(NamedTuple):
    """An entry for each slot in which a session holds a charger."""

    station: Array
    slot: Array
    kw: Array  # that it books


class Lack(NamedTuple):
    is_power: bool
    number: int  # of the site, or of the station
    amount: float  # kW or chargers
    slots: Array


class More(NamedTuple):
    chargers: Array  # [station]
    kw: Array  # [site]


# Lays some vehicles beside the plan, with so much more. None if they do not all fit.
Attempt = Callable[[More], Use | None]


class Spare:
    """What a plan leaves: `chargers` by station and slot, and `kw` by site and slot."""

    def __init__(self, tables: Tables, chargers: Array, kw: Array) -> None:
        self._tables = tables
        self.chargers = chargers
        self.kw = kw
        self.circuits = paths(tables)[tables.stations.site]  # [station, n]

    def everywhere(self, chargers: float, kw: float) -> More:
        return More(np.full(len(self.chargers), chargers), np.full(len(self.kw), kw))

    def least_help(
        self, attempt: Attempt, is_refined: bool, power_first: bool = False
    ) -> list[Lack] | None:
        """Only chargers or only power if that is enough, and else both. None if nothing is."""
        kinds = [(AMPLE, 0.0), (0.0, AMPLE)][:: -1 if power_first else 1]
        for chargers, kw in [(0.0, 0.0), *kinds, (AMPLE, AMPLE)]:
            if (use := attempt(self.everywhere(chargers, kw))) is not None:
                lacks = self._lacks(use)
                return self._refined(attempt, lacks) if is_refined else lacks
        return None

    def _refined(self, attempt: Attempt, lacks: list[Lack]) -> list[Lack]:
        """Lower all amounts of a kind together, and then the largest ones by themselves."""
        for is_power in (False, True):
            numbers = [each.number for each in lacks if each.is_power == is_power]
            if len(numbers) > 1:
                lacks = self._halved(attempt, lacks, is_power, numbers)
        for each in lacks[:MOST_HALVED]:
            lacks = self._halved(attempt, lacks, each.is_power, [each.number])
        return lacks

    def _halved(
        self, attempt: Attempt, lacks: list[Lack], is_power: bool, numbers: list[int]
    ) -> list[Lack]:
        """Bisect for a cap on the amounts of these sites or stations."""
        step = KW_STEP if is_power else 1
        given = self.everywhere(0.0, 0.0)
        for each in lacks:
            given[each.is_power][each.number] = each.amount
        too_few = -1
        enough = round(given[is_power][numbers].max() / step)
        for halving in range(HALVINGS + 1):
            if enough - too_few < 2:
                break
            steps = (too_few + enough) // 2 if halving else 0
            more = More(*map(np.copy, given))
            more[is_power][numbers] = more[is_power][numbers].clip(0, steps * step)
            if (use := attempt(more)) is None:
                too_few = steps
            else:
                enough = steps
                lacks = self._lacks(use)
        return lacks

    def _lacks(self, use: Use) -> list[Lack]:
        """Chargers first, and the largest first."""
        entry, level = np.nonzero(
            (self.circuits[use.station] != NO_CIRCUIT) & (use.kw > 0)[:, None]
        )
        site = self.circuits[use.station[entry], level]
        found = []
        for is_power, free, number, slot, amount in (
            (False, self.chargers, use.station, use.slot, np.ones(len(use.slot))),
            (True, self.kw, site, use.slot[entry], use.kw[entry]),
        ):
            cells, at = np.unique(number * free.shape[1] + slot, return_inverse=True)
            excess = np.bincount(at, amount) - free.ravel()[cells] - DUST_KW
            number, slot = np.divmod(cells[excess > 0], free.shape[1])
            step = KW_STEP if is_power else 1
            for own, rows in groups(number).items():
                most = math.ceil(excess[excess > 0][rows].max() / step) * step
                found.append(Lack(is_power, own, round(most, 1), slot[rows]))
        return sorted(found, key=lambda each: (each.is_power, -each.amount))

    def advice(self, lacks: list[Lack]) -> str:
        """A sentence for the end of a vehicle's detail."""
        tables = self._tables

        def part(lack: Lack) -> str:
            when = period(tables.settings, lack.slots[0], lack.slots[-1] + 1)
            if np.diff(lack.slots).max(initial=1) > 1:
                when = f"at times {when}"
            if lack.is_power:
                return f"{lack.amount:,g} kW more at site {tables.site_ids[lack.number]} {when}"
            chargers = counted(int(lack.amount), "more charger")
            return f"{chargers} at {tables.station_ids[lack.number]} {when}"

        return f"{ADVICE}{listed(list(map(part, lacks)))}."

    def as_json(self, lacks: list[Lack], vehicles: int) -> ToServeAll:
        tables = self._tables
        chargers: dict[str, int] = {}
        for each in (each for each in lacks if not each.is_power):
            name = tables.station_ids[each.number]  # which a station's lanes share
            chargers[name] = chargers.get(name, 0) + int(each.amount)
        return {
            "vehicles": vehicles,
            "chargers": chargers,
            "limit_kw": {
                tables.site_ids[each.number]: each.amount for each in lacks if each.is_power
            },
        }
