"""What comes before every method: compiling, starting Ray, and booking a first plan."""

from contextlib import suppress
from functools import partial

from distsolve.base.arrays import stack
from distsolve.base.budget import OutOfTime
from distsolve.jit.kernel import INTERPRETED_STEPS
from distsolve.runtime.task import Task
from distsolve.sessions import choice
from distsolve.sessions.first_plan import (
    WarmStart,
    book_district,
    book_nearest,
    districts,
    first_plan_steps,
    nearest_free,
    patched,
)
from distsolve.sessions.problem.problem import Problem, kind_of
from distsolve.sessions.problem.sessions import Sessions
from distsolve.sessions.run import Run


def compile_on_spare_cores(run: Run, uses_pools: bool) -> None:
    """Only the kernels that have enough steps of work to be run compiled."""
    problem = run.problem
    count = len(run.problem.to_plan)
    steps = {"first plan": first_plan_steps(problem, count)}
    steps["greedy plan"] = INTERPRETED_STEPS * (uses_pools and is_worth_a_greedy_plan(problem))
    steps |= dict.fromkeys(("pricing", "sweep", "chains"), INTERPRETED_STEPS * uses_pools)
    if problem.stations.smart.any():
        from distsolve.sessions.models.power.profiles import steps_of

        steps["power"] = steps_of(problem)
    steps["check"] = count * problem.stations.price.size * (uses_pools or problem.has_real_bill)
    if jobs := [(name, kind_of(problem)) for name in steps if steps[name] >= INTERPRETED_STEPS]:
        with run.phase("loading"):
            from distsolve.jit.background import Compilation, compile_in_background
            from distsolve.sessions import compiling

            compilations = [Compilation(compiling.__name__, job) for job in jobs]
            compile_in_background(compilations, run.tasks.runner.threads - 1)


def start_ray_if_it_pays(run: Run, uses_pools: bool) -> None:
    problem = run.problem
    runner = run.tasks.runner
    is_large = len(problem.to_plan) * problem.station_count >= choice.STRATEGY.ray_pairs
    has_time = run.tasks.budget.left() > choice.STRATEGY.ray_seconds
    if is_large and has_time and runner.threads >= choice.STRATEGY.ray_cores:
        from distsolve.sessions.priced import loading

        can_load = uses_pools and loading.is_on_disk(problem)
        runner.expect_much_work(partial(loading.warm_up, kind_of(problem)) if can_load else None)


def book_first_plan(run: Run, warm: WarmStart | None) -> None:
    problem = run.problem
    is_large = first_plan_steps(problem, len(problem.to_plan)) >= INTERPRETED_STEPS
    must_compile = is_large and not book_nearest.is_on_disk(problem)
    with run.phase("compiling" if must_compile else "first plan"):
        if warm:  # first, so that an interrupted re-plan has nothing worse to write
            with run.attempt("patching the previous plan"):
                run.offer(patched(problem, warm.plan))
        baseline = _nearest_free(run)
        run.baselines.append(baseline)
        run.end_round(baseline)


def is_worth_a_greedy_plan(problem: Problem) -> bool:
    return len(problem.to_plan) * problem.station_count >= choice.STRATEGY.greedy_pairs


def book_greedy_plan(run: Run) -> None:
    """So that a city has a good plan long before the relaxation is solved."""
    from distsolve.sessions.greedy import cheapest_free, greedy_plan

    tasks = [
        Task("greedy plan", part)
        for part in districts(run.problem, choice.STRATEGY.district_vehicles)
    ]
    with run.phase("greedy plan"):
        run.end_round(greedy_plan(run.problem, run.tasks.map(cheapest_free, tasks)))


def _nearest_free(run: Run) -> Sessions:
    """A large fleet goes by district. Those who would cross a border take their turns last."""
    problem = run.problem
    parts = districts(problem, choice.STRATEGY.district_vehicles)
    if len(parts) < 2:
        return nearest_free(problem, problem.to_plan)
    tasks = [Task("first plan", part) for part in parts]
    with suppress(OutOfTime), run.attempt("booking the districts as tasks"):
        return patched(problem, stack(run.tasks.map(book_district, tasks)))
    # There must be a plan all the same.
    return patched(problem, stack([book_district(problem, *part) for part in parts]))
