"""A record of sessions as the tables of a plan, with its bill."""

from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from distsolve.answer.common import DIGITS, power_table, without_dust
from distsolve.answer.site_energy import describe_site_energy, storage_table
from distsolve.base.arrays import Array, make_table, texts_at, with_blanks
from distsolve.data.state import NOTHING_KWH
from distsolve.data.tables import Tables
from distsolve.duties.plans.gauge import Gauge
from distsolve.duties.plans.record import Record
from distsolve.site.circuits import rolled_up
from distsolve.site.demand_charges import describe_peaks
from distsolve.site.exports import netting_floors
from distsolve.site.history import History
from distsolve.site.metering import site_loads
from distsolve.site.storage import by_site, with_storage_as_vehicles


class Account(NamedTuple):
    schedule: pa.Table
    power: pa.Table
    storage_power: pa.Table | None
    cost: float
    turnover: float  # the sum of its absolute costs
    parts: dict[str, Any]  # of the summary


def account_of(
    tables: Tables, record: Record, is_served: Array, history: History, is_kept: Array | None = None
) -> Account:
    """The record must be in order. The load of the `history` comes on top of its own."""
    settings = tables.settings
    sessions, cells, storage_kw = record
    gauge = Gauge(tables, record)
    short, below_reserve = _lacks(tables, gauge, is_served)
    schedule = _schedule(tables, record, gauge, short, is_kept)

    others = history.load_kw + by_site(tables, storage_kw)
    load = others + site_loads(tables, sessions.station, cells)
    peaks = describe_peaks(tables, load, history._replace(load_kw=0 * load))
    given_kwh = (np.append(cells.power_kw, storage_kw).clip(None, 0) * -settings.slot_hours).sum()
    items = {
        "energy": np.append(
            cells.power_kw * cells.price_per_kwh * settings.slot_hours,
            [each.cost for each in history.sessions],
        ),
        "demand": np.array([charge["cost"] for site in peaks for charge in site["charges"]]),
        "shortfall": short * settings.shortfall_cost_per_kwh,
        "fees": tables.stations.session_fee[sessions.station],
        "wear": given_kwh * settings.wear_cost_per_kwh,
    }
    shown = ["demand", "shortfall", *["fees"] * bool(tables.stations.session_fee.any())]
    costs = {"driving": 0.0} | {name: float(items[name].sum()) for name in shown}
    parts: dict[str, Any] = {}
    if tables.has_site_energy:
        mean_load = others + site_loads(
            tables, sessions.station, cells._replace(booked_kw=cells.power_kw)
        )
        items["storage"] = (
            storage_kw * tables.energy.price[tables.storage.site] * settings.slot_hours
        )
        floors = netting_floors(with_storage_as_vehicles(tables))
        items["netting"] = floors.costs(rolled_up(tables, mean_load))
        parts["site_energy"] = account = describe_site_energy(tables, mean_load, peaks, record)
        costs["export"] = (
            account["without_fleet"]["export_income"] - account["with_fleet"]["export_income"]
        )
        costs["wear"] = float(items["wear"])
    cost = float(sum(each.sum() for each in items.values()))

    def by_id(kwh: Array) -> dict[str, float]:
        return {tables.vehicle_ids[v]: round(float(kwh[v]), 6) for v in np.flatnonzero(kwh)}

    parts = {"costs": {"energy": cost - sum(costs.values()), **costs}, **parts}
    parts |= {"sessions": schedule.num_rows, "short_kwh": by_id(short), "peaks": peaks}
    if settings.serve_partly:
        parts["below_reserve_kwh"] = by_id(below_reserve)
    power = power_table(tables, schedule["vehicle_id"].combine_chunks(), cells)
    turnover = float(sum(np.abs(each).sum() for each in items.values()))
    return Account(schedule, power, storage_table(tables, storage_kw), cost, turnover, parts)


