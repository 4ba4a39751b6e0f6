"""The problem to be solved: immutable, and the same for both forms of input."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime
from functools import cached_property
from math import inf
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

import pyarrow as pa

from distsolve.arrays import Array, to_numpy

EARTH_RADIUS_KM = 6371.0088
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


@dataclass(frozen=True, eq=False, repr=False)
class Instance:
    """A fleet, its stations and their prices. Get one from `read` or `Instance.from_tables`.

    The tables are internal. They refer to each other by row number, count time in minutes from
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

    _settings: Settings
    _tables: Mapping[str, pa.Table]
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
        facts = Facts(self)
        return (
            f"<Instance: {facts.vehicle_count:,} vehicles, {facts.station_count:,} stations, "
            f"{facts.settings.slots:,} slots>"
        )


class Facts:
    """The package's own view of an instance, with columns as numpy arrays."""

    def __init__(self, instance: Instance) -> None:
        self.settings, self.tables = instance._settings, instance._tables
        self.vehicle_count: int = self.tables["vehicles"].num_rows
        self.station_count: int = self.tables["stations"].num_rows

    def station(self, column: str) -> Array:
        return to_numpy(self.tables["stations"][column])

    def vehicle(self, column: str) -> Array:
        return to_numpy(self.tables["vehicles"][column])

    def travel(self, column: str) -> Array:
        return to_numpy(self.tables["travel"][column])

    @property
    def prices(self) -> Array:
        return to_numpy(self.tables["prices"]["price"]).reshape(-1, self.settings.slots)

    @property
    def limits(self) -> Array:
        return to_numpy(self.tables["limits"]["limit_kw"]).reshape(-1, self.settings.slots)

    @cached_property
    def station_ids(self) -> list[str]:
        return list(self.tables["stations"]["station_id"].to_pylist())

    @cached_property
    def vehicle_ids(self) -> list[str]:
        return list(self.tables["vehicles"]["vehicle_id"].to_pylist())

    @cached_property
    def idle_ids(self) -> list[str]:
        return list(self.tables["idle"]["vehicle_id"].to_pylist())

    def connector_names(self, plugs: int) -> str:
        names = self.tables["connectors"]["name"].to_pylist()
        return ", ".join(name for bit, name in enumerate(names) if plugs >> bit & 1)

    @cached_property
    def site_ids(self) -> list[str]:
        return list(self.tables["sites"]["site_id"].to_pylist())
