"""One solve: hold the deadline, keep the best plan, and check it."""

import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from distsolve.answer.assemble import assemble
from distsolve.budget import Budget, OutOfTime
from distsolve.checker.verdict import judge
from distsolve.engines import choose_engine
from distsolve.errors import InvalidPlanError, SolveError
from distsolve.instance import Facts, Instance
from distsolve.methods.run import Progress, Run
from distsolve.methods.strategy import run_method
from distsolve.methods.work import work_of
from distsolve.options import Options
from distsolve.plan import Plan
from distsolve.replan.prepare import prepare
from distsolve.runtime.runner import Runner

POLL, GRACE = 0.02, 0.3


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


def solve_job(
    job: Job, runner: Runner, clock: Clock, listener: Callable[[Progress], None] | None = None
) -> Plan:
    """Raises `KeyboardInterrupt` only if the user interrupts before there is any plan."""
    options = replace(job.options, engine=choose_engine(job.options.engine))
    reading = time.monotonic() - clock.began
    seconds = options.time_limit - min(_closing_time(job.instance), options.time_limit / 3)
    budget = Budget(seconds - reading, clock.interrupt)
    replan = prepare(job.instance, job.previous, job.now) if job.previous else None
    if replan:
        work, vehicles, fixed_costs = replan.work, replan.vehicles, replan.fixed_costs
    else:
        work, fixed_costs = work_of(job.instance), np.empty(0)
        vehicles = np.arange(Facts(job.instance).vehicle_count)
    run = Run(work, vehicles, fixed_costs, options, runner, budget, clock.began, listener)
    run.notes += replan.notes if replan else []
    run.seconds["reading"] = reading
    earlier = (replan.shadow, replan.reusable) if replan else None

    stop_reason = _supervise(run, lambda: run_method(run, earlier))
    run = run.settled()
    closing = time.monotonic()
    plan = assemble(run, stop_reason, replan)
    try:
        judge(job.instance, plan, runner.threads)
    except InvalidPlanError as error:
        raise SolveError(f"the plan failed the check, a fault in distsolve:\n{error}") from error
    phases = run.seconds | {"check": time.monotonic() - closing}
    timing = {
        "seconds": round(time.monotonic() - clock.began, 3),
        "phase_seconds": {name: round(each, 3) for name, each in phases.items()},
        "task_seconds": round(run.task_seconds, 3),
    }
    details = ("theta", "charger_value", "history")
    summary = {key: value for key, value in plan.summary.items() if key not in details}
    return replace(plan, summary=summary | timing | {key: plan.summary[key] for key in details})


def _closing_time(instance: Instance) -> float:
    """Roughly what it takes to assemble, check and write a plan."""
    facts = Facts(instance)
    return 0.1 + facts.vehicle_count * (7e-5 + 1.5e-8 * facts.station_count)


def _supervise(run: Run, method: Callable[[], None]) -> str:
    """Run the method in a thread, so that nothing it waits for can hold up the answer."""
    errors: list[BaseException] = []
    done, budget = threading.Event(), run.budget

    def work() -> None:
        try:
            method()
            run.runner.connect(budget)  # a cluster that cannot be had is never passed over
        except BaseException as error:
            errors.append(error)
        done.set()

    threading.Thread(target=work, name="distsolve-method", daemon=True).start()
    while not done.is_set() and not (budget.spent() and (run.best or budget.interrupt.is_set())):
        try:
            done.wait(POLL)
        except KeyboardInterrupt:
            budget.interrupt.set()
    finished = done.wait(GRACE) and not errors
    budget.end()
    if errors and not isinstance(errors[0], OutOfTime):
        raise errors[0]
    if run.best is None:
        raise KeyboardInterrupt
    if budget.interrupt.is_set():
        return "interrupted"
    run.runner.require_cluster()
    return (run.stop_reason or "gap") if finished else "time_limit"
