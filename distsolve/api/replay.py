"""One simulation: replay an instance step by step, and compare what was drawn with hindsight."""

import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from distsolve.answer.assemble import with_failures
from distsolve.answer.record import Record
from distsolve.api.job import Clock, Job, Replay
from distsolve.api.pipeline import checked, solve_job
from distsolve.base.arrays import Array
from distsolve.base.budget import Budget
from distsolve.base.errors import WARNING, InputError
from distsolve.data.options import Options
from distsolve.data.tables import Tables
from distsolve.duties.method import solve_duties
from distsolve.duties.plans.record import record_of
from distsolve.duties.plans.warm_start import warm_start
from distsolve.duties.run import start_run
from distsolve.engines import choose_engine, release_licence
from distsolve.objects.form import form_for
from distsolve.objects.instance import Instance
from distsolve.objects.labels import with_labels, with_stays
from distsolve.objects.plan import Plan
from distsolve.operate.replan import Replan
from distsolve.operate.replay.answer import (
    LeftOutSince,
    left_out_since,
    plan_of_last_replan,
    plan_of_record,
)
from distsolve.operate.replay.forecast import lined_up_with
from distsolve.operate.replay.knowledge import Knowledge
from distsolve.operate.replay.loop import InPlaceReplay
from distsolve.runtime.runner import Runner
from distsolve.site.variants import with_peaks_paid
from distsolve.solving.dispatcher import Dispatcher
from distsolve.solving.log import Log, Stopwatch
from distsolve.solving.supervisor import supervise

# Hears the time that the replay has reached, the steps done, and how many there are.
StepListener = Callable[[str, int, int], None]

EVERY_SLOT = (
    "Planned at every slot, as storage or discharging must follow at once when a vehicle comes or "
    "leaves unexpectedly."
)
NO_READINGS = "A replay follows its own plans, so the readings are not used."
ALL_OR_NOTHING = (
    "Where vehicles may drive to a station, one that cannot get all that it needs gets nothing."
)
CUT_SHORT = WARNING + "{:,} of the plans were cut short by the time limit, which holds for each"


def run_replay(
    replay: Replay, runner: Runner, clock: Clock, listener: StepListener | None = None
) -> Plan:
    """Raises `KeyboardInterrupt` if the user interrupts, as half a replay is no result."""
    instance = replay.actual or replay.instance
    notes = list(dict.fromkeys([*replay.instance.notes, *instance.notes]))
    notes += [NO_READINGS] * instance._tables.has_readings
    expected = actual = _for_replay(replay.instance._tables)
    if replay.actual:
        expected, actual = lined_up_with(expected, _for_replay(replay.actual._tables))
    known = replay.rules.known or ("start" if replay.actual else "arrival")
    knowledge = Knowledge(expected, actual, known == "arrival")
    step = _slots_in_a_step(actual, replay.rules.every)
    if step > 1 and knowledge.has_surprises and (actual.storage_ids or actual.can_discharge):
        step = 1
        notes.append(EVERY_SLOT)

    def steps() -> Iterator[int]:
        slots = range(0, actual.settings.slots, step)
        for done, slot in enumerate(slots):
            if clock.interrupt.is_set():
                raise KeyboardInterrupt
            if listener:
                listener(_time_of(actual, slot), done, len(slots))
            yield slot

    planner = _Planner(replay.options, runner, clock)
    peak = _expected_peaks(actual, replay.rules.expected_peak)
    hindsight = planner.solve(actual)
    if actual.is_in_place:
        loop = InPlaceReplay(knowledge, step, peak, planner.rest_of)
        try:
            for slot in steps():
                loop.advance(slot)
        finally:
            release_licence()
        plan = plan_of_record(actual, loop.record(actual.settings.slots), hindsight, notes)
    else:
        last, since = _replay_with_drives(knowledge, step, peak, planner, steps())
        plan = plan_of_last_replan(actual, last, hindsight, since)
        plan = replace(
            plan,
            summary={
                **plan.summary,
                "notes": [*notes, *[ALL_OR_NOTHING] * bool(plan.unserved.num_rows)],
            },
        )

    summary = plan.summary.copy()
    summary["simulation"] |= {
        "replans": planner.count - 1,
        "every_minutes": step * actual.settings.slot_minutes,
        "known": known,
    }
    summary["notes"] += [CUT_SHORT.format(planner.cut_short)] * bool(planner.cut_short)
    summary = with_failures(summary, planner.failures)
    summary |= {
        "seconds": round(time.monotonic() - clock.began, 3),
        "phase_seconds": {},
        "task_seconds": 0.0,
    }
    plan = replace(plan, summary=summary)
    return with_stays(actual, checked(actual, plan, runner, clock))


