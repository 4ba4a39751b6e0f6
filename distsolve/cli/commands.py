"""One function for each command. Each returns the exit code."""

import json
import shlex
import signal
import textwrap
import threading
import time
from argparse import Namespace
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import fields
from typing import Any

from distsolve.api import calls
from distsolve.api.job import Clock, solve_job
from distsolve.base.errors import WARNING, InputError, InvalidPlanError, SolveError
from distsolve.checker.case import open_case
from distsolve.checker.verdict import judge_sessions, on_threads
from distsolve.cli.progress import QUIET_SECONDS, batch_progress, solve_progress
from distsolve.cli.summary import summary_lines
from distsolve.cli.terminal import harmless, labelled, say, stdout_reserved, warn
from distsolve.cli.understood import WIDTH, reading_lines
from distsolve.data import words
from distsolve.data.instance import Instance
from distsolve.data.options import Options, ReplayOptions
from distsolve.data.plan import Plan
from distsolve.data.visits import with_labels
from distsolve.io import plans
from distsolve.io.instance.reading import read
from distsolve.io.storage import atomic
from distsolve.io.storage.outputs import require_own_file
from distsolve.io.storage.places import Place
from distsolve.runtime.runner import Runner
from distsolve.runtime.task import cores, is_in_job_folder
from distsolve.runtime.trace import Trace, is_trace

DONE = 0
FAILED = 1
PARTIAL = 3
INTERRUPTED = 130


def _options(flags: Namespace) -> Options:
    return Options(
        **{
            field.name: getattr(flags, field.name)
            for field in fields(Options)
            if field.name in flags
        }
    )


def _read(flags: Namespace) -> Instance:
    instance = read(flags.instance)._for_solving()
    calls.refuse_warnings(instance.notes, flags.strict)
    for note in instance.notes:
        warn(labelled(note))
    return instance


def _output(path: str) -> Place:
    place = Place.of(path)
    if not place.remote and is_in_job_folder(place.path):
        warn(
            f"warning: {place} lies in Ray's temporary folder and will be lost with the job; "
            "give --out an absolute path or a URI"
        )
    return place


@contextmanager
def _stopping_gently() -> Iterator[threading.Event]:
    """Ctrl-C and SIGTERM set an event, so that a plan is still written and Ray still closed."""
    interrupt = threading.Event()
    signals = (signal.SIGINT, signal.SIGTERM)
    before = [signal.signal(each, lambda *_: interrupt.set()) for each in signals]
    try:
        yield interrupt
    finally:
        for each, handler in zip(signals, before, strict=True):
            signal.signal(each, handler)


def solve(flags: Namespace, began: float) -> int:
    options = _options(flags)
    out = _output(flags.out)
    plans.require_room(out)
    if trace_file := flags.trace and _output(flags.trace):
        require_own_file(trace_file, is_trace, "a trace", "--trace")
    trace = Trace(began) if trace_file else None
    with ExitStack() as held:
        held.enter_context(stdout_reserved())
        runner = Runner(options.ray, options.workers, trace)
        held.callback(runner.close)
        runner.join_early()
        listener = held.enter_context(solve_progress(flags.quiet, began))
        instance = _read(flags)
        job = calls.make_job(instance, options, flags.previous, flags.now)
        plans.require_room(out, plans.powers_of(job.instance._tables))
        interrupt = held.enter_context(_stopping_gently())
        held.enter_context(runner)
        plan = solve_job(job, runner, Clock(began, interrupt), listener)
        calls.refuse_warnings(words.notes(plan.summary), flags.strict)
        solved = time.monotonic()
        _write(plan, out)
        if trace:
            trace.add_phase("writing", time.monotonic() - solved)
            atomic.write_file(trace_file, trace.encode())

    return _close(plan, len(instance.notes), flags, flags.instance)


def _write(plan: Plan, out: Place) -> None:
    try:
        plans.write_plan(plan, out)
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
        report = shlex.join(["distsolve", "report", instance, flags.out])
        for label, text in [
            *summary_lines(plan),
            *notes,
            ("Plan", str(Place.of(flags.out))),
            ("Report", report),
        ]:
            say(f"{label:<9}{text}")
    if plan.summary["stop_reason"] == "interrupted":
        return INTERRUPTED
    return PARTIAL if plan.status == "partial" else DONE


