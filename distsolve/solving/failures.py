"""A step that fails is passed over, so that it costs no plan. The summary says what failed."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from distsolve.base.budget import OutOfTime
from distsolve.base.errors import ClusterUnreachable, SolveError
from distsolve.solving.question import Answered


def failure_of(step: str, error: BaseException) -> str:
    cause = " ".join(str(error).split())
    if not isinstance(error, SolveError):
        cause = f"{type(error).__name__}: {cause}".removesuffix(": ")
    return f"{step} failed: {cause}"


@contextmanager
def passed_over(step: str, record: Callable[[str], None]) -> Iterator[None]:
    """A cluster that never answered is no step's failure, as the solve must not run elsewhere."""
    try:
        yield
    except (OutOfTime, Answered, ClusterUnreachable):
        raise
    except Exception as error:
        record(failure_of(step, error))
