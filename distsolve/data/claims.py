"""What a plan can claim: its gap, what its bound rests on, and why the search ended."""

from typing import Literal

PROVEN = 1e-8  # a gap this small is within the engines' tolerances

# What a lower bound rests on. Only the last can never be recomputed from a plan's files.
BoundKind = Literal["shadow_prices", "tightened", "search"]
StopReason = Literal[
    "gap", "finished", "stalled", "too_large", "time_limit", "interrupted", "failed"
]


def relative_gap(cost: float, bound: float, turnover: float) -> float:
    """(cost - bound) / |cost|, kept meaningful where the cost is close to zero.

    `turnover` is the sum of the sessions' absolute costs. When payments and earnings cancel to
    less than 1% of it, that 1% is the measure.
    """
    shortfall = max(0.0, cost - bound)
    if shortfall <= 1e-12 * max(turnover, 1.0):
        return 0.0
    return shortfall / (max(abs(cost), 0.01 * turnover) or shortfall)
