"""An instance as it was understood, in the columns and units of the manual."""

from dataclasses import asdict
from typing import Any

import numpy as np
import pyarrow as pa

from distsolve.base.arrays import Array, make_table, texts_at, with_blanks
from distsolve.data.columns import ANY_PHASES, COLUMNS
from distsolve.data.schema import Columns
from distsolve.data.tables import Tables
from distsolve.data.visits import own_ids
from distsolve.io.context import Context
from distsolve.io.instance.clock_form import read_markups
from distsolve.io.instance.reading import prepared
from distsolve.io.instance.sources import Origin
from distsolve.io.instance.stations.public import read_flat_prices
from distsolve.io.prices.amounts import Purse
from distsolve.io.tables.table import Table


def settings_of(tables: Tables) -> dict[str, Any]:
    settings = tables.settings
    if not settings.has_clock:
        return {"slots": settings.slots, "move_cost": settings.move_cost}
    end = settings.stamp(settings.slots * settings.slot_minutes)
    shown = {
        key: value
        for key, value in asdict(settings).items()
        if key not in ("has_new_prices", "first_open")
    }
    return shown | {"start": settings.stamp(0), "end": end}


def stations_of(tables: Tables, origin: Origin) -> pa.Table:
    stations = tables.stations
    columns = {"station_id": tables.station_ids, "chargers": stations.chargers}
    if not tables.settings.has_clock:
        return make_table(columns)
    given = _as_given(origin, "stations")
    config = origin.sources.config
    purse = Purse(config, given.context)
    given.split_spans("opens", "closes")
    return make_table(
        columns
        | _amounts(stations, "power_kw", "lat", "lon", "min_power_kw", "voltage", "phases")
        | {
            "zone": given.text("zone"),
            "connector": given.text("connector"),
            "site_id": _names(tables.site_ids, stations.site),
            "markup_per_kwh": read_markups(given, config, purse),
            "charging": _names(
                ["fixed", "smart", "flexible"], stations.smart + 2 * stations.flexible
            ),
            "current": _names(["AC", "DC"], stations.ac + 2 * stations.dc - 1),
            "place": _names(tables.place_names, stations.place),
            "connect_minutes": stations.connect_minutes,
            "opens": given.text("opens"),
            "closes": given.text("closes"),
            "session_fee": stations.session_fee,
            "discharge_kw": stations.discharge_kw,
            "price_per_kwh": _blanked(read_flat_prices(given, purse, config.get("price_unit"))),
        }
    )


def vehicles_of(tables: Tables, origin: Origin) -> pa.Table:
    """Those that need a session."""
    vehicles = tables.vehicles
    columns = {
        "vehicle_id": own_ids(tables),
        "station_id": _names(tables.station_ids, vehicles.origin),
    }
    if tables.is_in_place:
        columns["station_id"] = _names(tables.place_names, vehicles.place)
    if not tables.settings.has_clock:
        return make_table(columns | {"slots": vehicles.energy_kwh.astype(np.int64)})
    given = _as_given(origin, "vehicles")
    given.sheet = given.sheet.rows(vehicles.row)
    has_battery = np.isfinite(vehicles.soc)
    percents = 100 / vehicles.battery_kwh
    least_kwh = vehicles.min_energy_kwh
    has_no_least = least_kwh >= vehicles.energy_kwh
    return make_table(
        columns
        | _amounts(vehicles, "lat", "lon", "max_power_kw", "max_ac_kw", "max_dc_kw", "kwh_per_km")
        | _amounts(vehicles, "battery_kwh", "soc", "max_soc", "discharge_kw")
        | {
            "target_soc": _blanked(vehicles.soc + vehicles.energy_kwh * percents),
            "min_soc": _blanked(vehicles.soc + least_kwh * percents, has_no_least),
            "energy_kwh": _blanked(vehicles.energy_kwh, has_battery),
            "min_energy_kwh": _blanked(least_kwh, has_battery | has_no_least),
            "phases": _blanked(vehicles.phases, vehicles.phases == ANY_PHASES),
            "ready": tables.settings.stamps(
                np.where(vehicles.arrival > -np.inf, vehicles.arrival, 0)
            ),
            "due": tables.settings.stamps(vehicles.due),
            "connectors": given.text("connectors"),
            "model": given.text("model"),
        }
    )


