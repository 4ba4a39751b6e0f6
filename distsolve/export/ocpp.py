"""`SetChargingProfile` requests of OCPP 1.6 and 2.0.1, in the form that most chargers take.

A charger without a profile gives full power, and one that gets no new profile goes on with its
last. So every charger gets one that never lapses: the plan itself (`bay`), or else a fallback, with
the plan above it for its own time (`dated`) or for each vehicle's transaction (`vehicle`).
"""

import json
import zlib
from collections.abc import Iterable, Iterator
from datetime import UTC, datetime, timedelta
from typing import Any, NamedTuple

import numpy as np

from distsolve.base.arrays import Array, groups, positions, take, to_numpy
from distsolve.base.errors import WARNING, InputError
from distsolve.data.summary import changes_in
from distsolve.data.tables import Tables
from distsolve.data.visits import own_ids
from distsolve.export.boxes import Box, boxes_of
from distsolve.export.fallback import DAY, fallback_of
from distsolve.export.setpoints import Setpoints, first_slot, setpoints_of
from distsolve.objects.plan import Plan
from distsolve.site.circuits import meters

MOST_PERIODS = {"ocpp16": np.inf, "ocpp201": 1024}  # by the schemas
TURNS = 24  # in a day, where chargers take turns under the fallback
IDS_OF_A_CONNECTOR = 3  # its fallback, and the plans of even and of odd days
LARGEST_ID = 2**31 - 1
VEHICLE_IDS = 10**9  # among which each vehicle's name picks one; they fit above any --first-id
USUAL_PHASES = 3  # of a period that names none
MIXED_PHASES = WARNING + (
    "{} and {} differ in their phases. A charger may refuse a profile that was made for the other, "
    "and then gives its fallback; --profiles dated has no such risk"
)
MIXED_CIRCUITS = WARNING + (
    "{} and {} stand together but on different circuits. A vehicle that parks at the other one "
    "takes its power along, which may overload that circuit; --profiles dated cannot"
)
NO_FALLBACK = WARNING + (
    "the fallback gives nothing to {:,} chargers, such as charger {} of {}, as their sites' limits "
    "leave no room without solar or storage"
)

Entry = dict[str, Any]


class Choices(NamedTuple):
    version: str
    profiles: str = "bay"
    unit: str = "W"  # of a charger that the table of chargers gives none
    max_periods: int | None = None
    stack_level: int | None = None
    first_id: int = 1
    clear_first: bool = False


def export(tables: Tables, plan: Plan, choices: Choices) -> tuple[list[Entry], list[str]]:
    """The entries, and the warnings. The plan must be valid."""
    if not tables.settings.has_clock:
        raise InputError("profiles need times and powers, which the slot form does not have")
    lowest_level = int(choices.profiles == "dated")
    for name, least in (("max_periods", 1), ("stack_level", lowest_level), ("first_id", 1)):
        if (value := getattr(choices, name)) is not None and not least <= value <= LARGEST_ID // 2:
            raise InputError(
                f"--{name.replace('_', '-')} is {value}: give a whole number from {least}"
            )
    writer = _Writer(
        tables, plan, choices._replace(stack_level=choices.stack_level or lowest_level)
    )
    entries = [] if choices.profiles == "bay" else list(writer.fallbacks())
    entries += writer.by_vehicle() if choices.profiles == "vehicle" else writer.by_charger()
    if writer.faults:
        raise InputError(writer.faults)
    return entries, writer.warnings


