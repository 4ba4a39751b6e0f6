"""What a plan can claim: its gap, what its bound rests on, and why the search ended."""

from collections.abc import Mapping
from typing import Literal, NamedTuple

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


class Figures(NamedTuple):
    """What a plan achieves, and what is proven of it."""

    served: int
    unserved: int
    most_served: int  # by any plan
    cost: float
    turnover: float  # the sum of its absolute costs
    bounds: Mapping[BoundKind, float]  # on the cost; the one that is easiest to verify first

    @property
    def least_unserved(self) -> int:
        return self.served + self.unserved - self.most_served

    @property
    def bound_kind(self) -> BoundKind | None:
        """Of the highest bound; of two that differ only by rounding, the earlier."""
        highest = max(self.bounds.values(), default=0.0)
        enough = highest - PROVEN / 100 * abs(highest)
        return next((kind for kind, value in self.bounds.items() if value >= enough), None)

    @property
    def lower_bound(self) -> float | None:
        return self.bounds[kind] if (kind := self.bound_kind) else None

    @property
    def gap(self) -> float | None:
        bound = self.lower_bound
        return None if bound is None else relative_gap(self.cost, bound, self.turnover)

    def is_within(self, gap: float) -> bool:
        return self.gap is not None and self.gap <= max(gap, PROVEN)