def trips_of(tables: Tables) -> pa.Table:
    """In order of vehicle and time."""
    soc = tables.trips.depart_soc
    handovers = {"depart_soc": with_blanks(np.where(np.isfinite(soc), soc, np.nan))}
    return make_table(
        {
            "vehicle_id": _names(tables.vehicle_ids, tables.trips.vehicle),
            "depart": tables.settings.stamps(tables.trips.depart),
            "arrive": tables.settings.stamps(tables.trips.arrive),
            "to": _names(tables.place_names, tables.trips.place),
            "energy_kwh": tables.trips.energy_kwh.round(9),
            "trip_id": tables.trips.trip_id.to_pylist(),
        }
        | (handovers if np.isfinite(soc).any() else {})
    )


def sites_of(tables: Tables) -> pa.Table:
    """A row for each site and slot."""
    site, slot = np.indices(tables.limits.shape).reshape(2, -1)
    columns = {
        "site_id": _names(tables.site_ids, site),
        "parent": _names(tables.site_ids, tables.sites.parent[site]),
        "time": tables.settings.stamps(slot * tables.settings.slot_minutes),
        "limit_kw": _blanked(tables.limits.ravel()),
        "base_kw": tables.bases.ravel(),
    }
    if len(solar := tables.energy.solar_kw.ravel()):
        columns["base_kw"] = (tables.bases.ravel() + solar).round(9)
        columns["solar_kw"] = solar
        columns["export_limit_kw"] = _blanked(tables.energy.export_limit_kw.ravel())
    return make_table(columns)


def storage_of(tables: Tables) -> pa.Table:
    amounts = ("battery_kwh", "power_kw", "soc", "reserve_soc", "efficiency")
    ids = {
        "storage_id": tables.storage_ids,
        "site_id": _names(tables.site_ids, tables.storage.site),
    }
    return make_table(ids | _amounts(tables.storage, *amounts))


def prices_of(tables: Tables) -> pa.Table:
    """A row for each station and slot, with all fees."""
    station, slot = np.indices(tables.prices.shape).reshape(2, -1)
    columns = {"station_id": _names(tables.station_ids, station)}
    if not tables.settings.has_clock:
        return make_table(columns | {"slot": slot + 1, "price": tables.prices.ravel()})
    time = tables.settings.stamps(slot * tables.settings.slot_minutes)
    columns |= {"time": time, "price_per_kwh": tables.prices.ravel()}
    if len(export_price := tables.energy.export_price):
        by_station = np.vstack([export_price, np.nan * export_price[0]])[tables.stations.site]
        columns["export_price_per_kwh"] = _blanked(by_station.ravel())
    return make_table(columns)


def _as_given(origin: Origin, role: str) -> Table:
    """For the columns that are used up in reading, such as a station's zone."""
    context = Context(decimal=origin.sources.config.get("decimal"))
    sheet = prepared(role, origin.sources.sheets[role], origin.sources, context)
    return Table(sheet, context, list(COLUMNS[role]))


def _names(names: list[str], places: Array) -> pa.Array:
    """No text for a place of -1."""
    return texts_at(["", *names], places.astype(np.int64) + 1)


def _blanked(values: Array, is_blank: Array | bool = False) -> pa.Array:
    return with_blanks(
        np.where(np.isfinite(values) & ~np.asarray(is_blank), values.round(9), np.nan)
    )


def _amounts(table: Columns, *names: str) -> dict[str, Any]:
    return {name: _blanked(table[name]) for name in names}
