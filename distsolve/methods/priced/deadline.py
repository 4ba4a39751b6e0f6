"""Make sure of a good plan and a bound when time is about to run out. The search is unaffected."""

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
        self.is_needed = True

    def __call__(self, master: Master) -> None:
        run, late = self._run, master.parameters.ascent.late_rounds
        rounds_left = run.tasks.budget.left() / (time.monotonic() - self._round_ended)
        if self.is_needed and rounds_left < late:
            twin = master.fork(seed=0)
            run.incumbent.offer(patched(run.problem, round_quickly(twin)))
            if rounds_left < late / 2 and not run.bounds.certificates:
                certify(run, twin, twin.price(Pricing(0.0, 0.0, 1, 0)))
        self._round_ended = time.monotonic()
