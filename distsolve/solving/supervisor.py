"""Hold a method to its deadline."""

import threading
from collections.abc import Callable

from distsolve.base.budget import OutOfTime
from distsolve.base.errors import ClusterUnreachable, SolveError
from distsolve.data.claims import StopReason
from distsolve.solving.course import Course
from distsolve.solving.failures import failure_of
from distsolve.solving.question import Answered

POLL = 0.02  # seconds between looks at the clock
GRACE = 0.3  # seconds for a method that is about to end by itself
GAVE_UP = "the search failed: a step gave up before the time limit, a fault in distsolve"


def supervise(run: Course, method: Callable[[], StopReason]) -> StopReason:
    """Run the method in a thread, so that nothing it waits for can hold up the answer.

    Once there is a plan, a failure only ends the search.
    """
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
            if run.has_plan:
                run.tasks.runner.require_head()
        except SolveError as lost:  # the method may be stuck in a call to it
            errors.append(lost)
            done.set()
        except KeyboardInterrupt:
            budget.interrupt.set()
    has_ended = done.wait(GRACE)
    had_time = budget.left() > GRACE
    budget.end()
    error = errors[0] if has_ended and errors else None
    is_interrupted = budget.interrupt.is_set()
    has_failed = error is not None and not isinstance(error, OutOfTime)
    if error and has_failed:
        if not run.has_plan or (isinstance(error, ClusterUnreachable) and not is_interrupted):
            raise error
        run.log.failures.append(failure_of("the search", error))
    if not run.has_plan:
        raise KeyboardInterrupt
    if is_interrupted:
        return "interrupted"
    run.tasks.runner.require_cluster()
    if has_ended and outcome and not error:
        return outcome[0]
    if has_failed:
        return "failed"
    if error and had_time:
        run.log.failures.append(GAVE_UP)
        return "failed"
    with run.attempt("the search"):
        run.tasks.runner.require_cpus()
    return "time_limit"
