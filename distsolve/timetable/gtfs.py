"""Read the bus trips of some days from a GTFS feed."""

from collections import Counter
from datetime import date, datetime, time, timedelta
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np

from distsolve.base.arrays import Array, spans, stack, take
from distsolve.base.errors import InputError
from distsolve.base.globe import distance_km
from distsolve.data.words import counted
from distsolve.io import limits
from distsolve.timetable.feed import Feed, FeedTable
from distsolve.timetable.lengths import USUAL_WINDING, Calls, lengths_km
from distsolve.timetable.schedule import Journeys, Terminals, Timetable
from distsolve.timetable.services import Calendar

BUS_TYPES = (3, *range(200, 300), *range(700, 800))  # with the extended codes of coaches and buses
SAME_TERMINAL_KM = 0.25
A_TIME = "a time such as 25:10:00"
LATEST_HOUR = 72


def read_timetable(location: str, first_day: date, days: int, said: list[str]) -> Timetable:
    """What had to be assumed is added to `said`."""
    feed = Feed(location)
    zone = _zone(feed)
    dates = [first_day + timedelta(days=day) for day in range(days)]
    trips, runs_on = _bus_trips(feed, dates, said)
    usable, journeys, terminals = _journeys(feed, trips, said)
    ids = journeys.trip_id.tolist()
    trip, journeys = _repeated(feed, ids, journeys, said)
    runs_on = runs_on[:, usable[trip]]
    limits.require("trips", runs_on.sum(), limits.FEED_TRIPS, "plan fewer days, or one operator")

    by_day = []
    for number, day in enumerate(dates):
        # GTFS counts from twelve hours before noon, which is not midnight when the clocks change.
        zero = datetime.combine(day, time(12), zone).timestamp() - 12 * 3600
        own = take(journeys, runs_on[number])
        block = np.where(own.block < 0, -1, own.block * days + number)
        by_day.append(own._replace(block=block, depart=own.depart + zero, arrive=own.arrive + zero))
    return Timetable(stack(by_day), terminals, zone, first_day, days)


def _zone(feed: Feed) -> ZoneInfo:
    name = next(iter(feed.table("agency.txt", "agency_timezone").texts("agency_timezone")), "")
    try:
        return ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise InputError(
            f"agency.txt, agency_timezone: {name!r} is no time zone such as Europe/Berlin"
        ) from None


def _bus_trips(feed: Feed, dates: list[date], said: list[str]) -> tuple[FeedTable, Array]:
    """The rows of trips.txt that run on any of the dates, and on which, as [date, trip]."""
    routes = feed.table("routes.txt", "route_id route_type")
    trips = feed.table("trips.txt", "trip_id route_id service_id", "block_id shape_id")
    route = trips.places_in("route_id", routes.texts("route_id"))
    trips.refuse(route < 0, "route_id", "is not in routes.txt")
    is_repeat = trips.places_in("trip_id", trips.texts("trip_id")) != np.arange(len(route))
    trips.refuse(is_repeat, "trip_id", "is there twice")
    is_bus = np.isin(routes.required("route_type"), BUS_TYPES)[route]
    if not is_bus.any():
        raise InputError("the feed has no bus trips: no trip's route has the route_type 3 or 7xx")

    services = sorted(set(trips.texts("service_id")))
    service = trips.places_in("service_id", services)
    calendar = Calendar(feed, services)
    runs_on = np.array([calendar.running(day)[service] for day in dates])
    if not (runs_on & is_bus).any():
        raise Calendar(feed, [services[each] for each in np.unique(service[is_bus])]).no_service(
            dates[0]
        )
    if others := int((runs_on & ~is_bus).sum()):
        said.append(f"Left out: {counted(others, 'trip')} of trams, trolleybuses or other modes.")
    if idle := [
        str(day) for day, runs in zip(dates, runs_on & is_bus, strict=True) if not runs.any()
    ]:
        said.append(f"No bus runs on {', '.join(idle)}.")
    wanted = np.flatnonzero(is_bus & runs_on.any(axis=0))
    return trips.rows(wanted), runs_on[:, wanted]


def _seconds(text: str) -> int:
    hours, minutes, seconds = map(int, (text if text.count(":") == 2 else f"{text}:0").split(":"))
    if not (0 <= hours < LATEST_HOUR and 0 <= minutes < 60 and 0 <= seconds <= 60):
        raise ValueError(text)
    return 3600 * hours + 60 * minutes + seconds


