"""Hold a previous plan of single sessions against the readings."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from distsolve.base.arrays import Array, groups, positions, to_arrow
from distsolve.data.tables import Moment, Tables
from distsolve.operate.matching import NOTICEABLE_KWH
from distsolve.operate.visits.corrections import Correction, corrections_in, minute_of
from distsolve.operate.visits.previous import Previous


class Latest(NamedTuple):
    """What a vehicle's readings say together. A time is NaN where they say nothing."""

    time: float
    soc_time: float
    soc: float
    delivered_time: float
    delivered_kwh: float
    station: int
    charger: int


class Reconciled(NamedTuple):
    previous: Previous  # with the chargers and the energy that were measured
    corrections: list[Correction]
    cut: list[str]  # the vehicles whose sessions end now, so that the rest is planned anew
    missed: list[str]  # and those whose sessions did not take place


def reconciled(previous: Previous, now: Moment) -> Reconciled:
    """The previous plan's own corrections still hold, unless the vehicle has come again."""
    tables = previous.tables
    arrival = dict(zip(tables.vehicle_ids, tables.vehicles.arrival.tolist(), strict=True))
    corrections = {
        each.vehicle_id: each
        for each in corrections_in(previous.plan.summary)
        if each.vehicle_id in arrival and _is_of_this_visit(tables, each, arrival[each.vehicle_id])
    }
    cut = []
    missed = []
    departs = _departures(previous)
    for v, latest in _latest_readings(tables).items():
        name = tables.vehicle_ids[v]
        stamp = tables.settings.stamp(latest.time)
        earlier = corrections.get(name, Correction(name, "", 0.0))
        if earlier.time and minute_of(tables, stamp) <= minute_of(tables, earlier.time):
            continue
        is_own = (previous.rows.vehicle == v) & (
            previous.rows.stop * tables.settings.slot_minutes > arrival[name]
        )
        row = next(iter(np.flatnonzero(is_own & (departs < now.minute)).tolist()), None)
        if (
            row is not None
            and latest.station not in (-1, previous.rows.station[row])
            and latest.time >= previous.rows.start[row] * tables.settings.slot_minutes
        ):
            missed.append(name)
            row = None
        if row is None:
            corrections[name] = _of_waiting(tables, v, latest, earlier._replace(time=stamp))
            continue
        previous = _as_measured(previous, row, latest)
        corrections[name] = _of_begun(
            previous, row, departs[row], latest, earlier._replace(time=stamp), now
        )
        if corrections[name].ready != earlier.ready:
            cut.append(name)
    return Reconciled(previous, list(corrections.values()), cut, missed)


def _is_of_this_visit(tables: Tables, correction: Correction, arrival: float) -> bool:
    """One that is not is found anew, if its reading is still there."""
    return minute_of(tables, correction.time) >= (arrival if np.isfinite(arrival) else 0)


def _departures(previous: Previous) -> Array:
    if not previous.tables.has_readings:
        return np.empty(0)
    return np.array(
        [minute_of(previous.tables, each) for each in previous.schedule["depart"].to_pylist()]
    )


def _latest_readings(tables: Tables) -> dict[int, Latest]:
    vehicle = positions(tables.readings.vehicle_id, tables.vehicle_ids)
    time = tables.readings.time

    def last(name: str, rows: Array) -> tuple[float, float]:
        rows = rows[np.isfinite(tables.readings[name][rows])]
        return (time[rows[-1]], tables.readings[name][rows[-1]]) if len(rows) else (np.nan, np.nan)

    found = {}
    for v, rows in groups(vehicle).items():
        placed = rows[tables.readings.station[rows] >= 0]
        plug = (
            [int(tables.readings[name][placed[-1]]) for name in ("station", "charger")]
            if len(placed)
            else [-1, 0]
        )
        found[v] = Latest(
            time[rows[-1]], *last("soc", rows), *last("delivered_kwh", rows), plug[0], plug[1]
        )
    found.pop(-1, None)
    return found


def _measured_gain(tables: Tables, vehicle: int, latest: Latest) -> float:
    return float(
        (latest.soc - tables.vehicles.soc[vehicle]) * tables.vehicles.battery_kwh[vehicle] / 100
    )


