"""One solve: hold the deadline, keep the best plan, and check it."""

import math
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

from distsolve.answer.assemble import assemble
from distsolve.api.choosing import SetUp, set_up, solvable
from distsolve.api.interim import keeping_interim_plans
from distsolve.api.job import Clock, Job
from distsolve.base.budget import Budget
from distsolve.base.errors import WARNING, InvalidPlanError, SolveError
from distsolve.checker.verdict import judge
from distsolve.checker.visits.examine import Spread
from distsolve.data.claims import StopReason
from distsolve.data.summary import Summary, changes_in
from distsolve.data.tables import Tables
from distsolve.engines import choose_engine, release_licence
from distsolve.objects.labels import with_stays
from distsolve.objects.plan import Plan
from distsolve.runtime.runner import Runner
from distsolve.runtime.task import Shared, Task
from distsolve.solving.course import Course
from distsolve.solving.failures import failure_of
from distsolve.solving.log import Listener, Log, Stopwatch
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
MOST_CLOSING_SHARE = 1 / 3  # of the time limit
INTERIM_PAUSE = 10  # times the closing time, so that interim plans take some 5% of one core
INTERIM = WARNING + "this is an interim plan of a solve that had not ended; it has no proofs"
FELL_BACK = "{}. This is the last plan that passes the check, without the search's proofs"

C = TypeVar("C", bound=Course)


def solve_job(
    job: Job,
    runner: Runner,
    clock: Clock,
    listener: Listener | None = None,
    store_interim: Callable[[Plan], None] | None = None,
) -> Plan:
    """Raises `KeyboardInterrupt` only if the user interrupts before there is any plan."""
    stopwatch = Stopwatch(clock.began, runner.trace.add_phase if runner.trace else None)
    job = solvable(job)
    seconds = _search_time(job, runner.threads) - (time.monotonic() - clock.began)
    budget = Budget(seconds, clock.interrupt)
    engine, notes = choose_engine(job.options.engine, budget.share(PROBE_SHARE))
    job = replace(job, options=replace(job.options, engine=engine))
    log = Log(job.options.method, listener, notes=notes)
    try:
        search = set_up(job, runner, budget, stopwatch, log)
        with ExitStack() as held:
            if store_interim and job.options.ray != "off":
                answer = partial(_interim_plan, job, search, clock)
                pause = INTERIM_PAUSE * _closing_time(job.instance._tables, 1)
                held.enter_context(keeping_interim_plans(search.run, answer, store_interim, pause))
            stop_reason = supervise(search.run, search.method)
        done = search.run.snapshot()
    finally:
        release_licence()
    done.log.notes += runner.notes
    # After a failure, more time is no sure remedy.
    if stop_reason == "time_limit" and not done.log.failures and done.has_only_first_plan:
        done.log.notes.append(ONLY_FIRST_PLAN)
    check = partial(checked, job.instance._whole, runner=runner, clock=clock)
    plan = _answer(search, done, stop_reason, job.instance.notes, check)
    return _as_stored(job, plan, done)


def _interim_plan(job: Job, search: SetUp[C], clock: Clock) -> Plan:
    """Without proofs or reasons, which would take the driver's time."""
    now = next(search.run.copied().fallbacks())
    now.stopwatch.switch("end")
    now.log.notes.append(INTERIM)
    plan = assemble(search.solution(now, None), now, "interrupted", job.instance.notes)
    plan = replace(plan, summary={**plan.summary, "interim": True})
    return _as_stored(job, checked(job.instance._whole, plan, Runner("off", 1), clock), now)


def _as_stored(job: Job, plan: Plan, done: Course) -> Plan:
    plan = _with_first_start(plan, job.previous)
    return with_stays(job.instance._tables, _with_timing(plan, done))


def _answer(
    search: SetUp[C],
    done: C,
    stop_reason: StopReason,
    notes: Sequence[str],
    check: Callable[[Plan], Plan],
) -> Plan:
    """The best plan. If its answer cannot be made or fails the check, one that claims less."""
    try:
        return check(assemble(search.solution(done, stop_reason), done, stop_reason, notes))
    except Exception as error:
        done.log.failures.append(FELL_BACK.format(failure_of("making the answer", error)))
        stop_reason = "interrupted" if stop_reason == "interrupted" else "failed"
        for fallback in done.fallbacks():
            with suppress(Exception):
                solution = search.solution(fallback, None)
                return check(assemble(solution, fallback, stop_reason, notes))
        raise


def _with_first_start(plan: Plan, previous: Plan | None) -> Plan:
    """A chain of re-plans remembers where its horizon first began, so that its dated profiles keep
    replacing each other."""
    before = previous and previous.summary.get("horizon")
    if not (previous and before and (now := plan.summary["horizon"])):
        return plan
    first = changes_in(previous.summary).get("first_start") or before["start"]
    if first == now["start"]:
        return plan
    changes = changes_in(plan.summary) | {"first_start": first}
    return replace(plan, summary=plan.summary | {"replan": changes})


def checked(tables: Tables, plan: Plan, runner: Runner, clock: Clock) -> Plan:
    try:
        judge(tables, plan, _on_the_workers(runner, clock))
    except InvalidPlanError as error:
        raise SolveError(f"the plan failed the check, a fault in distsolve:\n{error}") from error
    return plan


def _search_time(job: Job, threads: int) -> float:
    """The time limit, less what it takes to close. It counts on no cores but the driver's."""
    limit = job.options.time_limit
    closing = _closing_time(job.instance._tables, threads) + CLOSING_SHARE * limit
    return limit - min(closing, MOST_CLOSING_SHARE * limit) if limit < math.inf else limit


def _closing_time(tables: Tables, threads: int) -> float:
    per_vehicle = CLOSING_PER_VEHICLE + CHECK_PER_PROFILE * tables.has_real_bill / threads
    per_slot = CLOSING_PER_CHARGE_SLOT * len(tables.charges)
    if tables.is_in_place:
        per_slot += CLOSING_PER_DUTY_SLOT * tables.vehicle_count
    return CLOSING + per_vehicle * tables.vehicle_count + per_slot * tables.settings.slots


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


def _with_timing(plan: Plan, run: Course) -> Plan:
    phases = run.stopwatch.seconds_by_phase()
    run.stopwatch.switch("writing")
    phases["check"] = phases.pop("end")
    summary = plan.summary | {
        "seconds": run.stopwatch.now().seconds,
        "phase_seconds": {name: round(each, 3) for name, each in phases.items()},
        "task_seconds": round(run.tasks.seconds, 3),
    }
    long_ones: Summary = {
        "theta": summary.pop("theta"),
        "charger_value": summary.pop("charger_value"),
        "peaks": summary.pop("peaks"),
        "history": summary.pop("history"),
    }
    return replace(plan, summary=summary | long_ones)  # so that they stand last in the file
