"""Hold a plan for duties against every rule, and recompute its cost and its bound."""

from collections.abc import Iterable, Iterator

import numpy as np

from distsolve.base.arrays import Array, positions, to_numpy
from distsolve.checker import exports, sites
from distsolve.checker.case import refuse
from distsolve.checker.claims import Claims, Facts, figure_faults, weigh_bound
from distsolve.checker.duties import rules
from distsolve.checker.duties.bound import proven_bound
from distsolve.checker.duties.stays import Timeline, offers_at, timeline_of
from distsolve.checker.duties.storage import storage_faults, storage_kw
from distsolve.checker.duties.unserved import weigh_unserved
from distsolve.checker.power import Slots, read_power
from distsolve.checker.room import Room
from distsolve.checker.rules import column_faults, shared_chargers
from distsolve.checker.sessions import Measured, ScheduleRows
from distsolve.data.plan import Plan
from distsolve.data.tables import Tables


def judge_duties(tables: Tables, plan: Plan) -> tuple[Facts, Claims]:
    """Raise `InvalidPlanError` with the faults of the first stage that finds any."""
    settings = tables.settings
    timeline = timeline_of(tables)
    rows, stay, is_served = _roll_call(tables, timeline, plan)

    def named(faults: Iterable[tuple[int, str]]) -> Iterator[str]:
        for row, fault in faults:
            vehicle = rows.vehicle[row]
            number = stay[row] - timeline.first[vehicle] + 1
            where = f"stay {number} at {tables.station_ids[rows.station[row]]}"
            yield f"vehicle {tables.vehicle_ids[vehicle]} in {where} {fault}"

    offers = offers_at(tables, timeline, stay, rows.station)
    refuse(named(rules.place_faults(tables, rows, offers)))
    listed, strays = read_power(plan.schedule, plan.power)
    refuse(strays)

    kwh = listed.kw * settings.slot_hours
    energy = np.bincount(listed.row, kwh.clip(0), len(stay))
    given = np.bincount(listed.row, -kwh.clip(None, 0), len(stay))
    gains = np.bincount(stay[listed.row], rules.stored(tables, kwh), len(timeline.vehicle)).astype(
        float
    )
    holds = timeline.uncharged + timeline.before(gains)
    short = (timeline.target - (holds + gains)[timeline.last]).clip(0) / settings.efficiency
    short *= is_served & (tables.vehicle("min_energy_kwh") < tables.vehicle("energy_kwh"))
    last_session = np.full(tables.vehicle_count, -1)
    np.maximum.at(last_session, rows.vehicle, stay)
    short_in_row = short[rows.vehicle] * (last_session[rows.vehicle] == stay)
    sessions = _measured(tables, timeline, rows, offers.kw, holds[stay], energy + short_in_row)

    slots = rules.drawn_slots(tables, sessions, listed)
    paid = np.bincount(slots.row, slots.kwh * slots.price, len(stay))
    wear = given * settings.wear_cost_per_kwh
    costs = paid + sessions.overhead + wear + short_in_row * settings.shortfall_cost_per_kwh
    of_storage = storage_kw(tables, plan.storage_power)
    load = _load(tables, rows, slots, slots.booked_kw, of_storage)
    refuse(
        named(rules.draw_faults(tables, sessions, slots, listed, offers.back_kw)),
        named(rules.swing_faults(tables, timeline, sessions, slots, holds[stay])),
        rules.battery_faults(tables, timeline, gains, is_served),
        storage_faults(tables, plan.storage_power),
        shared_chargers(tables, rows, 0),
        sites.limit_faults(tables, load),
    )
    drawn = slots._replace(kwh=slots.kwh.clip(0))
    refuse(column_faults(tables, sessions, drawn, plan.schedule, costs, given))

    demand = sites.demand_costs(tables, load, np.zeros(len(tables.charge_names)))
    items = [slots.kwh * slots.price, demand, sessions.overhead, wear]
    items.append(short * settings.shortfall_cost_per_kwh)
    if len(tables.energy("price")):
        mean_load = _load(tables, rows, slots, slots.kwh / settings.slot_hours, of_storage)
        refuse(exports.export_faults(tables, mean_load))
        if "site_energy" in plan.summary:
            refuse(exports.account_faults(tables, mean_load, plan.summary["site_energy"]))
        storage_kwh = of_storage * settings.slot_hours
        items.append(storage_kwh * tables.energy("price")[tables.storage("site")])
        items.append(-storage_kwh.clip(None, 0) * settings.wear_cost_per_kwh)
        items.append(exports.netting_costs(tables, mean_load))
    facts = Facts(
        cost=float(sum(each.sum() for each in items)),
        demand_cost=float(demand.sum()),
        turnover=float(sum(np.abs(each).sum() for each in items)),
        bound=proven_bound(tables, timeline, plan, is_served),
        load=load,
        peaks=sites.highest(tables, load, 0.0),
        past_sessions=0,
        served=int(is_served.sum()),
        open_vehicles=int(is_served.sum()) + len(of_storage),
    )
    refuse(figure_faults(plan, facts))

    claims = Claims([], [])
    weigh_bound(plan, facts, claims, lambda _: ())
    held = np.bincount(
        rows.station[slots.row] * settings.slots + slots.slot, None, tables.prices.size
    )
    free = tables.station("chargers")[:, None] - held.reshape(tables.prices.shape)
    weigh_unserved(tables, timeline, plan, Room(free, sites.spare_kw(tables, load)), claims)
    return facts, claims


