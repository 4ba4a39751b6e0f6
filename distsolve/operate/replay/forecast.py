"""Line the instance that was expected up with the one that came about."""

from dataclasses import replace

import numpy as np

from distsolve.base.arrays import concatenated, make_table, positions
from distsolve.base.errors import InputError
from distsolve.data.schema import ANY_CONNECTOR
from distsolve.data.tables import Tables, with_columns


def lined_up_with(expected: Tables, actual: Tables) -> tuple[Tables, Tables]:
    """Both, with the same numbers for places, curves and connectors."""
    _require_alike(expected, actual)
    by_name = dict(actual.by_name)
    numbers = {}
    for table in ("places", "connectors"):
        theirs, ours = (each.by_name[table]["name"].to_pylist() for each in (actual, expected))
        names = [*theirs, *(name for name in ours if name not in theirs)]
        by_name[table] = make_table({"name": names})
        numbers[table] = positions(expected.by_name[table]["name"], names)
    by_name["curves"] = concatenated(actual.by_name["curves"], expected.by_name["curves"])

    curve = expected.vehicles.curve
    plugs = expected.vehicles.plugs
    bits = (plugs[:, None] >> np.arange(len(numbers["connectors"]))) & 1
    place = np.append(numbers["places"], -1)
    changes = {
        ("vehicles", "curve"): np.where(curve >= 0, curve + len(actual.curves), curve),
        ("vehicles", "plugs"): np.where(
            plugs == ANY_CONNECTOR, plugs, (bits << numbers["connectors"]).sum(axis=1)
        ),
        ("vehicles", "place"): place[expected.vehicles.place],
        ("trips", "place"): place[expected.trips.place],
    }
    if np.array_equal(expected.curves, actual.curves):
        del changes["vehicles", "curve"]
    return with_columns(expected, changes), replace(actual, by_name=by_name)


def _require_alike(expected: Tables, actual: Tables) -> None:
    def parts(tables: Tables) -> dict[str, object]:
        settings = tables.settings
        return {
            "horizon": (settings.start, settings.slot_minutes, settings.slots),
            "stations": tables.station_ids,
            "sites": tables.site_ids,
            "storage": tables.storage_ids,
            "kind of duties": tables.is_in_place,
        }

    theirs = parts(actual)
    faults = [
        f"--actual must have the same {name} as the instance, in the same order; start from a copy"
        for name, own in parts(expected).items()
        if own != theirs[name]
    ]
    if faults:
        raise InputError(faults)
