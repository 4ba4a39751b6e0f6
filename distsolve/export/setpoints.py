"""What each charger may give in each slot, in whole watts or amperes.

A limit starts as the power that the plan books, rounded down. Each vehicle that would then get
another energy than planned is followed through its session, and its limits are corrected in the
room that the plan leaves. They never take a site over its limit.
"""

from typing import NamedTuple

import numpy as np

from distsolve.base.arrays import Array, groups, positions, spans, take, to_numpy, with_nans
from distsolve.base.errors import WARNING
from distsolve.data.columns import ANY_PHASES
from distsolve.data.summary import changes_in
from distsolve.data.tables import Tables, with_columns
from distsolve.export.battery import Battery
from distsolve.export.correcting import SLACK, Headroom, Session, SlotLimits
from distsolve.export.left_out import on_what_is_left_out
from distsolve.export.supply import is_dc, kw_per_unit, wiring_of
from distsolve.objects.plan import Plan
from distsolve.site.circuits import paths
from distsolve.site.demand_charges import billed_peaks
from distsolve.site.history import history_in, other_load
from distsolve.site.metering import Draws, cells_of, site_loads
from distsolve.site.rules import site_rows
from distsolve.site.storage import storage_loads

NEGLIGIBLE_KWH = 0.05  # lost in one session; a battery's trace does not show it
NEGLIGIBLE_KW = 0.01  # above a peak
ONE_PHASE_KW = 7.4  # 32 A at 230 V; a car that takes no more often has only one phase

TOO_WEAK = "the 6 A that AC needs leave {}; give the station a min_power_kw of 6 A or more"
CURVE = "charging curves leave {}; their sites have no power to spare for making that up"
ROUNDED = "whole amperes leave {}; --unit W is finer"


class Setpoints(NamedTuple):
    """One for each slot in which a session holds its charger, from the plan's first on."""

    row: Array  # of the schedule
    station: Array
    charger: Array
    slot: Array
    limit: Array
    kw_per_unit: Array
    phases: Array  # 0 where the number is left to the charger
    hours: Array  # for which the limit holds; it is 0 for the rest of the slot


def first_slot(tables: Tables, plan: Plan) -> int:
    replan = changes_in(plan.summary)
    return tables.settings.moment(replan.get("now_minutes", 0)).past


def setpoints_of(
    tables: Tables, plan: Plan, in_amperes: Array, profiles: str
) -> tuple[Setpoints, list[str]]:
    """The setpoints, and the warnings. `in_amperes` is by row of the schedule."""
    station = positions(plan.schedule["station_id"], tables.station_ids)
    vehicle = positions(plan.schedule["vehicle_id"], tables.vehicle_ids)
    all_cells = cells_of(plan.schedule, plan.power, tables.settings)
    cells = take(all_cells, all_cells.power_kw >= 0)
    slots, phases = _rounded_down(tables, plan, station, vehicle, cells, in_amperes, profiles)
    loads = site_loads(tables, station, cells)
    left_out = on_what_is_left_out(tables, plan, all_cells, loads)
    loads += storage_loads(tables, plan.storage_power)
    room = _room(tables, plan, loads)
    room.take(slots.site, slots.slot, slots.given() - slots.booked)

    sessions = _sessions_to_correct(tables, plan, vehicle, cells, slots)
    for session in sessions.values():
        session.correct_under_peaks(room)
    for session in sessions.values():
        session.correct_under_limits(room)
    would_go_on = _would_go_on(plan)
    for row, session in sessions.items():
        if would_go_on[row]:
            session.cut_off()

    warnings = [
        *left_out,
        *_on_shortfalls(plan, sessions),
        *_on_peaks(tables, plan, loads, sessions),
        *_on_amperes(
            tables,
            *(
                each[in_amperes[slots.row]]
                for each in (station[slots.row], vehicle[slots.row], phases)
            ),
        ),
    ]
    # A charger divides watts among all its phases, unless it is told otherwise.
    phases = phases * (
        in_amperes[slots.row] | (phases < tables.stations.phases[station[slots.row]])
    )
    charger = to_numpy(plan.schedule["charger"])[slots.row]
    limit = slots.limit.astype(np.int64)
    return Setpoints(
        slots.row,
        station[slots.row],
        charger,
        slots.slot,
        limit,
        slots.kw_per_unit,
        phases,
        slots.hours,
    ), warnings


