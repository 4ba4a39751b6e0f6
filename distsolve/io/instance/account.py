"""Say what was not used. A column that could hold a rule is a warning, until the user maps it or
lists it in `ignore`."""

import difflib
import json
import re
from collections.abc import Iterable, Sequence
from contextlib import suppress

from distsolve.data.columns import COLUMNS
from distsolve.io.context import Context
from distsolve.io.tables import months, units, weekdays, zones
from distsolve.io.tables.binding import content, how_to_describe, sample_of
from distsolve.io.tables.fields import EVERYDAY, FIELDS, TABLES, Field, columns_named, match, squash
from distsolve.io.tables.sheets import Sheet, as_text

MOST_NAMED = 60  # of one table; only a market's zones or a matrix are more
# A header with one of these words names or describes something, whatever its cells look like.
LABELS = frozenset(
    """id ids uid uuid name names no nr number code ref reference serial vin plate registration
    licence license address street city town country county region district zip postcode postal plz
    phone telephone tel email url website note notes comment comments remark remarks description
    info operator owner driver manufacturer make brand colour color year odometer mileage unnamed
    index row created updated modified adresse strasse straße ort bemerkung kommentar kennzeichen
    """.split()
)
COUNTS = frozenset("of max min limit".split())  # as in "Number of ports"
# A text column holds a rule if its header or its cells have one of these words.
RULE_WORDS = frozenset(
    """status active enabled available availability operational access season priority unit units
    timezone hours open opening closed currency yes no true false ja nein inactive disabled offline
    online broken faulted faulty defect maintenance unavailable outoforder outofservice inservice
    planned reserved private public summer winter peak offpeak ac dc""".split()
)
NUMBER = re.compile(r"[<>~≤≥(€£$¥+−-]* ?\d[\d .,'’]* ?[\w%€£$¥/°)]{0,8}")
# Rules that belong in another table than the one that has them.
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
# Our own columns that count only together with something else. The others harm nothing if unused.
NEEDS = {
    (
        "battery_kwh",
        "soc",
        "target_soc",
    ): "a row needs battery_kwh, soc and target_soc, and no energy_kwh, to use them",
    (
        "min_soc",
        "min_energy_kwh",
    ): "only a vehicle at a smart station, or one with a duty, may leave short",
    ("max_soc", "connect_minutes"): "it counts only in an instance with trips or flexible stations",
    ("min_power_kw",): "it counts only at stations whose charging is smart or flexible",
}
# Words by which two similar headers mean opposite things.
OPPOSITES = (("start", "end"), ("min", "max"), ("ac", "dc"), ("from", "to"), ("open", "close"))
WINDOW = ("ready", "due")
LIKENESS = 0.66  # of a header to the field that is suggested for it
SLIP = 0.85


def unused_columns(sheet: Sheet, context: Context) -> list[int]:
    return [i for i, name in enumerate(sheet.headers) if (sheet.name, name) not in context.used]


def doubtful_columns(sheet: Sheet, context: Context) -> list[int]:
    """Those that are unused, and not known to be."""
    names = (each.removeprefix(f"{sheet.role}.") for each in context.ignore)
    ignored = {place for name in names for place in columns_named(sheet.headers, name)}
    unused = unused_columns(sheet, context)
    return [
        i
        for i in unused
        if i not in ignored and (sheet.name, sheet.headers[i]) not in context.quiet
    ]


def note_unused(sheets: Iterable[Sheet], context: Context) -> None:
    parts = []
    for sheet in sheets:
        if places := unused_columns(sheet, context):
            parts.append(f"{sheet.name} ({_listed([_name(sheet, i) for i in places])})")
            _doubt_unused(sheet, context)
    if parts or context.unused_files:
        context.notes.append(f"not used: {'; '.join([*parts, *context.unused_files])}")


def _name(sheet: Sheet, place: int) -> str:
    return sheet.headers[place] or f"the nameless column {place + 1}"


def _listed(names: Sequence[str]) -> str:
    more = f" and {len(names) - MOST_NAMED:,} more" if len(names) > MOST_NAMED else ""
    return ", ".join(names[:MOST_NAMED]) + more


def _words(text: str) -> list[str]:
    return re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z][a-z]|ID)", " ", text).casefold())


def _holds(sheet: Sheet, place: int) -> str | None:
    """What kind of rule a column could hold, if any: "numbers", "times" or "words".

    A column whose header is nearly one of ours could hold "anything".
    """
    sample = sample_of(sheet, place)
    words = set(_words(sheet.headers[place]))
    has_unit = units.parse(sheet.headers[place]).measure is not None
    if not sample or not words or (words & LABELS and not (words & COUNTS or has_unit)):
        return None
    if content(sheet, place):
        return "times"
    texts = [as_text(value) for value in sample]
    if 2 * sum(bool(NUMBER.fullmatch(text)) for text in texts) >= len(texts):
        return "numbers"
    if difflib.get_close_matches(sheet.headers[place].casefold(), TABLES[sheet.role], 1, SLIP):
        return "anything"
    is_rule = words & RULE_WORDS or {"time", "zone"} <= words or any(map(_is_rule_word, texts))
    return "words" if is_rule else None


def _is_rule_word(text: str) -> bool:
    for parse in (weekdays.parse, months.parse) if len(text) > 2 else ():
        with suppress(ValueError):
            return bool(parse(text))
    is_zone = len(text) > 2 and zones.is_zone(text)
    return squash(text) in RULE_WORDS or is_zone or bool(re.search(r"\d:\d\d|24/7", text))


