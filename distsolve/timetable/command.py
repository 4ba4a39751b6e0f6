"""The work of `distsolve gtfs`: check what was asked, read the feed, and write the instance."""

from collections.abc import Sequence
from datetime import date

import numpy as np

from distsolve.base.errors import InputError
from distsolve.base.globe import distance_km
from distsolve.data.words import counted
from distsolve.io import limits
from distsolve.io.drafts import new_folder
from distsolve.timetable.assumptions import Assumptions, Garage
from distsolve.timetable.buses import duties_for
from distsolve.timetable.gtfs import read_timetable

ASSUMPTIONS = "README.md"
FARTHEST_DEPOT_KM = 200  # from the nearest terminal
RANGES = {"battery_kwh": (10, 10_000), "kwh_per_km": (0.05, 20), "terminals": (0, limits.STATIONS)}


def convert(
    feed: str, out: str, day: str, days: int, depots: Sequence[str], figures: dict[str, float]
) -> tuple[str, list[str]]:
    """`figures` are fields of `Assumptions`. Returns what was written, and what was assumed."""
    asked = [(name, value, *RANGES[name]) for name, value in figures.items()]
    for name, value, low, high in [*asked, ("days", days, 1, limits.FEED_DAYS)]:
        if not low <= value <= high:
            raise InputError(
                f"--{name.replace('_', '-')} is {value:g}: give a number from {low} to {high:,}"
            )
    assumed = Assumptions(tuple(map(_depot, depots)))._replace(**figures)  # type: ignore[arg-type]
    if len({depot.name.casefold() for depot in assumed.depots}) < len(depots):
        raise InputError("--depot has the same name twice; give each depot its own")
    place = new_folder(out)
    said: list[str] = []
    timetable = read_timetable(feed, _date(day), days, said)
    for depot in assumed.depots:
        km = distance_km(*timetable.terminals[1:], np.array(depot.lat), np.array(depot.lon)).min()
        if km > FARTHEST_DEPOT_KM:
            raise InputError(
                f"--depot {depot.name} is {km:,.0f} km from the nearest terminal; its latitude "
                "comes first"
            )

    draft = duties_for(timetable, assumed, said)
    trips = len(timetable.journeys.km)
    buses = len(draft.tables["vehicles"]["vehicle_id"])
    written = (
        f"{buses:,} {'bus drives' if buses == 1 else 'buses drive'} {counted(trips, 'trip')} of "
        f"{timetable.journeys.km.sum():,.0f} km in all, and "
        f"{counted(len(draft.tables['trips']['km']) - trips, 'empty run')}."
    )
    lines = [
        f"# Duties from a timetable, for {day}",
        "",
        written,
        "",
        *(f"- {each}" for each in said),
        "",
    ]
    draft.write(place, {ASSUMPTIONS: "\n".join(lines).encode()})
    return written, said


def _date(text: str) -> date:
    try:
        day = date.fromisoformat(text)
    except ValueError:
        day = date.min
    if not 1971 <= day.year <= 2999:
        raise InputError(f"--date is {text!r}: give a date such as 2025-10-15")
    return day


def _depot(text: str) -> Garage:
    name, _, position = text.rpartition("=")
    try:
        lat, lon = map(float, position.split(","))
    except ValueError:
        lat = lon = np.nan
    if not (name.strip() and abs(lat) <= 90 and abs(lon) <= 180):
        raise InputError(f"--depot is {text!r}: give a name and degrees, such as North=52.54,13.39")
    return Garage(name.strip(), lat, lon)