def simulate(flags: Namespace, began: float) -> int:
    from distsolve.api.replay import run_replay

    options = _options(flags)
    rules = ReplayOptions(flags.every, flags.known, flags.expected_peak)
    out = _output(flags.out)
    if len(flags.instances) > 1:
        return _run_batch(flags, began, out, resume=flags.resume, rules=rules, actual=flags.actual)
    plans.require_room(out, plans.POWERS)
    replay = calls.make_replay(flags.instances[0], options, rules, flags.actual)
    told = dict.fromkeys([*replay.instance.notes, *(replay.actual or replay.instance).notes])
    for note in told:
        warn(labelled(note))
    with (
        stdout_reserved(),
        _stopping_gently() as interrupt,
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
        _output(flags.out),
        resume=flags.resume,
        previous=flags.previous,
        now=flags.now,
    )


def _run_batch(flags: Namespace, began: float, out: Place, **how: Any) -> int:
    from distsolve.batch.folder import RESULTS, Order, Row, run_batch

    order = Order(out, _options(flags), **how)
    counts: Counter[str] = Counter()
    told: set[str] = set()
    with stdout_reserved(), _stopping_gently() as interrupt, batch_progress(flags.quiet) as show:

        def listener(row: Row, notes: Sequence[str], total: int) -> None:
            for note in notes:  # a note that many instances share is shown for the first
                if note not in told or note.startswith(WARNING):
                    warn(f"{row.instance}: {labelled(note)}")
            told.update(notes)
            counts[row.status] += 1
            show(harmless(f"{row.instance}: {row.status}"), counts.total(), total)

        rows = run_batch(flags.instances, order, interrupt, listener)
    for row in rows:
        if row.error:
            warn(f"error: {row.instance}: {row.error}")
    if flags.json:
        print(json.dumps([row.cells() for row in rows], indent=1))
    elif not flags.quiet:
        tally = ", ".join(f"{count:,} {status}" for status, count in counts.most_common())
        say(
            f"{tally or 'none finished'} in {time.monotonic() - began:.1f} s: {order.out / RESULTS}"
        )
    if interrupt.is_set():
        return INTERRUPTED
    return FAILED if counts["error"] else PARTIAL if counts["partial"] else DONE


def check(flags: Namespace, began: float) -> int:
    instance = _read(flags)
    plan = flags.plan and plans.read_plan(flags.plan)
    tables = instance._tables
    verdict = calls.check(instance, plan)
    if verdict is None:
        for line in reading_lines(instance):
            say(line)
        say(
            f"The instance is sound: {tables.vehicle_count:,} vehicles, "
            f"{tables.station_count:,} stations, {tables.settings.slots:,} slots."
        )
        return DONE
    cost = words.amount(verdict.cost, tables.settings.currency)
    say(
        f"The plan is valid: cost {cost}, {verdict.served:,} served, {verdict.unserved:,} unserved."
    )
    if verdict.lower_bound is not None:
        bound = words.amount(verdict.lower_bound, tables.settings.currency)
        say(f"Its shadow prices prove that no plan for these vehicles costs less than {bound}.")
    for claim in verdict.unverified:
        say(f"Not verified: {claim}")
    if not verdict.unverified:
        say("All that it claims is verified.")
    return DONE


def generate(flags: Namespace, began: float) -> int:
    from distsolve.generate.families import generate

    place = generate(flags.out, flags.family, flags.vehicles, flags.stations, flags.seed)
    say(f"Wrote {place}. Next: {shlex.join(['distsolve', 'solve', flags.out])}")
    return DONE


