"""Each vehicle's cheapest session at given shadow prices."""

import math
from typing import NamedTuple

import numpy as np

from distsolve.base.arrays import Array
from distsolve.jit.kernel import Kernel, helper

SLACK = 1e-9


class PricedStations(NamedTuple):
    lat: Array
    lon: Array
    cos_lat: Array
    in_space: Array  # [station, 3], on a globe of radius 1
    power_kw: Array
    phases: Array
    plugs: Array
    smart: Array
    ac: Array
    price: Array
    price_sum: Array
    dual_sum: Array
    kw_dual_sum: Array
    per_kwh: Array  # [station, slot], the price with the site's dual
    by_price: Array  # [station, n], the slots in order of that
    lowest_price: Array  # [first part, last part, station], with the charger's dual spread over it
    open_kw: Array  # [station, slot], the most that one vehicle can draw there
    first_road: Array
    road_target: Array
    road_minutes: Array
    road_km: Array
    road_back_minutes: Array
    road_back_km: Array
    fee: Array
    opens: Array  # as in `Tables.open_stretches`
    closes: Array
    curves: Array


class Vehicles(NamedTuple):
    """Energies are at the meter."""

    lat: Array
    lon: Array
    origin: Array
    may_drive: Array
    need: Array
    min_need: Array
    kwh_per_km: Array
    soc: Array
    kwh_per_percent: Array
    curve: Array
    max_power_kw: Array
    max_ac_kw: Array
    max_dc_kw: Array
    phases: Array
    plugs: Array
    ready: Array
    due: Array


class Rates(NamedTuple):
    slot_minutes: float
    km_per_radian: float
    minutes_per_km: float
    longest_minutes: float
    cost_per_km: float
    shortfall_cost: float
    reserve_soc: float
    drives_back: float  # 1 or 0


class Way(NamedTuple):
    minutes: float
    km: float
    back_minutes: float
    back_km: float


class Visit(NamedTuple):
    station: int
    first: int
    end: int
    kw: float
    need: float
    min_need: float
    soc: float


@helper
def _level(stations: PricedStations, visit: Visit, hours: float, best: float) -> float:
    s = visit.station
    kw = visit.kw
    full = visit.kw * hours
    length = max(1, math.ceil(min(visit.need / full, 1e9) - SLACK))
    for t in range(visit.first, visit.end - length + 1):
        last = t + length - 1
        value = full * (stations.price_sum[s, last] - stations.price_sum[s, t])
        value += (visit.need - full * (length - 1)) * stations.price[s, last]
        value += stations.dual_sum[s, last + 1] - stations.dual_sum[s, t]
        value += kw * (stations.kw_dual_sum[s, last + 1] - stations.kw_dual_sum[s, t])
        fits = value < best
        for slot in range(t, last + 1 if fits else t):
            fits &= stations.open_kw[s, slot] >= kw * (1 - SLACK)
        best = value if fits else best
    return best


@helper
def _race(curve: Array, size: float, visit: Visit, hours: float, profile: Array) -> int:
    """Charge percent by percent. Puts each slot's kWh and highest kW into `profile`, and counts
    them."""
    state = visit.soc
    full = visit.soc + visit.need / size
    slot = 0
    left = hours
    profile[0, 0] = profile[1, 0] = 0.0
    while full - state > SLACK and slot < visit.end - visit.first:
        percent = min(max(int(state + SLACK), 0), 99)
        kw = min(curve[percent], visit.kw)
        gain = min((percent + 1 if percent < 99 else full) - state, full - state, left * kw / size)
        profile[0, slot] += gain * size
        profile[1, slot] = max(profile[1, slot], kw if gain > 1e-6 else 0.0)
        state = state + gain
        left = left - gain * size / kw
        if left <= SLACK * hours and full - state > SLACK:
            slot = slot + 1
            left = hours
            profile[0, slot] = profile[1, slot] = 0.0
    return slot + 1


@helper
def _tapering(
    stations: PricedStations, visit: Visit, profile: Array, length: int, best: float
) -> float:
    s = visit.station
    for t in range(visit.first, visit.end - length + 1):
        value = stations.dual_sum[s, t + length] - stations.dual_sum[s, t]
        fits = True
        for k in range(length):
            value += profile[0, k] * stations.price[s, t + k]
            value += profile[1, k] * (
                stations.kw_dual_sum[s, t + k + 1] - stations.kw_dual_sum[s, t + k]
            )
            fits &= stations.open_kw[s, t + k] >= profile[1, k] * (1 - SLACK)
        best = min(best, value) if fits else best
    return best


@helper
def _smart(stations: PricedStations, visit: Visit, hours: float, shortfall_cost: float) -> float:
    """The cheapest slots are filled first, with the curve and the least power ignored."""
    s = visit.station
    got = 0.0
    if (
        visit.first >= visit.end
        or visit.min_need > visit.kw * hours * (visit.end - visit.first) + SLACK
    ):
        return np.inf
    value: float = stations.dual_sum[s, visit.end] - stations.dual_sum[s, visit.first]
    for t in stations.by_price[s]:
        if visit.first <= t < visit.end:
            goal = visit.need if stations.per_kwh[s, t] < shortfall_cost else visit.min_need
            energy = min(max(goal - got, 0.0), visit.kw * hours)
            got = got + energy
            value = value + energy * stations.per_kwh[s, t]
    return value + (visit.need - got) * shortfall_cost


