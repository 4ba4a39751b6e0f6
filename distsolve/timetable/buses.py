"""Give the outings to buses, and write the instance."""

from collections import defaultdict
from dataclasses import dataclass
from datetime import datetime, time, timedelta

import numpy as np

from distsolve.base.arrays import Array
from distsolve.base.globe import distance_km
from distsolve.data.words import counted
from distsolve.io.drafts import Columns, Draft, names
from distsolve.timetable.assumptions import Assumptions, Garage
from distsolve.timetable.blocks import EmptyRuns, make_blocks
from distsolve.timetable.outings import Dispatch, Outing
from distsolve.timetable.schedule import Terminals, Timetable

HOUR = 3600
# The stand-in tariff: a price by the hour of the day, and a day's share of a monthly demand charge.
PRICES = (0.12,) * 6 + (0.18,) * 10 + (0.32,) * 5 + (0.18,) * 2 + (0.12,)
DEMAND_PER_KW_AND_DAY = 0.5
DEMAND_MINUTES = 15
ZONE = "stand-in"


@dataclass
class Bus:
    outings: list[Outing]
    lacks_kwh: float  # of a full battery, when it is back from the last

    @property
    def back(self) -> float:
        return self.outings[-1].legs[-1].arrive


def duties_for(timetable: Timetable, assumed: Assumptions, said: list[str]) -> Draft:
    """An instance in which every bus can be served, unless a single trip is beyond its range."""
    journeys = timetable.journeys
    places, depots = _with_depots(timetable, assumed, said)
    roads = EmptyRuns(places, assumed)
    dispatch = Dispatch(journeys, roads, depots, assumed)
    blocks = make_blocks(journeys, roads, assumed, said)
    blocks = [part for block in blocks for part in dispatch.between_depot_visits(block)]
    charging = dispatch.best_terminals(blocks, assumed.terminals)
    cut = [dispatch.outings(block, set(charging)) for block in blocks]
    outings = [outing for pieces in cut for outing in pieces]
    buses = _buses(outings, assumed)

    said.append(
        f"Empty runs go at {assumed.empty_kmh:g} km/h, and are {assumed.detour:g} times as long as "
        f"the straight line. A bus spends a break of over {assumed.longest_layover_minutes:g} "
        "minutes at its depot."
    )
    said.append(
        f"Each bus has {assumed.battery_kwh:g} kWh and uses {assumed.kwh_per_km:g} kWh per km. It "
        f"begins and ends at {assumed.full_soc:g}%, and stays above {assumed.reserve_soc:g}%."
    )
    if long := sum(len(pieces) > 1 for pieces in cut):
        said.append(
            f"Blocks that are too long for one battery ({long:,}) are cut, and a charged bus takes "
            "over. A larger --battery-kwh or more --terminals would save buses."
        )
    if hopeless := sum(outing.needs_kwh > assumed.usable_kwh for outing in outings):
        said.append(f"Trips that are too long even by themselves ({hopeless:,}) will be unserved.")
    said.append(f"Each bus has a charger of {assumed.depot_kw:g} kW at its depot.")
    if charging:
        where = "; ".join(places.name[place] for place in charging)
        said.append(
            f"Chargers of {assumed.terminal_kw:g} kW stand at "
            f"{counted(len(charging), 'terminal')}: {where}."
        )
    said.append("The prices and the demand charges are stand-ins. Replace them with your tariff.")
    return _draft(timetable, places, buses, _stations(places, buses, charging, assumed), assumed)


def _with_depots(
    timetable: Timetable, assumed: Assumptions, said: list[str]
) -> tuple[Terminals, Array]:
    """All places, and which of them are depots."""
    name, lat, lon = timetable.terminals
    depots = assumed.depots
    if not depots:
        departures = np.bincount(timetable.journeys.origin, minlength=len(name))
        way = [distance_km(lat, lon, *each) @ departures for each in zip(lat, lon, strict=True)]
        centre = int(np.argmin(way))
        depots = (Garage("Depot", lat[centre], lon[centre]),)
        said.append(
            f"A feed names no depot, so one stands at the most central terminal, {name[centre]}. "
            "Give the real ones with --depot."
        )
    taken = {depot.name.casefold() for depot in depots}
    name = [f"{each} (stop)" if each.casefold() in taken else each for each in name]
    own_name, own_lat, own_lon = zip(*depots, strict=True)
    places = Terminals([*name, *own_name], np.append(lat, own_lat), np.append(lon, own_lon))
    return places, len(name) + np.arange(len(depots))


def _buses(outings: list[Outing], assumed: Assumptions) -> list[Bus]:
    """Each outing goes to the fullest bus at its depot, or to a new one if that has too little."""
    buses: list[Bus] = []
    at_depot: dict[int, list[Bus]] = defaultdict(list)
    for outing in sorted(outings, key=lambda each: each.legs[0].depart):
        leaves = outing.legs[0].depart
        best = None
        least = assumed.usable_kwh - outing.needs_kwh
        for bus in at_depot[outing.depot]:
            if bus.back < leaves:
                lacks = max(bus.lacks_kwh - assumed.gain_kwh(assumed.depot_kw, bus.back, leaves), 0)
                if lacks < least or (best is None and lacks == least):
                    best = bus
                    least = lacks
        if best is None:
            buses.append(Bus([outing], outing.uses_kwh))
            at_depot[outing.depot] += buses[-1:] * (least >= 0)  # one that will fail gets no more
        else:
            best.outings.append(outing)
            best.lacks_kwh = least + outing.uses_kwh
    return buses


