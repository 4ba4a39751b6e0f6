"""Whether the vehicles of an instance charge only where they stand, and what follows from that."""

from dataclasses import replace

import numpy as np

from distsolve.base.globe import distance_km
from distsolve.data.tables import Tables, as_sessions, rules_in_place
from distsolve.io import limits
from distsolve.io.context import Context

BATCH_PAIRS = 1_000_000  # of stations, whose distances are held at once
LEFT_OUT = (
    "{} left out, as that needs every vehicle to charge where it stands, and here some may drive. "
    "To change this, give each vehicle a station_id, and set max_travel_minutes = 0"
)
TOO_LARGE = "{} left out, as the instance is too large for that; {}"
SMALLER = "use longer slots, or split the instance by depot or by days"
NO_DRIVES = (
    "a vehicle charges only at the place where it stands, so {} does not drive to {}. Give "
    "stations that stand together one place; to be rid of this {}, set max_travel_minutes = 0"
)


def settled(tables: Tables, context: Context) -> Tables:
    """The tables, in place only if they must be, or if that takes no drive away."""
    if not tables.is_in_place:
        is_idle = tables.vehicle("energy_kwh") <= 0
        return as_sessions(tables) if is_idle.any() else tables
    is_told = tables.settings.max_travel_minutes == 0
    cells = tables.vehicle_count * tables.settings.slots
    drive = _lost_drive(tables)
    if not tables.has_duties:
        if (tables.vehicle("place") < 0).any() or (drive and not is_told):
            context.warn(LEFT_OUT.format(rules_in_place(tables)))
            return as_sessions(tables)
        if cells > limits.DUTY_SLOTS:
            context.warn(TOO_LARGE.format(rules_in_place(tables), SMALLER))
            return as_sessions(tables)
    if drive:
        advice = NO_DRIVES.format(*drive, "warning")
        context.warn(advice.partition(";")[0] if is_told else advice)
    limits.require("vehicles times slots", cells, limits.DUTY_SLOTS, SMALLER)
    return replace(tables, settings=replace(tables.settings, cost_per_km=0.0))


def _lost_drive(tables: Tables) -> tuple[str, str] | None:
    """A vehicle without trips, and a station at another place that it could have driven to."""
    settings = tables.settings
    origin = tables.vehicle("origin").copy()
    origin[tables.trip("vehicle")] = -1
    homes = np.unique(origin[origin >= 0])
    lat, lon, place = map(tables.station, ("lat", "lon", "place"))
    for batch in np.array_split(homes, 1 + len(homes) * len(place) // BATCH_PAIRS):
        km = distance_km(lat[batch, None], lon[batch, None], lat, lon) * settings.detour
        minutes = km / settings.speed_kmh * 60
        listed = np.isin(tables.travel("origin"), batch)
        row = np.searchsorted(batch, tables.travel("origin")[listed])
        minutes[row, tables.travel("target")[listed]] = tables.travel("minutes")[listed]
        is_lost = np.isfinite(minutes) & (minutes <= settings.max_travel_minutes)
        for home, target in np.argwhere(is_lost & (place[batch, None] != place))[:1].tolist():
            vehicle = int((origin == batch[home]).argmax())
            return tables.vehicle_ids[vehicle], tables.station_ids[target]
    return None
