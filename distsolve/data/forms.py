"""An instance is planned as single sessions at stations to be chosen, or *in place*: as duties
whose vehicles charge where they stand. One that has no duties and no drives can be either."""

from dataclasses import replace
from typing import Any

import numpy as np

from distsolve.base.arrays import make_table, take_rows
from distsolve.base.globe import distance_km
from distsolve.data.tables import Tables, with_columns

BATCH_PAIRS = 1_000_000  # of stations, whose distances are held at once


def rules_in_place(tables: Tables) -> str:
    """What `as_sessions` would leave out, in words that end with "is" or "are"; or no text."""
    has_solar = tables.energy.solar_kw.any()
    rules = {
        "solar": has_solar,
        "the use of a negative base load": len(tables.energy.price)
        and not has_solar
        and (tables.bases < 0).any(),
        "storage": tables.storage_ids,
        "discharging": tables.can_discharge,
        "serve_partly": tables.settings.serve_partly,
        "a demand charge's mean over minutes": (tables.charges.interval > 1).any(),
    }
    *others, last = [name for name, is_used in rules.items() if is_used] or [""]
    if not last:
        return ""
    return f"{', '.join(others)} and {last} are" if others else f"{last} is"


def as_sessions(tables: Tables) -> Tables:
    """An instance without duties as one of single sessions: its peaks are on single slots, and it
    has no solar, storage or discharging."""
    changes: dict[tuple[str, str], Any] = {("charges", "interval"): 1, ("charges", "lead"): 0}
    changes["stations", "discharge_kw"] = 0
    if len(solar := tables.energy.solar_kw):
        changes["limits", "base_kw"] = (tables.bases + solar).round(9).ravel()
    by_name = dict(with_columns(tables, changes).by_name)
    by_name |= {name: by_name[name].slice(0, 0) for name in ("places", "energy", "storage")}
    is_idle = tables.vehicles.energy_kwh <= 0  # it was there only to discharge
    if is_idle.any():
        idle = [tables.vehicle_ids[v] for v in np.flatnonzero(is_idle)]
        by_name["idle"] = make_table({"vehicle_id": [*tables.idle_ids, *idle]})
        by_name["vehicles"] = take_rows(by_name["vehicles"], np.flatnonzero(~is_idle))
    return Tables(replace(tables.settings, serve_partly=False), by_name)


def in_place(tables: Tables) -> Tables | None:
    """The same instance in place, or None if that would take a drive away."""
    if tables.is_in_place:
        return tables
    origin = tables.vehicles.origin
    if not tables.settings.has_clock or (origin < 0).any():
        return None
    places = {("stations", "place"): np.arange(tables.station_count), ("vehicles", "place"): origin}
    by_name = {
        **with_columns(tables, places).by_name,
        "places": make_table({"name": tables.station_ids}),
    }
    tables = Tables(replace(tables.settings, cost_per_km=0.0), by_name)
    return None if possible_drive(tables) else tables


def possible_drive(tables: Tables) -> tuple[str, str] | None:
    """A vehicle without trips, and a station at another place that it could have driven to."""
    settings = tables.settings
    origin = tables.vehicles.origin.copy()
    origin[tables.trips.vehicle] = -1
    homes = np.unique(origin[origin >= 0])
    lat = tables.stations.lat
    lon = tables.stations.lon
    place = tables.stations.place
    for batch in np.array_split(homes, 1 + len(homes) * len(place) // BATCH_PAIRS):
        km = distance_km(lat[batch, None], lon[batch, None], lat, lon) * settings.detour
        minutes = km / settings.speed_kmh * 60
        listed = np.isin(tables.travel.origin, batch)
        row = np.searchsorted(batch, tables.travel.origin[listed])
        minutes[row, tables.travel.target[listed]] = tables.travel.minutes[listed]
        is_lost = np.isfinite(minutes) & (minutes <= settings.max_travel_minutes)
        for home, target in np.argwhere(is_lost & (place[batch, None] != place))[:1].tolist():
            vehicle = int((origin == batch[home]).argmax())
            return tables.vehicle_ids[vehicle], tables.station_ids[target]
    return None
