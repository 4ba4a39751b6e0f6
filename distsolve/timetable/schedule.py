"""The bus trips of some days: the timetable, before any bus is given to it."""

from datetime import date
from typing import NamedTuple
from zoneinfo import ZoneInfo

from distsolve.base.arrays import Array


class Terminals(NamedTuple):
    """The places at which trips begin and end."""

    name: list[str]
    lat: Array
    lon: Array


class Journeys(NamedTuple):
    """The trips with passengers. Times are in seconds since 1970."""

    trip_id: Array
    route: Array  # a number
    block: Array  # a number for each block of each day, or -1
    origin: Array  # among the terminals
    destination: Array
    depart: Array
    arrive: Array
    km: Array


class Timetable(NamedTuple):
    journeys: Journeys
    terminals: Terminals
    zone: ZoneInfo
    first_day: date
    days: int
