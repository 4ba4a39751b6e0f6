"""Find an instance's tables and settings in a folder, a workbook or frames."""

import difflib
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from distsolve.base.errors import InputError
from distsolve.io import limits, plans, settings
from distsolve.io.context import Context
from distsolve.io.descriptions import Description
from distsolve.io.instance.namesakes import LATER_TABLES, WITHOUT_TABLE
from distsolve.io.settings import FILES, Config
from distsolve.io.storage.places import Copy, Place
from distsolve.io.tables import sheets
from distsolve.io.tables.fields import TABLES
from distsolve.io.tables.margins import trimmed
from distsolve.io.tables.sheets import Sheet
from distsolve.io.tables.workbooks import read_workbook

SETTINGS_FILE = "instance.toml"
# Files that may well hold a table, but in a form that is not read.
OTHER_ENDINGS = ("json", "geojson", "jsonl", "xml", "xlsb", "numbers", "zip", "gz", "toml", "dat")
PROSE = re.compile(r"readme|licen[cs]e|changelog", re.I)


@dataclass(frozen=True)
class Sources:
    """An instance as it was given."""

    sheets: dict[str, Sheet]  # by table
    config: Config
    folder: Place  # to which the paths in the settings are relative
    files: dict[str, Copy] = field(default_factory=dict)  # those that have been read
    # For a re-plan, whose trips may be late or lie outside the horizon.
    is_live: bool = False
    on_duty: frozenset[str] = frozenset()  # vehicles that count even if their rows need nothing

    def file(self, path: str) -> Copy:
        """A file that the settings name. It is read once, so a changed instance sees the same."""
        if path not in self.files:
            place = self.folder / path
            self.files[path] = Copy(place.name, place.read())
        return self.files[path]

    def series(self, key: str, description: Description, context: Context) -> Sheet:
        """The table in one of the files that a setting lists."""
        sheet = trimmed(sheets.load(self.file(description.file or ""), context), context)
        is_entry = description.is_entry or key != "prices"
        return replace(sheet, role="prices", entry=f"[[{key}]]" * bool(is_entry))


@dataclass(frozen=True)
class Origin:
    """An instance's sources, and what was noted on finding them."""

    sources: Sources
    notes: tuple[str, ...]
    unused_files: tuple[str, ...]


def find(place: Place, context: Context) -> Sources:
    kind = place.kind()
    if kind == "folder":
        return _in_folder(place, context)
    if kind == "file" and _ending(place.name) in sheets.WORKBOOKS:
        return _in_workbook(place, context)
    fault = "is a single table" if kind else "does not exist"
    raise InputError(f"{place} {fault}; give the folder that holds the tables, or a workbook")


def in_frames(frames: Mapping[str, Any], given: Mapping[str, Any], context: Context) -> Sources:
    config = Config(given, "the settings", context)
    found = {}
    for name, frame in frames.items():
        with context.gathering():
            if frame is not None:
                found[name] = sheets.from_frame(name, frame)
    context.stop_if_faulty()
    return Sources(_unless_replaced(found, config, context), config, Place("."))


def _ending(name: str) -> str:
    return name.rpartition(".")[2].lower()


def _plain(name: str) -> str:
    return re.sub(r"[ -]", "_", name.lower())


def _in_folder(place: Place, context: Context) -> Sources:
    names = [name for name in place.names() if not name.startswith(("~$", "."))]
    tables = [name for name in names if _ending(name) in sheets.ENDINGS]
    stems = {name: _plain(name.rpartition(".")[0]) for name in tables}
    books = [name for name in tables if _ending(name) in sheets.WORKBOOKS]
    if len(books) == 1 and not {"stations", "vehicles"} & set(stems.values()):
        sources = _in_workbook(place / books[0], context)
        used = books
    else:
        config = Config(_given_in(place, context), SETTINGS_FILE, context)
        found = {}
        used = []
        unreadable = False
        for table in TABLES:
            files = [name for name in tables if stems[name] == table]
            if files and not _is_replaced(table, config):
                used += files
                try:
                    if len(files) > 1:
                        raise InputError(f"{' and '.join(files)} both hold the {table}; keep one")
                    found[table] = sheets.load(place / files[0], context)
                except InputError as error:
                    if table in LATER_TABLES and not isinstance(error, limits.AboveLimit):
                        context.warn(f"{error.faults[0]}. {WITHOUT_TABLE}")
                    else:
                        context.faults += error.faults
                        unreadable = True
        if unreadable:
            context.stop_if_faulty()
        sources = Sources(found, config, place)
    _list_unused_files([name for name in names if name not in used], sources, context)
    return sources


