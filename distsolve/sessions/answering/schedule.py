"""Single visits as the rows of a schedule."""

import numpy as np
import pyarrow as pa

from distsolve.answer.account import Account, account_of_tables
from distsolve.answer.chargers import number_chargers
from distsolve.answer.record import Held
from distsolve.answer.schedule import Amounts, highest_power, power_table, schedule_table
from distsolve.base.arrays import Array, take
from distsolve.data.tables import Tables
from distsolve.sessions.problem.capacity import booked
from distsolve.sessions.problem.problem import Problem
from distsolve.sessions.problem.sessions import Sessions, tapering, true_costs
from distsolve.sessions.problem.terms import Pairs, arrival_soc, pairs
from distsolve.sessions.run import Run
from distsolve.site.history import no_history
from distsolve.site.metering import Draws


def first_account(tables: Tables, run: Run) -> Account:
    """Of a plan that is no re-plan."""
    problem = run.problem
    plan = run.plan._replace(cost=true_costs(problem, run.plan))
    plan = take(plan, np.argsort(plan.vehicle))
    terms = pairs(problem, plan.vehicle, plan.station)
    cells = draws_of(problem, plan, terms)
    stop = plan.start + plan.length
    charger = number_chargers(plan.station, plan.start, stop, tables.stations.chargers, 0 * stop)
    schedule = schedule_of(tables, problem, plan, terms, cells, charger)
    power = power_table(tables, schedule["vehicle_id"].combine_chunks(), cells)
    return account_of_tables(tables, schedule, power, run.figures(), no_history(tables))


def draws_of(problem: Problem, sessions: Sessions, terms: Pairs) -> Draws:
    """Of the smart and the tapering sessions."""
    is_smart = problem.stations.smart[sessions.station] > 0
    fixed = np.flatnonzero(terms.tapers & ~is_smart)
    row, slot, energy, highest = tapering(problem, take(terms, fixed))
    parts = [(fixed[row], slot, energy, highest)]
    if is_smart.any():
        at = np.nonzero(sessions.draw * is_smart[:, None])
        parts.append((*at, sessions.draw[at], booked(problem, sessions)[at]))  # type: ignore[arg-type]
    row, slot, energy, highest = map(np.concatenate, zip(*parts, strict=True))
    slot = np.minimum(sessions.start[row] + slot, problem.horizon - 1)
    price = problem.stations.price[sessions.station[row], slot]
    return Draws(row, slot, energy / problem.slot_hours, highest / problem.slot_hours, price)


def schedule_of(
    tables: Tables,
    problem: Problem,
    plan: Sessions,
    terms: Pairs,
    cells: Draws,
    charger: Array,
    is_kept: Array | None = None,
) -> pa.Table:
    held = Held(
        plan.vehicle, 0 * charger, plan.station, charger, plan.start, plan.start + plan.length
    )
    amounts = _amounts(tables, problem, plan, terms, cells) if tables.settings.has_clock else None
    return schedule_table(tables, held, plan.cost, amounts, is_kept)


def _amounts(
    tables: Tables, problem: Problem, plan: Sessions, terms: Pairs, cells: Draws
) -> Amounts:
    is_smart = problem.stations.smart[terms.station] > 0
    drawn = np.bincount(cells.row, cells.power_kw, len(terms.vehicle)) * problem.slot_hours
    energy = np.where(is_smart, drawn, terms.need)
    highest = highest_power(tables, terms.station, cells)
    seconds = (plan.start - terms.drive) * tables.settings.slot_minutes * 60
    soc = arrival_soc(problem, terms)
    return Amounts(
        departs=np.floor(seconds + 1e-4) / 60,  # never late
        km=terms.km,
        energy_kwh=energy,
        discharged_kwh=0 * energy,
        short_kwh=np.maximum(terms.need - energy, 0),
        power_kw=np.where(is_smart | terms.tapers, highest, terms.power / problem.slot_hours),
        arrival_soc=soc,
        final_soc=soc + energy / problem.fleet.percent[terms.vehicle],
    )
