"""Plans of full-power sessions: charging on arrival, and a search by best responses.

The search is what plans fixed stations, whose peaks come in whole chargers. It also finds room for
the vehicles that another plan has left out.
"""

from collections.abc import Iterator

import numpy as np

from distsolve.base.arrays import Array, frozen_parts
from distsolve.duties.kernels.response import Congestion, SoftPeaks, respond
from distsolve.duties.kernels.sessions import ENOUGH, Ledger, charge_on_arrival, most_intakes
from distsolve.duties.parameters import PARAMETERS
from distsolve.duties.plans.charging import (
    Charging,
    from_draws,
    is_discharging,
    load_of,
    no_charging,
)
from distsolve.duties.problem.problem import EPS, SMART, Duties, with_all_discharging
from distsolve.jit.kernel import INTERPRETED_STEPS
from distsolve.site.rows import interval_starts

# Of the kernels, for each slot of an opportunity.
ARRIVAL_STEPS = 10
RESPONSE_STEPS = 300
NO_CONGESTION = Congestion(np.empty((0, 0)), np.empty((0, 0)), 0.0)


def ledger_of(problem: Duties, plan: Charging) -> Ledger:
    rows = problem.rows
    starts = interval_starts(rows.interval, rows.lead, problem.horizon)
    cell = starts + problem.horizon * np.arange(len(starts))[:, None]
    size = np.bincount(cell.ravel())[cell]
    return Ledger(*plan.copied(), rows.seen(load_of(problem, plan)), starts, size)


def plan_in(ledger: Ledger) -> Charging:
    return Charging(*ledger[: len(Charging._fields)]).copied()


def on_arrival(problem: Duties) -> Charging:
    """What a fleet does without a plan: each vehicle charges whenever it finds a charger, for as
    long as it has use for the energy. One that fails all the same is left out."""
    return filled_up(problem, no_charging(problem), np.ones(problem.vehicle_count, bool))


def greedy_intakes(problem: Duties, plan: Charging, vehicles: Array) -> Array:
    """[stay], what each of these unserved vehicles could have by then, in the room that a plan
    leaves."""
    order, steps = _stays_of(problem, vehicles)
    return charge_on_arrival.sized(steps)(problem, ledger_of(problem, plan), order, 0)


def filled_up(problem: Duties, plan: Charging, is_added: Array) -> Charging:
    """These unserved vehicles charge on arrival, in the room that a plan leaves."""
    order, steps = _stays_of(problem, np.flatnonzero(is_added))
    ledger = ledger_of(
        problem,
        plan._replace(is_served=plan.is_served | (is_added & (problem.fleet.is_stranded == 0))),
    )
    arrives = np.full(len(problem.stays.vehicle), problem.horizon)
    np.minimum.at(arrives, problem.opportunities.stay, problem.opportunities.first)
    charge_on_arrival.sized(steps)(
        problem, ledger, order[np.argsort(arrives[order], kind="stable")], 1
    )
    return plan_in(ledger)


def expect_arrivals(problem: Duties, vehicles: Array, times: int) -> None:
    """These vehicles will charge on arrival so many times, each too short to load a kernel for."""
    own = problem.opportunities
    length = (own.stop - own.first)[np.isin(problem.owner, vehicles)]
    starts = np.where(own.kind[np.isin(problem.owner, vehicles)] == SMART, 1, length / 2)
    charge_on_arrival.is_always_compiled |= bool(times * (length @ starts) >= INTERPRETED_STEPS)


def highest_intakes(problem: Duties, vehicles: Array, with_outages: bool = False) -> Array:
    """[stay], what none of these vehicles can exceed by then, even if it is alone and all
    else discharges for it."""
    order, steps = _stays_of(problem, vehicles)
    problem = with_all_discharging(problem)
    ledger = ledger_of(problem, no_charging(problem))
    return most_intakes.sized(steps)(problem, ledger, order, int(with_outages))


def can_be_driven(problem: Duties, is_served: Array, with_outages: bool = False) -> Array:
    """[vehicle]. Those that are not served are tried alone, so a false is proven."""
    can = problem.fleet.is_stranded == 0
    doubtful = np.flatnonzero(can & ~is_served)
    if len(doubtful):
        fails = highest_intakes(problem, doubtful, with_outages) < problem.stays.least - ENOUGH
        can[np.intersect1d(problem.stays.vehicle[fails], doubtful)] = False
    return np.asarray(can)


