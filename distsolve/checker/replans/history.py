"""Sessions that were over when a plan was made. They were held to the rules of their own day."""

from collections.abc import Iterator, Mapping
from datetime import datetime
from functools import cache

import numpy as np
import pyarrow as pa

from distsolve.base.arrays import Array, positions, spans, take_rows, to_numpy
from distsolve.checker.case import Case
from distsolve.checker.power import Listed
from distsolve.checker.sites import by_site
from distsolve.data.summary import Summary, changes_in
from distsolve.data.tables import Moment, Tables

SECOND = 1 / 60  # in minutes; stamps are rounded to it


def kept_faults(case: Case) -> Iterator[str]:
    """A visit is kept only if its vehicle had left by then."""
    tables = case.tables
    now = case.now
    if not case.rows.kept.any():
        return
    rows = take_rows(case.schedule, np.flatnonzero(case.rows.kept)).to_pydict()

    @cache
    def minute(stamp: str) -> float:
        return (datetime.fromisoformat(stamp).timestamp() - tables.settings.start) / 60

    for i, name in enumerate(rows["vehicle_id"]):
        slot = rows["last_slot"][i]
        if slot < rows["first_slot"][i]:
            yield f"vehicle {name} has a session without any slot"
        if "depart" in rows and minute(rows["depart"][i]) >= now.minute:
            yield f"vehicle {name} is marked as kept, but had not left when the plan was made"
        if (
            "end" in rows
            and abs(minute(rows["end"][i]) - slot * tables.settings.slot_minutes) > SECOND
        ):
            yield f"vehicle {name}: slot {slot} does not end at {rows['end'][i]}"


def metered_load(tables: Tables, summary: Summary, now: Moment) -> Array:
    """[site, slot], the kW that the summary says the meters had seen."""
    return listed_load(tables, changes_in(summary).get("metered_kw", {}), now.first_open)


def listed_load(tables: Tables, by_site: Mapping[str, list[float]], stop: int) -> Array:
    """[site, slot], until a slot."""
    load = np.zeros(tables.limits.shape)
    for g, name in enumerate(tables.site_ids):
        kw = by_site.get(name, [])[:stop]
        load[g, : len(kw)] = kw
    return load


def earlier_costs(summary: Summary) -> Array:
    """Those of the sessions that are on the bill and no longer in the schedule."""
    sessions = changes_in(summary).get("earlier_sessions", ())
    return np.array([each["cost"] for each in sessions], float)


def recorded_load(tables: Tables, table: pa.Table, rows: Array, listed: Listed) -> Array:
    """[site, slot], the kW that the rows of a mask booked, as the plan has them."""
    if not (rows.any() and tables.site_ids):
        return np.zeros(tables.limits.shape)
    station = positions(table["station_id"], tables.station_ids)
    is_level = rows.copy()
    is_level[listed.row] = False
    first = to_numpy(table["first_slot"]) - 1
    stop = to_numpy(table["last_slot"])
    row, slot = spans(first, (stop - first) * is_level)
    level = by_site(tables, station[row], slot, to_numpy(table["power_kw"])[row])
    booked = np.fmax(listed.booked_kw, listed.kw) * rows[listed.row]
    return np.asarray(level + by_site(tables, station[listed.row], listed.slot, booked))