def _of_waiting(tables: Tables, vehicle: int, latest: Latest, earlier: Correction) -> Correction:
    gain = earlier.gain_kwh
    if np.isfinite(latest.soc):
        gain = _measured_gain(tables, vehicle, latest)
    elif np.isfinite(latest.delivered_kwh):
        gain = latest.delivered_kwh * tables.settings.efficiency
    station = tables.station_ids[latest.station] if latest.station >= 0 else earlier.station_id
    return earlier._replace(gain_kwh=gain, station_id=station)


def _drawn_until(previous: Previous, row: int, minute: float) -> Array:
    """[cell], the kWh of one row."""
    settings = previous.tables.settings
    cells = previous.cells
    share = (minute / settings.slot_minutes - cells.slot).clip(0, 1) * (cells.row == row)
    return np.asarray(share * cells.power_kw * settings.slot_hours)


def _as_measured(previous: Previous, row: int, latest: Latest) -> Previous:
    """Whoever was to be on its charger is on the one that it has left free. A smart session has
    drawn what was delivered."""
    rows = previous.rows
    if latest.charger and latest.station == rows.station[row]:
        is_displaced = (rows.station == latest.station) & (rows.charger == latest.charger)
        charger = np.where(
            is_displaced & (rows.start < rows.stop[row]) & (rows.stop > rows.start[row]),
            rows.charger[row],
            rows.charger,
        )
        charger[row] = latest.charger
        column = previous.schedule.column_names.index("charger")
        previous = replace(
            previous, schedule=previous.schedule.set_column(column, "charger", to_arrow(charger))
        )
    if rows.is_smart[row] and np.isfinite(latest.delivered_kwh):
        planned = _drawn_until(previous, row, latest.delivered_time)
        if planned.any():
            cells = previous.cells
            power = (
                cells.power_kw
                + planned
                * (latest.delivered_kwh / planned.sum() - 1)
                / previous.tables.settings.slot_hours
            )
            booked = np.where(planned > 0, power, cells.booked_kw)
            previous = replace(previous, cells=cells._replace(power_kw=power, booked_kw=booked))
    return previous


def _of_begun(
    previous: Previous, row: int, departs: float, latest: Latest, earlier: Correction, now: Moment
) -> Correction:
    """A smart session goes on, as if it had begun with another charge. Any other ends."""
    tables = previous.tables
    settings = tables.settings
    rows = previous.rows
    vehicle = rows.vehicle[row]
    begins = rows.start[row] * settings.slot_minutes
    drive_kwh = previous.column("km")[row] * tables.vehicles.kwh_per_km[vehicle]

    def charged(minute: float) -> float:
        return float(_drawn_until(previous, row, minute).sum() * settings.efficiency)

    error = 0.0
    if np.isfinite(latest.soc):
        driven = drive_kwh * np.interp(latest.soc_time, [departs, begins], [0, 1])
        error = _measured_gain(tables, vehicle, latest) - (
            earlier.gain_kwh - driven + charged(latest.soc_time)
        )
    elif np.isfinite(latest.delivered_kwh):
        error = latest.delivered_kwh * settings.efficiency - charged(latest.delivered_time)
    gain = earlier.gain_kwh + error
    is_over = rows.stop[row] <= now.first_open
    on_arrival = (
        tables.vehicles.soc[vehicle]
        + 100 * (gain - drive_kwh) / tables.vehicles.battery_kwh[vehicle]
    )
    if (
        rows.is_smart[row]
        and not is_over
        and not on_arrival < settings.reserve_soc
        and gain < tables.vehicles.energy_kwh[vehicle]
    ):
        return earlier._replace(gain_kwh=gain)
    if abs(error) <= NOTICEABLE_KWH or (is_over and error > 0) or rows.station[row] < 0:
        return earlier
    minute = max(now.first_open * settings.slot_minutes, begins)
    station = tables.station_ids[rows.station[row]]
    return earlier._replace(
        gain_kwh=gain - drive_kwh + charged(minute),
        station_id=station,
        ready=settings.stamp(minute),
    )
