"""Hold a plan against every rule, and recompute its cost and its bound."""

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import datetime

import numpy as np
import pyarrow as pa

from distsolve.arrays import Array, positions, take, take_rows, to_numpy
from distsolve.checker.bound import SLACK, describe_stations, least_priced_costs
from distsolve.checker.sessions import Sessions, measure, true_costs
from distsolve.errors import InvalidPlanError
from distsolve.instance import Tables
from distsolve.plan import Plan, relative_gap


@dataclass(frozen=True)
class Verdict:
    """The figures of a valid plan, recomputed. The bound is the one its shadow prices prove."""

    cost: float
    lower_bound: float | None
    served: int
    unserved: int


def judge(tables: Tables, plan: Plan, threads: int) -> Verdict:
    """Raise `InvalidPlanError` with the faults of the first stage that finds any."""
    now = float((plan.summary.get("replan") or {}).get("now_minutes", 0))
    table, history = _without_history(tables, plan.schedule, now)
    _refuse(_roll_call(tables, table, history, plan.unserved), _history_faults(tables, history))
    first, stop = to_numpy(table["first_slot"]) - 1, to_numpy(table["last_slot"])
    kept, vehicle = _kept(table), positions(table["vehicle_id"], tables.vehicle_ids)
    station = positions(table["station_id"], tables.station_ids)
    # A session that began before the horizon holds its charger, but its prices are gone.
    earlier = kept & (first < 0)
    sessions = measure(tables, vehicle, station, np.where(earlier, 0, first), stop)

    _refuse(_session_faults(tables, sessions, first, to_numpy(table["charger"]), kept, now))
    costs = np.where(earlier, to_numpy(table["cost"]), true_costs(tables, sessions))
    inside = np.flatnonzero(~earlier)
    _refuse(
        _crowding(tables, sessions, to_numpy(table["charger"]), kept, now),
        _column_faults(tables, take(sessions, inside), _rows(table, inside), costs[inside]),
    )
    spent, bound = to_numpy(history["cost"]), None
    if plan.shadow_prices is not None:
        bound = _bound(tables, plan, sessions, costs, kept, now, threads) + float(spent.sum())
    costs = np.concatenate([costs, spent])
    verdict = Verdict(float(costs.sum()), bound, len(costs), plan.unserved.num_rows)
    _refuse(_claim_faults(plan, verdict, float(np.abs(costs).sum())))
    return verdict


def _kept(table: pa.Table) -> Array:
    if "kept" not in table.column_names:
        return np.zeros(table.num_rows, bool)
    return np.asarray(to_numpy(table["kept"]) > 0)


def _rows(table: pa.Table, rows: Array) -> pa.Table:
    return table if len(rows) == table.num_rows else take_rows(table, rows)


def _without_history(tables: Tables, table: pa.Table, now: float) -> tuple[pa.Table, pa.Table]:
    """Sessions that are over were held to the rules of their own day, and cost what they did."""
    over = _kept(table) & (to_numpy(table["last_slot"]) * tables.settings.slot_minutes <= now)
    history = take_rows(table, np.flatnonzero(over)) if over.any() else table.slice(0, 0)
    return _rows(table, np.flatnonzero(~over)), history


def _history_faults(tables: Tables, history: pa.Table) -> Iterator[str]:
    if "end" in history.column_names:
        columns = (history[name].to_pylist() for name in ("vehicle_id", "last_slot", "end"))
        for name, slot, end in zip(*columns, strict=True):
            seconds = datetime.fromisoformat(end).timestamp() - tables.settings.start
            if abs(seconds - 60 * slot * tables.settings.slot_minutes) > 1:
                yield f"vehicle {name}: slot {slot} does not end at {end}"


def _refuse(*sources: Iterator[str]) -> None:
    if faults := [fault for source in sources for fault in source]:
        raise InvalidPlanError(faults)


def _roll_call(
    tables: Tables, table: pa.Table, history: pa.Table, unserved: pa.Table
) -> Iterator[str]:
    idle = set(tables.idle_ids)
    listed = Counter(name for name in history["vehicle_id"].to_pylist() if name not in idle)
    listed.update(table["vehicle_id"].to_pylist() + unserved["vehicle_id"].to_pylist())
    for name in tables.vehicle_ids:
        if (times := listed.pop(name, 0)) != 1:
            fault = f"is listed {times} times" if times else "is neither scheduled nor unserved"
            yield f"vehicle {name} {fault}"
    yield from (f"vehicle {name} is not in the instance, or needs nothing" for name in listed)
    for name in sorted(set(table["station_id"].to_pylist()) - set(tables.station_ids)):
        yield f"station {name} is not in the instance"


