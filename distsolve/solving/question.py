"""A solve that is asked only whether the fleet can be served, at whatever cost."""

from typing import NamedTuple

from distsolve.data.claims import Figures


class Answered(Exception):
    """Ends the method that has answered the question."""


class Question(NamedTuple):
    """Is there a plan that leaves out no more than so many? With None: how few can it be?"""

    most_left_out: int | None

    def is_answered_by(self, plan: Figures) -> bool:
        if plan.unserved <= plan.least_unserved:
            return True
        most = self.most_left_out
        return most is not None and not plan.least_unserved <= most < plan.unserved
