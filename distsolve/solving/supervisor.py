"""Hold a method to its deadline."""

import threading
from collections.abc import Callable

from distsolve.base.budget import OutOfTime
from distsolve.base.errors import WARNING
from distsolve.data.plan import StopReason
from distsolve.solving.course import Course
from distsolve.solving.question import Answered

POLL = 0.02  # seconds between looks at the clock
GRACE = 0.3  # seconds for a method that is about to end by itself
GAVE_UP = WARNING + "a step of the search gave up before the time limit, a fault in distsolve"


def supervise(run: Course, method: Callable[[], StopReason]) -> StopReason:
    """Run the method in a thread, so that nothing it waits for can hold up the answer."""
    errors: list[BaseException] = []
    outcome: list[StopReason] = []
    done = threading.Event()
    budget = run.tasks.budget

    def work() -> None:
        try:
            outcome.append(method())
            run.tasks.runner.connect(budget)  # a cluster that cannot be had is never passed over
        except Answered:
            outcome.append("finished")
        except BaseException as error:
            errors.append(error)
        done.set()

    threading.Thread(target=work, name="distsolve-method", daemon=True).start()
    while not done.is_set() and not (
        budget.spent() and (run.has_plan or budget.interrupt.is_set())
    ):
        try:
            done.wait(POLL)
        except KeyboardInterrupt:
            budget.interrupt.set()
    finished = done.wait(GRACE) and not errors
    had_time = budget.left() > GRACE
    budget.end()
    if errors and not isinstance(errors[0], OutOfTime):
        if not (budget.interrupt.is_set() and run.has_plan):
            raise errors[0]
        run.log.notes.append(f"{WARNING}the search failed as it was interrupted: {errors[0]}")
    if not run.has_plan:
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
