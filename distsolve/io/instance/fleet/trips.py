"""The trips, which give their vehicles duties."""

from datetime import datetime, timedelta
from typing import Any

import numpy as np

from distsolve.base.arrays import Array
from distsolve.base.errors import WARNING
from distsolve.data.words import counted
from distsolve.io.horizon import Horizon
from distsolve.io.instance.fleet.batteries import read_states
from distsolve.io.instance.moments import read_moments
from distsolve.io.instance.plausible import read_amounts
from distsolve.io.instance.stations.places import Places
from distsolve.io.tables import stamps, times
from distsolve.io.tables.fields import TABLES
from distsolve.io.tables.sheets import Sheet
from distsolve.io.tables.table import Table

SAME_MINUTE = 1e-6
LONGEST_BARE_HORIZON = 2 * times.DAY  # a timetable's day runs on to 47:59 at most
LONGEST_NIGHT_TRIP = times.DAY / 2  # from 23:50 to 00:20 crosses midnight; from 10:00 to 9:00 errs


def open_trips(sheet: Sheet, vehicles: Table) -> Table:
    table = Table(sheet, vehicles.context, TABLES["trips"])
    table.require("vehicle_id", "depart", "arrive", "to_place")
    if "energy_kwh" not in table:
        table.require("km")
    if not len(table):
        table.context.warn(f"{table.name} has no rows, so no vehicle has a duty")
    return table


def read_destinations(table: Table, places: Places) -> Array:
    table.blame(table.cells("to_place").blank(), "to_place", "names no place; give each trip one")
    place = places.numbers(table.text("to_place"))
    places.numbers([name for name in dict.fromkeys(table.text("from_place")) if name])
    places.doubt_spelling(table, "to_place", place)
    return place


def read_trips(
    table: Table,
    place: Array,
    places: Places,
    vehicles: Table,
    fleet: dict[str, Array],
    horizon: Horizon,
    is_live: bool,
) -> dict[str, Any]:
    """The table `trips`, in order of vehicle and time. `place` is where each row ends.

    Of a trip that is under way at the start, only the rest counts. Run live, it stays whole, as
    the previous plan knows its beginning; and trips may be late, or be over before the start."""
    index = {name: v for v, name in enumerate(vehicles.text("vehicle_id"))}
    vehicle = table.lookup("vehicle_id", index, vehicles.name)
    depart, arrive = _read_times(table, horizon, is_live)
    table.context.stop_if_faulty()
    energy = _read_energy(table, vehicle, vehicles, fleet)
    order = np.lexsort((np.arange(len(table)), depart, vehicle))
    previous = np.full(len(table), -1)  # the row of the same vehicle's trip before
    follows = np.flatnonzero(np.diff(vehicle[order]) == 0)
    previous[order[follows + 1]] = order[follows]
    end = (horizon.end - horizon.start) / 60
    is_beyond = depart > end
    if is_live:
        depart, arrive = _delayed(table, depart, arrive, previous)
        is_beyond = depart > end
        is_due = (depart > fleet["due"][vehicle]) & ~is_beyond
        table.warn(is_due, "depart", "it is after the vehicle's due, which moves")
    else:
        _blame_clashes(table, vehicle, depart, arrive, previous, fleet, horizon)
        share = np.where(depart < 0, arrive / np.maximum(arrive - depart, SAME_MINUTE), 1)
        energy = energy * share
    is_early = (depart >= 0) & (depart < fleet["ready"][vehicle])
    is_early |= (depart < 0) & (arrive > 0) & (fleet["ready"][vehicle] > 0)
    table.blame(is_early, "depart", "is before the vehicle's ready; correct one of the two")
    _note_left_out(table, is_beyond)
    order = order[~is_beyond[order]]
    depart_soc = read_states(
        table, "depart_soc", ~table.cells("depart_soc").blank() & (depart >= 0)
    )
    stands_at = np.where(previous >= 0, place[previous], fleet["place"][vehicle])
    _doubt_jumps(table, stands_at, places)
    trip_ids = table.text("trip_id")
    return {
        "vehicle": vehicle[order],
        "depart": (depart if is_live else depart.clip(0))[order],
        "arrive": arrive[order],
        "place": place[order],
        "energy_kwh": energy[order],
        "depart_soc": np.nan_to_num(depart_soc, nan=-np.inf)[order],
        "known": read_moments(table, "known", horizon)[order],
        "trip_id": [trip_ids[row] for row in order.tolist()],
    }


def _note_left_out(table: Table, is_beyond: Array) -> None:
    if is_beyond.any():
        trips = counted(int(is_beyond.sum()), "trip")
        note = f"{table.name}: left out {trips} after the horizon's end"
        table.context.notes.append(WARNING * bool(is_beyond.all()) + note)


def _delayed(table: Table, depart: Array, arrive: Array, previous: Array) -> tuple[Array, Array]:
    """A trip leaves once the one before it has arrived, and takes as long as it was to."""
    delay = np.zeros(len(depart))
    has_previous = previous >= 0
    while True:
        needed = (arrive + delay)[previous] - depart
        is_later = has_previous & (needed > delay + SAME_MINUTE)
        if not is_later.any():
            break
        delay[is_later] = needed[is_later]
    table.warn(
        delay > 0,
        "depart",
        lambda row: f"the trip leaves {delay[row]:.3g} minutes late, as the one before it is late",
    )
    return depart + delay, arrive + delay


