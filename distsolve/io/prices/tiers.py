"""The tiers of one period of a US tariff."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple


class Tier(NamedTuple):
    begins: float  # kW or kWh
    rate: float


def within_reach(tiers: Sequence[Tier], least: float, most: float) -> list[Tier]:
    """Those that an amount between these two can fall into. Equal neighbours are one."""
    passed = max(n for n, tier in enumerate(tiers) if tier.begins <= least or n == 0)
    reached = [tiers[passed], *(tier for tier in tiers[passed + 1 :] if tier.begins < most)]
    return [tier for n, tier in enumerate(reached) if n == 0 or tier.rate != reached[n - 1].rate]


def as_steps(tiers: Sequence[Tier]) -> list[Tier] | None:
    """Rising tiers are a sum of charges, each on what lies above its beginning. None if they
    fall."""
    steps = [Tier(0.0, tiers[0].rate)]
    steps += [Tier(tier.begins, tier.rate - below.rate) for below, tier in pairwise(tiers)]
    return None if any(step.rate < 0 for step in steps[1:]) else steps
