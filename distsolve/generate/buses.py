"""An invented city's buses: lines from a few hubs to the suburbs, driven by a day's duties."""

from zoneinfo import ZoneInfo

import numpy as np

from distsolve.base.arrays import Array, stack
from distsolve.base.globe import distance_km
from distsolve.io.drafts import START, Draft, names
from distsolve.timetable.assumptions import Assumptions, Garage
from distsolve.timetable.buses import duties_for
from distsolve.timetable.schedule import Journeys, Terminals, Timetable

CENTRE = (52.0, 10.0)
DEGREES_PER_KM = np.array([0.009, 0.0146])
LINE_BUSES = 8
DEPOT_BUSES = 150
HUB_LINES = 5
SPEED_KMH = 19.0
WINDING = 1.3
BATTERY_KWH = 350.0
ZONE = ZoneInfo("Europe/Berlin")


def buses(vehicles: int, stations: int | None, rng: np.random.Generator) -> Draft:
    """It has `vehicles` blocks, and so about as many buses. `stations` terminals get chargers."""
    vehicles = max(vehicles, 1)
    lines = -(-vehicles // LINE_BUSES)
    hubs = -(-lines // HUB_LINES)
    hub_km = rng.normal(0, 2 * np.sqrt(hubs), (hubs, 2))
    hub = np.arange(lines) % hubs
    angle = rng.uniform(0, 2 * np.pi, lines)
    end_km = hub_km[hub] + rng.uniform(6, 13, (lines, 1)) * np.column_stack(
        [np.cos(angle), np.sin(angle)]
    )
    lat, lon = _degrees(np.vstack([hub_km, end_km]))
    terminals = Terminals([*names("Hub ", hubs).tolist(), *names("End ", lines).tolist()], lat, lon)
    km = WINDING * distance_km(lat[hub], lon[hub], lat[hubs:], lon[hubs:])

    line = np.arange(vehicles) % lines
    journeys = stack(
        [
            _block(b, each, (hub[each], hubs + each), km[each], rng)
            for b, each in enumerate(line.tolist())
        ]
    )
    depot_count = min(-(-vehicles // DEPOT_BUSES), hubs)
    at = _degrees(hub_km[:depot_count] + rng.normal(0, 1.5, (depot_count, 2)))
    depots = tuple(map(Garage, names("Depot ", depot_count).tolist(), *at))
    charging = hubs + lines // 3 if stations is None else stations
    assumed = Assumptions(depots, BATTERY_KWH, terminals=charging)
    draft = duties_for(Timetable(journeys, terminals, ZONE, START.date(), 1), assumed, [])
    return draft._replace(settings=draft.settings | {"currency": "EUR"})


def _degrees(km: Array) -> Array:
    return np.asarray((CENTRE + km * DEGREES_PER_KM).round(5).T)


def _block(
    number: int, line: int, ends: tuple[int, int], km: float, rng: np.random.Generator
) -> Journeys:
    """Back and forth all day, or for every fourth bus only in the rush hours."""
    drive = np.ceil(60 * km / SPEED_KMH)
    minutes = rng.integers(300, 420) + np.append(0, (drive + rng.integers(4, 18, 40)).cumsum())
    turn = np.flatnonzero(minutes < rng.integers(1140, 1400))
    if rng.random() < 1 / 4:
        turn = turn[(minutes[turn] < 570) | ((minutes[turn] > 870) & (minutes[turn] < 1140))]
    depart = START.replace(hour=0, tzinfo=ZONE).timestamp() + 60 * minutes[turn]
    way = (turn + rng.integers(2)) % 2
    return Journeys(
        trip_id=np.array([f"{number + 1}-{each + 1}" for each in turn.tolist()]),
        route=np.full(len(turn), line),
        block=np.full(len(turn), number),
        origin=np.array(ends)[way],
        destination=np.array(ends)[1 - way],
        depart=depart,
        arrive=depart + 60 * drive,
        km=np.full(len(turn), km),
    )