def gtfs(flags: Namespace, began: float) -> int:
    from distsolve.timetable.command import RANGES, convert

    figures = {name: getattr(flags, name) for name in RANGES if getattr(flags, name) is not None}
    written, assumed = convert(flags.feed, flags.out, flags.date, flags.days, flags.depot, figures)
    say(written)
    for each in assumed:
        for line in textwrap.wrap(each, WIDTH, initial_indent="- ", subsequent_indent="  "):
            say(line)
    say(f"Wrote {flags.out}. Next: {shlex.join(['distsolve', 'solve', flags.out])}")
    return DONE


def _read_with_plan(flags: Namespace) -> tuple[Instance, Plan]:
    """The first release passed over a table of trips, so its plans are shown without them."""
    instance = _read(flags)
    plan = plans.read_plan(flags.plan)
    if instance._tables.by_name["trips"].num_rows and plan.summary["format_version"] == 1:
        warn(f"{WARNING}the plan was made without the instance's trips; solve again to honour them")
        instance = read(flags.instance).replace(trips=None)
    return instance, with_labels(instance._tables, plan)


def _faults_of_stored(instance: Instance, plan: Plan, may_break_rules: bool) -> list[str]:
    """Warn of what the check finds, if the plan is still of use; else raise.

    The first release may have claimed too much, or passed over a column that now has a meaning.
    """
    try:
        calls.check(instance, plan)
    except InvalidPlanError as error:
        if plan._has_stays:
            raise
        if may_break_rules and "bound_kind" not in plan.summary:
            open_case(instance._tables, plan)
        else:
            judge_sessions(instance._tables, plan, on_threads(cores()))
        for line in error.lines():
            warn(f"{WARNING}{line}")
        return error.lines()
    return []


def report(flags: Namespace, began: float) -> int:
    from distsolve.report.page import render

    instance, plan = _read_with_plan(flags)
    out = _output(flags.out) if flags.out else Place.of(flags.plan) / plans.REPORT
    if out.kind() == "folder":
        out /= plans.REPORT
    require_own_file(out, plans.is_report, "a report")
    faults = _faults_of_stored(instance, plan, may_break_rules=True)
    page = render(instance, plan, Place.of(flags.instance).name, faults)
    atomic.write_file(out, page.encode())
    say(f"Wrote {out}")
    return DONE


def export(flags: Namespace, began: float) -> int:
    from distsolve.export import ocpp, schedule

    instance, plan = _read_with_plan(flags)
    choices = ocpp.Choices(
        flags.format, *(getattr(flags, name) for name in ocpp.Choices._fields[1:])
    )
    is_table = flags.format == "setpoints"
    if out := flags.out and _output(flags.out):
        kind = (
            (schedule.is_schedule, "a table of set points")
            if is_table
            else (ocpp.is_export, "a list of profiles")
        )
        require_own_file(out, *kind)
    faults = _faults_of_stored(instance, plan, may_break_rules=False)
    calls.refuse_warnings((WARNING + fault for fault in faults), flags.strict)
    if is_table:
        if choices != ocpp.Choices(flags.format):
            raise InputError(
                "--profiles, --unit, --max-periods, --stack-level and --first-id are for OCPP; "
                "set points are in kW"
            )
        data = schedule.as_csv(instance._tables, plan)
        content = words.counted(data.count(b"\n") - 1, "set point")
    else:
        entries, warnings = ocpp.export(instance._tables, plan, choices)
        calls.refuse_warnings(warnings, flags.strict)
        for warning in warnings:
            warn(warning)
        data = ocpp.as_json(entries).encode()
        content = (
            f"the profiles of {len(entries):,} chargers"
            if flags.profiles == "bay"
            else words.counted(len(entries), "profile")
        )
    if out:
        atomic.write_file(out, data)
        say(f"Wrote {out}, with {content}")
    else:
        print(data.decode("utf-8-sig"), end="")
    return DONE


def compile(flags: Namespace, began: float) -> int:
    from distsolve.duties import compiling as of_duties
    from distsolve.jit.background import compile_all
    from distsolve.jit.cache import cache_root
    from distsolve.sessions import compiling as of_sessions

    compile_all([*of_duties.ALL, *of_sessions.ALL], cores())
    say(f"The kernels are ready in {cache_root()} ({time.monotonic() - began:.1f} s).")
    return DONE
