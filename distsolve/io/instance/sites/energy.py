"""Solar, storage and discharging, and the prices of the meters that net them."""

from collections.abc import Callable
from typing import Any

import numpy as np

from distsolve.base.arrays import Array
from distsolve.io.horizon import Horizon
from distsolve.io.instance.fleet.batteries import read_states
from distsolve.io.instance.plausible import read_amounts
from distsolve.io.instance.sites.sites import Sites
from distsolve.io.prices.tariffs import Tariffs
from distsolve.io.prices.urdb import Tariff
from distsolve.io.settings import Config
from distsolve.io.tables.fields import TABLES
from distsolve.io.tables.sheets import Sheet
from distsolve.io.tables.table import Table
from distsolve.io.tables.times import DAY

SAME_PRICE = 1e-9


def read_discharging(stations: Table, vehicles: Table, is_fixed: Array) -> tuple[Array, Array]:
    """The `discharge_kw` of the stations and of the vehicles. Both are 0 unless both have some."""
    of_station, of_vehicle = (read_amounts(each, "discharge_kw") for each in (stations, vehicles))
    why = "nothing discharges at a fixed station; make its charging smart or flexible"
    stations.warn(is_fixed & (of_station > 0) & of_vehicle.any(), "discharge_kw", why)
    for table, kw, other in ((stations, of_station, vehicles), (vehicles, of_vehicle, stations)):
        if kw.any() and "discharge_kw" not in other:
            table.context.warn(
                f"{table.name} has a discharge_kw, but {other.name} has none, so nothing "
                "discharges; give it the column too"
            )
    of_station = of_station * ~is_fixed * of_vehicle.any()
    return of_station, of_vehicle * of_station.any()


def read_storage(
    sheet: Sheet | None, sites: Sites, config: Config, stations: Table
) -> dict[str, Any]:
    if sheet is None:
        return {"site": np.empty(0, np.int64)}
    table = Table(sheet, stations.context, TABLES["storage"])
    table.require("storage_id", "site_id", "battery_kwh", "power_kw", "soc")
    efficiency = read_amounts(table, "efficiency")
    return {
        "storage_id": table.ids("storage_id"),
        "site": table.lookup("site_id", {name: g for g, name in enumerate(sites.ids)}, "the sites"),
        "battery_kwh": read_amounts(table, "battery_kwh"),
        "power_kw": read_amounts(table, "power_kw"),
        "soc": read_states(table, "soc", np.ones(len(table), bool)),
        "reserve_soc": np.nan_to_num(
            read_states(table, "reserve_soc", ~table.cells("reserve_soc").blank())
        ),
        "efficiency": np.where(np.isnan(efficiency), config.get("efficiency", 1.0), efficiency),
    }


def read_export_prices(
    tariffs: Tariffs, tariff: Tariff | None, config: Config, horizon: Horizon, stations: Table
) -> Array:
    """[station, slot]: by a column of the prices, or else by the tariff, or else by the setting."""
    setting = config.get("export_price_per_kwh", 0.0)
    usual = np.full(horizon.slots, setting)
    if tariff and tariff.has_energy:
        usual = tariff.sell_rates(horizon, setting)
        if (
            tariff.is_net_metered
            and not usual.any()
            and "export_price_per_kwh" not in config.values
        ):
            stations.context.warn(
                f"{tariff.name} speaks of net metering, but has no sell rates, so what is fed in "
                "earns nothing. To have it earn the full price, set export_price_per_kwh above that"
            )
    return tariffs.export_prices(horizon, usual)


