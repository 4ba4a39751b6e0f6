"""The instance as tasks receive it, and its translation into the kernels' arrays."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa

from distsolve.arrays import Array, frozen, make_table, running_sum, to_numpy
from distsolve.instance import EARTH_RADIUS_KM, Facts, Instance
from distsolve.methods.kernels.problem import EPS, NOWHERE, Problem


class Work(NamedTuple):
    """All Arrow tables, so that Ray's workers read them from shared memory without a copy."""

    instance: Instance
    spots: pa.Table  # `xyz` of the vehicles, which would take each task too long to work out
    now: float = 0.0  # minute before which no vehicle may leave
    taken: pa.Table | None = None  # `load` of the sessions that are kept, by row and slot
    previous: pa.Table | None = None  # `planned`, `station` and `start`, by vehicle


def work_of(instance: Instance) -> Work:
    facts = Facts(instance)
    spots = _on_sphere(facts.vehicle("lat"), facts.vehicle("lon")).T
    return Work(instance, make_table({"xyz": spots}))


def with_taken(work: Work, load: Array) -> Work:
    before = 0 if work.taken is None else to_numpy(work.taken["load"])
    return work._replace(taken=make_table({"load": before + load.ravel()}))


def problem_of(work: Work) -> Problem:
    facts = Facts(work.instance)
    settings, site = facts.settings, facts.station("site")
    step, hours = settings.slot_minutes, settings.slot_minutes / 60
    power = facts.station("power_kw") * hours

    # A site's row counts in its strongest chargers, which keeps all rows on one scale.
    unit = np.zeros(len(facts.limits) + 1)
    np.maximum.at(unit, site, power)
    unit[unit == 0] = 1
    chargers = np.repeat(facts.station("chargers")[:, None], settings.slots, axis=1)
    installed = np.bincount(site + 1, power * facts.station("chargers"), len(unit))[1:]
    headroom = np.minimum(facts.limits * hours, installed[:, None])
    capacity = np.vstack([chargers, headroom / unit[:-1, None]])
    if work.taken is not None:
        taken = to_numpy(work.taken["load"]).reshape(capacity.shape)
        capacity = np.maximum(capacity - taken, 0)

    def previous(name: str, otherwise: int) -> Array:
        if work.previous is None:
            return np.full(facts.vehicle_count, otherwise)
        return to_numpy(work.previous[name])

    arrays = {
        "planned": previous("planned", 0),
        "previous_station": previous("station", NOWHERE),
        "previous_start": previous("start", NOWHERE),
        "capacity": capacity,
        "price": facts.prices,
        "paid": running_sum(facts.prices),
        "power": power,
        "plug": facts.station("plugs"),
        "site_row": np.where(site >= 0, site + len(site), NOWHERE),
        "site_unit": unit[site],
        "place": _on_sphere(facts.station("lat"), facts.station("lon")),
        "road_offset": np.searchsorted(facts.travel("origin"), np.arange(len(site) + 1)),
        "road_to": facts.travel("target"),
        "road_slots": facts.travel("minutes") / step,
        "road_km": facts.travel("km"),
        "energy": facts.vehicle("energy_kwh"),
        "max_power": facts.vehicle("max_power_kw") * hours,
        "plugs": facts.vehicle("plugs"),
        "ready": np.maximum(facts.vehicle("ready"), work.now) / step,
        "due": np.clip(facts.vehicle("due") / step + EPS, 0, settings.slots).astype(np.int64),
        "origin": facts.vehicle("origin"),
        "spot": to_numpy(work.spots["xyz"]).reshape(-1, 3),
    }
    return Problem(
        **{name: frozen(values) for name, values in arrays.items()},
        move_cost=float(settings.move_cost),
        km_per_radian=EARTH_RADIUS_KM * settings.detour,
        slots_per_km=60 / settings.speed_kmh / step,
        longest_drive=settings.max_travel_minutes / step,
        cost_per_km=float(settings.cost_per_km),
    )


def _on_sphere(lat: Array, lon: Array) -> Array:
    lat, lon = np.radians(lat), np.radians(lon)
    return np.array([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])


def units(problem: Problem) -> Array:
    """For each station, the row under which it is scheduled: its site's, or else its own."""
    return np.where(problem.site_row == NOWHERE, np.arange(len(problem.power)), problem.site_row)


def site_kw(facts: Facts, problem: Problem) -> Array:
    """For each site, the kW that count as 1 in its row."""
    kw = np.ones(len(facts.limits) + 1)
    kw[facts.station("site")] = problem.site_unit * 60 / facts.settings.slot_minutes
    return kw[:-1]
