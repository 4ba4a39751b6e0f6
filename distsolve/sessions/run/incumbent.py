"""The best plan so far."""

from distsolve.sessions.problem.problem import Problem
from distsolve.sessions.problem.ranking import ROUNDING, merit
from distsolve.sessions.problem.sessions import Sessions


class Incumbent:
    """Plans are replaced and never changed, so another thread may read them at any time."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self.plan: Sessions | None = None
        self.before: Sessions | None = None  # the plan that the present one replaced
        self.baseline: Sessions | None = None  # the nearest free station on arrival

    def offer(self, plan: Sessions, wins_ties: bool = False) -> None:
        """A plan should win ties if what is proven holds only for its own vehicles."""
        served, saving = merit(self._problem, plan)
        saving += wins_ties * ROUNDING * (1 + abs(saving))
        if self.plan is None or (served, saving) > merit(self._problem, self.plan):
            self.before = self.plan
            self.plan = plan

    @property
    def best(self) -> Sessions:
        """The empty plan until there is another."""
        return self.plan or Sessions.none()