def _doubt_unused(sheet: Sheet, context: Context) -> None:
    """One warning for the table."""
    holds = {
        i: kind
        for i in doubtful_columns(sheet, context)[:MOST_NAMED]
        if (kind := _holds(sheet, i) or _misplaced(sheet, i))
    }
    advice = {
        i: text
        for i, kind in holds.items()
        if (text := _advice(sheet, i, kind, context)) is not None
    }
    if not advice:
        return
    headers = [sheet.headers[i] for i in advice]
    are = "the column {} is" if len(headers) == 1 else "the columns {} are"
    ignore = json.dumps([*context.ignore, *headers], ensure_ascii=False)
    context.warn(
        f"{sheet.name}: {are.format(_listed(list(map(repr, headers))))} not used, and may hold a "
        f"rule that the plan breaks. {''.join(dict.fromkeys(advice.values()))}If the plan may do "
        f"without, write ignore = {ignore} at the top of instance.toml"
    )


def _misplaced(sheet: Sheet, place: int) -> str | None:
    """The rule of another table that a header names."""
    found = (
        field
        for field in RULES
        if (each := match(sheet.headers[place], field)) and each.rank < EVERYDAY
    )
    field = next(found, None) if sample_of(sheet, place) else None
    return None if field in TABLES[sheet.role] else field


def _advice(sheet: Sheet, place: int, holds: str, context: Context) -> str | None:
    """A sentence, or no text. None for a column that can do no harm."""
    header = sheet.headers[place]
    own = TABLES[sheet.role]
    field: str | None
    for field in own:
        if (found := match(header, field)) and found.rank < EVERYDAY:
            is_default = all(as_text(value) == "0" for value in sample_of(sheet, place))
            if field in sheet.described or is_default:  # then the user knows, or has been warned
                return None
            needs = next((text for fields, text in NEEDS.items() if field in fields), None)
            if (sheet.name, field) in context.readings:
                return f"Another column gives {field}. "
            return needs and f"The meaning is clear, but {needs}. "
    if field := _misplaced(sheet, place):
        homes = " or ".join(name for name, fields in TABLES.items() if field in fields)
        return f"{header!r} has no effect there; {field} belongs in the table {homes}. "
    times = (
        each
        for each in context.readings.values()
        if each.table == sheet.name and FIELDS.get(each.field, Field()).kind == "time"
    )
    if "zone" in squash(header) and (timed := next(times, None)):
        remedy = how_to_describe(sheet, timed.field, timed.column, timezone="UTC")
        return (
            f"Times are read in {timed.unit}; for another zone, {remedy}, and likewise for the "
            "others. "
        )
    absent = [
        f
        for f in own
        if f not in sheet.described and not any(match(each, f) for each in sheet.headers)
    ]
    if field := _likely_field(
        sheet,
        header,
        holds,
        [f for f in absent if COLUMNS[sheet.role][f].default != "required" or f == "limit_kw"],
    ):
        return (
            f"For {header!r}, did you mean {field}? If so, "
            f"{how_to_describe(sheet, field, header)}. "
        )
    return ""


def _likely_field(sheet: Sheet, header: str, holds: str, absent: list[str]) -> str | None:
    """The one that a header may stand for, by its spelling, or else by its unit."""
    measure = units.parse(header).measure
    words = set(_words(header))

    def can_be(field: str) -> bool:
        kind = FIELDS[field].kind
        theirs = set(_words(field.replace("target", "end")))
        is_opposite = any(
            a in words and b in theirs for pair in OPPOSITES for a, b in (pair, pair[::-1])
        )
        if field in ("opens", "closes") and content(sheet, sheet.headers.index(header)) != "clock":
            return False
        fits_cells = (kind == "time") == (holds == "times") and (
            holds != "words" or kind in ("", "days")
        )
        return (
            (fits_cells or holds == "anything")
            and not is_opposite
            and (measure is None or kind in (measure.kind, "money", "consumption"))
        )

    fields = list(filter(can_be, absent))
    spellings = {name: f for f in fields for name in (squash(f), *FIELDS[f].names.split())}
    if similar := difflib.get_close_matches(squash(header), spellings, 1, LIKENESS):
        return spellings[similar[0]]
    if named := [field for field in fields if set(_words(field)) <= words]:
        return named[0]
    alike = [field for field in fields if measure and FIELDS[field].kind == measure.kind]
    return alike[0] if len(alike) == 1 or (alike and sheet.role == "sites") else None


def doubt_missing_window(sheet: Sheet, context: Context) -> None:
    missing = [f for f in WINDOW if (sheet.name, f) not in context.readings]
    missing = [f for f in missing if f not in sheet.described]
    timed = [
        sheet.headers[i] for i in doubtful_columns(sheet, context) if missing and content(sheet, i)
    ]
    if any(not sheet.described[f].names for f in WINDOW if f in sheet.described):
        unused = unused_columns(sheet, context)
        context.quiet.update((sheet.name, sheet.headers[i]) for i in unused if content(sheet, i))
    if timed:
        effect = (
            "at any time"
            if len(missing) > 1
            else {"ready": "from the start", "due": "to the end"}[missing[0]]
        )
        context.quiet.update((sheet.name, header) for header in timed)
        context.warn(
            f"{sheet.name} has no column for {' or '.join(missing)}, so every vehicle may charge "
            f"{effect}, although {', '.join(map(repr, timed))} holds times. To use them, "
            f"{how_to_describe(sheet, missing[0])}; to be rid of this warning, {missing[0]} = false"
        )
