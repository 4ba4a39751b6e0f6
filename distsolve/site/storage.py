"""Storage is a vehicle that never leaves, alone at a smart station of its own."""

from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from distsolve.base.arrays import Array, concatenated, positions, to_numpy
from distsolve.data.tables import Tables, make_tables


def with_storage_as_vehicles(tables: Tables) -> Tables:
    """These come after the real vehicles and stations, in the order of the table `storage`."""
    count = len(tables.storage_ids)
    if not count:
        return tables
    number = np.arange(count)
    power = tables.storage.power_kw
    both = {"place": len(tables.place_names) + number, "discharge_kw": power}
    station = {"station_id": tables.storage_ids, "chargers": 0 * number + 1, "power_kw": power}
    station |= {"site": tables.storage.site, "smart": np.ones(count, np.int8)}
    vehicle: dict[str, Any] = {name: tables.storage[name] for name in ("battery_kwh", "soc", "due")}
    vehicle |= {"vehicle_id": tables.storage_ids, "origin": tables.station_count + number}
    vehicle |= {
        "energy_kwh": (tables.storage.target_soc - vehicle["soc"]) * vehicle["battery_kwh"] / 100,
        "max_soc": np.full(count, 100.0),
    }
    prices = tables.energy.price[tables.storage.site]
    given: dict[str, dict[str, Any]] = {
        "stations": station | both,
        "vehicles": vehicle | both,
        "prices": {"price": prices},
        "places": {"name": tables.storage_ids},
    }
    if tables.has_opening_hours:
        given["opening"] = {"is_open": np.ones(prices.shape, np.int8)}
    added = make_tables(tables.settings, given).by_name
    longer = {name: concatenated(tables.by_name[name], added[name]) for name in given}
    return replace(tables, by_name={**tables.by_name, **longer})


def by_battery(tables: Tables, of_storage: Array, of_vehicles: Array | float) -> Array:
    """[vehicle], for tables with storage as vehicles: a column of the storage, after the real
    ones'."""
    real = tables.vehicle_count - len(tables.storage_ids)
    return np.append(np.broadcast_to(of_vehicles, tables.vehicle_count)[:real], of_storage)


def storage_kw(tables: Tables, storage_power: pa.Table | None) -> Array:
    """[storage, slot], from a valid plan's table."""
    kw = np.zeros((len(tables.storage_ids), tables.settings.slots))
    if storage_power is not None:
        storage = positions(storage_power["storage_id"], tables.storage_ids)
        kw[storage, to_numpy(storage_power["slot"]) - 1] = to_numpy(storage_power["power_kw"])
    return kw


def storage_loads(tables: Tables, storage_power: pa.Table | None) -> Array:
    """[site, slot], the kW of each site's own storage."""
    return by_site(tables, storage_kw(tables, storage_power))


def by_site(tables: Tables, kw: Array) -> Array:
    """[site, slot], from values by storage and slot."""
    load = np.zeros(tables.limits.shape)
    np.add.at(load, tables.storage.site, kw)
    return load
