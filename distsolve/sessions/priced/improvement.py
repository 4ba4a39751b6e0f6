"""Lower the cost of a valid plan, one region to a task."""

from typing import NamedTuple

import numpy as np

from distsolve.sessions.priced import pools
from distsolve.sessions.priced.ascent import Ascent
from distsolve.sessions.priced.chains import ChainSearch
from distsolve.sessions.priced.master import Master
from distsolve.sessions.priced.regional import Prices, Region, by_region, with_power
from distsolve.sessions.priced.rounding import concavities
from distsolve.sessions.priced.tasks import Sweeps, settle
from distsolve.sessions.problem.problem import NOWHERE, Problem, rows_of
from distsolve.sessions.problem.ranking import merge, objective
from distsolve.sessions.problem.sample import cost_step
from distsolve.sessions.problem.sessions import Sessions
from distsolve.sessions.run import Run

# A pass gives 1 in so many of its chains to each of these.
PLACING_SHARE = 4
DIVE_SHARE = 2
KEPT_WEIGHT = (0.5, 1.0)  # of the master's, at random; the rest starts on the plan's sessions
WHOLE = 1 - 1e-6


class Ascents(NamedTuple):
    """Under the instance's rows, and under the tightened ones; they may be the same."""

    true: Ascent
    tight: Ascent


def close_gap(run: Run, ascents: Ascents, plan: Sessions, gap: float, proof_follows: bool) -> None:
    """Work on the plan, and now and then on the bound, until the gap is reached or stays."""
    master = ascents.tight.master
    rule = master.parameters.improvement
    step = cost_step(run.problem)
    patience = rule.patience
    if proof_follows:  # and no search closes a gap to the last digit
        patience = patience // 3 if gap or step else 0
    passes = idle = 0
    lowest = np.inf
    while not run.best.reached(gap):
        distance = objective(run.problem, plan) - run.best.bound(run.scored(plan), "shadow_prices")
        if proof_follows and distance < step * WHOLE:
            return  # no whole number lies in between
        left = run.gap_of(plan)
        is_tightened = left < run.gap_of(plan, "shadow_prices")
        ascent = ascents.tight if is_tightened else ascents.true
        idle += 1
        if left < rule.progress * lowest:
            idle = 0
            lowest = left
        if idle > patience:
            return
        if passes % rule.ascent_every == 1 and ascent.duality_gap > rule.ascent_above * left:
            with run.phase("pricing"):
                ascent.run(rule.ascent_tolerance * left, rule.ascent_rounds)
        else:
            plan = improve(master, plan, with_dive=passes > 0)  # the first plan is fresh from one
            run.end_round(plan)
        passes += 1


def improve(master: Master, plan: Sessions, with_dive: bool) -> Sessions:
    """One pass over the city. An unserved vehicle may take the place of a dearer one."""
    size = master.parameters.improvement.region_vehicles
    return by_region(master, plan, size, improve_region, with_dive)


def improve_region(problem: Problem, prices: Prices, region: Region, with_dive: bool) -> Sessions:
    rule = prices.parameters.improvement
    rng = np.random.default_rng(region.seed)
    plan = region.plan
    chains = rule.chains_per_vehicle * max(len(plan.vehicle), rule.fewest_vehicles)

    def searched(start: Sessions, annealing: int) -> Sessions:
        search = ChainSearch(problem, region.pool, start, prices)
        search.place(chains // PLACING_SHARE, region.seed)
        search.anneal(annealing, rng)
        return with_power(problem, search.plan(), plan, prices.limits)

    if with_dive:
        plan = merge(
            problem, plan, searched(_dive(problem, prices, region, rng), chains // DIVE_SHARE)
        )
    return merge(problem, plan, searched(plan, chains))


def _dive(problem: Problem, prices: Prices, region: Region, rng: np.random.Generator) -> Sessions:
    """Round the region afresh, from between the master's weights and the plan."""
    pool = region.pool
    parameters = prices.parameters
    choice = pools.adopt(problem, pool, region.plan)
    served = np.flatnonzero(choice != NOWHERE)
    pool.demand[:] = 1
    pool.weight[:] *= rng.choice(KEPT_WEIGHT)
    pool.weight[served, choice[served]] += np.maximum(0, 1 - pool.weight[served].sum(axis=1))
    rising = concavities(parameters.dive, parameters.improvement.dive_steps, prices.scales.cost)
    sweeps = Sweeps(parameters.improvement.dive_sweeps, rising, prices.unserved_cost, region.seed)
    penalty = parameters.dive.penalty * prices.scales.penalty
    settle(problem, prices.duals, penalty, rows_of(problem, region.stations), pool, sweeps)
    return pools.chosen(pool, pools.heaviest(pool))
