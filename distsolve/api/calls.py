"""`solve`, `simulate` and `check`."""

import os
from collections.abc import Iterable
from dataclasses import replace

from distsolve.api.job import Clock, Job, Replay
from distsolve.api.pipeline import solve_job
from distsolve.base.errors import InputError, warnings_among
from distsolve.checker.verdict import Verdict, judge, on_threads
from distsolve.data import words
from distsolve.data.options import Options, ReplayOptions
from distsolve.data.summary import changes_in
from distsolve.io.now import Now, read_now, require_past_readings
from distsolve.objects.instance import Instance, read
from distsolve.objects.plan import Plan, read_plan
from distsolve.operate.matching import planned_at
from distsolve.runtime.runner import Runner
from distsolve.runtime.task import cores

FROM_READINGS = "Planned from {}, the time of the latest reading; --now sets another."

Location = str | os.PathLike[str]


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
    strict: bool = False,
) -> Plan:
    """Serve as many vehicles as possible, at least cost, and return the checked plan.

    The options are the flags of `distsolve solve`. At the time limit, or on Ctrl-C, the result is
    the best plan so far. Raises `InputError` for bad input and `SolveError` for a failed run.
    """
    clock = Clock()
    options = Options(method, engine, time_limit, gap, alpha, seed, ray, workers, strict)
    job = make_job(instance, options, previous, now)
    with Runner(ray, workers) as runner:
        plan = solve_job(job, runner, clock)
    refuse_warnings(words.notes(plan.summary), strict)
    return plan


def check(instance: Instance | Location, plan: Plan | Location | None = None) -> Verdict | None:
    """Hold a plan against every rule, and return its recomputed `cost` and `lower_bound`.

    Raises `InvalidPlanError` with the breaches. Without a plan, only the instance is validated.
    """
    if plan is None:
        as_instance(instance)
        return None
    plan = _as_plan(plan)
    return judge(beside(instance, plan)._whole, plan, on_threads(cores()))


def simulate(
    instance: Instance | Location,
    *,
    every: float | None = None,
    known: str | None = None,
    actual: Instance | Location | None = None,
    expected_peak: float | None = None,
    engine: str = "auto",
    time_limit: float = 60.0,
    gap: float | None = None,
    seed: int = 0,
    ray: str = "auto",
    workers: int | None = None,
    strict: bool = False,
) -> Plan:
    """Replay an instance without hindsight, and return the checked plan of what was drawn.

    The options are the flags of `distsolve simulate`. The summary's `simulation` has the costs to
    compare it with.
    """
    from distsolve.api.replay import run_replay

    clock = Clock()
    options = Options(
        "auto", engine, time_limit, gap, seed=seed, ray=ray, workers=workers, strict=strict
    )
    replay = make_replay(instance, options, ReplayOptions(every, known, expected_peak), actual)
    with Runner(ray, workers) as runner:
        plan = run_replay(replay, runner, clock)
    refuse_warnings(words.notes(plan.summary), strict)
    return plan


def make_replay(
    instance: Instance | Location,
    options: Options,
    rules: ReplayOptions,
    actual: Instance | Location | None,
) -> Replay:
    expected = as_instance(instance)._for_solving()
    real = None if actual is None else as_instance(actual)._for_solving()
    refuse_warnings([*expected.notes, *(real.notes if real else ())], options.strict)
    return Replay(expected, options, rules, real)


def make_job(
    instance: Instance | Location,
    options: Options,
    previous: Plan | Location | None,
    now: Now | None,
) -> Job:
    instance = as_instance(instance, now is not None or previous is not None)
    if previous is not None and now is None and not instance._tables.has_readings:
        raise InputError("--previous needs --now, or a table of readings that tells the time")
    plan = None if previous is None else _as_plan(previous)
    instance = instance._beside(plan)._for_solving()
    refuse_warnings(instance.notes, options.strict)
    tables = instance._tables
    if now is None and not tables.has_readings:
        return Job(instance, options)
    last = 0.0 if plan is None else max(planned_at(tables.settings, plan), 0.0)
    read_at = tables.readings.time.max(initial=0)
    if now is None:
        minute = max(last, float(read_at))
        note = FROM_READINGS.format(tables.settings.stamp(minute))
        return Job(replace(instance, notes=(*instance.notes, note)), options, plan, minute)
    minute = read_now(now, tables.settings, last)
    require_past_readings(tables, minute)
    return Job(instance, options, plan, minute)


def refuse_warnings(notes: Iterable[str], is_strict: bool) -> None:
    if is_strict and (warnings := warnings_among(notes)):
        raise InputError(warnings)


def as_instance(instance: Instance | Location, is_live: bool = False) -> Instance:
    return instance if isinstance(instance, Instance) else read(instance, live=is_live)


def beside(instance: Instance | Location, plan: Plan) -> Instance:
    """As it was read for that plan."""
    return as_instance(instance, bool(changes_in(plan.summary)))._beside(plan)


def _as_plan(plan: Plan | Location) -> Plan:
    return plan if isinstance(plan, Plan) else read_plan(plan)
