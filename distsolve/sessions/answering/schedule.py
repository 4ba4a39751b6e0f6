"""Single visits as the rows of a schedule."""

import numpy as np

from distsolve.answer.account import Account, account_of_tables
from distsolve.answer.chargers import chargers_in_lanes
from distsolve.answer.record import Held, Record, no_record
from distsolve.answer.schedule import Amounts, highest_power, power_table, schedule_table
from distsolve.base.arrays import spans, stack, take
from distsolve.data.tables import Tables
from distsolve.sessions.problem.capacity import booked
from distsolve.sessions.problem.problem import Problem
from distsolve.sessions.problem.sessions import Sessions, tapering, true_costs
from distsolve.sessions.problem.terms import Pairs, arrival_soc, drives, pairs
from distsolve.sessions.run import Run
from distsolve.site.metering import Draws


def first_account(laned: Tables, run: Run) -> Account:
    """Of a plan that is no re-plan."""
    problem = run.problem
    plan = run.plan._replace(cost=true_costs(problem, run.plan))
    plan = take(plan, np.argsort(plan.vehicle))
    terms = pairs(problem, plan.vehicle, plan.station)
    cells = draws_of(problem, plan, terms)
    stop = plan.start + plan.length
    charger = chargers_in_lanes(laned, plan.station, plan.start, stop, 0 * stop)
    held = Held.in_place(plan.vehicle, 0 * charger, plan.station, charger, plan.start, stop)
    amounts = _amounts(laned, problem, plan, terms, cells) if laned.settings.has_clock else None
    schedule = schedule_table(laned, held, plan.cost, amounts, None)
    power = power_table(laned, schedule["vehicle_id"].combine_chunks(), cells)
    return account_of_tables(laned, schedule, power, run.figures())


def record_of(tables: Tables, problem: Problem, plan: Sessions) -> Record:
    """With the cells of every session."""
    step = tables.settings.slot_minutes
    terms = pairs(problem, plan.vehicle, plan.station)
    way = drives(problem, plan.vehicle, plan.station)
    stop = plan.start + plan.length
    held = Held.in_place(plan.vehicle, 0 * stop, plan.station, 0 * stop, plan.start, stop)._replace(
        minutes=way.slots * step,
        km=np.nan_to_num(way.km),
        back_minutes=way.back_slots * step,
        back_km=way.back_km,
    )
    is_level = (problem.stations.smart[plan.station] == 0) & ~terms.tapers
    row, slot = spans(plan.start, plan.length * is_level)
    power = terms.power[row]
    energy = np.clip(terms.need[row] - power * (slot - plan.start[row]), 0, power)
    price = problem.stations.price[plan.station[row], slot]
    level = Draws(row, slot, energy / problem.slot_hours, power / problem.slot_hours, price)
    return no_record(tables).followed_by(held, stack([level, draws_of(problem, plan, terms)]))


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
