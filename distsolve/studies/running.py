"""A study: each combination is solved, or searched for its least value, as a part of one batch."""

import threading
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import pyarrow as pa

from distsolve.api.calls import Location, as_instance, make_job, refuse_warnings
from distsolve.base.budget import OutOfTime
from distsolve.base.errors import WARNING, InputError
from distsolve.batch.many import Batch
from distsolve.batch.results import Results, Row, RowWithNotes, guarded
from distsolve.batch.resuming import fingerprint, finished
from distsolve.data import words
from distsolve.data.instance import Instance
from distsolve.data.options import Options
from distsolve.data.plan import Plan
from distsolve.io import plans
from distsolve.io.instance.changing import require_key
from distsolve.io.storage import atomic
from distsolve.io.storage.outputs import require_own_file
from distsolve.io.storage.places import Place
from distsolve.report.page import is_study, render, render_study
from distsolve.runtime.runner import Runner
from distsolve.solving.question import Question
from distsolve.studies.combinations import Value, combinations, values_of
from distsolve.studies.least import Trial, find_least
from distsolve.studies.scale import require_size, scale_of
from distsolve.studies.table import as_table, peak_kw

PAGE = "study.html"
MOST_TRIALS_AT_ONCE = 31  # of one search; then any range takes three rounds
TRIALS_PLAN = WARNING + (
    "the last solve served fewer vehicles than the trial of this value, so this is the trial's "
    "plan, which was made without regard to cost; allow more time"
)


@dataclass(frozen=True)
class Study:
    instance: Instance
    vary: Mapping[str, Sequence[Value]]
    least: str | None
    options: Options
    out: Place | None
    resume: bool
    title: str


@dataclass(frozen=True)
class StudyListener:
    on_row: Callable[[Row, Sequence[str], int], None] = lambda *_: (
        None
    )  # with notes, and of how many
    on_trial: Callable[[str, int], None] = lambda *_: None


def study(
    instance: Instance | Location,
    *,
    vary: Mapping[str, Iterable[Any] | str] | None = None,
    least: str | None = None,
    out: Location | None = None,
    resume: bool = False,
    method: str = "auto",
    engine: str = "auto",
    time_limit: float = 60.0,
    gap: float | None = None,
    seed: int = 0,
    ray: str = "auto",
    workers: int | None = None,
    strict: bool = False,
) -> pa.Table:
    """Solve an instance with each combination of values, and return a row for each.

    The options are the flags of `distsolve study`. With `out`, plans and pages are written too.
    """
    options = Options(
        method, engine, time_limit, gap, seed=seed, ray=ray, workers=workers, strict=strict
    )
    place = None if out is None else Place.of(out)
    title = "" if isinstance(instance, Instance) else Place.of(instance).name
    wanted = make_study(as_instance(instance), vary or {}, least, options, place, resume, title)
    return run_study(wanted, threading.Event(), StudyListener())


def make_study(
    instance: Instance,
    vary: Mapping[str, Any],
    least: str | None,
    options: Options,
    out: Place | None,
    resume: bool,
    title: str,
) -> Study:
    """Raises for all that would make every combination fail."""
    if not vary and least is None:
        raise InputError("a study needs --vary KEY=VALUES, or --least KEY, or both")
    if least in vary:
        raise InputError(f"{least} is given to both --vary and --least; leave out one of them")
    if resume and out is None:
        raise InputError("a study can only be resumed from its folder; give `out`")
    for key in [*vary, *([] if least is None else [least])]:
        require_key(instance._origin, key)
    if least is not None:
        require_size(least)
    values = {key: values_of(key, given) for key, given in vary.items()}
    return Study(instance, values, least, options, out, resume, title)


def run_study(study: Study, interrupt: threading.Event, listener: StudyListener) -> pa.Table:
    items = list(combinations(study.vary).items())
    table_of = partial(as_table, vary=study.vary, least=study.least)
    results = Results(study.out, table_of)
    if study.out:
        require_own_file(study.out / PAGE, is_study, "the page of a study")
    with Runner(study.options.ray, study.options.workers) as runner:
        batch = Batch(runner, interrupt)
        work = _Combinations(study, batch, runner, len(items), listener)
        outcomes = batch.each(lambda item: work.outcome(*item), items)
        rows = results.gather(outcomes, lambda row, notes: listener.on_row(row, notes, len(items)))
    table = table_of(rows)
    if study.out and rows:
        currency = study.instance._tables.settings.currency
        page = render_study(table, list(study.vary), study.least, study.title, currency)
        atomic.write_file(study.out / PAGE, page.encode())
    return table


