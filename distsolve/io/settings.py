"""instance.toml, or the sheet or the keywords that stand for it."""

import codecs
import difflib
import math
import re
import tomllib
from collections.abc import Mapping, Sequence
from datetime import datetime, tzinfo
from itertools import pairwise
from typing import Any
from zoneinfo import ZoneInfo

from distsolve.base.errors import WARNING, InputError
from distsolve.io import limits
from distsolve.io.context import Context
from distsolve.io.descriptions import read_columns, read_description
from distsolve.io.storage.places import Place
from distsolve.io.tables import numbers, times
from distsolve.io.tables.encodings import decode
from distsolve.io.tables.fields import squash
from distsolve.io.tables.sheets import as_text, tidy
from distsolve.io.tables.workbooks import why_unusable

FORMAT_VERSION = 3  # the newest that can be read, of an instance or a plan
# Each number's least value, and whether that value itself is allowed.
NUMBERS = {
    "slot_minutes": (0, False),
    "speed_kmh": (0, False),
    "detour": (0, False),
    "cost_per_km": (0, True),
    "max_travel_minutes": (0, True),
    "move_cost": (0, True),
    "shortfall_cost_per_kwh": (0, True),
    "reserve_soc": (0, True),
    "efficiency": (0, False),
    "markup_per_kwh": (-math.inf, False),
    "export_price_per_kwh": (-math.inf, False),
    "wear_cost_per_kwh": (0, True),
    "repeats": (1, True),
    "energy_tier": (1, True),
    "demand_tier": (1, True),
    "format_version": (1, True),
}
CHOICES = {
    "price_unit": ("per_kwh", "per_mwh"),
    "decimal": (".", ","),
    "date_order": ("dmy", "mdy"),
    "repeated_hour": ("first", "second"),
}
FILES = ("prices", "loads", "solar")
DESCRIPTIONS = (*FILES, "columns")
SWITCHES = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}
SWITCH_KEYS = ("drive_back", "serve_partly", "drop_apostrophes")
KEYS = (
    *NUMBERS,
    *CHOICES,
    *DESCRIPTIONS,
    "timezone",
    "start",
    "end",
    "currency",
    "encoding",
    "tariff",
    "ignore",
    *SWITCH_KEYS,
)
# The first release passed over these, so a key like them must not stop a stored instance.
LATER_KEYS: tuple[str, ...] = (
    "repeats",
    "energy_tier",
    "demand_tier",
    "loads",
    "ignore",
    "drive_back",
)
LATER_KEYS += ("solar", "export_price_per_kwh", "wear_cost_per_kwh", "serve_partly")
LATER_KEYS += ("drop_apostrophes",)
SHARES = {"reserve_soc": 100, "efficiency": 1}  # and the highest of each
DURATIONS = ("slot_minutes", "max_travel_minutes")


def from_toml(place: Place, context: Context) -> dict[str, Any]:
    text = decode(place.read(), place.name, context)
    text = text.replace("\r\n", "\n").replace("\r", "\n").replace("\u00a0", " ")
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        found = re.search(r"line (\d+)", str(error))
        lines = text.rstrip("\n").split("\n")
        number = min(int(found[1]), len(lines)) if found else len(lines)
        line = lines[number - 1].strip()
        raise InputError(
            f"{place.name}, line {number}: {line[:80]!r} {_slip_in(line, str(error))}"
        ) from None


def _slip_in(line: str, error: str) -> str:
    """What is wrong with a line of TOML, for someone who has never heard of TOML."""
    key, equals, value = (part.strip() for part in line.partition("#")[0].partition("="))
    if re.fullmatch(r"-?\d+,\d+", value):
        return f"has a decimal comma; write {key} = {value.replace(',', '.')}"
    if re.search("[“”„‘’«»]", value):
        return 'has curly quotation marks; type straight ones: "like this"'
    if "\\" in value:
        return "has a backslash; write the path with /"
    if "overwrite" in error or "twice" in error:
        return "sets something a second time; keep one of the two"
    if equals and value and value[0] not in "\"'[{":
        return (
            f'is neither a plain number nor in quotation marks; for text, write {key} = "{value}"'
        )
    return 'cannot be read; write each setting as key = value, and text in "quotes"'


