"""Line a previous plan up with today's instance: its ids, and its slots."""

import re
from datetime import datetime
from decimal import Decimal

import pyarrow as pa

from distsolve.base.arrays import to_arrow, to_numpy
from distsolve.base.errors import InputError
from distsolve.data.tables import Settings, Tables
from distsolve.objects.plan import Plan

NUMBER = re.compile(r"[+-]?\d+([.,]\d*)?([eE]\+?\d{1,2})?")
NOTICEABLE_KWH = 0.5  # by which a battery must miss the plan for a fixed session to be planned anew
CLOCK_COLUMNS = ("depart", "start", "end", "energy_kwh", "power_kw", "km")


def slots_since(settings: Settings, previous: Plan) -> int:
    """By how many slots the horizon has moved on."""
    before = previous.summary.get("horizon")
    names = previous.schedule.column_names
    if settings.has_clock != ("depart" in names):
        raise InputError("--previous is a plan for the other form of instance; give this one's")
    if not settings.has_clock or not before:
        return 0
    shift = settings.start - datetime.fromisoformat(before["start"]).timestamp()
    shift /= 60 * settings.slot_minutes
    if before["slot_minutes"] != settings.slot_minutes or abs(shift - round(shift)) > 1e-6:
        raise InputError(
            f"--previous has slots of {before['slot_minutes']:g} minutes from {before['start']}; "
            "keep slot_minutes, and move start only by whole slots"
        )
    return round(shift)


def made_at(settings: Settings, previous: Plan) -> float:
    """The minute of today's horizon at which the previous plan was a re-plan; else 0."""
    replan = previous.summary.get("replan")
    moved = slots_since(settings, previous) * settings.slot_minutes
    return max(0.0, float(replan["now_minutes"]) - moved) if replan else 0.0


def lined_up(tables: Tables, previous: Plan, notes: list[str]) -> tuple[pa.Table, pa.Table | None]:
    """The previous schedule and power, with today's spelling of ids and today's count of slots."""
    table = previous.schedule
    shift = slots_since(tables.settings, previous)
    if tables.settings.has_clock and (lost := set(CLOCK_COLUMNS) - set(table.column_names)):
        raise InputError(f"--previous has lost the column {min(lost)} of schedule.csv; restore it")
    others = {"vehicle_id": previous.unserved["vehicle_id"].to_pylist(), "station_id": []}
    today = {
        "vehicle_id": [*tables.vehicle_ids, *tables.idle_ids],
        "station_id": tables.station_ids,
    }
    renamed = {
        name: _respelt({*table[name].to_pylist(), *others[name]}, set(ids), name)
        for name, ids in today.items()
    }
    for name, ids in renamed.items():
        if ids:
            example = "{!r} is now {!r}".format(*min(ids.items()))
            notes.append(f"Matched {len(ids):,} respelt {name}s of the previous plan: {example}.")
    power = previous.power
    if power is not None:  # it may not have been through the same spreadsheet
        own = _respelt(set(power["vehicle_id"].to_pylist()), set(today["vehicle_id"]), "vehicle_id")
        power = _updated(power, {"vehicle_id": own}, shift)
    return _updated(table, renamed, shift), power


def _updated(table: pa.Table, renamed: dict[str, dict[str, str]], shift: int) -> pa.Table:
    for i, name in enumerate(table.column_names):
        if name.endswith("slot"):
            table = table.set_column(i, name, to_arrow(to_numpy(table[name]) - shift))
        elif ids := renamed.get(name):
            table = table.set_column(
                i, name, to_arrow([ids.get(each, each) for each in table[name].to_pylist()])
            )
    return table


def _plain(name: str) -> object:
    """What is left of an id that has been through a spreadsheet."""
    return Decimal(name.replace(",", ".")) if NUMBER.fullmatch(name) else name.casefold()


def _respelt(old: set[str], new: set[str], column: str) -> dict[str, str]:
    """Today's spelling of the ids that are gone. Raises where that cannot be told."""
    gone: dict[object, list[str]] = {}
    come: dict[object, list[str]] = {}
    for side, names in ((gone, old - new), (come, new - old)):
        for name in sorted(names):
            side.setdefault(_plain(name), []).append(name)
    remedy = "a spreadsheet may have changed the ids; restore them, and format the column as text"
    for plain in gone.keys() & come.keys():
        if len(gone[plain]) + len(come[plain]) > 2:
            raise InputError(
                f"--previous has the {column} {' and '.join(gone[plain])}, and the instance "
                f"{' and '.join(come[plain])}: {remedy}"
            )
    for one, other in ((gone, come), (come, gone)):
        if cut := _rounded(one.keys() - other.keys(), one, other.keys() - one.keys()):
            raise InputError(f"the {column} {cut} has lost digits: {remedy}")
    return {gone[plain][0]: come[plain][0] for plain in gone.keys() & come.keys()}


def _rounded(
    plains: set[object], names: dict[object, list[str]], others: set[object]
) -> str | None:
    """An id such as 8.61234E+14 that stands for a longer one among the others."""
    sizes = {each.adjusted() for each in others if isinstance(each, Decimal)}
    for plain in plains:
        if (
            isinstance(plain, Decimal)
            and "e" in names[plain][0].lower()
            and plain.adjusted() in sizes
        ):
            return names[plain][0]
    return None
