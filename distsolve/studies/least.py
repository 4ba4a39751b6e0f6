"""The least value that serves a fleet, by bisection.

A *trial* is a solve that stops as soon as it has a plan for enough vehicles, or a proof that there
is none. One that ends with neither is *open*. The search then closes in on the open values from
above, for the least that is enough, and from below, for the highest that is proven too little.
Spare workers try values that it may need next, which changes its time and never its answer.
"""

import math
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from enum import Enum, auto
from itertools import islice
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


class Finding(Enum):
    ENOUGH = auto()
    TOO_LITTLE = auto()  # by a proof
    OPEN = auto()
    UNREADABLE = auto()


Findings = dict[int, Finding]  # by step of the scale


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

    findings = {step: _finding(trial, allowed) for step, trial in trials.items()}
    while (step := _next_step(findings, scale.stride)) is not None:
        if step not in trials:
            ahead = (each for each in _likely_steps(findings, scale.stride) if each not in trials)
            try_steps(list(islice(ahead, at_once())), Question(allowed))
        findings[step] = _finding(trials[step], allowed)

    proven, open_steps, enough = _bracket(findings)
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


def _finding(trial: Trial, allowed: int) -> Finding:
    if isinstance(trial, InputError):
        return Finding.UNREADABLE
    if trial.summary["unserved"] <= allowed:
        return Finding.ENOUGH
    return Finding.TOO_LITTLE if _proven_unserved(trial) > allowed else Finding.OPEN


def _bracket(findings: Findings) -> tuple[int, list[int], int]:
    """The highest step that is too little or -1, the open ones, and the least that is enough."""
    enough = min(step for step in findings if findings[step] is Finding.ENOUGH)
    failed = sorted(step for step in findings if step < enough)
    proven = max((step for step in failed if findings[step] is Finding.TOO_LITTLE), default=-1)
    return proven, [step for step in failed if step > proven], enough


def _next_step(findings: Findings, stride: float) -> int | None:
    proven, open_steps, enough = _bracket(findings)
    floor = max([proven, *open_steps])
    spans = [(floor if floor >= 0 else int(max(-1, enough - 2 * stride)), enough)]
    if open_steps and findings[open_steps[0]] is Finding.OPEN:
        spans.append((proven, open_steps[0]))
    return next((math.ceil((low + high) / 2) for low, high in spans if high - low > 1), None)


def _likely_steps(findings: Findings, stride: float) -> Iterator[int]:
    """The next step, then those that follow if it is enough or too little, and so on."""
    futures = deque([findings])
    while futures:
        future = futures.popleft()
        if (step := _next_step(future, stride)) is not None:
            yield step
            futures += (future | {step: each} for each in (Finding.ENOUGH, Finding.TOO_LITTLE))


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