def from_rows(rows: Sequence[Sequence[Any]]) -> dict[str, Any]:
    """A key and its value on each row, or a row of keys above a row of values."""
    cleaned = [row for row in ([tidy(cell) for cell in row] for row in rows) if any(row)]
    known = set(map(squash, KEYS))
    for above, below in pairwise(cleaned):
        if sum(squash(str(cell)) in known for cell in above) > 1:
            cleaned = [list(pair) for pair in zip(above, below, strict=False)]
            break
    filled = ([cell for cell in row if cell != ""] for row in cleaned)
    return {
        str(row[0]): row[1]
        for row in filled
        if len(row) > 1 and squash(str(row[1])) not in ("value", "values")
    }


class Config:
    """Checked settings. Those on spellings go into the context."""

    def __init__(self, given: Mapping[str, Any], name: str, context: Context) -> None:
        self.name = name
        self._context = context
        self.values: dict[str, Any] = {}
        self.given: dict[str, Any] = {}
        self._gather(given)
        solar = self.given.get("solar", "solar.csv")
        if not re.search(r"\.[a-z]|file", str(solar), re.I):  # a remark, from before it was a key
            context.warn(
                f"{name}, solar: {self.given.pop('solar')!r} names no file, so it is ignored"
            )
        for key in sorted(self.given, key=lambda key: (key in NUMBERS, key in ("start", "end"))):
            try:
                self.values[key] = self._read(key, self.given[key])
            except ValueError as why:
                value = "" if key in DESCRIPTIONS else f"{as_text(self.given[key])!r} "
                if key in LATER_KEYS and key not in FILES:
                    context.warn(f"{name}, {key}: {value}{why}. Until then, it is ignored")
                else:
                    context.faults.append(f"{name}, {key}: {value}{why}")
            if key == "tariff" and not self.has_tariff:
                context.warn(f"{name}, tariff: {self.given[key]!r} names no file, so it is ignored")
            if key in ("encoding", "decimal", "date_order", "repeated_hour"):
                setattr(context, key, self.values.get(key))
        context.ignore = self.get("ignore", ())

    def _gather(self, given: Mapping[str, Any]) -> None:
        spellings = {squash(key): key for key in KEYS}
        for key, value in given.items():
            is_description = key == "columns" or (key in FILES and "file" in str(value))
            if key.lower().startswith("columns.") and key.count(".") == 2:  # a workbook's row
                _, table, name = key.split(".")
                self.given.setdefault("columns", {}).setdefault(table, {})[name] = value
            elif isinstance(value, dict) and not is_description:  # a [section] changes nothing
                self._gather(value)
            elif squash(key) not in spellings:
                similar = difflib.get_close_matches(key, KEYS, 1)
                hint = f"did you mean {similar[0]}?" if similar else f"known are {', '.join(KEYS)}"
                # A misspelt setting would change the plan unnoticed.
                is_slip = similar and similar[0] not in LATER_KEYS
                said = f"{self.name}: {key!r} is not a setting; {hint}"
                if is_slip:
                    self._context.faults.append(said)
                else:
                    self._context.notes.append(WARNING * bool(similar) + said)
            elif value is not None:
                self.given[spellings[squash(key)]] = tidy(value)

    def get(self, key: str, default: Any = None) -> Any:
        return self.values.get(key, default)

    def _read(self, key: str, value: Any) -> Any:
        if unusable := why_unusable(value):
            raise ValueError(unusable)
        if key in NUMBERS:
            return self._number(key, value)
        if key in CHOICES:
            if str(value).lower() not in CHOICES[key]:
                raise ValueError("is not known; give " + " or ".join(map(repr, CHOICES[key])))
            return str(value).lower()
        if key in ("start", "end"):
            return self._instant(value)
        if key in FILES:
            entries = value if isinstance(value, list | tuple) else [value]
            files = [read_description(each, of_power=key != "prices") for each in entries]
            if not files or not all(each.file for each in files):
                raise ValueError(f'names no file; give a path, or file = "..." under [[{key}]]')
            return files
        if key == "ignore":
            names = value if isinstance(value, list | tuple) else str(value).split(",")
            return [as_text(name).strip() for name in names]
        if key in SWITCH_KEYS:
            if as_text(value).lower() not in SWITCHES:
                raise ValueError("is not known; give true or false")
            return SWITCHES[as_text(value).lower()]
        if key == "tariff":
            return str(value).replace("\\", "/")
        if key == "columns":
            return read_columns(value)
        try:
            if key == "encoding":
                "".encode(codecs.lookup(str(value)).name)
            return ZoneInfo(str(value)) if key == "timezone" else str(value)
        except (LookupError, ValueError, OSError):
            example = "Europe/Berlin" if key == "timezone" else "cp1250"
            raise ValueError(f'is not known; give a name such as "{example}"') from None

    def _number(self, key: str, value: Any) -> float:
        low, allowed = NUMBERS[key]
        if key in DURATIONS and (elapsed := times.duration(value)) is not None:
            value = elapsed.total_seconds() / 60
        in_percent = key in SHARES and str(value).endswith("%")
        try:
            number = numbers.parse(
                value[:-1].strip() if in_percent else value, self._context.decimal, "."
            )
        except ValueError:
            number = math.nan
        number /= 100 if in_percent and key == "efficiency" else 1
        if number > SHARES.get(key, math.inf):
            raise ValueError(
                f'is above {SHARES[key]}; give a number up to that, or text like "92%"'
            )
        if key == "reserve_soc" and 0 < number < 1 and not in_percent:
            raise ValueError(
                f'may be a fraction or a percentage; write "{number:g}%" or "{100 * number:g}%"'
            )
        if key.endswith("_tier") and number % 1:
            raise ValueError("is not a whole number; give 1 for the first tier")
        if key == "format_version" and number > FORMAT_VERSION:
            raise ValueError("is from a newer distsolve; upgrade to read it")
        high = math.inf if key == "max_travel_minutes" else limits.LARGEST_NUMBER
        if not (low <= number <= high and (allowed or number > low)):
            least = "" if low == -math.inf else f" {'from' if allowed else 'above'} {low}"
            raise ValueError(f"is not a number{least}; give one")
        return number

    def _instant(self, value: Any) -> float:
        both = [self.given.get("start"), self.given.get("end")]
        try:
            moment = times.parse(value, self._context.date_order or times.settle_order(both, None))
        except ValueError as error:
            ambiguous = isinstance(error, numbers.Ambiguous)
            raise ValueError(times.DAY_OR_MONTH if ambiguous else times.NOT_A_TIME) from None
        if not isinstance(moment, datetime):
            raise ValueError("has no date; write it like 2026-03-14 18:30")
        zone = self.get("timezone", ZoneInfo("UTC"))
        return instant(moment, zone, self._context.repeated_hour)

    @property
    def has_tariff(self) -> bool:
        return "." in self.get("tariff", "")

    def has_sound_clock(self) -> bool:
        if "timezone" not in self.given:
            self._context.faults.append(
                f'{self.name}: no timezone; add one such as timezone = "Europe/Berlin"'
            )
        wanted = {"timezone"} | ({"start", "end", "slot_minutes"} & set(self.given))
        return wanted <= set(self.values)


def instant(moment: datetime, zone: tzinfo, repeated_hour: str | None) -> float:
    before, after = times.readings(moment, zone)
    if before > after or (before < after and repeated_hour is None):
        raise ValueError((times.SKIPPED if before > after else times.REPEATED).format(zone=zone))
    return after if repeated_hour == "second" else before
