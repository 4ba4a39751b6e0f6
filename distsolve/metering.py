"""What a plan's tables say about power: slot by slot, by site, and on the bill."""

from collections.abc import Mapping
from datetime import datetime
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from distsolve.arrays import Array, positions, spans, stack, take, to_numpy
from distsolve.instance import Settings, Tables

Record = tuple[str, float]  # when a peak was set, and its kW


class Cells(NamedTuple):
    """The slots in which sessions draw power. They count from 0, and may lie before the horizon."""

    row: Array  # of the schedule
    slot: Array
    power_kw: Array  # the mean
    booked_kw: Array
    price_per_kwh: Array


def cells_of(schedule: pa.Table, power: pa.Table | None, settings: Settings) -> Cells:
    """A session that is not in `power` draws its `power_kw` until it has its energy."""
    first, stop = to_numpy(schedule["first_slot"]) - 1, to_numpy(schedule["last_slot"])
    if "power_kw" in schedule.column_names:
        kw, energy = to_numpy(schedule["power_kw"]), to_numpy(schedule["energy_kwh"])
    else:
        kw, energy = np.ones(len(first)), (stop - first).astype(float)
    row, slot = spans(first, stop - first)
    mean = np.clip(
        energy[row] * 60 / settings.slot_minutes - kw[row] * (slot - first[row]), 0, kw[row]
    )
    paid = to_numpy(schedule["cost"])
    if "km" in schedule.column_names:
        paid = paid - to_numpy(schedule["km"]) * settings.cost_per_km
    level = Cells(row, slot, mean, kw[row], (paid / np.maximum(energy, 1e-9))[row])
    if power is None:
        return level
    row, kw = (
        positions(power["vehicle_id"], schedule["vehicle_id"].to_pylist()),
        to_numpy(power["power_kw"]),
    )
    booked, price = (
        to_numpy(power[name]) if name in power.column_names else otherwise
        for name, otherwise in (("booked_kw", kw), ("price_per_kwh", 0 * kw))
    )
    listed = take(Cells(row, to_numpy(power["slot"]) - 1, kw, booked, price), row >= 0)
    return stack([take(level, ~np.isin(level.row, row)), listed])


def site_loads(tables: Tables, station: Array, cells: Cells) -> Array:
    """[site, slot], the kW that sessions book. `station` is that of each row, or -1."""
    site, slots = np.append(tables.station("site"), -1)[station[cells.row]], tables.settings.slots
    counts = (site >= 0) & (cells.slot >= 0) & (cells.slot < slots)
    total = np.bincount(
        (site * slots + cells.slot)[counts], cells.booked_kw[counts], tables.limits.size
    )
    return total.reshape(tables.limits.shape).astype(float)


class EarlierSession(NamedTuple):
    """A session that is on the bill and has no row: its vehicle came again or was removed, or it
    broke off."""

    vehicle_id: str
    station_id: str
    last_slot: int
    energy_kwh: float
    cost: float  # with the next two
    driving: float
    shortfall: float


class History(NamedTuple):
    """What the meters had seen when a plan was made, whatever has become of the vehicles' rows."""

    load_kw: Array  # [site, slot], booked by charging
    peaks: list[Record | None]  # [demand charge], set this month before the horizon's start
    sessions: list[EarlierSession]

    def total(self, part: str) -> float:
        return float(sum(getattr(each, part) for each in self.sessions))

    def as_json(self, tables: Tables) -> dict[str, Any]:
        """For the summary's `replan`. The peaks are among the summary's own."""
        loads = zip(tables.site_ids, self.load_kw.round(9), strict=True)
        return {
            "metered_kw": {name: np.trim_zeros(kw, "b").tolist() for name, kw in loads if kw.any()},
            "earlier_sessions": [each._asdict() for each in self.sessions],
        }


def history_in(tables: Tables, summary: Mapping[str, Any], shift: int = 0) -> History:
    """The history in the summary of a plan whose horizon began `shift` slots earlier."""
    replan = summary.get("replan") or {}
    metered = replan.get("metered_kw", {})
    load_kw = np.zeros(tables.limits.shape)
    for g, name in enumerate(tables.site_ids):
        kw = [*[0.0] * -shift, *metered.get(name, ())][max(shift, 0) :][: tables.settings.slots]
        load_kw[g, : len(kw)] = kw
    sessions = [EarlierSession(**each) for each in replan.get("earlier_sessions", ())]
    sessions = [each._replace(last_slot=each.last_slot - shift) for each in sessions]
    return History(load_kw, _peaks_before(tables, summary), sessions)


def _peaks_before(tables: Tables, summary: Mapping[str, Any]) -> list[Record | None]:
    start = tables.settings.start
    month = tables.settings.stamp(0)[:7]
    earlier = {
        (site["site_id"], charge["name"]): (when, kw)
        for site in summary.get("peaks") or ()
        for charge in site["charges"]
        for when, kw in charge["records"]
        if when[:7] == month and datetime.fromisoformat(when).timestamp() < start
    }
    sites = (tables.site_ids[g] for g in tables.charge("site").tolist())
    return [earlier.get(key) for key in zip(sites, tables.charge_names, strict=True)]


def billed_peaks(tables: Tables, loads: Array, history: History) -> Array:
    """[demand charge], in kW with the building; never below what is paid for anyway."""
    total = np.maximum(loads, history.load_kw) + tables.bases
    highest = np.where(tables.charge_slots, total[tables.charge("site")], 0).max(axis=1, initial=0)
    before = np.array([record[1] if record else 0.0 for record in history.peaks])
    return np.asarray(np.maximum(np.maximum(highest, before), tables.charge_floors))


def describe_peaks(tables: Tables, loads: Array, history: History) -> list[dict[str, Any]]:
    """The summary's `peaks`."""
    loads = np.maximum(loads, history.load_kw)
    total, settings, counts = (loads + tables.bases).round(9), tables.settings, tables.charge_slots
    sites = [
        {"site_id": name, "peak_kw": kw, "charges": []}
        for name, kw in zip(tables.site_ids, total.max(axis=1).tolist(), strict=True)
    ]
    billed, prices = billed_peaks(tables, loads, history), tables.charge("price_per_kw")
    for c, g in enumerate(tables.charge("site").tolist()):
        before, floor = history.peaks[c], float(tables.charge_floors[c])
        running = np.maximum.accumulate(
            np.append(max(floor, before[1] if before else 0), total[g] * counts[c])
        )
        rises = np.flatnonzero(np.diff(running) > 1e-6).tolist()
        records = [(settings.stamp(t * settings.slot_minutes), float(total[g, t])) for t in rises]
        sites[g]["charges"].append(
            {
                "name": tables.charge_names[c],
                "price_per_kw": float(prices[c]),
                "peak_kw": max(float((total[g] * counts[c]).max()), before[1] if before else 0),
                "paid_kw": floor,
                "cost": float(prices[c] * (billed[c] - floor)),
                "records": [list(each) for each in [*filter(None, [before]), *records]],
            }
        )
    return sites
