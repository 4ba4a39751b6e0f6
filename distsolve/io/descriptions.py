"""`[columns.*]` and `[[prices]]`: what the settings say about a file that is not to be edited."""

import difflib
import os
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, replace
from datetime import tzinfo
from typing import Any

from distsolve.io.tables import units, zones
from distsolve.io.tables.fields import FIELDS, METERED, TABLES, Described
from distsolve.io.tables.sheets import Sheet, as_text

Columns = Mapping[str, Described]  # by field
MOST_SHIFT_DAYS = 20_000
SHORT_NAMES = {"trips": {"to": "to_place", "from": "from_place"}}
Filter = Mapping[str, tuple[str, ...]]  # the values that a column may hold


@dataclass(frozen=True)
class Description:
    """A price file. What it leaves open comes from a known market's, or from the headers."""

    file: str | None = None
    columns: Columns = field(default_factory=dict)
    unit: str | None = None
    timezone: tzinfo | None = None
    stamp: str | None = None  # "start" or "end" of its interval
    where: Filter = field(default_factory=dict)
    add: bool = False
    currency: str | None = None
    date_order: str | None = None
    decimal: str | None = None
    is_entry: bool | None = None  # whether it is one of a list, and not just a path
    # Of a file of power.
    site_id: str | None = None
    shift_days: int | None = None
    scale: float | None = None

    def over(self, other: "Description") -> "Description":
        """This description, with the other's parts where it has none."""
        own = {key: value for key, value in vars(self).items() if value is not None}
        own["columns"] = {**other.columns, **self.columns}
        for name, column in self.columns.items():  # both may describe one column
            if (theirs := other.columns.get(name)) and theirs.names == column.names:
                own["columns"][name] = Described(
                    column.names, column.unit or theirs.unit, column.timezone or theirs.timezone
                )
        own["where"] = {**other.where, **self.where}
        return replace(other, **own)


Source = tuple[Sheet, Description]


def read_columns(given: Any) -> dict[str, Columns]:
    """All of `[columns.*]`, by table. Raises `ValueError` with what is wrong."""
    tables: dict[str, Columns] = {}
    for table, columns in _entries(given, TABLES, "table").items():
        short = SHORT_NAMES.get(table, {})
        entries = _entries(columns, [*TABLES[table], *short], f"field of {table}")
        entries = {short.get(name, name): value for name, value in entries.items()}
        tables[table] = {name: _column(name, value) for name, value in entries.items()}
    return tables


def read_description(given: Any, of_power: bool = False) -> Description:
    """One entry of `[[prices]]`, or of a list of files `of_power`; or a plain path."""
    is_entry = not isinstance(given, str | os.PathLike)
    readers: dict[str, Callable[[Any], Any]] = {
        "file": lambda path: os.fspath(path).replace("\\", "/"),
        "unit": lambda text: _unit("base_kw" if of_power else "price", text),
        "timezone": _zone,
        "stamp": _one_of("start", "end"),
        "where": read_filter,
        "date_order": _one_of("dmy", "mdy"),
        "decimal": _one_of(".", ","),
    }
    if of_power:
        readers |= {"site_id": as_text, "shift_days": _whole_days, "scale": _positive}
        fields = ["time", "end", "days", "value"]
    else:
        readers |= {"add": _one_of(True, False), "currency": as_text}
        fields = [name for name in TABLES["prices"] if name not in ("slot", "currency")]
    entries = _entries(given if is_entry else {"file": given}, [*readers, *fields], "key")
    parts = {}
    for key in readers.keys() & entries.keys():
        try:
            parts[key] = readers[key](entries[key])
        except (ValueError, TypeError) as why:
            raise ValueError(f"{key}: {why}") from None
    columns = {name: _column(name, entries[name]) for name in fields if name in entries}
    if "value" in columns:
        parts["unit"] = columns["value"].unit or parts.get("unit")
    return Description(columns=columns, is_entry=is_entry or None, **parts)


def _whole_days(value: Any) -> int:
    if not isinstance(value, int) or abs(value) > MOST_SHIFT_DAYS:
        raise ValueError("give a whole number of days, such as 7")
    return value


def _positive(value: Any) -> float:
    if not isinstance(value, int | float) or not 0 < value < float("inf"):
        raise ValueError("give a number above 0")
    return float(value)


def read_filter(given: Any) -> Filter:
    if not isinstance(given, Mapping):
        raise ValueError('write it like { TYPE = "TRADE" }')
    listed = {key: each if isinstance(each, list) else [each] for key, each in given.items()}
    return {key: tuple(map(as_text, values)) for key, values in listed.items()}


def _entries(given: Any, known: Collection[str], what: str) -> dict[str, Any]:
    if not isinstance(given, Mapping):
        raise ValueError(f"{given!r} is not a list of keys with their values")
    entries = {str(key).strip().lower(): value for key, value in given.items()}
    for key in entries:
        if key not in known:
            similar = difflib.get_close_matches(key, known, 1)
            hint = f"did you mean {similar[0]}?" if similar else f"known are {', '.join(known)}"
            raise ValueError(f"{key!r} is no {what}; {hint}")
    return entries


def _column(name: str, given: Any) -> Described:
    parts = given if isinstance(given, Mapping) else {"column": given}
    parts = _entries(parts, ("column", "unit", "timezone"), f"key of {name}")
    names = parts.get("column", name)
    name = "base_kw" if name == "value" else name
    is_time = FIELDS[name].kind == "time"
    names = [] if names in (False, "") else names if isinstance(names, list | tuple) else [names]
    if len(names) > (3 if is_time else 1):
        raise ValueError(f"{name} has several columns; only a time may: its date, then its time")
    if "timezone" in parts and not is_time:
        raise ValueError(f"{name} is no time, so it has no timezone")
    return Described(
        tuple(map(as_text, names)),
        _unit(name, parts["unit"]) if "unit" in parts else None,
        _zone(parts["timezone"]) if "timezone" in parts else None,
    )


def _unit(name: str, text: Any) -> str:
    kind = FIELDS[name].kind
    unit = units.parse(str(text), kind)
    if kind == "demand price":
        fits = (unit.per or unit.measure or units.MEASURES["kw"]).kind == "power"
    elif kind == "money":
        energy = unit.per or unit.measure
        fits = energy.kind == "energy" if energy else unit.money is not None
    else:
        fits = (
            unit.measure is not None
            and unit.measure.kind in (kind, "energy" * (name in METERED))
            and not unit.per
        )
    if unit.unknown or not fits:
        known = units.symbols(kind)
        usual = "per_kwh, per_mwh, ct/kWh or EUR/MWh" if kind == "money" else ", ".join(known)
        raise ValueError(f"{text!r} is no unit of {name}; give {usual or 'none'}")
    return str(text)


def _zone(text: Any) -> tzinfo:
    try:
        return zones.named(str(text))
    except ValueError:
        raise ValueError(f'{text!r} is no time zone; give one like "Europe/Berlin"') from None


def _one_of(*choices: Any) -> Callable[[Any], Any]:
    def read(value: Any) -> Any:
        if value not in choices:
            raise ValueError(f"give {' or '.join(repr(each).lower() for each in choices)}")
        return value

    return read
