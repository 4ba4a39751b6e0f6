"""The master as the θ loop's allocator."""

from collections.abc import Callable

import numpy as np

from distsolve.arrays import Array, take
from distsolve.methods.loop import Allocation, Feedback
from distsolve.methods.models.station import Request
from distsolve.methods.priced.master import Master
from distsolve.methods.priced.placing import Placing, place_waiting
from distsolve.methods.priced.rounding import dive, without_clashes
from distsolve.problem.capacity import clashing
from distsolve.problem.problem import NOWHERE, blocks, in_smart_block


class PricedAllocator:
    """First it rounds the master by a dive. After that it places what the stations shed."""

    node_limits: tuple[int, ...] = (0,)  # what is shed has good places elsewhere
    gap = 0.0

    def __init__(self, master: Master, gap: float, after_stage: Callable[[Master], None]) -> None:
        self._master, self._wanted_gap, self._after_stage = master, gap, after_stage

    def allocate(self, theta: Array, feedback: Feedback | None) -> Allocation:
        if feedback is None:
            return self._from_dive()
        effort = Placing(chains_each=self._master.parameters.serving.chains_per_shed, theta=theta)
        plan = place_waiting(self._master, feedback.schedule, effort)
        return Allocation(take(feedback.shed, slice(0)), plan)

    def _from_dive(self) -> Allocation:
        """Smart blocks go to their power models, and small ones with a clash to theirs.

        The others keep what fits.
        """
        problem, largest = self._master.problem, self._master.parameters.dive.model_vehicles
        sessions, elsewhere = dive(self._master, self._wanted_gap, self._after_stage)
        block, is_smart = (
            blocks(problem)[sessions.station],
            in_smart_block(problem)[sessions.station],
        )
        has_clash = np.bincount(block, clashing(problem, sessions))[block] > 0
        is_open = has_clash & (np.bincount(block)[block] <= largest) & ~is_smart
        fits = np.isin(sessions.vehicle, without_clashes(problem, take(sessions, ~is_open)).vehicle)
        start = np.where(is_open, NOWHERE, sessions.start)
        is_sent = is_open | (is_smart & (fits | (problem.smart[sessions.station] > 0)))
        request = take(Request(sessions.vehicle, sessions.station, start, elsewhere), is_sent)
        return Allocation(request, take(sessions, fits & ~is_smart))
