"""Sizes past which an instance is refused before memory is taken."""

from distsolve.base.errors import InputError

VEHICLES = 2_000_000
TRIPS = 2_000_000
DUTY_SLOTS = 50_000_000  # vehicles times slots, where vehicles have duties
FEED_TRIPS = 500_000  # on all the days that are taken from a feed
FEED_DAYS = 31
STATIONS = 50_000
SLOTS = 20_000
STATION_SLOTS = 20_000_000
CONNECTOR_KINDS = 62
FILE_BYTES = 1_000_000_000
TABLE_CELLS = 200_000_000
LARGEST_NUMBER = 1e12


def require(what: str, size: float, limit: int, remedy: str) -> None:
    if size > limit:
        raise InputError(f"{what}: {size:,.0f} is above the limit of {limit:,}; {remedy}")


def require_horizon(where: str, slots: float, stations: int, remedy: str) -> None:
    require(f"{where}, slots in the horizon", slots, SLOTS, remedy)
    require(f"{where}, stations times slots", slots * stations, STATION_SLOTS, remedy)
