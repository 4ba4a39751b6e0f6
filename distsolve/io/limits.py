"""Sizes past which an instance is refused before memory is taken."""

from distsolve.base.errors import InputError

VEHICLES = 2_000_000
TRIPS = 2_000_000
DUTY_SLOTS = 50_000_000  # vehicles times slots, where vehicles have duties
FEWER_DUTY_SLOTS = "use longer slots, or split the instance by depot or by days"
FEED_TRIPS = 500_000  # on all the days that are taken from a feed
FEED_DAYS = 31
STATIONS = 50_000
SLOTS = 20_000
STATION_SLOTS = 20_000_000
CONNECTOR_KINDS = 62
FILE_BYTES = 1_000_000_000
TABLE_CELLS = 200_000_000
LARGEST_NUMBER = 1e12
DRIVES = 25_000_000
READINGS = 5_000_000
CURVE_POINTS = 1_000_000
DEMAND_CHARGES = 200_000
CHARGES_OF_A_SITE = 1_000  # each billing period counts; the models grow with their number
BY_REGION = "split the instance by region"
BY_DAYS = "cut it to the days that are planned"


class AboveLimit(InputError):
    """Unlike a file that cannot be read, one that is too large is never passed over."""


def require(what: str, size: float, limit: int, remedy: str) -> None:
    if size > limit:
        raise AboveLimit(f"{what}: {size:,.0f} is above the limit of {limit:,}; {remedy}")


def require_rows(table: str, name: str, count: int) -> None:
    """`name` is the file or the sheet that holds the table."""
    most, remedy = {
        "stations": (STATIONS, BY_REGION),
        "vehicles": (VEHICLES, BY_REGION),
        "prices": (STATION_SLOTS, BY_DAYS),
        "travel": (DRIVES, "leave out the drives that are too long to take"),
        "sites": (STATION_SLOTS, BY_DAYS),
        "demand_charges": (DEMAND_CHARGES, BY_REGION),
        "curves": (CURVE_POINTS, "give each model at most a point for each percent"),
        "trips": (TRIPS, "plan fewer days at a time"),
        "storage": (STATIONS, BY_REGION),
        "readings": (READINGS, "keep only each vehicle's latest readings"),
        "chargers": (VEHICLES, BY_REGION),
        "outages": (VEHICLES, "leave out those that are over"),
    }[table]
    require(f"{name}, rows", count, most, remedy)


def require_horizon(where: str, slots: float, stations: int, remedy: str) -> None:
    require(f"{where}, slots in the horizon", slots, SLOTS, remedy)
    require(f"{where}, stations times slots", slots * stations, STATION_SLOTS, remedy)
