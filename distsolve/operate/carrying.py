"""Carry each battery's charge over when the horizon moves on.

A row says what a battery holds when its duty begins. Once the start has moved past that, the
previous plan's trace knows better, and what it says at the new start counts like a reading.
"""

from typing import Any, NamedTuple

import numpy as np

from distsolve.base.arrays import Array, groups, positions, to_numpy, with_nans
from distsolve.base.errors import WARNING
from distsolve.data.tables import Tables, with_columns
from distsolve.objects.plan import Plan
from distsolve.operate.matching import SECOND, LinedUp, planned_at

SAME_SOC = 1e-4  # a plan's figures are rounded
NOT_CARRIED = WARNING + (
    "the previous plan is from an earlier release, and does not say what some vehicles ({:,}, such "
    "as {}) have driven since their last session; keep their old trips, or give each a reading"
)


class Carried(NamedTuple):
    minute: float
    soc: float
    place: str  # where it stands then, or no text if its row or its trips say so
    # What its row said. Once that is changed, the row counts.
    given_soc: float
    given_place: str = ""


class Course(NamedTuple):
    """One battery in the previous plan."""

    minute: Array
    soc: Array
    event: list[str]
    place: list[str]


class Carryover(NamedTuple):
    vehicles: dict[int, Carried]
    storage: dict[int, Carried]

    def stored(self, tables: Tables) -> list[dict[str, Any]]:
        """For the summary."""
        kinds = (
            ("vehicle_id", tables.vehicle_ids, self.vehicles),
            ("storage_id", tables.storage_ids, self.storage),
        )
        return [
            {key: ids[i], "time": tables.settings.stamp(each.minute)}
            | dict(zip(Carried._fields[1:], each[1:], strict=True))
            for key, ids, own in kinds
            for i, each in sorted(own.items())
        ]


def carryover(
    tables: Tables, plan: Plan | None, lined: LinedUp | None, notes: list[str]
) -> Carryover:
    """The tables must be in place."""
    vehicles: dict[int, Carried] = {}
    storage: dict[int, Carried] = {}
    if plan and lined:
        vehicles = _stored(tables, lined, "vehicle_id", tables.vehicle_ids)
        storage = _stored(tables, lined, "storage_id", tables.storage_ids)
        if lined.shift > 0:
            storage = _of_storage(tables, plan, lined.shift, storage)
        if lined.battery_trace is not None and (lined.shift > 0 or vehicles):
            vehicles = _from_the_trace(tables, lined, vehicles, planned_at(tables.settings, plan))
        elif lined.shift > 0 and plan._has_stays and plan.summary["format_version"] < 3:
            vehicles = _from_the_schedule(tables, lined, notes)
    fleet = tables.vehicles
    trips = tables.trips
    has_driven = np.isin(np.arange(len(fleet)), tables.trips.vehicle[tables.trips.depart < 0])
    is_at_start = has_driven & ~(np.isfinite(fleet.arrival) & (fleet.arrival < 0))
    is_at_start[trips.vehicle[(trips.depart < 0) & (trips.arrive > 0)]] = True
    for v in {*vehicles, *np.flatnonzero(is_at_start).tolist()}:
        row = Carried(
            0.0, float(fleet.soc[v]), "", float(fleet.soc[v]), tables.place_names[fleet.place[v]]
        )
        own = vehicles.pop(v, row)
        if abs(own.given_soc - row.given_soc) > SAME_SOC:
            own = row._replace(place=own.place, given_place=own.given_place)
        if own.minute > 0 and (is_back := (trips.vehicle == v) & (trips.depart < own.minute)).any():
            kwh = trips.energy_kwh[is_back].sum()  # the trip is in the table again
            soc = min(own.soc + 100 * kwh / fleet.battery_kwh[v], 100)
            own = own._replace(
                minute=float(trips.depart[is_back].min().clip(None, 0)), soc=float(soc)
            )
        if own.given_place != row.given_place:
            own = own._replace(place="", given_place=row.given_place)
        if fleet.arrival[v] <= 0 and np.isfinite(fleet.soc[v]):
            vehicles[v] = own
    given = tables.storage.soc
    same = {i: each for i, each in storage.items() if abs(each.given_soc - given[i]) <= SAME_SOC}
    return Carryover(vehicles, same)


