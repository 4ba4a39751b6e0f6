"""The commands that make, check and show files. Each returns the exit code."""

import shlex
import textwrap
import time
from argparse import Namespace

from distsolve.api import calls
from distsolve.base.errors import WARNING, InputError, InvalidPlanError
from distsolve.checker.case import open_case
from distsolve.checker.verdict import judge_rules, on_threads
from distsolve.cli.common import DONE, output_place, read_instance
from distsolve.cli.terminal import say, warn
from distsolve.cli.understood import WIDTH, reading_lines
from distsolve.data import words
from distsolve.io import plans
from distsolve.io.storage import atomic
from distsolve.io.storage.outputs import require_own_file
from distsolve.io.storage.places import Place, shown
from distsolve.objects.instance import Instance, read
from distsolve.objects.labels import with_labels
from distsolve.objects.plan import Plan, read_plan
from distsolve.runtime.task import cores


def check(flags: Namespace, began: float) -> int:
    plan = read_plan(flags.plan) if flags.plan else None
    instance = read_instance(flags, plan)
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
    say(f"Wrote {place}. Next: {shlex.join(['distsolve', 'solve', shown(flags.out)])}")
    return DONE


def gtfs(flags: Namespace, began: float) -> int:
    from distsolve.timetable.command import RANGES, convert

    figures = {name: getattr(flags, name) for name in RANGES if getattr(flags, name) is not None}
    written, assumed = convert(flags.feed, flags.out, flags.date, flags.days, flags.depot, figures)
    say(written)
    for each in assumed:
        for line in textwrap.wrap(each, WIDTH, initial_indent="- ", subsequent_indent="  "):
            say(line)
    out = shown(flags.out)
    say(f"Wrote {out}. Next: {shlex.join(['distsolve', 'solve', out])}")
    return DONE


def _read_with_plan(flags: Namespace) -> tuple[Instance, Plan]:
    """The first release passed over a table of trips, so its plans are shown without them."""
    plan = read_plan(flags.plan)
    instance = read_instance(flags, plan)
    if len(instance._tables.trips) and plan.summary["format_version"] == 1:
        warn(f"{WARNING}the plan was made without the instance's trips; solve again to honour them")
        instance = read(flags.instance).replace(trips=None)
    return instance, with_labels(instance._tables, plan)


def _faults_of_stored(instance: Instance, plan: Plan, may_break_rules: bool) -> list[str]:
    """Warn of what the check finds, if the plan is still of use; else raise.

    An earlier release may have claimed too much, or passed over a column that now has a meaning.
    If that is a price or a fee, the sessions are still safe to follow.
    """
    tables = instance._whole
    try:
        calls.check(instance, plan)
    except InvalidPlanError as error:
        is_of_first_release = "bound_kind" not in plan.summary
        if may_break_rules and is_of_first_release:
            open_case(instance._tables, plan)
        else:
            judge_rules(tables, plan, on_threads(cores()), with_costs=not is_of_first_release)
        for line in error.lines():
            warn(f"{WARNING}{line}")
        return error.lines()
    return []


def report(flags: Namespace, began: float) -> int:
    from distsolve.report.page import render

    instance, plan = _read_with_plan(flags)
    out = output_place(flags.out) if flags.out else Place.of(flags.plan) / plans.REPORT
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
    if out := flags.out and output_place(flags.out):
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
                "--profiles, --unit, --max-periods, --stack-level, --first-id and --clear-first "
                "are for OCPP; set points are in kW"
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
