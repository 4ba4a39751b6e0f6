"""Dates and times in their usual spellings, and their place in real time."""

import re
from collections.abc import Iterable
from datetime import UTC, date, datetime, time, timedelta, timezone, tzinfo
from functools import lru_cache
from typing import Any

from distsolve.io.tables.numbers import Ambiguous

DAY = 86_400
NUMERIC_DATE = re.compile(r"(?<![\d:./-])(\d{1,2})([./-]) ?(\d{1,2})\2 ?(\d{4}|\d\d)(?![\d:])")
YEAR_FIRST = re.compile(r"^(\d{4})[./年-](\d{1,2})[./月-](\d{1,2})日?")
MIDNIGHT = re.compile(r"(?<![\d:])24:00(:00)?(?![\d:])")
BARE_TIME = re.compile(r"\d{1,2}((:\d\d){1,2}(\.\d+)? ?([ap]\.?m\.?)?| ?[ap]\.?m\.?)", re.I)
DURATION = re.compile(r"(\d{1,3}):([0-5]\d)(?::([0-5]\d(?:\.\d+)?))?")
SPAN = re.compile(r"(.*\d.*?) [-–] (.*\d:\d\d.*)|(\d\d?:\d\d) ?[-–] ?(\d\d?:\d\d)")
HOUR_SPAN = re.compile(r"([01]\d|2[0-3]) ?[-–] ?([01]\d|2[0-4])")
OFFSETS = {
    "UTC": 0,
    "GMT": 0,
    "Z": 0,
    "WET": 0,
    "WEST": 1,
    "BST": 1,
    "CET": 1,
    "CEST": 2,
    "MEZ": 1,
    "MESZ": 2,
    "EET": 2,
    "EEST": 3,
    "EST": -5,
    "EDT": -4,
    "CST": -6,
    "CDT": -5,
    "AKST": -9,
    "AKDT": -8,
    "HST": -10,
    "JST": 9,
    "NZST": 12,
    "NZDT": 13,
    "MST": -7,
    "MDT": -6,
    "PST": -8,
    "PDT": -7,
    "AEST": 10,
    "AEDT": 11,
}
SPREADSHEET_EPOCH = datetime(1899, 12, 30)

Moment = datetime | time


def parse(value: Any, order: str | None) -> Moment:
    """A date with its time, or a time of day. `order` is "dmy" or "mdy" where it is known."""
    elapsed = duration(value)
    if elapsed is not None and timedelta() <= elapsed < timedelta(days=2):  # 24:00, 25:30
        return (SPREADSHEET_EPOCH + elapsed).time()
    if isinstance(value, str):
        moment = _parse_text(value, order)
    elif isinstance(value, datetime | time):
        moment = value
    elif isinstance(value, date):
        moment = datetime.combine(value, time())
    elif isinstance(value, timedelta):
        moment = _from_number(value / timedelta(days=1))
    elif isinstance(value, int | float):
        moment = _from_number(value)
    else:
        raise ValueError(value)
    if isinstance(moment, datetime) and not 1971 <= moment.year <= 2999:
        raise ValueError(value)
    return moment


def duration(value: Any) -> timedelta | None:
    """A cell such as 0:20 or 24:00 as the time that has passed; None if it is anything else."""
    if isinstance(value, str):
        found = DURATION.fullmatch(value) if len(value) < 16 else None
        if found is None:
            return None
        return timedelta(hours=int(found[1]), minutes=int(found[2]), seconds=float(found[3] or 0))
    if isinstance(value, timedelta):
        return value
    if isinstance(value, time):
        return timedelta(seconds=second_of_day(value))
    if isinstance(value, date) and value.year <= 1900:  # 24:00 in a cell that is formatted h:mm
        moment = value if isinstance(value, datetime) else datetime.combine(value, time())
        return moment.replace(tzinfo=None) - datetime(1899, 12, 31)
    return None


def is_hour(value: Any) -> bool:
    return re.fullmatch(r"([01]?\d|2[0-4])(\.0)?", str(value)) is not None


def halves(value: Any) -> tuple[Any, Any]:
    """The start and the end in a cell such as "06:00 - 22:00". Most cells have no end."""
    if isinstance(value, str) and (hours := HOUR_SPAN.fullmatch(value)):
        return f"{hours[1]}:00", f"{hours[2]}:00"
    found = SPAN.fullmatch(value) if isinstance(value, str) else None
    if found is None or ":" not in (found[1] or found[3]):
        return value, ""
    return found[1] or found[3], found[2] or found[4]


def close_up(start: Any, end: Any) -> tuple[Any, Any]:
    """Intervals written so as not to touch, such as 06:00 to 06:59 or 06:00:01 to 07:00, do."""
    start = start - (start % 60 == 1)
    to_minute = -end % 60
    end = end + to_minute * (to_minute <= 1)
    one_minute_short = (end - start + 60) % 300 == 0
    start = start - 60 * (one_minute_short & (start % 300 == 60))
    return start, end + 60 * (one_minute_short & (end % 300 == 240))


def _from_number(number: float) -> Moment:
    if 1e9 <= number < 1e10 or 1e12 <= number < 1e13:
        return datetime.fromtimestamp(number if number < 1e10 else number / 1000, UTC)
    if not (0 <= number < 1 or 30_000 < number < 80_000):
        raise ValueError(number)
    moment = SPREADSHEET_EPOCH + timedelta(seconds=round(number * DAY))
    return moment.time() if number < 1 else moment


