"""`SetChargingProfile` requests of OCPP 1.6 and 2.0.1, in the form that most chargers take.

Each is a default profile, as no transaction runs yet. It ends with a limit of 0 and never lapses,
since a charger without a profile gives full power. Every charger gets one, also one that the plan
does not use, or it would go on with its last.
"""

import json
from collections.abc import Iterator
from datetime import UTC, datetime
from typing import Any

import numpy as np

from distsolve.base.arrays import groups, take
from distsolve.base.errors import InputError
from distsolve.data.plan import Plan
from distsolve.data.tables import Tables
from distsolve.export.setpoints import Setpoints, first_slot, setpoints_of

MOST_PERIODS = {"ocpp16": np.inf, "ocpp201": 1024}  # by the schemas
PURPOSE = {
    "stackLevel": 0,
    "chargingProfilePurpose": "TxDefaultProfile",
    "chargingProfileKind": "Absolute",
}


def export(
    tables: Tables, plan: Plan, version: str, unit: str, max_periods: int | None
) -> tuple[list[dict[str, Any]], list[str]]:
    """One entry for each charger, and the warnings. The plan must be valid."""
    if not tables.settings.has_clock:
        raise InputError("profiles need times and powers, which the slot form does not have")
    if max_periods is not None and max_periods < 1:
        raise InputError(f"--max-periods is {max_periods}: give a whole number from 1")
    setpoints, warnings = setpoints_of(tables, plan, unit)
    first = first_slot(tables, plan)
    most = min(max_periods or np.inf, MOST_PERIODS[version])
    start = datetime.fromisoformat(tables.settings.stamp(first * tables.settings.slot_minutes))
    entries = []
    faults = []
    for station, charger, own in _by_charger(tables, setpoints):
        name = tables.station_ids[station]
        periods = _periods(own, first, tables.settings.slot_minutes * 60)
        if len(periods) > most:
            faults.append(
                f"charger {charger} of {name} needs {len(periods)} periods, and {most} are "
                "allowed; plan a shorter horizon, or with longer slots"
            )
        schedule = {
            "startSchedule": f"{start.astimezone(UTC):%Y-%m-%dT%H:%M:%SZ}",
            "chargingRateUnit": unit,
            "chargingSchedulePeriod": periods,
        }
        request = _request(version, charger, schedule)
        entries.append({"station_id": name, "charger": charger, "request": request})
    if faults:
        raise InputError(faults)
    return entries, warnings


def _by_charger(tables: Tables, setpoints: Setpoints) -> Iterator[tuple[int, int, Setpoints]]:
    """Each charger's station, its number, and its setpoints in order of time."""
    chargers = tables.station("chargers").tolist()
    size = max(*chargers, setpoints.charger.max(initial=0)) + 1
    setpoints = take(setpoints, np.argsort(setpoints.slot, kind="stable"))
    rows = groups(setpoints.station * size + setpoints.charger)
    for station, count in enumerate(chargers):
        for charger in range(1, count + 1):
            yield station, charger, take(setpoints, rows.get(station * size + charger, slice(0)))


def _periods(setpoints: Setpoints, first: int, slot_seconds: float) -> list[dict[str, int]]:
    """A period for each change of the limit or of the phases."""
    settings = {0: (0, 0)}  # by the second at which they begin
    columns = setpoints.slot, setpoints.limit, setpoints.phases, setpoints.hours
    for slot, limit, phases, hours in zip(*(each.tolist() for each in columns), strict=True):
        if limit:
            begins = (slot - first) * slot_seconds
            settings[round(begins)] = limit, phases
            settings[round(begins + hours * 3600)] = 0, 0
    periods = []
    before = None
    for second, (limit, phases) in sorted(settings.items()):
        if (limit, phases) != before:
            periods.append({"startPeriod": second, "limit": limit})
            periods[-1] |= {"numberPhases": phases} if phases else {}
        before = limit, phases
    return periods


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
