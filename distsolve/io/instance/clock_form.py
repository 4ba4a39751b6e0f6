"""An operator's tables as an instance."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from distsolve.base.arrays import Array
from distsolve.data.tables import Settings
from distsolve.io.descriptions import Source
from distsolve.io.instance.account import doubt_missing_window
from distsolve.io.instance.fleet.batteries import read_curves, read_max_soc, read_needs
from distsolve.io.instance.fleet.trips import (
    open_trips,
    read_destinations,
    read_trips,
    with_late_ends,
)
from distsolve.io.instance.fleet.windows import read_windows
from distsolve.io.instance.plausible import read_amounts
from distsolve.io.instance.sites.demand_charges import Bill, read_demand_charges
from distsolve.io.instance.sites.energy import (
    read_discharging,
    read_export_prices,
    read_site_energy,
    read_storage,
)
from distsolve.io.instance.sites.sites import limits_of, read_sites
from distsolve.io.instance.sources import Sources
from distsolve.io.instance.stations import geography
from distsolve.io.instance.stations.connectors import currents_by_connector, read_connectors
from distsolve.io.instance.stations.places import Places
from distsolve.io.instance.stations.public import read_flat_prices, read_opening, read_session_fees
from distsolve.io.instance.stations.smart import read_chargers
from distsolve.io.instance.stations.travel import read_travel, with_distances, with_ways_back
from distsolve.io.prices.amounts import Purse
from distsolve.io.prices.tariffs import Tariffs
from distsolve.io.prices.urdb import Tariff
from distsolve.io.settings import Config
from distsolve.io.tables.currencies import money
from distsolve.io.tables.sheets import Sheet
from distsolve.io.tables.table import Table

RATES = """speed_kmh detour cost_per_km max_travel_minutes move_cost shortfall_cost_per_kwh
reserve_soc efficiency drive_back export_price_per_kwh wear_cost_per_kwh serve_partly""".split()

Columns = dict[str, dict[str, Any]]


def read_clock_form(
    stations: Table,
    vehicles: Table,
    index: Mapping[str, int],
    sheets: Mapping[str, Sheet],
    price_files: Sequence[Source],
    sources: Sources,
) -> tuple[Settings, Columns]:
    config = sources.config
    context = stations.context
    purse = Purse(config, stations.context)
    tariff = (
        Tariff(sources.file(config.get("tariff")), config, context) if config.has_tariff else None
    )
    station = _stations(
        stations, current_matters="max_ac_kw" in vehicles or "max_dc_kw" in vehicles
    )
    station["session_fee"] = read_session_fees(stations, purse)
    flat_price = read_flat_prices(stations, purse, config.get("price_unit"))
    markup = read_markups(stations, config, purse)
    trips = open_trips(sheets["trips"], vehicles) if "trips" in sheets else None
    has_duties = bool(trips or station["flexible"].any())
    places = Places(stations) if has_duties else None
    if places:
        destination = read_destinations(trips, places) if trips else np.empty(0, np.int64)
        vehicle = places.read_starts(vehicles, dict(index))
    else:
        vehicle = _positions(vehicles, stations, index, station["lat"], station["lon"])
    vehicle |= read_needs(vehicles, config, has_duties or bool(station["smart"].any()))
    vehicle["curve"], curves = read_curves(sheets.get("curves"), vehicles, vehicle)
    station["plugs"], vehicle["plugs"], connectors = read_connectors(stations, vehicles)
    if np.isfinite(np.fmin(vehicle["max_ac_kw"], vehicle["max_dc_kw"])).any():
        station |= currents_by_connector(stations, station, connectors)
    _doubt_phases(stations, station, vehicle["phases"])
    is_fixed = (station["smart"] | station["flexible"]) == 0
    station["discharge_kw"], vehicle["discharge_kw"] = read_discharging(
        stations, vehicles, is_fixed
    )

    with context.gathering():
        roads = read_travel(sheets.get("travel"), index, "minutes", context)
    horizon = None
    if config.has_sound_clock():
        with context.gathering():
            tariffs = Tariffs(price_files, stations, config, purse, tariff, ~np.isnan(flat_price))
            purse.saw(money("USD") if tariff else None, config.get("tariff", ""))
            horizon = tariffs.horizon()
            prices = tariffs.prices(horizon) + markup[:, None]
    if horizon:
        vehicle |= read_windows(vehicles, horizon)
        doubt_missing_window(vehicles.sheet, context)
        is_open = read_opening(stations, horizon)
        is_billed = bool(tariff or "demand_charges" in sheets)
        installed_kw = station["power_kw"] * read_amounts(stations, "chargers")
        with context.gathering():
            sites = read_sites(
                sheets.get("sites"),
                stations,
                installed_kw,
                sources,
                horizon,
                is_billed or "storage" in sheets,
            )
            storage = read_storage(sheets.get("storage"), sites, config, stations)
        context.stop_if_faulty()
        storage_kw = np.bincount(storage["site"], storage.get("power_kw"), len(sites.ids))
        sites = sites._replace(most_kw=sites.most_kw + sites.with_circuits_below(storage_kw))
        if tariff and tariff.has_energy:
            prices += tariff.prices(horizon, sites.most_kw.max())
        prices = np.where(np.isnan(flat_price)[:, None], prices, flat_price[:, None])
        station["site"] = sites.of_station
        bill = Bill(sites, horizon, tariff, purse, config, prices)
        billing = read_demand_charges(sheets.get("demand_charges"), bill, context, has_duties)
        billing["sites"] = {"site_id": sites.ids, "parent": sites.parent}
        export_prices = partial(read_export_prices, tariffs, tariff, config, horizon, stations)
        billing["energy"] = read_site_energy(
            sites,
            stations,
            horizon,
            station["discharge_kw"],
            storage["site"],
            prices,
            export_prices,
        )
        billing["storage"] = storage
        billing["limits"] = limits_of(sites, is_billed or bool(billing["energy"]))
        billing["opening"] = {"is_open": is_open}
    context.stop_if_faulty()
    assert horizon is not None

    has_site_energy = bool(billing["energy"]) or station["discharge_kw"].any()
    is_live = "readings" in sheets or config.get("serve_partly") or sources.on_duty
    if not places and (has_site_energy or is_live or (billing["charges"]["interval"] > 1).any()):
        places = Places(stations)
        vehicle["place"] = np.append(places.of_station, -1)[vehicle["origin"]]
    if places:
        station["place"] = places.of_station
        station["connect_minutes"] = read_amounts(stations, "connect_minutes")
        vehicle["max_soc"] = read_max_soc(vehicles, vehicle)
        billing["places"] = {"name": list(places.index)}
    if trips and places:
        is_replanned = sources.is_live or "readings" in sheets
        billing["trips"] = read_trips(
            trips, destination, places, vehicles, vehicle, horizon, is_replanned
        )
        vehicle |= with_late_ends(billing["trips"], vehicle, horizon, config.get("reserve_soc", 0))
    context.stop_if_faulty()

    currency = purse.currency()
    rates = {key: config.get(key) for key in RATES if key in config.values}
    rates["has_new_prices"] = _has_new_prices(stations, config, flat_price)
    purse.doubt_level(prices, currency)
    settings = Settings(
        horizon.slots, str(horizon.zone), horizon.start, horizon.step / 60, currency, **rates
    )
    if "travel" in sheets:
        where = list(index), station["lat"], station["lon"]
        roads = with_distances(roads, sheets["travel"], *where, settings, context)
    travel = roads._asdict()
    if settings.drive_back:
        travel = with_ways_back(roads, station["lat"], station["lon"], settings)
    located = np.isfinite(station["lat"]).sum()
    can_drive = len(roads.km) > 0 or located > 1 or (located and (vehicle["origin"] < 0).any())
    _doubt_range(vehicles, vehicle, settings, bool(can_drive and not has_duties))
    return settings, billing | {
        "stations": station,
        "vehicles": vehicle,
        "prices": {"price": prices},
        "travel": travel,
        "connectors": {"name": connectors},
        "curves": {"max_power_kw": curves},
    }


def _has_new_prices(stations: Table, config: Config, flat_price: Array) -> bool:
    has_periods = any(
        each.field in ("per", "months") for each in stations.context.readings.values()
    )
    has_settings = any(key in config.values for key in ("loads", "energy_tier", "demand_tier"))
    return bool(
        has_periods or has_settings or config.get("repeats", 1) > 1 or np.isfinite(flat_price).any()
    )


def _doubt_range(
    table: Table, vehicle: dict[str, Array], settings: Settings, can_drive: bool
) -> None:
    lacks_rate = np.isfinite(vehicle["soc"]) & table.cells("kwh_per_km").blank()
    is_meant = "kwh_per_km" in table.sheet.described and "kwh_per_km" not in table
    if can_drive and settings.max_travel_minutes > 0 and not is_meant:
        why = (
            "has a state of charge but no kwh_per_km, so it is taken to reach any station; give "
            "it one, or 0"
        )
        table.warn(lacks_rate, "vehicle_id", why)


def _stations(table: Table, current_matters: bool) -> dict[str, Array]:
    table.require("power_kw")
    lat, lon = geography.read_coordinates(table)
    geography.blame_strays(table, lat, lon, table, (lat, lon))
    power = read_amounts(table, "power_kw")
    return {"lat": lat, "lon": lon, "power_kw": power} | read_chargers(
        table, power, current_matters
    )


def _doubt_phases(table: Table, station: dict[str, Array], vehicle_phases: Array) -> None:
    is_unknown = (station["dc"] == 0) & ~np.isin(station["phases"], (1, 2, 3))
    if (vehicle_phases < 3).any():
        why = "has no phases, so a vehicle with fewer than three is taken to get its full power"
        table.warn(is_unknown, "station_id", f"{why}; give its phases, or DC as its current")


def read_markups(table: Table, config: Config, purse: Purse) -> Array:
    """A station's own markup replaces the one in the settings."""
    field = "markup_per_kwh"
    own = np.full(len(table), np.nan)
    if field in table:
        own = purse.per_kwh(table, field, table.bound[field].unit, "per_kwh")
        table.blame(
            np.isinf(own) & ~table.blame_unusable(field), field, "is not a number; give one"
        )
    return np.where(np.isfinite(own), own, config.get(field, 0.0))


def _positions(
    table: Table, stations: Table, index: Mapping[str, int], *places: Array
) -> dict[str, Array]:
    if "lat" not in table and "lon" not in table:
        table.require("station_id")
    origin = table.lookup("station_id", index, "stations", optional=True)
    lat, lon = geography.read_coordinates(table)
    geography.blame_strays(table, lat, lon, stations, (places[0], places[1]))
    nowhere = table.cells("station_id").blank() & table.cells("lat").blank()
    table.blame(
        nowhere & table.cells("lon").blank(),
        "station_id" if "station_id" in table else "lat",
        "leaves open where the vehicle stands; give a station_id, or lat and lon",
    )
    at_lat, at_lon = (np.append(each, np.nan)[origin] for each in places)
    geography.doubt_two_places(table, (lat, lon), (at_lat, at_lon))
    return {
        "origin": origin,
        "lat": np.where(np.isnan(at_lat), lat, at_lat),
        "lon": np.where(np.isnan(at_lat), lon, at_lon),
    }