class _Writer:
    def __init__(self, tables: Tables, plan: Plan, choices: Choices) -> None:
        self._tables = tables
        self._plan = plan
        self._choices = choices
        self._boxes = boxes_of(tables, choices.unit)
        self._first = first_slot(tables, plan)
        self._long_ago = f"{int(self._time(0)[:4]) - 1}-01-01T00:00:00Z"
        # SteVe, for 1.6, wants a profile to be valid before its schedule starts. CitrineOS, for
        # 2.0.1, wants it to be valid when it is sent. Either way it acts only from that start.
        just_before = self._time(self._first, timedelta(seconds=-1))
        self._validity: dict[str, Any] = {
            "validFrom": just_before if choices.version == "ocpp16" else self._long_ago,
            "validTo": self._time(tables.settings.slots),
        }
        self._most_periods = min(choices.max_periods or np.inf, MOST_PERIODS[choices.version])
        self._station = positions(plan.schedule["station_id"], tables.station_ids)
        self._plugs = list(
            zip(self._station.tolist(), plan.schedule["charger"].to_pylist(), strict=True)
        )
        self.faults: list[str] = []
        self.warnings: list[str] = []

    def fallbacks(self) -> Iterator[Entry]:
        """They began long ago, so that one which comes early leaves no gap."""
        boxes = list(self._boxes.values())
        turns = int(min(TURNS, self._most_periods))
        limits = fallback_of(
            self._tables, np.array([box.unit == "A" for box in boxes], bool), turns
        )
        if len(dark := np.flatnonzero(~limits.any(axis=1))):
            self.warnings.append(
                NO_FALLBACK.format(len(dark), boxes[dark[0]].charger, boxes[dark[0]].station_id)
            )
        for box, own in zip(boxes, limits, strict=True):
            changes = np.flatnonzero(np.diff(own, prepend=-1)).tolist()
            periods = [
                {"startPeriod": turn * DAY // turns, "limit": int(own[turn])} for turn in changes
            ]
            kind: dict[str, Any] = (
                {"chargingProfileKind": "Recurring", "recurrencyKind": "Daily"}
                if len(periods) > 1
                else {}
            )
            yield box.address() | self._request(
                box, self._id(box, 0), self._long_ago, periods, stackLevel=0, **kind
            )

    def by_charger(self) -> Iterator[Entry]:
        """A profile replaces one with its id or its level. So dated plans of even and of odd days
        have their own, and tomorrow's leaves today's in force."""
        in_amperes = [plug in self._boxes and self._boxes[plug].unit == "A" for plug in self._plugs]
        setpoints = self._setpoints(np.array(in_amperes, bool))
        size = setpoints.charger.max(initial=0) + self._tables.stations.chargers.max() + 1
        rows = groups(setpoints.station * size + setpoints.charger)
        summary = self._plan.summary
        began = changes_in(summary).get("first_start") or self._tables.settings.stamp(0)
        parity = datetime.fromisoformat(began).toordinal() % 2
        for (station, charger), box in self._boxes.items():
            periods = self._periods(take(setpoints, rows.get(station * size + charger, slice(0))))
            start = self._time(self._first)
            if self._choices.profiles == "bay":
                request = self._request(
                    box, self._choices.first_id + box.connector - 1, start, periods
                )
            else:
                level = (self._choices.stack_level or 0) + parity
                request = self._request(
                    box,
                    self._id(box, 1 + parity),
                    start,
                    periods,
                    stackLevel=level,
                    **self._validity,
                )
            yield box.address() | request

    def by_vehicle(self) -> Iterator[Entry]:
        """Each vehicle has a profile for every moment of the plan, as it would otherwise draw the
        fallback beside the others' plan. There is one for each unit that its place's chargers
        take."""
        tables = self._tables
        place = tables.stations.place if tables.is_in_place else np.arange(tables.station_count)
        by_unit: dict[int, dict[str, Box]] = {}
        for (station, _), box in self._boxes.items():
            by_unit.setdefault(int(place[station]), {}).setdefault(box.unit, box)
        self._warn_of_circuits()
        self._warn_of_phases()
        units = [
            by_unit.get(int(place[station]), {}) if station >= 0 else {}
            for station in self._station
        ]
        setpoints = self._setpoints(np.array(["A" in each for each in units], bool))
        cells = groups(setpoints.row)
        start, stop = (to_numpy(self._plan.schedule[name]) for name in ("first_slot", "last_slot"))
        owner = dict(zip(tables.vehicle_ids, own_ids(tables), strict=True))
        sessions: dict[str, list[int]] = {name: [] for name in (*owner.values(), *tables.idle_ids)}
        labels = self._plan.schedule["vehicle_id"].to_pylist()
        for row in sorted(cells, key=start.__getitem__):
            sessions[owner[labels[row]]].append(row)

        lowest = self._choices.first_id + IDS_OF_A_CONNECTOR * max(
            (box.connector for box in self._boxes.values()), default=0
        )
        numbers = _numbers_of(sessions)
        # SteVe takes no validity on a transaction's profile, so there its schedule lapses instead.
        seconds = round((tables.settings.slots - self._first) * tables.settings.slot_minutes * 60)
        lapse: dict[str, Any] = (
            {"duration": seconds} if self._choices.version == "ocpp16" else self._validity
        )
        anywhere = {box.unit: box for box in reversed(self._boxes.values())}
        for name, rows in sessions.items():
            edges = [self._first, *stop[rows[:-1]].tolist(), tables.settings.slots]
            for row, since, until in zip(rows or [-1], edges, edges[1:], strict=False):
                own = take(setpoints, cells.get(row, slice(0)))
                planned = self._boxes.get(self._plugs[row]) if rows else None
                for unit, box in (units[row] if rows else anywhere).items():
                    in_watts = own._replace(
                        limit=np.floor(own.limit * own.kw_per_unit * 1000 + 1e-6).astype(np.int64)
                    )
                    periods = self._periods(in_watts if unit == "W" else own)
                    box = planned if planned and planned.unit == unit else box
                    request = self._request(
                        box,
                        lowest + numbers[name],
                        self._time(self._first),
                        periods,
                        chargingProfilePurpose="TxProfile",
                        **lapse,
                    )
                    yield (
                        {
                            "vehicle_id": name,
                            "from": self._time(since),
                            "until": self._time(until),
                            "unit": unit,
                        }
                        | box.address()
                        | request
                    )

    def _warn_of_circuits(self) -> None:
        tables = self._tables
        site = tables.stations.site
        meter = np.append(meters(tables), -1)[site]
        for own in groups(meter).values():
            if len(others := own[site[own] != site[own[0]]]):
                self.warnings.append(
                    MIXED_CIRCUITS.format(tables.station_ids[own[0]], tables.station_ids[others[0]])
                )
                return

    def _warn_of_phases(self) -> None:
        by_phases = {box.phases: box.station_id for box in self._boxes.values()}
        fewer = [phases for phases in by_phases if 0 < phases < USUAL_PHASES]
        if fewer and len(by_phases) > 1:
            one = by_phases.pop(fewer[0])
            self.warnings.append(MIXED_PHASES.format(one, next(iter(by_phases.values()))))

    def _setpoints(self, in_amperes: Array) -> Setpoints:
        """In order of time."""
        setpoints, warnings = setpoints_of(
            self._tables, self._plan, in_amperes, self._choices.profiles
        )
        self.warnings += warnings
        return take(setpoints, np.argsort(setpoints.slot, kind="stable"))

    def _id(self, box: Box, which: int) -> int:
        return self._choices.first_id + IDS_OF_A_CONNECTOR * (box.connector - 1) + which

    def _time(self, slot: int, later: timedelta = timedelta()) -> str:
        settings = self._tables.settings
        moment = datetime.fromisoformat(settings.stamp(slot * settings.slot_minutes))
        return f"{moment.astimezone(UTC) + later:%Y-%m-%dT%H:%M:%SZ}"

    def _periods(self, setpoints: Setpoints) -> list[dict[str, int]]:
        return _periods(setpoints, self._first, self._tables.settings.slot_minutes * 60)

    def _request(
        self,
        box: Box,
        number: int,
        start: str,
        periods: list[dict[str, int]],
        duration: int | None = None,
        **fields: Any,
    ) -> Entry:
        if len(periods) > self._most_periods:
            self.faults.append(
                f"charger {box.charger} of {box.station_id} needs {len(periods)} periods, and "
                f"{self._most_periods} are "
                "allowed; plan a shorter horizon, or with longer slots"
            )
        usual = {
            "stackLevel": self._choices.stack_level,
            "chargingProfilePurpose": "TxDefaultProfile",
            "chargingProfileKind": "Absolute",
        }
        if 0 < box.phases < USUAL_PHASES:
            periods = [
                each | {"numberPhases": min(each.get("numberPhases", USUAL_PHASES), box.phases)}
                for each in periods
            ]
        schedule = {
            **({"duration": duration} if duration else {}),
            "startSchedule": start,
            "chargingRateUnit": box.unit,
            "chargingSchedulePeriod": periods,
        }
        is_16 = self._choices.version == "ocpp16"
        clear: Entry = (
            {"clear": {"id" if is_16 else "chargingProfileId": number}}
            if self._choices.clear_first
            else {}
        )
        if is_16:
            profile = {"chargingProfileId": number, **usual, **fields, "chargingSchedule": schedule}
            return clear | {
                "request": {"connectorId": box.connector, "csChargingProfiles": profile}
            }
        profile = {
            "id": number,
            **usual,
            **fields,
            "chargingSchedule": [{"id": number, **schedule}],
        }
        return clear | {"request": {"evseId": box.connector, "chargingProfile": profile}}


def _numbers_of(vehicles: Iterable[str]) -> dict[str, int]:
    """They follow from the names alone, so each stays the same whoever else is in a re-plan. A
    charger refuses a second id for one transaction."""
    owners: dict[int, str] = {}
    for name in sorted(vehicles):
        number = zlib.crc32(name.encode()) % VEHICLE_IDS
        while number in owners:
            number += 1
        owners[number] = name
    return {name: number for number, name in owners.items()}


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


def as_json(entries: list[dict[str, Any]]) -> str:
    """One request to a line."""
    return "[" + ",".join(f"\n{json.dumps(entry)}" for entry in entries) + "\n]\n"


def is_export(data: bytes) -> bool:
    try:
        entries = json.loads(data)
    except ValueError:
        return False
    keys = {"station_id", "charger", "request"}
    return isinstance(entries, list) and all(
        isinstance(entry, dict) and set(entry) >= keys for entry in entries
    )
