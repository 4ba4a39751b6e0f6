"""The master as the θ loop's allocator."""

from collections.abc import Callable

import numpy as np

from distsolve.base.arrays import Array, groups, stack, take
from distsolve.sessions.loop import Allocation, Feedback
from distsolve.sessions.models.station import Request
from distsolve.sessions.priced.master import Master
from distsolve.sessions.priced.placing import Placing, place_waiting
from distsolve.sessions.priced.rounding import Rounded, dive, without_clashes
from distsolve.sessions.problem.capacity import clashing
from distsolve.sessions.problem.problem import NOWHERE, Problem, blocks, in_smart_block


class PricedAllocator:
    """First it rounds the master by a dive. After that it places what the stations shed."""

    node_limits: tuple[int, ...] = (0,)  # what is shed has good places elsewhere
    gap = 0.0

    def __init__(self, master: Master, gap: float, after_stage: Callable[[Master], None]) -> None:
        self._master = master
        self._wanted_gap = gap
        self._after_stage = after_stage

    def allocate(self, theta: Array, feedback: Feedback | None) -> Allocation:
        if feedback is None:
            return self._from_dive()
        effort = Placing(chains_each=self._master.parameters.serving.chains_per_shed, theta=theta)
        plan = place_waiting(self._master, feedback.schedule, effort)
        return Allocation(take(feedback.shed, slice(0)), plan)

    def _from_dive(self) -> Allocation:
        master = self._master
        parameters = self._master.parameters.dive
        sessions, elsewhere = dive(master, self._wanted_gap, self._after_stage)
        count = 1 + len(elsewhere) // parameters.sorted_vehicles
        hands = groups(blocks(master.problem)[sessions.station] % count).values()
        drafts = [Rounded(take(sessions, at), elsewhere[at]) for at in hands]
        work = [
            (each, parameters.model_vehicles) for each in drafts or [Rounded(sessions, elsewhere)]
        ]
        requests, settled = zip(*master.map(sort_out, "finding clashes", work), strict=True)
        return Allocation(stack(requests), stack(settled))


def sort_out(problem: Problem, draft: Rounded, largest: int) -> Allocation:
    """Smart blocks go to their power models, and those with a clash and up to `largest` vehicles
    to theirs. The others keep what fits."""
    sessions, elsewhere = draft
    block = blocks(problem)[sessions.station]
    is_smart = in_smart_block(problem)[sessions.station]
    has_clash = np.bincount(block, clashing(problem, sessions))[block] > 0
    is_open = has_clash & (np.bincount(block)[block] <= largest) & ~is_smart
    fits = np.isin(sessions.vehicle, without_clashes(problem, take(sessions, ~is_open)).vehicle)
    start = np.where(is_open, NOWHERE, sessions.start)
    is_sent = is_open | (is_smart & (fits | (problem.stations.smart[sessions.station] > 0)))
    request = take(Request(sessions.vehicle, sessions.station, start, elsewhere), is_sent)
    return Allocation(request, take(sessions, fits & ~is_smart))