def with_carryover(tables: Tables, carried: Carryover) -> Tables:
    """The readings before each battery's charge are in it already."""
    if not (carried.vehicles or carried.storage):
        return tables
    names = list(
        dict.fromkeys(
            [*tables.place_names, *(each.place for each in carried.vehicles.values() if each.place)]
        )
    )
    number = {name: i for i, name in enumerate(names)}
    place = tables.vehicles.place.copy()
    ready = tables.vehicles.ready.copy()
    since = np.full(tables.vehicle_count + 1, -np.inf)
    for v, each in carried.vehicles.items():
        place[v] = number.get(each.place, place[v])
        ready[v] = max(ready[v], each.minute)
        since[v] = each.minute
    arrival = np.where(
        since[:-1] > 0, ready, np.where(np.isfinite(since[:-1]), -np.inf, tables.vehicles.arrival)
    )
    changes = {
        ("vehicles", "place"): place,
        ("vehicles", "ready"): ready,
        ("vehicles", "arrival"): arrival,
    }
    tables = with_columns(tables, changes).with_rows(
        "places", name=names[len(tables.place_names) :]
    )

    readings = tables.readings
    is_older = readings.time < since[positions(readings.vehicle_id, tables.vehicle_ids)]
    is_older |= np.isin(readings.storage, list(carried.storage)) & (readings.time < 0)
    both = [*carried.vehicles.values(), *carried.storage.values()]
    nothing = np.zeros(len(both), np.int64)
    tables = tables.only("readings", ~is_older).with_rows(
        "readings",
        vehicle_id=[
            *(tables.vehicle_ids[v] for v in carried.vehicles),
            *[""] * len(carried.storage),
        ],
        storage=np.array([*[-1] * len(carried.vehicles), *carried.storage]),
        station=nothing - 1,
        charger=nothing,
        time=np.array([each.minute for each in both]),
        soc=np.array([each.soc for each in both]),
        delivered_kwh=nothing * np.nan,
        is_carried=nothing + 1,
    )
    return tables.only(
        "readings", np.lexsort((tables.readings.is_carried == 0, tables.readings.time))
    )


def _stored(tables: Tables, lined: LinedUp, key: str, ids: list[str]) -> dict[int, Carried]:
    number = {name: i for i, name in enumerate(ids)}
    return {
        number[each[key]]: Carried(
            tables.settings.minute_of(each["time"]), *(each[name] for name in Carried._fields[1:])
        )
        for each in lined.changes.get("carried", ())
        if each.get(key) in number
    }


def _from_the_trace(
    tables: Tables, lined: LinedUp, before: dict[int, Carried], last_planned: float
) -> dict[int, Carried]:
    """Of the vehicles that have had trips. The others keep their sessions in the schedule."""
    trace = lined.battery_trace
    assert trace is not None
    minute = tables.settings.minutes_of(trace["time"])
    soc = to_numpy(trace["soc"])
    event, place = (trace[name].to_pylist() for name in ("event", "place"))
    plugged_since = _plugged_since(tables, lined)
    trips = tables.trips
    leaves = np.full(tables.vehicle_count, np.inf)  # on the first trip that is not over
    np.minimum.at(leaves, trips.vehicle[trips.arrive >= 0], trips.depart[trips.arrive >= 0])
    readings = tables.readings
    is_new = np.isfinite(readings.soc) & (readings.time >= last_planned)
    read_by = groups(np.where(is_new, positions(readings.vehicle_id, tables.vehicle_ids), -1))
    found = {}
    for v, rows in groups(positions(trace["vehicle_id"], tables.vehicle_ids)).items():
        own = Course(minute[rows], soc[rows], [event[i] for i in rows], [place[i] for i in rows])
        if v in before and own.minute[0] > 0:
            found[v] = before[v]
        is_new_here = lined.shift > 0 and "arrives" in own.event
        if v < 0 or not (v in before or is_new_here) or own.minute[0] > 0:
            continue
        when, where = _at_the_start(own, leaves[v])
        if (since := min(leaves[v], plugged_since[v])) < 0:  # its trip or session counts as a whole
            when = max(since, own.minute[0])
        holds = _soc_at(own, when)
        unseen = [i for i in read_by.get(v, ()) if own.minute[0] <= readings.time[i] < when]
        if unseen:
            holds += readings.soc[unseen[-1]] - _soc_at(own, readings.time[unseen[-1]])
        given = before[v][3:] if v in before else (float(own.soc[0]), own.place[0])
        if when < 0 and abs(given[0] - tables.vehicles.soc[v]) > SAME_SOC:  # it is for the start
            given = float(tables.vehicles.soc[v]), given[1]
            holds = given[0] - (_soc_at(own, 0) - _soc_at(own, when))
        found[v] = Carried(when, float(np.clip(holds, 0, 100)), where, *given)
    return found


def _plugged_since(tables: Tables, lined: LinedUp) -> Array:
    """[vehicle], the minute at which its session began, if that goes on past the start; else 0."""
    start = to_numpy(lined.schedule["first_slot"]) - 1
    goes_on = (start < 0) & (to_numpy(lined.schedule["last_slot"]) > 0)
    since = np.zeros(tables.vehicle_count + 1)
    vehicle = positions(lined.schedule["vehicle_id"], tables.vehicle_ids)
    since[vehicle[goes_on]] = start[goes_on] * tables.settings.slot_minutes
    return since


