"""The recipe for duties: charge on arrival, split into components, and search each of them."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from distsolve.base.arrays import Array, groups
from distsolve.base.budget import Budget
from distsolve.data.claims import StopReason
from distsolve.data.options import DEFAULT_GAP
from distsolve.duties.chargers.full_power import can_be_driven, filled_up, on_arrival
from distsolve.duties.chargers.stations import one_by_one
from distsolve.duties.compiling import start_compiling
from distsolve.duties.parameters import PARAMETERS
from distsolve.duties.plans.charging import obeys_sites, taken_from
from distsolve.duties.problem.components import split
from distsolve.duties.problem.problem import Duties
from distsolve.duties.run import DutyRun
from distsolve.duties.search.recipe import run_search
from distsolve.duties.search.standing import Standing, first_standing
from distsolve.duties.search.state import Search
from distsolve.duties.shortage import lessen_shortage, share_shortage
from distsolve.engines.model import Limits
from distsolve.runtime.task import Task
from distsolve.solving.question import Answered

LONGEST_TURN = 3.0  # times its even share of the time, which a task may take if it needs it


def solve_duties(run: DutyRun) -> StopReason:
    run.log.method = "duties"
    problem = run.problem
    must_compile = False
    with run.attempt("compiling on spare cores"):
        must_compile = start_compiling(problem, run.tasks.runner.threads - 1)
    with run.phase("compiling" if must_compile else "first plan"):
        _book_first_plan(run)

    is_open = np.ones(len(run.standings.parts), bool)
    is_partly = (run.may_lack & (problem.fleet.is_storage == 0)).any()
    if is_partly and run.standings.least_shortages:
        # The shortage comes before the cost, so no time goes into a proof until that is settled.
        _search_open_components(run, is_open, "priced")
        with run.attempt("lessening the shortage"):
            is_open = lessen_shortage(run)
    _search_open_components(run, is_open, run.options.method)

    reasons = {each.stop_reason for each in run.standings.of_parts}
    if "time_limit" in reasons:
        return "failed" if run.log.failures else "time_limit"
    figures = run.standings.figures()
    may_lack_less = is_partly and any(
        not bound.is_met_by(own) for own, bound in run.standings.shortages()
    )
    if figures.is_within(_gap(run)) and figures.served >= figures.most_served and not may_lack_less:
        return "gap"
    return "too_large" if "too_large" in reasons else "stalled"


def _search_open_components(run: DutyRun, is_open: Array, method: str) -> None:
    sizes = is_open * np.array([part.problem.size for part in run.standings.parts], np.int64)
    if run.question:
        sizes *= [each.may_serve_more() for each in run.standings.of_parts]
    is_led_here = (sizes > 0) & (sizes >= PARAMETERS.own_share * sizes.sum())
    with run.phase("planning"):
        _search_as_tasks(run, sizes * ~is_led_here, int(sizes.sum()), method)
        for number in np.flatnonzero(is_led_here).tolist():
            _search_here(run, number, method)


def _gap(run: DutyRun) -> float:
    if run.options.gap is not None:
        return run.options.gap
    is_small = run.options.method == "auto" and run.problem.size <= PARAMETERS.small_slots
    if is_small or run.options.method == "exact":
        return 0.0
    return PARAMETERS.replan_gap if run.previous else DEFAULT_GAP


def _book_first_plan(run: DutyRun) -> None:
    problem = run.problem
    if run.may_lack.any():
        problem = run.standings.problem = share_shortage(run)
    plan = on_arrival(problem)
    parts = split(problem, can_be_driven(problem, plan.is_served))
    warm_start = run.previous(problem) if run.previous else None
    standings = []
    for part in parts:
        first = taken_from(plan, problem, part)
        own = warm_start and warm_start._replace(plan=taken_from(warm_start.plan, problem, part))
        if own:
            patched = filled_up(part.problem, own.plan, ~own.plan.is_served)
            first = patched if obeys_sites(part.problem, patched) else first
        standings.append(first_standing(part.problem, first, own))
    run.standings.begin(plan, parts, standings)
    run.log_round()


def _search_as_tasks(run: DutyRun, sizes: Array, whole_size: int, method: str) -> None:
    """Those with a size above 0, the largest first. They go out in waves, so that a stop keeps
    what is done, and each gets its share of the time that is left. Only the waves and the shares
    depend on the workers, and neither changes a search that ends by itself."""
    numbers = np.argsort(-sizes, kind="stable")[: np.count_nonzero(sizes)]
    before = sizes[numbers].cumsum() - sizes[numbers]
    hands = [numbers[at].tolist() for at in groups(before // PARAMETERS.task_slots).values()]
    standings = run.standings
    workers = run.tasks.runner.workers
    run.log.iterations += bool(hands)
    while hands:
        wave = hands[: PARAMETERS.wave * workers]
        hands = hands[len(wave) :]
        limits = replace(
            run.limits(_gap(run)), budget=run.tasks.budget.share(PARAMETERS.time_share)
        )
        seconds_per_slot = LONGEST_TURN * workers * limits.budget.left() / whole_size
        tasks = []
        for hand in wave:
            work = [(standings.parts[i].problem, standings.of_parts[i]) for i in hand]
            arguments = (work, limits, seconds_per_slot, method, _spare(run))
            tasks.append(Task("planning duties", arguments))
        with run.attempt("planning some of the components"):
            for hand, found in zip(wave, run.tasks.map(search_components, tasks), strict=True):
                standings.update(dict(zip(hand, found, strict=True)))
        whole_size -= sum(int(sizes[hand].sum()) for hand in wave)
        run.log_round()


def _spare(run: DutyRun) -> float | None:
    """Under a question, how many more may prove unservable before its answer is no."""
    if (question := run.question) is None:
        return None
    most = question.most_left_out
    return math.inf if most is None else most - run.figures().least_unserved


def search_components(
    _: None,
    work: list[tuple[Duties, Standing]],
    limits: Limits,
    seconds_per_slot: float,
    method: str,
    spare: float | None,
) -> list[Standing]:
    """The task."""
    seconds = seconds_per_slot * max(sum(each.size for each, _ in work), PARAMETERS.task_slots)
    turn = Budget(min(seconds, limits.budget.left()), limits.budget.interrupt)

    def search(problem: Duties, standing: Standing) -> Standing:
        def stop_if_answered(now: Standing) -> None:
            lacks_too_many = problem.vehicle_count - now.most_served > (spare or 0)
            if spare is not None and (lacks_too_many or not now.may_serve_more()):
                raise Answered

        own = Search(problem, standing, method, limits, turn, report=stop_if_answered)
        with suppress(Answered):
            run_search(own)
        return own.standing

    return [search(problem, standing) for problem, standing in work]


def _search_here(run: DutyRun, number: int, method: str) -> None:
    """The driver allocates the energy, and the stations are tasks."""

    def fan_out(function: Callable[..., Any], work: Sequence[tuple[Any, ...]]) -> list[Any]:
        count = min(len(work), PARAMETERS.station_tasks)
        tasks = [Task("scheduling", (function, work[first::count])) for first in range(count)]
        results = run.tasks.map(schedule_some, tasks)
        return [results[i % count][i // count] for i in range(len(work))]

    def report(standing: Standing) -> None:
        run.standings.update({number: standing})
        run.log.iterations += 1
        run.log_round()

    problem = run.standings.parts[number].problem
    limits = run.limits(_gap(run))
    standing = run.standings.of_parts[number]
    run_search(Search(problem, standing, method, limits, limits.budget, fan_out, report))


def schedule_some(_: None, function: Callable[..., Any], work: Sequence[Any]) -> list[Any]:
    """The task. Stations come in groups, since one alone takes less time than its task."""
    return one_by_one(function, work)
