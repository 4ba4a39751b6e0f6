"""Choose how a job is solved, say so, and make its problem."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from distsolve.answer.assemble import Solution
from distsolve.api.job import Job
from distsolve.base.budget import Budget
from distsolve.data.claims import StopReason
from distsolve.data.tables import Tables
from distsolve.data.words import counted
from distsolve.engines.model import Limits
from distsolve.objects.form import form_for
from distsolve.objects.instance import Instance
from distsolve.operate.visits.joining import joined_account
from distsolve.operate.visits.prepare import prepare
from distsolve.runtime.runner import Runner
from distsolve.sessions.answering.schedule import first_account
from distsolve.sessions.answering.solution import solution_of
from distsolve.sessions.choice import Route, choose
from distsolve.sessions.problem.problem import make_problem
from distsolve.sessions.run import Run, nothing_yet
from distsolve.sessions.strategy import solve_visits
from distsolve.site.circuits import meters
from distsolve.solving.course import Course
from distsolve.solving.dispatcher import Dispatcher
from distsolve.solving.log import Log, Stopwatch

C = TypeVar("C", bound=Course)


class SetUp(NamedTuple, Generic[C]):
    """A search that is ready to begin."""

    run: C
    method: Callable[[], StopReason]
    solution: Callable[[C, StopReason | None], Solution]  # with reasons, if it has a stop reason


def solvable(job: Job) -> Job:
    """In the form that its options call for. Raises if they ask for what cannot be had."""
    instance = job.instance
    wants_stays = job.previous is not None and job.previous._has_stays
    tables, warnings = form_for(instance._tables, job.options.method, wants_stays)
    if tables is instance._tables:
        return job
    notes = (*instance.notes, *warnings)
    return replace(job, instance=Instance(tables, notes, _given=instance._whole))


def set_up(job: Job, runner: Runner, budget: Budget, stopwatch: Stopwatch, log: Log) -> SetUp[Any]:
    own = _set_up_duties if job.instance._tables.is_in_place else _set_up_sessions
    return own(job, runner, budget, stopwatch, log)


def _set_up_sessions(
    job: Job, runner: Runner, budget: Budget, stopwatch: Stopwatch, log: Log
) -> SetUp[Run]:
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
    fleet = counted(len(problem.to_plan), "single visit")
    log.announce(f"Planning {fleet} {choice.route.value}.")
    tasks = Dispatcher(problem, runner, budget)
    run = Run(
        options,
        tasks,
        stopwatch,
        log,
        problem,
        problem,
        nothing_yet(problem),
        partial(_name, tables),
        question=job.question,
    )
    # A small plain solve is over before the kernel that verifies shadow prices has loaded.
    with_duals = choice.route is Route.POOLS or tables.has_real_bill
    settled_kw = replan.settled_kw if replan else np.zeros(tables.limits.shape)

    def solution(done: Run, stop_reason: StopReason | None) -> Solution:
        account = joined_account(replan, done) if replan else first_account(tables, done)
        return solution_of(tables, done, account, settled_kw, with_duals, stop_reason)

    return SetUp(run, partial(solve_visits, run, choice, replan.warm if replan else None), solution)


def _set_up_duties(
    job: Job, runner: Runner, budget: Budget, stopwatch: Stopwatch, log: Log
) -> SetUp[Any]:
    from distsolve.duties.answering.solution import first_account, solution_of
    from distsolve.duties.method import solve_duties
    from distsolve.duties.run import DutyRun, start_run
    from distsolve.operate.in_place.replan import replan_from

    tables = job.instance._tables
    replan = None if job.now is None else replan_from(tables, job.previous, job.now, log.notes)
    tasks = Dispatcher(None, runner, budget)
    solved = replan.remaining if replan else tables
    fleet = counted(tables.vehicle_count, "vehicle")
    why = "there are trips or flexible stations" if tables.has_duties else "none can drive"
    log.announce(f"Planning {fleet} as duties that charge where they stand, as {why}.")
    run = start_run(
        job.options, tasks, stopwatch, log, solved, replan.warm_start if replan else None
    )
    run = replace(run, question=job.question)

    def solution(done: DutyRun, stop_reason: StopReason | None) -> Solution:
        account = replan.account(done) if replan else first_account(tables, done)
        return solution_of(replan.tables if replan else tables, solved, done, account, stop_reason)

    return SetUp(run, partial(solve_duties, run), solution)


def _name(tables: Tables, station: int) -> str:
    site = tables.stations.site[station]
    if site < 0:
        return f"station {tables.station_ids[station]}"
    return f"site {tables.site_ids[meters(tables)[site]]}"