def _load(tables: Tables, rows: ScheduleRows, slots: Slots, kw: Array, of_storage: Array) -> Array:
    """[site, slot], of each site's own sessions and storage."""
    if not tables.site_ids:
        return np.zeros(tables.limits.shape)
    load = sites.by_site(tables, rows.station[slots.row], slots.slot, kw)
    np.add.at(load, tables.storage("site"), of_storage)
    return load


def _roll_call(tables: Tables, timeline: Timeline, plan: Plan) -> tuple[ScheduleRows, Array, Array]:
    """The schedule's rows, the stay of each, and which vehicles are served. One that needs no
    charging has no row."""
    table = plan.schedule
    vehicle = positions(table["vehicle_id"], tables.vehicle_ids)
    station = positions(table["station_id"], tables.station_ids)
    left_out = positions(plan.unserved["vehicle_id"], tables.vehicle_ids)
    number = to_numpy(table["stay"]) - 1
    unknown = (
        (table["vehicle_id"], vehicle, "vehicle {} is not in the instance, or needs nothing"),
        (
            plan.unserved["vehicle_id"],
            left_out,
            "vehicle {} is not in the instance, or needs nothing",
        ),
        (table["station_id"], station, "station {} is not in the instance"),
    )
    refuse(
        dict.fromkeys(
            fault.format(names[i].as_py())
            for names, found, fault in unknown
            for i in np.flatnonzero(found < 0).tolist()
        )
    )
    times = np.bincount(left_out, minlength=tables.vehicle_count)
    times[np.unique(vehicle)] += 1
    is_astray = (number < 0) | (number >= np.diff(timeline.first)[vehicle])
    ids = tables.vehicle_ids
    refuse(
        (f"vehicle {ids[v]} is unserved, and listed again" for v in np.flatnonzero(times > 1)),
        (
            f"vehicle {ids[vehicle[i]]} has no stay {number[i] + 1}"
            for i in np.flatnonzero(is_astray)
        ),
    )
    first = to_numpy(table["first_slot"]) - 1
    kept = np.zeros(len(first), bool)
    rows = ScheduleRows(
        vehicle, station, first, to_numpy(table["last_slot"]), kept, to_numpy(table["charger"])
    )
    return rows, timeline.first[vehicle] + number, ~np.isin(np.arange(len(ids)), left_out)


def _measured(
    tables: Tables, timeline: Timeline, rows: ScheduleRows, kw: Array, holds: Array, need: Array
) -> Measured:
    percent = timeline.size[rows.vehicle] / 100
    no_drive = np.zeros(len(kw))
    return Measured(
        *rows[:5],
        smart=(tables.station("smart") | tables.station("flexible"))[rows.station] > 0,
        minutes=no_drive,
        km=no_drive,
        kw=kw,
        need=need,
        min_need=need,
        soc=np.where(np.isfinite(tables.vehicle("soc"))[rows.vehicle], holds / percent, np.nan),
        kwh_per_percent=percent / tables.settings.efficiency,
        hours=need / kw,
        back_minutes=no_drive,
        overhead=tables.station("session_fee")[rows.station],
    )
