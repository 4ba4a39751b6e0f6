"""Places: where stations are, and where the vehicles of an instance with duties stand."""

import difflib
import re

import numpy as np

from distsolve.base.arrays import Array
from distsolve.io.tables.fields import squash
from distsolve.io.tables.table import Table

ALIKE = 0.85  # of difflib's measure: one slip in a name of seven letters


class Places:
    """The names of all places, numbered as they turn up. Those with a station come first."""

    def __init__(self, stations: Table) -> None:
        self.index: dict[str, int] = {}
        ids = stations.text("station_id")
        given = stations.text("place")
        self.of_station = self.numbers([own or name for own, name in zip(given, ids, strict=True)])
        self._with_station = list(self.index)
        self._by_marks: dict[tuple[str, ...], dict[str, str]] = {}
        for name in self._with_station:
            self._by_marks.setdefault(_marks(name), {})[squash(name)] = name
        self._by_station_id: dict[str, int] = dict(zip(ids, self.of_station.tolist(), strict=True))

    def numbers(self, names: list[str]) -> Array:
        return np.array([self.index.setdefault(name, len(self.index)) for name in names], np.int64)

    def read_starts(self, vehicles: Table, station_ids: dict[str, int]) -> dict[str, Array]:
        """Where each vehicle stands at first. Its `station_id` names a station or a place."""
        vehicles.require("station_id")
        is_blank = vehicles.cells("station_id").blank()
        why = "names no place; with trips or flexible stations, a vehicle charges where it stands"
        vehicles.blame(is_blank, "station_id", why)
        known = self.index | self._by_station_id
        place = vehicles.lookup("station_id", known, "the stations or the places", optional=True)
        origin = [station_ids.get(name, -1) for name in vehicles.text("station_id")]
        return {"place": place, "origin": np.array(origin, np.int64)}

    def doubt_spelling(self, table: Table, field: str, place: Array) -> None:
        """Warn of places without a station whose names are nearly those of places with one."""
        names = list(self.index)
        meant = {}
        for p in np.unique(place[place >= len(self._with_station)]).tolist():
            if similar := self._similar(names[p]):
                meant[p] = similar
        table.warn(
            np.isin(place, list(meant)),
            field,
            lambda row: (
                f"the place {names[place[row]]!r} has no station, so nothing charges there; did "
                f"you mean {meant[place[row]]!r}?"
            ),
        )

    def _similar(self, name: str) -> str | None:
        if name in self._by_station_id:
            return self._with_station[self._by_station_id[name]]
        # Stop 12 is no slip for Stop 13, nor is Bay A for Bay B.
        alike = self._by_marks.get(_marks(name), {})
        similar = difflib.get_close_matches(squash(name), alike, 1, ALIKE)
        return alike[similar[0]] if similar else None


def _marks(name: str) -> tuple[str, ...]:
    """The numbers and the single letters in a name."""
    return tuple(re.findall(r"\d+|\b[^\W\d]\b", name.casefold()))