def _would_go_on(plan: Plan) -> Array:
    """[row], whether the vehicle would not stop by itself when it has the energy of the plan."""
    return np.asarray((_column(plan, "short_kwh") > 0) | plan._has_stays)


def _column(plan: Plan, name: str) -> Array:
    if name not in plan.schedule.column_names:
        return np.full(plan.schedule.num_rows, np.nan)
    return with_nans(plan.schedule[name])


def _rounded_down(
    tables: Tables,
    plan: Plan,
    station: Array,
    vehicle: Array,
    cells: Draws,
    in_amperes: Array,
    profiles: str,
) -> tuple[SlotLimits, Array]:
    """The slots that sessions hold, with their first limits; and the phases in use in each."""
    first = np.maximum(to_numpy(plan.schedule["first_slot"]) - 1, first_slot(tables, plan))
    length = np.maximum(to_numpy(plan.schedule["last_slot"]) - first, 0)
    length *= (station >= 0) & (vehicle >= 0)
    row, slot = spans(first, length)
    cells = take(cells, (cells.slot >= first[cells.row]) & (length[cells.row] > 0))
    at = (length.cumsum() - length - first)[cells.row] + cells.slot
    mean = np.bincount(at, cells.power_kw, len(row))
    booked = np.bincount(at, cells.booked_kw, len(row))

    station = station[row]
    vehicle = vehicle[row]
    wiring = wiring_of(tables, station, tables.vehicles.phases[vehicle])
    kw = kw_per_unit(tables, station, wiring, in_amperes[row])
    share = np.where(wiring.phases > 0, wiring.phases / tables.stations.phases[station], 1)
    of_charger = tables.stations.power_kw[station] * share
    on_ac = tables.vehicles.max_ac_kw[vehicle]
    on_dc = tables.vehicles.max_dc_kw[vehicle]
    of_vehicle = np.minimum(
        tables.vehicles.max_power_kw[vehicle],
        np.where(tables.stations.ac[station], on_ac, on_dc),
    )
    most = np.minimum(of_charger, of_vehicle)
    if profiles != "bay":  # another vehicle may be on the charger, or the vehicle on another
        is_certain = most == (of_charger if profiles == "dated" else of_vehicle)
        most = np.where(
            is_certain, most, np.maximum(np.floor(most / kw + SLACK) * kw, wiring.least_kw)
        )
    least = np.maximum(np.minimum(tables.stations.min_power_kw[station], most), wiring.least_kw)
    lowest = np.ceil(least / kw - SLACK)
    highest = np.maximum(np.ceil(most / kw - SLACK), lowest)
    # Nothing can draw more than its most, so that may be rounded up.
    limit = np.where(booked > most - SLACK, highest, np.floor(booked / kw + SLACK))
    limit[limit < lowest] = 0
    slots = SlotLimits(
        row=row,
        site=tables.stations.site[station],
        slot=slot,
        mean=mean,
        booked=booked,
        most=most,
        kw_per_unit=kw,
        lowest=lowest,
        highest=highest,
        is_too_weak=(booked > 0) & (booked < np.minimum(wiring.least_kw, most) - SLACK),
        limit=limit,
        hours=np.full(len(row), tables.settings.slot_minutes / 60),
    )
    return slots, wiring.phases


def _room(tables: Tables, plan: Plan, loads: Array) -> Headroom:
    at_rest = with_columns(tables, {("stations", "discharge_kw"): 0})
    rows = site_rows(
        at_rest, loads + other_load(tables, plan.summary), history_in(tables, plan.summary)
    )
    no_circuit = np.full(tables.settings.slots, np.inf)
    return Headroom(
        under_peaks=np.vstack([rows.ceilings(np.zeros(len(rows.soft))), no_circuit]),
        under_limits=np.vstack([rows.limits(), no_circuit]),
        paths=paths(tables),
    )


