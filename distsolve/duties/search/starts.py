"""The steps that give the loop a better plan to start from."""

import numpy as np

from distsolve.duties.chargers.full_power import annealed, on_arrival, with_more_served
from distsolve.duties.chargers.negotiation import lacks_chargers, negotiated
from distsolve.duties.parameters import PARAMETERS
from distsolve.duties.plans.warm_start import settled_sessions
from distsolve.duties.search.cycles import reoptimised
from distsolve.duties.search.state import Search
from distsolve.duties.shaping import within_limits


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
