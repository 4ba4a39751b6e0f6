"""Sessions in the instance's own terms, which outlive any one problem."""

from typing import NamedTuple

import numpy as np

from distsolve.base.arrays import Array, stack, take
from distsolve.data.tables import Tables
from distsolve.site.metering import Draws


class Held(NamedTuple):
    """Sessions."""

    vehicle: Array
    stay: Array  # within its duty, from 0
    station: Array
    charger: Array  # from 1, or 0 if it has none yet
    start: Array
    stop: Array
    # The drive to the station, which ends as the session starts, and any way back after it.
    minutes: Array
    km: Array
    back_minutes: Array
    back_km: Array
    final_soc: Array  # that it was planned to end with, or NaN

    @staticmethod
    def in_place(
        vehicle: Array, stay: Array, station: Array, charger: Array, start: Array, stop: Array
    ) -> "Held":
        no_drives = np.zeros((4, len(stop)))
        unknown = np.full(len(stop), np.nan)
        return Held(vehicle, stay, station, charger, start, stop, *no_drives, unknown)  # type: ignore[call-arg]


class Record(NamedTuple):
    sessions: Held
    cells: Draws
    storage_kw: Array  # [storage, slot]

    def only(self, rows: Array) -> "Record":
        """These sessions, by a mask or in the order of their numbers, with their cells."""
        own = np.arange(len(self.sessions.vehicle))[rows]
        number = np.full(len(self.sessions.vehicle), -1)
        number[own] = np.arange(len(own))
        cells = take(self.cells, number[self.cells.row] >= 0)
        return Record(
            take(self.sessions, own), cells._replace(row=number[cells.row]), self.storage_kw
        )

    def with_sessions(self, **columns: Array) -> "Record":
        return self._replace(sessions=self.sessions._replace(**columns))

    def kwh(self, slot_hours: float) -> Array:
        """[session], at the meter."""
        cells = self.cells
        return np.bincount(cells.row, cells.power_kw, len(self.sessions.stop)) * slot_hours

    def with_cells(self, mask: Array) -> "Record":
        return self._replace(cells=take(self.cells, mask))

    def followed_by(self, sessions: Held, cells: Draws) -> "Record":
        """The rows of `cells` count from the first of these more sessions."""
        cells = cells._replace(row=cells.row + len(self.sessions.vehicle))
        return Record(stack([self.sessions, sessions]), stack([self.cells, cells]), self.storage_kw)

    def in_order(self) -> "Record":
        """By vehicle and time."""
        record = self.only(np.lexsort((self.sessions.start, self.sessions.vehicle)))
        return record.with_cells(np.lexsort((record.cells.slot, record.cells.row)))


def no_record(tables: Tables) -> Record:
    whole = np.empty(0, np.int64)
    idle = np.zeros((len(tables.storage_ids), tables.settings.slots))
    return Record(Held.in_place(*[whole] * 6), Draws(whole, whole, *np.empty((3, 0))), idle)
