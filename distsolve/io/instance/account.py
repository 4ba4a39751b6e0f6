"""Say what was not used, and warn where that may have changed the plan."""

from collections.abc import Iterable

from distsolve.io.context import Context
from distsolve.io.tables.binding import content, how_to_describe, near_miss
from distsolve.io.tables.fields import EVERYDAY, TABLES, match
from distsolve.io.tables.sheets import Sheet

MOST_NAMED = 60  # of one table; only a market's zones or a matrix are more
# Rules that a plan would break if their column were overlooked.
RULES = (
    "limit_kw",
    "max_power_kw",
    "power_kw",
    "ready",
    "due",
    "markup_per_kwh",
    "price",
    "site_id",
)
WINDOW = ("ready", "due")


def unused_columns(sheet: Sheet, context: Context) -> list[int]:
    return [i for i, name in enumerate(sheet.headers) if (sheet.name, name) not in context.used]


def note_unused(sheets: Iterable[Sheet], context: Context) -> None:
    parts = []
    for sheet in sheets:
        if places := unused_columns(sheet, context):
            names = [sheet.headers[i] or f"the nameless column {i + 1}" for i in places]
            more = f" and {len(names) - MOST_NAMED:,} more" if len(names) > MOST_NAMED else ""
            parts.append(f"{sheet.name} ({', '.join(names[:MOST_NAMED])}{more})")
            _doubt_unused(sheet, places[:MOST_NAMED], context)
    if parts or context.unused_files:
        context.notes.append(f"not used: {'; '.join([*parts, *context.unused_files])}")


def _doubt_unused(sheet: Sheet, places: list[int], context: Context) -> None:
    own = TABLES[sheet.role]
    absent = [
        f for f in own if (sheet.name, f) not in context.readings and f not in sheet.described
    ]
    absent = [f for f in absent if f not in ("price", "slot", "slots", "currency", "period")]
    for header in (sheet.headers[i] for i in places):
        meant = [f for f in RULES if (each := match(header, f)) and each.rank < EVERYDAY]
        if meant and meant[0] not in own:
            homes = " or ".join(name for name, fields in TABLES.items() if meant[0] in fields)
            context.warn(
                f"{sheet.name}: the column {header!r} has no effect there; {meant[0]} belongs in "
                f"the table {homes}"
            )
        elif not meant and header not in own and (field := near_miss(header, absent)):
            context.notes.append(
                f"{sheet.name}: the column {header!r} is ignored; did you mean {field}? "
                f"If so, {how_to_describe(sheet, field, header)}"
            )


def doubt_missing_window(sheet: Sheet, context: Context) -> None:
    missing = [f for f in WINDOW if (sheet.name, f) not in context.readings]
    missing = [f for f in missing if f not in sheet.described]
    timed = [
        sheet.headers[i] for i in unused_columns(sheet, context) if missing and content(sheet, i)
    ]
    if timed:
        effect = (
            "at any time"
            if len(missing) > 1
            else {"ready": "from the start", "due": "to the end"}[missing[0]]
        )
        context.warn(
            f"{sheet.name} has no column for {' or '.join(missing)}, so every vehicle may charge "
            f"{effect}, although {', '.join(map(repr, timed))} holds times. To use them, "
            f"{how_to_describe(sheet, missing[0])}; to be rid of this warning, {missing[0]} = false"
        )
