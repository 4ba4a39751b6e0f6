"""The numbers behind the page's part on duties."""

from typing import Any

import numpy as np

from distsolve.base.arrays import Array, positions, to_numpy
from distsolve.data.tables import Tables
from distsolve.duties.chargers.full_power import highest_intakes
from distsolve.duties.problem.itinerary import Itinerary, itinerary_of
from distsolve.duties.problem.problem import make_duties
from distsolve.objects.plan import Plan
from distsolve.site.storage import with_storage_as_vehicles

TIGHTEST = 10


def duty_figures(tables: Tables, plan: Plan) -> dict[str, Any]:
    """Of the served vehicles that have trips. Times are in slots."""
    settings = tables.settings
    problem = make_duties(tables)
    tables = with_storage_as_vehicles(tables)
    itinerary = itinerary_of(tables)
    first = np.searchsorted(itinerary.vehicle, np.arange(tables.vehicle_count + 1))
    is_shown = np.diff(first) > 1
    is_shown[positions(plan.unserved["vehicle_id"], tables.vehicle_ids)] = False
    shown = np.flatnonzero(is_shown)
    per_kwh = 100 / tables.vehicles.battery_kwh
    per_intake = (per_kwh * settings.efficiency)[itinerary.vehicle]

    stay = (
        first[positions(plan.schedule["vehicle_id"], tables.vehicle_ids)]
        + to_numpy(plan.schedule["stay"])
        - 1
    )
    gain = to_numpy(plan.schedule["energy_kwh"])
    if "discharged_kwh" in plan.schedule.column_names:
        gain = gain - to_numpy(plan.schedule["discharged_kwh"]) / settings.efficiency**2
    drawn = np.bincount(stay, gain, len(itinerary.vehicle))
    arrival_soc = itinerary.soc + _before(itinerary, first, drawn) * per_intake
    most = highest_intakes(problem, shown)
    follows = np.append(False, np.diff(problem.stays.vehicle) == 0)
    could_draw = np.zeros(len(drawn))
    could_draw[first[problem.stays.vehicle] + problem.stays.number] = (
        most - np.roll(most, 1) * follows
    )
    at_best = itinerary.soc + _before(itinerary, first, could_draw) * per_intake

    is_after_trip = itinerary.number > 0
    lowest, lowest_at_best = (
        np.minimum.reduceat(np.where(is_after_trip, each, np.inf), first[:-1])[shown].round(1) + 0.0
        for each in (arrival_soc, at_best)
    )
    trips = np.flatnonzero(is_shown[tables.trips.vehicle])
    names = tables.trips.trip_id.to_pylist()
    return {
        "id": [tables.vehicle_ids[v] for v in shown.tolist()],
        "soc": tables.vehicles.soc[shown].tolist(),
        "gain": (per_kwh[shown] * settings.efficiency * settings.slot_hours)
        .round(9)
        .tolist(),  # % for each kW and slot
        **{name: _in_slots(tables, tables.vehicles[name][shown]) for name in ("ready", "due")},
        "lowest": lowest.tolist(),
        "at_best": lowest_at_best.tolist(),
        "tightest": np.lexsort((lowest_at_best, lowest))[:TIGHTEST].tolist(),
        "round_trip": settings.efficiency**2,
        "reserve": settings.reserve_soc,
        "places": tables.place_names,
        "first_trip": np.append(0, (np.diff(first)[shown] - 1).cumsum()).tolist(),
        "trips": {
            "id": [names[row] for row in trips.tolist()],
            **{name: _in_slots(tables, tables.trips[name][trips]) for name in ("depart", "arrive")},
            "to": tables.trips.place[trips].tolist(),
            "soc": arrival_soc[is_after_trip][trips].round(2).tolist(),
        },
    }


def _before(itinerary: Itinerary, first: Array, energy: Array) -> Array:
    """For each stay, the energy of its vehicle's earlier stays."""
    total = energy.cumsum() - energy
    return np.asarray(total - total[first[itinerary.vehicle]])


def _in_slots(tables: Tables, minutes: Array) -> list[float]:
    slots = (minutes / tables.settings.slot_minutes).clip(0, tables.settings.slots)
    return list(slots.round(3).tolist())
