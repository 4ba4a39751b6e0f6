"""Which method solves an instance, and how far it is to go."""

from dataclasses import dataclass
from enum import Enum
from typing import NamedTuple

from distsolve.data.options import DEFAULT_GAP, Options
from distsolve.sessions.problem.problem import Problem
from distsolve.sessions.problem.sample import Sample, sample_of
from distsolve.sessions.problem.terms import Pairs


@dataclass(frozen=True)
class Strategy:
    """The sizes at which the best way to solve changes."""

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
    greedy_pairs: int = 20_000_000
    """Of vehicle and station. A smaller solve has a better plan before anyone would stop it."""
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
    replan_gap: float = 0.002
    """A first plan ends just within half of this. To get back there after a few delays, a pass over
    the city would move a third of the fleet, for a hundredth of a percent."""


STRATEGY = Strategy()


class Route(Enum):
    """The ways in which an instance can be solved, as the log names them."""

    ONE_MODEL = "with one exact model, as they are few"
    POOLS = "by prices and the θ loop"  # after which a model may finish
    BY_DEPOT = "depot by depot, as none can reach two sites"
    PUBLISHED_LOOP = "by the paper's loop, as was asked"


class Choice(NamedTuple):
    """The way that one solve goes."""

    method: str  # exact, priced or paper, for the summary
    route: Route
    gap: float
    sample: Sample
    at_home: Pairs | None  # for BY_DEPOT, all pairs in which a session fits
    wants_proof: bool  # the user has asked for `exact`
    can_prove_all: bool  # whether one model can finish from a plan that serves everyone
    can_prove_most: bool  # and from one that does not


def choose(problem: Problem, options: Options, has_previous: bool = False) -> Choice:
    sample = sample_of(problem)
    few = STRATEGY.small_clock_options if problem.has_clock else STRATEGY.small_slot_options
    is_small = len(problem.to_plan) <= STRATEGY.small_vehicles and sample.options <= few
    method = options.method
    if method == "auto":
        method = "exact" if is_small else "priced"
    usual_gap = STRATEGY.replan_gap if has_previous else DEFAULT_GAP
    usual_gap *= method != "exact"
    at_home = _pairs_at_home(problem, sample, options.time_limit)
    if method == "paper":
        route = Route.PUBLISHED_LOOP
    elif at_home is not None:
        route = Route.BY_DEPOT
    else:
        route = Route.ONE_MODEL if method == "exact" and is_small else Route.POOLS
    for_all, for_most = {
        "auto": (STRATEGY.auto_proof_options, STRATEGY.auto_partial_options),
        "exact": (STRATEGY.exact_proof_options, STRATEGY.exact_proof_options),
    }.get(options.method, (-1, -1))
    return Choice(
        method=method,
        route=route,
        gap=usual_gap if options.gap is None else options.gap,
        sample=sample,
        at_home=at_home,
        wants_proof=options.method == "exact",
        can_prove_all=sample.options <= for_all,
        can_prove_most=sample.options <= for_most,
    )


def _pairs_at_home(problem: Problem, sample: Sample, seconds: float) -> Pairs | None:
    """If no vehicle can reach two sites, and there is power to shape or a peak to pay for."""
    if not (problem.shaped and len(problem.to_plan)):
        return None
    from distsolve.sessions.depots.homes import pairs_at_home

    return pairs_at_home(problem, sample, seconds)
