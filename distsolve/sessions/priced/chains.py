"""Set up ejection chains on a pool: to place unserved vehicles, and to lower the cost."""

import numpy as np

from distsolve.base.arrays import Array
from distsolve.sessions.priced import pools
from distsolve.sessions.priced.kernels.chains import Annealing, run_chains
from distsolve.sessions.priced.kernels.occupancy import Occupancy
from distsolve.sessions.priced.kernels.pool import WIDTH, Pool
from distsolve.sessions.priced.regional import Prices
from distsolve.sessions.problem.capacity import dual_costs, load, under_peaks
from distsolve.sessions.problem.problem import NOWHERE, Problem, in_smart_block
from distsolve.sessions.problem.sessions import Sessions

SEEDS = 1 << 30


class ChainSearch:
    """Chains over one pool at fixed duals. The plan's own sessions join the pool."""

    def __init__(self, problem: Problem, pool: Pool, plan: Sessions, prices: Prices) -> None:
        self._problem = problem
        self._duals = prices.duals
        self._scale = prices.scales.cost
        self._parameters = prices.parameters.chains
        pool = pools.copy(pool)
        pools.adopt(problem, pool, plan)
        priced = pools.priced(problem, pool, prices.duals)
        order = np.argsort(priced, axis=1, kind="stable")
        self._pool = pools.reordered(pool, order, pool.size)
        self._choice = pools.adopt(problem, self._pool, plan)

        priced = np.take_along_axis(priced, order, axis=1)
        least = np.where(pool.size > 0, priced[:, 0], 0)[:, None]
        self._reduced_cost = priced - least
        # A vehicle that is displaced is likely to pay the priced cost of its best other column.
        next_best = np.repeat(least, WIDTH, axis=1)
        next_best[:, 0] += np.minimum(self._reduced_cost[:, 1], self._scale)
        # Chains see no demand charges, and no smart site's power, so the duals stand in for them.
        self._ceilings = problem.rows.capacity
        self._is_smart = in_smart_block(problem)
        self._seen = self._pool._replace(cost=self._pool.cost + self._unseen_costs())
        self._displacement_cost = next_best - self._seen.cost

    def _unseen_costs(self) -> Array | float:
        problem = self._problem
        if not problem.shaped:
            return 0.0
        is_unseen = problem.rows.is_soft
        is_unseen[problem.links.of(np.flatnonzero(self._is_smart))[1]] = True
        return dual_costs(problem, self._duals * is_unseen[:, None], pools.as_sessions(self._pool))

    def plan(self) -> Sessions:
        return pools.chosen(self._pool, self._choice)

    def place(self, chains: int, seed: int, theta: Array | None = None) -> None:
        """Drop the sessions that clash, then share so many chains among those without one."""
        self._run(np.empty(0, np.int64), Annealing(0, 1, 1.0, 1.0, 1.0, seed))
        waiting = np.flatnonzero((self._choice == NOWHERE) & (self._pool.size > 0))
        if len(waiting):
            parameters = self._parameters
            detour = self._parameters.detour * self._scale
            tries = int(np.clip(chains // len(waiting), *parameters.tries))
            annealing = Annealing(tries, parameters.placing_depth, detour, detour, detour, seed)
            self._run(waiting, annealing, theta)

    def anneal(self, chains: int, rng: np.random.Generator) -> None:
        """Start chains mostly from the vehicles that could close some of the gap.

        They run in batches, for as long as these gain something, and raise no peak.
        """
        parameters = self._parameters
        served = np.flatnonzero(self._choice != NOWHERE)
        cost = np.inf
        self._ceilings = under_peaks(self._problem, self.plan())
        for _ in range(parameters.batches if len(served) else 0):
            before = cost
            cost = pools.chosen(self._seen, self._choice).cost.sum()
            reduced = self._reduced_cost[served, self._choice[served]]
            odds = np.sqrt(reduced + self._idle_gains()[served])
            if cost >= before or not odds.sum() > 0:
                return
            odds += parameters.blameless_share * odds.mean()
            roots = rng.choice(served, max(1, chains // parameters.batches), p=odds / odds.sum())
            hot = float(max(reduced.mean(), parameters.least_temperature * self._scale))
            detour = max(parameters.detour_per_temperature * hot, parameters.detour * self._scale)
            cold = parameters.cooling * hot
            seed = int(rng.integers(SEEDS))
            self._run(roots, Annealing(1, parameters.improving_depth, hot, cold, detour, seed))

    def _idle_gains(self) -> Array:
        """The gap is the plan's reduced costs plus the value of idle capacity: who could use
        that?"""
        problem = self._problem
        idle = self._duals * np.clip(problem.rows.capacity - load(problem, self.plan()), 0, 1)
        gain = dual_costs(problem, idle, pools.as_sessions(self._pool)) - self._reduced_cost
        return np.asarray(np.maximum(gain.max(axis=1), 0))

    def _run(self, roots: Array, annealing: Annealing, theta: Array | None = None) -> None:
        self._choice = run_chains(
            self._seen,
            self._occupancy(theta),
            roots,
            annealing,
            self._problem.shaped,
        )

    def _occupancy(self, theta: Array | None) -> Occupancy:
        """With nobody booked yet. A cell has a seat for each vehicle that could be in it."""
        problem = self._problem
        pool = self._pool
        count = self._problem.station_count
        wanting = np.bincount(pool.station[pools.in_use(pool)], minlength=count)
        seats = np.zeros(len(problem.rows.capacity), np.int64)
        seats[:count] = np.minimum(problem.rows.capacity[:count].max(axis=1), wanting)
        links = problem.links._replace(hard_size=problem.links.hard_size * ~self._is_smart)
        station, row, _ = links.of(np.arange(count))
        np.add.at(seats, row, seats[station])
        time_left = np.full(count, np.inf)
        if theta is not None:  # what a station has already scheduled stays within its θ
            filled = load(problem, self.plan())[:count].sum(axis=1)
            time_left = np.maximum(theta * problem.rows.capacity[:count].sum(axis=1), filled)
        return Occupancy(
            choice=self._choice,
            reduced_cost=self._reduced_cost,
            displacement_cost=self._displacement_cost,
            claim=problem.carryover.planned[pool.vehicle] + problem.carryover.pinned[pool.vehicle],
            links=links,
            ratings=problem.ratings,
            free=self._ceilings.copy(),
            time_left=time_left,
            seats=np.zeros(seats.sum() * problem.horizon, np.int32),
            seat_offset=(seats.cumsum() - seats) * problem.horizon,
            seat_count=seats,
            seated=np.zeros(problem.rows.capacity.shape, np.int32),
            moved_in=np.full(len(pool.size), -2),
        )
