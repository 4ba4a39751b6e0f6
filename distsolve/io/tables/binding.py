"""Which column of a sheet holds which field: as the user describes it, or as its header says."""

import json
import re
from collections.abc import Sequence
from datetime import datetime, tzinfo
from functools import partial
from typing import NamedTuple

from distsolve.base.errors import InputError
from distsolve.io.tables import times, units, weekdays
from distsolve.io.tables.fields import (
    EVERYDAY,
    FIELDS,
    Described,
    Field,
    Match,
    columns_named,
    match,
    squash,
    unit_in,
)
from distsolve.io.tables.numbers import Ambiguous
from distsolve.io.tables.sheets import Sheet, as_text
from distsolve.io.tables.units import Unit

ENDS = {"ready": "due", "time": "end"}
LIKELY_YEARS = range(2010, 2046)  # a number outside them is a postcode or a mileage, not a date
SAMPLE = 30  # distinct cells by which a column's content is judged
MOST_LISTED = 200  # headers in an error; only a matrix has more


class Binding(NamedTuple):
    place: int
    unit: Unit
    guessed: bool = False  # from an everyday name
    date: int | None = None  # the column that dates its times of day
    shared_date: bool = False  # that column is just called "Date"
    interval: int | None = None  # the column that counts the parts of each hour
    timezone: tzinfo | None = None


def bind(sheet: Sheet, fields: Sequence[str]) -> dict[str, Binding]:
    bound = {
        field: _described(sheet, field, sheet.described[field])
        for field in fields
        if field in sheet.described and sheet.described[field].names
    }
    taken = {at for each in bound.values() for at in (each.place, each.date, each.interval)}
    free = [i for i in range(len(sheet.headers)) if i not in taken]
    for field in fields:
        if field not in sheet.described and (found := _by_header(sheet, field, free)):
            bound[field] = found
    _share_date(sheet, bound, [field for field in fields if field in bound], free)
    return bound


def listing(sheet: Sheet) -> str:
    names = ", ".join(repr(header) for header in sheet.headers[:MOST_LISTED])
    return names + (", ..." if len(sheet.headers) > MOST_LISTED else "")


def how_to_describe(sheet: Sheet, field: str, header: str = "...", **more: str) -> str:
    """The lines for instance.toml. Unlike a new name, they keep the unit that the header has."""
    quoted = partial(json.dumps, ensure_ascii=False)
    pairs = ", ".join(f"{k} = {quoted(v)}" for k, v in {"column": header, **more}.items())
    value = f"{{ {pairs} }}" if more else quoted(header)
    section = f"its {sheet.entry}" if sheet.entry else f"[columns.{sheet.role}]"
    return f"in instance.toml, under {section}, write {field} = {value}"


def no_column(sheet: Sheet, field: str, wanted: str = "") -> str:
    remedy = f"if one of them holds it, {how_to_describe(sheet, field)}" if sheet.role else "add it"
    return f"{sheet.name}: no column {wanted or field} among {listing(sheet)}; {remedy}"


def place_of(sheet: Sheet, name: str) -> int:
    found = columns_named(sheet.headers, name)
    if len(found) != 1:
        fault = "stands for several columns" if found else "is no column"
        raise InputError(f"{sheet.name}: {name!r} in the settings {fault}; it has {listing(sheet)}")
    return found[0]


def _described(sheet: Sheet, field: str, column: Described) -> Binding:
    places = [place_of(sheet, name) for name in column.names]
    place = places[min(1, len(places) - 1)]
    unit = unit_in(sheet.headers[place], field)
    kind = FIELDS.get(field, Field()).kind
    if column.unit:
        unit = units.parse(column.unit, kind).over(unit)
    date, interval = (places[i] if len(places) > max(i, 1) else None for i in (0, 2))
    return Binding(place, unit, False, date, False, interval, column.timezone)


