"""How far each trip goes. Feeds give distances in any unit, so these are measured on the globe."""

from typing import NamedTuple

import numpy as np

from distsolve.base.arrays import Array, groups
from distsolve.base.globe import EARTH_RADIUS_KM, distance_km
from distsolve.timetable.feed import Feed

USUAL_WINDING = 1.1  # of a route, against straight lines from stop to stop
MOST_WINDING = 3.0  # a longer piece of a shape is not the trip's
LEAST_WINDING = 0.8  # stops stand beside the road, so a shape may be a little shorter
AS_NEAR_KM = 0.05  # a shape that comes this close to its nearest point passes the stop there too


class Calls(NamedTuple):
    """The stops of the trips, in order of trip and sequence."""

    first: Array  # [trip + 1]
    lat: Array
    lon: Array
    travelled: Array  # shape_dist_traveled, or NaN


class Shape(NamedTuple):
    lat: Array
    lon: Array
    km: Array  # from its beginning
    travelled: Array


def lengths_km(feed: Feed, calls: Calls, shape_ids: list[str]) -> tuple[Array, Array]:
    """For each trip its length, and whether that was measured along its shape."""
    along = _running_km(calls.lat, calls.lon)
    first = calls.first[:-1]
    last = calls.first[1:] - 1
    by_stops = along[last] - along[first]
    shapes = _shapes(feed, sorted(set(shape_ids) - {""}))
    km = np.full(len(by_stops), np.nan)
    known: dict[tuple[object, ...], float] = {}
    for trip, name in enumerate(shape_ids):
        if name in shapes:
            ends = [first[trip], last[trip]]
            pattern = (name, round(by_stops[trip], 3), *calls.lat[ends], *calls.lon[ends])
            if pattern not in known:
                known[pattern] = _along_shape(shapes[name], calls, ends, by_stops[trip])
            km[trip] = known[pattern]
    is_measured = ~np.isnan(km)
    return np.where(is_measured, km, USUAL_WINDING * by_stops), is_measured


def _running_km(lat: Array, lon: Array) -> Array:
    return np.append(0, distance_km(lat[:-1], lon[:-1], lat[1:], lon[1:]).cumsum())


def _shapes(feed: Feed, names: list[str]) -> dict[str, Shape]:
    required = "shape_id shape_pt_lat shape_pt_lon shape_pt_sequence"
    table = feed.table("shapes.txt", required, "shape_dist_traveled", may_lack=True)
    table = table.rows(np.flatnonzero(table.places_in("shape_id", names) >= 0))
    lat, lon, sequence = map(table.required, required.split()[1:])
    travelled = table.numbers("shape_dist_traveled")
    shapes = {}
    for shape, at in groups(table.places_in("shape_id", names)).items():
        at = at[np.argsort(sequence[at], kind="stable")]
        if len(at) > 1:
            shapes[names[shape]] = Shape(
                lat[at], lon[at], _running_km(lat[at], lon[at]), travelled[at]
            )
    return shapes


def _along_shape(shape: Shape, calls: Calls, ends: list[int], by_stops: float) -> float:
    """Between the trip's end stops, since a shape may run past them. NaN if that is implausible."""
    begins = _passings(shape, calls.lat[ends[0]], calls.lon[ends[0]])
    stops = _passings(shape, calls.lat[ends[1]], calls.lon[ends[1]])
    km = stops.max() - begins.min()
    if (np.diff(shape.travelled) >= 0).all() and np.isfinite(calls.travelled[ends[1]]):
        # The feed's own distances tell which passing is meant, if they agree with the map.
        stated = np.interp(np.nan_to_num(calls.travelled[ends]), shape.travelled, shape.km)
        if max(np.abs(begins - stated[0]).min(), np.abs(stops - stated[1]).min()) <= 4 * AS_NEAR_KM:
            km = stated[1] - stated[0]
    is_plausible = LEAST_WINDING * by_stops <= km <= MOST_WINDING * by_stops
    return float(km) if is_plausible or (by_stops < AS_NEAR_KM < km) else np.nan


def _passings(shape: Shape, lat: float, lon: float) -> Array:
    """The km along a shape at which it passes a point."""
    east = ((shape.lon - lon + 180) % 360 - 180) * np.cos(np.radians(lat))
    points = np.radians(np.column_stack([east, shape.lat - lat])) * EARTH_RADIUS_KM
    step = np.diff(points, axis=0)
    share = (-(points[:-1] * step).sum(axis=1) / np.maximum((step**2).sum(axis=1), 1e-12)).clip(
        0, 1
    )
    distance = np.hypot(*(points[:-1] + share[:, None] * step).T)
    around = np.pad(distance, 1, constant_values=np.inf)
    is_passing = (distance <= np.minimum(around[:-2], around[2:])) & (
        distance <= distance.min() + AS_NEAR_KM
    )
    return np.asarray((shape.km[:-1] + share * np.diff(shape.km))[is_passing])
