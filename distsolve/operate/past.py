"""Split a previous plan at the present: what has happened or must go on, and what is only a
warm start."""

from typing import NamedTuple

import numpy as np

from distsolve.answer.record import Record
from distsolve.answer.soc import NOTHING_KWH, SocTrace
from distsolve.base.arrays import Array, take
from distsolve.data.tables import Moment, Tables
from distsolve.duties.problem.itinerary import highest_states
from distsolve.operate import following, measured
from distsolve.operate.following import cut_at, has_left
from distsolve.operate.previous import Earlier
from distsolve.operate.readings import VehicleReadings
from distsolve.operate.running import OUT_OF_USE, News, Running
from distsolve.operate.stays import TodaysStays

LEFT_EARLY = "it is now due before the session ends"


class Past(NamedTuple):
    kept: (
        Record  # one that stops after the present is under way, and has the cells that are settled
    )
    warm_start: Record
    gone: Record  # as in `Followed`
    broken: dict[int, str]  # by vehicle, why its session cannot go on
    # By vehicle.
    is_adjustable: Array  # whether the solver plans the rest of its session under way
    is_finished: Array  # whether it is plugged in, but has had its last slot
    is_cut: Array  # whether its session has ended early, or will
    may_resume: Array  # whether it may have another session in its present stay
    is_on_charger: Array  # whether its session lasts for the rest of the present slot at least


def split_at(
    tables: Tables,
    stays: TodaysStays,
    earlier: Earlier,
    readings: VehicleReadings,
    now: Moment,
    is_replay: bool,
) -> Past:
    """In a replay the tables are the truth, so every battery is known as if it had a reading."""
    first_open = now.first_open
    everyone = np.arange(tables.vehicle_count)
    present = stays.number_at(
        everyone, np.full(len(everyone), first_open * tables.settings.slot_minutes)
    )
    if tables.is_in_place:
        record, gone, missed = following.in_stays(tables, stays, earlier.record, now)
    else:
        record, gone, missed = following.in_visits(
            tables, earlier.record, readings, earlier.made, now
        )
    is_open = np.arange(tables.settings.slots) >= first_open
    warm_start = record.with_cells(record.cells.slot >= first_open).only(
        record.sessions.stop > first_open
    )
    warm_start = _with_wishes(warm_start._replace(storage_kw=record.storage_kw * is_open), readings)

    # What has happened.
    kept = record.only(has_left(tables, record.sessions, now))
    kept = kept._replace(
        storage_kw=measured.storage_as_measured(tables, record.storage_kw * ~is_open)
    )
    kept = following.with_plugs(tables, stays, kept, readings, now)
    planned_kwh = _kwh(tables, kept)
    kept, reasons = _until_it_had_to_end(tables, kept, earlier.made, now)
    kept = measured.as_measured(tables, kept, readings, earlier.made)
    kept = as_possible(tables, kept, earlier.made.first_open, first_open, is_replay)
    reasons[(reasons == LEFT_EARLY) & _has_enough(tables, kept)] = ""

    # What goes on.
    claims = readings.latest((readings.charger > 0) & (readings.stay == present[readings.vehicle]))
    seen_until = np.full(len(everyone), -np.inf)
    seen_until[claims.vehicle] = claims.time
    news = News(
        np.isfinite(seen_until), seen_until, planned_kwh - _kwh(tables, kept), earlier.was_short
    )
    running = Running(tables, stays, kept, now, news)
    sessions = kept.sessions
    is_missed = np.isin(sessions.vehicle, list(missed)) & (sessions.stop <= earlier.made.first_open)
    running.decide((reasons != "") | is_missed)
    broken = missed | {int(sessions.vehicle[i]): reasons[i] for i in np.flatnonzero(reasons != "")}
    broken |= running.broken
    kept = _without_the_empty(running.record, running.goes_on)

    # A cancelled trip makes one stay of two, each of which may have had a session.
    later = take(warm_start.sessions, ~has_left(tables, warm_start.sessions, now))
    has_later = np.isin(everyone, later.vehicle[later.stay == present[later.vehicle]])
    is_measured = np.isin(everyone, readings.vehicle[readings.stay == present[readings.vehicle]])
    may_resume = is_measured | has_later | running.is_cut | earlier.may_resume | is_replay
    drawing = warm_start.sessions.vehicle[
        warm_start.cells.row[has_left(tables, warm_start.sessions, now)[warm_start.cells.row]]
    ]
    is_finished = (
        _has_had_last_slot(tables, kept, first_open) & ~is_measured & ~np.isin(everyone, drawing)
    )
    is_finished &= running.is_adjustable
    held = kept.sessions
    is_on_charger = np.isin(everyone, held.vehicle[held.stop > np.maximum(held.start, now.past)])
    has_failed = np.isin(everyone, [v for v, why in broken.items() if why != OUT_OF_USE])
    is_on_charger &= ~has_failed | running.vehicles(running.goes_on)
    flags = running.is_adjustable, is_finished, running.is_cut, may_resume, is_on_charger
    return Past(kept, warm_start, gone, broken, *flags)


