"""The commands that solve. Each returns the exit code."""

import json
import shlex
import time
from argparse import Namespace
from contextlib import ExitStack
from functools import partial
from typing import Any

from distsolve.api import calls
from distsolve.api.job import Clock
from distsolve.api.pipeline import solve_job
from distsolve.base.errors import WARNING, SolveError
from distsolve.batch.results import RESULTS
from distsolve.cli.common import (
    DONE,
    INTERRUPTED,
    PARTIAL,
    options_of,
    output_place,
    read_instance,
    stopping_gently,
)
from distsolve.cli.progress import QUIET_SECONDS, batch_progress, solve_progress
from distsolve.cli.summary import summary_lines
from distsolve.cli.tally import Tally, study_lines
from distsolve.cli.terminal import labelled, say, stdout_reserved, warn
from distsolve.data import words
from distsolve.data.options import ReplayOptions
from distsolve.io import plans
from distsolve.io.storage import atomic
from distsolve.io.storage.outputs import require_own_file
from distsolve.io.storage.places import Place, shown
from distsolve.objects.instance import read
from distsolve.objects.plan import Plan, read_plan, write_plan
from distsolve.runtime.runner import Runner
from distsolve.runtime.trace import Trace, is_trace


def solve(flags: Namespace, began: float) -> int:
    options = options_of(flags)
    out = output_place(flags.out)
    plans.require_room(out)
    if trace_file := flags.trace and output_place(flags.trace):
        require_own_file(trace_file, is_trace, "a trace", "--trace")
    trace = Trace(began) if trace_file else None
    with ExitStack() as held:
        held.enter_context(stdout_reserved())
        runner = Runner(options.ray, options.workers, trace)
        held.callback(runner.close)
        runner.join_early()
        listener = held.enter_context(solve_progress(flags.quiet, began))
        previous = read_plan(flags.previous) if flags.previous else None
        instance = read_instance(flags, previous, flags.now is not None)
        job = calls.make_job(instance, options, previous, flags.now)
        plans.require_room(out, plans.powers_of(job.instance._tables))
        interrupt = held.enter_context(stopping_gently())
        held.enter_context(runner)
        store_interim = partial(_write_interim, out=out)
        plan = solve_job(job, runner, Clock(began, interrupt), listener, store_interim)
        calls.refuse_warnings(words.notes(plan.summary), flags.strict)
        solved = time.monotonic()
        _write(plan, out)
        plans.discard_interim(out)
        if trace:
            trace.add_phase("writing", time.monotonic() - solved)
            atomic.write_file(trace_file, trace.encode())

    return _close(plan, len(instance.notes), flags, flags.instance)


def _write_interim(plan: Plan, out: Place) -> None:
    if not plans.has_other_plan_as_interim(out):
        write_plan(plan, out / plans.INTERIM)


def _write(plan: Plan, out: Place) -> None:
    try:
        write_plan(plan, out)
    except OSError as error:
        why = error.strerror or error
        raise SolveError(
            f"cannot write {out}: {why}; the folder still holds a whole plan if it had one"
        ) from None


def _close(plan: Plan, told: int, flags: Namespace, instance: str) -> int:
    """The first so many notes have been told."""
    later = words.notes(plan.summary)[told:]
    for note in later:
        if note.startswith(WARNING):
            warn(note)
    if flags.json:
        print(json.dumps(plan.summary, indent=1))
    elif not flags.quiet:
        notes = [("Note", note) for note in later if not note.startswith(WARNING)]
        report = shlex.join(["distsolve", "report", shown(instance), shown(flags.out)])
        for label, text in [
            *summary_lines(plan),
            *notes,
            ("Plan", str(Place.of(flags.out))),
            ("Report", report),
        ]:
            say(f"{label:<9}{text}")
    if plan.summary["stop_reason"] == "interrupted":
        return INTERRUPTED
    return PARTIAL if plan._fails_some else DONE


def simulate(flags: Namespace, began: float) -> int:
    from distsolve.api.replay import run_replay

    options = options_of(flags)
    rules = ReplayOptions(flags.every, flags.known, flags.expected_peak)
    out = output_place(flags.out)
    if len(flags.instances) > 1:
        return _run_batch(flags, began, out, resume=flags.resume, rules=rules, actual=flags.actual)
    plans.require_room(out, plans.POWERS)
    replay = calls.make_replay(flags.instances[0], options, rules, flags.actual)
    told = dict.fromkeys([*replay.instance.notes, *(replay.actual or replay.instance).notes])
    for note in told:
        warn(labelled(note))
    with (
        stdout_reserved(),
        stopping_gently() as interrupt,
        Runner(options.ray, options.workers) as runner,
    ):
        with batch_progress(flags.quiet, QUIET_SECONDS) as show:
            plan = run_replay(replay, runner, Clock(began, interrupt), show)
        calls.refuse_warnings(words.notes(plan.summary), flags.strict)
        _write(plan, out)
    return _close(plan, len(told), flags, flags.actual or flags.instances[0])


def batch(flags: Namespace, began: float) -> int:
    return _run_batch(
        flags,
        began,
        output_place(flags.out),
        resume=flags.resume,
        previous=flags.previous,
        now=flags.now,
    )


def _run_batch(flags: Namespace, began: float, out: Place, **how: Any) -> int:
    from distsolve.batch.folder import Order, run_batch

    order = Order(out, options_of(flags), **how)
    with stdout_reserved(), stopping_gently() as interrupt, batch_progress(flags.quiet) as show:
        tally = Tally(show)
        rows = run_batch(flags.instances, order, interrupt, tally.add).to_pylist()
    if flags.json:
        print(json.dumps(rows, indent=1))
    elif not flags.quiet:
        say(f"{tally} in {time.monotonic() - began:.1f} s: {out / RESULTS}")
    return tally.close(interrupt.is_set())


def study(flags: Namespace, began: float) -> int:
    from distsolve.studies.combinations import read_vary
    from distsolve.studies.running import PAGE, StudyListener, make_study, run_study

    options = options_of(flags)
    out = output_place(flags.out)
    vary = read_vary(flags.vary)
    instance = read(flags.instance)
    calls.refuse_warnings(instance.notes, flags.strict)
    title = Place.of(flags.instance).name
    wanted = make_study(instance, vary, flags.least, options, out, flags.resume, title)
    for note in instance.notes:
        warn(labelled(note))
    with stdout_reserved(), stopping_gently() as interrupt, batch_progress(flags.quiet) as show:
        tally = Tally(show, instance.notes)
        rows = run_study(wanted, interrupt, StudyListener(tally.add, tally.mention)).to_pylist()
    for row in rows:
        if row.get("note"):
            warn(f"{row['instance']}: note: {row['note']}")
    if flags.json:
        print(json.dumps(rows, indent=1))
    elif not flags.quiet:
        for line in study_lines(rows, list(vary), flags.least, instance.settings.get("currency")):
            say(line)
        say(f"{tally} in {time.monotonic() - began:.1f} s: {out / RESULTS}, {out / PAGE}")
    return tally.close(interrupt.is_set())
