"""Plan again from an earlier plan: what must stay, what may, and where to start from."""

from dataclasses import dataclass
from datetime import datetime
from typing import Any

import numpy as np

from distsolve.arrays import Array, positions, stack, take, to_numpy
from distsolve.errors import InputError
from distsolve.instance import Facts, Instance
from distsolve.methods.choices import Choices, Pairs, fits, fitting, load, pairs, starting, uses
from distsolve.methods.kernels.problem import EPS, Problem
from distsolve.methods.merge import merge
from distsolve.methods.work import Work, problem_of, site_kw, units, with_taken, work_of
from distsolve.plan import Plan


@dataclass(frozen=True)
class Replan:
    work: Work
    kept: Choices  # vehicles that have left for their charger
    reusable: Choices  # the other sessions that are still possible, together
    shadow: Array | None
    charger: Array  # [vehicle], the one that it had, or 0
    place: Array  # [vehicle, 2], the station and start that it had, or -1
    was_planned: Array  # [vehicle]
    cancelled: int
    broken: list[dict[str, str]]  # kept sessions that have become impossible


def prepare(instance: Instance, previous: Plan, now: float) -> Replan:
    """`now` is in minutes from the start of the horizon."""
    facts, table, work = Facts(instance), previous.schedule, work_of(instance)
    problem, step = problem_of(work), facts.settings.slot_minutes
    shift = _slots_since(facts, previous)
    vehicle = positions(table["vehicle_id"], facts.vehicle_ids)
    known = np.flatnonzero(vehicle >= 0)
    vehicle, station = vehicle[known], positions(table["station_id"], facts.station_ids)[known]
    start, stop = (to_numpy(table[name])[known] - shift for name in ("first_slot", "last_slot"))
    start, terms = start - 1, pairs(problem, vehicle, np.maximum(station, 0))
    if facts.settings.has_clock:
        departs = [datetime.fromisoformat(text).timestamp() for text in table["depart"].to_pylist()]
        has_left = (np.array(departs)[known] - facts.settings.start) / 60 < now
    else:
        has_left = (start - np.where(np.isfinite(terms.drive), terms.drive, 0)) * step < now

    why = _obstacles(terms, station, start, stop)
    possible = np.flatnonzero((why == "") & has_left)
    kept = starting(problem, take(terms, possible), start[possible])
    charger = np.zeros(facts.vehicle_count, np.int64)
    charger[vehicle] = to_numpy(table["charger"])[known]
    from_now = problem.capacity.copy()
    from_now[:, : int(now // step)] = np.inf  # what is over cannot clash with today's limits
    holds = fitting(problem._replace(capacity=from_now), kept, charger[kept.vehicle])
    why[possible[~holds]] = "its charger or the site's power is no longer there"
    kept = take(kept, holds)

    work = with_taken(work._replace(now=now), load(problem, kept))
    problem = problem_of(work)
    terms = pairs(problem, terms.vehicle, terms.station)
    open_ = (station >= 0) & (terms.earliest <= start) & (start <= terms.latest)
    open_ &= ~np.isin(vehicle, kept.vehicle)
    reusable = starting(problem, take(terms, open_), start[open_])
    place, everyone = np.full((facts.vehicle_count, 2), -1), np.arange(facts.vehicle_count)
    place[vehicle] = np.column_stack([station, start])
    was_planned = np.isin(everyone, vehicle)
    return Replan(
        work,
        kept,
        take(reusable, fitting(problem, reusable, charger[reusable.vehicle])),
        _shadow_prices(facts, problem, previous, shift, now),
        charger,
        place,
        was_planned,
        table.num_rows - len(known),
        [
            {"vehicle_id": facts.vehicle_ids[vehicle[i]], "detail": str(why[i])}
            for i in np.flatnonzero((why != "") & has_left)
        ],
    )


def _slots_since(facts: Facts, previous: Plan) -> int:
    """By how many slots the horizon has moved on."""
    settings, before = facts.settings, previous.summary.get("horizon")
    if settings.has_clock != ("depart" in previous.schedule.column_names):
        raise InputError("--previous is a plan for the other form of instance; give this one's")
    if not settings.has_clock or not before:
        return 0
    shift = settings.start - datetime.fromisoformat(before["start"]).timestamp()
    shift /= 60 * settings.slot_minutes
    if before["slot_minutes"] != settings.slot_minutes or abs(shift - round(shift)) > 1e-6:
        raise InputError(
            f"--previous has slots of {before['slot_minutes']:g} minutes from {before['start']}; "
            "keep slot_minutes, and move start only by whole slots"
        )
    return round(shift)


def _obstacles(terms: Pairs, station: Array, start: Array, stop: Array) -> Array:
    rules = {
        "its station is no longer in the instance": station < 0,
        "it began before the horizon's start": start < 0,
        "it now needs another number of slots": terms.length != stop - start,
        "it can no longer use that station": terms.latest == -1,
        "it can no longer be there in time": start < terms.earliest,
        "it is now due before the session ends": start > terms.latest,
    }
    return np.select(list(rules.values()), list(rules), "").astype(object)


def _shadow_prices(
    facts: Facts, problem: Problem, previous: Plan, shift: int, now: float
) -> Array | None:
    if previous.shadow_prices is None:
        return None
    shadow, count = np.zeros(problem.capacity.shape), facts.station_count
    for table, key, ids, first in (
        (previous.shadow_prices, "station_id", facts.station_ids, 0),
        (previous.site_shadow_prices, "site_id", facts.site_ids, count),
    ):
        if table is not None:
            row, slot = positions(table[key], ids), to_numpy(table["slot"]) - 1 - shift
            known = (
                (row >= 0)
                & (slot >= now // facts.settings.slot_minutes)
                & (slot < facts.settings.slots)
            )
            shadow[first + row[known], slot[known]] = to_numpy(table["shadow_price"])[known]
    shadow[count:] *= site_kw(facts, problem)[:, None]
    return np.where(problem.capacity > 0, np.maximum(shadow, 0), 0)


def stay_where_free(problem: Problem, replan: Replan, plan: Choices) -> Choices:
    """Undo every move that saves nothing."""
    before, unit = replan.reusable, units(problem)
    plan = merge(problem, before, plan)
    while True:
        row = np.full(len(problem.energy), -1)
        row[plan.vehicle] = np.arange(len(plan.vehicle))
        old = take(before, row[before.vehicle] >= 0)
        new = take(plan, row[old.vehicle])
        moved = (new.station != old.station) | (new.start != old.start)
        free, back = problem.capacity - load(problem, plan), []
        maybe = np.flatnonzero(moved & (old.cost <= new.cost + 1e-11 * np.abs(new.cost)))
        # It may be in its own way.
        near = (unit[old.station] == unit[new.station]) & (
            abs(old.start - new.start) < np.maximum(old.length, new.length)
        )
        for i in maybe[near[maybe] | fits(problem, free, take(old, maybe))]:
            _, left, released = uses(problem, take(new, slice(i, i + 1)))
            _, cell, amount = uses(problem, take(old, slice(i, i + 1)))
            free.ravel()[left] += released
            if (free.ravel()[cell] >= amount - EPS).all():
                free.ravel()[cell] -= amount
                back.append(i)
            else:
                free.ravel()[left] -= released
        if not back:
            return plan
        returning = take(old, np.array(back))
        plan = stack([take(plan, ~np.isin(plan.vehicle, returning.vehicle)), returning])


def count_changes(replan: Replan, sessions: Choices) -> dict[str, Any]:
    """`sessions` is the whole new plan, with the kept ones."""
    same = (replan.place[sessions.vehicle] == np.column_stack(sessions[1:3])).all(axis=1)
    planned = replan.was_planned[sessions.vehicle]
    return {
        "now_minutes": replan.work.now,
        "kept": len(replan.kept.vehicle),
        "unchanged": int(same.sum()) - len(replan.kept.vehicle),
        "moved": int((planned & ~same).sum()),
        "added": int((~planned).sum()),
        "dropped": int(replan.was_planned.sum() - planned.sum()),
        "cancelled": replan.cancelled,
        "broken": replan.broken,
    }
