"""What a plan says of its figures and of its bound.

A claim is verified, refuted, or reported as not verified. One that rests on a search cannot be
recomputed, but a better plan that lies one move away refutes it.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from distsolve.objects.plan import Plan

RESTS_ON = {"tightened": "site limits counted in whole sessions", "search": "the solver's search"}


class Claims(NamedTuple):
    false: list[str]
    unverified: list[str]


class Prospect(NamedTuple):
    """What the check has found that an unserved vehicle could do."""

    room: str | None  # words for where it fits beside the plan, if it does
    refutations: Mapping[str, str]  # by reason, why that is not true of it
    is_hopeless: bool  # in any plan


class Facts(NamedTuple):
    """Of a plan whose sessions are valid."""

    cost: float
    demand_cost: float
    turnover: float  # the sum of the absolute costs
    served: int
    has_choices: bool  # whether any charging was not over when the plan was made
    bound: float | None  # that its shadow prices prove
    whole_bound: float | None  # that its prices of whole sessions prove
    claims: Claims  # that only this form of plan makes
    savings_above: Callable[[float], Iterable[str]]  # changes that save more than an amount
    prospects: Callable[[list[int]], Iterable[Prospect]]  # of as many of these as time allows

    @property
    def best_bound(self) -> float | None:
        return max(
            (each for each in (self.bound, self.whole_bound) if each is not None), default=None
        )

    @property
    def slack(self) -> float:
        """By which a cost or a bound may differ, as the files hold rounded numbers."""
        return 1e-6 + 1e-7 * self.turnover


def figure_faults(plan: Plan, facts: Facts) -> Iterator[str]:
    summary = plan.summary
    tolerance = 1e-3 + facts.slack
    if not abs(plan.cost - facts.cost) <= tolerance:
        yield f"the summary says that the plan costs {plan.cost}, but it costs {facts.cost}"
    if parts := summary.get("costs"):
        errors = parts.get("demand", 0) - facts.demand_cost, sum(parts.values()) - plan.cost
        if not max(map(abs, errors)) <= tolerance:
            yield f"the summary's costs must add up, with {facts.demand_cost} for demand"
    for name, count in (("served", facts.served), ("unserved", plan.unserved.num_rows)):
        if summary.get(name) != count:
            yield f"the summary counts {summary.get(name)} {name}, not {count}"
    if plan.status not in (["partial"] if plan.unserved.num_rows else ["optimal", "feasible"]):
        yield f"the status is {plan.status}, with {plan.unserved.num_rows} vehicles unserved"


def _gap(cost: float, bound: float, turnover: float) -> float:
    """Where payments and earnings cancel to less than 1% of their sum, that is the measure."""
    distance = cost - bound
    if distance <= 1e-12 * max(turnover, 1.0):
        return 0.0
    return distance / (max(abs(cost), turnover / 100) or distance)


def weigh_bound(plan: Plan, facts: Facts, claims: Claims) -> None:
    summary = plan.summary
    stated = plan.lower_bound
    for key in ("status", "stop_reason"):
        if summary.get(key) == "optimal" and (stated is None or stated < facts.cost - facts.slack):
            claims.false.append(
                f"the {key} is optimal, but the lower bound does not reach the cost"
            )
    if stated is None:
        return
    # The cost is known only within its slack, which matters where it is next to nothing.
    lowest, gap, highest = sorted(
        _gap(facts.cost + error, stated, facts.turnover)
        for error in (-facts.slack, 0.0, facts.slack)
    )
    rounding = 1e-5 * (1 + gap)
    if plan.gap is None or not lowest - rounding <= plan.gap <= highest + rounding:
        claims.false.append(f"the gap is {gap}, not {plan.gap}")
    if not stated <= facts.cost + facts.slack:
        claims.false.append(f"the lower bound {stated} is above the cost {facts.cost}")
        return

    # Plans of the first release have no kind, and only `priced` stated its shadow prices' bound.
    usual = "shadow_prices" if summary.get("method") == "priced" else "search"
    kind = summary.get("bound_kind") or usual
    proven = -np.inf if facts.bound is None else facts.bound
    by_prices = stated if kind not in RESTS_ON else summary.get("shadow_price_bound")
    if by_prices is not None and facts.bound is not None and by_prices > proven + facts.slack:
        claims.false.append(f"the shadow prices prove a bound of {proven}, not {by_prices}")
    elif kind == "tightened" and facts.whole_bound is not None:
        if stated > max(proven, facts.whole_bound) + facts.slack:
            claims.false.append(
                f"the prices of whole sessions prove a bound of {facts.whole_bound}, not {stated}"
            )
    elif stated > proven + facts.slack and facts.has_choices:
        claims.false.extend(facts.savings_above(facts.cost - stated + 1e-3 + facts.slack))
        is_optimal = stated >= facts.cost - facts.slack
        what = "that the cost is optimal" if is_optimal else f"the lower bound of {stated:,.2f}"
        basis = RESTS_ON.get(kind, "shadow prices that the plan's folder no longer has")
        claims.unverified.append(f"{what}. It rests on {basis}.")
