"""`[columns.*]` and `[[prices]]`: what the settings say about a file that is not to be edited."""

import difflib
import os
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, replace
from datetime import tzinfo
from typing import Any

from distsolve.io.tables import units, zones
from distsolve.io.tables.fields import FIELDS, TABLES, Described
from distsolve.io.tables.sheets import Sheet, as_text

Columns = Mapping[str, Described]  # by field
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

    def over(self, other: "Description") -> "Description":
        """This description, with the other's parts where it has none."""
        own = {key: value for key, value in vars(self).items() if value is not None}
        own["columns"] = {**other.columns, **self.columns}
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


def read_description(given: Any) -> Description:
    """One entry of `[[prices]]`, or a plain path."""
    if isinstance(given, str | os.PathLike):
        given = {"file": given}
    readers: dict[str, Callable[[Any], Any]] = {
        "file": lambda path: os.fspath(path).replace("\\", "/"),
        "unit": lambda text: _unit("price", text),
        "timezone": _zone,
        "stamp": _one_of("start", "end"),
        "where": read_filter,
        "add": _one_of(True, False),
        "currency": as_text,
        "date_order": _one_of("dmy", "mdy"),
        "decimal": _one_of(".", ","),
    }
    fields = [name for name in TABLES["prices"] if name not in ("slot", "currency")]
    entries = _entries(given, [*readers, *fields], "key")
    parts = {}
    for key in readers.keys() & entries.keys():
        try:
            parts[key] = readers[key](entries[key])
        except (ValueError, TypeError) as why:
            raise ValueError(f"{key}: {why}") from None
    columns = {name: _column(name, entries[name]) for name in fields if name in entries}
    return Description(columns=columns, **parts)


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
    if kind == "money":
        energy = unit.per or unit.measure
        fits = energy.kind == "energy" if energy else unit.money is not None
    else:
        fits = unit.measure is not None and unit.measure.kind == kind and not unit.per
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
