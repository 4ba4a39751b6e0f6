"""A solve in progress, whatever its problem."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, field, replace
from typing import Self

from distsolve.data.claims import Figures
from distsolve.data.options import Options
from distsolve.engines.model import Limits
from distsolve.solving.dispatcher import Dispatcher
from distsolve.solving.failures import passed_over
from distsolve.solving.log import Log, Progress, Stopwatch
from distsolve.solving.question import Answered, Question


@dataclass(frozen=True)
class Course(ABC):
    """A method works on it in a thread. The caller takes a `snapshot` whenever time is up."""

    options: Options
    tasks: Dispatcher
    stopwatch: Stopwatch
    log: Log
    question: Question | None = field(default=None, kw_only=True)

    @property
    @abstractmethod
    def has_plan(self) -> bool: ...

    @property
    @abstractmethod
    def has_only_first_plan(self) -> bool:
        """Whether the best plan is still that of charging on arrival."""

    @abstractmethod
    def figures(self) -> Figures:
        """Of the best plan."""

    @abstractmethod
    def fallbacks(self) -> Iterator[Self]:
        """Of a snapshot whose answer fails: its plan without the proofs, and then earlier plans."""

    def attempt(self, step: str) -> AbstractContextManager[None]:
        """If the step fails, the solve goes on after it."""
        return passed_over(step, self.log.failures.append)

    def limits(self, gap: float = 0.0, nodes: int | None = None) -> Limits:
        return Limits(self.tasks.budget, gap, nodes, self.options.seed, self.options.engine)

    @contextmanager
    def phase(self, name: str) -> Iterator[None]:
        """Book time to `name`, and not to the phase around it."""
        outer = self.stopwatch.phase
        self.stopwatch.switch(name)
        if listener := self.log.listener:
            listener(self._progress())
        try:
            yield
        finally:
            self.stopwatch.switch(outer)

    def log_round(self) -> None:
        """Raises `Answered` if the solve has a question, and that is settled."""
        self.stopwatch.count_round()
        progress = self._progress()
        theta = self.log.theta
        mean = None if theta is None else round(float(theta.mean()), 6)
        self.log.history.append(vars(progress) | {"mean_theta": mean})
        if listener := self.log.listener:
            listener(progress)
        if self.question and self.has_plan and self.question.is_answered_by(self.figures()):
            raise Answered

    def _progress(self) -> Progress:
        now = self.stopwatch.now()
        if not self.has_plan:
            return now
        best = self.figures()
        return replace(
            now, served=best.served, cost=best.cost, lower_bound=best.lower_bound, gap=best.gap
        )

    def copied(self) -> Self:
        """A copy that a method which is still running cannot change, and that nobody listens to."""
        stopwatch = copy.copy(self.stopwatch)
        stopwatch.on_switch = None
        log = copy.deepcopy(replace(self.log, listener=None))
        return replace(self, stopwatch=stopwatch, log=log, question=None)

    def snapshot(self) -> Self:
        """The last copy. A method that is still running falls silent."""
        if listener := self.log.listener:
            listener(replace(self._progress(), phase="checking", round=0))
        self.log.listener = None
        on_switch = self.stopwatch.on_switch
        self.stopwatch.on_switch = None
        done = self.copied()
        done.stopwatch.on_switch = on_switch
        done.stopwatch.switch("end")
        return done
