"""What a study varies: its keys, their values, and a name for each combination."""

import hashlib
import itertools
import math
import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from decimal import Decimal
from numbers import Integral, Real
from typing import Any

from distsolve.base.errors import InputError
from distsolve.data.columns import COLUMNS

MOST_COMBINATIONS = 10_000
LONGEST_NAME = 100  # characters, which leaves room in a path on any system
NUMBER = re.compile(r"-?((0|[1-9]\d*)(\.\d+)?|\.\d+)([eE][-+]?\d{1,2})?")  # so 007 stays a text
HOW = "write the values as 200,300 or as FROM:TO:STEP, such as 10:40:5"

Value = int | float | str


def read_vary(flags: Iterable[str]) -> dict[str, str]:
    """Each flag is KEY=VALUES."""
    vary: dict[str, str] = {}
    for flag in flags:
        key, _, values = (each.strip() for each in flag.rpartition("="))
        if not key:
            raise InputError(f"--vary {flag!r} is not KEY=VALUES, such as stations.*.chargers=2,4")
        if key in vary:
            raise InputError(f"--vary names {key} twice; give all its values at once")
        vary[key] = values
    return vary


def values_of(key: str, given: Any) -> list[Value]:
    """They are given as on the command line, or as any collection."""
    if isinstance(given, str):
        values = [value for part in given.split(",") for value in _read_part(key, part.strip())]
    elif isinstance(given, Iterable):
        values = [_plain(key, each) for each in itertools.islice(given, MOST_COMBINATIONS + 1)]
    else:
        values = [_plain(key, given)]
    if not values:
        raise InputError(f"{key} has no values; {HOW}")
    return list(dict.fromkeys(values))


def _plain(key: str, value: object) -> Value:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, Integral):
        return int(value)
    if isinstance(value, Real) and math.isfinite(value):
        return float(value)
    if isinstance(value, str):
        return value
    raise InputError(f"{key} has the value {value!r}; give finite numbers or texts")


def _read_part(key: str, part: str) -> Sequence[Value]:
    if not part:
        raise InputError(f"{key} has an empty value; {HOW}")
    if NUMBER.fullmatch(part):
        return [_number(Decimal(part))]
    if not re.fullmatch(r"[-+\d. ]*(:[-+\d. ]*)+", part) or _holds_times(key):
        return [part]
    bounds = [each.strip() for each in part.split(":")]
    if len(bounds) != 3 or not all(map(NUMBER.fullmatch, bounds)):
        raise InputError(f"{key}={part} cannot be read; {HOW}")
    first, last, step = map(Decimal, bounds)
    if not step or (last - first) / step < 0:
        raise InputError(f"{key}={part} never gets from {first} to {last}; {HOW}")
    count = int((last - first) / step) + 1
    _require_few(count)
    return [_number(first + i * step) for i in range(count)]


def _number(value: Decimal) -> int | float:
    return int(value) if value == int(value) and abs(value) < 2**53 else float(value)


def _holds_times(key: str) -> bool:
    column = COLUMNS.get(key.partition(".")[0], {}).get(key.rpartition(".")[2])
    return column.unit == "time" if column else key in ("start", "end")


def _require_few(count: int) -> None:
    if count > MOST_COMBINATIONS:
        raise InputError(
            f"a study takes at most {MOST_COMBINATIONS:,} combinations, and this one has "
            f"{count:,}; take larger steps, or let --least find one of the values"
        )


def combinations(vary: Mapping[str, Sequence[Value]]) -> dict[str, dict[str, Value]]:
    """Each under the name of its plan's folder. The last key changes fastest."""
    _require_few(math.prod(map(len, vary.values())))
    each = [dict(zip(vary, values, strict=True)) for values in itertools.product(*vary.values())]
    names = [_name(changes) for changes in each]
    uses = Counter(name.casefold() for name in names)

    def unique(name: str, changes: dict[str, Value]) -> str:
        if uses[name.casefold()] == 1 and len(name) <= LONGEST_NAME:
            return name
        return f"{name[:LONGEST_NAME]}-{hashlib.sha256(repr(changes).encode()).hexdigest()[:8]}"

    return {unique(name, changes): changes for name, changes in zip(names, each, strict=True)}


def _name(changes: Mapping[str, Value]) -> str:
    parts = (f"{key.rpartition('.')[2]}-{value}" for key, value in changes.items())
    return re.sub(r"[^A-Za-z0-9_.-]", "-", "_".join(parts)).rstrip(".") or "plan"
