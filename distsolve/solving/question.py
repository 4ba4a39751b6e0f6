"""A solve that is asked only whether the fleet can be served, at whatever cost."""

from typing import NamedTuple


class Answered(Exception):
    """Ends the method that has answered the question."""


class LeftOut(NamedTuple):
    """How many vehicles go unserved."""

    in_plan: int
    at_least: int  # in any plan


class Question(NamedTuple):
    """Is there a plan that leaves out no more than so many? With None: how few can it be?"""

    most_left_out: int | None

    def is_answered_by(self, left_out: LeftOut) -> bool:
        if left_out.in_plan <= left_out.at_least:
            return True
        most = self.most_left_out
        return most is not None and not left_out.at_least <= most < left_out.in_plan
