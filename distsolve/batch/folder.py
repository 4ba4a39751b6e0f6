"""A batch that writes a folder: a plan for each instance, and one table of results."""

import hashlib
import os
import threading
import time
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from types import MappingProxyType
from typing import Any, NamedTuple

import pyarrow as pa

from distsolve.api.calls import make_job, make_replay, refuse_warnings
from distsolve.api.job import Job, Replay
from distsolve.base.arrays import to_numpy
from distsolve.base.budget import OutOfTime
from distsolve.base.errors import InputError, SolveError
from distsolve.batch.many import Batch
from distsolve.data import words
from distsolve.data.options import Options, ReplayOptions
from distsolve.io.now import Now
from distsolve.io.plans import read_plan, require_room, write_plan
from distsolve.io.storage import atomic
from distsolve.io.storage.csv_out import encode_table
from distsolve.io.storage.outputs import require_own_file
from distsolve.io.storage.places import Place
from distsolve.runtime.runner import Runner

RESULTS = "results.csv"


class Row(NamedTuple):
    instance: str
    status: str
    cost: float | None = None
    lower_bound: float | None = None
    gap: float | None = None
    seconds: float | None = None
    error: str = ""
    more: Mapping[str, Any] = MappingProxyType({})  # columns

    def cells(self) -> dict[str, Any]:
        return dict(zip(COLUMNS, self, strict=False)) | dict(self.more)


COLUMNS = Row._fields[:-1]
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
    if order.out.kind() == "file":
        raise InputError(f"{order.out} is a file; a batch needs a folder")
    results = order.out / RESULTS
    require_own_file(results, _is_results, "a table of results")
    items = list(plan_names(paths).items())
    rows: dict[int, Row] = {}
    blank = dict.fromkeys([*COLUMNS, *(OF_REPLAYS if order.rules else ())])
    saved = 0
    saved_at = 0.0

    def save() -> None:
        table = encode_table(
            pa.Table.from_pylist([blank | rows[at].cells() for at in sorted(rows)])
        )
        require_own_file(results, _is_results, "a table of results")
        atomic.write_file(results, table)

    with Runner(order.options.ray, order.options.workers) as runner:
        batch = Batch(runner, interrupt)
        for done in batch.each(lambda item: _solve_one(batch, *item, order), items):
            for at, (row, notes) in done:
                if row:
                    rows[at] = row
                    listener(row, notes, len(items))
            if len(rows) > saved and time.monotonic() - saved_at > 0.5:
                save()
                saved = len(rows)
                saved_at = time.monotonic()
        if rows:
            save()
    return [rows[at] for at in sorted(rows)]


def _is_results(data: bytes) -> bool:
    return ",".join(COLUMNS).encode() in data.partition(b"\n")[0]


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


def _solve_one(batch: Batch, name: str, path: str, order: Order) -> tuple[Row | None, list[str]]:
    place = order.out / name
    try:
        job = _job(name, path, order)
        mark = _fingerprint(job)
        summary = _finished(place, mark) if order.resume else None
        if summary is None:
            require_room(place)
            plan = batch.solve(job, f"instance {name}")
            refuse_warnings(words.notes(plan.summary), order.options.strict)
            summary = {**plan.summary, "fingerprint": mark}
            write_plan(replace(plan, summary=summary), place)
    except OutOfTime:
        return None, []
    except (InputError, SolveError, OSError) as error:
        return Row(name, "error", error=" | ".join(str(error).splitlines())), []
    except Exception as error:
        return Row(name, "error", error=f"{type(error).__name__}: {error}"), []
    row = Row(name, *(summary[key] for key in COLUMNS[1:-1]))
    more = {key: summary["simulation"][key] for key in OF_REPLAYS if order.rules}
    return row._replace(more=more), words.notes(summary)


def _job(name: str, path: str, order: Order) -> Job | Replay:
    if order.rules:
        actual = order.actual and str(Place.of(order.actual) / os.path.basename(path))
        return make_replay(path, order.options, order.rules, actual or None)
    previous = order.previous and read_plan(Place.of(order.previous) / name)
    return make_job(path, order.options, previous or None, order.now)


def _finished(place: Place, mark: str) -> Mapping[str, Any] | None:
    try:
        summary = read_plan(place).summary
    except InputError:
        return None
    whole = summary.get("fingerprint") == mark and summary["stop_reason"] != "interrupted"
    return summary if whole else None


def _fingerprint(job: Job | Replay) -> str:
    """Of all that the plan depends on. Where it ran is no part of that."""
    tables = job.instance._tables
    options = replace(job.options, ray="auto", workers=None)
    if isinstance(job, Job):
        how: object = job.now
        others = [job.previous.schedule] if job.previous else []
    else:
        how = job.rules
        others = list(job.actual._tables.by_name.values()) if job.actual else []
    digest = hashlib.sha256(repr((options, tables.settings, how)).encode())
    for table in [*(tables.by_name[name] for name in sorted(tables.by_name)), *others]:
        for column in table.columns:
            is_text = pa.types.is_string(column.type)
            digest.update(
                repr(column.to_pylist()).encode() if is_text else to_numpy(column).tobytes()
            )
    return digest.hexdigest()[:32]
