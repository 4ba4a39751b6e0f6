"""A visit has one row in a schedule. What an earlier session of it has left is a *correction*."""

from typing import Any, NamedTuple

import numpy as np

from distsolve.answer.record import Record
from distsolve.answer.soc import SocTrace
from distsolve.base.arrays import Array, positions, take
from distsolve.data.tables import Tables, with_columns
from distsolve.operate.matching import SECOND, rows_at


class Correction(NamedTuple):
    vehicle_id: str
    time: str  # until which it has the readings in it
    gain_kwh: float  # in the battery, beyond what its row says
    station_id: str | None = None  # where it stands, if that is not where its row has it
    ready: str | None = None  # since when
    given: float | None = None  # what its row said: the `soc`, or else the `energy_kwh`


def _given(tables: Tables) -> Array:
    fleet = tables.vehicles
    return np.where(np.isnan(fleet.soc), fleet.energy_kwh, fleet.soc)


def still_true(tables: Tables, stored: list[dict[str, Any]]) -> dict[int, Correction]:
    """By vehicle. A row that has been changed since, or is for another visit, is taken as it is."""
    corrections = [Correction(**each) for each in stored]
    minute = np.array([tables.settings.minute_of(each.time) for each in corrections])
    rows = rows_at(tables, [each.vehicle_id for each in corrections], minute)
    given = _given(tables)
    return {
        v: each._replace(vehicle_id=tables.vehicle_ids[v], given=float(given[v]))
        for v, each in zip(rows.tolist(), corrections, strict=True)
        if v >= 0 and (each.given is None or np.isclose(each.given, given[v]))
    }


def corrected(tables: Tables, corrections: dict[int, Correction]) -> Tables:
    """With the energy and the time that they say, and without the readings that they hold. The
    vehicles' places stay, as those are where they drive back to."""
    if not corrections:
        return tables
    fleet = tables.vehicles
    minute_of = tables.settings.minute_of
    gain = np.zeros(len(fleet))
    ready = fleet.ready.copy()
    until = np.full(len(fleet) + 1, -np.inf)
    for v, each in corrections.items():
        gain[v] = each.gain_kwh
        until[v] = minute_of(each.time)
        ready[v] = max(minute_of(each.ready), 0) if each.ready else ready[v]
    columns = {
        "soc": fleet.soc + 100 * gain / fleet.battery_kwh,
        "energy_kwh": fleet.energy_kwh - gain,
        "min_energy_kwh": fleet.min_energy_kwh - gain,
        "ready": ready,
    }
    read = positions(tables.readings.vehicle_id, tables.vehicle_ids)
    tables = tables.only("readings", tables.readings.time > until[read] + SECOND / 2)
    return with_columns(tables, {("vehicles", name): each for name, each in columns.items()})


def after(
    given: Tables, before: dict[int, Correction], trace: SocTrace, retired: Record, now: float
) -> dict[int, Correction]:
    """The corrections once these sessions have left the schedule. The trace has them in it."""
    settings = given.settings
    sessions = take(retired.sessions, np.argsort(retired.sessions.start, kind="stable"))
    ends = sessions.stop * settings.slot_minutes + sessions.back_minutes
    read_until = np.minimum(ends, now)
    gain = trace.gain(sessions.vehicle, sessions.stay, ends, read_until)
    said = _given(given)
    corrections = dict(before)
    for i, v in enumerate(sessions.vehicle.tolist()):
        is_there = sessions.station[i] >= 0 and not sessions.back_km[i]
        corrections[v] = Correction(
            given.vehicle_ids[v],
            settings.stamp(ends[i] - SECOND if ends[i] <= now else now),
            float(gain[i]) + (before[v].gain_kwh if v in before else 0),
            given.station_ids[sessions.station[i]] if is_there else None,
            settings.stamp(ends[i]),
            float(said[v]),
        )
    return corrections