@helper
def _at_station(
    stations: PricedStations,
    fleet: Vehicles,
    rates: Rates,
    v: int,
    s: int,
    way: Way,
    profile: Array,
    best: float,
) -> float:
    """The least of `best` and of the vehicle's sessions there, without the drive."""
    hours = rates.slot_minutes / 60
    used = way.km * fleet.kwh_per_km[v]
    soc = fleet.soc[v] - used / fleet.kwh_per_percent[v]
    if not stations.plugs[s] & fleet.plugs[v] or (
        way.km > 0 and soc < rates.reserve_soc - 2 * SLACK
    ):
        return best
    above_target = (100 - fleet.soc[v]) * fleet.kwh_per_percent[v] - fleet.need[v]
    used_back = way.back_km * fleet.kwh_per_km[v]
    used += max(above_target, 0.0) if above_target < used_back else used_back
    first = math.ceil(min((fleet.ready[v] + way.minutes) / rates.slot_minutes, 1e9) - SLACK)
    leaves = (fleet.due[v] - way.back_minutes) / rates.slot_minutes
    end = min(stations.price.shape[1], math.floor(leaves + SLACK))
    if stations.smart[s] and first < stations.opens.shape[1]:
        end = min(end, stations.closes[s, first])
        first = stations.opens[s, first]
    visit = Visit(
        s,
        first,
        end,
        min(
            stations.power_kw[s] * min(fleet.phases[v] / stations.phases[s], 1.0),
            fleet.max_power_kw[v],
            fleet.max_ac_kw[v] if stations.ac[s] else fleet.max_dc_kw[v],
        ),
        fleet.need[v] + used,
        max(fleet.min_need[v] + used, 0.0),
        soc,
    )
    if stations.smart[s]:
        return min(best, _smart(stations, visit, hours, rates.shortfall_cost))
    if fleet.curve[v] < 0:
        return _level(stations, visit, hours, best)
    length = _race(stations.curves[fleet.curve[v]], fleet.kwh_per_percent[v], visit, hours, profile)
    return _tapering(stations, visit, profile, length, best)


@Kernel
def cheapest(stations: PricedStations, fleet: Vehicles, rates: Rates, known: Array) -> Array:
    """Each vehicle's least priced cost, given that of one session open to it."""
    count, horizon = stations.price.shape
    best = known.copy()
    road_to = np.empty(count, np.int64)
    profile = np.zeros((2, horizon + 2))
    widest = rates.longest_minutes / rates.minutes_per_km / rates.km_per_radian + SLACK
    space = stations.in_space
    radian_cost = rates.km_per_radian * rates.cost_per_km
    for v in range(len(best)):
        home = fleet.origin[v]
        cos_lat = math.cos(fleet.lat[v])
        x = cos_lat * math.cos(fleet.lon[v])
        y = cos_lat * math.sin(fleet.lon[v])
        z = math.sin(fleet.lat[v])
        road_to[:] = -1
        if home >= 0:
            for road in range(stations.first_road[home], stations.first_road[home + 1]):
                road_to[stations.road_target[road]] = road
        parts = len(stations.lowest_price)
        first = int(min(fleet.ready[v] / rates.slot_minutes, horizon - 1))
        last = int(max(min(fleet.due[v] / rates.slot_minutes, horizon - 1), first))
        lowest = stations.lowest_price[first * parts // horizon, last * parts // horizon]
        need = fleet.need[v]
        optional = fleet.need[v] - fleet.min_need[v]
        per_km = fleet.kwh_per_km[v]
        for s in range(count) if fleet.may_drive[v] else range(home, home + 1):
            at_least = need * lowest[s] - optional * max(lowest[s] - rates.shortfall_cost, 0.0)
            if s == home:
                way = Way(0.0, 0.0, 0.0, 0.0)
            elif road_to[s] >= 0:
                road = road_to[s]
                way = Way(
                    stations.road_minutes[road],
                    stations.road_km[road],
                    stations.road_back_minutes[road],
                    stations.road_back_km[road],
                )
            else:
                # No drive is shorter than the straight line through the globe.
                line = (space[s, 0] - x) ** 2 + (space[s, 1] - y) ** 2 + (space[s, 2] - z) ** 2
                spare = best[v] - at_least
                may_win = (spare > 0) & (line * radian_cost**2 < spare**2) | (
                    per_km * lowest[s] < 0
                )
                if not (line <= widest**2) & may_win:
                    continue  # also without coordinates
                north = stations.lat[s] - fleet.lat[v]
                east = math.sin((stations.lon[s] - fleet.lon[v]) / 2) ** 2
                haversine = math.sin(north / 2) ** 2 + cos_lat * stations.cos_lat[s] * east
                km = 2 * math.asin(min(1.0, math.sqrt(haversine))) * rates.km_per_radian
                minutes = km * rates.minutes_per_km
                way = Way(minutes, km, minutes * rates.drives_back, km * rates.drives_back)
            drive = (way.km + way.back_km) * rates.cost_per_km + stations.fee[s] * fleet.may_drive[
                v
            ]
            at_least += per_km * (way.km * lowest[s] + way.back_km * min(lowest[s], 0.0))
            if drive + at_least < best[v] and way.minutes <= rates.longest_minutes:
                found = _at_station(stations, fleet, rates, v, s, way, profile, best[v] - drive)
                best[v] = min(best[v], drive + found)
    return best