def _stays_of(problem: Duties, vehicles: Array) -> tuple[Array, int]:
    """The stays of these vehicles, and the steps that a kernel takes for them."""
    length = problem.opportunities.stop - problem.opportunities.first
    steps = int(length[np.isin(problem.owner, vehicles)].sum()) * ARRIVAL_STEPS
    return np.flatnonzero(np.isin(problem.stays.vehicle, vehicles)), steps


def annealed(
    problem: Duties, plan: Charging, rng: np.random.Generator, may_move: Array | bool = True
) -> Iterator[Charging]:
    """The plan after each sweep of best responses, while the soft maximum of the peaks hardens.
    Whatever discharges keeps its sessions."""
    ledger = ledger_of(problem, plan)
    free = np.flatnonzero(may_move & ~is_discharging(problem, plan))
    for softness in np.geomspace(*PARAMETERS.softness, PARAMETERS.sweeps):
        sweep(problem, ledger, rng.permutation(free), softness)
        yield plan_in(ledger)


def pressed(problem: Duties, plan: Charging, rng: np.random.Generator) -> Iterator[Charging]:
    """The plan after each sweep of best responses, in which a slot looks fuller the more often it
    has set a peak. So vehicles make way, though none of them could lower the peak alone."""
    rule = PARAMETERS.pressing
    rows = problem.rows
    soft = rows.soft
    ledger = ledger_of(problem, plan)
    free = np.flatnonzero(~is_discharging(problem, plan))
    history = np.zeros((len(soft), problem.horizon))
    while True:
        load = np.take_along_axis(ledger.load[soft], ledger.interval_start[soft], axis=1)
        overload = load - rows.capacity[soft]
        peak = overload.max(axis=1, keepdims=True).clip(0)
        history = rule.memory * history + rule.step * peak * (overload >= peak - EPS)
        capacity = rows.capacity.copy()
        capacity[soft] += history.max(axis=1, keepdims=True) - history
        shifted = frozen_parts(problem._replace(rows=rows._replace(capacity=capacity)))
        sweep(shifted, ledger, rng.permutation(free), rule.softness)
        yield plan_in(ledger)


def with_more_served(
    problem: Duties, plan: Charging, rng: np.random.Generator, lifted_share: float = 0.0
) -> Charging:
    """Add the unserved vehicles that fit. With a `lifted_share`, so many others make way for them
    first, and then look for room again."""
    waiting = rng.permutation(np.flatnonzero(~plan.is_served))
    if not len(waiting):
        return plan
    is_lifted = plan.is_served & (rng.random(problem.vehicle_count) < lifted_share)
    is_lifted &= ~is_discharging(problem, plan)
    ledger = ledger_of(problem, from_draws(problem, plan.is_served & ~is_lifted, *plan[3:]))
    order = np.concatenate([waiting, rng.permutation(np.flatnonzero(is_lifted))])
    sweep(problem, ledger, order, PARAMETERS.softness[1])
    return plan_in(ledger)


def sweep(
    problem: Duties,
    ledger: Ledger,
    order: Array,
    softness: float,
    congestion: Congestion = NO_CONGESTION,
) -> None:
    """`softness` is τ as a share of each row's highest load."""
    count = len(ledger.load)
    is_start = ledger.interval_start == np.arange(problem.horizon)
    highest = (ledger.load * is_start).max(axis=1)
    links = problem.links.row.shape[1]
    peaks = SoftPeaks(
        temperature=np.maximum(softness * highest, PARAMETERS.least_temperature),
        top=np.zeros(count),
        total=np.zeros(count),
        seen_by=np.full(count, -1),
        closed=np.zeros(links),
        added=np.zeros(links),
    )
    worth = float(problem.price.mean())
    if congestion.toll.size:
        worth = float(congestion.toll.min() / problem.opportunities.power.max())
    steps = problem.size * RESPONSE_STEPS * len(order) // problem.vehicle_count
    respond.sized(steps)(problem, ledger, order, peaks, congestion, worth)
