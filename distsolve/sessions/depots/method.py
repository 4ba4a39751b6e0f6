"""The θ loop with nothing to choose: each site's model is a task, and brings its own duals.

The Lagrangian is a sum over the sites, so their duals together prove a bound for the whole. A site
whose own gap stays open is then handed to `exact`, again as a task.
"""

import math

import numpy as np

from distsolve.base.arrays import Array, groups, stack, take
from distsolve.data.claims import PROVEN, StopReason
from distsolve.runtime.task import Shared, Task
from distsolve.sessions.depots.parameters import PARAMETERS
from distsolve.sessions.depots.proofs import Depot, Proof, least_costs, prove_site
from distsolve.sessions.first_plan import patched
from distsolve.sessions.loop import Allocation, Feedback, theta_loop
from distsolve.sessions.models.station import request_for
from distsolve.sessions.problem.capacity import demand_costs_by_block
from distsolve.sessions.problem.problem import Problem, blocks, rows_of
from distsolve.sessions.problem.ranking import merge, service
from distsolve.sessions.problem.sessions import Sessions
from distsolve.sessions.problem.terms import Pairs
from distsolve.sessions.run import Run
from distsolve.site.model import within_prices
from distsolve.solving.best import SearchBound

PRICED_PAIRS = 2_000  # in one task, which then takes some milliseconds


class HomeAllocator:
    """Every vehicle goes to its only block. What that sheds has nowhere else to go."""

    node_limits = PARAMETERS.nodes

    def __init__(self, terms: Pairs, gap: float) -> None:
        self._request = request_for(terms.vehicle, terms.station)
        self.gap = gap
        self.duals: dict[int, Array | None] = {}

    def allocate(self, theta: Array, feedback: Feedback | None) -> Allocation:
        if feedback is None:
            return Allocation(self._request, Sessions.none())
        return Allocation(take(self._request, slice(0)), feedback.schedule)

    def observe(self, feedback: Feedback) -> None:
        self.duals |= {block: outcome.duals for block, outcome in feedback.outcomes.items()}


def solve_depots(run: Run, terms: Pairs, gap: float) -> StopReason:
    """`terms` are all the pairs in which a session fits."""
    problem = run.problem
    allocator = HomeAllocator(terms, gap)
    plan = theta_loop(run, allocator, allocator.observe)
    with run.phase("pricing"):
        plan = merge(problem, patched(problem, plan), run.plan)
        run.offer(plan, wins_ties=True)
        bounds = _certify(run, terms, plan, allocator.duals)
        run.end_round()
    sites = _open_sites(run, terms, plan, bounds, gap)
    if not sites:
        return "gap" if run.best.reached(gap) else "stalled"
    with run.phase("proof"):
        return _prove(run, terms, sites, allocator.duals, gap)


def _certify(run: Run, terms: Pairs, plan: Sessions, by_block: dict[int, Array | None]) -> Array:
    """Put the sites' duals together. Returns each block's own Lagrangian bound."""
    problem = run.problem
    block = blocks(run.problem)
    duals = np.zeros(problem.rows.capacity.shape)
    for b, own in by_block.items():
        if own is not None:
            duals[rows_of(problem, block == b)] = own
    shared = Shared(within_prices(problem.rows, duals))
    count = len(terms.vehicle)
    edges = np.unique(np.searchsorted(terms.vehicle, terms.vehicle[::PRICED_PAIRS]))
    parts = [take(terms, rows) for rows in np.split(np.arange(count), edges[1:])]
    tasks = [Task("pricing", (shared, part.vehicle, part.station)) for part in parts]
    least = np.full((2, problem.vehicle_count), np.inf)
    for vehicles, costs in run.tasks.map(least_costs, tasks):
        least[:, vehicles] = costs
    run.certify(run.problem, duals, least[0], least[1], plan.vehicle)

    value = np.bincount(
        problem.row_index.block, (duals * problem.rows.capacity).sum(axis=1), len(duals)
    )
    return np.bincount(block[plan.station], least[0, plan.vehicle], len(duals)) - value


def _block_costs(problem: Problem, plan: Sessions) -> Array:
    on_peaks = demand_costs_by_block(problem, plan)
    return np.bincount(blocks(problem)[plan.station], plan.cost, len(on_peaks)) + on_peaks


def _open_sites(
    run: Run, terms: Pairs, plan: Sessions, bounds: Array, gap: float
) -> dict[int, Depot]:
    """Those that leave a vehicle out, and those whose own gap is too wide if the whole one is."""
    problem = run.problem
    block = blocks(run.problem)
    costs = _block_costs(problem, plan)
    sessions = groups(block[plan.station])
    is_wide = (costs - bounds > max(gap, PROVEN) * np.abs(costs)) & (not run.best.reached(gap))
    servable = np.isfinite(run.best.certificates[0].least)
    sites = {}
    for b, rows in groups(block[terms.station]).items():
        vehicles = np.unique(terms.vehicle[rows])
        own = sessions.get(b, rows[:0])
        if is_wide[b] or len(own) < servable[vehicles].sum():
            sites[b] = Depot(
                vehicles[servable[vehicles]],
                terms.vehicle[rows],
                terms.station[rows],
                take(plan, own),
            )
    return sites


def _prove(
    run: Run, terms: Pairs, sites: dict[int, Depot], duals: dict[int, Array | None], gap: float
) -> StopReason:
    """Each site gets its share of the time. What the quick ones leave goes to the others."""
    budget = run.tasks.budget
    reserve = (1 - PARAMETERS.time_share) * budget.left()
    proofs: dict[int, Proof] = {}
    while sites:
        turns = math.ceil(len(sites) / run.tasks.runner.workers)
        seconds = (budget.left() - reserve) / turns
        arguments = (run.options, run.limits(gap), seconds)
        tasks = [Task("proving a site", (site, *arguments)) for site in sites.values()]
        for b, proof in zip(sites, run.tasks.map(prove_site, tasks), strict=True):
            proofs[b] = proof
            run.log.failures += proof.failures
            duals = duals if proof.duals is None else duals | {b: proof.duals}
        _record(run, terms, proofs, duals)
        sites = {
            b: site._replace(plan=proofs[b].plan)
            for b, site in sites.items()
            if proofs[b].stop_reason == "time_limit"
        }
        if run.best.reached(gap) and len(run.plan.vehicle) >= run.best.most_served:
            return "gap"
        if sites and budget.left() <= 2 * reserve:
            return "time_limit"
    is_too_large = any(proof.stop_reason == "too_large" for proof in proofs.values())
    return "too_large" if is_too_large else "stalled"


def _record(
    run: Run, terms: Pairs, proofs: dict[int, Proof], duals: dict[int, Array | None]
) -> None:
    """Put the sites' plans and bounds in place of those that the run has for them."""
    problem = run.problem
    before = run.plan
    elsewhere = ~np.isin(blocks(problem)[before.station], list(proofs))
    plan = stack([take(before, elsewhere), *(proof.plan for proof in proofs.values())])
    run.offer(plan, wins_ties=True)
    bounds = _certify(run, terms, plan, duals)
    for b, proof in proofs.items():
        bounds[b] = max(bounds[b], proof.bound)
    run.best.record_search(SearchBound(service(problem, plan), float(bounds.sum()), plan.vehicle))
    run.best.limit_served(len(plan.vehicle) + sum(proof.more_served for proof in proofs.values()))
    run.log.iterations += 1
    run.end_round()
