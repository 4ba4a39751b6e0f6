"""The rules of every session, of chargers, and of the schedule's own columns."""

from collections.abc import Callable, Iterable, Iterator
from datetime import datetime

import numpy as np
import pyarrow as pa

from distsolve.base.arrays import Array, with_nans
from distsolve.checker.hours import is_closed
from distsolve.checker.outages import is_out_of_use
from distsolve.checker.power import Slots
from distsolve.checker.sessions import Measured, ScheduleRows, Window
from distsolve.data.tables import Tables

Rule = tuple[Array, str | Callable[[int], str]]  # the rows that break it, and what is said of one


def breaches(rules: Iterable[Rule]) -> Iterator[tuple[int, str]]:
    """The row and the fault."""
    for broken, say in rules:
        for row in np.flatnonzero(broken).tolist():
            yield row, say if isinstance(say, str) else say(row)


def session_rules(
    tables: Tables, rows: ScheduleRows, window: Window, first_open: int
) -> list[Rule]:
    """A kept session is held to the opening hours only from the slot `first_open` on."""
    vehicle, station, first, stop, kept, charger = rows
    fits = tables.vehicles.plugs[vehicle] & tables.stations.plugs[station] != 0
    is_cut = (first > window.plugs_in_by) | (stop < window.stays_until)
    is_shut = is_closed(tables, station, np.maximum(first, first_open * kept), stop)
    is_missing = (charger < 1) | (charger > tables.stations.chargers[station])
    return [
        (~fits, "has no matching connector"),
        (stop <= first, "has a session without any slot"),
        (first < window.first, lambda i: f"cannot be there by slot {first[i] + 1}"),
        (stop > window.stop, lambda i: f"is due to leave before slot {stop[i]} ends"),
        (is_cut, "must stay plugged in from its arrival until it is due to leave"),
        (is_shut, "charges outside the opening hours"),
        (
            is_out_of_use(tables, rows, np.maximum(first, first_open * kept)),
            "is on a charger that is out of use",
        ),
        (is_missing, lambda i: f"is on charger {charger[i]}, which does not exist"),
    ]


def session_costs(tables: Tables, sessions: Measured, slots: Slots, short_kwh: Array) -> Array:
    settings = tables.settings
    paid = slots.kwh * slots.price - slots.kwh.clip(None, 0) * settings.wear_cost_per_kwh
    paid = np.bincount(slots.row, paid, len(short_kwh))
    return np.asarray(paid + sessions.overhead + short_kwh * settings.shortfall_cost_per_kwh)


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
    short_kwh: Array,
    counts: Array | bool = True,
) -> Iterator[str]:
    """Of the rows in a mask."""
    step = tables.settings.slot_minutes
    count = len(costs)
    energy, given = (np.bincount(slots.row, kwh.clip(0), count) for kwh in (slots.kwh, -slots.kwh))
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
        "discharged_kwh": given,
        "short_kwh": short_kwh,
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
            stated = with_nans(table[name])
            is_blank = np.isnan(stated) & np.isnan(right)
            wrong = ~(np.abs(stated - right) <= 1e-3 + 1e-6 * np.abs(right)) & ~is_blank
        else:
            texts = table[name].to_pylist()
            read = {text: datetime.fromisoformat(text).timestamp() for text in set(texts)}
            seconds = np.array([read[text] for text in texts]) - tables.settings.start
            wrong = np.abs(seconds - 60 * right) > 1
        for i in np.flatnonzero(wrong & counts).tolist():
            value = f"{right[i]:.4f}" if name in figures else tables.settings.stamp(right[i])
            vehicle = tables.vehicle_ids[sessions.vehicle[i]]
            yield f"vehicle {vehicle}: {name} is {value}, not {table[name][i].as_py()}"