def _sessions_to_correct(
    tables: Tables, plan: Plan, vehicle: Array, cells: Draws, slots: SlotLimits
) -> dict[int, Session]:
    """By row: those that have lost energy to rounding, have a curve, or must be stopped."""
    settings = tables.settings
    count = plan.schedule.num_rows
    lost = np.bincount(slots.row, np.maximum(slots.mean - slots.given(), 0), count)
    curve = np.append(tables.vehicles.curve, -1)[vehicle]
    is_doubtful = (lost > SLACK) | (curve >= 0) | _would_go_on(plan)
    is_past = cells.slot < first_slot(tables, plan)
    had = np.bincount(cells.row, cells.power_kw * is_past, count) * settings.slot_minutes / 60
    arrival_soc = _column(plan, "arrival_soc")
    curves = tables.curves.tolist()
    circuits = paths(tables)
    sessions = {}
    for row, at in groups(slots.row).items():
        if is_doubtful[row]:
            own = take(slots, slice(at[0], at[-1] + 1))
            battery = Battery(float(own.most[0]))
            if curve[row] >= 0:
                percent = tables.vehicles.battery_kwh[vehicle[row]] / 100 / settings.efficiency
                soc = arrival_soc[row] + had[row] / percent
                if tables.has_readings and not tables.can_discharge:  # one may lie in between
                    soc = (
                        _column(plan, "final_soc")[row]
                        - own.mean.sum() * settings.slot_hours / percent
                    )
                battery = Battery(battery.most_kw, curves[curve[row]], float(soc), float(percent))
            sessions[row] = Session(own, battery, circuits[own.site[0]])
    return sessions


def _on_shortfalls(plan: Plan, sessions: dict[int, Session]) -> list[str]:
    """A warning for each cause."""
    lacking: dict[str, dict[int, float]] = {}
    for row, session in sessions.items():
        if (kwh := session.lacking()) > NEGLIGIBLE_KWH:
            cause = TOO_WEAK if session.is_too_weak else CURVE if session.battery.curve else ROUNDED
            lacking.setdefault(cause, {})[row] = kwh
    warnings = []
    for cause, by_row in lacking.items():
        worst = max(by_row, key=by_row.__getitem__)
        name = plan.schedule["vehicle_id"][worst].as_py()
        who = f"{len(by_row):,} vehicles short of the plan, {name} most, by {by_row[worst]:.2f} kWh"
        warnings.append(WARNING + cause.format(who))
    return warnings


def _on_peaks(tables: Tables, plan: Plan, loads: Array, sessions: dict[int, Session]) -> list[str]:
    """Limits that were raised to 6 A change the mean load, and so may raise a peak."""
    weak = [each for each in sessions.values() if each.is_too_weak]
    if not weak:
        return []
    raised = np.vstack([loads, np.zeros(tables.settings.slots)])
    for session in weak:
        own = session.slots
        np.add.at(raised, (own.site, own.slot), session.mean_kw() - own.booked)
    history = history_in(tables, plan.summary)
    rise = billed_peaks(tables, raised[:-1], history) - billed_peaks(tables, loads, history)
    text = (
        f"{WARNING}AC cannot signal less than 6 A, so {len(weak):,} vehicles charge faster than "
        "planned, in fewer slots"
    )
    if rise.max(initial=0) > NEGLIGIBLE_KW:
        site = tables.site_ids[tables.charges.site[rise.argmax()]]
        text += f", and the peak at {site} rises by {rise.max():.2f} kW"
    return [f"{text}; give the station a min_power_kw of 6 A or more, and solve again"]


def _on_amperes(tables: Tables, station: Array, vehicle: Array, phases: Array) -> list[str]:
    warnings = []
    if (on_dc := is_dc(tables)[station]).any():
        warnings.append(
            f"{WARNING}station {tables.station_ids[station[on_dc.argmax()]]} is DC, where the "
            "power of an ampere follows each battery's voltage; --unit W is exact"
        )
    most = np.minimum(tables.vehicles.max_power_kw, tables.vehicles.max_ac_kw)[vehicle]
    is_unknown = tables.vehicles.phases[vehicle] == ANY_PHASES
    if (is_small := is_unknown & (phases > 1) & (most <= ONE_PHASE_KW)).any():
        warnings.append(
            f"{WARNING}{len(np.unique(vehicle[is_small])):,} vehicles, such as "
            f"{tables.vehicle_ids[vehicle[is_small.argmax()]]}, take so little that they may "
            "charge on one phase, and would then get a third of the plan; give the vehicles a "
            "column phases"
        )
    return warnings
