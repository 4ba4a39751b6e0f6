"""The public face of an instance.

Its views are imported when they are used, as they load most of the reader.
"""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from types import MappingProxyType
from typing import Any

import pyarrow as pa

from distsolve.data.tables import Tables
from distsolve.io.context import Reading
from distsolve.io.instance.reading import Understood, from_frames, from_place
from distsolve.io.storage.places import Place
from distsolve.objects.form import usual_form
from distsolve.objects.plan import Plan


@dataclass(frozen=True, eq=False, repr=False)
class Instance:
    """A fleet, its stations and their prices. Get one from `read` or `Instance.from_tables`."""

    _tables: Tables
    notes: tuple[str, ...] = field(default=())
    """What the reader chose or found doubtful."""
    _readings: tuple[Reading, ...] = field(default=())
    _origin: Any = None  # its sources, which only `io` opens
    _given: Tables | None = None  # if `_tables`, its form for solving, has left something out

    @classmethod
    def from_tables(
        cls,
        stations: Any,
        vehicles: Any,
        prices: Any = None,
        travel: Any = None,
        sites: Any = None,
        demand_charges: Any = None,
        curves: Any = None,
        trips: Any = None,
        storage: Any = None,
        readings: Any = None,
        chargers: Any = None,
        outages: Any = None,
        *,
        live: bool = False,
        **settings: Any,
    ) -> "Instance":
        """Build an instance from Arrow tables, or pandas or Polars frames.

        The tables have the columns of the files, and the keywords are those of instance.toml.
        `live` is as for `read`.
        """
        frames = {"stations": stations, "vehicles": vehicles, "prices": prices}
        frames |= {"travel": travel, "sites": sites, "demand_charges": demand_charges}
        frames |= {"curves": curves, "trips": trips, "storage": storage}
        frames |= {"readings": readings, "chargers": chargers, "outages": outages}
        return _instance_of(from_frames(frames, settings, live))

    @property
    def settings(self) -> Mapping[str, Any]:
        """The horizon and the rates that hold, with their defaults filled in."""
        from distsolve.io.instance.views import settings_of

        return MappingProxyType(settings_of(self._tables))

    @property
    def stations(self) -> pa.Table:
        """The stations as they were understood."""
        from distsolve.io.instance.views import stations_of

        return stations_of(self._tables, self._origin)

    @property
    def vehicles(self) -> pa.Table:
        """The vehicles that need charging, as they were understood."""
        from distsolve.io.instance.views import vehicles_of

        return vehicles_of(self._tables, self._origin)

    @property
    def trips(self) -> pa.Table:
        """The trips as they were understood, each with the energy that it takes."""
        from distsolve.io.instance.views import trips_of

        return trips_of(self._tables)

    @property
    def sites(self) -> pa.Table:
        """Each site's limits, base load and solar in each slot."""
        from distsolve.io.instance.views import sites_of

        return sites_of(self._tables)

    @property
    def storage(self) -> pa.Table:
        """The stationary batteries as they were understood."""
        from distsolve.io.instance.views import storage_of

        return storage_of(self._tables)

    @property
    def prices(self) -> pa.Table:
        """Each station's price in each slot, with all fees and markups."""
        from distsolve.io.instance.views import prices_of

        return prices_of(self._tables)

    def replace(self, changes: Mapping[str, Any] | None = None, /, **named: Any) -> "Instance":
        """A copy with changes, checked like any instance.

        A key is a setting, the name of a table, or `table.id.column` with `*` for every id.
        """
        from distsolve.io.instance.changing import changed

        return _instance_of(changed(self._origin, {**(changes or {}), **named}))

    @property
    def _whole(self) -> Tables:
        """All that it holds, against which a plan is checked."""
        return self._given or self._tables

    def _beside(self, plan: Plan | None) -> "Instance":
        """With the vehicles whose duties a plan follows, even if their rows now need nothing: what
        a row says of the battery is not what the trips have left in it."""
        on_duty = plan._on_duty() if plan and self._origin and self._tables.idle_ids else set()
        if on_duty.isdisjoint(self._tables.idle_ids):
            return self
        from distsolve.io.instance.changing import with_those_on_duty

        return _instance_of(with_those_on_duty(self._origin, frozenset(on_duty)))

    def _for_solving(self) -> "Instance":
        """Without its sources, which take more memory than the tables."""
        return Instance(self._tables, self.notes, self._readings, None, self._given)

    def __repr__(self) -> str:
        tables = self._tables
        return (
            f"<Instance: {tables.vehicle_count:,} vehicles, {tables.station_count:,} stations, "
            f"{tables.settings.slots:,} slots>"
        )


def read(path: str | os.PathLike[str] | Place, *, live: bool = False) -> Instance:
    """Read an instance from a folder or a workbook, here or at a URI such as s3://bucket/day.

    With `live` it is read for a re-plan, so its trips may be late or lie outside the horizon.
    Raises `InputError` with all the faults that it can find.
    """
    return _instance_of(from_place(Place.of(path), live))


def _instance_of(read: Understood) -> Instance:
    tables, warnings = usual_form(read.tables)
    given = None if tables.is_in_place or tables is read.tables else read.tables
    return Instance(tables, (*read.notes, *warnings), read.readings, read.origin, given)
