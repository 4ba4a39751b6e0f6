"""What a replay is excused, as it did not know what was to come."""

from dataclasses import replace

from distsolve.checker.replans.remainder import Remainder


def excused(part: Remainder) -> Remainder:
    """A vehicle may end up short, and may be plugged in late or again."""
    settings = replace(part.tables.settings, serve_partly=True)
    return part._replace(
        tables=replace(part.tables, settings=settings),
        timeline=part.timeline._replace(may_plug_in_again=True),
    )