def read_site_energy(
    sites: Sites,
    stations: Table,
    horizon: Horizon,
    discharge_kw: Array,
    storage_site: Array,
    prices: Array,
    export_prices: Callable[[], Array],
) -> dict[str, Array]:
    """The table `energy`, or nothing if no meter can ever feed in or has solar."""
    why = "has no site, and so no meter: what it discharges earns its full price. Give it a site_id"
    stations.warn((discharge_kw > 0) & (sites.of_station < 0), "station_id", why)
    _doubt_solar(sites, horizon, stations)
    count = len(sites.ids)
    meter = np.arange(count)
    while (sites.parent[meter] >= 0).any():
        meter = np.where(sites.parent[meter] >= 0, sites.parent[meter], meter)
    meter_of_station = np.append(meter, -1)[sites.of_station]

    is_equipped = np.zeros(count + 1, bool)
    is_equipped[meter[sites.solar.mean.any(axis=1)]] = True
    is_equipped[meter[storage_site]] = True
    is_equipped[meter_of_station[discharge_kw > 0]] = True
    has_surplus = (sites.with_circuits_below(sites.base.mean) < 0).any(axis=1) & (sites.parent < 0)
    payer = np.full(count, -1)  # the station whose prices a meter has
    for g in np.flatnonzero(is_equipped[:-1] | has_surplus).tolist():
        own = np.flatnonzero(meter_of_station == g)
        if len(own) or g in meter[storage_site]:
            payer[g] = _payer(sites.ids[g], own, prices, stations, is_equipped[g])
    if (payer < 0).all() and not is_equipped.any():
        return {}

    # Another meter never feeds in, so any of its stations' prices will do for its building.
    is_netted = payer[meter, None] >= 0
    some_station = np.full(count + 1, -1)
    some_station[meter_of_station] = np.arange(len(prices))
    payer = np.where(payer >= 0, payer, some_station[:-1])[meter]
    price = prices[payer] * (payer >= 0)[:, None]
    export_price = np.where(is_netted, export_prices()[payer], price)
    if (is_above := export_price > price + SAME_PRICE).any():
        stations.context.notes.append(
            f"in {np.count_nonzero(is_above.any(axis=0)):,} slots the export price is above the "
            "price, and counts as the price"
        )
    limit = np.where(np.isinf(sites.export_limit_kw), sites.limit_kw, sites.export_limit_kw)
    return {
        "solar_kw": sites.solar.mean,
        "export_limit_kw": limit,
        "price": price,
        "export_price": np.minimum(export_price, price),
    }


def _payer(name: str, own: Array, prices: Array, stations: Table, is_equipped: bool) -> int:
    """One of a meter's `own` stations, or -1 if they differ. A meter without any pays what all the
    others do. A mere surplus may be from an instance that was stored before it counted."""
    among = own if len(own) else np.arange(len(prices))
    differs = among[np.abs(prices[among] - prices[among[0]]).max(axis=1) > SAME_PRICE]
    if not len(differs):
        return int(among[0])
    ids = stations.text("station_id")
    pair = f"the stations {ids[among[0]]} and {ids[differs[0]]} have different prices"
    if not len(own):
        fault = (
            f"site {name} has storage and no station, and {pair}; give it a station of 0 chargers"
        )
    else:
        fault = (
            f"{pair}, but share the meter {name}, which is billed on its net energy; give them one "
            "zone and one markup"
        )
    if is_equipped:
        stations.context.faults.append(fault)
    else:
        stations.context.warn(f"{fault}. Until then, the plan pays the usual price for its surplus")
    return -1


def _doubt_solar(sites: Sites, horizon: Horizon, stations: Table) -> None:
    solar = sites.solar.mean
    is_constant = (solar.min(axis=1) > 0) & (np.ptp(solar, axis=1) == 0)
    for g in np.flatnonzero(is_constant & (horizon.end - horizon.start >= DAY))[:1]:
        stations.context.warn(
            f"site {sites.ids[g]} has {solar[g, 0]:g} kW of solar by day and by night. If that is "
            "the size of its panels, give their output by time instead, or a file under [[solar]]"
        )
    for g in np.flatnonzero(solar.sum(axis=1) < -np.abs(solar).sum(axis=1) / 2)[:1]:
        stations.context.warn(
            f"the solar of site {sites.ids[g]} is negative, and so counts as a load; if it is "
            "production, remove the minus signs"
        )
