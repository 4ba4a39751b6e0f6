"""Columns and files that have one of our names and hold something else.

An instance may have been stored before a name got its meaning, and it must still open. So where
most of an added column cannot be read, it is ignored with a warning. A stray cell in a column that
does hold what it says stays an error, and so does any fault in a column that the user described.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from distsolve.base.arrays import Array
from distsolve.base.errors import InputError
from distsolve.data.columns import COLUMNS
from distsolve.io.context import Context
from distsolve.io.instance.billing import period_number
from distsolve.io.tables import months
from distsolve.io.tables.binding import bind, content, how_to_describe, no_column
from distsolve.io.tables.fields import Described, squash
from distsolve.io.tables.sheets import Cells, Sheet, as_text
from distsolve.io.tables.table import Table

# What people type for "does not apply", without its punctuation.
PLACEHOLDERS = frozenset(["", "na", "nan", "none", "null", "unknown", "tbd", "notapplicable", "ka"])
# The added columns that are always read as numbers, with the numbers that each can hold.
ADDED_NUMBERS: dict[str, dict[str, Callable[[Array], Array]]] = {
    "vehicles": {
        "max_ac_kw": lambda kw: kw > 0,
        "max_dc_kw": lambda kw: kw > 0,
        "kwh_per_km": lambda kwh: kwh >= 0,
        "discharge_kw": lambda kw: kw >= 0,
        "phases": lambda phases: np.isin(phases, (1, 2, 3)),
    },
    "trips": {"depart_soc": lambda soc: (soc >= 0) & (soc <= 100)},
    "sites": {"base_kw": np.isfinite, "solar_kw": np.isfinite, "export_limit_kw": np.isfinite},
    "demand_charges": {"minutes": lambda minutes: minutes > 0},
    "stations": {
        "connect_minutes": lambda minutes: minutes >= 0,
        "session_fee": lambda fee: fee >= 0,
        "discharge_kw": lambda kw: kw >= 0,
    },
    "prices": {"markup_per_kwh": np.isfinite, "export_price": np.isfinite},
}
ADDED_WORDS = {"per": period_number, "months": months.parse}
ALL_DAY = ("247", "24h", "24hours", "always", "allday")
ADDED_TABLES = {
    "demand_charges": ("site_id", "price_per_kw"),
    "curves": ("model", "soc"),
    "trips": ("vehicle_id", "depart"),
}
# A table with so many of the right columns is meant as this one, and gets its errors.
TELLING_COLUMNS = {"storage": 4, "readings": 3, "chargers": 3}
LATER_TABLES = (*ADDED_TABLES, *TELLING_COLUMNS, "outages")
FEW_ROWS = 2  # among which an unknown id is more likely a slip than a sign of another table
WITHOUT_TABLE = "Until then, the instance is read without this table"


def without_namesakes(sheet: Sheet, context: Context) -> Sheet:
    """The sheet, described as lacking the added columns that hold something else."""
    numbers = ADDED_NUMBERS.get(sheet.role, {})
    for field, column in COLUMNS[sheet.role].items():
        if field in sheet.described or not column.is_added:
            continue
        try:
            table = Table(sheet, Context(decimal=context.decimal), [field])
            if field in table and field in numbers:
                sheet = _without_placeholders(table, field, numbers[field], context)
            elif field in table and field in ("end", "known", "opens", "closes"):
                sheet = _with_times(table, field)
            elif field in table and field in ADDED_WORDS:
                _require_words(table, field, ADDED_WORDS[field])
        except InputError as error:
            context.warn(f"{error.faults[0]}. Until then, the instance is read without {field}")
            sheet = replace(sheet, described={**sheet.described, field: Described(())})
    return sheet


def is_namesake(sheet: Sheet, others: dict[str, Sheet], has_tariff: bool, context: Context) -> bool:
    """Whether an added table lacks the columns that would make it one. If so, warn."""
    if sheet.role in TELLING_COLUMNS and not sheet.described:
        return _has_few_columns(sheet, context)
    if sheet.role == "outages" and not sheet.described:
        return _holds_no_outages(sheet, others["stations"], context)
    if sheet.role not in ADDED_TABLES or sheet.described:
        return False
    key, amount = ADDED_TABLES[sheet.role]
    try:
        table = Table(sheet, Context(decimal=context.decimal), (key, amount))
        table.require(key)
        stations = others["stations"]
        if sheet.role == "trips":
            _require_duties(sheet, others["vehicles"])
        elif not (has_tariff and sheet.role == "demand_charges"):  # then it may hold only peaks
            table.require(amount)
            if key == "site_id" and not bind(stations, [key]):
                raise InputError(f"{sheet.name} needs sites; give {stations.name} a column {key}")
            values = table.loose_numbers(amount)
            _require_most(table, amount, np.isfinite(values), ~np.isnan(values))
    except InputError as error:
        context.warn(f"{error.faults[0]}. {WITHOUT_TABLE}")
        return True
    return False


def _has_few_columns(sheet: Sheet, context: Context) -> bool:
    columns = COLUMNS[sheet.role]
    try:
        bound = bind(sheet, list(columns))
    except InputError:
        return False
    has_id = sheet.role != "chargers" or "charge_point_id" in bound
    has_value = sheet.role != "readings" or bool(
        {"soc", "delivered_kwh", "charger", "lat"} & set(bound)
    )
    if len(bound) >= TELLING_COLUMNS[sheet.role] and has_id and has_value:
        return False
    wanted = ", ".join(name for name in columns if name not in bound)
    context.warn(f"{sheet.name} has none of the columns {wanted}. {WITHOUT_TABLE}")
    return True


def _holds_no_outages(sheet: Sheet, stations: Sheet, context: Context) -> bool:
    """A row without times takes a whole station away, so nothing is guessed."""
    trial = Context(decimal=context.decimal)
    try:
        table = Table(sheet, trial, list(COLUMNS["outages"]))
        table.require("station_id")
        known = set(Table(stations, trial, ["station_id"]).text("station_id"))
        is_known = np.array([name in known for name in table.text("station_id")], bool)
        if len(table) > FEW_ROWS:
            _require_most(table, "station_id", is_known, np.ones(len(table), bool))
        bound = {each.place for each in table.bound.values()}
        others = [place for place in range(len(sheet.headers)) if place not in bound]
        has_times = "from" in table or "to" in table
        is_dated = any(content(sheet, place) for place in others)
        if not has_times and (is_dated or (others and "charger" not in table)):
            table.require("from")
    except InputError as error:
        context.warn(f"{error.faults[0]}. {WITHOUT_TABLE}")
        return True
    return False


def _require_duties(trips: Sheet, vehicles: Sheet) -> None:
    """A table that lacks just one of a trip's columns is meant as trips, and gets its error."""
    fields = ("depart", "arrive", "to_place")
    bound = bind(trips, fields)
    if len(bound) < len(fields) - 1:
        raise InputError(no_column(trips, next(field for field in fields if field not in bound)))
    if not bind(vehicles, ("battery_kwh", "soc", "target_soc")):
        raise InputError(
            f"{trips.name} needs batteries; give {vehicles.name} the columns battery_kwh, soc and "
            "target_soc"
        )


