"""Choose how a job is solved, and make its problem."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, Generic, NamedTuple, TypeVar

from distsolve.answer.assemble import assemble
from distsolve.api.job import Job
from distsolve.base.budget import Budget
from distsolve.base.errors import WARNING, InputError
from distsolve.data.claims import StopReason
from distsolve.data.forms import as_sessions, in_place, rules_in_place
from distsolve.data.tables import Tables
from distsolve.engines.model import Limits
from distsolve.objects.plan import Plan
from distsolve.operate.prepare import prepare
from distsolve.runtime.runner import Runner
from distsolve.sessions.choice import Route, choose
from distsolve.sessions.problem.problem import make_problem
from distsolve.sessions.run.bounds import Bounds
from distsolve.sessions.run.incumbent import Incumbent
from distsolve.sessions.run.run import Run
from distsolve.sessions.strategy import run_method
from distsolve.site.circuits import meters
from distsolve.solving.course import Course
from distsolve.solving.dispatcher import Dispatcher
from distsolve.solving.log import Log, Stopwatch

LEFT_OUT = WARNING + "{} left out, as --method paper cannot plan that"

C = TypeVar("C", bound=Course)


class SetUp(NamedTuple, Generic[C]):
    """A search that is ready to begin."""

    run: C
    method: Callable[[], StopReason]
    assemble: Callable[[C, StopReason, bool], Plan]  # the flag says whether to give reasons


def solvable(job: Job) -> Job:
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
    # A small plain solve is over before the kernel that verifies shadow prices has loaded.
    with_duals = choice.route is Route.POOLS or tables.has_real_bill
    instance = replace(job.instance, _tables=tables)
    method = partial(run_method, run, choice, replan.warm if replan else None)
    return SetUp(run, method, partial(assemble, instance, replan, with_duals))


def _set_up_duties(
    job: Job, runner: Runner, budget: Budget, stopwatch: Stopwatch, log: Log
) -> SetUp[Any]:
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
    return SetUp(run, partial(solve_duties, run), partial(assemble_duties, job.instance, replan))


def _name(tables: Tables, station: int) -> str:
    site = tables.stations.site[station]
    if site < 0:
        return f"station {tables.station_ids[station]}"
    return f"site {tables.site_ids[meters(tables)[site]]}"