@lru_cache(maxsize=4096)
def _parse_text(text: str, order: str | None) -> Moment:
    text = " ".join(text.split())
    if re.fullmatch(r"\d{5}([.,]\d+)?|\d{10}|\d{13}", text):
        return _from_number(float(text.replace(",", ".")))
    stamp, _, name = text.rpartition(" ")
    if (
        name in OFFSETS
        and ":" in stamp
        and isinstance(moment := _parse_text(stamp, order), datetime)
    ):
        return moment.replace(tzinfo=moment.tzinfo or timezone(timedelta(hours=OFFSETS[name])))
    try:
        return datetime.fromisoformat(text)
    except ValueError:
        pass
    text, next_day = MIDNIGHT.subn("00:00", text)
    if found := YEAR_FIRST.match(text):
        text = f"{date(*map(int, found.groups()))} {text[found.end() :].lstrip('T')}"
    elif found := NUMERIC_DATE.search(text):
        day = _numeric_date(found, order)
        text = f"{day} {text[: found.start()]} {text[found.end() :].lstrip('T')}"
    text = re.sub(r"(?<= )(\d{1,2})\.(\d\d)(?= |$)", r"\1:\2", text.removesuffix(" Uhr"))
    # dateutil reads UTC+2 as POSIX does, with the sign reversed.
    text = re.sub(r"(UTC|GMT) ?(?=[+-]\d)", "", text.replace("(", " ").replace(")", " "))
    one, other = (_by_dateutil(text, datetime(year, year % 9, year % 9)) for year in (2000, 2004))
    if BARE_TIME.fullmatch(text):
        return one.time()
    if one != other:  # part of the date came from the defaults
        raise ValueError(text)
    return one + timedelta(days=next_day)


def _by_dateutil(text: str, default: datetime) -> datetime:
    from dateutil import parser

    def zone(name: str | None, offset: int | None) -> timezone | None:
        if offset is None and name is not None and name not in OFFSETS:
            raise ValueError(text)
        offset = OFFSETS[name] * 3600 if offset is None and name else offset
        return None if offset is None else timezone(timedelta(seconds=offset))

    try:
        moment: datetime = parser.parse(text, default=default, tzinfos=zone)
    except OverflowError:
        raise ValueError(text) from None
    return moment


def _numeric_date(found: re.Match[str], order: str | None) -> date:
    first = int(found[1])
    second = int(found[3])
    year = int(found[4])
    order = order or _evident_order(found)
    if order is None and first != second:
        raise Ambiguous(found[0])
    day, month = (first, second) if order == "dmy" else (second, first)
    return date(year + 2000 if year < 100 else year, month, day)


def _evident_order(found: re.Match[str]) -> str | None:
    if int(found[3]) > 12:
        return "mdy"
    return "dmy" if int(found[1]) > 12 or found[2] == "." else None


def settle_order(values: Iterable[Any], horizon: tuple[float, float] | None) -> str | None:
    """Day or month first: from a date that can be read one way only, or from where they fall."""
    matches = (NUMERIC_DATE.search(value) for value in values if isinstance(value, str))
    dates = list({found[0]: found for found in matches if found}.values())
    if evident := {_evident_order(found) for found in dates} - {None}:
        return evident.pop() if len(evident) == 1 else None
    try:
        days = {
            order: [_numeric_date(found, order).toordinal() for found in dates]
            for order in ("dmy", "mdy")
        }
    except ValueError:
        return None
    if horizon:
        low, high = (datetime.fromtimestamp(each, UTC).toordinal() for each in horizon)
        inside = {o: sum(low - 1 <= day <= high + 1 for day in days[o]) for o in days}
        if inside["dmy"] != inside["mdy"]:
            return max(inside, key=inside.__getitem__)
    running = [o for o in days if len(dates) > 1 and max(days[o]) - min(days[o]) < len(dates)]
    return running[0] if len(running) == 1 else None


def readings(moment: datetime, zone: tzinfo) -> tuple[float, float]:
    """Seconds since 1970, by the offset before a change of the clocks and by the one after.

    The first is the smaller in the repeated hour, and the greater in the skipped one.
    """
    if moment.tzinfo is not None:
        return moment.timestamp(), moment.timestamp()
    plain = datetime.combine(moment.date(), moment.time(), zone)
    return plain.replace(fold=0).timestamp(), plain.replace(fold=1).timestamp()


def second_of_day(moment: time) -> float:
    return moment.hour * 3600 + moment.minute * 60 + moment.second + moment.microsecond / 1e6


def show(seconds: float, zone: tzinfo) -> str:
    return datetime.fromtimestamp(round(seconds), zone).isoformat(timespec="minutes")


def show_clock(of_day: float) -> str:
    return f"{int(of_day // 3600):02}:{int(of_day % 3600 // 60):02}"


SKIPPED = "does not exist in {zone}, as the clocks go forward then; give a time that does"
REPEATED = (
    "comes twice in {zone}, as the clocks go back then; add its offset (such as +01:00), "
    'or set repeated_hour = "first" or "second" in instance.toml'
)
DAY_OR_MONTH = (
    'may have the day or the month first; set date_order = "dmy" or "mdy" in instance.toml'
)
NOT_A_TIME = "is not a time; write it like 2026-03-14 18:30"