def _list_unused_files(names: list[str], sources: Sources, context: Context) -> None:
    named = {
        (sources.folder / each.file).name for key in FILES for each in sources.config.get(key, ())
    }
    named |= {(sources.folder / sources.config.get("tariff", "")).name}
    named |= set(plans.ALL_FILES) if plans.SUMMARY in names else set()
    for name in names:
        is_settings = name.lower() == sources.config.name == SETTINGS_FILE
        is_table = _ending(name) in (*sheets.ENDINGS, *OTHER_ENDINGS) and not PROSE.match(name)
        if is_table and not is_settings and name not in named:
            _pass_over(name, name.partition(".")[0], sources, context)


def _pass_over(name: str, stem: str, sources: Sources, context: Context) -> None:
    context.unused_files.append(name)
    absent = [t for t in TABLES if t not in sources.sheets and not _is_replaced(t, sources.config)]
    similar = difflib.get_close_matches(stem.lower(), absent, 1, 0.7)
    for table in similar or [table for table in absent if table.rstrip("s") in stem.lower()][:1]:
        if _ending(name) in OTHER_ENDINGS:
            remedy = f"{_ending(name).upper()} is not read, so save it as {table}.csv"
        else:
            remedy = f"did you mean to call it {table}?"
        context.hint(f"{name} is ignored; {remedy}")


def _is_replaced(table: str, config: Config) -> bool:
    """Files in the settings stand for the table of prices, unless they are all fees."""
    return table == "prices" and not all(each.add for each in config.get("prices", ()))


def _unless_replaced(found: dict[str, Sheet], config: Config, context: Context) -> dict[str, Sheet]:
    context.unused_files += [found[table].name for table in found if _is_replaced(table, config)]
    return {table: sheet for table, sheet in found.items() if not _is_replaced(table, config)}


def _given_in(folder: Place, context: Context) -> dict[str, Any]:
    names = {name.lower(): name for name in folder.names()}
    if SETTINGS_FILE in names:
        return settings.from_toml(folder / names[SETTINGS_FILE], context)
    for lower, name in names.items():
        if lower.startswith(f"{SETTINGS_FILE}.") or lower in ("instance.txt", "instances.toml"):
            context.hint(
                f"{name} is not read, as the settings must be in a file called just "
                f"{SETTINGS_FILE}; rename it (your system may be hiding the end of its name)"
            )
    return {}


def _in_workbook(place: Place, context: Context) -> Sources:
    book = {title.strip(): grid for title, grid in read_workbook(place.read(), place.name).items()}
    titles = {_plain(title): title for title, grid in book.items() if grid.rows}
    if "instance" in titles:
        given = settings.from_rows(book[titles["instance"]].rows)
        config = Config(given, f"{place.name}, sheet instance", context)
    else:
        config = Config(_given_in(place.parent, context), SETTINGS_FILE, context)
    found = {
        table: sheets.from_grid(f"{place.name}, sheet {titles[table]}", book[titles[table]])
        for table in TABLES
        if table in titles
    }
    sources = Sources(_unless_replaced(found, config, context), config, place.parent)
    for stem, title in titles.items():
        if stem not in (*TABLES, "instance"):
            _pass_over(f"{place.name}, sheet {title}", stem, sources, context)
    return sources
