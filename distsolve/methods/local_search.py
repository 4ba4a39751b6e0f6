"""Set up ejection chains on a pool: to place unserved vehicles, and to lower the cost."""

import numpy as np

from distsolve.arrays import Array, stack
from distsolve.methods import pools
from distsolve.methods.choices import Choices, load, tolls
from distsolve.methods.kernels.chains import Effort, Floor, run_chains
from distsolve.methods.kernels.problem import NOWHERE, Problem
from distsolve.methods.kernels.scan import Pool
from distsolve.methods.nearest import nearest_free
from distsolve.methods.work import Work, problem_of, with_taken

BATCHES = 6


class Search:
    """Chains over one pool at fixed shadow prices. A plan's own sessions join the pool."""

    def __init__(
        self, problem: Problem, pool: Pool, shadow: Array, unit: float, plan: Choices
    ) -> None:
        self._problem, self._shadow, self._unit = problem, shadow, unit
        pool = pools.copy(pool)
        pools.adopt(pool, plan)
        value = pools.tolled(problem, pool, shadow)
        order = np.argsort(value, axis=1, kind="stable")
        self._pool = pools.reordered(pool, order, pool.size)
        self._choice = pools.adopt(self._pool, plan)
        value = np.take_along_axis(value, order, axis=1)
        least = np.where(pool.size > 0, value[:, 0], 0)[:, None]
        self._excess = value - least
        instead = np.repeat(least, pools.WIDTH, axis=1)
        instead[:, 0] += np.minimum(self._excess[:, 1], unit)
        self._nuisance = instead - self._pool.cost

    def plan(self) -> Choices:
        return pools.chosen(self._pool, self._choice)

    def _waiting(self) -> Array:
        return np.flatnonzero((self._choice == NOWHERE) & (self._pool.size > 0))

    def place(self, chains: int, seed: int, theta: Array | None = None, depth: int = 12) -> None:
        """Drop the sessions that clash, then find room for the vehicles without one.

        They share so many chains, but each gets at least two.
        """
        self._run(np.empty(0, np.int64), Effort(0, 1, 1.0, 1.0, 1.0, seed))
        waiting, detour = self._waiting(), 0.02 * self._unit
        if len(waiting):
            tries = int(np.clip(chains // len(waiting), 2, 500))
            self._run(waiting, Effort(tries, depth, detour, detour, detour, seed), theta)

    def anneal(self, chains: int, rng: np.random.Generator) -> None:
        """Start chains mostly from the vehicles that could close some of the gap.

        They run in batches, for as long as these gain something.
        """
        problem, served = self._problem, np.flatnonzero(self._choice != NOWHERE)
        cost = np.inf
        for _ in range(BATCHES if len(served) else 0):
            before, cost = cost, self.plan().cost.sum()
            if cost >= before:
                return
            # The gap is the sessions' excess plus the shadow price of capacity left idle.
            idle = self._shadow * np.clip(problem.capacity - load(problem, self.plan()), 0, 1)
            gain = tolls(problem, idle, pools.as_choices(self._pool)) - self._excess
            own = self._excess[served, self._choice[served]]
            blame = own + np.maximum(gain[served].max(axis=1), 0)
            if not blame.sum() > 0:
                return
            scale = float(max(own.mean(), 1e-4 * self._unit))
            odds = np.sqrt(blame) + 0.1 * np.sqrt(blame).mean()
            roots = rng.choice(served, max(1, chains // BATCHES), p=odds / odds.sum())
            detour = max(10 * scale, 0.02 * self._unit)
            self._run(roots, Effort(1, 10, scale, 0.1 * scale, detour, int(rng.integers(1 << 30))))

    def _run(self, roots: Array, effort: Effort, theta: Array | None = None) -> None:
        problem, pool = self._problem, self._pool
        count, horizon = problem.price.shape
        wanting = np.bincount(pool.station[pools.in_use(pool)], minlength=count)
        seats = np.zeros(len(problem.capacity) + 1, np.int64)
        seats[:count] = np.minimum(problem.capacity[:count].max(axis=1), wanting)
        np.add.at(seats, problem.site_row, seats[:count].copy())
        seats = seats[:-1].copy()
        time_left = np.full(count, np.inf)
        if theta is not None:  # what a station has already scheduled stays within its θ
            filled = load(problem, self.plan())[:count].sum(axis=1)
            time_left = np.maximum(theta * problem.capacity[:count].sum(axis=1), filled)
        floor = Floor(
            self._choice,
            self._excess,
            self._nuisance,
            problem.capacity.copy(),
            time_left,
            np.zeros(seats.sum() * horizon, np.int32),
            (seats.cumsum() - seats) * horizon,
            seats,
            np.zeros(problem.capacity.shape, np.int32),
            np.full(len(pool.size), -2),
        )
        self._choice = run_chains(problem, pool, floor, roots, effort)


def round_quickly(work: Work, pool: Pool, shadow: Array, unit: float) -> Choices:
    """A valid plan from weights that have not settled. Who clashes takes any free place."""
    problem = problem_of(work)
    search = Search(problem, pool, shadow, unit, pools.chosen(pool, pools.heaviest(pool)))
    search.place(0, 0, depth=2)
    plan = search.plan()
    rest = problem_of(with_taken(work, load(problem, plan)))
    plan = stack([plan, nearest_free(rest, np.setdiff1d(pool.vehicle, plan.vehicle))])
    if len(plan.vehicle) == len(pool.vehicle):
        return plan
    search = Search(problem, pool, shadow, unit, plan)
    search.place(2_000, 0)
    return search.plan()
