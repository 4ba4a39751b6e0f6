"""One solve: hold the deadline, keep the best plan, and check it."""

import math
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

from distsolve.answer.assemble import assemble
from distsolve.base.budget import Budget, OutOfTime
from distsolve.base.errors import WARNING, InputError, InvalidPlanError, SolveError
from distsolve.checker.verdict import Spread, judge
from distsolve.data.instance import Instance
from distsolve.data.options import Options
from distsolve.data.plan import Plan, StopReason
from distsolve.data.tables import Tables
from distsolve.engines import choose_engine, release_licence
from distsolve.engines.model import Limits
from distsolve.operate.prepare import prepare
from distsolve.runtime.runner import Runner
from distsolve.runtime.task import Shared, Task
from distsolve.sessions.choice import Route, choose
from distsolve.sessions.loop import StationFailed
from distsolve.sessions.problem.problem import make_problem
from distsolve.sessions.run.bounds import Bounds
from distsolve.sessions.run.incumbent import Incumbent
from distsolve.sessions.run.run import Run
from distsolve.sessions.strategy import run_method
from distsolve.site.circuits import meters
from distsolve.solving.dispatcher import Dispatcher
from distsolve.solving.log import Listener, Log, Stopwatch

POLL = 0.02  # seconds between looks at the clock
GRACE = 0.3  # seconds for a method that is about to end by itself
# Seconds to assemble, check and write a plan, at about twice what was measured: at least, and for
# each vehicle in the driver. Then in the check's tasks, for each vehicle and station, and for each
# vehicle with a battery or a profile.
CLOSING = 0.1
CLOSING_PER_VEHICLE = 1.5e-5
CHECK_PER_PAIR = 2e-8
CHECK_PER_PROFILE = 2e-4
CHECK_PATIENCE = 2.0  # seconds for each turn of the workers, which takes under one
PROBE_SHARE = 0.2  # of the time limit, for a licence server to answer
ONLY_FIRST_PLAN = WARNING + (
    "nothing better than charging on arrival was found within the time limit; allow more time"
)
GAVE_UP = WARNING + "a step of the search gave up before the time limit, a fault in distsolve"
MOST_CLOSING_SHARE = 1 / 3  # of the time limit


@dataclass(frozen=True)
class Job:
    instance: Instance
    options: Options
    previous: Plan | None = None
    now: float = 0.0  # minutes into the horizon


@dataclass(frozen=True)
class Clock:
    """When the time limit began to run, and how the user may cut it short."""

    began: float = field(default_factory=time.monotonic)
    interrupt: threading.Event = field(default_factory=threading.Event)


def solve_job(job: Job, runner: Runner, clock: Clock, listener: Listener | None = None) -> Plan:
    """Raises `KeyboardInterrupt` only if the user interrupts before there is any plan."""
    tables = job.instance._tables
    stopwatch = Stopwatch(clock.began, runner.trace.add_phase if runner.trace else None)
    if job.options.method == "paper" and tables.has_real_bill:
        raise InputError(
            "--method paper knows no smart stations, demand charges or batteries, which this "
            "instance has; use auto, exact or priced"
        )
    seconds = _search_time(job, runner.threads) - (time.monotonic() - clock.began)
    budget = Budget(seconds, clock.interrupt)
    engine, notes = choose_engine(job.options.engine, budget.share(PROBE_SHARE))
    options = replace(job.options, engine=engine)
    problem = make_problem(tables)
    replan = None
    warm = None
    if job.previous:
        limits = Limits(Budget(float("inf")), seed=options.seed, engine=options.engine)
        replan, on_changes = prepare(tables, problem, job.previous, job.now, limits)
        notes += on_changes
        problem = replan.problem
        warm = replan.warm
    choice = choose(problem, options)
    log = Log(choice.method, listener, notes=notes)
    tasks = Dispatcher(problem, runner, budget)
    run = Run(problem, options, tasks, Incumbent(problem), Bounds(problem), stopwatch, log)

    try:
        stop_reason = _supervise(run, lambda: run_method(run, choice, warm))
    except StationFailed as failure:
        raise SolveError(
            f"scheduling {_name(tables, failure.station)} failed: {failure.cause}"
        ) from failure
    finally:
        release_licence()
    run = run.snapshot()
    run.log.notes += runner.notes
    if stop_reason == "time_limit" and run.incumbent.plan is run.incumbent.baseline:
        run.log.notes.append(ONLY_FIRST_PLAN)
    # A small plain solve is over before the kernel that verifies shadow prices has loaded.
    with_duals = choice.route is Route.POOLS or tables.has_real_bill
    plan = assemble(job.instance, run, stop_reason, replan, with_duals)
    try:
        judge(tables, plan, _on_the_workers(runner, clock))
    except InvalidPlanError as error:
        raise SolveError(f"the plan failed the check, a fault in distsolve:\n{error}") from error
    return _with_timing(plan, run)


