"""Read an instance's tables as one, in whichever form they are."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from distsolve.base.arrays import Array
from distsolve.base.errors import InputError
from distsolve.data.tables import Tables, make_tables
from distsolve.io import limits
from distsolve.io.context import Context, Reading
from distsolve.io.descriptions import Description, Source
from distsolve.io.instance.account import note_unused
from distsolve.io.instance.fleet.batteries import BATTERY, has_battery, needs_nothing
from distsolve.io.instance.fleet.visits import number_visits
from distsolve.io.instance.namesakes import is_namesake, without_namesakes
from distsolve.io.instance.plausible import read_amounts
from distsolve.io.instance.slot_form import read_slot_form
from distsolve.io.instance.sources import Origin, Sources, find, in_frames
from distsolve.io.settings import DESCRIPTIONS
from distsolve.io.storage.csv_out import unguard
from distsolve.io.storage.places import Place
from distsolve.io.tables.binding import bind, no_column
from distsolve.io.tables.fields import SLOT_TABLES, TABLES
from distsolve.io.tables.margins import trimmed
from distsolve.io.tables.sheets import Cells, Sheet
from distsolve.io.tables.table import Table


class Understood(NamedTuple):
    """All that the instance holds, however it is to be solved."""

    tables: Tables
    notes: tuple[str, ...]
    readings: tuple[Reading, ...]
    origin: Origin


def from_place(place: Place, is_live: bool = False) -> Understood:
    context = Context()
    return assemble(replace(find(place, context), is_live=is_live), context)


def from_frames(frames: Mapping[str, Any], given: Mapping[str, Any], is_live: bool) -> Understood:
    context = Context()
    return assemble(replace(in_frames(frames, given, context), is_live=is_live), context)


def assemble(sources: Sources, context: Context) -> Understood:
    origin = Origin(sources, tuple(context.notes), tuple(context.unused_files))
    try:
        tables = _read_tables(sources, context)
    except InputError as error:
        raise InputError(dict.fromkeys([*context.faults, *error.faults, *context.hints])) from None
    notes = tuple(dict.fromkeys(context.notes))
    return Understood(tables, notes, tuple(context.readings.values()), origin)


def _read_tables(sources: Sources, context: Context) -> Tables:
    config = sources.config
    if any(
        fault.startswith(tuple(f"{config.name}, {key}" for key in DESCRIPTIONS))
        for fault in context.faults
    ):
        context.stop_if_faulty()  # the tables would be misread
    found, price_files = _all_prepared(sources, context)
    needs = bind(found["vehicles"], ["energy_kwh", "slots"])
    clock = "energy_kwh" in needs or (
        not needs and len(bind(found["vehicles"], BATTERY)) == len(BATTERY)
    )
    if not clock and not needs:
        if battery := bind(found["vehicles"], BATTERY):
            raise InputError(
                no_column(found["vehicles"], field) for field in BATTERY if field not in battery
            )
        wanted = "energy_kwh (or battery_kwh, soc and target_soc; or slots, in the slot form)"
        raise InputError(no_column(found["vehicles"], "energy_kwh", wanted))
    stations, vehicles = (
        Table(found[table], context, (TABLES if clock else SLOT_TABLES)[table])
        for table in ("stations", "vehicles")
    )
    stations.require("station_id", "chargers")
    vehicles.require("vehicle_id")
    if not len(stations):
        raise InputError(f"{stations.name} has no rows; add at least one station")

    if not len(vehicles) and "storage" not in found:
        context.warn(f"{vehicles.name} has no rows, so there is nothing to plan")

    station_ids = stations.ids("station_id")
    vehicle_ids, rows, idle_ids = _set_idle_aside(stations, vehicles, found, clock, sources.on_duty)
    chargers = read_amounts(stations, "chargers")
    index = {name: i for i, name in enumerate(station_ids)}
    if clock:  # imported only now, as it is most of the reader and the slot form needs none of it
        from distsolve.io.instance.clock_form import read_clock_form

        parts, columns = read_clock_form(stations, vehicles, index, found, price_files, sources)
    elif len(price_files) != 1:
        raise InputError(f"{config.name}, prices: the slot form takes exactly one file")
    else:
        found["prices"] = price_files[0][0]
        parts, columns = read_slot_form(stations, vehicles, index, found, config)
    columns["stations"] |= {"station_id": station_ids, "chargers": chargers}
    columns["vehicles"] |= number_visits(vehicles, vehicle_ids, columns) | {"row": rows}
    columns["idle"] = {"vehicle_id": idle_ids}

    tables = make_tables(parts, columns)
    if clock and ("readings" in found or "chargers" in found):
        from distsolve.io.instance.fleet.readings import with_readings
        from distsolve.io.instance.stations.chargers import with_chargers

        for name, add in (("readings", with_readings), ("chargers", with_chargers)):
            tables = add(tables, found[name], context) if name in found else tables
    if "outages" in found:
        from distsolve.io.instance.stations.outages import with_outages

        tables = with_outages(tables, found["outages"], context)
    others = [sheet for table, sheet in found.items() if table != "prices"]
    note_unused([*others, *(sheet for sheet, _ in price_files)], context)
    if tables.has_duties:
        cells = tables.vehicle_count * tables.settings.slots
        limits.require("vehicles times slots", cells, limits.DUTY_SLOTS, limits.FEWER_DUTY_SLOTS)
    return tables


def prepared(role: str, sheet: Sheet, sources: Sources, context: Context) -> Sheet:
    """A table without its margins, and with its description."""
    described = sources.config.get("columns", {}).get(role, {})
    sheet = replace(trimmed(sheet, context), role=role, described=described)
    if sources.config.get("drop_apostrophes"):
        sheet = replace(sheet, columns=list(map(_unguarded, sheet.columns)))
    return without_namesakes(sheet, context)


def _unguarded(cells: Cells) -> Cells:
    return cells._replace(values=[unguard(v) if isinstance(v, str) else v for v in cells.values])


def _all_prepared(sources: Sources, context: Context) -> tuple[dict[str, Sheet], list[Source]]:
    """The tables, and all the price files."""
    found = {
        role: prepared(role, sheet, sources, context) for role, sheet in sources.sheets.items()
    }
    described = sources.config.get("columns", {})
    has_tariff = sources.config.has_tariff
    price_files = [(found["prices"], Description())] if "prices" in found else []
    for each in sources.config.get("prices", ()):
        sheet = sources.series("prices", each, context)
        price_files.append((prepared("prices", sheet, sources, context), each))
    has_flat_prices = "stations" in found and bind(found["stations"], ["price"])
    present = {*found, *(["prices"] if price_files or has_tariff or has_flat_prices else [])}
    if absent := [t for t in ("stations", "vehicles", "prices", *described) if t not in present]:
        raise InputError(
            f"{sources.folder}: no table {table}; add {table}.csv (or .parquet, .arrow or .xlsx)"
            for table in absent
        )
    namesakes = [name for name in found if is_namesake(found[name], found, has_tariff, context)]
    found = {name: found[name] for name in found if name not in namesakes}
    for sheet in (*found.values(), *(each for each, _ in price_files)):
        limits.require_rows(sheet.role, sheet.name, len(sheet.lines))
    return found, price_files


def _set_idle_aside(
    stations: Table,
    vehicles: Table,
    found: Mapping[str, Sheet],
    clock: bool,
    on_duty: frozenset[str],
) -> tuple[list[str], Array, list[str]]:
    """The ids and rows of those that need a session or may discharge, and the ids of the others,
    whose rows are not read further."""
    ids = vehicles.ids("vehicle_id", may_repeat=clock)
    idle = needs_nothing(vehicles) if clock else vehicles.loose_numbers("slots") == 0
    for name in ("trips", "readings"):
        if name in found and clock and idle.any():
            is_named = np.isin(
                ids, Table(found[name], Context(), ["vehicle_id"]).text("vehicle_id")
            )
            idle &= ~(is_named & (has_battery(vehicles) | (name == "trips")))
    if clock and idle.any() and (stations.loose_numbers("discharge_kw") > 0).any():
        idle &= ~(has_battery(vehicles) & (vehicles.loose_numbers("discharge_kw") > 0))
    if clock and on_duty:
        idle &= ~(has_battery(vehicles) & np.isin(ids, list(on_duty)))
    rows = np.flatnonzero(~idle)
    if not idle.any():
        return ids, rows, []
    vehicles.sheet = vehicles.sheet.rows(rows)
    return [ids[i] for i in rows], rows, [ids[i] for i in np.flatnonzero(idle)]
