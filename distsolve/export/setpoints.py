"""What each charger may give in each slot, in whole watts or amperes.

A limit is the power that the plan books. Rounding never takes a site over its limit or its peaks.
"""

from typing import NamedTuple

import numpy as np

from distsolve.arrays import Array, groups, positions, spans, take, to_numpy
from distsolve.errors import WARNING, InputError
from distsolve.instance import Tables
from distsolve.metering import Cells, billed_peaks, carried_peaks, cells_of, site_loads
from distsolve.plan import Plan

SLACK = 1e-6
BETWEEN_PHASES = 360  # volts; no grid has as much from a phase to neutral
NEGLIGIBLE_KWH = 0.05  # lost to rounding in one session; a battery's gauge does not show it


class Setpoints(NamedTuple):
    """One for each slot from `first_slot` on in which a session holds its charger."""

    first_slot: int
    station: Array
    charger: Array
    slot: Array
    limit: Array


class Slots(NamedTuple):
    """The same slots, with their powers in kW."""

    row: Array  # of the schedule
    station: Array
    slot: Array
    mean: Array
    booked: Array
    most: Array  # that charger and vehicle can take


def setpoints_of(tables: Tables, plan: Plan, unit: str) -> tuple[Setpoints, list[str]]:
    """And the warnings."""
    step = tables.settings.slot_minutes
    first = int((plan.summary.get("replan") or {}).get("now_minutes", 0) // step)
    station = positions(plan.schedule["station_id"], tables.station_ids)
    cells = cells_of(plan.schedule, plan.power, step)
    slots, warnings = _slots(tables, plan, station, cells, first), []
    if unit == "W":
        limit = np.floor(1000 * slots.booked + SLACK)
    else:
        room = _room(tables, plan, site_loads(tables, station, cells))
        limit, lost = _amperes(tables, slots, _kw_per_ampere(tables, slots.station), room)
        warnings = _shortfalls(plan, lost)
    charger = to_numpy(plan.schedule["charger"])[slots.row]
    return Setpoints(first, slots.station, charger, slots.slot, limit.astype(np.int64)), warnings


def _slots(tables: Tables, plan: Plan, station: Array, cells: Cells, first_slot: int) -> Slots:
    first = np.maximum(to_numpy(plan.schedule["first_slot"]) - 1, first_slot)
    length = np.maximum(to_numpy(plan.schedule["last_slot"]) - first, 0) * (station >= 0)
    row, slot = spans(first, length)
    cells = take(cells, (cells.slot >= first_slot) & (length[cells.row] > 0))
    at, powers = (length.cumsum() - length - first)[cells.row] + cells.slot, np.zeros((2, len(row)))
    powers[:, at] = cells.power_kw, cells.booked_kw
    vehicle, station = positions(plan.schedule["vehicle_id"], tables.vehicle_ids)[row], station[row]
    most = np.minimum(tables.station("power_kw")[station], tables.vehicle("max_power_kw")[vehicle])
    on_ac = np.where(tables.station("ac")[station], tables.vehicle("max_ac_kw")[vehicle], np.inf)
    return Slots(row, station, slot, powers[0], powers[1], np.minimum(most, on_ac))


def _kw_per_ampere(tables: Tables, station: Array) -> Array:
    voltage, phases = tables.station("voltage"), tables.station("phases")
    unknown = np.intersect1d(
        station, np.flatnonzero(np.isnan(voltage) | ~np.isin(phases, (1, 2, 3)))
    )
    if len(unknown):
        raise InputError(
            f"station {tables.station_ids[s]}: amperes need its voltage, and its phases (1, 2 or "
            "3), as columns of the stations; add them, or use --unit W"
            for s in unknown.tolist()
        )
    to_neutral = np.where((phases > 1) & (voltage > BETWEEN_PHASES), voltage / np.sqrt(3), voltage)
    return np.asarray((to_neutral * phases / 1000)[station])


def _room(tables: Tables, plan: Plan, loads: Array) -> Array:
    """[site, slot], the kW that the plan leaves under limit and peaks. The last row is no site."""
    billed = billed_peaks(tables, loads, carried_peaks(tables, plan.summary))
    ceiling = tables.limits.copy()
    np.minimum.at(
        ceiling, tables.charge("site"), np.where(tables.charge_slots, billed[:, None], np.inf)
    )
    room = np.maximum(ceiling - tables.bases - loads, 0)
    return np.vstack([room, np.full(tables.settings.slots, np.inf)])


def _amperes(
    tables: Tables, slots: Slots, kw: Array, room: Array
) -> tuple[Array, dict[int, float]]:
    """Round down, and give each session back what that cost it where its site has room.

    Also returns the kWh that sessions still lose, by row.
    """
    site, hours = tables.station("site")[slots.station], tables.settings.slot_minutes / 60
    least = np.minimum(tables.station("min_power_kw")[slots.station], slots.most)
    lowest, highest = (np.ceil(each / kw - SLACK) for each in (least, slots.most))
    # Nothing can draw more than its most, so that may be rounded up.
    limit = np.where(
        slots.booked > slots.most - SLACK, highest, np.floor(slots.booked / kw + SLACK)
    )
    limit[limit < lowest] = 0
    given = np.minimum(limit * kw, slots.most)
    np.add.at(room, (site, slots.slot), slots.booked - given)
    lacking = np.bincount(slots.row, np.where(given < slots.booked, slots.mean - given, 0)).tolist()

    sessions = {row: at for row, at in groups(slots.row).items() if lacking[row] > SLACK}
    for may_start in (False, True):  # first where it is planned to charge, which is as cheap
        for row, at in sessions.items():
            for i in at[(slots.booked[at] > 0) != may_start].tolist():
                wanted = (
                    np.ceil(min(lacking[row], slots.most[i]) / kw[i] - SLACK) if may_start else 1
                )
                raised = max(limit[i] + wanted, lowest[i])
                more = min(raised * kw[i], slots.most[i]) - given[i]
                if lacking[row] > SLACK and 0 < more <= room[site[i], slots.slot[i]] + SLACK:
                    room[site[i], slots.slot[i]] -= more
                    limit[i], lacking[row] = min(raised, highest[i]), lacking[row] - more
    lost = {row: lacking[row] * hours for row in sessions}
    return limit, {row: kwh for row, kwh in lost.items() if kwh > NEGLIGIBLE_KWH}


def _shortfalls(plan: Plan, lost: dict[int, float]) -> list[str]:
    if not lost:
        return []
    worst = max(lost, key=lambda row: lost[row])
    return [
        f"{WARNING}whole amperes leave {len(lost):,} vehicles short of the plan, "
        f"{plan.schedule['vehicle_id'][worst].as_py()} most, by {lost[worst]:.2f} kWh; "
        "--unit W is exact"
    ]
