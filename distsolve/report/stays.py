"""The numbers behind the page's part on duties."""

from typing import Any

import numpy as np
import pyarrow as pa

from distsolve.answer.battery_trace import ARRIVES, EVENTS, trace_table
from distsolve.answer.record import Held, no_record
from distsolve.answer.soc import SocTrace
from distsolve.base.arrays import Array, positions, to_numpy
from distsolve.data.tables import Tables
from distsolve.duties.chargers.full_power import highest_intakes
from distsolve.duties.problem.itinerary import Itinerary, itinerary_of
from distsolve.duties.problem.problem import make_duties
from distsolve.objects.plan import Plan
from distsolve.site.metering import cells_of
from distsolve.site.outages import with_lanes
from distsolve.site.storage import with_storage_as_vehicles

TIGHTEST = 10


def duty_figures(tables: Tables, plan: Plan) -> dict[str, Any]:
    """Of the served vehicles that have trips. Times are in slots."""
    settings = tables.settings
    problem = make_duties(with_lanes(tables))
    trace = plan.battery_trace or _trace_of(tables, plan)
    tables = with_storage_as_vehicles(tables)
    itinerary = itinerary_of(tables)
    first = np.searchsorted(itinerary.vehicle, np.arange(tables.vehicle_count + 1))
    is_shown = np.diff(first) > 1
    is_shown[positions(plan.unserved["vehicle_id"], tables.vehicle_ids)] = False
    shown = np.flatnonzero(is_shown)
    per_kwh = 100 / tables.vehicles.battery_kwh
    per_intake = (per_kwh * settings.efficiency)[itinerary.vehicle]

    most = highest_intakes(problem, shown)
    follows = np.append(False, np.diff(problem.stays.vehicle) == 0)
    could_draw = np.zeros(len(itinerary.vehicle))
    could_draw[first[problem.stays.vehicle] + problem.stays.number] = (
        most - np.roll(most, 1) * follows
    )
    at_best = itinerary.soc + _before(itinerary, first, could_draw) * per_intake

    is_after_trip = itinerary.number > 0
    lowest_at_best = np.minimum.reduceat(np.where(is_after_trip, at_best, np.inf), first[:-1])
    vehicle = positions(trace["vehicle_id"], tables.vehicle_ids)
    rows = np.flatnonzero(np.append(is_shown, False)[vehicle])
    event = positions(trace["event"], EVENTS)[rows]
    soc = to_numpy(trace["soc"])[rows]
    duty = np.searchsorted(shown, vehicle[rows])
    lowest = np.full(len(shown), 100.0)
    np.minimum.at(lowest, duty, np.where(event == ARRIVES, soc, 100))
    lowest = lowest.round(1) + 0.0
    lowest_at_best = np.maximum(lowest_at_best[shown], lowest).clip(0, 100).round(1) + 0.0
    if plan.summary.get("replan"):  # the past is no longer open to choice
        lowest_at_best = np.nan * lowest
    trips = np.flatnonzero(is_shown[tables.trips.vehicle])
    names = tables.trips.trip_id.to_pylist()
    return {
        "id": [tables.vehicle_ids[v] for v in shown.tolist()],
        "lowest": lowest.tolist(),
        "at_best": [None if np.isnan(each) else each for each in lowest_at_best.tolist()],
        "tightest": np.lexsort((lowest_at_best, lowest))[:TIGHTEST].tolist(),
        "events": EVENTS,
        "first_corner": np.searchsorted(duty, np.arange(len(shown) + 1)).tolist(),
        "corners": {
            "slot": (settings.minutes_of(trace["time"])[rows] / settings.slot_minutes)
            .round(3)
            .tolist(),
            "soc": soc.round(1).tolist(),
            "event": event.tolist(),
        },
        "reserve": settings.reserve_soc,
        "places": tables.place_names,
        "first_trip": np.append(0, (np.diff(first)[shown] - 1).cumsum()).tolist(),
        "trips": {
            "id": [names[row] for row in trips.tolist()],
            "arrive": _in_slots(tables, tables.trips.arrive[trips]),
            "to": tables.trips.place[trips].tolist(),
        },
    }


def _trace_of(tables: Tables, plan: Plan) -> pa.Table:
    """A plan of format 2 has none among its files."""
    schedule = plan.schedule
    stay, charger, first, stop = (
        to_numpy(schedule[name]) for name in ("stay", "charger", "first_slot", "last_slot")
    )
    vehicle = positions(schedule["vehicle_id"], tables.vehicle_ids)
    station = positions(schedule["station_id"], tables.station_ids)
    sessions = Held.in_place(vehicle, stay - 1, station, charger, first - 1, stop)
    record = no_record(tables).followed_by(
        sessions, cells_of(schedule, plan.power, tables.settings)
    )
    return trace_table(tables, record, SocTrace(tables, record))


def _before(itinerary: Itinerary, first: Array, energy: Array) -> Array:
    """For each stay, the energy of its vehicle's earlier stays."""
    total = energy.cumsum() - energy
    return np.asarray(total - total[first[itinerary.vehicle]])


def _in_slots(tables: Tables, minutes: Array) -> list[float]:
    slots = minutes / tables.settings.slot_minutes
    return list(slots.round(3).tolist())
