"""What was measured: each battery, each plug, and the energy delivered."""

import numpy as np

from distsolve.base.arrays import Array, groups, positions
from distsolve.base.errors import InputError
from distsolve.base.globe import distance_km
from distsolve.data.tables import Tables, with_columns
from distsolve.data.visits import own_ids
from distsolve.io.context import Context
from distsolve.io.horizon import horizon_of
from distsolve.io.instance.fleet.batteries import read_states
from distsolve.io.instance.moments import read_moments
from distsolve.io.instance.plausible import read_amounts
from distsolve.io.instance.stations import geography
from distsolve.io.tables.fields import TABLES
from distsolve.io.tables.sheets import Sheet
from distsolve.io.tables.table import Table

METER_ERROR = 1.1  # by which a charger may seem to give more than its power
ROUNDED_KWH = 0.5


def with_readings(tables: Tables, sheet: Sheet, context: Context) -> Tables:
    table = Table(sheet, context, TABLES["readings"])
    table.require("time", *([] if "storage_id" in table else ["vehicle_id"]))
    settings = tables.settings
    horizon = horizon_of(settings)
    table.blame(table.cells("time").blank(), "time", "is no time; give each reading one")
    time = read_moments(table, "time", horizon)
    is_late = time >= settings.slots * settings.slot_minutes
    table.blame(is_late, "time", "is not before the horizon's end; correct it")
    vehicle, storage = _subjects(table, tables, time)
    soc = read_states(table, "soc", ~table.cells("soc").blank())
    delivered = read_amounts(table, "delivered_kwh")
    index = {name: s for s, name in enumerate(tables.station_ids)}
    station = table.lookup("station_id", index, "the stations", optional=True)
    charger = read_amounts(table, "charger")
    context.stop_if_faulty()
    lat, lon = _read_positions(sheet, tables, context)
    if tables.station_count == 1:
        station[charger > 0] = 0
    _blame_impossible(table, tables, vehicle, storage, time, soc, delivered)
    _blame_plugs(table, tables, vehicle, time, station, charger)
    context.stop_if_faulty()

    rows = np.argsort(time, kind="stable")
    rows = rows[(vehicle[rows] >= 0) | (storage[rows] >= 0)]
    numbers = {"storage": storage, "time": time, "soc": soc, "delivered_kwh": delivered}
    numbers |= {"station": station, "charger": charger, "lat": lat, "lon": lon}
    labels = [tables.vehicle_ids[v] if v >= 0 else "" for v in vehicle[rows].tolist()]
    columns = {name: each[rows] for name, each in numbers.items()}
    return tables.with_rows("readings", vehicle_id=labels, **columns)


def _read_positions(sheet: Sheet, tables: Tables, context: Context) -> tuple[Array, Array]:
    """Earlier releases passed over these columns. So a position that cannot be right, such as the
    0,0 of a receiver without a fix, is left out with a warning."""
    lat, lon = np.full((2, len(sheet.lines)), np.nan)
    try:
        table = Table(sheet, context, ["lat", "lon"])
        lat, lon = geography.read_coordinates(table)
        context.stop_if_faulty()
    except InputError as error:
        context.warn(f"{error.faults[0]}. Until then, the readings' positions are not used")
        return np.nan * lat, np.nan * lon
    located = np.flatnonzero(np.isfinite(tables.stations.lat))
    if not len(located):
        return np.nan * lat, np.nan * lon
    middle = (np.median(each[located]) for each in (tables.stations.lat, tables.stations.lon))
    is_far = distance_km(lat, lon, *middle) > geography.FAR_KM
    table.warn(is_far, "lat", "it is far from the stations, so this position is not used")
    return np.where(is_far, np.nan, lat), np.where(is_far, np.nan, lon)


def where_they_are(tables: Tables) -> Tables:
    """A vehicle without trips is ready if it is plugged in. In place, it also stands at the station
    of its last reading."""
    vehicle = positions(tables.readings.vehicle_id, tables.vehicle_ids)
    time = tables.readings.time
    station = tables.readings.station
    charger = tables.readings.charger
    columns = {
        name: tables.vehicles[name].copy()
        for name in ("origin", "place", "lat", "lon", "ready", "arrival")
    }
    counts = (vehicle >= 0) & (station >= 0) & ~np.isin(vehicle, tables.trips.vehicle)
    if tables.is_in_place:
        columns["origin"][vehicle[counts]] = station[counts]
        for name in ("place", "lat", "lon"):
            columns[name][vehicle[counts]] = tables.stations[name][station[counts]]
    plugged = counts & (charger > 0)
    np.minimum.at(columns["arrival"], vehicle[plugged], time[plugged])
    np.minimum.at(columns["ready"], vehicle[plugged], time[plugged].clip(0))
    return with_columns(tables, {("vehicles", name): each for name, each in columns.items()})