def _each(
    tables: Tables, sessions: Sessions, broken: Array, say: Callable[[int], str]
) -> Iterator[str]:
    for row in np.flatnonzero(broken).tolist():
        vehicle, station = sessions.vehicle[row], sessions.station[row]
        yield f"vehicle {tables.vehicle_ids[vehicle]} at {tables.station_ids[station]} {say(row)}"


def _session_faults(
    tables: Tables, sessions: Sessions, first: Array, charger: Array, kept: Array, now: float
) -> Iterator[str]:
    settings, vehicle, station = tables.settings, sessions.vehicle, sessions.station
    step, stop = settings.slot_minutes, sessions.stop
    ready = np.maximum(tables.vehicle("ready")[vehicle], np.where(kept, 0, now))
    ready[kept & (ready <= 0)] = -np.inf  # it may have left before the horizon
    rules: list[tuple[Array, Callable[[int], str]]] = [
        ((sessions.first < 0) | (stop > settings.slots), lambda _: "charges outside the horizon"),
        (
            ~(sessions.minutes <= min(settings.max_travel_minutes * (1 + SLACK), 1e12)),
            lambda _: "cannot drive there",
        ),
        (
            tables.vehicle("plugs")[vehicle] & tables.station("plugs")[station] == 0,
            lambda _: "has no matching connector",
        ),
        (
            stop - first != sessions.slots_needed,
            lambda i: f"needs {sessions.slots_needed[i]:.0f} slots, not {stop[i] - first[i]}",
        ),
        (
            first - sessions.minutes / step < ready / step - 2 * SLACK,
            lambda i: f"cannot be there by slot {first[i] + 1}",
        ),
        (
            stop > tables.vehicle("due")[vehicle] / step + 2 * SLACK,
            lambda i: f"is due before slot {stop[i]} ends",
        ),
        (
            (charger < 1) | (charger > tables.station("chargers")[station]),
            lambda i: f"is on charger {charger[i]}, which does not exist",
        ),
    ]
    for broken, say in rules:
        yield from _each(tables, sessions, broken, say)


def _crowding(
    tables: Tables, sessions: Sessions, charger: Array, kept: Array, now: float
) -> Iterator[str]:
    row, slot = sessions.cells()
    to_come = ~kept[row] | ((slot + 1) * tables.settings.slot_minutes > now)
    row, slot = row[to_come], slot[to_come]
    order = np.lexsort((slot, charger[row], sessions.station[row]))
    cells = np.column_stack([sessions.station[row], charger[row], slot])[order]
    twice = np.flatnonzero((cells[1:] == cells[:-1]).all(axis=1))
    for one, other in sorted({(row[order[i]], row[order[i + 1]]) for i in twice}):
        names = " and ".join(tables.vehicle_ids[sessions.vehicle[i]] for i in (one, other))
        place = tables.station_ids[sessions.station[one]]
        yield f"vehicles {names} are both on charger {charger[one]} of {place}"

    drawn = _site_power(tables, sessions, row, slot)
    for g, t in np.argwhere(drawn > tables.limits * (1 + 1e-7) + 1e-7):
        yield (
            f"site {tables.site_ids[g]} draws {drawn[g, t]:g} kW in slot {t + 1}, "
            f"above its limit of {tables.limits[g, t]:g} kW"
        )


def _site_power(tables: Tables, sessions: Sessions, row: Array, slot: Array) -> Array:
    site, drawn = tables.station("site")[sessions.station[row]], np.zeros(tables.limits.shape)
    np.add.at(drawn, (site[site >= 0], slot[site >= 0]), sessions.kw[row[site >= 0]])
    return drawn


