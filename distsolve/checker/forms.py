"""The instance as a plan has taken it: in place, or as single visits."""

from typing import Any

import numpy as np

from distsolve.base.arrays import make_table, take_rows
from distsolve.checker.case import refuse
from distsolve.checker.replans.news import as_replanned
from distsolve.checker.visits.drives import drives
from distsolve.data.summary import changes_in
from distsolve.data.tables import Tables, with_columns
from distsolve.objects.plan import Plan

BATCH_PAIRS = 1_000_000  # of vehicle and station, whose drives are held at once


def as_planned(given: Tables, plan: Plan) -> Tables:
    if plan._has_stays:
        return as_replanned(_from_the_start(_in_place(given), plan), plan)
    if given.has_duties:
        refuse(["the plan was made without the instance's trips or flexible stations; solve again"])
    tables = _with_the_plain_bill(given) if given.is_in_place else given
    if changes_in(plan.summary):
        return as_replanned(tables, plan)
    needs_nothing = tables.vehicles.energy_kwh <= 0
    if not needs_nothing.any():
        return tables
    idle = [*tables.idle_ids, *(tables.vehicle_ids[v] for v in np.flatnonzero(needs_nothing))]
    vehicles = take_rows(tables.vehicles.arrow, np.flatnonzero(~needs_nothing))
    return tables.with_tables(vehicles=vehicles, idle=make_table({"vehicle_id": idle}))


def _in_place(tables: Tables) -> Tables:
    """Without duties, a plan may keep its vehicles in place only if none could have driven."""
    if not tables.is_in_place:
        places = {
            ("stations", "place"): np.arange(tables.station_count),
            ("vehicles", "place"): tables.vehicles.origin,
        }
        tables = with_columns(tables, places)
        tables = tables.with_tables(places=make_table({"name": tables.station_ids}))
    if not (tables.has_duties or _must_all_stay(tables)):
        refuse(["the plan is for duties, but the instance has none"])
    return tables


def _from_the_start(tables: Tables, plan: Plan) -> Tables:
    """Of a trip that is under way at the start only the rest counts, unless the plan has carried
    its vehicle's charge over from before."""
    trips = tables.trips
    carried = [each.get("vehicle_id", "") for each in changes_in(plan.summary).get("carried", ())]
    is_cut = (trips.depart < 0) & (trips.arrive > 0)
    if not is_cut.any():
        return tables
    is_cut &= ~np.isin(tables.vehicle_ids, carried)[trips.vehicle]
    share = np.where(is_cut, trips.arrive, 1) / np.where(is_cut, trips.arrive - trips.depart, 1)
    changes = {
        ("trips", "energy_kwh"): trips.energy_kwh * share,
        ("trips", "depart"): trips.depart * ~is_cut,
    }
    return with_columns(tables, changes)


def _must_all_stay(tables: Tables) -> bool:
    """One that has a reading may have been moved by it, to where others could drive."""
    settings = tables.settings
    if not settings.has_clock or (tables.vehicles.place < 0).any():
        return False
    unread = np.flatnonzero(~np.isin(tables.vehicle_ids, tables.readings.vehicle_id.to_pylist()))
    one_at_each = unread[np.unique(tables.vehicles.origin[unread], return_index=True)[1]]
    count = tables.station_count
    for batch in np.array_split(one_at_each, 1 + len(one_at_each) * count // BATCH_PAIRS):
        vehicle = np.repeat(batch, count)
        station = np.tile(np.arange(count), len(batch))
        is_in_reach = drives(tables, vehicle, station)[0] <= settings.max_travel_minutes
        is_elsewhere = tables.stations.place[station] != tables.vehicles.place[vehicle]
        if settings.max_travel_minutes and (is_in_reach & is_elsewhere).any():
            return False
    return True


def _with_the_plain_bill(tables: Tables) -> Tables:
    """Single visits know no solar, storage or discharging, and pay for the peak of any slot."""
    plain: dict[tuple[str, str], Any] = {
        ("charges", "interval"): 1,
        ("charges", "lead"): 0,
        ("stations", "discharge_kw"): 0,
    }
    if len(tables.energy):
        plain["limits", "base_kw"] = tables.bases + tables.energy.solar_kw
    return with_columns(tables, plain).without_rows("energy", "storage")
