"""The numbers behind the page, in columns, as they are small that way."""

from typing import Any

import numpy as np
import pyarrow as pa

from distsolve.arrays import Array, positions, spans, take_rows, to_numpy
from distsolve.instance import Tables
from distsolve.plan import Plan

BEST_CHARGERS = 10


def _listed(values: Array, digits: int = 4) -> list[Any]:
    return list(np.where(np.isfinite(values), np.round(values, digits), np.array(None)).tolist())


def figures(tables: Tables, plan: Plan) -> dict[str, Any]:
    settings, table = tables.settings, _inside(tables, plan.schedule)
    vehicle = positions(table["vehicle_id"], tables.vehicle_ids)
    station = positions(table["station_id"], tables.station_ids)
    first, stop = np.maximum(to_numpy(table["first_slot"]) - 1, 0), to_numpy(table["last_slot"])
    kw = np.minimum(tables.station("power_kw")[station], tables.vehicle("max_power_kw")[vehicle])
    session, slot = spans(first, stop - first)
    hours, energy = settings.slot_minutes / 60, tables.vehicle("energy_kwh")[vehicle]
    drawn = np.minimum(kw[session], energy[session] / hours - kw[session] * (slot - first[session]))
    drawn = np.maximum(drawn, 0)
    site_kw = np.zeros((len(tables.limits) + 1, settings.slots))
    np.add.at(site_kw, (tables.station("site")[station[session]], slot), kw[session])
    tariffs, tariff = np.unique(tables.prices, axis=0, return_inverse=True)
    digits = 4 - min(0, int(np.log10(np.abs(tariffs).max() or 1)))
    edges = range(settings.slots + 1)
    return {
        "currency": settings.currency or "",
        "edges": [settings.stamp(t * settings.slot_minutes) for t in edges]
        if settings.has_clock
        else None,
        "slots": settings.slots,
        "tariffs": _listed(tariffs, digits),
        "stations": {
            "id": tables.station_ids,
            "tariff": tariff.ravel().tolist(),
            **{name: tables.station(name).tolist() for name in ("chargers", "power_kw", "site")},
            **{name: _listed(tables.station(name), 5) for name in ("lat", "lon")},
            "busy": np.bincount(station, stop - first, tables.station_count).tolist(),
        },
        "sessions": {
            "id": table["vehicle_id"].to_pylist(),
            "station": station.tolist(),
            "charger": table["charger"].to_pylist(),
            "first": first.tolist(),
            "stop": stop.tolist(),
            "cost": _listed(to_numpy(table["cost"]), digits - 2),
            "origin": tables.vehicle("origin")[vehicle].tolist(),
            **{name: _listed(tables.vehicle(name)[vehicle]) for name in ("lat", "lon")},
        },
        "fleet": {
            "power": _listed(np.bincount(slot, drawn, settings.slots).astype(float), 2),
            "price": [
                _listed(each(tables.prices, axis=0), digits) for each in (np.min, np.mean, np.max)
            ],
        },
        "sites": {
            "id": tables.site_ids,
            "limit": _listed(tables.limits, 2),
            "kw": _listed(site_kw[:-1], 2),
        },
        "worth": _worth(tables, plan),
        "unserved": plan.unserved.to_pydict(),
        "history": [each for each in plan.summary.get("history", ()) if each["cost"] is not None],
        "theta": list((plan.summary.get("theta") or {}).values()),
    }


def _inside(tables: Tables, table: pa.Table) -> pa.Table:
    """Without the history of a re-plan that today's instance has no place for."""
    known = positions(table["vehicle_id"], tables.vehicle_ids) >= 0
    known &= positions(table["station_id"], tables.station_ids) >= 0
    return take_rows(table, np.flatnonzero(known & (to_numpy(table["last_slot"]) > 0)))


def _worth(tables: Tables, plan: Plan) -> list[tuple[int, float]]:
    index = {name: s for s, name in enumerate(tables.station_ids)}
    values = (plan.summary.get("charger_value") or {}).items()
    known = [(index[name], value) for name, value in values if name in index]
    return sorted(known, key=lambda pair: -pair[1])[:BEST_CHARGERS]
