"""A study: each combination is solved, or searched for its least value, as a part of one batch."""

import threading
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

import pyarrow as pa

from distsolve.api.calls import Location, as_instance
from distsolve.base.errors import InputError
from distsolve.batch.many import Batch, as_one_task
from distsolve.batch.results import Results, Row, RowWithNotes, guarded
from distsolve.batch.resuming import finished
from distsolve.data import words
from distsolve.data.options import Options
from distsolve.io import plans
from distsolve.io.instance.changing import require_key
from distsolve.io.settings import FILES
from distsolve.io.storage import atomic
from distsolve.io.storage.outputs import require_own_file
from distsolve.io.storage.places import Place
from distsolve.objects.instance import Instance
from distsolve.objects.plan import Plan, read_plan, write_plan
from distsolve.report.page import is_study, render_study
from distsolve.runtime.helpers import Seats
from distsolve.runtime.runner import Runner
from distsolve.runtime.task import Shared, Task
from distsolve.solving.question import Question
from distsolve.studies.combinations import Value, combinations, values_of
from distsolve.studies.least import Trial, find_least, in_words
from distsolve.studies.scale import require_size, scale_of
from distsolve.studies.table import columns_of
from distsolve.studies.variants import Variant, plan_variant, try_variant, warm_up

R = TypeVar("R")

PAGE = "study.html"
FILE_KEYS = (*FILES, "tariff")
MOST_TRIALS_AT_ONCE = 31  # of one search; then any range takes three rounds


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
    """`on_row` hears a row with its notes, and both hear how many rows there will be."""

    on_row: Callable[[Row, Sequence[str], int], None] = lambda *_: None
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
    results = Results(study.out, [name for name, _ in items], columns_of(study.vary, study.least))
    if study.out:
        require_own_file(study.out / PAGE, is_study, "the page of a study")
    with (
        Runner(study.options.ray, study.options.workers) as runner,
        closing(Seats(runner.threads - 1, warm_up)) as seats,
    ):
        batch = Batch(runner, interrupt, seats)
        work = _Combinations(study, batch, runner, len(items), listener)
        outcomes = batch.each(lambda item: work.outcome(*item), items)
        rows = results.gather(outcomes, lambda row, notes: listener.on_row(row, notes, len(items)))
    table = results.table()
    if study.out and rows:
        currency = study.instance._tables.settings.currency
        page = render_study(
            table, list(study.vary), study.least, study.title, currency, (len(rows), len(items))
        )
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
        self._shared = Shared(study.instance)

    def outcome(self, name: str, changes: dict[str, Value]) -> RowWithNotes:
        place = self._study.out / name if self._study.out else None
        row, notes = guarded(name, place, partial(self._row, name, place, changes))
        self._done.append(name)
        return row and row._replace(more=changes | dict(row.more)), notes

    def _row(self, name: str, place: Place | None, changes: dict[str, Value]) -> RowWithNotes:
        study = self._study
        variant = Variant(changes, study.options, study.least)
        plan = self._stored(variant, place) if place and study.resume else None
        if plan is None:
            if place:
                plans.require_room(place)
            plan, report = self._solve(name, variant)
            if place:
                write_plan(plan, place)
                require_own_file(place / plans.REPORT, plans.is_report, "a report")
                atomic.write_file(place / plans.REPORT, report.encode())
        own = plan.summary["study"]
        return Row.of(name, plan, own["changes"] | own), words.notes(plan.summary)

    def _stored(self, variant: Variant, place: Place) -> Plan | None:
        """Its finished plan, if there is one."""
        if not (place / plans.REPORT).kind():
            return None
        try:
            if variant.least_key:
                changes = read_plan(place).summary["study"]["changes"]
                variant = variant.with_least(changes[variant.least_key])
            return finished(place, variant.mark(variant.of(self._study.instance)))
        except (InputError, KeyError):
            return None

    def _solve(self, name: str, variant: Variant) -> tuple[Plan, str]:
        study = self._study
        least = None
        names_files = any(
            key in FILE_KEYS for key in variant.changes
        )  # which only the driver opens
        varied = variant.of(study.instance) if study.least or names_files else None
        shared = Shared(varied) if varied else self._shared
        if varied and study.least:
            if varied._tables.settings.serve_partly:
                raise InputError(
                    "with serve_partly every value serves the fleet; turn it off for --least"
                )
            try_all = partial(self._try_all, name, shared, variant)
            least = find_least(scale_of(varied, study.least), try_all, self._trials_at_once)
            variant = variant.with_least(least.value)
        task = Task(name, (shared, variant, least, study.out is not None))
        (plan, report), was_on_ray = self._run(plan_variant, task)
        return as_one_task(plan) if was_on_ray else plan, report

    def _run(self, work: Callable[..., R], task: Task) -> tuple[R, bool]:
        return self._batch.run(work, task, self._study.instance, self._study.options.time_limit)

    def _trials_at_once(self) -> int:
        """The workers that other combinations leave to this one."""
        share = self._runner.workers // (self._count - len(self._done))
        return max(1, min(share, MOST_TRIALS_AT_ONCE))

    def _try_all(
        self,
        name: str,
        shared: Shared,
        variant: Variant,
        values: Sequence[float],
        question: Question,
    ) -> list[Trial]:
        def trial(value: float) -> Trial:
            task = Task(f"{name} with {value:g}", (shared, variant.with_least(value), question))
            found, _ = self._run(try_variant, task)
            prefix = f"{name}: " if self._study.vary else ""
            self._listener.on_trial(f"{prefix}{value:g} {in_words(found)}", self._count)
            return found

        with ThreadPoolExecutor(MOST_TRIALS_AT_ONCE, "distsolve-trial") as threads:
            return list(threads.map(trial, values))