def _column_faults(
    tables: Tables, sessions: Sessions, table: pa.Table, costs: Array
) -> Iterator[str]:
    step = tables.settings.slot_minutes
    figures = {
        "cost": costs,
        "energy_kwh": tables.vehicle("energy_kwh")[sessions.vehicle],
        "power_kw": sessions.kw,
        "km": sessions.km,
    }
    minutes = {
        "depart": sessions.first * step - sessions.minutes,
        "start": sessions.first * step,
        "end": sessions.stop * step,
    }
    for name, right in (figures | minutes).items():
        if name not in table.column_names:
            continue
        given = table[name].to_pylist()
        if name in figures:
            wrong = ~(np.abs(np.array(given) - right) <= 1e-3 + 1e-6 * np.abs(right))
        else:
            read = {text: datetime.fromisoformat(text).timestamp() for text in set(given)}
            seconds = np.array([read[text] for text in given])
            wrong = np.abs(seconds - tables.settings.start - 60 * right) > 1
        for i in np.flatnonzero(wrong):
            value = f"{right[i]:.4f}" if name in figures else tables.settings.stamp(right[i])
            who = tables.vehicle_ids[sessions.vehicle[i]]
            yield f"vehicle {who}: {name} is {value}, not {given[i]}"


def _duals(table: pa.Table | None, key: str, ids: list[str], slots: int) -> Array:
    duals = np.zeros((len(ids), slots))
    if table is not None:
        row, slot = positions(table[key], ids), to_numpy(table["slot"]) - 1
        value = to_numpy(table["shadow_price"])
        if (row < 0).any() or (slot < 0).any() or (slot >= slots).any():
            raise InvalidPlanError(f"a shadow price has an unknown {key} or slot")
        if not (np.isfinite(value) & (value >= 0)).all():
            raise InvalidPlanError("a shadow price is negative or not a number")
        duals[row, slot] = value
    return duals


def _bound(
    tables: Tables,
    plan: Plan,
    sessions: Sessions,
    costs: Array,
    kept: Array,
    now: float,
    threads: int,
) -> float:
    slots = tables.settings.slots
    dual = _duals(plan.shadow_prices, "station_id", tables.station_ids, slots)
    site_dual = _duals(plan.site_shadow_prices, "site_id", tables.site_ids, slots)
    past = int(now // tables.settings.slot_minutes)
    dual[:, :past] = site_dual[:, :past] = 0  # the past is under no limit
    row, slot = sessions.cells()
    spare_kw = tables.limits - _site_power(tables, sessions, row[kept[row]], slot[kept[row]])
    stations = describe_stations(tables, dual, site_dual, spare_kw)

    def along(running: Array) -> Array:
        total: Array = running[sessions.station, sessions.stop]
        return np.asarray(total - running[sessions.station, sessions.first])

    least = costs + along(stations.dual_sum) + sessions.kw * along(stations.kw_dual_sum)
    least[~kept] = least_priced_costs(
        tables, stations, sessions.vehicle[~kept], least[~kept], now, threads
    )
    installed = np.zeros((len(tables.limits) + 1, 1))
    np.add.at(
        installed[:, 0], tables.station("site"), tables.station("chargers") * stations.power_kw
    )
    capacity_value = tables.station("chargers") @ dual.sum(axis=1)
    capacity_value += (np.minimum(tables.limits, installed[:-1]) * site_dual).sum()
    return float(least.sum() - capacity_value)


def _claim_faults(plan: Plan, verdict: Verdict, turnover: float) -> Iterator[str]:
    summary, slack = plan.summary, 1e-6 + 1e-7 * turnover
    claimed = plan.lower_bound
    if not abs(plan.cost - verdict.cost) <= 1e-3 + slack:
        yield f"the summary says that the plan costs {plan.cost}, but it costs {verdict.cost}"
    for name in ("served", "unserved"):
        if summary[name] != getattr(verdict, name):
            yield f"the summary counts {summary[name]} {name}, not {getattr(verdict, name)}"
    if (plan.status == "partial") != (verdict.unserved > 0):
        yield f"the status is {plan.status}, with {verdict.unserved} vehicles unserved"
    if plan.status == "optimal" and (claimed is None or claimed < verdict.cost - slack):
        yield "the status is optimal, but the lower bound does not reach the cost"
    if claimed is None:
        return
    if not claimed <= verdict.cost + slack:
        yield f"the lower bound {claimed} is above the cost {verdict.cost}"
    elif verdict.lower_bound is not None and claimed > verdict.lower_bound + slack:
        yield f"the shadow prices prove a bound of {verdict.lower_bound}, not {claimed}"
    gap = relative_gap(verdict.cost, claimed, turnover)
    if plan.gap is None or not abs(plan.gap - gap) <= 1e-5 * (1 + gap):
        yield f"the gap is {gap}, not {plan.gap}"
