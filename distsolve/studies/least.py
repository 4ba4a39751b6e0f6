"""The least value that serves a fleet, by a bisection that tries several values at once.

A *trial* is a solve that stops as soon as it has a plan for enough vehicles, or a proof that there
is none. One that ends with neither is *open*. The search then closes in on the open values from
above, for the least that is enough, and from below, for the highest that is proven too little.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

from distsolve.base.errors import InputError
from distsolve.data.words import counted
from distsolve.objects.plan import Plan
from distsolve.solving.question import Question
from distsolve.studies.scale import Scale

WHY_OPEN = {"time_limit": "time ran out; a longer --time-limit may decide it"}
STALLED = "the search found neither a plan nor a proof"

Trial = Plan | InputError  # the error is that of a value with which the instance cannot be read
TryAll = Callable[[Sequence[float], Question], list[Trial]]


class Least(NamedTuple):
    value: float
    too_little: float | None
    plan: Plan  # which serves enough with that value, at any cost
    note: str


def find_least(scale: Scale, try_all: TryAll, at_once: Callable[[], int]) -> Least:
    trials: dict[int, Trial] = {}

    def try_steps(steps: Sequence[int], question: Question) -> None:
        found = try_all([scale.values[step] for step in steps], question)
        trials.update(zip(steps, found, strict=True))

    def plans() -> dict[int, Plan]:
        return {step: each for step, each in trials.items() if isinstance(each, Plan)}

    # First find how many any value serves.
    try_steps([scale.first], Question(None))
    if not any(plan.status != "partial" for plan in plans().values()):
        try_steps(scale.others, Question(None))
    if not plans():
        raise next(each for each in trials.values() if isinstance(each, InputError))
    allowed = min(plan.summary["unserved"] for plan in plans().values())
    may_serve_more = any(_proven_unserved(plan) < allowed for plan in plans().values())

    while True:
        enough = min(step for step, plan in plans().items() if plan.summary["unserved"] <= allowed)
        failed = [step for step in trials if step < enough]
        proven = max(
            (
                step
                for step, plan in plans().items()
                if step < enough and _proven_unserved(plan) > allowed
            ),
            default=-1,
        )
        open_steps = sorted(step for step in failed if step > proven)
        count = at_once()
        floor = max(failed) if failed else max(-1, enough - (count + 1) * scale.stride)
        steps = _between(int(floor), enough, count)
        if not steps and open_steps and isinstance(trials[open_steps[0]], Plan):
            steps = _between(proven, open_steps[0], count)
        if not steps:
            break
        try_steps(steps, Question(allowed))

    notes = _on_open_values(scale, {step: trials[step] for step in open_steps})
    if allowed:
        why = "No plan that was found" if may_serve_more else "No value that was tried"
        left_out = f"{counted(allowed, 'vehicle')} {'is' if allowed == 1 else 'are'} left out"
        notes.append(f"{why} serves more: {left_out}.")
    if enough == 0 and scale.values[0]:
        notes.append("Even the lowest value that can be tried is enough.")
    too_little = scale.values[proven] if proven >= 0 else None
    return Least(scale.values[enough], too_little, plans()[enough], " ".join(notes))


def in_words(trial: Trial) -> str:
    if isinstance(trial, InputError):
        return "cannot be read"
    if _proven_unserved(trial):
        return f"serves at most {trial.summary['most_served']:,}"
    unserved = trial.summary["unserved"]
    return f"is open, with {unserved:,} unserved" if unserved else "serves all"


def _proven_unserved(plan: Plan) -> int:
    summary = plan.summary
    return int(summary["served"] + summary["unserved"] - summary["most_served"])


def _between(low: int, high: int, count: int) -> list[int]:
    """Up to so many steps, evenly spread, without the ends."""
    steps = {low + math.ceil(i * (high - low) / (count + 1)) for i in range(1, count + 1)}
    return sorted(steps - {high})


def _on_open_values(scale: Scale, trials: dict[int, Trial]) -> list[str]:
    if not trials:
        return []
    low, high = (f"{scale.values[step]:g}" for step in (min(trials), max(trials)))
    highest = trials[max(trials)]
    if isinstance(highest, InputError):
        return [f"With {high}, the instance cannot be read: {highest.faults[0]}"]
    reasons = {
        WHY_OPEN.get(each.summary["stop_reason"], STALLED)
        for each in trials.values()
        if isinstance(each, Plan)
    }
    which = f"{low} is" if low == high else f"Values from {low} to {high} are"
    return [f"{which} not proven too little: {', and '.join(sorted(reasons))}."]
