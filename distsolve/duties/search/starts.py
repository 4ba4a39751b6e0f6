"""The steps that give the loop a better plan to start from."""

import numpy as np

from distsolve.duties.chargers.full_power import annealed, on_arrival, pressed, with_more_served
from distsolve.duties.chargers.negotiation import lacks_chargers, negotiated
from distsolve.duties.loop import PenaltyLoop
from distsolve.duties.multipliers.allocator import MultiplierAllocator
from distsolve.duties.multipliers.whole_runs import can_price_runs, priced_runs
from distsolve.duties.parameters import PARAMETERS
from distsolve.duties.plans.warm_start import settled_sessions
from distsolve.duties.search.cycles import offered, reoptimised
from distsolve.duties.search.state import Search
from distsolve.duties.shaping import shaped, within_limits


def has_previous_plan(search: Search) -> bool:
    return search.standing.warm_start is not None and not search.is_done()


def plan_around_previous(search: Search) -> None:
    """Those whose previous duties still hold keep their places, if that serves enough."""
    problem = search.problem
    warm_start = search.standing.warm_start
    assert warm_start is not None
    is_frozen = settled_sessions(problem, warm_start)
    if not is_frozen.any():
        return
    plan = search.standing.plan
    if (plan.is_served >= warm_start.plan.is_served).all():
        if search.has_fixed:
            *_, plan = annealed(problem, plan, search.rng, ~warm_start.plan.is_served)
        plan = within_limits(problem, reoptimised(search, plan, is_frozen))
        search.offer(with_more_served(problem, plan, search.rng))
    if search.may_serve_more():
        search.offer(on_arrival(problem))


def is_short_of_chargers(search: Search) -> bool:
    is_large = search.problem.size > PARAMETERS.negotiation.least_slots
    return is_large and search.may_serve_more() and lacks_chargers(search.problem)


def should_negotiate_first(search: Search) -> bool:
    """In a decomposed component that takes longer than the loop, which mostly serves all."""
    return is_short_of_chargers(search) and not search.is_decomposed


def negotiate(search: Search) -> None:
    """The loop seeks a low cost first, and where chargers are very few it loses vehicles."""
    served = search.standing.served
    rng = np.random.default_rng(search.limits.seed)
    search.offer(negotiated(search.problem, rng, search.limits.budget))
    search.has_negotiated = search.standing.served > served


def is_worth_pressing(search: Search) -> bool:
    has_peaks = search.problem.rows.is_soft.any()
    return bool(has_peaks and search.has_fixed and search.is_wide_open())


def press_peaks(search: Search) -> None:
    """Then the flexible chargers are planned around the best of those plans."""
    problem = search.problem
    best = None
    idle = 0
    for plan in offered(search, pressed(problem, search.standing.plan, search.rng)):
        idle = idle + 1 if plan is best else 0
        best = plan
        if idle >= PARAMETERS.pressing.patience or search.is_done() or search.turn.spent():
            break
    assert best is not None
    around = reoptimised(search, best, np.zeros(len(problem.owner), bool))
    search.offer(within_limits(problem, around))
    if not search.is_done():
        search.turn.check()


def is_worth_pricing_runs(search: Search) -> bool:
    is_small = len(search.flows.cost) <= PARAMETERS.whole_runs.most_flows
    is_open = search.is_wide_open() and not search.has_priced_runs
    return is_small and is_open and not search.has_fixed and can_price_runs(search.flows)


def should_price_runs_first(search: Search) -> bool:
    """Where it took negotiation to serve all, the loop does worse than whole runs."""
    return search.has_negotiated and search.serves_all() and is_worth_pricing_runs(search)


def price_runs(search: Search) -> None:
    """For those whom the best plan serves. The loop then lowers the cost within those runs."""
    before = search.standing.incumbent
    is_served = before.plan.is_served
    if runs := priced_runs(search.flows, is_served, search.limits):
        allocator = MultiplierAllocator(search.flows, search.limits, all_fit=search.serves_all())
        polished = PenaltyLoop(allocator, search.fan_out, search.limits.seed).polish(
            is_served, runs
        )
        plan = within_limits(search.problem, shaped(search.problem, polished, search.fan_out))
        search.offer(with_more_served(search.problem, plan, search.rng))
        search.has_priced_runs = search.standing.incumbent.beats(before)