def _search_time(job: Job, threads: int) -> float:
    """The time limit, less what it takes to close. It counts on no cores but the driver's."""
    tables = job.instance._tables
    limit = job.options.time_limit
    check = CHECK_PER_PAIR * tables.station_count + CHECK_PER_PROFILE * tables.has_real_bill
    closing = CLOSING + tables.vehicle_count * (CLOSING_PER_VEHICLE + check / threads)
    return limit - min(closing, MOST_CLOSING_SHARE * limit)


def _on_the_workers(runner: Runner, clock: Clock) -> Spread:
    """The check's parts as tasks. If the workers do not deliver, they run here: a plan in hand is
    never lost to a cluster."""

    def spread(function: Callable[..., Any], common: Any, parts: Sequence[Any]) -> list[Any]:
        shared = Shared(common)
        tasks = [Task("checking", (shared, part)) for part in parts]
        if len(tasks) > 1 and runner.on_ray:
            with suppress(OutOfTime, SolveError):
                patience = CHECK_PATIENCE * (1 + len(tasks) / runner.workers)
                return runner.map(function, tasks, Budget(patience, clock.interrupt))
        return Runner("off", runner.threads, runner.trace).map(function, tasks, Budget(math.inf))

    return spread


def _name(tables: Tables, station: int) -> str:
    site = tables.station("site")[station]
    if site < 0:
        return f"station {tables.station_ids[station]}"
    return f"site {tables.site_ids[meters(tables)[site]]}"


def _with_timing(plan: Plan, run: Run) -> Plan:
    phases = run.stopwatch.seconds_by_phase()
    run.stopwatch.switch("writing")
    phases["check"] = phases.pop("end")
    timing = {
        "seconds": run.stopwatch.now().seconds,
        "phase_seconds": {name: round(each, 3) for name, each in phases.items()},
        "task_seconds": round(run.tasks.seconds, 3),
    }
    details = ("theta", "charger_value", "peaks", "history")  # long, so they go last
    summary = {key: value for key, value in plan.summary.items() if key not in details}
    return replace(plan, summary=summary | timing | {key: plan.summary[key] for key in details})


def _supervise(run: Run, method: Callable[[], StopReason]) -> StopReason:
    """Run the method in a thread, so that nothing it waits for can hold up the answer."""
    errors: list[BaseException] = []
    outcome: list[StopReason] = []
    done = threading.Event()
    budget = run.tasks.budget

    def work() -> None:
        try:
            outcome.append(method())
            run.tasks.runner.connect(budget)  # a cluster that cannot be had is never passed over
        except BaseException as error:
            errors.append(error)
        done.set()

    threading.Thread(target=work, name="distsolve-method", daemon=True).start()
    while not done.is_set() and not (
        budget.spent() and (run.incumbent.plan or budget.interrupt.is_set())
    ):
        try:
            done.wait(POLL)
        except KeyboardInterrupt:
            budget.interrupt.set()
    finished = done.wait(GRACE) and not errors
    had_time = budget.left() > GRACE
    budget.end()
    if errors and not isinstance(errors[0], OutOfTime):
        raise errors[0]
    if run.incumbent.plan is None:
        raise KeyboardInterrupt
    if budget.interrupt.is_set():
        return "interrupted"
    run.tasks.runner.require_cluster()
    if errors and had_time:
        run.log.notes.append(GAVE_UP)
        return "stalled"
    if not finished:
        run.tasks.runner.require_cpus()
    return outcome[0] if finished else "time_limit"
