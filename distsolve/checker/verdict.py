"""Hold a plan against every rule, and recompute its cost and its bound."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

from distsolve.checker.case import Case, open_case, refuse
from distsolve.checker.claims import Claims, Facts, figure_faults, weigh_bound
from distsolve.checker.forms import as_planned
from distsolve.checker.unserved import weigh_unserved
from distsolve.checker.visits.examine import Spread, examine_visits
from distsolve.data.summary import changes_in
from distsolve.data.tables import Tables
from distsolve.data.words import rules_in_place
from distsolve.objects.labels import with_labels
from distsolve.objects.plan import Plan

LEFT_OUT = "the true bill: {} left out of the plan, and so of its cost and its bound here."
AS_RECORDED = "what was drawn before the plan was made. It is taken as the plan records it."
CORRECTED = "the charges that earlier plans have left. They are taken as the summary has them."
NEWER_READINGS = "that the plan still holds. Some readings are newer than it is, so plan again."


@dataclass(frozen=True)
class Verdict:
    """The figures of a valid plan, recomputed. The bound is the one its shadow prices prove."""

    cost: float
    lower_bound: float | None
    served: int
    unserved: int

    @cached_property
    def unverified(self) -> list[str]:
        """The claims that the plan's files can neither prove nor refute, in words.

        It is no field, as programs may unpack the four above.
        """
        return []


def on_threads(threads: int) -> Spread:
    def spread(function: Callable[..., Any], common: Any, parts: Sequence[Any]) -> list[Any]:
        with ThreadPoolExecutor(threads) as pool:
            return list(pool.map(partial(function, common), parts))

    return spread


def judge(given: Tables, plan: Plan, spread: Spread) -> Verdict:
    """Raise `InvalidPlanError` with the faults of the first stage that finds any."""
    case, plan, facts = judge_rules(given, plan, spread)
    claims = Claims([], [])
    weigh_bound(plan, facts, claims)
    weigh_unserved(case.tables, plan, facts, claims)
    refuse(facts.claims.false, claims.false)
    verdict = Verdict(facts.cost, facts.best_bound, facts.served, plan.unserved.num_rows)
    verdict.unverified.extend(facts.claims.unverified + claims.unverified)
    verdict.unverified.extend(_taken_on_trust(given, case, plan))
    return verdict


def judge_rules(
    given: Tables, plan: Plan, spread: Spread, with_costs: bool = True
) -> tuple[Case, Plan, Facts]:
    """Raise unless the plan can be followed and has its figures right, whatever it claims of other
    plans. The plan that it returns has the labels of visits."""
    tables = as_planned(given, plan)
    plan = with_labels(tables, plan)
    case = open_case(tables, plan)._replace(with_costs=with_costs)
    if plan._has_stays:
        from distsolve.checker.stays.examine import examine_stays

        facts = examine_stays(case, plan)
    else:
        facts = examine_visits(case, plan, spread)
    refuse(figure_faults(plan, facts) if with_costs else ())
    return case, plan, facts


def _taken_on_trust(given: Tables, case: Case, plan: Plan) -> list[str]:
    changes = changes_in(plan.summary)
    left_out = "" if plan._has_stays else rules_in_place(given)
    has_past = any(changes.get(key) for key in ("kept", "earlier_sessions", "metered_kw"))
    is_newer = given.readings.time >= (
        int(case.now.minute + 1e-6) + 1 if changes else -float("inf")
    )
    applies = {
        AS_RECORDED: has_past,
        CORRECTED: changes.get("corrections") or changes.get("carried"),
        LEFT_OUT.format(left_out): left_out,
        NEWER_READINGS: is_newer.any() and "simulation" not in plan.summary,
    }
    return [note for note, does in applies.items() if does]
