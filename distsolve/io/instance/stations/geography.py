"""Coordinates: reading them, and catching those that cannot be meant."""

import numpy as np

from distsolve.base.arrays import Array
from distsolve.base.globe import distance_km
from distsolve.io.tables.sheets import as_text
from distsolve.io.tables.table import Table

# From the middle of the stations.
FAR_KM = 500
NEAR_KM = 100
SAME_PLACE_KM = 2  # more than a large yard and a poor GPS fix together


def read_coordinates(table: Table) -> tuple[Array, Array]:
    if "lat" in table or "lon" in table:
        table.require("lat", "lon")
    decimal = table.decimal
    coordinates = []
    for field in ("lat", "lon"):
        # No coordinate reaches a thousand, so its only mark is the decimal one.
        table.decimal = "," if any("," in str(v) for v in table.cells(field).values[:2000]) else "."
        coordinates.append(table.numbers(field, default=np.nan))
    table.decimal = decimal
    lat, lon = coordinates
    table.blame(abs(lat) > 90, "lat", "is not from -90 to 90; are lat and lon swapped?")
    table.blame(abs(lon) > 180, "lon", "is not from -180 to 180; give it in degrees")
    no_lat = table.cells("lat").blank()
    no_lon = table.cells("lon").blank()
    table.blame(no_lat & ~no_lon, "lat", "stands beside a lon; give both, or neither")
    table.blame(no_lon & ~no_lat, "lon", "stands beside a lat; give both, or neither")
    broken = ~((abs(lat) <= 90) & (abs(lon) <= 180))
    return np.where(broken, np.nan, lat), np.where(broken, np.nan, lon)


def blame_strays(
    table: Table, lat: Array, lon: Array, stations: Table, around: tuple[Array, Array]
) -> None:
    """Rows that lie far from the stations, but among them once lat and lon change places."""
    located = ~np.isnan(around[0])
    if not located.any():
        return
    centre = [np.quantile(each[located], 0.5, method="lower") for each in around]
    km = distance_km(lat, lon, *centre)
    swapped = (km > FAR_KM) & (distance_km(lon, lat, *centre) < NEAR_KM)
    # Where all rows agree, nothing says which of the two tables is right.
    either = table is not stations and swapped[~np.isnan(lat)].all()
    where = f", here or in {stations.name}: swap them in one of the two" if either else "?"
    table.blame(
        swapped,
        "lat",
        f"lies far from the stations, but among them as a lon; are lat and lon swapped{where}",
    )
    table.blame(
        (km > FAR_KM) & (lat == 0) & (lon == 0),
        "lat",
        "with lon 0 is at sea; correct or empty both",
    )
    farthest = np.nanmax(distance_km(*around, *centre))
    table.warn(km > farthest + FAR_KM, "lat", f"lies over {FAR_KM} km from every station")


def doubt_two_places(table: Table, own: tuple[Array, Array], station: tuple[Array, Array]) -> None:
    km = distance_km(*own, *station)
    table.warn(
        km > SAME_PLACE_KM,
        "station_id",
        lambda row: (
            f"vehicle {as_text(table.cells('vehicle_id').at(row))} is taken to stand at "
            f"this station, but its lat and lon are {km[row]:,.0f} km away; if it is there, empty "
            "its station_id"
        ),
    )
