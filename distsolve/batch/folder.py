"""A batch that writes a folder: a plan for each instance, and one table of results."""

import hashlib
import os
import threading
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import pyarrow as pa

from distsolve.api.calls import make_job, make_replay, refuse_warnings
from distsolve.api.job import Job, Replay
from distsolve.batch.many import Batch
from distsolve.batch.results import COLUMNS, RESULTS, Results, Row, RowWithNotes, guarded
from distsolve.batch.resuming import fingerprint, finished
from distsolve.data import words
from distsolve.data.options import Options, ReplayOptions
from distsolve.io.now import Now
from distsolve.io.plans import read_plan, require_room, write_plan
from distsolve.io.storage.places import Place
from distsolve.runtime.runner import Runner

OF_REPLAYS = ("hindsight_cost", "uncontrolled_cost", "short_kwh", "replans")


class Order(NamedTuple):
    out: Place
    options: Options
    resume: bool = False
    previous: str | None = None  # the folder of an earlier batch
    now: Now | None = None
    rules: ReplayOptions | None = None  # if the instances are to be replayed
    actual: str | None = None  # the folder of those as they turned out


def run_batch(
    paths: Sequence[str],
    order: Order,
    interrupt: threading.Event,
    listener: Callable[[Row, Sequence[str], int], None],
) -> list[Row]:
    """The listener hears each row, the notes on its plan, and how many rows there will be."""
    items = list(plan_names(paths).items())
    blank = dict.fromkeys([*COLUMNS, *(OF_REPLAYS if order.rules else ())])
    results = Results(
        order.out, lambda rows: pa.Table.from_pylist([blank | row.cells() for row in rows])
    )
    with Runner(order.options.ray, order.options.workers) as runner:
        batch = Batch(runner, interrupt)
        outcomes = batch.each(lambda item: _solve_one(batch, *item, order), items)
        return results.gather(outcomes, lambda row, notes: listener(row, notes, len(items)))


def plan_names(paths: Sequence[str]) -> dict[str, str]:
    """Each path under its last part. Names that would collide get a mark of the whole path."""
    whole = list(dict.fromkeys(p.rstrip("/") if "://" in p else os.path.abspath(p) for p in paths))
    names = [os.path.basename(path.partition("?")[0].rstrip("/")) for path in whole]
    names = [name.removesuffix(".xlsx") or "instance" for name in names]
    uses = Counter([RESULTS, *(name.casefold() for name in names)])

    def unique(name: str, path: str) -> str:
        mark = hashlib.sha256(os.fsencode(path)).hexdigest()[:8]
        return name if uses[name.casefold()] == 1 else f"{name}-{mark}"

    return {unique(name, path): path for name, path in zip(names, whole, strict=True)}


def _solve_one(batch: Batch, name: str, path: str, order: Order) -> RowWithNotes:
    def row_of() -> tuple[Row, list[str]]:
        place = order.out / name
        job = _job(name, path, order)
        mark = fingerprint(job)
        summary = finished(place, mark) if order.resume else None
        if summary is None:
            require_room(place)
            plan = batch.solve(job, f"instance {name}")
            refuse_warnings(words.notes(plan.summary), order.options.strict)
            summary = {**plan.summary, "fingerprint": mark}
            write_plan(replace(plan, summary=summary), place)
        more = {key: summary["simulation"][key] for key in OF_REPLAYS if order.rules}
        return Row.of(name, summary, more), words.notes(summary)

    return guarded(name, row_of)


def _job(name: str, path: str, order: Order) -> Job | Replay:
    if order.rules:
        actual = order.actual and str(Place.of(order.actual) / os.path.basename(path))
        return make_replay(path, order.options, order.rules, actual or None)
    previous = order.previous and read_plan(Place.of(order.previous) / name)
    return make_job(path, order.options, previous or None, order.now)
