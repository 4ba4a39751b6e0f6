"""Time zones as headers name them."""

import re
from datetime import datetime, timedelta, timezone, tzinfo
from typing import NamedTuple
from zoneinfo import ZoneInfo

# People write CET or EST for a region's wall clock, summer time included.
WALL_CLOCKS = {
    "CET CEST MEZ MESZ": "Europe/Brussels",
    "EET EEST": "Europe/Helsinki",
    "WET WEST": "Europe/Lisbon",
    "BST UK": "Europe/London",
    "ET EPT EST EDT EASTERN": "America/New_York",
    "CT CPT CST CDT": "America/Chicago",
    "MT MPT MST MDT": "America/Denver",
    "PT PPT PST PDT PACIFIC": "America/Los_Angeles",
    "AEST NEM": "Australia/Brisbane",
    "AEDT AET": "Australia/Sydney",
    "AWST": "Australia/Perth",
    "NZT NZST NZDT": "Pacific/Auckland",
    "JST": "Asia/Tokyo",
    "KST": "Asia/Seoul",
    "SGT": "Asia/Singapore",
    "HKT": "Asia/Hong_Kong",
    "SAST": "Africa/Johannesburg",
    "UTC GMT Z ZULU": "UTC",
}
ABBREVIATIONS = {name: zone for names, zone in WALL_CLOCKS.items() for name in names.split()}
# Some markets mean these literally, and keep standard time all year.
STANDARD_TIMES = frozenset(["EST", "CST", "MST", "PST"])
REGIONS = "Africa|America|Asia|Atlantic|Australia|Canada|Etc|Europe|Indian|Pacific|US"
NAMED = rf"(?:{REGIONS})(?:/[A-Za-z][\w+-]*)+"
OFFSET = r"(?i:UTC|GMT)? ?([+−-]) ?(\d\d?)(?::?(\d\d))?(?![\d.])"


class NamedClock(NamedTuple):
    zone: tzinfo
    doubt: str = ""


def is_zone(word: str) -> bool:
    return word.upper() in ABBREVIATIONS or bool(re.fullmatch(f"{NAMED}|{OFFSET}", word))


def named(text: str) -> tzinfo:
    """An IANA name or an offset. Raises `ValueError` for anything else."""
    if found := re.fullmatch(OFFSET, text):
        offset = timedelta(hours=int(found[2]), minutes=int(found[3] or 0))
        return timezone(offset if found[1] == "+" else -offset)
    try:
        return ZoneInfo(text)
    except (LookupError, OSError):
        raise ValueError(text) from None


def clock(words: tuple[str, ...], local: tzinfo) -> NamedClock:
    """The zone that a header's words name. Abbreviations are not unique, so `local` goes first."""
    if not words:
        return NamedClock(local)
    for word in words:
        if re.fullmatch(f"{NAMED}|{OFFSET}", word):
            return NamedClock(named(word))
    names = {word.upper() for word in words}
    year = [datetime(2026, month, 1, tzinfo=local) for month in (1, 7)]
    if names <= {day.tzname() for day in year} and names != {"GMT"}:
        zone = local
    elif names <= ABBREVIATIONS.keys():
        zones = {ABBREVIATIONS[name] for name in names}
        zone = ZoneInfo(min(zones, key=lambda name: (name == "UTC", name)))  # GMT/BST is London
    else:
        raise ValueError(words)
    changes = len({day.replace(tzinfo=zone).utcoffset() for day in year}) > 1
    if changes and names <= STANDARD_TIMES:
        return NamedClock(
            zone, f"{words[0]} is taken as the wall clock of {zone}, with summer time"
        )
    return NamedClock(zone)
