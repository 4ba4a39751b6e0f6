"""Bring what sessions have drawn into line with the readings, and with what batteries can take."""

import numpy as np

from distsolve.answer.record import Held, Record
from distsolve.answer.soc import INSTANT, NOTHING_KWH, SocTrace, keys_of, rises
from distsolve.base.arrays import Array, spans, stack, take
from distsolve.data.tables import Moment, Tables
from distsolve.duties.problem.problem import charging_power
from distsolve.operate.following import latest_sessions
from distsolve.operate.readings import VehicleReadings, last_of_each
from distsolve.site.metering import Draws
from distsolve.vehicle.curves import taper_under

SAME_KW = 1e-5  # a plan's figures are rounded
AMPLE_KW = 1e9


def limit_kw(tables: Tables, sessions: Held) -> Array:
    """But for the curves."""
    per_slot = charging_power(tables, sessions.vehicle, sessions.station)
    return np.asarray(per_slot / tables.settings.slot_hours)


def as_measured(tables: Tables, record: Record, readings: VehicleReadings, made: Moment) -> Record:
    """A session has drawn what its charger has metered. Without that, it has drawn the rise of the
    state of charge since it began, or nothing if that has not risen."""
    settings = tables.settings
    sessions = record.sessions
    row = latest_sessions(tables, sessions, readings)
    begins = np.append(sessions.start * settings.slot_minutes, np.inf)[row]
    is_in_time = (readings.time > begins) & (readings.time <= tables.vehicles.due[readings.vehicle])
    metered = last_of_each(row, is_in_time & np.isfinite(readings.delivered_kwh))
    record = _with_drawn(
        tables,
        record,
        row[metered],
        readings.time[metered],
        _metered_kwh(tables, record, row[metered], readings.delivered_kwh[metered]),
        made,
        True,
    )

    read = last_of_each(row, is_in_time & np.isfinite(readings.soc) & ~np.isin(row, row[metered]))
    if not len(read):
        return record
    vehicle, _, time, soc, *_ = take(readings, read)
    trace = SocTrace(tables, record)
    expected = trace.gain_at(vehicle, time, begins[read])
    error = (soc - tables.vehicles.soc[vehicle]) * tables.vehicles.battery_kwh[
        vehicle
    ] / 100 - expected
    kwh = _drawn_by(tables, record, row[read], time) + error / settings.efficiency
    return _with_drawn(tables, record, row[read], time, kwh, made, False)


def _metered_kwh(tables: Tables, record: Record, rows: Array, in_the_stay: Array) -> Array:
    """What is left of a stay's energy for these sessions, after its earlier ones."""
    sessions = record.sessions
    kwh = record.with_cells(record.cells.power_kw > 0).kwh(tables.settings.slot_hours)
    order = np.lexsort((sessions.start, sessions.vehicle))
    stay = keys_of(sessions.vehicle, sessions.stay)[order]
    before = kwh[order].cumsum() - kwh[order]
    kwh[order] = before - before[np.searchsorted(stay, stay)]
    return np.asarray(in_the_stay - kwh[rows])


def _drawn_by(tables: Tables, record: Record, rows: Array, time: Array) -> Array:
    """The kWh that these sessions have taken by these times."""
    settings = tables.settings
    cells = record.cells
    until = np.zeros(len(record.sessions.stop))
    until[rows] = time / settings.slot_minutes
    share = (until[cells.row] - cells.slot).clip(0, 1)
    return (
        np.bincount(cells.row, share * cells.power_kw.clip(0), len(until))[rows]
        * settings.slot_hours
    )


def _with_drawn(
    tables: Tables,
    record: Record,
    rows: Array,
    time: Array,
    kwh: Array,
    made: Moment,
    is_metered: bool,
) -> Record:
    """These sessions have taken so much by these times. The difference goes first to the slots
    since the previous plan, and first to those with power. Only a meter can show more than the
    charger's limit."""
    settings = tables.settings
    missing = kwh.clip(0) - _drawn_by(tables, record, rows, time)
    differs = np.abs(missing) > NOTHING_KWH
    if not differs.any():
        return record
    rows = rows[differs]
    missing = missing[differs] / settings.slot_hours
    sessions = take(record.sessions, rows)
    until = np.minimum(time[differs] / settings.slot_minutes, sessions.stop)
    length = (np.ceil(until - 1e-9).astype(np.int64) - sessions.start).clip(0)
    own, slot = spans(sessions.start, length)
    share = (until[own] - slot).clip(0, 1)

    cells = record.cells
    number = np.full(len(record.sessions.stop), -1)
    number[rows] = np.arange(len(rows))
    whose = number[cells.row]
    is_inside = (whose >= 0) & (cells.slot < (sessions.start + length)[whose])
    at = ((length.cumsum() - length - sessions.start)[whose] + cells.slot)[is_inside]
    planned, booked = np.zeros((2, len(slot)))
    price = tables.prices[sessions.station[own], slot.clip(0)]
    planned[at], booked[at], price[at] = take(cells, is_inside)[2:]

    kw = planned.copy()
    is_recent = slot >= made.past
    is_less = missing[own] < 0
    limit = limit_kw(tables, sessions)[own]
    tiers: list[tuple[Array | bool, Array | float]] = [
        (is_recent & (planned > 0), limit),
        (is_recent, limit),
        (planned > 0, limit),
        (True, limit),
    ]
    for counts, most in [*tiers, (is_metered, AMPLE_KW)]:
        room = np.where(is_less, -kw, most - kw) * (
            counts & (planned >= 0) & (is_less | (kw < most))
        )
        offered = np.bincount(own, room * share, len(rows))
        used = np.divide(missing, offered, out=0 * missing, where=offered != 0).clip(0, 1)
        kw += room * used[own]
        missing -= offered * used
    measured = Draws(rows[own], slot, kw, np.where(kw == planned, booked, kw), price)
    cells = stack([take(cells, ~is_inside), take(measured, np.abs(kw) > SAME_KW**2)])
    return record._replace(cells=take(cells, np.lexsort((cells.slot, cells.row))))