def _subjects(table: Table, tables: Tables, time: Array) -> tuple[Array, Array]:
    """The vehicle and the storage of each row, or -1. Of a vehicle's visits, a reading belongs to
    the first that is not over."""
    names = own_ids(tables)
    first = {name: v for v, name in reversed(list(enumerate(names)))}
    idle = dict.fromkeys(tables.idle_ids, tables.vehicle_count)
    vehicle = table.lookup("vehicle_id", idle | first, "the vehicles", optional=True)
    index = {name: i for i, name in enumerate(tables.storage_ids)}
    storage = table.lookup("storage_id", index, "the storage", optional=True)
    is_named = [~table.cells(field).blank() for field in ("vehicle_id", "storage_id")]
    field = "vehicle_id" if "vehicle_id" in table else "storage_id"
    table.blame(is_named[0] == is_named[1], field, "must name one vehicle or one storage")
    is_idle = vehicle == tables.vehicle_count
    table.warn(is_idle, "vehicle_id", "its row asks for no energy, so its readings are not used")
    vehicle[is_idle] = -1

    visits = groups(np.array([first[name] for name in names], np.int64))
    due = tables.vehicles.due
    for row in np.flatnonzero(np.append(tables.vehicles.visit, 0)[vehicle]).tolist():
        own = visits[vehicle[row]]
        own = own[np.argsort(due[own])]
        vehicle[row] = own[min(np.searchsorted(due[own], time[row]), len(own) - 1)]
    return vehicle, storage


def _blame_impossible(
    table: Table,
    tables: Tables,
    vehicle: Array,
    storage: Array,
    time: Array,
    soc: Array,
    delivered: Array,
) -> None:
    is_vehicle = vehicle >= 0
    says_nothing = (
        np.isnan(soc)
        & np.isnan(delivered)
        & table.cells("lat").blank()
        & table.cells("station_id").blank()
        & table.cells("charger").blank()
    )
    table.blame(says_nothing & is_vehicle, "time", "has no soc, delivered_kwh or charger; give one")
    table.blame((storage >= 0) & np.isnan(soc), "storage_id", "needs a soc; give one")
    has_battery = np.isfinite(np.append(tables.vehicles.soc, 0)[vehicle])
    why = "is for a vehicle without a battery_kwh and soc; give those, or delivered_kwh here"
    table.blame(~np.isnan(soc) & ~has_battery, "soc", why)

    power = np.minimum(tables.vehicles.max_power_kw, tables.stations.power_kw.max())
    hours = (time - np.append(tables.vehicles.arrival, 0)[vehicle]).clip(0) / 60
    most = (
        np.append(power, np.inf)[vehicle] * np.where(is_vehicle, hours, 1) * METER_ERROR
        + ROUNDED_KWH
    )
    why = (
        "is more than any charger could have given since the vehicle was ready; correct one of "
        "the two"
    )
    table.blame(delivered > most, "delivered_kwh", why)
    subject = np.column_stack([vehicle, storage, time])
    moment = np.unique(subject, axis=0, return_inverse=True)[1].ravel()
    for field, values in (("soc", soc), ("delivered_kwh", delivered)):
        is_compared = ~np.isnan(values) & (is_vehicle | (storage >= 0))
        table.repeats(np.where(is_compared, moment, -1), values, field, "battery and time")


def _blame_plugs(
    table: Table, tables: Tables, vehicle: Array, time: Array, station: Array, charger: Array
) -> None:
    table.blame((charger > 0) & (station < 0), "charger", "needs a station_id; give one")
    chargers = tables.stations.chargers[station]
    table.blame(
        (station >= 0) & (charger > chargers),
        "charger",
        lambda row: f"does not exist, as that station has {chargers[row]}; correct one of the two",
    )
    plug = np.unique(np.column_stack([station, charger, time]), axis=0, return_inverse=True)[
        1
    ].ravel()
    table.repeats(
        np.where((charger > 0) & (vehicle >= 0), plug, -1),
        vehicle,
        "vehicle_id",
        "charger and time",
    )
