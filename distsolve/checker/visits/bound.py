"""The lower bound that shadow prices prove, by weak duality."""

import numpy as np

from distsolve.base.arrays import Array, running_sum
from distsolve.base.globe import EARTH_RADIUS_KM
from distsolve.checker.hours import open_chargers, open_hours
from distsolve.checker.kernels.cheapest import PricedStations, Rates, Vehicles, cheapest
from distsolve.checker.sessions import SLACK, station_phases
from distsolve.checker.sites import up_to_the_meter
from distsolve.data.tables import Tables

WINDOW_PARTS = 24  # more would rule out few more stations


def describe_stations(
    tables: Tables, dual: Array, kw_dual: Array, spare_kw: Array
) -> PricedStations:
    """Both duals are by station and slot."""
    price = tables.prices
    power = tables.stations.power_kw
    hours = tables.settings.slot_minutes / 60
    open_kw = up_to_the_meter(tables, spare_kw, np.minimum, np.inf)
    open_kw[open_chargers(tables) == 0] = 0
    opens, closes = open_hours(tables)
    per_kwh = price + kw_dual / hours
    with_charger = per_kwh + dual / (power * hours)[:, None]
    lat = np.radians(tables.stations.lat)
    lon = np.radians(tables.stations.lon)
    return PricedStations(
        lat=lat,
        lon=lon,
        cos_lat=np.cos(lat),
        in_space=np.column_stack(
            [np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)]
        ),
        power_kw=power.copy(),
        phases=station_phases(tables),
        plugs=tables.stations.plugs.copy(),
        smart=tables.stations.smart.copy(),
        ac=tables.stations.ac.copy(),
        price=price.copy(),
        price_sum=running_sum(price),
        dual_sum=running_sum(dual),
        kw_dual_sum=running_sum(kw_dual),
        per_kwh=per_kwh,
        by_price=np.argsort(per_kwh[:, : price.shape[1] * tables.stations.smart.any()], axis=1),
        lowest_price=_lowest_in_windows(with_charger),
        open_kw=open_kw,
        first_road=np.searchsorted(
            tables.travel.origin,
            np.arange(max(len(power), tables.travel.origin.max(initial=0) + 1) + 1),
        ),
        road_target=tables.travel.target.copy(),
        road_minutes=tables.travel.minutes.copy(),
        road_km=tables.travel.km.copy(),
        road_back_minutes=tables.travel.back_minutes.copy(),
        road_back_km=tables.travel.back_km.copy(),
        fee=tables.stations.session_fee.copy(),
        opens=opens,
        closes=closes,
        curves=tables.curves.copy(),
    )


def _lowest_in_windows(price: Array) -> Array:
    """[first part, last part, station], where the horizon is cut into equal parts."""
    part = np.arange(price.shape[1]) * WINDOW_PARTS // price.shape[1]
    lowest = np.full((WINDOW_PARTS, WINDOW_PARTS, len(price)), np.inf)
    for each in range(WINDOW_PARTS):
        own = price[:, part == each].min(axis=1, initial=np.inf)
        lowest[: each + 1, each:] = np.minimum(lowest[: each + 1, each:], own)
    return np.where(np.isfinite(lowest), lowest, price.min(axis=1))


def describe_vehicles(tables: Tables, vehicles: Array, now: float) -> Vehicles:
    """None of them may leave before the minute `now`."""
    fleet = tables.vehicles
    efficiency = tables.settings.efficiency
    return Vehicles(
        lat=np.radians(fleet.lat[vehicles]),
        lon=np.radians(fleet.lon[vehicles]),
        origin=fleet.origin[vehicles],
        may_drive=np.ones(len(vehicles), bool),
        need=fleet.energy_kwh[vehicles].clip(0) / efficiency,
        min_need=fleet.min_energy_kwh[vehicles] / efficiency,
        kwh_per_km=fleet.kwh_per_km[vehicles] / efficiency,
        soc=fleet.soc[vehicles],
        kwh_per_percent=fleet.battery_kwh[vehicles] / 100 / efficiency,
        curve=fleet.curve[vehicles],
        max_power_kw=fleet.max_power_kw[vehicles],
        max_ac_kw=fleet.max_ac_kw[vehicles],
        max_dc_kw=fleet.max_dc_kw[vehicles],
        phases=fleet.phases[vehicles],
        plugs=fleet.plugs[vehicles],
        ready=np.maximum(fleet.ready[vehicles], now),
        due=fleet.due[vehicles],
    )


def steps_for(tables: Tables, vehicles: int) -> int:
    return vehicles * tables.station_count * tables.settings.slots


def least_priced_costs(
    tables: Tables, stations: PricedStations, fleet: Vehicles, known: Array, whole_fleet: int
) -> Array:
    """The size of the `whole_fleet` decides whether compiled code repays its loading."""
    settings = tables.settings
    rates = Rates(
        settings.slot_minutes,
        EARTH_RADIUS_KM * settings.detour,
        60 / settings.speed_kmh,
        settings.max_travel_minutes * (1 + SLACK),
        settings.cost_per_km,
        float(settings.shortfall_cost_per_kwh),
        float(settings.reserve_soc),
        float(settings.drive_back),
    )
    # Copies, as from Ray's store they come read-only, for which numba would compile again.
    stations = PricedStations(*map(np.array, stations))
    return cheapest.sized(steps_for(tables, whole_fleet))(stations, fleet, rates, known)
