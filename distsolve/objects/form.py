"""Choose the form in which an instance is planned. Nothing else does.

*In place*, each vehicle has a duty of any number of stays, and charges where it stands. As *single
visits*, each has one stay, and chooses a station to drive to. Some rules hold only in place.
"""

from dataclasses import replace

import numpy as np

from distsolve.base.arrays import make_table, take_rows
from distsolve.base.errors import WARNING, InputError
from distsolve.base.globe import distance_km
from distsolve.data.tables import Tables, with_columns
from distsolve.data.words import rules_in_place
from distsolve.io import limits
from distsolve.site.variants import with_plain_bill

BATCH_PAIRS = 1_000_000  # of stations, whose distances are held at once
LEFT_OUT = (
    "{} left out, as that needs every vehicle to charge where it stands, and here some may drive. "
    "To change this, give each vehicle a station_id, and set max_travel_minutes = 0"
)
TOO_LARGE = "{} left out, as the instance is too large for that; {}"
PAPER_LEAVES_OUT = "{} left out, as --method paper cannot plan that"
NO_DRIVES = (
    "a vehicle charges only at the place where it stands, so {} does not drive to {}. Give "
    "stations that stand together one place; to be rid of this {}, set max_travel_minutes = 0"
)
NO_POSITIONS = "Vehicles charge where they stand, so the readings' lat and lon are not used."
NO_OUTAGES_FOR_PAPER = "--method paper knows no outages; use auto, exact or priced"
NOT_FOR_PAPER = (
    "--method paper knows no trips, smart or flexible stations, demand charges, batteries, opening "
    "hours, fees or drives back, and this instance has some; use auto, exact or priced"
)


def usual_form(given: Tables) -> tuple[Tables, list[str]]:
    """With the warnings on it. In place only if it must be, or has rules for that and loses no
    drive by it."""
    if not given.is_in_place:
        return as_visits(given) if (given.vehicles.energy_kwh <= 0).any() else given, []
    is_told = given.settings.max_travel_minutes == 0
    drive = _possible_drive(given)
    has_moved = np.isfinite(given.readings.lat).any()
    if not given.has_duties:
        rules = rules_in_place(given)
        may_drive = drive or (has_moved and not rules)
        if (given.vehicles.place < 0).any() or (may_drive and not is_told):
            return as_visits(given), [WARNING + LEFT_OUT.format(rules)] * bool(rules)
        if _is_too_large(given):
            warning = WARNING + TOO_LARGE.format(rules, limits.FEWER_DUTY_SLOTS)
            return as_visits(given), [warning] * bool(rules)
    warnings = [NO_POSITIONS] * bool(has_moved)
    if drive:
        advice = WARNING + NO_DRIVES.format(*drive, "warning")
        warnings.append(advice.partition(";")[0] if is_told else advice)
    if given.has_readings:
        from distsolve.io.instance.fleet.readings import where_they_are

        given = where_they_are(given)
    return replace(given, settings=replace(given.settings, cost_per_km=0.0)), warnings


def form_for(usual: Tables, method: str, wants_stays: bool) -> tuple[Tables, list[str]]:
    """Of one solve. A replay wants stays, and so does a re-plan of a plan that has them."""
    if method != "paper":
        return (wants_stays and _in_place(usual)) or usual, []
    if len(usual.outages):
        raise InputError(NO_OUTAGES_FOR_PAPER)
    rules = rules_in_place(usual)
    tables = as_visits(usual) if usual.is_in_place and not usual.has_duties else usual
    if tables.has_real_bill:
        raise InputError(NOT_FOR_PAPER)
    return tables, [WARNING + PAPER_LEAVES_OUT.format(rules)] * bool(rules)


def _is_too_large(tables: Tables) -> bool:
    return tables.vehicle_count * tables.settings.slots > limits.DUTY_SLOTS


def as_visits(tables: Tables) -> Tables:
    """Its peaks are on single slots, and it has no solar, storage or discharging."""
    tables = with_columns(with_plain_bill(tables), {("stations", "discharge_kw"): 0})
    is_idle = tables.vehicles.energy_kwh <= 0  # it was there only to discharge
    if is_idle.any():
        idle = [*tables.idle_ids, *(tables.vehicle_ids[v] for v in np.flatnonzero(is_idle))]
        vehicles = take_rows(tables.vehicles.arrow, np.flatnonzero(~is_idle))
        tables = tables.with_tables(vehicles=vehicles, idle=make_table({"vehicle_id": idle}))
    settings = replace(tables.settings, serve_partly=False)
    return replace(tables.without_rows("places"), settings=settings)


def _in_place(tables: Tables) -> Tables | None:
    """The same instance in place, or None if that would take a drive away."""
    if tables.is_in_place:
        return tables
    origin = tables.vehicles.origin
    if not tables.settings.has_clock or (origin < 0).any() or _is_too_large(tables):
        return None
    places = {("stations", "place"): np.arange(tables.station_count), ("vehicles", "place"): origin}
    tables = with_columns(tables, places).with_tables(
        places=make_table({"name": tables.station_ids})
    )
    tables = replace(tables, settings=replace(tables.settings, cost_per_km=0.0))
    return None if _possible_drive(tables) else tables


def _possible_drive(tables: Tables) -> tuple[str, str] | None:
    """A vehicle without trips, and a station at another place that it could have driven to."""
    settings = tables.settings
    origin = tables.vehicles.origin.copy()
    origin[tables.trips.vehicle] = -1
    homes = np.unique(origin[origin >= 0])
    lat = tables.stations.lat
    lon = tables.stations.lon
    place = tables.stations.place
    for batch in np.array_split(homes, 1 + len(homes) * len(place) // BATCH_PAIRS):
        km = distance_km(lat[batch, None], lon[batch, None], lat, lon) * settings.detour
        minutes = km / settings.speed_kmh * 60
        listed = np.isin(tables.travel.origin, batch)
        row = np.searchsorted(batch, tables.travel.origin[listed])
        minutes[row, tables.travel.target[listed]] = tables.travel.minutes[listed]
        is_lost = np.isfinite(minutes) & (minutes <= settings.max_travel_minutes)
        for home, target in np.argwhere(is_lost & (place[batch, None] != place))[:1].tolist():
            vehicle = int((origin == batch[home]).argmax())
            return tables.vehicle_ids[vehicle], tables.station_ids[target]
    return None
