"""A copy of an instance with changes. It is read again from its sources, so every check applies."""

import difflib
from collections.abc import Collection, Mapping
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from distsolve.base.errors import InputError
from distsolve.data.columns import COLUMNS
from distsolve.io.context import Context
from distsolve.io.instance.reading import Understood, assemble, prepared
from distsolve.io.instance.sources import Origin, Sources
from distsolve.io.settings import KEYS, Config
from distsolve.io.tables import sheets, units
from distsolve.io.tables.fields import FIELDS
from distsolve.io.tables.sheets import Cells, Sheet, as_text, tidy
from distsolve.io.tables.table import Table

EVERY_ID = "*"
MOST_NAMED = 30
# The column by whose value the rows of a table are picked.
ID_OF = {
    "stations": "station_id",
    "vehicles": "vehicle_id",
    "sites": "site_id",
    "demand_charges": "site_id",
    "curves": "model",
    "trips": "vehicle_id",
    "storage": "storage_id",
    "outages": "station_id",
}


def changed(origin: Origin, changes: Mapping[str, Any]) -> Understood:
    """A key is a setting, a table's name, or `table.id.column`."""
    context = Context(notes=list(origin.notes), unused_files=list(origin.unused_files))
    cells = {key: value for key, value in changes.items() if "." in key}
    tables = {key: value for key, value in changes.items() if _is_table(key, value)}
    settings = {key: changes[key] for key in changes if key not in cells and key not in tables}
    for key in settings:
        _require_known(key, [*KEYS, *COLUMNS], "a setting or a table")

    old = origin.sources
    given = dict(old.config.given)
    if "columns" in given:  # a description is of the table that it came with
        described = given["columns"].items()
        given["columns"] = {name: each for name, each in described if name.lower() not in tables}
    if "prices" in tables:
        given.pop("prices", None)
    config = Config(given | settings, old.config.name, context)
    found = {name: sheet for name, sheet in old.sheets.items() if name not in tables}
    if "prices" in settings and not all(each.add for each in config.get("prices", ())):
        found.pop("prices", None)
    found |= {name: sheets.from_frame(name, t) for name, t in tables.items() if t is not None}
    sources = replace(old, sheets=found, config=config, files=dict(old.files))
    for key, value in cells.items():
        _set_cells(sources, key, value, context)
    return assemble(sources, context)


def with_those_on_duty(origin: Origin, ids: frozenset[str]) -> Understood:
    context = Context(notes=list(origin.notes), unused_files=list(origin.unused_files))
    return assemble(replace(origin.sources, on_duty=ids), context)


def _is_table(key: str, value: Any) -> bool:
    """`prices` is also the setting that names price files."""
    names_files = isinstance(value, str | list | tuple) or hasattr(value, "__fspath__")
    return key in COLUMNS and not (key == "prices" and names_files)


def _require_known(name: str, known: Collection[str], what: str) -> None:
    if name not in known:
        similar = difflib.get_close_matches(name, known, 1)
        names = ", ".join(list(known)[:MOST_NAMED]) + ", ..." * (len(known) > MOST_NAMED)
        hint = f"did you mean {similar[0]}? " if similar else ""
        raise InputError(f"{name!r} is not {what}; {hint}known are {names}")


def require_key(origin: Origin, key: str) -> None:
    """Raise unless it is a setting, or names cells that there are."""
    if "." in key:
        _cells_of(origin.sources, key, Context())
    else:
        _require_known(key, KEYS, "a setting, nor of the form table.id.column")


def _cells_of(sources: Sources, key: str, context: Context) -> tuple[Table, np.ndarray]:
    """The table of a key, and a mask of its rows. An id may have dots in it."""
    role, _, rest = key.partition(".")
    name, _, field = rest.rpartition(".")
    _require_known(role, [each for each in ID_OF if each in sources.sheets], "a table with ids")
    if not name:
        raise InputError(f"{key!r} names no row; write {role}.ID.{field}, with * for every id")
    _require_known(field, COLUMNS[role], f"a column of {role}")
    sheet = prepared(role, sources.sheets[role], sources, context)
    table = Table(sheet, Context(), list(COLUMNS[role]))
    ids = table.cells(ID_OF[role])
    texts = [as_text(each) for each in ids.values]
    if name != EVERY_ID:
        _require_known(name, texts, f"a {ID_OF[role]} of {sheet.name}")
    return table, np.array([name in (EVERY_ID, each) for each in texts], bool)[ids.codes]


def _set_cells(sources: Sources, key: str, value: Any, context: Context) -> None:
    """Change the sources in place."""
    role = key.partition(".")[0]
    field = key.rpartition(".")[2]
    table, rows = _cells_of(sources, key, context)
    sheet = table.sheet
    if field in table:
        place = table.bound[field].place
    elif field in sheet.described:
        raise InputError(f"{key!r} cannot be set, as {sheet.name} is read without {field}")
    else:
        place = len(sheet.headers)
        sheet = replace(
            sheet, headers=[*sheet.headers, field], columns=[*sheet.columns, table.cells(field)]
        )
    if isinstance(value, Real):
        value = float(value) / _factor(table, field)
    sources.sheets[role] = _with_cells(sheet, place, rows, tidy(value))


def _factor(table: Table, field: str) -> float:
    """What leads from the unit of the user's column to the field's own."""
    if field not in table:
        return 1.0
    unit = table.bound[field].unit
    if FIELDS[field].kind == "money":
        return units.price_factor(unit.over(units.parse("per_kwh", "money"))) or 1.0
    if FIELDS[field].kind == "demand price":
        return units.demand_price_factor(unit)
    measure = table.measure(field)
    return measure.factor if measure else 1.0


def _with_cells(sheet: Sheet, place: int, rows: np.ndarray, value: Any) -> Sheet:
    values, codes = sheet.columns[place]
    cells = Cells([*values, value], np.where(rows, len(values), codes))
    columns = list(sheet.columns)
    columns[place] = cells.rows(np.arange(len(rows)))  # without the values that are gone
    return replace(sheet, columns=columns)
