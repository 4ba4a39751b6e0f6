"""Where vehicles may drive, a re-plan takes readings in as corrections of the vehicles' rows."""

from collections.abc import Iterable
from datetime import datetime
from typing import NamedTuple

import numpy as np

from distsolve.answer.soc import NOTHING_KWH
from distsolve.data.summary import Summary, changes_in
from distsolve.data.tables import Tables, with_columns
from distsolve.objects.form import as_visits


class Correction(NamedTuple):
    vehicle_id: str
    time: str  # of the reading
    gain_kwh: float  # in the battery when its session begins, beyond what its row says
    station_id: str | None = None  # where it stands now, if its row no longer says so
    ready: str | None = None  # since when


def corrections_in(summary: Summary) -> list[Correction]:
    return [Correction(**each) for each in changes_in(summary).get("corrections", ())]


def minute_of(tables: Tables, stamp: str) -> float:
    return (datetime.fromisoformat(stamp).timestamp() - tables.settings.start) / 60


def corrected(tables: Tables, corrections: Iterable[Correction]) -> Tables:
    """A vehicle that has enough then needs nothing."""
    if not corrections:
        return tables
    names = ("soc", "energy_kwh", "min_energy_kwh", "origin", "lat", "lon", "ready", "arrival")
    columns = {name: tables.vehicles[name].copy() for name in names}
    row_of = {name: v for v, name in enumerate(tables.vehicle_ids)}
    for each in (each for each in corrections if each.vehicle_id in row_of):
        v = row_of[each.vehicle_id]
        columns["soc"][v] += 100 * each.gain_kwh / tables.vehicles.battery_kwh[v]
        for name in ("energy_kwh", "min_energy_kwh"):
            rest = columns[name][v] - each.gain_kwh
            columns[name][v] = rest if rest > NOTHING_KWH else 0
        if each.station_id in tables.station_ids:
            columns["origin"][v] = station = tables.station_ids.index(each.station_id)
            for name in ("lat", "lon"):
                columns[name][v] = tables.stations[name][station]
        if each.ready:
            columns["arrival"][v] = minute_of(tables, each.ready)
            columns["ready"][v] = np.maximum(columns["arrival"][v], 0)
    return as_visits(
        with_columns(tables, {("vehicles", name): each for name, each in columns.items()})
    )
