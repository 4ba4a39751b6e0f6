"""The tables schedule.csv and power.csv.

The schedule has two released layouts. That of an instance in place numbers each session's `stay`,
and always has the states of charge. A single visit is its vehicle's only stay.
"""

from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from distsolve.answer.record import Held
from distsolve.base.arrays import Array, make_table, take, texts_at, with_blanks
from distsolve.data.tables import Tables
from distsolve.site.metering import Draws

DIGITS = 9  # of a kW or a kWh: no dust, and still no cent of a large fleet's bill


class Amounts(NamedTuple):
    """By session. The slot form has none."""

    departs: Array  # minutes into the horizon
    km: Array
    energy_kwh: Array
    discharged_kwh: Array
    short_kwh: Array
    power_kw: Array
    arrival_soc: Array
    final_soc: Array


def schedule_table(
    tables: Tables, sessions: Held, cost: Array, amounts: Amounts | None, is_kept: Array | None
) -> pa.Table:
    settings = tables.settings
    fleet = tables.vehicles
    columns: dict[str, Any] = {
        "vehicle_id": texts_at(fleet.vehicle_id.combine_chunks(), sessions.vehicle),
        **({"stay": sessions.stay + 1} if tables.is_in_place else {}),
        "station_id": texts_at(tables.station_ids, sessions.station),
        "charger": sessions.charger,
        "first_slot": sessions.start + 1,
        "last_slot": sessions.stop,
        "cost": _without_dust(cost),
    }
    if amounts:
        columns["depart"] = settings.stamps(amounts.departs)
        columns["start"] = settings.stamps(sessions.start * settings.slot_minutes)
        columns["end"] = settings.stamps(sessions.stop * settings.slot_minutes)
        columns["energy_kwh"] = amounts.energy_kwh.round(DIGITS) + 0.0
        columns["power_kw"] = amounts.power_kw.round(DIGITS)
        columns["km"] = amounts.km.round(4)
        if tables.is_in_place or np.isfinite(fleet.soc).any():
            columns["arrival_soc"] = with_blanks(amounts.arrival_soc.round(4) + 0.0)
            columns["final_soc"] = with_blanks(amounts.final_soc.round(4) + 0.0)
        if tables.can_discharge:
            columns["discharged_kwh"] = amounts.discharged_kwh.round(DIGITS) + 0.0
        may_be_short = settings.serve_partly or (fleet.min_energy_kwh < fleet.energy_kwh).any()
        if may_be_short or (is_kept is not None and amounts.short_kwh.any()):
            columns["short_kwh"] = amounts.short_kwh.round(DIGITS - 3)
    if is_kept is not None:
        columns["kept"] = is_kept.astype(np.int64)
    return make_table(columns)


def highest_power(tables: Tables, station: Array, cells: Draws) -> Array:
    """[session], the most that it draws, or at a fixed station the most that it books."""
    can_vary = (tables.stations.smart | tables.stations.flexible)[station[cells.row]] > 0
    highest = np.zeros(len(station))
    np.maximum.at(highest, cells.row, np.where(can_vary, cells.power_kw, cells.booked_kw))
    return highest


def power_table(tables: Tables, ids: pa.Array, cells: Draws) -> pa.Table | None:
    """`ids` has the vehicle of each row of the schedule."""
    if not (len(cells.row) or tables.has_power_profiles):
        return None
    cells = take(cells, np.lexsort((cells.slot, cells.row)))
    return make_table(
        {
            "vehicle_id": texts_at(ids, cells.row),
            "slot": cells.slot + 1,
            "power_kw": cells.power_kw.round(DIGITS),
            "start": tables.settings.stamps(cells.slot * tables.settings.slot_minutes),
            "booked_kw": cells.booked_kw.round(DIGITS),
            "price_per_kwh": cells.price_per_kwh.round(DIGITS + 3),
        }
    )


def _without_dust(values: Array) -> Array:
    """Ten digits: 4.62, and not 4.619999999999999."""
    scale = 10.0 ** np.clip(9 - np.floor(np.log10(np.maximum(np.abs(values), 1e-12))), 0, 20)
    return np.asarray(np.round(values * scale) / scale)
