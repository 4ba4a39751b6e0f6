"""`--now`: the moment from which a plan is made again."""

from datetime import datetime, time
from math import floor
from numbers import Integral

from distsolve.base.errors import InputError
from distsolve.data.tables import Settings, Tables
from distsolve.io.horizon import JUST_BEFORE, Horizon, horizon_of
from distsolve.io.settings import instant
from distsolve.io.tables import times
from distsolve.io.tables.numbers import Ambiguous

Now = str | int | datetime | time


def read_now(now: Now, settings: Settings, last: float) -> float:
    """Minutes into the horizon. `last` is the minute at which the previous plan was made."""
    minute = _on_the_clock(now, settings, last) if settings.has_clock else _of_slot(now, settings)
    if minute < last - 1e-6:
        then = settings.stamp(last) if settings.has_clock else f"slot {last / 60 + 1:.0f}"
        raise InputError(
            f"--now {now!r} is before {then}, for which the previous plan was made; its sessions "
            "have begun by then, so give that time or a later one"
        )
    return minute


def _of_slot(now: Now, settings: Settings) -> float:
    whole = isinstance(now, Integral) or str(now).isdecimal()
    if not whole or not 1 <= int(str(now)) <= settings.slots:
        raise InputError(f"--now is {now!r}: give a slot from 1 to {settings.slots}")
    return (int(str(now)) - 1) * settings.slot_minutes


def _on_the_clock(now: Now, settings: Settings, last: float) -> float:
    horizon = horizon_of(settings)
    zone = horizon.zone
    try:
        moment = times.parse(now, times.settle_order([now], (horizon.start, horizon.end)))
    except ValueError as error:
        why = "has the day or the month first" if isinstance(error, Ambiguous) else "is not a time"
        raise InputError(f"--now {now!r} {why}; write it like 2026-03-14T18:30") from None
    if isinstance(moment, time):
        if not horizon.is_one_day:
            raise InputError(f"--now {now!r} may be on several days of the horizon; add its date")
        seconds = _dated(times.second_of_day(moment), horizon, horizon.start + 60 * last)
    else:
        try:
            seconds = instant(moment, zone, None)
        except ValueError:
            raise InputError(
                f"--now {now!r} falls in a change of the clocks; add its offset"
            ) from None
    if seconds >= horizon.end:
        raise InputError(
            f"--now {now!r} is past the horizon's end, {times.show(horizon.end, zone)}"
        )
    return max(0.0, seconds - horizon.start) / 60


def _dated(of_day: float, horizon: Horizon, last: float) -> float:
    """A time just before the start is that, unless the previous plan was made nearer its return."""
    coming = horizon.next_showing(of_day, horizon.start)
    past = horizon.last_showing(of_day, horizon.start)
    is_early = horizon.start - past <= JUST_BEFORE and abs(last - past) < abs(coming - last)
    return past if is_early else coming


def require_past_readings(tables: Tables, minute: float) -> None:
    """One in the same minute counts as past."""
    stamp = tables.settings.stamp
    names = tables.readings.vehicle_id.to_pylist()
    rows = zip(names, tables.readings.storage, tables.readings.time.tolist(), strict=True)
    faults = [
        f"the reading of {name or tables.storage_ids[storage]} at {stamp(read_at)} is after --now, "
        f"{stamp(minute)}; correct its time or its time zone, or give a later --now"
        for name, storage, read_at in rows
        if read_at >= floor(minute + 1e-6) + 1
    ]
    if faults:
        raise InputError(faults)