def with_late_ends(
    trips: dict[str, Any], fleet: dict[str, Array], horizon: Horizon, reserve_soc: float
) -> dict[str, Array]:
    """The vehicles' columns, where a duty ends with its last trip at the soonest. One that is
    under way at the horizon's end has no target."""
    due = fleet["due"].copy()
    np.maximum.at(due, trips["vehicle"], trips["arrive"])
    is_beyond = trips["arrive"] > (horizon.end - horizon.start) / 60
    has_no_target = np.isin(np.arange(len(due)), trips["vehicle"][is_beyond])
    to_reserve = (reserve_soc - fleet["soc"]) * fleet["battery_kwh"] / 100
    needs = ("energy_kwh", "min_energy_kwh")
    return {"due": due} | {name: np.where(has_no_target, to_reserve, fleet[name]) for name in needs}


def _read_times(table: Table, horizon: Horizon, is_live: bool) -> tuple[Array, Array]:
    """Minutes into the horizon."""
    fields = ["depart", "arrive"]
    order = stamps.settle_order(table, fields, (horizon.start, horizon.end))
    clocks = [horizon.on_clock_of(stamps.zone_of(table, field, horizon.zone)) for field in fields]
    for field in fields:
        table.blame(
            table.cells(field).blank(), field, "is no time; give each trip both of its times"
        )
    depart, depart_of_day = stamps.read_instants(table, "depart", clocks[0].zone, order)
    arrive, arrive_of_day = stamps.read_instants(table, "arrive", clocks[1].zone, order)
    if horizon.end - horizon.start > LONGEST_BARE_HORIZON:
        why = "may be on several days of the horizon; add its date"
        table.blame(~np.isnan(depart_of_day), "depart", why)
    depart = np.where(np.isnan(depart), _on_the_first_day(table, depart_of_day, clocks[0]), depart)
    for row in np.flatnonzero(~np.isnan(arrive_of_day + depart)).tolist():
        arrive[row] = clocks[1].next_showing(arrive_of_day[row], depart[row])
        if (
            arrive[row] - depart[row] > LONGEST_NIGHT_TRIP
            and arrive_of_day[row] < depart_of_day[row]
        ):
            arrive[row] -= times.DAY

    start = times.show(horizon.start, horizon.zone)
    is_over = (depart < horizon.start) & (arrive <= horizon.start) & (not is_live)
    why = f"is outside the horizon, which starts at {start}; correct it, or move start"
    table.blame(is_over, "depart", why)
    table.blame(arrive < depart, "arrive", "is before the trip departs; correct one of the two")
    return (depart - horizon.start) / 60, (arrive - horizon.start) / 60


def _on_the_first_day(table: Table, of_day: Array, horizon: Horizon) -> Array:
    """The moments of bare departures, as a timetable counts them: 25:10 is on the next day, and so
    is a time that would lie before the horizon."""
    cells = table.cells("depart")
    elapsed = (times.duration(value) or timedelta() for value in cells.values)
    days = np.array([each.days for each in elapsed], np.int64)[cells.codes]
    distinct, which = np.unique(np.nan_to_num(of_day + days * times.DAY), return_inverse=True)
    midnight = datetime.fromtimestamp(horizon.start, horizon.zone).replace(
        hour=0, minute=0, second=0
    )

    def moment(seconds: float) -> float:
        wall = midnight + timedelta(seconds=seconds)
        next_day = (wall + timedelta(days=1)).timestamp()
        return wall.timestamp() if wall.timestamp() >= horizon.start else next_day

    moments = np.array([moment(seconds) for seconds in distinct.tolist()])
    return np.where(np.isnan(of_day), np.nan, moments[which])


def _read_energy(table: Table, vehicle: Array, vehicles: Table, fleet: dict[str, Array]) -> Array:
    drives = np.isin(np.arange(len(vehicles)), vehicle)
    why = "has trips, so it needs battery_kwh, soc and target_soc, and no energy_kwh"
    vehicles.blame(drives & np.isnan(fleet["soc"]), "vehicle_id", why)
    energy = read_amounts(table, "energy_kwh")
    km = read_amounts(table, "km")
    by_distance = np.isnan(energy) & table.cells("energy_kwh").blank()
    table.blame(
        by_distance & table.cells("km").blank(),
        "km" if "km" in table else "energy_kwh",
        "leaves open what the trip uses; give its energy_kwh or its km",
    )
    lacks_rate = np.isin(np.arange(len(vehicles)), vehicle[by_distance & (km > 0)])
    vehicles.blame(
        lacks_rate & vehicles.cells("kwh_per_km").blank(),
        "kwh_per_km" if "kwh_per_km" in vehicles else "vehicle_id",
        f"has trips in {table.name} that give only km; give the vehicle a kwh_per_km",
    )
    return np.where(by_distance, km * fleet["kwh_per_km"][vehicle], energy)


def _blame_clashes(
    table: Table,
    vehicle: Array,
    depart: Array,
    arrive: Array,
    previous: Array,
    fleet: dict[str, Array],
    horizon: Horizon,
) -> None:
    lines = table.sheet.lines
    table.blame(
        (previous >= 0) & (depart < arrive[previous]),
        "depart",
        lambda row: (
            f"is before the vehicle's trip in row {lines[previous[row]]} arrives; trips may not "
            "overlap"
        ),
    )
    due = fleet["due"][vehicle]
    is_late = (arrive > due) & (due < (horizon.end - horizon.start) / 60)
    table.blame(is_late, "arrive", "is after the vehicle's due; correct one of the two")


def _doubt_jumps(table: Table, stands_at: Array, places: Places) -> None:
    given = table.text("from_place")
    begins_at = np.array([places.index.get(name, -1) if name else -1 for name in given], np.int64)
    names = list(places.index)
    table.warn(
        (begins_at >= 0) & (stands_at >= 0) & (begins_at != stands_at),
        "from_place",
        lambda row: (
            f"the trip begins at {given[row]!r}, but the vehicle stands at "
            f"{names[stands_at[row]]!r}, and may charge there until it departs; add the empty run"
        ),
    )
