"""Months, as tariffs write them."""

import re

EVERY_MONTH = 0xFFF  # a bit for each, January's the lowest
_SPELLINGS = (
    "january jan januar janvier",
    "february feb februar février",
    "march mar mär mrz märz mars",
    "april apr avril",
    "may mai",
    "june jun juni juin",
    "july jul juli juillet",
    "august aug août",
    "september sep sept septembre",
    "october oct okt oktober octobre",
    "november nov novembre",
    "december dec dez dezember décembre",
)
NAMES = {name: month for month, names in enumerate(_SPELLINGS) for name in names.split()}
_NUMBERS = {form.format(month + 1): month for month in range(12) for form in ("{}", "{:02}")}
NOT_MONTHS = "names no months; write them like Nov-Mar or Jun|Jul"


def parse(text: str) -> int:
    """A blank is every month."""
    known = NAMES | _NUMBERS
    text = re.sub(r"\s*[-–—]\s*|\s+(to|through|thru|bis)\s+", "-", text.casefold().replace(".", ""))
    if text in ("", "all", "all year"):
        return EVERY_MONTH
    months = 0
    for part in filter(None, re.split(r"\s+and\s+|[\s,;|/&+]+", text)):
        first, _, last = part.partition("-")
        if first not in known or (last or first) not in known:
            raise ValueError(text)
        count = (known[last or first] - known[first]) % 12 + 1
        months |= sum(1 << (known[first] + later) % 12 for later in range(count))
    if not months:
        raise ValueError(text)
    return months
