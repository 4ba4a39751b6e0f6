"""The numbers behind the page, in columns, as they are small that way."""

from typing import Any

import numpy as np
import pyarrow as pa

from distsolve.base.arrays import Array, positions, take, take_rows, to_numpy, with_nans
from distsolve.data.tables import Tables
from distsolve.objects.plan import Plan
from distsolve.site.circuits import rolled_up
from distsolve.site.history import history_in, other_load
from distsolve.site.metering import Draws, cells_of, site_loads
from distsolve.site.storage import storage_loads

BEST_CHARGERS = 10
DETAILS = ("energy_kwh", "discharged_kwh", "short_kwh", "arrival_soc", "final_soc")


def _listed(values: Array, digits: int = 4) -> list[Any]:
    return list(np.where(np.isfinite(values), np.round(values, digits), np.array(None)).tolist())


def figures(tables: Tables, plan: Plan) -> dict[str, Any]:
    settings = tables.settings
    table = _inside(tables, plan.schedule)
    vehicle = positions(table["vehicle_id"], tables.vehicle_ids)
    station = positions(table["station_id"], tables.station_ids)
    first = np.maximum(to_numpy(table["first_slot"]) - 1, 0)
    stop = to_numpy(table["last_slot"])
    cells = cells_of(table, plan.power, settings)
    cells = take(cells, cells.slot >= 0)
    tariffs, tariff = np.unique(tables.prices, axis=0, return_inverse=True)
    digits = 4 - min(0, int(np.log10(np.abs(tariffs).max() or 1)))
    charging_kw = history_in(tables, plan.summary).under(site_loads(tables, station, cells))
    charging_kw += other_load(tables, plan.summary)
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
            **{name: tables.stations[name].tolist() for name in ("chargers", "power_kw", "site")},
            **{name: _listed(tables.stations[name], 5) for name in ("lat", "lon")},
            "busy": np.bincount(station, stop - first, tables.station_count).tolist(),
        },
        "sessions": {
            "id": table["vehicle_id"].to_pylist(),
            "station": station.tolist(),
            "charger": table["charger"].to_pylist(),
            "first": first.tolist(),
            "stop": stop.tolist(),
            "cost": _listed(to_numpy(table["cost"]), digits),
            "origin": tables.vehicles.origin[vehicle].tolist(),
            **{name: _listed(tables.vehicles[name][vehicle]) for name in ("lat", "lon")},
            **{
                name: _listed(with_nans(table[name]), 1)
                for name in DETAILS
                if name in table.column_names
            },
            "steps": _steps(table.num_rows, cells) if tables.has_power_profiles else None,
        },
        "fleet": {
            "power": _listed(
                np.bincount(cells.slot, cells.power_kw, settings.slots).astype(float), 2
            ),
            "price": [
                _listed(each(tables.prices, axis=0), digits) for each in (np.min, np.mean, np.max)
            ],
        },
        "sites": {
            "id": tables.site_ids,
            "parent": tables.sites.parent.tolist(),
            "limit": _listed(tables.limits, 2),
            "base": _listed(rolled_up(tables, tables.bases), 2),
            "kw": _listed(rolled_up(tables, charging_kw), 2),
            "charges": _charges(tables, plan),
            "energy": _site_energy(tables, plan),
        },
        "has_stays": plan._has_stays,
        "served": plan.summary["served"] if plan._has_stays else table.num_rows,
        "short": list(plan.summary["short_kwh"].values()) if plan._has_stays else None,
        "duties": _duties(tables, plan),
        "worth": _worth(tables, plan),
        "unserved": plan.unserved.to_pydict(),
        "history": [each for each in plan.summary.get("history", ()) if each["cost"] is not None],
        "theta": list((plan.summary.get("theta") or {}).values()),
    }


def _site_energy(tables: Tables, plan: Plan) -> dict[str, Any] | None:
    """By site and slot, each with the circuits below it."""
    if not len(tables.energy.price):
        return None
    size = np.zeros(tables.limits.shape)
    np.add.at(size, tables.storage.site, tables.storage.battery_kwh[:, None])
    held = 0 * size
    if plan.storage_power is not None and "soc" in plan.storage_power.column_names:
        storage = positions(plan.storage_power["storage_id"], tables.storage_ids)
        cell = tables.storage.site[storage], to_numpy(plan.storage_power["slot"]) - 1
        np.add.at(
            held, cell, to_numpy(plan.storage_power["soc"]) * tables.storage.battery_kwh[storage]
        )
    at_start = np.bincount(
        tables.storage.site, tables.storage.soc * tables.storage.battery_kwh, len(size)
    )
    held = rolled_up(tables, np.column_stack([at_start, held]))
    states = zip(held, rolled_up(tables, size)[:, 0], strict=True)
    return {
        "solar": _listed(rolled_up(tables, tables.energy.solar_kw), 2),
        "storage": _listed(rolled_up(tables, storage_loads(tables, plan.storage_power)), 2),
        "soc": [_listed(each / kwh, 1) if kwh and each.any() else None for each, kwh in states],
        "export_limit": _listed(tables.energy.export_limit_kw, 2),
        "price": _listed(tables.energy.price),
        "export_price": _listed(tables.energy.export_price),
    }


def _duties(tables: Tables, plan: Plan) -> dict[str, Any] | None:
    if not (plan._has_stays and len(tables.trips)):
        return None
    from distsolve.report.stays import duty_figures

    duties = duty_figures(tables, plan)
    return duties if duties["id"] else None


def _steps(count: int, cells: Draws) -> list[list[float]]:
    """For each session, the first slot, the length and the kW of each stretch of level power."""
    cells = take(cells, np.lexsort((cells.slot, cells.row)))
    kw = cells.power_kw.round(1)
    steps = [list[float]() for _ in range(count)]
    goes_on = (np.diff(cells.row) == 0) & (np.diff(cells.slot) == 1) & (np.diff(kw) == 0)
    first = np.flatnonzero(np.append(True, ~goes_on)[: len(kw)])
    columns = cells.row[first], cells.slot[first], np.diff(first, append=len(kw)), kw[first]
    for row, *step in zip(*(column.tolist() for column in columns), strict=True):
        steps[row] += step
    return steps


def _charges(tables: Tables, plan: Plan) -> list[list[dict[str, Any]]]:
    """For each site, the summary's account of its demand charges, with the slots that they
    count."""
    accounts = {site["site_id"]: iter(site["charges"]) for site in plan.summary.get("peaks") or ()}
    charges: list[list[dict[str, Any]]] = [[] for _ in tables.site_ids]
    for g, counts in zip(tables.charges.site.tolist(), tables.charge_slots, strict=True):
        if account := next(accounts.get(tables.site_ids[g], iter(())), None):
            edges = np.flatnonzero(np.diff(counts, prepend=False, append=False)).tolist()
            charges[g].append({**account, "records": None, "edges": edges})
    return charges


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
