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
from distsolve.batch.results import (
    COUNT,
    FIRST_COLUMNS,
    OF_A_PLAN,
    REAL,
    RESULTS,
    Results,
    Row,
    RowWithNotes,
    as_table,
    guarded,
)
from distsolve.batch.resuming import fingerprint, finished
from distsolve.data import words
from distsolve.data.options import Options, ReplayOptions
from distsolve.io.now import Now
from distsolve.io.plans import place_of_last_plan, require_room
from distsolve.io.storage.places import Place, shown
from distsolve.objects.instance import read
from distsolve.objects.plan import read_plan, write_plan
from distsolve.runtime.runner import Runner

OF_REPLAYS = {
    "hindsight_cost": REAL,
    "uncontrolled_cost": REAL,
    "short_kwh": REAL,
    "replans": COUNT,
}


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
) -> pa.Table:
    """Returns this run's rows. The listener hears each, the notes on its plan, and their number."""
    items = list(plan_names(paths).items())
    types = {**FIRST_COLUMNS, **(OF_REPLAYS if order.rules else {}), **OF_A_PLAN}
    results = Results(order.out, [name for name, _ in items], types, keeps_others=order.resume)
    with Runner(order.options.ray, order.options.workers) as runner:
        batch = Batch(runner, interrupt)
        outcomes = batch.each(lambda item: _solve_one(batch, *item, order), items)
        rows = results.gather(outcomes, lambda row, notes: listener(row, notes, len(items)))
    return as_table(rows, types)


def plan_names(paths: Sequence[str]) -> dict[str, str]:
    """Each path under its last part. Names that would collide get a mark of the whole path."""
    whole = list(dict.fromkeys(p.rstrip("/") if "://" in p else os.path.abspath(p) for p in paths))
    names = [os.path.basename(shown(path).partition("?")[0].rstrip("/")) for path in whole]
    names = [name.removesuffix(".xlsx") or "instance" for name in names]
    uses = Counter([RESULTS, *(name.casefold() for name in names)])

    def unique(name: str, path: str) -> str:
        mark = hashlib.sha256(os.fsencode(path)).hexdigest()[:8]
        return name if uses[name.casefold()] == 1 else f"{name}-{mark}"

    return {unique(name, path): path for name, path in zip(names, whole, strict=True)}


def _solve_one(batch: Batch, name: str, path: str, order: Order) -> RowWithNotes:
    place = order.out / name

    def row_of() -> tuple[Row, list[str]]:
        job = _job(name, path, order)
        mark = fingerprint(job)
        plan = finished(place, mark) if order.resume else None
        if plan is None:
            require_room(place)
            plan = batch.solve(job, f"instance {name}")
            refuse_warnings(words.notes(plan.summary), order.options.strict)
            write_plan(replace(plan, summary={**plan.summary, "fingerprint": mark}), place)
        more = {key: plan.summary["simulation"].get(key) for key in OF_REPLAYS if order.rules}
        return Row.of(name, plan, more), words.notes(plan.summary)

    return guarded(name, place, row_of)


def _job(name: str, path: str, order: Order) -> Job | Replay:
    if order.rules:
        actual = read(Place.of(order.actual) / Place.of(path).name) if order.actual else None
        return make_replay(path, order.options, order.rules, actual)
    previous = None
    if order.previous:
        previous = read_plan(place_of_last_plan(Place.of(order.previous) / name))
    return make_job(path, order.options, previous, order.now)
