"""`paper`: the θ loop with Submodel 1 as its allocator, and a repair for where that gives out."""

import numpy as np

from distsolve.arrays import Array, stack, take
from distsolve.budget import Budget
from distsolve.methods import submodel_one
from distsolve.methods.choices import Choices, Pairs, all_pairs, in_batches, lowest_few, merit
from distsolve.methods.loop import Allocation, Feedback, theta_loop
from distsolve.methods.relaxation import Relaxation
from distsolve.methods.run import Run
from distsolve.methods.serving import serve_more
from distsolve.methods.station import Request
from distsolve.methods.warm_up import load_kernels

MOST_PAIRS = 10_000_000
MOST_UNLIKE_PAIRS = 20_000  # where vehicles cannot be counted, each pair is a binary
FEWEST_STATIONS = 6
PATIENCE = 5  # rounds in which the infeasible stations do not get fewer


class PaperAllocator:
    node_limits: tuple[int, ...] = (50, 1_000)

    def __init__(self, run: Run) -> None:
        self._run, self._terms = run, _candidates(run)
        self.servable = len(np.unique(self._terms.vehicle))
        self._published = Budget(run.budget.left() / 2, run.budget.interrupt)
        self._repairing, self._fewest, self._stalled = False, np.inf, 0

    def allocate(self, theta: Array, feedback: Feedback | None) -> Allocation:
        run = self._run
        if feedback is not None and not self._repairing:
            self._judge(feedback)
        if not self._repairing:
            chosen = submodel_one.allocate(run, self._terms, theta, Choices.none(), self._published)
            if len(chosen.vehicle) == self.servable:
                return _allocation(chosen.vehicle, chosen.station)
            self._repair("Submodel 1 found no allocation for all vehicles")
            if feedback is None:
                return _allocation(chosen.vehicle, chosen.station)
        assert feedback is not None

        # A vehicle never returns to a station that shed it, so the repair comes to an end.
        terms, staying, count = self._terms, feedback.schedule, len(theta)
        refused = feedback.shed.vehicle * count + feedback.shed.station
        gone = np.isin(terms.vehicle * count + terms.station, refused)
        self._terms = terms = take(terms, ~gone)
        terms = take(terms, ~np.isin(terms.vehicle, staying.vehicle))
        horizon = run.problem.price.shape[1]
        room = theta * run.problem.capacity[:count].max(axis=1) * horizon
        room -= np.bincount(staying.station, staying.length, count)
        terms = _nearest(take(terms, terms.length <= room[terms.station]), FEWEST_STATIONS)
        budget = Budget(run.budget.left() / 4, run.budget.interrupt)
        chosen = submodel_one.allocate(run, terms, theta, staying, budget)
        return _allocation(
            np.concatenate([staying.vehicle, chosen.vehicle]),
            np.concatenate([staying.station, chosen.station]),
        )

    def _judge(self, feedback: Feedback) -> None:
        failures = len(feedback.infeasible)
        self._stalled = 0 if 0 < failures < self._fewest else self._stalled + 1
        self._fewest = min(self._fewest, failures)
        if self._stalled >= PATIENCE:
            self._repair(f"the infeasible stations got no fewer in {PATIENCE} rounds")
        elif self._published.spent():
            self._repair("half of the time was spent")

    def _repair(self, reason: str) -> None:
        self._repairing = True
        self._run.notes.append(
            f"The published loop ended without a plan in round {self._run.iterations + 1} "
            f"({reason}). The repair kept what was feasible and allocated only what was shed."
        )


def _allocation(vehicle: Array, station: Array) -> Allocation:
    return Allocation(Request(vehicle, station, np.zeros(len(vehicle))), Choices.none())


def _nearest(terms: Pairs, count: int) -> Pairs:
    return take(terms, np.sort(lowest_few(terms.vehicle, terms.drive, count)))


def _candidates(run: Run) -> Pairs:
    """All usable pairs, or each vehicle's nearest if they are too many for one model."""
    problem = run.problem
    most = MOST_UNLIKE_PAIRS if run.facts.settings.has_clock else MOST_PAIRS
    each, has_charger = (
        max(FEWEST_STATIONS, most // len(run.vehicles)),
        problem.capacity.max(axis=1) > 0,
    )
    parts = []
    for batch in in_batches(problem, run.vehicles):
        run.budget.check()
        terms = all_pairs(problem, batch)
        terms = take(terms, (terms.earliest <= terms.latest) & has_charger[terms.station])
        parts.append(_nearest(terms, each) if each < len(problem.power) else terms)
    return stack(parts)


def solve_paper(run: Run) -> None:
    with run.phase("allocation"):
        allocator = PaperAllocator(run)
    plan = theta_loop(run, allocator)
    run.most_served = allocator.servable
    if len(plan.vehicle) < allocator.servable:
        run.notes.append(
            f"The allocator left {allocator.servable - len(plan.vehicle):,} vehicles without a "
            "station, so others were moved aside to make room."
        )
        load_kernels(run)
        with run.phase("repair"):
            relaxation = Relaxation(run)
            relaxation.scan(margin=np.inf)
            serve_more(relaxation, plan)
    if (
        run.best is run.nearest
        and run.best
        and merit(run.problem, plan) < merit(run.problem, run.best)
    ):
        run.notes.append("The loop did worse than the nearest free station, so this is that plan.")
    run.stop_reason = "finished"
