"""One solve: hold the deadline, keep the best plan, and check it."""

import math
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Generic, NamedTuple, TypeVar

from distsolve.answer.assemble import assemble
from distsolve.base.budget import Budget
from distsolve.base.errors import WARNING, InputError, InvalidPlanError, SolveError
from distsolve.checker.verdict import Spread, judge
from distsolve.data.claims import StopReason
from distsolve.data.forms import as_sessions, in_place, rules_in_place
from distsolve.data.options import Options, ReplayOptions
from distsolve.data.tables import Tables
from distsolve.engines import choose_engine, release_licence
from distsolve.engines.model import Limits
from distsolve.objects.instance import Instance
from distsolve.objects.labels import with_stays
from distsolve.objects.plan import Plan
from distsolve.operate.prepare import prepare
from distsolve.runtime.runner import Runner
from distsolve.runtime.task import Shared, Task
from distsolve.sessions.choice import Route, choose
from distsolve.sessions.problem.problem import make_problem
from distsolve.sessions.run.bounds import Bounds
from distsolve.sessions.run.incumbent import Incumbent
from distsolve.sessions.run.run import Run
from distsolve.sessions.strategy import run_method
from distsolve.site.circuits import meters
from distsolve.solving.course import Course
from distsolve.solving.dispatcher import Dispatcher
from distsolve.solving.failures import failure_of
from distsolve.solving.log import Listener, Log, Stopwatch
from distsolve.solving.question import Question
from distsolve.solving.supervisor import supervise

# Seconds to assemble, check and write a plan, at about twice what was measured: at least, and for
# each vehicle in the driver. Then in the check's tasks, for each vehicle with a battery or a
# profile. A method keeps back the time for checking its bound itself.
CLOSING = 0.1
CLOSING_PER_VEHICLE = 1.5e-5
CHECK_PER_PROFILE = 2e-4
CLOSING_SHARE = 0.02  # of the time limit, for the tasks that are still running and for noise
CLOSING_PER_DUTY_SLOT = 1e-6  # for each vehicle and slot, where vehicles have duties
CLOSING_PER_CHARGE_SLOT = 6e-6  # for each demand charge and slot, in the bill and its bound
CHECK_PATIENCE = 2.0  # seconds for each turn of the workers, which takes under one
PROBE_SHARE = 0.2  # of the time limit, for a licence server to answer
ONLY_FIRST_PLAN = WARNING + (
    "nothing better than charging on arrival was found within the time limit; allow more time"
)
LEFT_OUT = WARNING + "{} left out, as --method paper cannot plan that"
MOST_CLOSING_SHARE = 1 / 3  # of the time limit
FELL_BACK = "{}. This is the last plan that passes the check, without the search's proofs"

C = TypeVar("C", bound=Course)


@dataclass(frozen=True)
class Job:
    instance: Instance
    options: Options
    previous: Plan | None = None
    now: float | None = None  # minutes into the horizon, in a re-plan
    question: Question | None = None  # if the cost does not matter


@dataclass(frozen=True)
class Replay:
    instance: Instance
    options: Options
    rules: ReplayOptions
    actual: Instance | None = None


@dataclass(frozen=True)
class Clock:
    """When the time limit began to run, and how the user may cut it short."""

    began: float = field(default_factory=time.monotonic)
    interrupt: threading.Event = field(default_factory=threading.Event)


class Searched(NamedTuple, Generic[C]):
    """A search that has ended."""

    done: C  # its snapshot
    stop_reason: StopReason
    assemble: Callable[[C, StopReason, bool], Plan]  # the flag says whether to give reasons


def solve_job(job: Job, runner: Runner, clock: Clock, listener: Listener | None = None) -> Plan:
    """Raises `KeyboardInterrupt` only if the user interrupts before there is any plan."""
    stopwatch = Stopwatch(clock.began, runner.trace.add_phase if runner.trace else None)
    job = _solvable(job)
    tables = job.instance._tables
    seconds = _search_time(job, runner.threads) - (time.monotonic() - clock.began)
    budget = Budget(seconds, clock.interrupt)
    engine, notes = choose_engine(job.options.engine, budget.share(PROBE_SHARE))
    job = replace(job, options=replace(job.options, engine=engine))
    log = Log(job.options.method, listener, notes=notes)
    try:
        solve = _solve_duties if tables.is_in_place else _solve_sessions
        searched: Searched[Any] = solve(job, runner, budget, stopwatch, log)
    finally:
        release_licence()
    plan = _answer(searched, partial(checked, tables, runner=runner, clock=clock))
    plan = _with_first_start(plan, job.previous)
    return with_stays(tables, _with_timing(plan, searched.done))


def _answer(searched: Searched[C], check: Callable[[Plan], Plan]) -> Plan:
    """The best plan. If its answer cannot be made or fails the check, one that claims less."""
    done, stop_reason, assemble = searched
    try:
        return check(assemble(done, stop_reason, True))
    except Exception as error:
        done.log.failures.append(FELL_BACK.format(failure_of("making the answer", error)))
        stop_reason = "interrupted" if stop_reason == "interrupted" else "failed"
        for fallback in done.fallbacks():
            with suppress(Exception):
                return check(assemble(fallback, stop_reason, False))
        raise


def _with_first_start(plan: Plan, previous: Plan | None) -> Plan:
    """A chain of re-plans remembers where its horizon first began, so that its dated profiles keep
    replacing each other."""
    if previous is None or not previous.summary.get("horizon"):
        return plan
    first = (previous.summary.get("replan") or {}).get("first_start") or previous.summary[
        "horizon"
    ]["start"]
    if first == plan.summary["horizon"]["start"]:
        return plan
    return replace(
        plan, summary={**plan.summary, "replan": plan.summary["replan"] | {"first_start": first}}
    )