def as_possible(tables: Tables, record: Record, first: int, stop: int, is_replay: bool) -> Record:
    """Until a slot, no battery has passed its ends. A replay's chargers also keep to every limit
    of the vehicle's, from a slot on."""
    has_battery = np.where(np.isfinite(tables.vehicles.soc), 1.0, np.nan)
    if not is_replay:
        return measured.within_batteries(tables, record, stop, 100 * has_battery, 0 * has_battery)
    fits = (
        tables.vehicles.plugs[record.sessions.vehicle]
        & tables.stations.plugs[record.sessions.station]
    )
    edges = highest_states(tables), tables.settings.reserve_soc * has_battery
    record = measured.within_batteries(
        tables, record.with_cells(fits[record.cells.row] != 0), stop, *edges
    )
    return measured.within_batteries(
        tables, measured.under_curves(tables, record, first, stop), stop, *edges
    )


def _kwh(tables: Tables, record: Record) -> Array:
    """[vehicle], into the battery."""
    kwh = record.kwh(tables.settings.slot_hours) * tables.settings.efficiency
    return np.bincount(record.sessions.vehicle, kwh, tables.vehicle_count)


def _with_wishes(warm_start: Record, readings: VehicleReadings) -> Record:
    """A vehicle that waits on a charger is to have its session there."""
    sessions = warm_start.sessions
    waiting = readings.latest(readings.charger > 0)
    plugs = {
        own[:3]: own[3]
        for own in zip(
            *(each.tolist() for each in (*waiting[:2], waiting.station, waiting.charger)),
            strict=True,
        )
    }
    if not plugs:
        return warm_start
    wanted = {(key[2], charger) for key, charger in plugs.items()}
    rows = zip(*(each.tolist() for each in sessions[:4]), strict=True)
    charger = [plugs.get(own[:3], own[3] * (own[2:] not in wanted or own[1] > 0)) for own in rows]
    return warm_start.with_sessions(charger=np.array(charger, np.int64))


def _until_it_had_to_end(
    tables: Tables, record: Record, made: Moment, now: Moment
) -> tuple[Record, Array]:
    """Also returns why each session has ended early, or no text. A visit that is full within its
    last slot may leave then."""
    sessions, cells, _ = record
    reasons = np.full(len(sessions.stop), "", object)
    if not tables.is_in_place:
        leaves = (
            tables.vehicles.due[sessions.vehicle] - sessions.back_minutes
        ) / tables.settings.slot_minutes
        leaves[tables.vehicles.row[sessions.vehicle] < 0] = now.first_open
        full_at = np.full(len(leaves), -np.inf)
        np.maximum.at(full_at, cells.row, cells.slot + cells.power_kw / cells.booked_kw.clip(1e-9))
        is_full = (full_at <= leaves + 1e-9) & (
            sessions.stop <= np.minimum(np.ceil(leaves), now.first_open)
        )
        stop = np.where(is_full, sessions.stop, np.floor(leaves + 1e-6).astype(np.int64))
        reasons[(stop < sessions.stop) & (stop <= np.maximum(sessions.start, now.first_open))] = (
            LEFT_EARLY
        )
        record = cut_at(record, stop)
    out = following.next_outages(tables, sessions, np.maximum(sessions.start, made.past))
    is_out = out < np.minimum(record.sessions.stop, now.first_open)
    reasons[is_out] = OUT_OF_USE
    return cut_at(record, np.where(is_out, out, sessions.stop)), reasons


def _has_enough(tables: Tables, record: Record) -> Array:
    """[session], whether its visit has the least that it may leave with."""
    if tables.is_in_place:
        return np.ones(len(record.sessions.stop), bool)
    vehicle = record.sessions.vehicle
    never = np.full(len(vehicle), np.inf)
    gain = SocTrace(tables, record).gain(vehicle, 0 * vehicle, never, never)
    return np.asarray(gain >= tables.vehicles.min_energy_kwh[vehicle] - NOTHING_KWH)


def _without_the_empty(record: Record, goes_on: Array) -> Record:
    """A session that has ended with nothing counts only if its vehicle has driven there."""
    sessions = record.sessions
    has_cells = np.bincount(record.cells.row, minlength=len(goes_on)) > 0
    has_driven = (sessions.km > 0) | (sessions.minutes > 0)
    return record.only(has_cells | goes_on | has_driven)


def _has_had_last_slot(tables: Tables, kept: Record, first_open: int) -> Array:
    """[vehicle], whether its session under way has had a slot below the least power."""
    sessions, cells, _ = kept
    least = np.minimum(
        tables.stations.min_power_kw[sessions.station], measured.limit_kw(tables, sessions)
    )
    is_small = (np.abs(cells.power_kw) < least[cells.row] - measured.SAME_KW) & (
        sessions.stop > first_open
    )[cells.row]
    everyone = np.arange(tables.vehicle_count)
    has_had = np.isin(everyone, sessions.vehicle[cells.row[is_small]])
    driven = (
        np.bincount(sessions.vehicle, sessions.km + sessions.back_km, len(everyone))
        * tables.vehicles.kwh_per_km
    )
    has_enough = _kwh(tables, kept) - driven >= tables.vehicles.min_energy_kwh - NOTHING_KWH
    return np.asarray(has_had & (has_enough | np.isin(everyone, tables.trips.vehicle)))
