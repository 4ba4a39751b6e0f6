"""A plan as a folder."""

import json
import os
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from datetime import datetime
from typing import Any, cast

import numpy as np
import pyarrow as pa

from distsolve.base.arrays import make_table, with_blanks
from distsolve.base.errors import InputError
from distsolve.data.summary import Summary
from distsolve.data.tables import Tables
from distsolve.io.context import Context
from distsolve.io.settings import FORMAT_VERSION
from distsolve.io.storage import atomic
from distsolve.io.storage.csv_out import encode_table, map_text, unguard
from distsolve.io.storage.outputs import require_writable
from distsolve.io.storage.places import Place
from distsolve.io.tables import sheets
from distsolve.io.tables.table import Table

SUMMARY = "summary.json"
REPORT = "report.html"
OUTDATED = (
    "outdated"  # the folder, inside its own, to which a batch moves a plan that no longer holds
)
INTERIM = "interim"  # the folder, inside its own, for the best plan while a solve runs on Ray
# A user may well have a file of such a name.
POWERS = ("power", "storage_power", "battery_trace")
TABLES = {
    "schedule": ("vehicle_id", "station_id", "charger", "first_slot", "last_slot", "cost"),
    "unserved": ("vehicle_id", "reason", "detail"),
    "shadow_prices": ("station_id", "slot", "shadow_price"),
    "site_shadow_prices": ("site_id", "slot", "shadow_price"),
    "power": ("vehicle_id", "slot", "power_kw"),
    "stay_shadow_prices": ("vehicle_id", "stay", "shadow_price"),
    "storage_power": ("storage_id", "slot", "power_kw"),
    "storage_shadow_prices": ("storage_id", "slot", "shadow_price"),
    "session_shadow_prices": ("station_id", "slot", "shadow_price", "price_per_kw"),
    "export_shadow_prices": ("site_id", "slot", "shadow_price"),
    "battery_trace": ("vehicle_id", "time", "soc", "event", "place"),
}
TIMES = ("depart", "start", "end", "time")
WHOLE = ("charger", "first_slot", "last_slot", "slot", "kept", "stay")
REAL = (
    "cost",
    "shadow_price",
    "energy_kwh",
    "power_kw",
    "km",
    "short_kwh",
    "booked_kw",
    "discharged_kwh",
    "soc",
    "price_per_kwh",
    "price_per_kw",
)
STATES = ("arrival_soc", "final_soc")  # blank for a vehicle without a battery
# These names are a plan's in any folder that has one. The others are told by their content.
FILES = (SUMMARY, *(f"{name}.csv" for name in TABLES if name not in POWERS))
ALL_FILES = (*FILES, *(f"{name}.csv" for name in POWERS))
# How every release's report begins.
REPORT_MARK = re.compile(rb"<!doctype html>.{0,600}img-src data:.{0,99}<title>Charging plan", re.S)
NUMBER_OR_NULL = (int, float, type(None))
SUMMARY_TYPES: dict[str, Any] = {
    "status": str,
    "cost": (int, float),
    "lower_bound": NUMBER_OR_NULL,
    "gap": NUMBER_OR_NULL,
    "served": int,
    "unserved": int,
}


def is_report(data: bytes) -> bool:
    return REPORT_MARK.match(data) is not None


def _has_table(place: Place, name: str) -> bool:
    file = place / f"{name}.csv"
    header = file.read().partition(b"\n")[0] if file.kind() == "file" else b""
    return all(column.encode() in header for column in TABLES[name])


def require_room(place: Place, powers: Sequence[str] = ()) -> None:
    """Refuse, before any work is done, a place where a plan would fail or destroy something.
    `powers` are those of `POWERS` that it will have."""
    if place.kind() == "file":
        raise InputError(f"{place} is a file; a plan needs a folder")
    require_writable(place)
    if place.kind():
        _own_files(place, powers)


def _own_files(place: Place, powers: Sequence[str]) -> list[str]:
    """The files that a new plan replaces. Raises if their names are taken by something else."""
    taken = [name for name in place.names() if name in FILES]
    try:
        if taken:
            atomic.read_set(place, SUMMARY, _read_summary)
    except InputError:
        raise InputError(
            f"{place} holds {taken[0]} but no plan of distsolve's; choose another folder"
        ) from None
    for name in (*taken, atomic.PENDING):
        if (place / name).kind() == ("file" if name == atomic.PENDING else "folder"):
            raise InputError(f"{place / name} is in the way; move it, or choose another folder")
    report = place / REPORT
    shows_old_plan = taken and report.kind() == "file" and is_report(report.read())
    own = [f"{name}.csv" for name in POWERS if taken and _has_table(place, name)]
    for name in (f"{each}.csv" for each in powers):
        is_cut_short = (place / atomic.PENDING / name).kind()
        if (place / name).kind() and not (name in own or is_cut_short):
            raise InputError(f"{place / name} is not a plan's; move it, or choose another folder")
    return [*FILES, *[REPORT] * bool(shows_old_plan), *own]


