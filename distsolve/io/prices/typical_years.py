"""The hourly results of PVWatts and PVGIS: a whole year of solar, of which the horizon takes the
same days."""

import re
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, timezone, tzinfo

import numpy as np

from distsolve.base.arrays import Array
from distsolve.base.errors import InputError
from distsolve.io.context import Context, Reading
from distsolve.io.descriptions import Description
from distsolve.io.horizon import Horizon
from distsolve.io.storage.places import Copy
from distsolve.io.tables import sheets
from distsolve.io.tables.encodings import decode
from distsolve.io.tables.table import Table, show_range

HOUR = 3600
PVWATTS_HEADER = re.compile(r'^"?Month"?[,;\t]"?Day"?[,;\t]"?Hour\b', re.M)
PVWATTS_MONTHLY = re.compile(r'^"?Month"?[,;\t].*Solar Radiation', re.M)
PVWATTS_POWER = "AC System Output (W)"
PVGIS_ROW = re.compile(r'^"?(\d{8}):(\d\d)\d\d"?[,;\t].*', re.M)
PVGIS_HEADER = re.compile(r'^"?time"?[,;\t].*H_sun.*', re.M)

Hour = tuple[int, int, int]  # month, day and hour


@dataclass(frozen=True)
class TypicalYear:
    name: str
    source: str
    column: str
    watts: dict[Hour, float]
    zone: tzinfo | None  # None for the horizon's standard time

    def kw(self, description: Description, horizon: Horizon, context: Context) -> Array:
        """The mean power in each slot."""
        zone = description.timezone or self.zone or _standard_time(horizon)
        horizon = horizon.days_earlier(description.shift_days or 0)
        first = datetime.fromtimestamp(horizon.start, zone).replace(minute=0, second=0).timestamp()
        starts = np.arange(first, horizon.end, HOUR)
        watts = np.array([self._at(datetime.fromtimestamp(each, zone)) for each in starts.tolist()])
        cuts, slot, hour = horizon.pieces(starts, starts + HOUR)
        kw = np.bincount(slot, watts[hour] * np.diff(cuts) / horizon.step) / 1000
        kw *= description.scale or 1.0
        context.notes.append(
            f"{self.name} is read as the hourly results of {self.source}, in {zone}: took the same "
            "days of its year, which are no forecast"
        )
        values = show_range(kw, "kW")
        context.readings[self.name, "value"] = Reading(
            self.name, "value", self.column, "W", values, "prices"
        )
        return np.asarray(kw)

    def _at(self, wall: datetime) -> float:
        key = wall.month, wall.day, wall.hour
        if key[:2] == (2, 29) and key not in self.watts:
            key = 2, 28, wall.hour
        if not np.isfinite(self.watts.get(key, np.nan)):
            raise InputError(
                f"{self.name} has no power for {wall:%d %B, %H:00}; download the whole year again"
            )
        return self.watts[key]


def typical_year(file: Copy, context: Context) -> TypicalYear | None:
    """None for a file of another kind."""
    if file.name.rpartition(".")[2].lower() not in ("csv", "txt", "tsv"):
        return None
    text = decode(file.read(), file.name, context).replace("\r\n", "\n").replace("\r", "\n")
    if header := PVWATTS_HEADER.search(text):
        return _from_pvwatts(file.name, text[header.start() :], context)
    if PVWATTS_MONTHLY.search(text):
        raise InputError(f"{file.name} has PVWatts' monthly results; download the hourly ones")
    header = PVGIS_HEADER.search(text)
    if header and PVGIS_ROW.search(text):
        return _from_pvgis(file.name, header[0], text, context)
    return None


def _from_pvwatts(name: str, text: str, context: Context) -> TypicalYear:
    """Its hours count from 0, and know no daylight saving. Older files end with their totals."""
    table = Table(sheets.from_text(name, text), context)
    if PVWATTS_POWER not in table.sheet.headers:
        raise InputError(f"{name} has no column {PVWATTS_POWER!r}; download it again")
    columns = [0, 1, 2, table.sheet.headers.index(PVWATTS_POWER)]
    rows = np.column_stack([table.loose_numbers(each) for each in columns])
    rows = rows[np.isfinite(rows[:, :3]).all(axis=1)].tolist()
    watts = {(int(month), int(day), int(hour)): value for month, day, hour, value in rows}
    return TypicalYear(name, "PVWatts", PVWATTS_POWER, watts, None)


def _from_pvgis(name: str, header: str, text: str, context: Context) -> TypicalYear:
    """A row is stamped in UTC with the minute at which the satellite passed, and stands for its
    hour. Of several years, the last counts."""
    rows = list(PVGIS_ROW.finditer(text))
    table = Table(sheets.from_text(name, "\n".join([header, *(row[0] for row in rows)])), context)
    if "P" not in table.sheet.headers:
        raise InputError(
            f"{name} has PVGIS's radiation, but no power P; download it with 'PV power' ticked"
        )
    values = table.loose_numbers(table.sheet.headers.index("P")).tolist()
    hours = ((int(row[1][4:6]), int(row[1][6:]), int(row[2])) for row in rows)
    return TypicalYear(name, "PVGIS", "P", dict(zip(hours, values, strict=True)), UTC)


def _standard_time(horizon: Horizon) -> tzinfo:
    """The lower of the zone's offsets in January and July."""
    year = datetime.fromtimestamp(horizon.start, UTC).year
    offsets = (datetime(year, month, 1, tzinfo=horizon.zone).utcoffset() for month in (1, 7))
    return timezone(min(each or timedelta() for each in offsets))
