"""Serve as many duties as possible where chargers are scarce, whatever that costs.

This is *negotiated congestion*, as in the routing of chips. Each vehicle takes the duty with the
least tolls, even on chargers that are taken. A slot that stays overbooked grows dearer, until those
who can do without it leave. If that stalls, the vehicles that pay most are left out.
"""

import math

import numpy as np

from distsolve.base.arrays import Array, frozen_parts, spans
from distsolve.base.budget import Budget
from distsolve.duties.chargers.full_power import ledger_of, plan_in, sweep, with_more_served
from distsolve.duties.kernels.response import Congestion
from distsolve.duties.parameters import PARAMETERS
from distsolve.duties.plans.charging import (
    Charging,
    by_station,
    from_draws,
    no_charging,
    power_load,
    strongest_draws,
)
from distsolve.duties.problem.problem import EPS, Duties


def lacks_chargers(problem: Duties) -> bool:
    present = by_station(problem, np.ones(problem.size))
    return bool((present > problem.rows.capacity[: problem.station_count]).any())


def negotiated(problem: Duties, rng: np.random.Generator, budget: Budget) -> Charging:
    """A valid plan of full-power sessions."""
    rule = PARAMETERS.negotiation
    chargers = problem.rows.capacity[: problem.station_count].copy()
    roomy = _with_ample_chargers(problem)
    ledger = ledger_of(roomy, no_charging(roomy))
    history = np.zeros(chargers.shape)
    pressure = rule.first_pressure
    is_wanted = np.ones(problem.vehicle_count, bool)
    moves = is_wanted.copy()
    least = math.inf
    patience = left = rule.patience
    while True:
        budget.check()
        congestion = Congestion(chargers, 1 + history, pressure)
        sweep(roomy, ledger, rng.permutation(np.flatnonzero(moves & is_wanted)), 1.0, congestion)
        excess = ledger.load[: len(chargers)] - chargers
        too_many = excess.clip(0)
        if not too_many.any():
            return with_more_served(problem, plan_in(ledger), rng)
        history += rule.step * too_many
        pressure = min(pressure * rule.pressure_growth, rule.most_pressure)
        is_in_conflict = _paid(problem, ledger.start, ledger.stop, too_many) > 0
        moves = is_in_conflict | (rng.random(len(moves)) < rule.moved_share)

        left = patience if too_many.sum() < rule.progress * least else left - 1
        least = min(least, too_many.sum())
        if not left:
            paid = _paid(problem, ledger.start, ledger.stop, history) * is_in_conflict
            slots_each = (ledger.stop - ledger.start).sum() / ledger.is_served.sum()
            count = math.ceil(rule.dropped_share * least / slots_each)
            is_wanted[np.argsort(-paid, kind="stable")[: min(count, is_in_conflict.sum())]] = False
            plan = from_draws(roomy, ledger.is_served & is_wanted, ledger.draw, ledger.booked)
            ledger = ledger_of(roomy, plan)
            least = math.inf
            patience = left = rule.later_patience


def _paid(problem: Duties, start: Array, stop: Array, toll: Array) -> Array:
    """[vehicle], for the chargers that these runs hold."""
    opportunity, slot = spans(start, stop - start)
    tolls = toll[problem.opportunities.station[opportunity], slot]
    return np.bincount(problem.owner[opportunity], tolls, problem.vehicle_count)


def _with_ample_chargers(problem: Duties) -> Duties:
    """And without any costs. A limit that the true chargers cannot reach is lifted too."""
    count = problem.station_count
    capacity = problem.rows.capacity.copy()
    strongest = strongest_draws(problem)
    chargers = capacity[:count].copy()
    capacity[:count] = problem.vehicle_count * (chargers > 0)
    highest, ample = (
        power_load(problem, strongest * each) for each in (chargers, capacity[:count])
    )
    capacity += ample * (highest <= capacity + EPS)
    return frozen_parts(
        problem._replace(
            price=0 * problem.price,
            fee=0 * problem.fee,
            shortfall_cost=0.0,
            rows=problem.rows._replace(capacity=capacity),
            floors=problem.floors._replace(
                price=np.where(problem.floors.price < np.inf, 0.0, np.inf)
            ),
            links=problem.links._replace(size=problem.links.hard_size),
        )
    )
