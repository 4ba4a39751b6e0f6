"""What `check` shows of an instance: each field with its column, unit and range."""

import textwrap
from collections.abc import Iterator

import numpy as np

from distsolve.data.columns import CLOCK_FORM
from distsolve.data.tables import Tables
from distsolve.io.context import Reading
from distsolve.objects.instance import Instance

WIDTH = 100
LISTED_PLACES = 50
HEADINGS = ("field", "column", "unit or time zone", "values")


def reading_lines(instance: Instance) -> Iterator[str]:
    tables = instance._tables
    readings = instance._readings
    rows = [HEADINGS, *(_cells(reading) for reading in readings)]
    widths = [max(len(row[i]) for row in rows) for i in range(len(HEADINGS))]

    def aligned(row: tuple[str, ...]) -> str:
        return ("  " + "  ".join(map(str.ljust, row, widths))).rstrip()

    yield aligned(HEADINGS)
    for table in dict.fromkeys(reading.table for reading in readings):
        yield table
        own = [reading for reading in readings if reading.table == table]
        yield from (aligned(_cells(reading)) for reading in own)
        if tables.settings.has_clock and (defaults := _defaults(own)):
            yield from textwrap.wrap(
                defaults, WIDTH, initial_indent="  defaults: ", subsequent_indent="    "
            )
    settings = tables.settings
    if settings.has_clock:
        end = settings.stamp(settings.slots * settings.slot_minutes)
        yield (
            f"The horizon is {settings.stamp(0)} to {end} in {settings.timezone}, "
            f"in slots of {settings.slot_minutes:g} minutes."
        )
    if bare := _places_without_station(tables):
        yield from textwrap.wrap(
            f"Places without a station: {bare}.", WIDTH, subsequent_indent="  "
        )
    if tables.idle_ids:
        yield f"Vehicles that need nothing: {len(tables.idle_ids):,}."


def _places_without_station(tables: Tables) -> str:
    """Those with most stays first."""
    if not tables.is_in_place:
        return ""
    stays = np.bincount(np.append(tables.trips.place, tables.vehicles.place))
    bare = np.setdiff1d(np.flatnonzero(stays), tables.stations.place)
    bare = bare[np.argsort(-stays[bare], kind="stable")]
    names = [tables.place_names[place] for place in bare[:LISTED_PLACES]]
    more = f" and {len(bare) - len(names):,} more" * (len(bare) > len(names))
    return ", ".join(names) + more


def _cells(reading: Reading) -> tuple[str, ...]:
    return reading.field, reading.column, reading.unit, reading.values


def _defaults(readings: list[Reading]) -> str:
    """What holds for a table's amounts and times that were not read."""
    given = {reading.field for reading in readings}
    return ", ".join(
        f"{column.name} ({column.default})"
        for column in CLOCK_FORM[readings[0].role]
        if column.name not in given and (column.blank is not None or column.unit == "time")
        if column.name != "known"  # it means nothing to a plan
        if readings[0].role in ("stations", "vehicles")
    )
