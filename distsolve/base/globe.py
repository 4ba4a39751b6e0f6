"""Distances on the globe. The checker has its own formula, on purpose."""

import numpy as np

from distsolve.base.arrays import Array

EARTH_RADIUS_KM = 6371.0088


def on_sphere(lat: Array, lon: Array) -> Array:
    """Points on a sphere of radius 1, with x, y and z along the last axis."""
    lat = np.radians(lat)
    lon = np.radians(lon)
    return np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], axis=-1)


def angle_between(one: Array, other: Array) -> Array:
    """The great-circle distance between points of `on_sphere`, in radians."""
    chord = np.sqrt(((one - other) ** 2).sum(axis=-1))
    return np.asarray(2 * np.arcsin(np.minimum(chord / 2, 1)))


def distance_km(lat: Array, lon: Array, to_lat: Array, to_lon: Array) -> Array:
    return EARTH_RADIUS_KM * angle_between(on_sphere(lat, lon), on_sphere(to_lat, to_lon))