def _for_replay(tables: Tables) -> Tables:
    if not tables.settings.has_clock:
        raise InputError("a replay needs times, which the slot form does not have")
    tables, _ = form_for(tables, "auto", wants_stays=True)
    settings = replace(tables.settings, serve_partly=tables.is_in_place)
    return replace(tables.without_rows("readings"), settings=settings)


def _slots_in_a_step(tables: Tables, minutes: float | None) -> int:
    slot = tables.settings.slot_minutes
    slots = (minutes or slot) / slot
    if abs(slots - round(slots)) > 1e-9:
        raise InputError(f"--every is {minutes:g}: give a multiple of the slots' {slot:g} minutes")
    return round(slots)


def _expected_peaks(tables: Tables, kw: float | None) -> Array:
    """[demand charge]"""
    if kw and len(np.unique(tables.charges.site)) != 1:
        raise InputError(
            "--expected-peak is for an instance in which just one site has demand charges"
        )
    return np.full(len(tables.charge_names), kw or 0.0)


class _Planner:
    """Makes the plans of a replay, each within the time limit, and counts them."""

    def __init__(self, options: Options, runner: Runner, clock: Clock) -> None:
        engine, _ = choose_engine(options.engine, Budget(options.time_limit))
        self._options = replace(options, engine=engine)
        self._runner = runner
        self._interrupt = clock.interrupt
        self.count = 0
        self.cut_short = 0
        self.failures: list[str] = []

    def solve(self, tables: Tables, previous: Plan | None = None, now: float | None = None) -> Plan:
        """The plan has the labels of visits for its ids."""
        job = Job(Instance(tables), self._options, previous and with_stays(tables, previous), now)
        plan = solve_job(job, self._runner, Clock(interrupt=self._interrupt))
        self._count(plan.summary["stop_reason"])
        self.failures += plan.summary.get("failures", [])
        return with_labels(tables, plan)

    def rest_of(self, replan: Replan) -> Record:
        """Only the last record is checked, as a check takes longer than most of these plans."""
        tables = replan.remaining.tables
        options = replace(self._options, method="priced")
        tasks = Dispatcher(None, self._runner, Budget(options.time_limit, self._interrupt))
        is_warm = tables.has_duties and replan.now.first_open
        previous = partial(warm_start, tables, *replan.warm_start()) if is_warm else None
        run = start_run(
            options, tasks, Stopwatch(time.monotonic()), Log("duties"), tables, previous
        )
        self._count(supervise(run, lambda: solve_duties(run)))
        done = run.snapshot()
        self.failures += done.log.failures
        return replan.joined(record_of(tables, done.problem, done.standings.plan()))[0]

    def _count(self, stop_reason: str) -> None:
        if stop_reason == "interrupted":
            raise KeyboardInterrupt
        self.count += 1
        self.cut_short += stop_reason == "time_limit"


def _replay_with_drives(
    knowledge: Knowledge, step: int, peak: Array, planner: _Planner, steps: Iterator[int]
) -> tuple[Plan, LeftOutSince]:
    """Each plan holds all that went before it. The last is made at the end, and so bills the actual
    instance."""
    actual = knowledge.actual
    settings = actual.settings
    plan = None
    since: LeftOutSince = {}
    before: object = {}
    for slot in steps:
        minute = slot * settings.slot_minutes
        outlooks = knowledge.outlooks(minute, with_gone=True)
        if outlooks and (outlooks != before or knowledge.has_news_of_stations(slot, step)):
            tables = knowledge.believed(outlooks, slot, step)
            plan = planner.solve(with_peaks_paid(tables, peak), plan, minute)
            since = left_out_since(since, plan, _time_of(actual, slot))
        before = outlooks
    last = planner.solve(actual, plan, (settings.slots - 0.5) * settings.slot_minutes)
    return last, left_out_since(since, last, _time_of(actual, settings.slots))


def _time_of(tables: Tables, slot: int) -> str:
    return tables.settings.stamp(slot * tables.settings.slot_minutes)[:16].replace("T", " ")
