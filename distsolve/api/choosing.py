"""Choose how a job is solved, say so, and make its problem."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, Generic, NamedTuple, TypeVar

import numpy as np

from distsolve.answer.account import Account
from distsolve.answer.assemble import Solution
from distsolve.api.job import Job
from distsolve.base.budget import Budget
from distsolve.data.claims import StopReason
from distsolve.data.tables import Tables
from distsolve.data.words import counted
from distsolve.engines.model import Limits
from distsolve.objects.form import form_for
from distsolve.objects.instance import Instance
from distsolve.operate.matching import slots_since
from distsolve.runtime.runner import Runner
from distsolve.sessions.answering.schedule import first_account, record_of
from distsolve.sessions.answering.solution import solution_of
from distsolve.sessions.choice import Route, choose
from distsolve.sessions.first_plan import WarmStart
from distsolve.sessions.problem.problem import Problem, make_problem
from distsolve.sessions.problem.sessions import missing
from distsolve.sessions.run import Run, nothing_yet
from distsolve.sessions.strategy import solve_visits
from distsolve.site.circuits import meters
from distsolve.site.outages import with_lanes
from distsolve.solving.course import Course
from distsolve.solving.dispatcher import Dispatcher
from distsolve.solving.log import Log, Stopwatch

if TYPE_CHECKING:  # a first plan is spared the time of importing it
    from distsolve.operate.replan import Replan

PLUGGED_SHARE = 0.3  # of the time, for sharing a shortage among the visits that are plugged in
ON_MOVE_COST = "The gap is on the cost alone, so it includes the savings that move_cost ruled out."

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
    tables = job.instance._tables
    replan = None
    if job.now is not None:
        from distsolve.operate.replan import replan_from

        replan = replan_from(tables, job.previous, job.now, log.notes)
    solved = replan.remaining.tables if replan else with_lanes(tables)
    own = _set_up_duties if tables.is_in_place else _set_up_sessions
    return own(job, solved, replan, runner, budget, stopwatch, log)


def _set_up_sessions(
    job: Job,
    solved: Tables,
    replan: "Replan | None",
    runner: Runner,
    budget: Budget,
    stopwatch: Stopwatch,
    log: Log,
) -> SetUp[Run]:
    tables = job.instance._tables
    options = job.options
    warm = None
    if replan:
        solved, problem, warm = _from_previous(job, replan, budget)
    else:
        problem = make_problem(solved)
    choice = choose(problem, options, job.previous is not None)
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
        partial(_name, solved),
        question=job.question,
    )
    # A small plain solve is over before the kernel that verifies shadow prices has loaded.
    with_duals = choice.route is Route.POOLS or tables.has_real_bill

    def solution(done: Run, stop_reason: StopReason | None) -> Solution:
        if replan and warm:
            whole, account = _joined(replan, solved, done, warm)
            return solution_of(whole, solved, done, account, with_duals, stop_reason)
        return solution_of(
            tables, solved, done, first_account(solved, done), with_duals, stop_reason
        )

    return SetUp(run, partial(solve_visits, run, choice, warm), solution)


def _from_previous(job: Job, replan: "Replan", budget: Budget) -> tuple[Tables, Problem, WarmStart]:
    """The visits that remain, with a first plan in which all that are plugged in stay so."""
    from distsolve.sessions.warm_start import previous_duals, with_previous

    options = job.options
    limits = Limits(Budget(float("inf")), seed=options.seed, engine=options.engine)
    solved = replan.remaining.tables
    previous, had_session = replan.warm_start()
    problem, plan = with_previous(make_problem(solved), previous, had_session, limits)
    if len(missing(problem, plan, np.flatnonzero(problem.carryover.pinned))):
        from distsolve.operate.plugged import with_what_they_can_get

        solved, plugged = with_what_they_can_get(solved, options, budget.share(PLUGGED_SHARE))
        problem = with_previous(make_problem(solved), previous, had_session, limits)[0]
        plan = with_previous(problem, plugged, had_session, limits)[1]
    problem = problem.changed(carryover=problem.carryover._replace(sunk_cost=replan.sunk_cost()))
    duals = None
    if job.previous:
        shift = slots_since(solved.settings, job.previous)
        duals = previous_duals(solved, problem, job.previous, shift, replan.now.past)
    return solved, problem, WarmStart(duals, plan)


def _joined(replan: "Replan", solved: Tables, run: Run, warm: WarmStart) -> tuple[Tables, Account]:
    """`run` is a snapshot, whose plan loses the moves that do not pay."""
    from distsolve.sessions.warm_start import stay_where_free

    problem = run.true_problem
    plan = stay_where_free(problem, warm.plan, run.plan)
    run.best.latest = (run.scored(plan), *run.best.latest[1:])
    if problem.carryover.move_cost:
        run.log.notes.append(ON_MOVE_COST)
    is_served = np.isin(np.arange(problem.vehicle_count), plan.vehicle)
    return replan.account(record_of(solved, problem, plan), is_served)


def _set_up_duties(
    job: Job,
    solved: Tables,
    replan: "Replan | None",
    runner: Runner,
    budget: Budget,
    stopwatch: Stopwatch,
    log: Log,
) -> SetUp[Any]:
    from distsolve.duties.answering.solution import first_account, solution_of
    from distsolve.duties.method import solve_duties
    from distsolve.duties.plans.record import record_of
    from distsolve.duties.plans.warm_start import warm_start
    from distsolve.duties.run import DutyRun, start_run

    tables = job.instance._tables
    tasks = Dispatcher(None, runner, budget)
    fleet = counted(tables.vehicle_count, "vehicle")
    why = "there are trips or flexible stations" if tables.has_duties else "none can drive"
    log.announce(f"Planning {fleet} as duties that charge where they stand, as {why}.")
    previous = partial(warm_start, solved, *replan.warm_start()) if replan else None
    run = replace(
        start_run(job.options, tasks, stopwatch, log, solved, previous), question=job.question
    )

    def solution(done: DutyRun, stop_reason: StopReason | None) -> Solution:
        if not replan:
            return solution_of(
                tables, solved, done, first_account(tables, solved, done), stop_reason
            )
        plan = done.standings.plan()
        rest = record_of(solved, done.problem, plan)
        whole, account = replan.account(rest, plan.is_served[: tables.vehicle_count])
        return solution_of(whole, solved, done, account, stop_reason)

    return SetUp(run, partial(solve_duties, run), solution)


def _name(tables: Tables, station: int) -> str:
    site = tables.stations.site[station]
    if site < 0:
        return f"station {tables.station_ids[station]}"
    return f"site {tables.site_ids[meters(tables)[site]]}"
