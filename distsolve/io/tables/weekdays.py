"""Days of the week, as tariffs write them."""

import re

EVERY_DAY = 0b1111111  # a bit for each day, Monday's the lowest
NAMES = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")
_SPELLINGS = (
    "monday mondays mon mo m montag lundi lun",
    "tuesday tuesdays tues tue tu dienstag di mardi mar",
    "wednesday wednesdays weds wed we w mittwoch mi mercredi mer",
    "thursday thursdays thurs thur thu th donnerstag do jeudi jeu",
    "friday fridays fri fr f freitag vendredi ven",
    "saturday saturdays sat sa samstag samedi sam",
    "sunday sundays sun su sonntag so dimanche dim",
)
_DAYS = {name: day for day, names in enumerate(_SPELLINGS) for name in names.split()}
_GROUPS = {
    "weekday weekdays workday workdays workingday workingdays businessdays": 0b0011111,
    "weekend weekends wochenende": 0b1100000,
    "all alldays allweek daily everyday always any täglich": EVERY_DAY,
}
GROUPS = {name: days for names, days in _GROUPS.items() for name in names.split()}
NOT_DAYS = "names no days of the week; write them like Mon-Fri, Sat|Sun, weekdays or weekend"


def parse(text: str) -> int:
    """A blank is every day. Numbers are refused, as weeks start on different days."""
    text = text.casefold().replace(".", "")
    if not text or (whole := text.replace(" ", "")) in GROUPS:
        return GROUPS[whole] if text else EVERY_DAY
    days = 0
    text = re.sub(r"\s*[-–—]\s*|\s+(to|through|thru|bis)\s+", "-", text)
    for part in filter(None, re.split(r"\s+and\s+|[\s,;|/&+]+", text)):
        first, _, last = part.partition("-")
        if part in GROUPS:
            days |= GROUPS[part]
        elif first in _DAYS and (last or first) in _DAYS:
            count = (_DAYS[last or first] - _DAYS[first]) % 7 + 1
            days |= sum(1 << (_DAYS[first] + later) % 7 for later in range(count))
        else:
            raise ValueError(text)
    if not days:
        raise ValueError(text)
    return days


def show(days: int) -> str:
    """No text for every day."""
    names = (name for day, name in enumerate(NAMES) if days >> day & 1)
    return "" if days == EVERY_DAY else "|".join(names)