def _stations(
    places: Terminals, buses: list[Bus], charging: list[int], assumed: Assumptions
) -> Columns:
    """A terminal has as many chargers as buses ever depend on there at once."""
    depots, at_depots = np.unique([bus.outings[0].depot for bus in buses], return_counts=True)
    changes: dict[int, list[tuple[float, int]]] = defaultdict(list)
    for layover in (each for bus in buses for outing in bus.outings for each in outing.charges):
        changes[layover.place] += [(layover.begins, 1), (layover.ends, -1)]
    at_once = [
        np.cumsum([1, -1, *(step for _, step in sorted(changes[place]))]).max()
        for place in charging
    ]
    place = np.array([*depots, *charging])
    is_depot = np.arange(len(place)) < len(depots)
    return {
        "station_id": np.array(places.name)[place],
        "chargers": np.array([*at_depots, *at_once]),
        "power_kw": np.where(is_depot, assumed.depot_kw, assumed.terminal_kw),
        "charging": np.where(is_depot, "smart", "flexible"),
        "connect_minutes": np.where(is_depot, 0, assumed.connect_minutes),
        "site_id": np.array(places.name)[place],
        "zone": np.full(len(place), ZONE),
        "lat": places.lat[place],
        "lon": places.lon[place],
    }


def _draft(
    timetable: Timetable,
    places: Terminals,
    buses: list[Bus],
    stations: Columns,
    assumed: Assumptions,
) -> Draft:
    """A bus is due, full again, when it would leave on the day after the last."""
    zone = timetable.zone
    midnight = datetime.combine(timetable.first_day, time(), zone)
    last_midnight = (midnight + timedelta(days=timetable.days)).timestamp()
    ready = np.array([bus.outings[0].legs[0].depart for bus in buses])
    refill_hours = (
        np.array([bus.lacks_kwh for bus in buses]) / assumed.depot_kw / assumed.efficiency
    )
    refilled = (
        np.array([bus.back for bus in buses]) + HOUR * refill_hours + 2 * 60 * assumed.slot_minutes
    )
    first_out = ready - midnight.timestamp()
    due = np.maximum(last_midnight + np.fmod(first_out, 24 * HOUR), 60 * np.ceil(refilled / 60))
    hours = np.arange(
        min(first_out.min() // HOUR, 0), np.ceil((due.max() - midnight.timestamp()) / HOUR) + 1
    )
    edges = midnight.timestamp() + HOUR * hours
    offsets = {datetime.fromtimestamp(edge, zone).utcoffset() for edge in edges.tolist()}

    def stamps(seconds: Array) -> Array:
        """With their offsets only if the clocks change."""
        distinct, which = np.unique(seconds, return_inverse=True)
        moments = (datetime.fromtimestamp(each, zone) for each in distinct.tolist())
        shown = (each if len(offsets) > 1 else each.replace(tzinfo=None) for each in moments)
        return np.asarray(np.array([each.isoformat(" ", "seconds") for each in shown])[which])

    ids = names("B", len(buses))
    name = np.array(places.name)
    legs = [
        (b, *leg) for b, bus in enumerate(buses) for outing in bus.outings for leg in outing.legs
    ]
    bus, depart, arrive, to, km, trip_id = map(np.array, zip(*legs, strict=True))
    sites = stations["site_id"]
    battery = {
        "battery_kwh": assumed.battery_kwh,
        "soc": assumed.full_soc,
        "target_soc": assumed.full_soc,
        "max_soc": assumed.full_soc,
        "kwh_per_km": assumed.kwh_per_km,
    }
    tables = {
        "stations": stations,
        "vehicles": {
            "vehicle_id": ids,
            "station_id": name[[bus.outings[0].depot for bus in buses]],
            **{column: np.full(len(ids), value) for column, value in battery.items()},
            "ready": stamps(ready),
            "due": stamps(due),
        },
        "trips": {
            "vehicle_id": ids[bus],
            "depart": stamps(depart),
            "arrive": stamps(arrive),
            "to": name[to],
            "km": km,
            "trip_id": trip_id,
        },
        "sites": {"site_id": sites, "limit_kw": np.full(len(sites), "")},
        "demand_charges": {
            "site_id": sites,
            "price_per_kw": np.full(len(sites), DEMAND_PER_KW_AND_DAY * timetable.days),
            "minutes": np.full(len(sites), DEMAND_MINUTES),
        },
        "prices": {
            "zone": np.full(len(edges) - 1, ZONE),
            "time": stamps(edges[:-1]),
            "price_per_kwh": np.array(
                [PRICES[datetime.fromtimestamp(each, zone).hour] for each in edges[:-1].tolist()]
            ),
        },
    }
    start, end = stamps(edges[[0, -1]]).tolist()
    settings = {"timezone": zone.key, "start": start, "end": end}
    figures = ("slot_minutes", "efficiency", "reserve_soc")
    return Draft(tables, settings | {key: getattr(assumed, key) for key in figures})