def powers_of(tables: Tables) -> list[str]:
    """Those of `POWERS` that the plan of an instance has."""
    has = tables.has_power_profiles, tables.storage_ids, len(tables.trips)
    return [name for name, does in zip(POWERS, has, strict=True) if does]


def write_files(place: Place, summary: Summary, tables: Mapping[str, pa.Table]) -> None:
    powers = [name for name in POWERS if name in tables]
    require_room(place, powers)
    files = {f"{name}.csv": encode_table(table) for name, table in tables.items()}
    files[SUMMARY] = (json.dumps(dict(summary), indent=1, allow_nan=False) + "\n").encode()
    atomic.write_set(place, files, list(ALL_FILES), lambda: _own_files(place, powers))


def read_files(place: Place) -> tuple[Summary, dict[str, pa.Table]]:
    """The summary, and the tables by name."""
    return atomic.read_set(place, SUMMARY, _read_files)


def set_aside(place: Place) -> bool:
    """Move the plan at a place, if there is one, into its folder `OUTDATED`."""
    if not atomic.has_set(place, SUMMARY):
        return False
    write_files(place / OUTDATED, *read_files(place))
    _remove_plan(place)
    return True


def has_other_plan_as_interim(place: Place) -> bool:
    """Whether a user has put a plan of their own into its folder `INTERIM`."""
    has_plan = atomic.has_set(place / INTERIM, SUMMARY)
    return has_plan and not atomic.read_set(place / INTERIM, SUMMARY, _read_summary).get("interim")


def discard_interim(place: Place) -> None:
    """Once the place has its final plan. Whatever else is in that folder stays."""
    with suppress(OSError, InputError):
        if atomic.has_set(place / INTERIM, SUMMARY) and not has_other_plan_as_interim(place):
            _remove_plan(place / INTERIM)
            if not place.remote:  # object stores have no folders
                os.rmdir((place / INTERIM).path)


def _remove_plan(place: Place) -> None:
    atomic.remove_set(place, SUMMARY, ALL_FILES, lambda: _own_files(place, ()))


def place_of_last_plan(place: Place) -> Place:
    """Also of one that was set aside, as that is still what the fleet has followed."""
    is_aside = not atomic.has_set(place, SUMMARY) and atomic.has_set(place / OUTDATED, SUMMARY)
    return place / OUTDATED if is_aside else place


def _read_summary(place: Place) -> Summary:
    file = place / SUMMARY
    if file.kind() != "file":
        raise InputError(f"{place} has no {SUMMARY}; give the folder that `distsolve solve` wrote")
    try:
        summary = dict(json.loads(file.read()))
        version = int(summary["format_version"])
    except (ValueError, TypeError, KeyError) as error:
        raise InputError(f"{file} is not the summary of a plan ({error}); solve again") from None
    if version > FORMAT_VERSION:
        raise InputError(f"{file} has format {version}, from a newer distsolve; upgrade to read it")
    for key, kind in SUMMARY_TYPES.items():
        if not isinstance(summary.get(key, ...), kind):
            raise InputError(f"{file}, {key}: missing or of the wrong kind; solve again")
    return cast(Summary, summary)


def _read_files(place: Place) -> tuple[Summary, dict[str, pa.Table]]:
    summary = _read_summary(place)
    context = Context()
    tables = {}
    for name, required in TABLES.items():
        file = place / f"{name}.csv"
        is_there = _has_table(place, name) if name in POWERS else file.kind()
        if is_there or name in ("schedule", "unserved"):
            with context.gathering():
                tables[name] = map_text(_read_table(file, required, context), unguard)
    context.stop_if_faulty()
    return summary, tables


def _read_table(file: Place, required: tuple[str, ...], context: Context) -> pa.Table:
    """It takes any spelling, as the file may have been through a spreadsheet."""
    sheet = sheets.load(file, context)
    known = {*required, *TIMES, *WHOLE, *REAL, *STATES}
    table = Table(sheet, context)
    columns = dict[str, Any]()
    for place, name in enumerate(sheet.headers):
        if name in known:
            table.assign(name, place)
    table.require(*required)
    for name in table.bound:
        if name in STATES:
            columns[name] = with_blanks(table.numbers(name, default=np.nan))
            continue
        is_number = name in WHOLE or name in REAL
        columns[name] = table.numbers(name, whole=name in WHOLE) if is_number else table.text(name)
        if name in TIMES:
            cells = table.cells(name)
            broken = np.array([not _has_offset(str(text)) for text in cells.values], bool)
            table.blame(
                broken[cells.codes], name, "is not an ISO 8601 time with offset; restore it"
            )
    return make_table(columns)


def _has_offset(text: str) -> bool:
    try:
        return datetime.fromisoformat(text).tzinfo is not None
    except ValueError:
        return False