def _without_placeholders(
    table: Table, field: str, is_possible: Callable[[Array], Array], context: Context
) -> Sheet:
    cells = table.cells(field)
    values = table.loose_numbers(field)
    is_read = np.isfinite(values) & is_possible(values)
    is_word = np.array([squash(as_text(value)) in PLACEHOLDERS for value in cells.values], bool)
    is_placeholder = ~is_read & ~cells.blank() & (is_word[cells.codes] | (values == 0))
    _require_most(table, field, is_read, ~cells.blank() & ~is_placeholder)
    if not is_placeholder.any():
        return table.sheet
    table.context = context
    table.warn(is_placeholder, field, lambda row: f"{as_text(cells.at(row))!r} is taken as a blank")
    blanked = set(cells.codes[is_placeholder].tolist())
    columns = list(table.sheet.columns)
    texts = ["" if code in blanked else value for code, value in enumerate(cells.values)]
    columns[table.bound[field].place] = Cells(texts, cells.codes)
    return replace(table.sheet, columns=columns)


def _require_most(table: Table, field: str, is_read: Array, is_given: Array) -> None:
    if 2 * np.count_nonzero(is_read) < np.count_nonzero(is_given):
        example = table.cells(field).at(int((is_given & ~is_read).argmax()))
        raise InputError(_holds_something_else(table, field, as_text(example)))


def _with_times(table: Table, field: str) -> Sheet:
    """Opening hours are times of day, or a word for all day."""
    place = table.bound[field].place
    cells = table.cells(field)
    texts = [
        "" if field != "end" and squash(as_text(value)) in ALL_DAY else value
        for value in cells.values
    ]
    columns = list(table.sheet.columns)
    columns[place] = Cells(texts, cells.codes)
    sheet = replace(table.sheet, columns=columns)
    given = [as_text(value) for value in texts if value != ""]
    holds = content(sheet, place)
    if given and not (holds if field in ("end", "known") else holds == "clock"):
        raise InputError(_holds_something_else(table, field, given[0]))
    return sheet


def _require_words(table: Table, field: str, parse: Callable[[str], int]) -> None:
    cells = table.cells(field)
    is_read = np.zeros(len(cells.values), bool)
    for i, value in enumerate(cells.values):
        with suppress(ValueError):
            is_read[i] = parse(as_text(value)) > 0 and value != ""
    _require_most(table, field, is_read[cells.codes], ~cells.blank())


def _holds_something_else(table: Table, field: str, example: str) -> str:
    return (
        f"{table.name}, column {table.header(field)}: {example[:80]!r} is no {field}; correct the "
        f"column, or if another one holds it, {how_to_describe(table.sheet, field)}"
    )
