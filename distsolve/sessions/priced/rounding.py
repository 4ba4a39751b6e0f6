"""From the master's weights to sessions."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from distsolve.base.arrays import Array, stack, take
from distsolve.data.options import DEFAULT_GAP
from distsolve.runtime.task import Shared
from distsolve.sessions.priced import pools
from distsolve.sessions.priced.master import Master
from distsolve.sessions.priced.parameters import DiveParameters
from distsolve.sessions.priced.placing import Placing, place_in_region
from distsolve.sessions.priced.regional import Prices, Region, by_region, with_power
from distsolve.sessions.priced.shards import Shard
from distsolve.sessions.problem.capacity import fitting, without_smart_power
from distsolve.sessions.problem.problem import NOWHERE, Problem
from distsolve.sessions.problem.sessions import Sessions


class Rounded(NamedTuple):
    """Each vehicle on its heaviest column. They may clash."""

    sessions: Sessions
    elsewhere: Array  # the priced cost of each one's best column at another station


def concavities(parameters: DiveParameters, steps: int, cost_scale: float) -> tuple[float, ...]:
    rising = np.geomspace(parameters.first_concavity, parameters.last_concavity, steps)
    return tuple((rising * cost_scale).tolist())


def dive(master: Master, gap: float, after_stage: Callable[[Master], None]) -> Rounded:
    """Reward each column for the weight that it has, ever more, while the others make room."""
    twin = master.fork()
    parameters = master.parameters.dive
    sweeps = parameters.sweeps * (1 if gap >= DEFAULT_GAP else 2)
    rising = concavities(parameters, parameters.steps, master.scales.cost)
    for stage in np.split(np.array(rising), parameters.stages):
        twin.sweep(sweeps, stage.tolist(), parameters.penalty, parameters.region_vehicles)
        after_stage(twin)
    twin.duals = master.duals
    return draft(twin)


def draft(master: Master) -> Rounded:
    farthest = master.parameters.dive.farthest_alternative * master.scales.cost
    parts = master.map_shards(draft_shard, "rounding a pool", Shared(master.duals), farthest)
    elsewhere = np.concatenate([part.elsewhere for part in parts])
    return Rounded(stack([part.sessions for part in parts]), elsewhere)


def draft_shard(problem: Problem, duals: Array, farthest: float, shard: Shard) -> Rounded:
    choice = pools.heaviest(shard.pool)
    sessions = pools.chosen(shard.pool, choice)
    served = choice != NOWHERE
    priced = pools.priced(problem, shard.pool, duals)[served]
    away = np.where(shard.pool.station[served] != sessions.station[:, None], priced, np.inf)
    return Rounded(sessions, np.minimum(away.min(axis=1), priced.min(axis=1) + farthest))


def without_clashes(problem: Problem, sessions: Sessions) -> Sessions:
    """Long sessions stay, as short ones are the easier to place again. Smart ones book no power."""
    return take(
        sessions, fitting(problem, without_smart_power(problem, sessions), -sessions.length)
    )


def round_quickly(master: Master) -> Sessions:
    """A valid plan from weights that have not settled. The short dive costs no more than it saves
    in clashes."""
    twin = master.fork()
    parameters = master.parameters.dive
    rising = concavities(parameters, parameters.quick_steps, master.scales.cost)
    twin.sweep(parameters.quick_sweeps, rising, parameters.penalty, parameters.region_vehicles)
    twin.duals = master.duals
    return rounded(twin, draft(twin).sessions)


def rounded(master: Master, sessions: Sessions) -> Sessions:
    """Who clashes takes any free place."""
    serving = master.parameters.serving
    effort = Placing(serving.chains, free_places="waiting")
    return by_region(
        master, sessions, serving.region_vehicles, round_region, effort, is_closed=False
    )


def round_region(problem: Problem, prices: Prices, region: Region, effort: Placing) -> Sessions:
    plan = with_power(
        problem, without_clashes(problem, region.plan), Sessions.none(), prices.limits
    )
    return place_in_region(problem, prices, region._replace(plan=plan), effort)
