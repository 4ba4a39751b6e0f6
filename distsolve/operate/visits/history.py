"""Bring the meters' history up to now, taking the previous plan to have been followed."""

from datetime import datetime

import numpy as np

from distsolve.base.arrays import Array, take
from distsolve.data.tables import Moment
from distsolve.operate.visits.previous import Previous
from distsolve.operate.visits.progress import Fates, drawn_until
from distsolve.site.circuits import NO_CIRCUIT, paths, total_loads
from distsolve.site.history import EarlierSession, History, history_in
from distsolve.site.metering import Draws, site_loads

DIGITS = 9  # of an amount in the summary


def history_up_to(previous: Previous, fates: Fates, now: Moment) -> History:
    tables = previous.tables
    before = history_in(tables, previous.plan.summary, previous.shift)
    until = drawn_until(previous, fates, now)
    drawn = take(previous.cells, previous.cells.slot < until[previous.cells.row])
    load_kw = np.maximum(before.load_kw, site_loads(tables, previous.rows.station, drawn))
    if (previous.rows.station[drawn.row] < 0).any():
        load_kw = _raised_to_peaks(previous, now, load_kw)
    sessions = [*before.sessions, *_off_the_schedule(previous, fates, drawn)]
    in_horizon = [each for each in sessions if each.last_slot >= 1]
    return History(load_kw, before.peaks, in_horizon)


def _raised_to_peaks(previous: Previous, now: Moment, load_kw: Array) -> Array:
    """The loads, raised to the summary's peaks. Only those show where a station drew that is no
    longer listed."""
    tables = previous.tables
    settings = tables.settings
    load_kw = load_kw.copy()
    charges = {
        site["site_id"]: site["charges"] for site in previous.plan.summary.get("peaks") or ()
    }
    depth = (paths(tables)[:-1] != NO_CIRCUIT).sum(axis=1)
    for level in np.unique(depth)[::-1]:  # a circuit's load also counts in those above it
        total = total_loads(tables, load_kw)
        for site in np.flatnonzero(depth == level).tolist():
            for charge in charges.get(tables.site_ids[site], ()):
                for when, kw in charge["records"]:
                    seconds = datetime.fromisoformat(when).timestamp() - settings.start
                    slot = round(seconds / 60 / settings.slot_minutes)
                    if 0 <= slot < now.first_open and kw > total[site, slot]:
                        load_kw[site, slot] += kw - total[site, slot]
                        total[site, slot] = kw
    return load_kw


def _off_the_schedule(previous: Previous, fates: Fates, drawn: Draws) -> list[EarlierSession]:
    """The sessions that have drawn something, and will have no row in the new schedule."""
    settings = previous.tables.settings
    is_whole = fates.again | fates.removed
    kwh, paid = previous.energy_of(previous.at_todays_prices(drawn))
    driving = previous.column("km") * settings.cost_per_km
    shortfall = previous.column("short_kwh") * settings.shortfall_cost_per_kwh * is_whole
    fee = np.append(previous.tables.stations.session_fee, 0)[previous.rows.station]
    cost = np.where(is_whole, previous.rows.cost, paid + driving + fee)
    stop = previous.rows.start.copy()
    np.maximum.at(stop, drawn.row, drawn.slot + 1)
    stop[is_whole] = previous.rows.stop[is_whole]
    is_cut_short = (fates.lost | fates.is_broken) & (kwh > 0)
    return [
        EarlierSession(
            previous.schedule["vehicle_id"][row].as_py(),
            previous.schedule["station_id"][row].as_py(),
            int(stop[row]),
            *(round(float(each[row]), DIGITS) for each in (kwh, cost, driving, shortfall)),
        )
        for row in np.flatnonzero(is_whole | is_cut_short).tolist()
    ]
