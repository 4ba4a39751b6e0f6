"""Which method runs, and in what steps."""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

from distsolve.base.arrays import stack
from distsolve.base.budget import OutOfTime
from distsolve.data.options import DEFAULT_GAP, Options
from distsolve.data.plan import StopReason
from distsolve.jit.kernel import INTERPRETED_STEPS
from distsolve.runtime.task import Task
from distsolve.sessions.exact.method import prove, solve_exact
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
from distsolve.sessions.problem.sample import Sample, sample_of
from distsolve.sessions.problem.sessions import Sessions
from distsolve.sessions.problem.terms import Pairs
from distsolve.sessions.run.run import Run

# `priced` and `paper` are imported where they are used, to spare a small solve the time.

TOO_LARGE_FOR_EXACT = "The instance is too large for one model; `priced` found plan and bound."


@dataclass(frozen=True)
class Strategy:
    small_vehicles: int = 250
    """Up to here, and up to the options below, the engine finds duals sooner than the kernels
    load."""
    small_slot_options: int = 200_000
    small_clock_options: int = 40_000
    """Fewer, as the clock form's vehicles are seldom alike."""
    auto_proof_options: int = 5_000_000
    """Up to here `auto` tries `exact` if `priced` stalls; listing them takes about a second."""
    auto_partial_options: int = 500_000
    """The same if not all fit. That model holds every option, and at 2 million took 3 GB and found
    nothing in a minute."""
    exact_proof_options: int = 30_000_000
    """The same for `exact`, whose user has asked for a proof and will wait."""
    district_vehicles: int = 12_000
    """The least in one task of the first plan. In smaller districts too many cross a border."""
    tiny_options: int = 2_000
    """Up to here the engine finishes for `priced` too. Chains judge a peak by the duals, which say
    little where one vehicle sets it."""
    parallel_pairs: int = 2_000_000
    """Of vehicle and station, from which one solve has work for several cores."""
    ray_pairs: int = 100_000_000
    """From here, with `ray_cores` and `ray_seconds`, a Ray of our own repays its start. On fewer
    cores threads do the work sooner; on many, Python's lock would keep them waiting."""
    ray_cores: int = 8
    ray_seconds: float = 30.0


STRATEGY = Strategy()


class Choice(NamedTuple):
    """The way that one solve goes."""

    method: str  # exact, priced or paper
    gap: float
    sample: Sample
    is_small: bool  # the engine finds the duals
    at_home: Pairs | None  # if each site is a problem of its own, all pairs in which a session fits

    @property
    def uses_pools(self) -> bool:
        """Whether the duals come from the kernels of `priced`."""
        by_kernels = self.method == "priced" or (self.method == "exact" and not self.is_small)
        return by_kernels and self.at_home is None


def choose(problem: Problem, options: Options) -> Choice:
    sample = sample_of(problem)
    few = STRATEGY.small_clock_options if problem.has_clock else STRATEGY.small_slot_options
    is_small = len(problem.to_plan) <= STRATEGY.small_vehicles and sample.options <= few
    method = options.method
    if method == "auto":
        method = "exact" if is_small else "priced"
    usual_gap = 0.0 if method == "exact" else DEFAULT_GAP
    gap = usual_gap if options.gap is None else options.gap
    at_home = _pairs_at_home(problem, sample)
    return Choice(method, gap, sample, is_small, at_home)


def run_method(run: Run, choice: Choice, warm: WarmStart | None) -> StopReason:
    """Get ready, book a first plan, and work on it until done. Raises `OutOfTime` at the limit."""
    _compile_on_spare_cores(run, choice.uses_pools)
    _start_ray_if_it_pays(run, choice.uses_pools)
    _first_plan(run, warm)
    if not len(run.problem.to_plan):
        return "gap"
    if choice.method == "paper":
        from distsolve.sessions.paper.method import solve_paper

        solve_paper(run)
        return "finished"
    if choice.at_home is not None:
        from distsolve.sessions.depots.method import solve_depots

        return solve_depots(run, choice.at_home, choice.gap)
    if choice.uses_pools:
        return _price_then_prove(run, choice, warm)
    return solve_exact(run, choice.gap)


