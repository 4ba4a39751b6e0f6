"""`SetChargingProfile` requests of OCPP 1.6 and 2.0.1, in the form that most chargers take.

Each is a default profile, as no transaction runs yet. It ends with a limit of 0 and never lapses,
since a charger without a profile gives full power.
"""

import json
from collections.abc import Iterator
from datetime import UTC, datetime
from typing import Any

import numpy as np

from distsolve.arrays import Array, groups
from distsolve.errors import InputError
from distsolve.export.setpoints import Setpoints, setpoints_of
from distsolve.instance import Tables
from distsolve.plan import Plan

MOST_PERIODS = {"ocpp16": np.inf, "ocpp201": 1024}  # by the schemas
PURPOSE = {
    "stackLevel": 0,
    "chargingProfilePurpose": "TxDefaultProfile",
    "chargingProfileKind": "Absolute",
}


def export(
    tables: Tables, plan: Plan, version: str, unit: str, max_periods: int | None
) -> tuple[list[dict[str, Any]], list[str]]:
    """One entry for each charger in use, and the warnings. The plan must be valid."""
    if not tables.settings.has_clock:
        raise InputError("profiles need times and powers, which the slot form does not have")
    if max_periods is not None and max_periods < 1:
        raise InputError(f"--max-periods is {max_periods}: give a whole number from 1")
    setpoints, warnings = setpoints_of(tables, plan, unit)
    step, most = (
        tables.settings.slot_minutes * 60,
        min(max_periods or np.inf, MOST_PERIODS[version]),
    )
    start = datetime.fromtimestamp(tables.settings.start + setpoints.first_slot * step, UTC)
    entries, faults = [], []
    for station, charger, limits in _by_charger(setpoints, tables.settings.slots):
        name, changes = tables.station_ids[station], np.flatnonzero(np.diff(limits, prepend=-1))
        phases = {"numberPhases": int(tables.station("phases")[station])} if unit == "A" else {}
        periods = [
            {"startPeriod": round(t * step), "limit": int(limits[t]), **phases}
            for t in changes.tolist()
        ]
        if len(periods) > most:
            faults.append(
                f"charger {charger} of {name} needs {len(periods)} periods, and {most} are "
                "allowed; plan a shorter horizon, or with longer slots"
            )
        schedule = {
            "startSchedule": f"{start:%Y-%m-%dT%H:%M:%SZ}",
            "chargingRateUnit": unit,
            "chargingSchedulePeriod": periods,
        }
        request = _request(version, charger, schedule)
        entries.append({"station_id": name, "charger": charger, "request": request})
    if faults:
        raise InputError(faults)
    return entries, warnings


def _by_charger(setpoints: Setpoints, slots: int) -> Iterator[tuple[int, int, Array]]:
    """Station, charger, and its limit in each slot and after the last."""
    size = int(setpoints.charger.max(initial=0)) + 1
    for key, at in groups(setpoints.station * size + setpoints.charger).items():
        limits = np.zeros(slots + 1, np.int64)
        limits[setpoints.slot[at]] = setpoints.limit[at]
        yield *divmod(key, size), limits[setpoints.first_slot :]


def _request(version: str, charger: int, schedule: dict[str, Any]) -> dict[str, Any]:
    """A profile has its charger's number, so that the next plan's replaces it."""
    if version == "ocpp16":
        profile = {"chargingProfileId": charger, **PURPOSE, "chargingSchedule": schedule}
        return {"connectorId": charger, "csChargingProfiles": profile}
    profile = {"id": charger, **PURPOSE, "chargingSchedule": [{"id": charger, **schedule}]}
    return {"evseId": charger, "chargingProfile": profile}


def as_json(entries: list[dict[str, Any]]) -> str:
    """One charger to a line."""
    return "[" + ",".join(f"\n{json.dumps(entry)}" for entry in entries) + "\n]\n"


def is_export(data: bytes) -> bool:
    try:
        entries = json.loads(data)
    except ValueError:
        return False
    keys = {"station_id", "charger", "request"}
    return isinstance(entries, list) and all(
        isinstance(entry, dict) and set(entry) == keys for entry in entries
    )