def within_batteries(
    tables: Tables, record: Record, stop: int, top: Array, bottom: Array
) -> Record:
    """Until a slot, each battery has stopped at these states of charge, [vehicle]."""
    settings = tables.settings
    fleet = tables.vehicles
    for sign, edge in ((1, top), (-1, bottom)):
        cells = record.cells
        vehicle = record.sessions.vehicle[cells.row]
        at = np.flatnonzero(
            (sign * cells.power_kw > 0) & (cells.slot < stop) & np.isfinite(edge)[vehicle]
        )
        if not len(at):
            continue
        at = at[np.lexsort((cells.slot[at], vehicle[at]))]
        own = vehicle[at]
        ends = (cells.slot[at] + 1) * settings.slot_minutes
        trace = SocTrace(tables, record)
        gain = trace.gain(own, record.sessions.stay[cells.row[at]], ends, ends - INSTANT)
        to_edge = (
            (edge - np.nan_to_num(fleet.soc))
            * np.where(np.isnan(fleet.soc), fleet.energy_kwh, fleet.battery_kwh)
            / 100
        )
        beyond = rises(sign * (gain - to_edge[own]), trace.parts(own, ends - INSTANT))
        if beyond.max() <= NOTHING_KWH / 100:
            continue
        kw = cells.power_kw.copy()
        since_read = ((ends - trace.last_read(own, ends - INSTANT)) / settings.slot_minutes).clip(
            None, 1
        )
        less = beyond / since_read / settings.slot_hours / settings.efficiency**sign
        kw[at] = sign * (sign * kw[at] - less).clip(0)
        is_fixed = (tables.stations.smart | tables.stations.flexible)[record.sessions.station] == 0
        booked = np.where(is_fixed[cells.row] | (kw == cells.power_kw), cells.booked_kw, kw)
        cells = cells._replace(power_kw=kw, booked_kw=booked)
        record = record._replace(cells=take(cells, np.abs(kw) > SAME_KW**2))
    return record


def under_curves(tables: Tables, record: Record, first: int, stop: int) -> Record:
    """In these slots, no session has drawn more than its charger and its battery allow."""
    settings = tables.settings
    sessions, cells, _ = record
    limit = limit_kw(tables, sessions)
    is_asked = (first <= cells.slot) & (cells.slot < stop)
    kw = np.where(is_asked, np.minimum(cells.power_kw, limit[cells.row]), cells.power_kw)
    fleet = tables.vehicles
    rows = np.unique(cells.row[is_asked & (fleet.curve[sessions.vehicle] >= 0)[cells.row]])
    for row in rows[np.argsort(sessions.start[rows], kind="stable")].tolist():
        v = sessions.vehicle[row]
        at = np.flatnonzero(is_asked & (cells.row == row))
        minute = cells.slot[at[:1]] * settings.slot_minutes
        trace = SocTrace(tables, record._replace(cells=cells._replace(power_kw=kw)))
        one = slice(row, row + 1)
        soc = trace.as_soc(
            sessions.vehicle[one],
            trace.gain(sessions.vehicle[one], sessions.stay[one], minute, minute),
        )
        percents = (
            100 * settings.slot_hours * settings.efficiency / fleet.battery_kwh[v]
        )  # a kW gives in a slot
        taper = taper_under(tables.curves[fleet.curve[v]] * percents, limit[row] * percents)
        for i in at.tolist():
            kw[i] = min(kw[i], (taper.state(taper.time(soc) + 1) - soc)[0] / percents)
            soc = soc + kw[i] * percents / (settings.efficiency**2 if kw[i] < 0 else 1)
    booked = np.minimum(cells.booked_kw, np.where(is_asked, limit[cells.row], np.inf))
    return record._replace(cells=take(cells._replace(power_kw=kw, booked_kw=booked), kw != 0))


def storage_as_measured(tables: Tables, storage_kw: Array) -> Array:
    """Since its last reading, a storage has stopped whenever it was full or empty."""
    settings = tables.settings
    storage_kw = storage_kw.copy()
    rows = zip(tables.readings.storage, tables.readings.time, tables.readings.soc, strict=True)
    for i, (time, soc) in {i: (time, soc) for i, time, soc in rows if i >= 0}.items():
        size = tables.storage.battery_kwh[i]
        efficiency = tables.storage.efficiency[i]
        reserve = tables.storage.reserve_soc[i]
        after = (np.arange(settings.slots) + 1 - time / settings.slot_minutes).clip(0, 1)
        for slot in np.flatnonzero(after * storage_kw[i]).tolist():
            kw = storage_kw[i, slot]
            percents = (
                100 * kw * after[slot] * settings.slot_hours * efficiency ** np.sign(kw) / size
            )
            reached = np.clip(soc + percents, min(soc, reserve), 100)
            storage_kw[i, slot] *= (reached - soc) / percents
            soc = reached
    return storage_kw