def _pairs_at_home(problem: Problem, sample: Sample) -> Pairs | None:
    """If no vehicle can reach two sites, and there is power to shape or a peak to pay for."""
    if not (problem.shaped and len(problem.to_plan)):
        return None
    from distsolve.sessions.depots.homes import pairs_at_home

    return pairs_at_home(problem, sample)


def _compile_on_spare_cores(run: Run, uses_priced: bool) -> None:
    """Only the kernels that have enough steps of work to be run compiled."""
    problem, count = run.problem, len(run.problem.to_plan)
    steps = {"first plan": first_plan_steps(problem, count)}
    steps |= dict.fromkeys(("pricing", "sweep", "chains"), INTERPRETED_STEPS * uses_priced)
    if problem.stations.smart.any():
        from distsolve.sessions.models.power.profiles import steps_of

        steps["power"] = steps_of(problem)
    steps["check"] = count * problem.stations.price.size * (uses_priced or problem.has_real_bill)
    if jobs := [(name, kind_of(problem)) for name in steps if steps[name] >= INTERPRETED_STEPS]:
        with run.phase("loading"):
            from distsolve.sessions.compiling import compile_aside

            compile_aside(jobs, run.tasks.runner.threads - 1)


def _start_ray_if_it_pays(run: Run, uses_priced: bool) -> None:
    problem, runner = run.problem, run.tasks.runner
    is_large = len(problem.to_plan) * problem.station_count >= STRATEGY.ray_pairs
    has_time = run.tasks.budget.left() > STRATEGY.ray_seconds
    if is_large and has_time and runner.threads >= STRATEGY.ray_cores:
        from distsolve.sessions.priced import loading

        can_load = uses_priced and loading.is_on_disk(problem)
        runner.expect_much_work(partial(loading.warm_up, kind_of(problem)) if can_load else None)


def _first_plan(run: Run, warm: WarmStart | None) -> None:
    problem = run.problem
    is_large = first_plan_steps(problem, len(problem.to_plan)) >= INTERPRETED_STEPS
    must_compile = is_large and not book_nearest.is_on_disk(problem)
    with run.phase("compiling" if must_compile else "first plan"):
        if warm:  # first, so that an interrupted re-plan has nothing worse to write
            run.incumbent.offer(patched(problem, warm.plan))
        run.incumbent.baseline = _nearest_free(run)
        run.end_round(run.incumbent.baseline)


def _nearest_free(run: Run) -> Sessions:
    """A large fleet goes by district. Those who would cross a border take their turns last."""
    problem = run.problem
    parts = districts(problem, STRATEGY.district_vehicles)
    if len(parts) < 2:
        return nearest_free(problem, problem.to_plan)
    tasks = [Task("first plan", part) for part in parts]
    try:
        return patched(problem, stack(run.tasks.map(book_district, tasks)))
    except OutOfTime:  # there must be a plan all the same
        return patched(problem, stack([book_district(problem, *part) for part in parts]))


def _price_then_prove(run: Run, choice: Choice, warm: WarmStart | None) -> StopReason:
    """`priced` first. If a proof is within reach, it need only get close."""
    from distsolve.sessions.priced.method import solve_priced

    is_provable = partial(_is_provable, run, choice.sample)
    run.log.method = "priced"
    solve_priced(run, choice.sample, choice.gap, warm, is_provable)
    if choice.method == "exact" and not is_provable(run.incumbent.best):
        run.log.notes.append(TOO_LARGE_FOR_EXACT)
        return "gap" if run.reached(choice.gap) else "too_large"
    if choice.method != "exact" and run.reached(choice.gap):
        return "gap"
    if is_provable(run.incumbent.best):
        run.log.method = "exact"
        return prove(run, choice.gap)
    if run.problem.shaped and choice.sample.options <= STRATEGY.tiny_options:
        return prove(run, choice.gap)
    return "stalled"


def _is_provable(run: Run, sample: Sample, plan: Sessions) -> bool:
    """Whether `exact` is to finish from this plan."""
    if run.options.method != "auto":
        return run.options.method == "exact" and sample.options <= STRATEGY.exact_proof_options
    all_fit = len(plan.vehicle) == run.bounds.certificates[0].servable.size
    most = STRATEGY.auto_proof_options if all_fit else STRATEGY.auto_partial_options
    return sample.options <= most
