"""What a re-plan knew of the vehicles beside their rows: readings, and what earlier plans left."""

from typing import Any, NamedTuple

import numpy as np

from distsolve.base.arrays import Array, positions, stack, take
from distsolve.data.summary import changes_in
from distsolve.data.tables import Tables, with_columns
from distsolve.objects.plan import Plan

SECOND = 1 / 60  # in minutes; stamps are rounded to it


class Readings(NamedTuple):
    """In order of time. Each is of a vehicle or of a storage, and the other is -1."""

    vehicle: Array
    storage: Array
    time: Array
    soc: Array
    station: Array
    charger: Array
    lat: Array
    lon: Array

    def latest(self, subject: Array, count: int, counts: Array) -> "Readings":
        """For each of so many subjects, its last in a mask. Without one, the time is -inf."""
        row = np.full(count + 1, -1)
        row[subject[counts]] = np.flatnonzero(counts)
        blank = (-1, -1, -np.inf, np.nan, -1, 0, np.nan, np.nan)
        return Readings(
            *(np.append(own, none)[row[:-1]] for own, none in zip(self, blank, strict=True))
        )


def is_of_format_3(plan: Plan) -> bool:
    """Before that a battery could be in debt, and a visit's readings were in its correction."""
    return plan.summary["format_version"] >= 3


def _listed(tables: Tables, entries: list[dict[str, Any]]) -> Readings:
    def numbers(key: str, ids: list[str]) -> Array:
        number = {name: i for i, name in enumerate(ids)} if entries else {}
        return np.array([number.get(each.get(key, ""), -1) for each in entries], np.int64)

    def amounts(key: str) -> Array:
        return np.array([each.get(key, np.nan) for each in entries], float)

    return Readings(
        numbers("vehicle_id", tables.vehicle_ids),
        numbers("storage_id", tables.storage_ids),
        np.array([tables.settings.minute_of(each["time"]) for each in entries], float),
        amounts("soc"),
        numbers("station_id", tables.station_ids),
        np.array([each.get("charger", 0) for each in entries], np.int64),
        amounts("lat"),
        amounts("lon"),
    )


def readings_of(tables: Tables, plan: Plan) -> Readings:
    """Until the minute in which the plan was made: the instance's, those that the plan has kept,
    and the charges that it has carried over."""
    changes = changes_in(plan.summary)
    now = changes["now_minutes"]
    given = tables.readings
    own = Readings(
        positions(given.vehicle_id, tables.vehicle_ids),
        *(given[name] for name in Readings._fields[1:]),
    )
    is_known = (
        own.time < np.floor(now + 1e-6) + 1 if is_of_format_3(plan) else own.time <= now + 1e-9
    )
    if is_of_format_3(plan):
        is_ready = own.time >= np.append(tables.vehicles.arrival, -np.inf)[own.vehicle] - SECOND
        is_known &= is_ready | (own.station >= 0)
    own = take(own._replace(time=np.minimum(own.time, now)), is_known)
    stored = _listed(tables, [*changes.get("carried", ()), *changes.get("readings", ())])
    readings = stack([stored, own])
    readings = take(readings, np.argsort(np.round(60 * readings.time), kind="stable"))

    absorbed = _listed(tables, changes.get("corrections", []))
    until = absorbed.latest(absorbed.vehicle, tables.vehicle_count, absorbed.vehicle >= 0).time
    is_news = readings.time > np.append(until, -np.inf)[readings.vehicle] + SECOND / 2
    return take(readings, is_news & (is_of_format_3(plan) or plan._has_stays))


def as_replanned(tables: Tables, plan: Plan) -> Tables:
    """With the rows that the summary's `corrections` and `carried` give, and the vehicles that have
    come early or to another station. A visit keeps the place that it drives back to."""
    changes = changes_in(plan.summary)
    if not changes:
        return tables
    fleet = tables.vehicles
    minute_of = tables.settings.minute_of
    number = {name: v for v, name in enumerate(tables.vehicle_ids)}
    gain = np.zeros(len(fleet))
    ready = fleet.ready.copy()
    place = fleet.place.copy()
    readings = readings_of(tables, plan)
    placed = take(
        readings,
        (readings.station >= 0)
        & (readings.vehicle >= 0)
        & ~np.isin(readings.vehicle, tables.trips.vehicle),
    )
    place[placed.vehicle] = tables.stations.place[placed.station]
    early = take(placed, placed.charger > 0)
    np.minimum.at(ready, early.vehicle, early.time.clip(0))

    for each in (each for each in changes.get("corrections", ()) if each["vehicle_id"] in number):
        v = number[each["vehicle_id"]]
        gain[v] = each["gain_kwh"]
        ready[v] = max(minute_of(each["ready"]), 0) if each.get("ready") else ready[v]
    places = {name: i for i, name in enumerate(tables.place_names)}
    for each in (each for each in changes.get("carried", ()) if each.get("vehicle_id") in number):
        v = number[each["vehicle_id"]]
        ready[v] = max(ready[v], minute_of(each["time"]))
        place[v] = places.setdefault(each["place"], len(places)) if each["place"] else place[v]
    columns = {
        "soc": fleet.soc + 100 * gain / fleet.battery_kwh,
        "energy_kwh": fleet.energy_kwh - gain,
        "min_energy_kwh": fleet.min_energy_kwh - gain,
        "ready": ready,
        "place": place,
    }
    tables = tables.with_rows("places", name=list(places)[len(tables.place_names) :])
    return with_columns(tables, {("vehicles", name): each for name, each in columns.items()})
