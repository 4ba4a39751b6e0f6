"""The public face of an instance."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

from distsolve.data.tables import Tables


class Reading(NamedTuple):
    """How one field was understood."""

    table: str  # the file or the sheet
    field: str
    column: str
    unit: str  # or the time zone
    values: str  # their range, in the field's own unit
    role: str  # which of the instance's tables it is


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
        prices: Any = None,
        travel: Any = None,
        sites: Any = None,
        demand_charges: Any = None,
        curves: Any = None,
        **settings: Any,
    ) -> "Instance":
        """Build an instance from Arrow tables, or pandas or Polars frames.

        The tables have the columns of the files, and the keywords are those of instance.toml.
        """
        from distsolve.io.instance.reading import from_frames

        frames = {"stations": stations, "vehicles": vehicles, "prices": prices}
        frames |= {"travel": travel, "sites": sites, "demand_charges": demand_charges}
        return from_frames(frames | {"curves": curves}, settings)

    def __repr__(self) -> str:
        tables = self._tables
        return (
            f"<Instance: {tables.vehicle_count:,} vehicles, {tables.station_count:,} stations, "
            f"{tables.settings.slots:,} slots>"
        )
