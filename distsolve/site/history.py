"""What the meters had seen when a plan was made, and how a summary stores it."""

from collections.abc import Mapping
from datetime import datetime
from typing import NamedTuple

import numpy as np

from distsolve.base.arrays import Array
from distsolve.data.summary import Summary, changes_in
from distsolve.data.tables import Tables

Record = tuple[str, float]  # when a peak was set, and its kW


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

    load_kw: Array  # [site, slot], booked at the site's own stations
    peaks: list[
        Record | None
    ]  # [demand charge], set in this billing period before the horizon's start
    sessions: list[EarlierSession]

    def under(self, charging_kw: Array) -> Array:
        """[site, slot], a plan's load, or what was metered where that is more."""
        return np.where(self.load_kw > 0, np.maximum(charging_kw, self.load_kw), charging_kw)

    def total(self, part: str) -> float:
        return float(sum(getattr(each, part) for each in self.sessions))

    def load_by_site(self, tables: Tables) -> dict[str, list[float]]:
        """For the summary's `replan`. The peaks are among the summary's own."""
        loads = zip(tables.site_ids, self.load_kw.round(9), strict=True)
        return {name: np.trim_zeros(kw, "b").tolist() for name, kw in loads if kw.any()}


def no_history(tables: Tables) -> History:
    return History(np.zeros(tables.limits.shape), [None] * len(tables.charges.site), [])


def history_in(tables: Tables, summary: Summary, shift: int = 0) -> History:
    """The history in the summary of a plan whose horizon began `shift` slots earlier."""
    replan = changes_in(summary)
    load_kw = _loads(tables, replan.get("metered_kw", {}), shift)
    sessions = [EarlierSession(**each) for each in replan.get("earlier_sessions", ())]
    sessions = [each._replace(last_slot=each.last_slot - shift) for each in sessions]
    return History(load_kw, _peaks_before(tables, summary), sessions)


def other_load(tables: Tables, summary: Summary, shift: int = 0) -> Array:
    """[site, slot], in a re-plan of duties the kW of the sessions that have no row."""
    return _loads(tables, changes_in(summary).get("other_kw", {}), shift)


def _loads(tables: Tables, by_site: Mapping[str, list[float]], shift: int) -> Array:
    load_kw = np.zeros(tables.limits.shape)
    for g, name in enumerate(tables.site_ids):
        kw = [*[0.0] * -shift, *by_site.get(name, ())][max(shift, 0) :][: tables.settings.slots]
        load_kw[g, : len(kw)] = kw
    return load_kw


def _peaks_before(tables: Tables, summary: Summary) -> list[Record | None]:
    start = tables.settings.start
    month = tables.settings.stamp(0)[:7]
    earlier = {
        (site["site_id"], charge["name"]): (when, kw)
        for site in summary.get("peaks") or ()
        for charge in site["charges"]
        for when, kw in charge["records"]
        if (when[:7] == month or charge["name"].endswith(f" {month[:4]}"))
        and datetime.fromisoformat(when).timestamp() < start
    }
    sites = (tables.site_ids[g] for g in tables.charges.site.tolist())
    return [earlier.get(key) for key in zip(sites, tables.charge_names, strict=True)]
