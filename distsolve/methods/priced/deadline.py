"""Make sure of a good plan early, and of a bound when time is about to run out.

The search is unaffected.
"""

import math
import time

from distsolve.methods.first_plan import patched
from distsolve.methods.priced.ascent import certify
from distsolve.methods.priced.kernels.pricing import Pricing
from distsolve.methods.priced.master import Master
from distsolve.methods.priced.rounding import round_quickly
from distsolve.methods.run.run import Run


class DeadlineWatch:
    """Call it after each round of the relaxation, until the θ loop has a plan."""

    def __init__(self, run: Run) -> None:
        self._run, self._round_ended = run, time.monotonic()
        self.is_needed, self._has_rounded = True, False

    def __call__(self, master: Master, duality_gap: float = math.inf) -> None:
        run, rule = self._run, master.parameters.ascent
        rounds_left = run.tasks.budget.left() / (time.monotonic() - self._round_ended)
        pairs = len(master.vehicles) * run.problem.station_count
        is_due = (
            duality_gap < rule.early_gap and pairs >= rule.early_pairs and not self._has_rounded
        )
        if self.is_needed and (is_due or rounds_left < rule.late_rounds):
            twin, self._has_rounded = master.fork(seed=0), True
            run.incumbent.offer(patched(run.problem, round_quickly(twin)))
            if rounds_left < rule.late_rounds / 2 and not run.bounds.certificates:
                certify(run, twin, twin.price(Pricing(0.0, 0.0, 1, 0)))
        self._round_ended = time.monotonic()
