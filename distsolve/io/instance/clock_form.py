"""An operator's tables as an instance."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from distsolve.arrays import Array
from distsolve.instance import Settings
from distsolve.io.descriptions import Source
from distsolve.io.instance import geography
from distsolve.io.instance.account import doubt_missing_window
from distsolve.io.instance.connectors import read_connectors
from distsolve.io.instance.plausible import doubt_size
from distsolve.io.instance.sites import read_sites
from distsolve.io.instance.travel import read_travel, with_distances
from distsolve.io.instance.windows import read_windows
from distsolve.io.prices.amounts import Purse
from distsolve.io.prices.tariffs import Tariffs
from distsolve.io.settings import Config
from distsolve.io.tables.sheets import Sheet
from distsolve.io.tables.table import Table

RATES = ("speed_kmh", "detour", "cost_per_km", "max_travel_minutes", "move_cost")

Columns = dict[str, dict[str, Any]]


def read_clock_form(
    stations: Table,
    vehicles: Table,
    index: Mapping[str, int],
    sheets: Mapping[str, Sheet],
    price_files: Sequence[Source],
    config: Config,
) -> tuple[Settings, Columns]:
    context, purse = stations.context, Purse(config, stations.context)
    station = _stations(stations)
    markup = _markups(stations, config, purse)
    vehicle = _vehicles(vehicles, stations, index, station["lat"], station["lon"])
    station["plugs"], vehicle["plugs"], connectors = read_connectors(stations, vehicles)

    with context.gathering():
        roads = read_travel(sheets.get("travel"), index, "minutes", context)
    horizon = None
    if config.has_sound_clock():
        with context.gathering():
            tariffs = Tariffs(price_files, stations, config, purse)
            currency, horizon = purse.currency(), tariffs.horizon()
            prices = tariffs.prices(horizon) + markup[:, None]
            purse.doubt_level(prices, currency)
    if horizon:
        vehicle |= read_windows(vehicles, horizon)
        doubt_missing_window(vehicles.sheet, context)
        with context.gathering():
            site_ids, station["site"], site_limits = read_sites(
                sheets.get("sites"), stations, horizon
            )
    context.stop_if_faulty()
    assert horizon is not None

    rates = {key: config.get(key) for key in RATES if key in config.values}
    settings = Settings(
        horizon.slots, str(horizon.zone), horizon.start, horizon.step / 60, currency, **rates
    )
    if "travel" in sheets:
        places = list(index), station["lat"], station["lon"]
        roads = with_distances(roads, sheets["travel"], *places, settings, context)
    return settings, {
        "stations": station,
        "vehicles": vehicle,
        "prices": {"price": prices},
        "travel": roads._asdict(),
        "sites": {"site_id": site_ids},
        "limits": {"limit_kw": site_limits},
        "connectors": {"name": connectors},
    }


def _stations(table: Table) -> dict[str, Array]:
    table.require("power_kw")
    lat, lon = geography.read_coordinates(table)
    geography.blame_strays(table, lat, lon, table, (lat, lon))
    power = table.numbers("power_kw", positive=True)
    doubt_size(table, "power_kw", power)
    return {"lat": lat, "lon": lon, "power_kw": power}


def _markups(table: Table, config: Config, purse: Purse) -> Array:
    """A station's own markup replaces the one in the settings."""
    field, own = "markup_per_kwh", np.full(len(table), np.nan)
    if field in table:
        own = purse.per_kwh(table, field, table.bound[field].unit, "per_kwh")
        table.blame(
            np.isinf(own) & ~table.blame_unusable(field), field, "is not a number; give one"
        )
    return np.where(np.isfinite(own), own, config.get(field, 0.0))


def _vehicles(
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
    amounts = {
        "energy_kwh": table.numbers("energy_kwh", positive=True),
        "max_power_kw": table.numbers("max_power_kw", default=np.inf, positive=True),
    }
    for field, values in amounts.items():
        doubt_size(table, field, values)
    return amounts | {
        "origin": origin,
        "lat": np.where(np.isnan(at_lat), lat, at_lat),
        "lon": np.where(np.isnan(at_lat), lon, at_lon),
    }
