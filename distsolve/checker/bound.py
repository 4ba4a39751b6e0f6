"""The lower bound that shadow prices prove, by weak duality."""

import math
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from distsolve.arrays import Array, running_sum, take
from distsolve.globe import EARTH_RADIUS_KM
from distsolve.instance import Tables
from distsolve.jit import Kernel

SLACK = 1e-9


class Stations(NamedTuple):
    lat: Array
    lon: Array
    cos_lat: Array
    in_space: Array  # [station, 3], on a globe of radius 1
    power_kw: Array
    plugs: Array
    price: Array
    price_sum: Array
    dual_sum: Array
    kw_dual_sum: Array
    lowest_price: (
        Array  # [slot, station], from that slot on, with the charger's dual spread over it
    )
    open_kw: Array  # [station, slot], the most that one vehicle can draw there
    first_road: Array
    road_target: Array
    road_minutes: Array
    road_km: Array


class Vehicles(NamedTuple):
    lat: Array
    lon: Array
    origin: Array
    energy_kwh: Array
    max_power_kw: Array
    plugs: Array
    ready: Array
    due: Array


class Rates(NamedTuple):
    slot_minutes: float
    km_per_radian: float
    minutes_per_km: float
    longest_minutes: float
    cost_per_km: float


@Kernel
def cheapest(stations: Stations, fleet: Vehicles, rates: Rates, known: Array) -> Array:
    """Each vehicle's least priced cost, given that of one session open to it."""
    count, horizon = stations.price.shape
    best, road_to = known.copy(), np.empty(count, np.int64)
    widest = rates.longest_minutes / rates.minutes_per_km / rates.km_per_radian + 1e-9
    space, radian_cost = stations.in_space, rates.km_per_radian * rates.cost_per_km
    for v in range(len(best)):
        home, energy, cos_lat = fleet.origin[v], fleet.energy_kwh[v], math.cos(fleet.lat[v])
        x, y = cos_lat * math.cos(fleet.lon[v]), cos_lat * math.sin(fleet.lon[v])
        z = math.sin(fleet.lat[v])
        road_to[:] = -1
        if home >= 0:
            for road in range(stations.first_road[home], stations.first_road[home + 1]):
                road_to[stations.road_target[road]] = road
        end = min(horizon, math.floor(fleet.due[v] / rates.slot_minutes + SLACK))
        lowest = stations.lowest_price[int(min(fleet.ready[v] / rates.slot_minutes, horizon - 1))]
        for s in range(count):
            if s == home:
                minutes = km = 0.0
            elif road_to[s] >= 0:
                minutes, km = stations.road_minutes[road_to[s]], stations.road_km[road_to[s]]
            else:
                # No drive is shorter than the straight line through the globe.
                line = (space[s, 0] - x) ** 2 + (space[s, 1] - y) ** 2 + (space[s, 2] - z) ** 2
                spare = best[v] - energy * lowest[s]
                if not (line <= widest**2) & (spare > 0) & (line * radian_cost**2 < spare**2):
                    continue  # also without coordinates
                north = stations.lat[s] - fleet.lat[v]
                east = math.sin((stations.lon[s] - fleet.lon[v]) / 2) ** 2
                haversine = math.sin(north / 2) ** 2 + cos_lat * stations.cos_lat[s] * east
                km = 2 * math.asin(min(1.0, math.sqrt(haversine))) * rates.km_per_radian
                minutes = km * rates.minutes_per_km
            drive = km * rates.cost_per_km
            if drive + energy * lowest[s] >= best[v] or minutes > rates.longest_minutes:
                continue
            if not stations.plugs[s] & fleet.plugs[v]:
                continue
            kw = min(stations.power_kw[s], fleet.max_power_kw[v])
            full = kw * rates.slot_minutes / 60
            length = max(1, math.ceil(min(energy / full, 1e9) - SLACK))
            first = math.ceil(min((fleet.ready[v] + minutes) / rates.slot_minutes, 1e9) - SLACK)
            for t in range(first, end - length + 1):
                last = t + length - 1
                value = drive + full * (stations.price_sum[s, last] - stations.price_sum[s, t])
                value += (energy - full * (length - 1)) * stations.price[s, last]
                value += stations.dual_sum[s, last + 1] - stations.dual_sum[s, t]
                value += kw * (stations.kw_dual_sum[s, last + 1] - stations.kw_dual_sum[s, t])
                if value < best[v] and stations.open_kw[s, t : last + 1].min() >= kw * (1 - SLACK):
                    best[v] = value
    return best


def describe_stations(tables: Tables, dual: Array, site_dual: Array, spare_kw: Array) -> Stations:
    site, price, power = tables.station("site"), tables.prices, tables.station("power_kw")
    no_site = np.zeros((1, tables.settings.slots))  # the row that a site of -1 picks
    open_kw = np.vstack([spare_kw, no_site + np.inf])[site]
    open_kw[tables.station("chargers") == 0] = 0
    spread = price + dual / (power * tables.settings.slot_minutes / 60)[:, None]
    lat, lon = np.radians(tables.station("lat")), np.radians(tables.station("lon"))
    return Stations(
        lat,
        lon,
        np.cos(lat),
        np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)]),
        power.copy(),
        tables.station("plugs").copy(),
        price.copy(),
        running_sum(price),
        running_sum(dual),
        running_sum(np.vstack([site_dual, no_site])[site]),
        np.ascontiguousarray(np.minimum.accumulate(spread.T[::-1])[::-1]),
        open_kw,
        np.searchsorted(tables.travel("origin"), np.arange(len(site) + 1)),
        *(tables.travel(name).copy() for name in ("target", "minutes", "km")),
    )


def least_priced_costs(
    tables: Tables, stations: Stations, vehicles: Array, known: Array, now: float, threads: int
) -> Array:
    """For these vehicles, none of which may leave before the minute `now`."""
    settings = tables.settings
    fleet = Vehicles(*(tables.vehicle(name)[vehicles] for name in Vehicles._fields))
    fleet = fleet._replace(
        lat=np.radians(fleet.lat), lon=np.radians(fleet.lon), ready=np.maximum(fleet.ready, now)
    )
    rates = Rates(
        settings.slot_minutes,
        EARTH_RADIUS_KM * settings.detour,
        60 / settings.speed_kmh,
        settings.max_travel_minutes * (1 + SLACK),
        settings.cost_per_km,
    )
    steps = len(vehicles) * tables.station_count * settings.slots
    kernel, parts = cheapest.sized(steps), 1 + min(steps // 10**8, 4 * threads)

    def part(rows: Array) -> Array:
        return kernel(stations, take(fleet, rows), rates, known[rows])

    with ThreadPoolExecutor(threads) as pool:
        return np.concatenate(list(pool.map(part, np.array_split(np.arange(len(known)), parts))))
