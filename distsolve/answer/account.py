"""A plan's sessions with their bill."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa

from distsolve.answer.battery_trace import stranded, trace_table
from distsolve.answer.record import Held, Record
from distsolve.answer.schedule import Amounts, highest_power, power_table, schedule_table
from distsolve.answer.site_energy import describe_site_energy, storage_table
from distsolve.answer.soc import NOTHING_KWH, SocTrace
from distsolve.base.arrays import Array, positions, take, to_numpy
from distsolve.base.errors import WARNING
from distsolve.data.claims import Figures
from distsolve.data.summary import Baseline, Changes, SitePeak, Summary
from distsolve.data.tables import Tables
from distsolve.site.circuits import rolled_up
from distsolve.site.demand_charges import describe_peaks
from distsolve.site.exports import netting_floors
from distsolve.site.history import History, no_history
from distsolve.site.metering import cells_of, site_loads
from distsolve.site.storage import by_site, with_storage_as_vehicles

SAME_KW = 1e-7  # a plan's figures are rounded


class Account(NamedTuple):
    schedule: pa.Table
    power: pa.Table | None
    storage_power: pa.Table | None
    cost: float
    turnover: float  # the sum of its absolute costs
    parts: Summary
    battery_trace: pa.Table | None = None
    changes: Changes | None = None  # in a re-plan


def account_of_tables(
    tables: Tables, schedule: pa.Table, power: pa.Table | None, best: Figures
) -> Account:
    """For a first plan of single visits, whose rows hold all but the demand charges."""
    history = no_history(tables)
    station = positions(schedule["station_id"], tables.station_ids)
    peaks = []
    if tables.site_ids:
        load = site_loads(tables, station, cells_of(schedule, power, tables.settings))
        peaks = describe_peaks(tables, load, history)
    km, short = (
        to_numpy(schedule[name]).sum() if name in schedule.column_names else 0.0
        for name in ("km", "short_kwh")
    )
    costs = _costs_beside_energy(tables, station[station >= 0], km, short, peaks, history)
    parts: Summary = {"costs": {"energy": best.cost - sum(costs.values()), **costs}, "peaks": peaks}
    return Account(schedule, power, None, best.cost, best.turnover, parts)


def _costs_beside_energy(
    tables: Tables,
    station: Array,
    km: float,
    short_kwh: float,
    peaks: list[SitePeak],
    history: History,
) -> dict[str, float]:
    settings = tables.settings
    costs = {
        "driving": float(km * settings.cost_per_km) + history.total("driving"),
        "demand": float(sum(charge["cost"] for site in peaks for charge in site["charges"])),
        "shortfall": float(short_kwh * settings.shortfall_cost_per_kwh)
        + history.total("shortfall"),
    }
    if tables.stations.session_fee.any():
        costs["fees"] = float(tables.stations.session_fee[station].sum())
    return costs


def account_of(
    tables: Tables, record: Record, is_served: Array, history: History, is_kept: Array | None = None
) -> Account:
    """The record must be in order. The load of the `history` comes on top of its own."""
    settings = tables.settings
    sessions, cells, storage_kw = record
    trace = SocTrace(tables, record)
    short, below_reserve = _lacks(tables, record, trace, is_served)
    schedule = _schedule(tables, record, trace, short, is_kept)
    at_departure = _lacks_at_departures(tables, trace, is_served)
    km = float((sessions.km + sessions.back_km).sum())

    others = history.load_kw + by_site(tables, storage_kw)
    load = others + site_loads(tables, sessions.station, cells)
    peaks = describe_peaks(tables, load, history._replace(load_kw=0 * load))
    given_kwh = (np.append(cells.power_kw, storage_kw).clip(None, 0) * -settings.slot_hours).sum()
    items = {
        "energy": np.append(
            cells.power_kw * cells.price_per_kwh * settings.slot_hours,
            [each.cost for each in history.sessions],
        ),
        "driving": np.array(km * settings.cost_per_km),
        "demand": np.array([charge["cost"] for site in peaks for charge in site["charges"]]),
        "shortfall": short * settings.shortfall_cost_per_kwh,
        "fees": tables.stations.session_fee[sessions.station],
        "wear": given_kwh * settings.wear_cost_per_kwh,
    }
    costs = _costs_beside_energy(tables, sessions.station, km, short.sum(), peaks, history)
    parts: Summary = {}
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
    parts |= {
        "sessions": schedule.num_rows,
        "short_kwh": by_id(short + at_departure),
        "peaks": peaks,
    }
    if at_departure.any():
        parts["short_at_departure_kwh"] = by_id(at_departure)
    if settings.serve_partly or below_reserve.any():
        parts["below_reserve_kwh"] = by_id(below_reserve)
    if empty := stranded(tables, trace, is_served | (is_kept is not None)):
        parts["stranded"] = empty
    listed = cells if tables.is_in_place else take(cells, ~_is_level(tables, record)[cells.row])
    power = power_table(tables, schedule["vehicle_id"].combine_chunks(), listed)
    turnover = float(sum(np.abs(each).sum() for each in items.values()))
    is_traced = len(tables.trips) or (
        is_kept is not None and np.isfinite(tables.vehicles.soc).any()
    )
    batteries = trace_table(tables, record, trace) if is_traced else None
    storage_power = storage_table(tables, storage_kw)
    return Account(schedule, power, storage_power, cost, turnover, parts, batteries)


def _is_level(tables: Tables, record: Record) -> Array:
    """[session], whether its row says all: it is fixed, and draws one power until it is done."""
    sessions, cells, _ = record
    count = len(sessions.stop)
    highest = highest_power(tables, sessions.station, cells)[cells.row]
    is_inner = cells.slot < sessions.stop[cells.row] - 1
    differs = (cells.booked_kw != highest) | (
        is_inner & (np.abs(cells.power_kw - highest) > SAME_KW)
    )
    is_plain = (tables.stations.smart[sessions.station] == 0) & (
        tables.vehicles.curve[sessions.vehicle] < 0
    )
    is_whole = np.bincount(cells.row, ~differs, count) == sessions.stop - sessions.start
    return np.asarray((is_plain & is_whole) | (not tables.settings.has_clock))


def beyond_the_battery(tables: Tables, sessions: Held) -> Array:
    """[session], the kWh of its way back that a battery at its target has no room for."""
    fleet = tables.vehicles
    room = (fleet.battery_kwh * (1 - fleet.soc / 100) - fleet.energy_kwh).clip(0)
    back_kwh = sessions.back_km * fleet.kwh_per_km[sessions.vehicle]
    return np.asarray(np.nan_to_num(back_kwh - room[sessions.vehicle])).clip(0)


def _lacks(
    tables: Tables, record: Record, trace: SocTrace, is_served: Array
) -> tuple[Array, Array]:
    """[vehicle]: the kWh at the meter that it lacks for its target, and the most by which a trip
    ends below its reserve."""
    settings = tables.settings
    everyone = np.arange(tables.vehicle_count)
    vehicle = tables.trips.vehicle
    never = np.full(len(everyone), np.inf)
    gain = trace.gain(everyone, np.bincount(vehicle, minlength=len(everyone)), never, never)
    gain += np.bincount(
        record.sessions.vehicle, beyond_the_battery(tables, record.sessions), len(gain)
    )
    may_be_short = (tables.vehicles.min_energy_kwh < tables.vehicles.energy_kwh) | tables.may_lack
    short = (tables.vehicles.energy_kwh - gain) * is_served * may_be_short

    number = np.arange(len(vehicle)) - np.searchsorted(vehicle, vehicle)
    on_arrival = trace.gain(vehicle, number + 1, tables.trips.depart, tables.trips.arrive)
    to_reserve = (settings.reserve_soc - tables.vehicles.soc) * tables.vehicles.battery_kwh / 100
    below = np.zeros(len(everyone))
    counts = (is_served & tables.may_lack)[vehicle] & (tables.trips.arrive >= 0)
    np.maximum.at(below, vehicle, (to_reserve[vehicle] - on_arrival) * counts)
    short = np.where(short > NOTHING_KWH, short / settings.efficiency, 0)
    return short, np.where(below > NOTHING_KWH, below, 0)


def _lacks_at_departures(tables: Tables, trace: SocTrace, is_served: Array) -> Array:
    """[vehicle], the kWh at the meter that its trips together lack of their `depart_soc`."""
    trips = tables.trips
    fleet = tables.vehicles
    rows = np.flatnonzero(
        np.isfinite(trips.depart_soc) & (is_served & tables.may_lack)[trips.vehicle]
    )
    vehicle = trips.vehicle[rows]
    stay = rows - np.searchsorted(trips.vehicle, vehicle)
    wanted = (trips.depart_soc[rows] - fleet.soc[vehicle]) * fleet.battery_kwh[vehicle] / 100
    lack = wanted - trace.gain(vehicle, stay, trips.depart[rows], trips.depart[rows])
    return (
        np.bincount(vehicle, lack * (lack > NOTHING_KWH), len(fleet)) / tables.settings.efficiency
    )


def _schedule(
    tables: Tables, record: Record, trace: SocTrace, short: Array, is_kept: Array | None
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
    km = sessions.km + sessions.back_km
    cost += km * settings.cost_per_km
    begins = sessions.start * settings.slot_minutes

    def soc(minute: Array, read_until: Array) -> Array:
        gain = trace.gain(sessions.vehicle, sessions.stay, minute, read_until)
        return trace.as_soc(sessions.vehicle, gain)

    amounts = Amounts(
        departs=np.floor(60 * (begins - sessions.minutes) + 1e-4) / 60,  # never late
        km=km,
        energy_kwh=np.bincount(cells.row, np.maximum(kwh, 0), count),
        discharged_kwh=given,
        short_kwh=short,
        power_kw=highest_power(tables, sessions.station, cells),
        arrival_soc=soc(begins, begins),
        final_soc=soc(sessions.stop * settings.slot_minutes, _until_it_leaves(tables, record)),
    )
    return schedule_table(tables, sessions, cost, amounts if settings.has_clock else None, is_kept)


def _until_it_leaves(tables: Tables, record: Record) -> Array:
    """[session], the last minute at which a reading shows how it ended."""
    sessions = record.sessions
    trip = np.searchsorted(tables.trips.vehicle, sessions.vehicle) + sessions.stay
    has_trip = np.append(tables.trips.vehicle, -1)[trip] == sessions.vehicle
    leaves = np.where(has_trip, np.append(tables.trips.depart, 0)[trip], np.inf)
    is_followed = np.diff(sessions.vehicle, append=-1) == 0
    step = tables.settings.slot_minutes
    leaves = np.where(sessions.back_km > 0, sessions.stop * step, leaves)
    next_begins = np.roll(sessions.start * step - sessions.minutes, -1)
    return np.asarray(np.minimum(leaves, np.where(is_followed, next_begins, np.inf)))


def on_lacks(tables: Tables, parts: Summary) -> list[str]:
    """Warnings of those who get less than they must have."""
    if "short_kwh" not in parts:
        return []
    spare = (
        tables.vehicles.energy_kwh - tables.vehicles.min_energy_kwh
    ) / tables.settings.efficiency
    allowed = dict(zip(tables.vehicle_ids, spare.tolist(), strict=True))
    at_departure = parts.get("short_at_departure_kwh", {})
    at_end = ((name, kwh - at_departure.get(name, 0)) for name, kwh in parts["short_kwh"].items())
    short = {name: kwh for name, kwh in at_end if kwh > allowed[name] + 1e-3}
    warnings = []
    for what, kwh in (
        ("leave short", short),
        ("depart below their depart_soc", at_departure),
        ("end a trip below their reserve", parts.get("below_reserve_kwh", {})),
    ):
        if kwh:
            worst = max(kwh, key=kwh.__getitem__)
            warnings.append(
                f"{WARNING}some vehicles ({len(kwh):,}) {what}, {worst} most, by "
                f"{kwh[worst]:,.1f} kWh"
            )
    if empty := parts.get("stranded"):
        name, first = next(iter(empty.items()))
        when = first["time"][:16].replace("T", " ")
        warnings.append(
            f"{WARNING}some vehicles ({len(empty):,}) run empty, {name} first, at {when}"
        )
    return warnings


def baseline_of(cost: float, served: int, compared: int, theirs: float, ours: float) -> Baseline:
    """Of charging on arrival. `theirs` and `ours` are the costs of the vehicles that both serve."""
    return {
        "cost": cost,
        "served": served,
        "compared": compared,
        "saving": theirs - ours,
        "saving_share": (theirs - ours) / theirs if theirs > 0 else None,
    }
