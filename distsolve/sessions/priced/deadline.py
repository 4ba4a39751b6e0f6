"""Make sure of a good plan early, and of a bound when time is about to run out.

The search is unaffected.
"""

import math
import time

from distsolve.sessions.first_plan import patched
from distsolve.sessions.priced.ascent import certify
from distsolve.sessions.priced.kernels.pricing import Pricing
from distsolve.sessions.priced.master import Master
from distsolve.sessions.priced.parameters import AscentParameters
from distsolve.sessions.priced.rounding import round_quickly
from distsolve.sessions.run import Run


class DeadlineWatch:
    """Call it after each round of the relaxation, until the θ loop has a plan."""

    def __init__(self, run: Run) -> None:
        self._run = run
        self._round_ended = time.monotonic()
        self._rounding_seconds: float | None = None  # of the last rounding
        self._is_needed = True

    def stop(self) -> None:
        self._is_needed = False

    def __call__(self, master: Master, duality_gap: float = math.inf) -> None:
        if self._is_needed and master.has_weights:
            self._react(master, duality_gap, time.monotonic() - self._round_ended)
        self._round_ended = time.monotonic()

    def _react(self, master: Master, duality_gap: float, one_round: float) -> None:
        rule = master.parameters.ascent
        has_rounded = self._rounding_seconds is not None
        is_large = len(master.vehicles) * self._run.problem.station_count >= rule.early_pairs
        is_pressed = self._run.tasks.budget.left() < rule.ample_rounds * one_round
        if self._is_last_chance(rule, one_round):
            if has_rounded:  # then a first bound is worth more than a second plan
                self._prove(master)
            self._round(master)
            self._prove(master)
        elif duality_gap < rule.early_gap and is_large and is_pressed and not has_rounded:
            self._round(master)

    def _is_last_chance(self, rule: AscentParameters, one_round: float) -> bool:
        """Whether one more round would leave no time for a plan and a bound."""
        rounding = self._rounding_seconds or rule.rounds_per_rounding * one_round
        proof = 0.0 if self._run.best.certificates else one_round
        return self._run.tasks.budget.left() < rule.time_margin * (one_round + rounding + proof)

    def _round(self, master: Master) -> None:
        began = time.monotonic()
        twin = master.fork(seed=0)
        self._run.offer(patched(self._run.problem, round_quickly(twin)))
        self._rounding_seconds = time.monotonic() - began

    def _prove(self, master: Master) -> None:
        if not self._run.best.certificates:
            twin = master.fork(seed=0)
            certify(self._run, twin, twin.price(Pricing(0.0, 0.0, 1, 0)))