def checked(tables: Tables, plan: Plan, runner: Runner, clock: Clock) -> Plan:
    try:
        judge(tables, plan, _on_the_workers(runner, clock))
    except InvalidPlanError as error:
        raise SolveError(f"the plan failed the check, a fault in distsolve:\n{error}") from error
    return plan


def _solvable(job: Job) -> Job:
    """Raise if the options ask for what the instance does not allow."""
    tables = job.instance._tables
    is_paper = job.options.method == "paper"
    notes = job.instance.notes
    if is_paper and tables.is_in_place and not tables.has_duties:
        if rules := rules_in_place(tables):
            notes += (LEFT_OUT.format(rules),)
        tables = as_sessions(tables)
    elif job.previous and job.previous._has_stays and not is_paper:
        tables = in_place(tables) or tables
    if is_paper and tables.has_real_bill:
        raise InputError(
            "--method paper knows no trips, smart or flexible stations, demand charges, batteries, "
            "opening hours, fees or drives back, and this instance has some; use auto, exact or "
            "priced"
        )
    return replace(job, instance=replace(job.instance, _tables=tables, notes=notes))


def _solve_sessions(
    job: Job, runner: Runner, budget: Budget, stopwatch: Stopwatch, log: Log
) -> Searched[Run]:
    tables = job.instance._tables
    options = job.options
    replan = None
    if job.now is not None:
        limits = Limits(Budget(float("inf")), seed=options.seed, engine=options.engine)
        replan, on_changes = prepare(tables, job.previous, job.now, limits)
        log.notes += on_changes
        tables = replan.tables
    problem = replan.problem if replan else make_problem(tables)
    choice = choose(problem, options)
    log.method = choice.method
    tasks = Dispatcher(problem, runner, budget)
    run = Run(
        options,
        tasks,
        stopwatch,
        log,
        problem,
        Incumbent(problem),
        Bounds(problem),
        partial(_name, tables),
        question=job.question,
    )
    stop_reason = supervise(run, lambda: run_method(run, choice, replan.warm if replan else None))
    done = run.snapshot()
    done.log.notes += runner.notes
    if _lacked_time(done, stop_reason) and done.incumbent.plan is done.incumbent.baseline:
        done.log.notes.append(ONLY_FIRST_PLAN)
    # A small plain solve is over before the kernel that verifies shadow prices has loaded.
    with_duals = choice.route is Route.POOLS or tables.has_real_bill
    instance = replace(job.instance, _tables=tables)
    return Searched(done, stop_reason, partial(assemble, instance, replan, with_duals))


def _solve_duties(
    job: Job, runner: Runner, budget: Budget, stopwatch: Stopwatch, log: Log
) -> Searched[Any]:
    from distsolve.answer.duties import assemble_duties
    from distsolve.duties.method import solve_duties
    from distsolve.duties.run import start_run
    from distsolve.operate.duties.replan import replan_from

    tables = job.instance._tables
    replan = None if job.now is None else replan_from(tables, job.previous, job.now, log.notes)
    tasks = Dispatcher(None, runner, budget)
    run = start_run(
        job.options,
        tasks,
        stopwatch,
        log,
        replan.remaining if replan else tables,
        replan.hint if replan else None,
    )
    run = replace(run, question=job.question)
    stop_reason = supervise(run, lambda: solve_duties(run))
    done = run.snapshot()
    done.log.notes += runner.notes
    if _lacked_time(done, stop_reason) and done.standings.is_all_on_arrival:
        done.log.notes.append(ONLY_FIRST_PLAN)
    return Searched(done, stop_reason, partial(assemble_duties, job.instance, replan))


def _lacked_time(done: Course, stop_reason: StopReason) -> bool:
    """After a failure, more time is no sure remedy."""
    return stop_reason == "time_limit" and not done.log.failures


def _search_time(job: Job, threads: int) -> float:
    """The time limit, less what it takes to close. It counts on no cores but the driver's."""
    tables = job.instance._tables
    limit = job.options.time_limit
    check = CHECK_PER_PROFILE * tables.has_real_bill
    closing = (
        CLOSING
        + CLOSING_SHARE * limit
        + tables.vehicle_count * (CLOSING_PER_VEHICLE + check / threads)
        + CLOSING_PER_CHARGE_SLOT * len(tables.charges.site) * tables.settings.slots
    )
    if tables.is_in_place:
        closing += CLOSING_PER_DUTY_SLOT * tables.vehicle_count * tables.settings.slots
    return limit - min(closing, MOST_CLOSING_SHARE * limit) if limit < math.inf else limit


def _on_the_workers(runner: Runner, clock: Clock) -> Spread:
    """The check's parts as tasks. If the workers do not deliver, they run here: a plan in hand is
    never lost to a cluster."""

    def spread(function: Callable[..., Any], common: Any, parts: Sequence[Any]) -> list[Any]:
        shared = Shared(common)
        tasks = [Task("checking", (shared, part)) for part in parts]
        if len(tasks) > 1 and runner.on_ray:
            with suppress(Exception):
                patience = CHECK_PATIENCE * (1 + len(tasks) / runner.workers)
                return runner.map(function, tasks, Budget(patience, clock.interrupt))
        return Runner("off", runner.threads, runner.trace).map(function, tasks, Budget(math.inf))

    return spread


def _name(tables: Tables, station: int) -> str:
    site = tables.stations.site[station]
    if site < 0:
        return f"station {tables.station_ids[station]}"
    return f"site {tables.site_ids[meters(tables)[site]]}"


def _with_timing(plan: Plan, run: Course) -> Plan:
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
