"""The tasks of a study. Each makes its own variant of the shared instance, and solves it."""

from collections.abc import Mapping
from dataclasses import replace
from importlib import import_module
from typing import NamedTuple

from distsolve.api.calls import make_job, refuse_warnings
from distsolve.api.job import Clock
from distsolve.api.pipeline import solve_job
from distsolve.base.budget import OutOfTime
from distsolve.base.errors import WARNING, InputError
from distsolve.batch.resuming import fingerprint
from distsolve.data import words
from distsolve.data.options import Options
from distsolve.data.summary import Variation
from distsolve.jit.kernel import Kernel
from distsolve.objects.instance import Instance
from distsolve.objects.plan import Plan
from distsolve.report.page import render
from distsolve.runtime.runner import Runner
from distsolve.solving.question import Question
from distsolve.studies.combinations import Value
from distsolve.studies.least import Least, Trial
from distsolve.studies.table import peak_kw

TRIALS_PLAN = WARNING + (
    "the last solve served fewer vehicles than the trial of this value, so this is the trial's "
    "plan, which was made without regard to cost; allow more time"
)
LEAVE_SHORT = "With it, all get their least charge, but leave {:,.1f} kWh short of their targets."


class Variant(NamedTuple):
    changes: Mapping[str, Value]
    options: Options
    least_key: str | None = None  # among the changes, if its value was searched for

    def of(self, instance: Instance) -> Instance:
        return instance.replace(self.changes) if self.changes else instance

    def with_least(self, value: float) -> "Variant":
        assert self.least_key
        return self._replace(changes={**self.changes, self.least_key: value})

    def mark(self, varied: Instance) -> str:
        """By which `--resume` knows its plan. `varied` has the changes."""
        job = make_job(varied, self.options, None, None)
        return fingerprint(job, dict(self.changes), self.least_key)


def warm_up() -> None:
    """Taking this task has already loaded most of what the others need."""
    import_module("distsolve.duties.method")


def try_variant(
    runner: Runner, clock: Clock, instance: Instance, variant: Variant, question: Question
) -> Trial:
    Kernel.prefers_saved = True
    try:
        job = make_job(variant.of(instance), replace(variant.options, strict=False), None, None)
    except InputError as error:
        return error
    plan = solve_job(replace(job, question=question), runner, clock)
    if plan.summary["stop_reason"] == "interrupted":
        raise OutOfTime
    return plan


def plan_variant(
    runner: Runner,
    clock: Clock,
    instance: Instance,
    variant: Variant,
    least: Least | None,
    with_report: bool,
) -> tuple[Plan, str]:
    """Its plan, whose summary has all that the results need, and its report."""
    Kernel.prefers_saved = True
    varied = variant.of(instance)
    plan = solve_job(make_job(varied, variant.options, None, None), runner, clock)
    own: Variation = {"changes": dict(variant.changes)}
    if least:
        own |= {"too_little": least.too_little, "note": least.note}
        if plan.summary["unserved"] > least.plan.summary["unserved"]:
            if plan.summary["stop_reason"] == "interrupted":
                raise OutOfTime
            notes = [*least.plan.summary["notes"], TRIALS_PLAN]
            plan = replace(least.plan, summary={**least.plan.summary, "notes": notes})
        if short := sum(plan._short_kwh.values()):
            own["note"] = f"{least.note} {LEAVE_SHORT.format(short)}".strip()
    refuse_warnings(words.notes(plan.summary), variant.options.strict)
    own["peak_kw"] = peak_kw(plan)
    plan = replace(plan, summary=plan.summary | {"study": own, "fingerprint": variant.mark(varied)})
    title = ", ".join(f"{key} = {value}" for key, value in variant.changes.items())
    return plan, render(varied, plan, title) if with_report else ""
