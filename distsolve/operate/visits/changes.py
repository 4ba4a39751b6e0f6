"""Change no more of the previous plan than pays, and count what did change."""

import numpy as np

from distsolve.base.arrays import stack, take
from distsolve.data.summary import Changes
from distsolve.operate.visits.prepare import Replan
from distsolve.sessions.problem.capacity import fits, load, uses
from distsolve.sessions.problem.problem import EPS, Problem, blocks, is_shared
from distsolve.sessions.problem.ranking import ROUNDING, merge
from distsolve.sessions.problem.sessions import Sessions


def stay_where_free(problem: Problem, replan: Replan, plan: Sessions) -> Sessions:
    """Undo every move that saves no more than `move_cost`."""
    before = replan.warm.plan
    block = blocks(problem)
    plan = merge(problem, before, plan)
    before = take(before, ~is_shared(problem)[before.station])  # the others go back only by block
    while True:
        row = np.full(problem.vehicle_count, -1)
        row[plan.vehicle] = np.arange(len(plan.vehicle))
        old = take(before, row[before.vehicle] >= 0)
        new = take(plan, row[old.vehicle])
        moved = (new.station != old.station) | (new.start != old.start)
        free = problem.rows.capacity - load(problem, plan)
        back = []
        maybe = np.flatnonzero(moved & (old.cost <= new.cost + ROUNDING * np.abs(new.cost)))
        # It may be in its own way.
        overlaps = (block[old.station] == block[new.station]) & (
            abs(old.start - new.start) < np.maximum(old.length, new.length)
        )
        for i in maybe[overlaps[maybe] | fits(problem, free, take(old, maybe))]:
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


def count_changes(replan: Replan, plan: Sessions) -> Changes:
    pinned = replan.problem.carryover.pinned[plan.vehicle] > 0
    plan = take(plan, ~pinned)
    same = (replan.place[plan.vehicle] == np.column_stack([plan.station, plan.start])).all(axis=1)
    planned = replan.problem.carryover.planned[plan.vehicle] > 0
    changes: Changes = {
        "now_minutes": replan.now.minute,
        "kept": len(replan.problem.carryover.kept_costs) + int(pinned.sum()),
        "unchanged": int(same.sum()),
        "moved": int((planned & ~same).sum()),
        "added": int((~planned).sum()),
        "dropped": int(replan.problem.carryover.planned.sum() - planned.sum() - pinned.sum()),
        "cancelled": replan.cancelled,
        "broken": replan.broken,
    }
    if replan.corrections:
        changes["corrections"] = [each._asdict() for each in replan.corrections]
    changes["metered_kw"] = replan.history.load_by_site(replan.tables)
    changes["earlier_sessions"] = [each._asdict() for each in replan.history.sessions]
    return changes
