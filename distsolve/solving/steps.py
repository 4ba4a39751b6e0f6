"""A recipe as a list of steps, each of which says when it applies."""

from collections.abc import Callable, Iterable
from contextlib import nullcontext
from dataclasses import dataclass
from typing import Generic, TypeVar

from distsolve.solving.failures import passed_over

S = TypeVar("S")


@dataclass(frozen=True)
class Step(Generic[S]):
    name: str  # as it stands in the warning, should it fail
    run: Callable[[S], object]
    applies: Callable[[S], bool] = lambda _: True
    is_vital: bool = False  # whether the later steps cannot do without it


def take_steps(steps: Iterable[Step[S]], search: S, record_failure: Callable[[str], None]) -> None:
    """Each in turn, if it applies by then. One that fails is passed over, unless it is vital."""
    for step in steps:
        with nullcontext() if step.is_vital else passed_over(step.name, record_failure):
            if step.applies(search):
                step.run(search)