def _journeys(feed: Feed, trips: FeedTable, said: list[str]) -> tuple[Array, Journeys, Terminals]:
    """Of the trips that have at least two stops, whose rows come first. Times are from midnight."""
    required = "trip_id stop_id stop_sequence arrival_time departure_time"
    times = feed.table("stop_times.txt", required, "shape_dist_traveled")
    trip = times.places_in("trip_id", trips.texts("trip_id"))
    trip[times.columns["stop_id"].blank()] = -1  # a zone of a service on demand
    stop_count = np.bincount(trip + 1, minlength=len(trips.lines) + 1)[1:]
    usable = np.flatnonzero(stop_count >= 2)
    if not len(usable):
        raise InputError("stop_times.txt has no stops for the bus trips of that date")
    if bare := len(stop_count) - len(usable):
        said.append(f"Left out: {counted(bare, 'trip')} with fewer than two stops.")
    own = np.flatnonzero(np.isin(trip, usable))
    times = times.rows(own)
    times = times.rows(np.lexsort((times.required("stop_sequence"), trip[own])))
    trips = trips.rows(usable)
    edges = np.append(0, stop_count[usable].cumsum())
    depart = _times_at(times.rows(edges[:-1]), "departure_time", "arrival_time")
    ends = times.rows(edges[1:] - 1)
    arrive = _times_at(ends, "arrival_time", "departure_time")
    arrive[arrive < depart - 12 * 3600] += 24 * 3600  # some feeds go from 23:59 to 00:00
    ends.refuse(arrive < depart, "arrival_time", "is before the trip's first stop")

    stops = feed.table("stops.txt", "stop_id stop_lat stop_lon", "stop_name parent_station")
    stop = times.places_in("stop_id", stops.texts("stop_id"))
    times.refuse(stop < 0, "stop_id", "is not in stops.txt")
    used, stop = np.unique(stop, return_inverse=True)
    stops = stops.rows(used)
    lat, lon = (stops.required(column) for column in ("stop_lat", "stop_lon"))
    stops.refuse(np.abs(lat) > 90, "stop_lat", "is no latitude")
    calls = Calls(edges, lat[stop], lon[stop], times.numbers("shape_dist_traveled"))
    km, is_measured = lengths_km(feed, calls, trips.texts("shape_id"))
    if guessed := int((~is_measured).sum()):
        said.append(
            f"Trips without a shape that fits their stops ({guessed:,}) are taken to be "
            f"{USUAL_WINDING:g} times as long as the straight lines between those."
        )
    terminal, terminals = _terminals(
        stops, lat, lon, stop[np.append(edges[:-1], edges[1:] - 1)], said
    )
    blocks = sorted(set(trips.texts("block_id")) - {""})
    journeys = Journeys(
        trip_id=np.array(trips.texts("trip_id")),
        route=trips.columns["route_id"].codes,
        block=trips.places_in("block_id", blocks),
        origin=terminal[: len(usable)],
        destination=terminal[len(usable) :],
        depart=depart,
        arrive=arrive,
        km=km,
    )
    return usable, journeys, terminals


def _times_at(calls: FeedTable, column: str, otherwise: str) -> Array:
    seconds = calls.numbers(column, _seconds, A_TIME)
    seconds = np.where(np.isnan(seconds), calls.numbers(otherwise, _seconds, A_TIME), seconds)
    calls.refuse(np.isnan(seconds), column, "is no time, which a trip's first and last stop need")
    return seconds


def _terminals(
    stops: FeedTable, lat: Array, lon: Array, ends: Array, said: list[str]
) -> tuple[Array, Terminals]:
    """The terminal of each of these stops. The busiest stop takes in those around it, and so on."""
    used, which, count = np.unique(ends, return_inverse=True, return_counts=True)
    parent = np.array(stops.texts("parent_station"))[used]
    terminal = np.full(len(used), -1)
    centres: list[int] = []
    for i in np.argsort(-count, kind="stable").tolist():
        if terminal[i] < 0:
            is_near = (
                distance_km(lat[used], lon[used], lat[used[i]], lon[used[i]]) <= SAME_TERMINAL_KM
            )
            terminal[(terminal < 0) & (is_near | ((parent == parent[i]) & (parent != "")))] = len(
                centres
            )
            centres.append(used[i])
    if len(centres) < len(used):
        said.append(
            f"End stops within {SAME_TERMINAL_KM * 1000:g} m, or of one station, are one place: "
            f"{len(used):,} stops make {counted(len(centres), 'terminal')}."
        )
    own = stops.rows(np.array(centres))
    given = list(zip(own.texts("stop_name"), own.texts("stop_id"), strict=True))
    uses = Counter(name.casefold() for name, _ in given)
    names = [
        name if name and uses[name.casefold()] == 1 else f"{name or 'Stop'} ({stop_id})"
        for name, stop_id in given
    ]
    return terminal[which], Terminals(names, lat[centres], lon[centres])


def _repeated(
    feed: Feed, ids: list[str], journeys: Journeys, said: list[str]
) -> tuple[Array, Journeys]:
    """A trip in frequencies.txt stands for one at each headway. Also returns each one's pattern."""
    table = feed.table("frequencies.txt", "trip_id start_time end_time headway_secs", may_lack=True)
    table = table.rows(np.flatnonzero(table.places_in("trip_id", ids) >= 0))
    pattern = table.places_in("trip_id", ids)
    start, end = (table.required(column, _seconds, A_TIME) for column in ("start_time", "end_time"))
    headway = table.required("headway_secs")
    table.refuse(headway < 1, "headway_secs", "is below a second")
    count = np.ceil((end - start) / headway).clip(0).astype(np.int64)
    limits.require("frequencies.txt, trips", count.sum(), limits.FEED_TRIPS, "check headway_secs")
    row, nth = spans(0 * count, count)
    depart = start[row] + nth * headway[row]
    copies = take(journeys, pattern[row])
    copies = copies._replace(
        block=np.full(len(row), -1), depart=depart, arrive=depart + copies.arrive - copies.depart
    )
    if len(row):
        said.append(
            f"frequencies.txt gives {counted(len(row), 'trip')}, taken to keep their headways "
            "exactly."
        )
    single = np.setdiff1d(np.arange(len(ids)), pattern)
    return np.append(single, pattern[row]), stack([take(journeys, single), copies])
