"""An operator's tables as an instance."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from distsolve.base.arrays import Array
from distsolve.data.tables import Settings
from distsolve.io.descriptions import Source
from distsolve.io.horizon import Horizon
from distsolve.io.instance import geography
from distsolve.io.instance.account import doubt_missing_window
from distsolve.io.instance.batteries import read_curves, read_max_soc, read_needs
from distsolve.io.instance.connectors import read_connectors
from distsolve.io.instance.demand_charges import read_demand_charges
from distsolve.io.instance.places import Places
from distsolve.io.instance.plausible import read_amounts
from distsolve.io.instance.sites import read_sites
from distsolve.io.instance.smart import read_chargers
from distsolve.io.instance.sources import Sources
from distsolve.io.instance.travel import read_travel, with_distances
from distsolve.io.instance.trips import open_trips, read_destinations, read_trips
from distsolve.io.instance.windows import read_windows
from distsolve.io.prices.amounts import Purse
from distsolve.io.prices.tariffs import Tariffs
from distsolve.io.prices.urdb import Tariff
from distsolve.io.settings import Config
from distsolve.io.tables.currencies import money
from distsolve.io.tables.sheets import Sheet
from distsolve.io.tables.table import Table

RATES = """speed_kmh detour cost_per_km max_travel_minutes move_cost shortfall_cost_per_kwh
reserve_soc efficiency""".split()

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
    tariff = Tariff(sources.file(config.get("tariff")), context) if config.has_tariff else None
    station = _stations(stations, current_matters="max_ac_kw" in vehicles)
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
    if (
        np.isfinite(vehicle["max_ac_kw"]).any()
        and (stations.name, "current") not in context.readings
    ):
        context.warn(
            f"{vehicles.name} has max_ac_kw, but no column current says which stations are AC"
        )
    _doubt_phases(stations, station, vehicle["phases"])

    with context.gathering():
        roads = read_travel(sheets.get("travel"), index, "minutes", context)
    horizon = None
    if config.has_sound_clock():
        with context.gathering():
            tariffs = Tariffs(price_files, stations, config, purse, tariff)
            purse.saw(money("USD") if tariff else None, config.get("tariff", ""))
            horizon = tariffs.horizon()
            prices = tariffs.prices(horizon) + markup[:, None]
    if horizon:
        vehicle |= read_windows(vehicles, horizon)
        doubt_missing_window(vehicles.sheet, context)
        with context.gathering():
            station["site"], billing = _sites(sheets, stations, horizon, tariff, purse, has_duties)
    context.stop_if_faulty()
    assert horizon is not None

    if not places and (billing["charges"]["interval"] > 1).any():
        places = Places(stations)
        vehicle["place"] = np.append(places.of_station, -1)[vehicle["origin"]]
    if places:
        station["place"] = places.of_station
        station["connect_minutes"] = read_amounts(stations, "connect_minutes")
        vehicle["max_soc"] = read_max_soc(vehicles, vehicle)
        billing["places"] = {"name": list(places.index)}
    if trips and places:
        billing["trips"] = read_trips(trips, destination, places, vehicles, vehicle, horizon)
    context.stop_if_faulty()

    currency = purse.currency()
    rates = {key: config.get(key) for key in RATES if key in config.values}
    purse.doubt_level(prices, currency)
    settings = Settings(
        horizon.slots, str(horizon.zone), horizon.start, horizon.step / 60, currency, **rates
    )
    if "travel" in sheets:
        located = list(index), station["lat"], station["lon"]
        roads = with_distances(roads, sheets["travel"], *located, settings, context)
    return settings, billing | {
        "stations": station,
        "vehicles": vehicle,
        "prices": {"price": prices},
        "travel": roads._asdict(),
        "connectors": {"name": connectors},
        "curves": {"max_power_kw": curves},
    }


def _sites(
    sheets: Mapping[str, Sheet],
    stations: Table,
    horizon: Horizon,
    tariff: Tariff | None,
    purse: Purse,
    has_duties: bool,
) -> tuple[Array, Columns]:
    """Each station's site, and the tables of the sites and of their demand charges."""
    sheet = sheets.get("demand_charges")
    of_tariff = tariff.charges(horizon) if tariff else None
    sites = read_sites(sheets.get("sites"), stations, horizon, bool(sheet or tariff), bool(tariff))
    return sites.of_station, {
        "sites": {"site_id": sites.ids, "parent": sites.parent},
        "limits": {"limit_kw": sites.limit_kw, "base_kw": sites.base_kw},
        **read_demand_charges(
            sheet, of_tariff, sites, horizon, purse, stations.context, has_duties
        ),
    }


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
