"""Find an instance's tables in a folder, a workbook or frames, and read them as one."""

import difflib
import os
from collections.abc import Mapping
from typing import Any

from distsolve.arrays import make_table
from distsolve.errors import InputError
from distsolve.instance import Instance
from distsolve.io import limits, settings
from distsolve.io.context import Context
from distsolve.io.instance.clock_form import STATION_FIELDS, VEHICLE_FIELDS, read_clock_form
from distsolve.io.instance.slot_form import read_slot_form
from distsolve.io.settings import Config
from distsolve.io.storage.places import Place
from distsolve.io.tables import sheets
from distsolve.io.tables.fields import match
from distsolve.io.tables.margins import trimmed
from distsolve.io.tables.sheets import Sheet
from distsolve.io.tables.table import Table

TABLES = ("stations", "vehicles", "prices", "travel", "sites")


def read(path: str | os.PathLike[str]) -> Instance:
    """Read an instance from a folder or a workbook, here or at a URI such as s3://bucket/day.

    Raises `InputError` with all the faults that it can find.
    """
    place, context = Place.of(path), Context()
    kind = place.kind()
    if kind == "folder":
        return _read_folder(place, context)
    if kind == "file" and _ending(place.name) in sheets.WORKBOOKS:
        return _read_workbook(place, context)
    fault = "is a single table" if kind else "does not exist"
    raise InputError(f"{place} {fault}; give the folder that holds the tables, or a workbook")


def from_frames(frames: Mapping[str, Any], given: Mapping[str, Any]) -> Instance:
    context, found = Context(), {}
    config = Config(given, "the settings", context)
    for name, frame in frames.items():
        with context.gathering():
            if frame is not None:
                found[name] = sheets.from_frame(name, frame)
    context.stop_if_faulty()
    return _assemble(found, config, Place("."), context)


def _ending(name: str) -> str:
    return name.rpartition(".")[2].lower()


def _read_folder(place: Place, context: Context) -> Instance:
    names = [name for name in place.names() if not name.startswith(("~$", "."))]
    tables = [name for name in names if _ending(name) in sheets.ENDINGS]
    stems = {name: name.rpartition(".")[0].lower() for name in tables}
    books = [name for name in tables if _ending(name) in sheets.WORKBOOKS]
    if len(books) == 1 and not {"stations", "vehicles"} & set(stems.values()):
        return _read_workbook(place / books[0], context)
    config = Config(_given_in(place, context), "instance.toml", context)

    found: dict[str, Sheet] = {}
    unreadable = False
    for table in TABLES:
        files = [name for name in tables if stems[name] == table]
        if files and not (table == "prices" and "prices" in config.values):
            with context.gathering():
                if len(files) > 1:
                    raise InputError(f"{' and '.join(files)} both hold the {table}; keep one")
                found[table] = sheets.load(place / files[0], context)
            unreadable |= table not in found
    if unreadable:
        context.stop_if_faulty()
    _warn_of_near_misses(stems, found, config, context)
    return _assemble(found, config, place, context)


def _given_in(folder: Place, context: Context) -> dict[str, Any]:
    for name in folder.names():
        if name.lower() == "instance.toml":
            return settings.from_toml(folder / name, context)
    return {}


def _read_workbook(place: Place, context: Context) -> Instance:
    book = {
        title.strip(): rows for title, rows in sheets.workbook(place.read(), place.name).items()
    }
    stems = {title: title.lower() for title in book}
    titles = {stem: title for title, stem in stems.items()}
    if "instance" in titles:
        given, name = settings.from_rows(book[titles["instance"]]), f"{place.name}, sheet instance"
    else:
        given, name = _given_in(place.parent, context), "instance.toml"
    config = Config(given, name, context)
    found = {
        table: sheets.from_rows(f"{place.name}, sheet {titles[table]}", book[titles[table]])
        for table in TABLES
        if book.get(titles.get(table, ""))
    }
    _warn_of_near_misses(stems, found, config, context)
    return _assemble(found, config, place.parent, context)


def _warn_of_near_misses(
    stems: Mapping[str, str], found: Mapping[str, Sheet], config: Config, context: Context
) -> None:
    absent = [table for table in TABLES if table not in found and table not in config.values]
    for name, stem in stems.items():
        for near in difflib.get_close_matches(stem, absent, 1, 0.7) if stem not in TABLES else ():
            context.notes.append(f"{name} is ignored; did you mean to call it {near}?")


def _assemble(found: dict[str, Sheet], config: Config, folder: Place, context: Context) -> Instance:
    try:
        return _read_tables(found, config, folder, context)
    except InputError as error:
        hints = [note for note in context.notes if "did you mean" in note]
        raise InputError(dict.fromkeys([*context.faults, *error.faults, *hints])) from None


def _read_tables(
    found: dict[str, Sheet], config: Config, folder: Place, context: Context
) -> Instance:
    found = {table: trimmed(sheet, context) for table, sheet in found.items()}
    price_files = (folder / path for path in config.get("prices", ()))
    price_sheets = [trimmed(sheets.load(file, context), context) for file in price_files]
    if price_sheets:
        found["prices"] = price_sheets[0]
    if absent := [table for table in TABLES[:3] if table not in found]:
        raise InputError(
            f"{folder}: no table {table}; add {table}.csv (or .parquet, .arrow or .xlsx)"
            for table in absent
        )
    headers = found["vehicles"].headers
    clock = any(match(header, "energy_kwh") for header in headers)
    if not clock and not any(match(header, "slots") for header in headers):
        raise InputError(
            f"{found['vehicles'].name}: no column energy_kwh (clock form) or slots (slot form); "
            f"add one, or rename one of: {', '.join(headers[:12])}"
        )
    fields = ("station_id", "chargers", *(STATION_FIELDS if clock else ()))
    stations = Table(found["stations"], context, fields)
    fields = ("vehicle_id", "station_id", *(VEHICLE_FIELDS if clock else ("slots",)))
    vehicles = Table(found["vehicles"], context, fields)
    stations.require("station_id", "chargers")
    vehicles.require("vehicle_id")
    for table, most in ((stations, limits.STATIONS), (vehicles, limits.VEHICLES)):
        limits.require(f"{table.name}, rows", len(table), most, "split the instance by region")
    if not len(stations):
        raise InputError(f"{stations.name} has no rows; add at least one station")

    station_ids, vehicle_ids = stations.ids("station_id"), vehicles.ids("vehicle_id")
    chargers = stations.numbers("chargers", low=0, high=limits.CHARGERS, whole=True)
    index = {name: i for i, name in enumerate(station_ids)}
    if clock:
        price_sheets = price_sheets or [found["prices"]]
        parts, columns = read_clock_form(stations, vehicles, index, found, price_sheets, config)
    elif len(price_sheets) > 1:
        raise InputError(f"{config.name}, prices: the slot form takes one file; join them")
    else:
        parts, columns = read_slot_form(stations, vehicles, index, found, config.get("currency"))
    columns["stations"] |= {"station_id": station_ids, "chargers": chargers}
    columns["vehicles"] |= {"vehicle_id": vehicle_ids}
    tables = {name: make_table(each) for name, each in columns.items()}
    return Instance(parts, tables, tuple(dict.fromkeys(context.notes)))
