"""`solve` and `check`."""

import os
from datetime import datetime, time
from numbers import Integral
from zoneinfo import ZoneInfo

from distsolve.checker.verdict import Verdict, judge
from distsolve.errors import InputError
from distsolve.instance import Facts, Instance
from distsolve.io.horizon import Horizon
from distsolve.io.instance.reading import read
from distsolve.io.plans import read_plan
from distsolve.io.settings import instant
from distsolve.io.tables import times
from distsolve.io.tables.numbers import Ambiguous
from distsolve.options import Options
from distsolve.plan import Plan
from distsolve.runtime.runner import Runner
from distsolve.runtime.task import cores
from distsolve.solver import Clock, Job, solve_job

Location = str | os.PathLike[str]
Now = str | int | datetime | time


def solve(
    instance: Instance | Location,
    *,
    method: str = "auto",
    engine: str = "auto",
    time_limit: float = 60.0,
    gap: float | None = None,
    alpha: float = 0.1,
    seed: int = 0,
    ray: str = "auto",
    workers: int | None = None,
    previous: Plan | Location | None = None,
    now: Now | None = None,
) -> Plan:
    """Serve as many vehicles as possible, at least cost, and return the checked plan.

    The options are the flags of `distsolve solve`. At the time limit, or on Ctrl-C, the result is
    the best plan so far. Raises `InputError` for bad input and `SolveError` for a failed run.
    """
    clock, options = Clock(), Options(method, engine, time_limit, gap, alpha, seed, ray, workers)
    job = make_job(instance, options, previous, now)
    with Runner(ray, workers) as runner:
        return solve_job(job, runner, clock)


def check(instance: Instance | Location, plan: Plan | Location | None = None) -> Verdict | None:
    """Hold a plan against every rule, and return its recomputed `cost` and `lower_bound`.

    Raises `InvalidPlanError` with the breaches. Without a plan, only the instance is validated.
    """
    instance = _as_instance(instance)
    return None if plan is None else judge(instance, _as_plan(plan), cores())


def make_job(
    instance: Instance | Location,
    options: Options,
    previous: Plan | Location | None,
    now: Now | None,
) -> Job:
    require_both(previous, now)
    instance = _as_instance(instance)
    if previous is None or now is None:
        return Job(instance, options)
    return Job(instance, options, _as_plan(previous), _minutes_into(instance, now))


def require_both(previous: object, now: object) -> None:
    if (previous is None) != (now is None):
        raise InputError("--previous and --now go together; give both, or neither")


def _as_instance(instance: Instance | Location) -> Instance:
    return instance if isinstance(instance, Instance) else read(instance)


def _as_plan(plan: Plan | Location) -> Plan:
    return plan if isinstance(plan, Plan) else read_plan(plan)


def _minutes_into(instance: Instance, now: Now) -> float:
    settings = Facts(instance).settings
    if not settings.has_clock:
        whole = isinstance(now, Integral) or str(now).isdecimal()
        if not whole or not 1 <= int(str(now)) <= settings.slots:
            raise InputError(f"--now is {now!r}: give a slot from 1 to {settings.slots}")
        return (int(str(now)) - 1) * settings.slot_minutes
    zone = ZoneInfo(str(settings.timezone))
    horizon = Horizon(settings.start, 60 * settings.slot_minutes, settings.slots, zone)
    try:
        moment = times.parse(now, times.settle_order([now], (horizon.start, horizon.end)))
    except ValueError as error:
        why = "has the day or the month first" if isinstance(error, Ambiguous) else "is not a time"
        raise InputError(f"--now {now!r} {why}; write it like 2026-03-14T18:30") from None
    if isinstance(moment, time):
        if horizon.end - horizon.start > times.DAY + 3600:
            raise InputError(f"--now {now!r} may be on several days of the horizon; add its date")
        seconds = horizon.next_showing(times.second_of_day(moment), horizon.start)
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
