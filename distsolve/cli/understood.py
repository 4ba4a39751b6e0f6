"""What `check` shows of an instance: each field with its column, unit and range."""

from collections.abc import Iterator

from distsolve.data.instance import Instance

HEADINGS = ("field", "column", "unit or time zone", "values")


def reading_lines(instance: Instance) -> Iterator[str]:
    tables = instance._tables
    readings = instance._readings
    rows = [HEADINGS, *(reading[1:] for reading in readings)]
    widths = [max(len(row[i]) for row in rows) for i in range(len(HEADINGS))]

    def aligned(row: tuple[str, ...]) -> str:
        return ("  " + "  ".join(map(str.ljust, row, widths))).rstrip()

    yield aligned(HEADINGS)
    for table in dict.fromkeys(reading.table for reading in readings):
        yield table
        yield from (aligned(reading[1:]) for reading in readings if reading.table == table)
    settings = tables.settings
    if settings.has_clock:
        end = settings.stamp(settings.slots * settings.slot_minutes)
        yield (
            f"The horizon is {settings.stamp(0)} to {end} in {settings.timezone}, "
            f"in slots of {settings.slot_minutes:g} minutes."
        )
    if tables.idle_ids:
        yield f"Vehicles that need nothing: {len(tables.idle_ids):,}."
