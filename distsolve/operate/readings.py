"""The readings that count in a re-plan, and those that its summary keeps for the next."""

import math
from typing import Any, NamedTuple

import numpy as np

from distsolve.answer.record import Held
from distsolve.answer.soc import keys_of
from distsolve.base.arrays import Array, positions, take
from distsolve.base.errors import InputError
from distsolve.data.tables import Tables, with_columns
from distsolve.io.instance.fleet.readings import where_they_are
from distsolve.operate.matching import SECOND, rows_at
from distsolve.operate.stays import TodaysStays


class VehicleReadings(NamedTuple):
    """In order of time."""

    vehicle: Array
    stay: Array  # that it is in, or on its way to
    time: Array
    soc: Array
    delivered_kwh: Array
    station: Array
    charger: Array
    lat: Array
    lon: Array

    def latest(self, counts: Array) -> "VehicleReadings":
        """Of those in a mask, the last in each stay."""
        return take(self, last_of_each(keys_of(self.vehicle, self.stay), counts))

    @property
    def has_position(self) -> Array:
        return np.asarray((self.station >= 0) | np.isfinite(self.lat))


def last_of_each(key: Array, counts: Array) -> Array:
    """The rows, in order, that are the last of a mask with their key."""
    rows = np.flatnonzero(counts)[::-1]
    return np.sort(rows[np.unique(key[rows], return_index=True)[1]])


def with_all_readings(tables: Tables, stored: list[dict[str, Any]], now: float) -> Tables:
    """With those that the previous plan has kept, so a table may hold only the newest.

    One in the same minute as the present counts as of the present. One from before its vehicle was
    ready says less than the row does, unless the vehicle has come early to a station.
    """
    if not (stored or tables.has_readings):
        return tables
    tables = with_columns(tables, {("readings", "time"): np.minimum(tables.readings.time, now)})
    given = len(tables.readings)
    tables = _with_stored(tables, stored) if stored else tables
    is_given = np.arange(len(tables.readings)) < given
    readings = tables.readings
    arrival = np.append(tables.vehicles.arrival, -np.inf)
    is_in_time = (
        readings.time >= arrival[positions(readings.vehicle_id, tables.vehicle_ids)] - SECOND
    )
    order = np.lexsort((is_given, keys_of(0 * readings.storage, readings.time.round(2))))
    tables = tables.only("readings", order[(is_in_time | (readings.station >= 0))[order]])
    return where_they_are(tables)


def _with_stored(tables: Tables, stored: list[dict[str, Any]]) -> Tables:
    def numbers(key: str, ids: list[str]) -> Array:
        number = {name: i for i, name in enumerate(ids)}
        return np.array([number.get(each.get(key, ""), -1) for each in stored])

    time = np.array([tables.settings.minute_of(each["time"]) for each in stored])
    columns = {
        name: np.array([each.get(name, np.nan) for each in stored], float)
        for name in ("soc", "lat", "lon")
    }
    columns |= {
        "time": time,
        "storage": numbers("storage_id", tables.storage_ids),
        "station": numbers("station_id", tables.station_ids),
        "charger": np.array([each.get("charger", 0) for each in stored]),
        "delivered_kwh": np.nan * time,
    }
    columns["charger"] *= columns["station"] >= 0
    # One that has come early keeps the row's `ready` that it was measured before.
    early = [each.get("ready") for each in stored]
    since = np.array(
        [tables.settings.minute_of(own) if own else at for own, at in zip(early, time, strict=True)]
    )
    vehicle = rows_at(tables, [each.get("vehicle_id", "") for each in stored], since)
    has_battery = np.isfinite(np.append(tables.vehicles.soc, 0)[vehicle])
    columns["soc"] = np.where(has_battery, columns["soc"], np.nan)
    rows = np.flatnonzero((vehicle >= 0) | (columns["storage"] >= 0))
    ids = [tables.vehicle_ids[v] if v >= 0 else "" for v in vehicle[rows].tolist()]
    return tables.with_rows(
        "readings", vehicle_id=ids, **{name: each[rows] for name, each in columns.items()}
    )


def vehicle_readings(tables: Tables, stays: TodaysStays) -> VehicleReadings:
    """Those that were measured. Raises for one that the trips rule out."""
    vehicle = positions(tables.readings.vehicle_id, tables.vehicle_ids)
    counts = (vehicle >= 0) & (tables.readings.is_carried == 0)
    columns = [tables.readings[name][counts] for name in VehicleReadings._fields[2:]]
    vehicle = vehicle[counts]
    readings = VehicleReadings(vehicle, vehicle, *columns)
    readings = readings._replace(stay=stays.number_at(vehicle, readings.time))
    has_trips = np.diff(stays.first)[vehicle] > 1
    is_driving = has_trips & (readings.time < stays.begins[stays.first[vehicle] + readings.stay])
    is_elsewhere = is_driving | ~stays.is_at(vehicle, readings.stay, readings.station)
    faults = [
        f"the reading of vehicle {tables.vehicle_ids[vehicle[i]]} at "
        f"{tables.settings.stamp(readings.time[i])} "
        f"has it at {tables.station_ids[readings.station[i]]}, but by its trips it is elsewhere "
        "then; correct the reading, or the trip's times"
        for i in np.flatnonzero((readings.station >= 0) & is_elsewhere & has_trips).tolist()
    ]
    if faults:
        raise InputError(faults)
    return take(readings, ~is_driving | np.isfinite(readings.soc))


def lasting_readings(tables: Tables, sessions: Held, arrival: Array) -> list[dict[str, Any]]:
    """Each battery's last state of charge in each stay and before each of these sessions, and where
    each vehicle without trips was last seen. `arrival` is the vehicles' `ready` as it was given."""
    stamp = tables.settings.stamp
    readings = vehicle_readings(tables, TodaysStays(tables))
    begins = np.sort(keys_of(sessions.vehicle, sessions.start * tables.settings.slot_minutes))
    begun = np.searchsorted(begins, keys_of(readings.vehicle, readings.time))
    of_charge = last_of_each(
        keys_of(readings.vehicle + begun, readings.stay), np.isfinite(readings.soc)
    )
    has_no_trips = ~np.isin(readings.vehicle, tables.trips.vehicle)
    of_place = last_of_each(readings.vehicle, readings.has_position & has_no_trips)
    with_trips = set(tables.trips.vehicle.tolist())
    found = []
    lasting = take(readings, np.union1d(of_charge, of_place))
    for v, _, time, soc, _, station, charger, lat, lon in zip(
        *(each.tolist() for each in lasting), strict=True
    ):
        entry = {"vehicle_id": tables.vehicle_ids[v], "time": stamp(time)}
        entry |= {
            name: each
            for name, each in (("soc", soc), ("lat", lat), ("lon", lon))
            if not math.isnan(each)
        }
        if station >= 0 and v not in with_trips:
            entry |= {"station_id": tables.station_ids[station], "charger": charger}
        found.append(entry | ({"ready": stamp(arrival[v])} if time < arrival[v] else {}))
    own = tables.readings
    return found + [
        {
            "storage_id": tables.storage_ids[own.storage[i]],
            "time": stamp(own.time[i]),
            "soc": float(own.soc[i]),
        }
        for i in last_of_each(own.storage, (own.storage >= 0) & (own.is_carried == 0)).tolist()
    ]
