"""Make sure of a good plan early, and of a bound when time is about to run out.

The search is unaffected.
"""

import math
import time

from distsolve.methods.first_plan import patched
from distsolve.methods.priced.ascent import certify
from distsolve.methods.priced.kernels.pricing import Pricing
from distsolve.methods.priced.master import Master
from distsolve.methods.priced.parameters import Ascent
from distsolve.methods.priced.rounding import round_quickly
from distsolve.methods.run.run import Run


class DeadlineWatch:
    """Call it after each round of the relaxation, until the θ loop has a plan."""

    def __init__(self, run: Run) -> None:
        self._run, self._round_ended = run, time.monotonic()
        self._rounding_seconds: float | None = None  # of the last rounding
        self.is_needed = True

    def __call__(self, master: Master, duality_gap: float = math.inf) -> None:
        rule, has_rounded = master.parameters.ascent, self._rounding_seconds is not None
        pairs = len(master.vehicles) * self._run.problem.station_count
        is_early = duality_gap < rule.early_gap and pairs >= rule.early_pairs and not has_rounded
        if self.is_needed and self._is_last_chance(rule):
            steps = [self._prove, self._round] if has_rounded else [self._round, self._prove]
            for step in steps:  # first what is lacking altogether
                step(master.fork(seed=0))
        elif self.is_needed and is_early:
            self._round(master.fork(seed=0))
        self._round_ended = time.monotonic()

    def _is_last_chance(self, rule: Ascent) -> bool:
        """Whether one more round would leave no time for a plan and a bound."""
        one_round = time.monotonic() - self._round_ended
        rounding = self._rounding_seconds or rule.rounds_per_rounding * one_round
        proof = 0.0 if self._run.bounds.certificates else one_round
        return self._run.tasks.budget.left() < rule.time_margin * (one_round + rounding + proof)

    def _round(self, master: Master) -> None:
        began = time.monotonic()
        self._run.incumbent.offer(patched(self._run.problem, round_quickly(master)))
        self._rounding_seconds = time.monotonic() - began

    def _prove(self, master: Master) -> None:
        if not self._run.bounds.certificates:
            certify(self._run, master, master.price(Pricing(0.0, 0.0, 1, 0)))
