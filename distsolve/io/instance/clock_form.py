"""An operator's tables as an instance."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from distsolve.arrays import Array
from distsolve.instance import ANY_CONNECTOR, Settings
from distsolve.io import limits
from distsolve.io.horizon import Horizon
from distsolve.io.instance.geography import blame_strays, distance_km, read_coordinates
from distsolve.io.instance.sites import read_sites
from distsolve.io.instance.travel import Roads, read_travel
from distsolve.io.prices.tariffs import Tariffs
from distsolve.io.settings import Config
from distsolve.io.tables.fields import price_factor, squash
from distsolve.io.tables.sheets import Sheet, as_text
from distsolve.io.tables.table import Table
from distsolve.io.tables.times import DAY

STATION_FIELDS = ("power_kw", "zone", "lat", "lon", "connector", "site_id", "markup_per_kwh")
VEHICLE_FIELDS = ("energy_kwh", "lat", "lon", "max_power_kw", "ready", "due", "connectors")

Columns = dict[str, dict[str, Any]]


def read_clock_form(
    stations: Table,
    vehicles: Table,
    index: Mapping[str, int],
    sheets: Mapping[str, Sheet],
    price_sheets: list[Sheet],
    config: Config,
) -> tuple[Settings, Columns]:
    context = stations.context
    stations.require("power_kw")
    lat, lon = read_coordinates(stations)
    blame_strays(stations, lat, lon, (lat, lon))
    kinds: dict[str, int] = {}
    station = {"lat": lat, "lon": lon, "plugs": _plugs(stations, "connector", kinds)}
    station["power_kw"] = stations.numbers("power_kw", positive=True)
    markup = stations.numbers("markup_per_kwh", default=np.nan)
    markup *= price_factor(stations.header("markup_per_kwh")) or 1.0
    markup[np.isnan(markup)] = config.get("markup_per_kwh", 0.0)
    vehicle = _vehicles(vehicles, index, lat, lon) | {
        "plugs": _plugs(vehicles, "connectors", kinds)
    }

    with context.gathering():
        roads = read_travel(sheets.get("travel"), index, "minutes", context)
    horizon = None
    if config.has_sound_clock():
        with context.gathering():
            tariffs = Tariffs(price_sheets, stations, config, context)
            horizon = tariffs.horizon()
            prices = tariffs.prices(horizon) + markup[:, None]
    if horizon:
        vehicle |= _windows(vehicles, horizon)
        with context.gathering():
            site_ids, station["site"], site_limits = read_sites(
                sheets.get("sites"), stations, horizon, context
            )
    context.stop_if_faulty()
    assert horizon is not None

    rates = ("speed_kmh", "detour", "cost_per_km", "max_travel_minutes")
    settings = Settings(
        horizon.slots,
        horizon.zone.key,
        horizon.start,
        horizon.step / 60,
        tariffs.currency,
        **{key: config.get(key) for key in rates if key in config.values},
    )
    return settings, {
        "stations": station,
        "vehicles": vehicle,
        "prices": {"price": prices},
        "travel": _with_distances(roads, lat, lon, settings)._asdict(),
        "sites": {"site_id": site_ids},
        "limits": {"limit_kw": site_limits},
    }


def _vehicles(table: Table, index: Mapping[str, int], *stations: Array) -> dict[str, Array]:
    if "lat" not in table.columns and "lon" not in table.columns:
        table.require("station_id")
    origin = table.lookup("station_id", index, "stations", optional=True)
    lat, lon = read_coordinates(table)
    blame_strays(table, lat, lon, (stations[0], stations[1]))
    nowhere = table.cells("station_id").blank() & table.cells("lat").blank()
    table.blame(
        nowhere & table.cells("lon").blank(),
        "station_id" if "station_id" in table.columns else "lat",
        "leaves open where the vehicle stands; give a station_id, or lat and lon",
    )
    at_lat, at_lon = (np.append(each, np.nan)[origin] for each in stations)
    return {
        "energy_kwh": table.numbers("energy_kwh", positive=True),
        "max_power_kw": table.numbers("max_power_kw", default=np.inf, positive=True),
        "origin": origin,
        "lat": np.where(np.isnan(at_lat), lat, at_lat),
        "lon": np.where(np.isnan(at_lat), lon, at_lon),
    }


def _windows(table: Table, horizon: Horizon) -> dict[str, Array]:
    """Minutes into the horizon. A time of day means the first such time; `due`, after `ready`."""
    order = table.settle_order(("ready", "due"), (horizon.start, horizon.end))
    ready, of_day = table.instants("ready", horizon.zone, order)
    if horizon.end - horizon.start > DAY + 3600:
        table.blame(
            ~np.isnan(of_day), "ready", "may be on several days of the horizon; add its date"
        )
    for row in np.flatnonzero(~np.isnan(of_day)):
        ready[row] = horizon.next_showing(of_day[row], horizon.start)
        if ready[row] >= horizon.end:  # then it has been ready since before the start
            ready[row] -= DAY
    due, of_day = table.instants("due", horizon.zone, order)
    for row in np.flatnonzero(~np.isnan(of_day)):
        due[row] = horizon.next_showing(
            of_day[row], np.nan_to_num(ready[row], nan=horizon.start) + 1
        )
    table.blame(due < ready, "due", "is before the vehicle is ready; correct one of the two")
    length = horizon.end - horizon.start
    return {
        "ready": np.maximum(np.nan_to_num(ready - horizon.start), 0) / 60,
        "due": np.nan_to_num(due - horizon.start, nan=length) / 60,
    }


def _plugs(table: Table, field: str, kinds: dict[str, int]) -> Array:
    cells, masks = table.cells(field), []
    for value in cells.values:
        names = set(filter(None, map(squash, re.split(r"[|,;/]", as_text(value)))))
        bits = [kinds.setdefault(name, len(kinds)) for name in sorted(names)]
        remedy = "spell each kind one way"
        limits.require(
            f"{table.name}, kinds of connector", len(kinds), limits.CONNECTOR_KINDS, remedy
        )
        masks.append(sum(1 << bit for bit in bits) or ANY_CONNECTOR)
    return np.asarray(np.array(masks, np.int64)[cells.codes])


def _with_distances(roads: Roads, lat: Array, lon: Array, settings: Settings) -> Roads:
    """Where km is not given it comes from the coordinates, or else from the minutes."""
    km = distance_km(lat[roads.origin], lon[roads.origin], lat[roads.target], lon[roads.target])
    km = np.where(np.isnan(km), roads.minutes / 60 * settings.speed_kmh, km * settings.detour)
    return roads._replace(km=np.where(np.isnan(roads.km), km, roads.km))
