"""The problem to be solved: immutable, and the same for both forms of input."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime
from functools import cached_property
from math import inf
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
import pyarrow as pa

from distsolve.arrays import Array, make_table, to_numpy

ANY_CONNECTOR = -1


@dataclass(frozen=True)
class Settings:
    """The slot form is a clock form with slots of an hour, 1 kW everywhere and no time zone."""

    slots: int
    timezone: str | None = None
    start: float = 0.0  # seconds since 1970, UTC
    slot_minutes: float = 60.0
    currency: str | None = None
    speed_kmh: float = 30.0
    detour: float = 1.3
    cost_per_km: float = 0.0
    max_travel_minutes: float = inf
    move_cost: float = 0.0

    @property
    def has_clock(self) -> bool:
        return self.timezone is not None

    def stamp(self, minute: float) -> str:
        """So many minutes into the horizon, in ISO 8601 with the offset then in force."""
        zone = ZoneInfo(self.timezone or "UTC")
        return datetime.fromtimestamp(round(self.start + 60 * minute), zone).isoformat()


class Reading(NamedTuple):
    """How one field was understood."""

    table: str
    field: str
    column: str
    unit: str  # or the time zone
    values: str  # their range, in the field's own unit


@dataclass(frozen=True, eq=False)
class Tables:
    """What an instance holds, with its columns as numpy arrays.

    The tables refer to each other by row number, count time in minutes from
    the start of the horizon, and hold connectors as bit sets:

    - stations: station_id, chargers, power_kw, lat, lon, plugs, site
    - vehicles: vehicle_id, energy_kwh, max_power_kw, origin, lat, lon, ready, due, plugs, and
      undated (1 where `ready` was a bare time of day)
    - idle: vehicle_id, of the vehicles that need nothing and so are not among `vehicles`
    - connectors: name, one row for each bit
    - prices: price, one row for each station and slot
    - travel: origin, target, minutes, km, sorted, without drives from a station to itself
    - sites: site_id
    - limits: limit_kw, one row for each site and slot
    """

    settings: Settings
    by_name: Mapping[str, pa.Table]

    @property
    def vehicle_count(self) -> int:
        return int(self.by_name["vehicles"].num_rows)

    @property
    def station_count(self) -> int:
        return int(self.by_name["stations"].num_rows)

    def station(self, column: str) -> Array:
        return to_numpy(self.by_name["stations"][column])

    def vehicle(self, column: str) -> Array:
        return to_numpy(self.by_name["vehicles"][column])

    def travel(self, column: str) -> Array:
        return to_numpy(self.by_name["travel"][column])

    @property
    def prices(self) -> Array:
        return to_numpy(self.by_name["prices"]["price"]).reshape(-1, self.settings.slots)

    @property
    def limits(self) -> Array:
        return to_numpy(self.by_name["limits"]["limit_kw"]).reshape(-1, self.settings.slots)

    @cached_property
    def station_ids(self) -> list[str]:
        return list(self.by_name["stations"]["station_id"].to_pylist())

    @cached_property
    def vehicle_ids(self) -> list[str]:
        return list(self.by_name["vehicles"]["vehicle_id"].to_pylist())

    @cached_property
    def idle_ids(self) -> list[str]:
        return list(self.by_name["idle"]["vehicle_id"].to_pylist())

    def connector_names(self, plugs: int) -> str:
        names = self.by_name["connectors"]["name"].to_pylist()
        return ", ".join(name for bit, name in enumerate(names) if plugs >> bit & 1)

    @cached_property
    def site_ids(self) -> list[str]:
        return list(self.by_name["sites"]["site_id"].to_pylist())


@dataclass(frozen=True, eq=False, repr=False)
class Instance:
    """A fleet, its stations and their prices. Get one from `read` or `Instance.from_tables`."""

    _tables: Tables
    notes: tuple[str, ...] = field(default=())
    """What the reader chose or found doubtful."""
    _readings: tuple[Reading, ...] = field(default=())

    @classmethod
    def from_tables(
        cls,
        stations: Any,
        vehicles: Any,
        prices: Any,
        travel: Any = None,
        sites: Any = None,
        **settings: Any,
    ) -> "Instance":
        """Build an instance from Arrow tables, or pandas or Polars frames.

        The tables have the columns of the files, and the keywords are those of instance.toml.
        """
        from distsolve.io.instance.reading import from_frames

        frames = {"stations": stations, "vehicles": vehicles, "prices": prices}
        return from_frames(frames | {"travel": travel, "sites": sites}, settings)

    def __repr__(self) -> str:
        tables = self._tables
        return (
            f"<Instance: {tables.vehicle_count:,} vehicles, {tables.station_count:,} stations, "
            f"{tables.settings.slots:,} slots>"
        )


def smallest_tables() -> Tables:
    """One vehicle at one station, on which kernels are run to compile them."""
    one, zero, yes = np.ones(1), np.zeros(1), np.ones(1, np.int64)
    place = {"lat": zero, "lon": zero, "plugs": yes}
    vehicle = {"energy_kwh": one, "max_power_kw": one, "ready": zero, "due": 60 * one}
    tables: dict[str, dict[str, Array]] = {
        "stations": {"chargers": yes, "power_kw": one, "site": -yes, **place},
        "vehicles": {"origin": 0 * yes, **vehicle, **place},
        "prices": {"price": one},
        "travel": {"origin": yes[:0], "target": yes[:0], "minutes": one[:0], "km": one[:0]},
        "limits": {"limit_kw": one[:0]},
    }
    return Tables(Settings(1), {name: make_table(each) for name, each in tables.items()})