class _Combinations:
    """Each is handled by a thread of the driver, which waits for its solves."""

    def __init__(
        self, study: Study, batch: Batch, runner: Runner, count: int, listener: StudyListener
    ) -> None:
        self._study = study
        self._batch = batch
        self._runner = runner
        self._count = count
        self._done: list[str] = []
        self._listener = listener

    def outcome(self, name: str, changes: dict[str, Value]) -> RowWithNotes:
        row, notes = guarded(name, partial(self._row, name, changes))
        self._done.append(name)
        return row and row._replace(more=changes | dict(row.more)), notes

    def _row(self, name: str, changes: dict[str, Value]) -> RowWithNotes:
        study = self._study
        place = study.out / name if study.out else None
        instance = study.instance.replace(changes) if changes else study.instance
        mark = fingerprint(make_job(instance, study.options, None, None), (changes, study.least))
        summary = finished(place, mark) if place and study.resume else None
        if summary is None or not (place and (place / plans.REPORT).kind()):
            if place:
                plans.require_room(place)
            instance, plan = self._plan(name, instance, changes)
            refuse_warnings(words.notes(plan.summary), study.options.strict)
            summary = {**plan.summary, "fingerprint": mark}
            if place:
                self._write(instance, replace(plan, summary=summary), place)
        own = summary["study"]
        more = {key: summary[key] for key in ("served", "unserved")} | own["changes"] | own
        return Row.of(name, summary, more), words.notes(summary)

    def _plan(
        self, name: str, instance: Instance, changes: Mapping[str, Value]
    ) -> tuple[Instance, Plan]:
        study = self._study
        of_search = {}
        least = None
        if study.least:
            if instance._tables.settings.serve_partly:
                raise InputError(
                    "with serve_partly every value serves the fleet; turn it off for --least"
                )
            try_all = partial(self._try_all, name, instance, study.least)
            least = find_least(scale_of(instance, study.least), try_all, self._trials_at_once)
            instance = instance.replace({study.least: least.value})
            changes = {**changes, study.least: least.value}
            of_search = {"too_little": least.too_little, "note": least.note}
        plan = self._batch.solve(make_job(instance, study.options, None, None), name)
        if least and plan.summary["unserved"] > least.plan.summary["unserved"]:
            if plan.summary["stop_reason"] == "interrupted":
                raise OutOfTime
            notes = [*least.plan.summary["notes"], TRIALS_PLAN]
            plan = replace(least.plan, summary={**least.plan.summary, "notes": notes})
        own = {"changes": changes, "peak_kw": peak_kw(plan), **of_search}
        return instance, replace(plan, summary={**plan.summary, "study": own})

    def _trials_at_once(self) -> int:
        """The workers that other combinations leave to this one."""
        share = self._runner.workers // (self._count - len(self._done))
        return max(1, min(share, MOST_TRIALS_AT_ONCE))

    def _try_all(
        self, name: str, instance: Instance, key: str, values: Sequence[float], question: Question
    ) -> list[Trial]:
        options = replace(self._study.options, strict=False)

        def trial(value: float) -> Trial:
            try:
                job = make_job(instance.replace({key: value}), options, None, None)
            except InputError as error:
                return error
            plan = self._batch.solve(replace(job, question=question), f"{name} with {value:g}")
            if plan.summary["stop_reason"] == "interrupted":
                raise OutOfTime
            unserved = plan.summary["unserved"]
            prefix = f"{name}: " if self._study.vary else ""
            result = f"serves at most {plan.summary['most_served']:,}" if unserved else "serves all"
            if unserved and plan.summary["most_served"] == plan.summary["served"] + unserved:
                result = f"is open, with {unserved:,} unserved"
            self._listener.on_trial(f"{prefix}{value:g} {result}", self._count)
            return plan

        with ThreadPoolExecutor(MOST_TRIALS_AT_ONCE, "distsolve-trial") as threads:
            return list(threads.map(trial, values))

    def _write(self, instance: Instance, plan: Plan, place: Place) -> None:
        plans.write_plan(plan, place)
        require_own_file(place / plans.REPORT, plans.is_report, "a report")
        changes = plan.summary["study"]["changes"]
        title = ", ".join(f"{key} = {value}" for key, value in changes.items())
        atomic.write_file(place / plans.REPORT, render(instance, plan, title).encode())