def _lacks(tables: Tables, gauge: Gauge, is_served: Array) -> tuple[Array, Array]:
    """[vehicle]: the kWh at the meter that it lacks for its target, and the most by which a trip
    ends below its reserve."""
    settings = tables.settings
    everyone = np.arange(tables.vehicle_count)
    vehicle = tables.trips.vehicle
    never = np.full(len(everyone), np.inf)
    gain = gauge.gain(everyone, np.bincount(vehicle, minlength=len(everyone)), never, never)
    may_be_short = (
        tables.vehicles.min_energy_kwh < tables.vehicles.energy_kwh
    ) | settings.serve_partly
    short = (tables.vehicles.energy_kwh - gain) * is_served * may_be_short

    number = np.arange(len(vehicle)) - np.searchsorted(vehicle, vehicle)
    on_arrival = gauge.gain(vehicle, number + 1, tables.trips.depart, tables.trips.arrive)
    to_reserve = ((settings.reserve_soc - tables.vehicles.soc) * tables.vehicles.battery_kwh / 100)[
        vehicle
    ]
    below = np.zeros(len(everyone))
    np.maximum.at(below, vehicle, (to_reserve - on_arrival) * is_served[vehicle])
    return np.where(short > NOTHING_KWH, short / settings.efficiency, 0), np.where(
        below > NOTHING_KWH, below, 0
    )


def _schedule(
    tables: Tables, record: Record, gauge: Gauge, short: Array, is_kept: Array | None
) -> pa.Table:
    """A vehicle's shortfall is in the row of its last session."""
    settings = tables.settings
    sessions, cells, _ = record
    count = len(sessions.vehicle)
    kwh = cells.power_kw * settings.slot_hours
    given = np.bincount(cells.row, np.maximum(-kwh, 0), count)
    short = short[sessions.vehicle] * (np.diff(sessions.vehicle, append=-1) != 0)
    cost = (
        np.bincount(cells.row, kwh * cells.price_per_kwh, count)
        + given * settings.wear_cost_per_kwh
    )
    cost += tables.stations.session_fee[sessions.station] + short * settings.shortfall_cost_per_kwh
    can_vary = (tables.stations.smart | tables.stations.flexible)[sessions.station] > 0
    highest = np.zeros(count)
    np.maximum.at(
        highest, cells.row, np.where(can_vary[cells.row], cells.power_kw, cells.booked_kw)
    )
    begins = sessions.start * settings.slot_minutes
    ends = sessions.stop * settings.slot_minutes
    stamps = settings.stamps(begins)

    def soc(minute: Array, read_until: Array) -> pa.Array:
        gain = gauge.gain(sessions.vehicle, sessions.stay, minute, read_until)
        percents = 100 * gain / tables.vehicles.battery_kwh[sessions.vehicle]
        return with_blanks((tables.vehicles.soc[sessions.vehicle] + percents).round(4) + 0.0)

    columns = {
        "vehicle_id": texts_at(tables.vehicle_ids, sessions.vehicle),
        "stay": sessions.stay + 1,
        "station_id": texts_at(tables.station_ids, sessions.station),
        "charger": sessions.charger,
        "first_slot": sessions.start + 1,
        "last_slot": sessions.stop,
        "cost": without_dust(cost),
        "depart": stamps,
        "start": stamps,
        "end": settings.stamps(ends),
        "energy_kwh": np.bincount(cells.row, np.maximum(kwh, 0), count).round(DIGITS) + 0.0,
        "power_kw": highest.round(DIGITS),
        "km": np.zeros(count),
        "arrival_soc": soc(begins, begins),
        "final_soc": soc(ends, _until_it_leaves(tables, record)),
    }
    if tables.can_discharge:
        columns["discharged_kwh"] = given.round(DIGITS) + 0.0
    if settings.serve_partly or (tables.vehicles.min_energy_kwh < tables.vehicles.energy_kwh).any():
        columns["short_kwh"] = short.round(DIGITS - 3)
    if is_kept is not None:
        columns["kept"] = is_kept.astype(np.int64)
    return make_table(columns)


def _until_it_leaves(tables: Tables, record: Record) -> Array:
    """[session], the last minute at which a reading shows how it ended."""
    sessions = record.sessions
    trip = np.searchsorted(tables.trips.vehicle, sessions.vehicle) + sessions.stay
    has_trip = np.append(tables.trips.vehicle, -1)[trip] == sessions.vehicle
    leaves = np.where(has_trip, np.append(tables.trips.depart, 0)[trip], np.inf)
    is_followed = np.diff(sessions.vehicle, append=-1) == 0
    return np.asarray(
        np.minimum(
            leaves,
            np.where(
                is_followed, np.roll(sessions.start, -1) * tables.settings.slot_minutes, np.inf
            ),
        )
    )
