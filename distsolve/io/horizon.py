"""The slots of the clock form, and values that hold over time laid onto them."""

from dataclasses import dataclass, replace
from datetime import datetime, timedelta, tzinfo
from functools import cached_property
from zoneinfo import ZoneInfo

import numpy as np

from distsolve.base.arrays import Array
from distsolve.data.tables import Settings
from distsolve.io.tables.times import DAY

QUARTER = 900  # clocks change on quarter hours
# A bare time this shortly before the start is far likelier that than the end of a day's horizon.
JUST_BEFORE = 3 * 3600
THURSDAY = 3  # 1 January 1970


@dataclass(frozen=True)
class Horizon:
    start: float  # seconds since 1970
    step: float  # seconds
    slots: int
    zone: tzinfo

    @property
    def end(self) -> float:
        return self.start + self.step * self.slots

    def on_clock_of(self, zone: tzinfo) -> "Horizon":
        return self if zone == self.zone else replace(self, zone=zone)

    def days_earlier(self, days: int) -> "Horizon":
        """The same times of day."""
        wall = datetime.fromtimestamp(self.start, self.zone) - timedelta(days=days)
        return replace(self, start=wall.timestamp()) if days else self

    @property
    def edges(self) -> Array:
        return np.asarray(self.start + self.step * np.arange(self.slots + 1))

    def wall_clock(self, moments: Array) -> tuple[Array, Array]:
        """The time of day, and the day of the week as a bit, at moments inside the horizon."""
        quarters, offsets = self._offsets
        days, of_day = np.divmod(
            moments + offsets[np.searchsorted(quarters, moments, "right") - 1], DAY
        )
        return of_day, 1 << (days.astype(np.int64) + THURSDAY) % 7

    @cached_property
    def _offsets(self) -> tuple[Array, Array]:
        quarters = np.arange(self.start // QUARTER * QUARTER, self.end + QUARTER, QUARTER)
        offsets = (
            datetime.fromtimestamp(each, self.zone).utcoffset() for each in quarters.tolist()
        )
        return quarters, np.array([offset.total_seconds() if offset else 0 for offset in offsets])

    def daily(self, of_day: Array) -> tuple[Array, Array, Array]:
        """Cut the horizon where the wall clock shows one of these times, or jumps.

        Returns the cuts, and the `wall_clock` in the middle of each piece between them.
        """
        quarters, offsets = self._offsets
        days = np.arange(self.start // DAY - 1, self.end // DAY + 2) * DAY
        marks = (days[:, None, None] + of_day[:, None] - np.unique(offsets)).ravel()
        jumps = quarters[1:][np.diff(offsets) != 0]
        cuts = np.concatenate([marks, jumps, [self.start, self.end]])
        cuts = np.unique(np.clip(cuts, self.start, self.end))
        return cuts, *self.wall_clock((cuts[1:] + cuts[:-1]) / 2)

    def pieces(self, starts: Array, ends: Array) -> tuple[Array, Array, Array]:
        """Cut slots at the edges of sorted intervals.

        Returns the cuts, and for each piece its slot and its interval (-1 where there is none).
        """
        edges = self.edges
        cuts = np.unique(np.clip(np.concatenate([edges, starts, ends]), self.start, self.end))
        interval = np.searchsorted(starts, cuts[:-1], "right") - 1
        interval[np.append(ends, -np.inf)[interval] <= cuts[:-1]] = -1
        return cuts, np.searchsorted(edges, cuts[:-1], "right") - 1, interval

    def next_showing(self, of_day: float, after: float) -> float:
        """The first moment from `after` on at which the wall clock shows a time of day."""
        day = datetime.fromtimestamp(after, self.zone).date().toordinal()
        walls = (datetime.fromordinal(day + later) + timedelta(seconds=of_day) for later in (0, 1))
        moments = (wall.replace(tzinfo=self.zone).timestamp() for wall in walls)
        return next((moment for moment in moments if moment >= after), after + DAY)

    def last_showing(self, of_day: float, before: float) -> float:
        """The last such moment before `before`."""
        moment = self.next_showing(of_day, before - 2 * DAY)
        while (later := self.next_showing(of_day, moment + 1)) < before:
            moment = later
        return moment

    @property
    def is_one_day(self) -> bool:
        """Whether a bare time of day means one moment in it. The clocks may add an hour."""
        return self.end - self.start <= DAY + 3600


def horizon_of(settings: Settings) -> Horizon:
    zone = ZoneInfo(str(settings.timezone))
    return Horizon(settings.start, 60 * settings.slot_minutes, settings.slots, zone)