def _at_the_start(course: Course, leaves: float) -> tuple[float, str]:
    """When and where a vehicle is taken over: at the start, or else at the end of a trip that is
    then under way and is no longer in the table. `leaves` is when its next trip there departs."""
    place = course.place[0]
    moves = (each for each in course.event if each in ("departs", "arrives"))
    has_left = next(moves, "") == "arrives"  # its trace may begin within a trip
    for minute, event, own in zip(course.minute, course.event, course.place, strict=True):
        if minute > 0 and not has_left:
            break
        if event == "departs":
            has_left = minute < 0
        elif event == "arrives" and has_left:
            has_left = False
            place = own
            if 0 < minute <= leaves:
                return float(minute), place
    return 0.0, place


def _soc_at(course: Course, minute: float) -> float:
    """After a reading of that moment."""
    return float(np.interp(minute + SECOND * 1e-6, course.minute, course.soc))


def _from_the_schedule(tables: Tables, lined: LinedUp, notes: list[str]) -> dict[int, Carried]:
    """A plan of format 2 has no trace. A session after the start says what the vehicle was to come
    with, and one before it what it left with."""
    schedule = lined.schedule
    step = tables.settings.slot_minutes
    begins = (to_numpy(schedule["first_slot"]) - 1) * step
    ends = to_numpy(schedule["last_slot"]) * step
    on_arrival, final = (with_nans(schedule[name]) for name in ("arrival_soc", "final_soc"))
    station = positions(schedule["station_id"], tables.station_ids)
    fleet = tables.vehicles
    trips = tables.trips
    trips_of = groups(trips.vehicle)
    rows_of = groups(positions(schedule["vehicle_id"], tables.vehicle_ids))
    found = {}
    for v, rows in rows_of.items():
        own = trips_of.get(v, rows[:0])
        if v < 0 or not (len(own) or to_numpy(schedule["stay"])[rows].max() > fleet.visit[v] + 1):
            continue
        later = rows[ends[rows] > 0]
        row = later[0] if len(later) else rows[-1]
        minute = min(begins[row], 0) if len(later) else ends[row]
        soc = on_arrival[row] if len(later) else final[row]
        own = own[(trips.arrive[own] > minute) & (trips.depart[own] < begins[row])]
        share = (trips.arrive[own] - minute) / (trips.arrive[own] - trips.depart[own]).clip(SECOND)
        soc += 100 * share.clip(0, 1) @ trips.energy_kwh[own] / fleet.battery_kwh[v]
        is_there = station[row] >= 0 and not len(own)
        place = tables.place_names[tables.stations.place[station[row]]] if is_there else ""
        given = float(fleet.soc[v]), tables.place_names[fleet.place[v]]
        found[v] = Carried(float(minute), float(np.clip(soc, 0, 100)), place, *given)
    has_old_trips = set(trips.vehicle[trips.depart < 0].tolist())
    doubtful = [
        tables.vehicle_ids[v]
        for v in sorted({*trips_of, *found} - has_old_trips)
        if v not in found or ends[rows_of[v]].max() <= 0
    ]
    if doubtful:
        notes.append(NOT_CARRIED.format(len(doubtful), doubtful[0]))
    return found


def _of_storage(
    tables: Tables, plan: Plan, shift: int, before: dict[int, Carried]
) -> dict[int, Carried]:
    table = plan.storage_power
    if table is None or "soc" not in table.column_names:
        return {}
    slot, kw, soc = (to_numpy(table[name]) for name in ("slot", "power_kw", "soc"))
    storage = tables.storage
    readings = tables.readings
    is_new = (readings.time >= planned_at(tables.settings, plan)) & (readings.time < 0)
    found = {}
    for i, rows in groups(positions(table["storage_id"], tables.storage_ids)).items():
        if i < 0:
            continue
        minute = (slot[rows] - shift) * tables.settings.slot_minutes
        holds = np.interp(0, minute, soc[rows])
        for row in np.flatnonzero(is_new & (readings.storage == i))[-1:]:
            holds += readings.soc[row] - np.interp(readings.time[row], minute, soc[rows])
        kwh = (
            kw[rows[0]] * tables.settings.slot_hours * storage.efficiency[i] ** np.sign(kw[rows[0]])
        )
        at_first = soc[rows[0]] - 100 * kwh / storage.battery_kwh[i]
        is_read = bool(plan.summary.get("replan"))  # its first state may then be a reading's
        given = before[i].given_soc if i in before else storage.soc[i] if is_read else at_first
        found[i] = Carried(0.0, float(np.clip(holds, 0, 100)), "", float(given))
    return found