def _by_header(sheet: Sheet, field: str, free: list[int]) -> Binding | None:
    found = {i: each for i in free if (each := match(sheet.headers[i], field))}
    if field in ENDS:  # "Ready by" and "Period end" name the other edge
        ends = [i for i in found if found[i].rank == EVERYDAY or found[i].unit.ending]
        found = {
            i: found[i] for i in found if not (i in ends and match(sheet.headers[i], ENDS[field]))
        }
    kind = FIELDS.get(field, Field()).kind
    dates = []
    if kind == "days":
        found = {i: each for i, each in found.items() if _holds_days(sheet, i)}
    elif kind == "time" and any(each.rank == EVERYDAY for each in found.values()):
        holds = {i: content(sheet, i) for i in found}
        dates = [i for i in found if holds[i] == "dates"]
        found = {i: each for i, each in found.items() if holds[i] or each.rank < EVERYDAY}
        if any(holds[i] in ("clock", "hours") for i in found):
            found = {i: each for i, each in found.items() if i not in dates}
    place = _closest(sheet, field, found)
    if place is None:
        return None
    date = dates[0] if len(dates) == 1 and content(sheet, place) in ("clock", "hours") else None
    return Binding(place, found[place].unit, found[place].rank == EVERYDAY, date)


def _closest(sheet: Sheet, field: str, found: dict[int, Match]) -> int | None:
    def distance(place: int) -> tuple[int, bool]:
        # Of a local time and the same in UTC, the latter is never in doubt.
        return found[place].rank, not {"UTC", "GMT"} & {z.upper() for z in found[place].unit.zone}

    closest = [i for i in found if distance(i) == min(map(distance, found))]
    if len(closest) > 1 and found[closest[0]].rank < EVERYDAY:
        twins = " and ".join(repr(sheet.headers[i]) for i in closest)
        remedy = f", or {how_to_describe(sheet, field)}" if sheet.role else ""
        raise InputError(f"{sheet.name}: the columns {twins} both mean {field}; keep one{remedy}")
    return closest[0] if len(closest) == 1 else None


def _share_date(sheet: Sheet, bound: dict[str, Binding], order: list[str], free: list[int]) -> None:
    """A column "Date" dates the table's first time; with no time at all, it is the time."""
    timed = [field for field in order if FIELDS.get(field, Field()).kind == "time"]
    dates = [i for i in free if match(sheet.headers[i], "date")] if sheet.role != "travel" else []
    if len(dates) != 1 or any(dates[0] == each.place for each in bound.values()):
        return
    holds = content(sheet, dates[0])
    if timed and holds == "dates":
        first = bound[timed[0]]
        is_open = first.date is None and timed[0] not in sheet.described
        if is_open and content(sheet, first.place) in ("clock", "hours"):
            bound[timed[0]] = first._replace(date=dates[0], shared_date=True)
    elif not timed and holds in ("dates", "stamps") and sheet.role == "prices":
        bound["time"] = Binding(dates[0], unit_in(sheet.headers[dates[0]], "date"))


def sample_of(sheet: Sheet, place: int) -> list[object]:
    return [value for value in sheet.columns[place].values[:SAMPLE] if value != ""]


def _holds_days(sheet: Sheet, place: int) -> bool:
    for value in sample_of(sheet, place):
        try:
            return bool(weekdays.parse(as_text(value)))
        except ValueError:
            continue
    return False


def content(sheet: Sheet, place: int) -> str | None:
    """What most cells hold: "dates", "stamps", "clock" (times of day), "hours", or none of them."""
    sample = sample_of(sheet, place)
    header = squash(sheet.headers[place])
    if sample and ("hour" in header or header == "he") and all(map(times.is_hour, sample)):
        return "hours"
    kinds = [kind for kind in map(_kind_of_time, sample) if kind]
    if 2 * len(kinds) < len(sample) or not kinds:
        return None
    return "clock" if "clock" in kinds else "stamps" if "stamps" in kinds else "dates"


def _kind_of_time(value: object) -> str | None:
    if isinstance(value, int | float) and value < 1:  # a share as likely as a time
        return None
    text = times.halves(value)[0]
    try:
        try:
            moment = times.parse(text, None)
        except Ambiguous:
            moment = times.parse(text, "dmy")
    except ValueError:
        return None
    if not isinstance(moment, datetime):
        return "clock"
    if re.fullmatch(r"[\d.]+", str(value)) and moment.year not in LIKELY_YEARS:
        return None
    return "stamps" if times.second_of_day(moment.time()) else "dates"
