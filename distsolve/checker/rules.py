"""The rules of single sessions, of chargers, and of the schedule's own columns."""

from collections.abc import Callable, Iterator
from datetime import datetime

import numpy as np
import pyarrow as pa

from distsolve.base.arrays import Array, with_nans
from distsolve.checker.power import Slots
from distsolve.checker.sessions import SLACK, Measured, ScheduleRows, is_closed, smart_stays
from distsolve.data.tables import Tables


def session_faults(
    tables: Tables, sessions: Measured, charger: Array, now: float
) -> Iterator[tuple[int, str]]:
    """The row and the fault."""
    settings = tables.settings
    vehicle = sessions.vehicle
    station = sessions.station
    step = settings.slot_minutes
    first = sessions.first
    stop = sessions.stop
    kept = sessions.kept
    ready = np.maximum(tables.vehicles.ready[vehicle], np.where(kept, 0, now))
    ready[kept & (ready <= 0)] = -np.inf  # it may have left before the horizon
    arrives = (ready + sessions.minutes) / step
    due = (tables.vehicles.due[vehicle] - sessions.back_minutes) / step
    plugs_in = np.where(
        kept, first, np.ceil(np.nan_to_num(arrives.clip(-1, settings.slots)) - SLACK)
    )
    opens, leaves = smart_stays(
        tables, station, plugs_in.astype(np.int64), np.minimum(due, settings.slots)
    )
    needed = np.maximum(1, np.ceil(sessions.hours * 60 / step - SLACK))
    rules: list[tuple[Array, Callable[[int], str]]] = [
        (((first < 0) & ~kept) | (stop > settings.slots), lambda _: "charges outside the horizon"),
        (
            ~(sessions.minutes <= settings.max_travel_minutes * (1 + SLACK)),
            lambda _: "cannot drive there",
        ),
        (
            (sessions.km > 0) & (sessions.soc < settings.reserve_soc - 2 * SLACK),
            lambda i: f"would arrive with {sessions.soc[i]:.1f}%, below the reserve",
        ),
        (
            tables.vehicles.plugs[vehicle] & tables.stations.plugs[station] == 0,
            lambda _: "has no matching connector",
        ),
        (
            ~sessions.smart & (stop - first != needed),
            lambda i: f"needs {needed[i]:.0f} slots, not {stop[i] - first[i]}",
        ),
        (first < arrives - 2 * SLACK, lambda i: f"cannot be there by slot {first[i] + 1}"),
        (
            stop > due + 2 * SLACK,
            lambda i: f"is due before slot {stop[i]} ends",
        ),
        (
            sessions.smart
            & (
                (stop <= np.maximum(first, leaves - 1))
                | (~kept & ((first >= arrives + 1) & (first > opens)))
            ),
            lambda _: "must stay plugged in from its arrival until it is due",
        ),
        (
            is_closed(
                tables, station, np.maximum(first, np.ceil(now / step).astype(int) * kept), stop
            ),
            lambda _: "charges outside the opening hours",
        ),
        (
            (charger < 1) | (charger > tables.stations.chargers[station]),
            lambda i: f"is on charger {charger[i]}, which does not exist",
        ),
    ]
    for broken, say in rules:
        yield from ((row, say(row)) for row in np.flatnonzero(broken).tolist())


def shared_chargers(tables: Tables, sessions: ScheduleRows, past: int) -> Iterator[str]:
    """Where sessions overlap on a charger, so do two that follow each other."""
    first = np.maximum(sessions.first, np.where(sessions.kept, past, 0))
    charger = sessions.charger
    order = np.lexsort((first, charger, sessions.station))
    one = order[:-1]
    other = order[1:]
    is_same = (sessions.station[one] == sessions.station[other]) & (charger[one] == charger[other])
    for i in np.flatnonzero(is_same & (first[other] < sessions.stop[one])):
        names = " and ".join(
            tables.vehicle_ids[sessions.vehicle[row]] for row in sorted((one[i], other[i]))
        )
        place = tables.station_ids[sessions.station[one[i]]]
        yield f"vehicles {names} are both on charger {charger[one[i]]} of {place}"


def column_faults(
    tables: Tables,
    sessions: Measured,
    slots: Slots,
    table: pa.Table,
    costs: Array,
    given: Array | float = 0.0,
) -> Iterator[str]:
    """A fixed session that began before the horizon is as it was recorded. `given` is what each
    discharges, which `slots` leave out."""
    step = tables.settings.slot_minutes
    count = len(costs)
    energy = np.bincount(slots.row, slots.kwh, count)
    highest = np.zeros(count)
    np.maximum.at(
        highest,
        slots.row,
        np.where(sessions.smart[slots.row], slots.kwh * 60 / step, slots.booked_kw),
    )
    figures = {
        "cost": costs,
        "energy_kwh": energy,
        "power_kw": highest,
        "km": sessions.km,
        "arrival_soc": sessions.soc,
        "final_soc": sessions.soc
        + (energy - given / tables.settings.efficiency**2) / sessions.kwh_per_percent,
        "discharged_kwh": np.zeros(count) + given,
        "short_kwh": np.maximum(sessions.need - energy, 0),
    }
    minutes = {
        "depart": sessions.first * step - sessions.minutes,
        "start": sessions.first * step,
        "end": sessions.stop * step,
    }
    for name, right in (figures | minutes).items():
        if name not in table.column_names:
            continue
        if name in figures:
            given = with_nans(table[name])
            wrong = ~(np.abs(given - right) <= 1e-3 + 1e-6 * np.abs(right)) & ~(
                np.isnan(given) & np.isnan(right)
            )
        else:
            texts = table[name].to_pylist()
            read = {text: datetime.fromisoformat(text).timestamp() for text in set(texts)}
            wrong = (
                np.abs(
                    np.array([read[text] for text in texts]) - tables.settings.start - 60 * right
                )
                > 1
            )
        for i in np.flatnonzero(wrong & (sessions.smart | (sessions.first >= 0))).tolist():
            value = f"{right[i]:.4f}" if name in figures else tables.settings.stamp(right[i])
            vehicle = tables.vehicle_ids[sessions.vehicle[i]]
            yield f"vehicle {vehicle}: {name} is {value}, not {table[name][i].as_py()}"
