"""The steps for single visits, from the first plan to the proof."""

from collections.abc import Callable
from dataclasses import dataclass

from distsolve.data.claims import StopReason
from distsolve.data.options import DEFAULT_GAP
from distsolve.sessions import choice as choosing
from distsolve.sessions import startup
from distsolve.sessions.choice import Choice, Route
from distsolve.sessions.exact.method import prove, solve_exact
from distsolve.sessions.first_plan import WarmStart
from distsolve.sessions.problem.sessions import Sessions
from distsolve.sessions.run import Run
from distsolve.solving.steps import Step, take_steps

# The other methods are imported where they are used, to spare a small solve the time.

TOO_LARGE_FOR_EXACT = "The instance is too large for one model; `priced` found plan and bound."


@dataclass
class Solve:
    run: Run
    choice: Choice
    warm: WarmStart | None
    stop_reason: StopReason | None = None  # once a step has finished the solve

    @property
    def uses_pools(self) -> bool:
        return self.choice.route is Route.POOLS

    def can_prove(self, plan: Sessions) -> bool:
        """Whether `exact` is to finish from this plan."""
        serves_all = len(plan.vehicle) == self.run.best.certificates[0].servable.size
        return self.choice.can_prove_all if serves_all else self.choice.can_prove_most


def solve_visits(run: Run, choice: Choice, warm: WarmStart | None) -> StopReason:
    """Raises `OutOfTime` at the limit."""
    solve = Solve(run, choice, warm, None if len(run.problem.to_plan) else "gap")
    take_steps(STEPS, solve, run.log.failures.append)
    return solve.stop_reason or "failed"


def _is_on(*routes: Route) -> Callable[[Solve], bool]:
    return lambda solve: solve.stop_reason is None and solve.choice.route in routes


def _is_a_new_city(solve: Solve) -> bool:
    is_large = startup.is_worth_a_greedy_plan(solve.run.problem)
    return solve.uses_pools and is_large and not solve.warm


def _has_been_priced(solve: Solve) -> bool:
    return _is_on(Route.POOLS)(solve) and bool(solve.run.best.certificates)


def _solve_one_model(solve: Solve) -> None:
    solve.stop_reason = solve_exact(solve.run, solve.choice.gap)


def _solve_each_depot(solve: Solve) -> None:
    from distsolve.sessions.depots.method import solve_depots

    assert solve.choice.at_home is not None
    solve.stop_reason = solve_depots(solve.run, solve.choice.at_home, solve.choice.gap)


def _follow_the_paper(solve: Solve) -> None:
    from distsolve.sessions.paper.method import solve_paper

    solve_paper(solve.run)
    solve.stop_reason = "finished"


def _price(solve: Solve) -> None:
    """If a model can finish from its plan, it need only get close."""
    from distsolve.sessions.priced.method import solve_priced

    solve.run.log.method = "priced"
    solve_priced(solve.run, solve.choice.sample, solve.choice.gap, solve.warm, solve.can_prove)


def _price_instead(solve: Solve) -> None:
    """After an engine has failed, since `priced` needs one only for some of its steps."""
    gap = solve.choice.gap
    solve.choice = solve.choice._replace(
        gap=max(gap, DEFAULT_GAP), can_prove_all=False, can_prove_most=False
    )
    _price(solve)
    solve.stop_reason = "gap" if solve.run.best.reached(gap) else "failed"


def _finish_with_a_model(solve: Solve) -> None:
    """Close what `priced` has left of the gap, where one model is small enough for that."""
    run = solve.run
    choice = solve.choice
    can_prove = solve.can_prove(run.plan)
    is_close = run.best.reached(choice.gap)
    is_tiny = run.problem.shaped and choice.sample.options <= choosing.STRATEGY.tiny_options
    if choice.wants_proof and not can_prove:
        run.log.notes.append(TOO_LARGE_FOR_EXACT)
        solve.stop_reason = "gap" if is_close else "too_large"
    elif is_close and not choice.wants_proof:
        solve.stop_reason = "gap"
    else:
        if can_prove:
            run.log.method = "exact"
        solve.stop_reason = prove(run, choice.gap) if can_prove or is_tiny else "stalled"


STEPS: list[Step[Solve]] = [
    Step("compiling on spare cores", lambda s: startup.compile_on_spare_cores(s.run, s.uses_pools)),
    Step("starting Ray", lambda s: startup.start_ray_if_it_pays(s.run, s.uses_pools)),
    Step("the first plan", lambda s: startup.book_first_plan(s.run, s.warm), is_vital=True),
    Step("the paper's loop", _follow_the_paper, _is_on(Route.PUBLISHED_LOOP)),
    Step("the exact model", _solve_one_model, _is_on(Route.ONE_MODEL)),
    Step("planning the depots", _solve_each_depot, _is_on(Route.BY_DEPOT)),
    Step("pricing instead", _price_instead, _is_on(Route.ONE_MODEL, Route.BY_DEPOT)),
    Step("the greedy plan", lambda s: startup.book_greedy_plan(s.run), _is_a_new_city),
    Step("the priced search", _price, _is_on(Route.POOLS)),
    Step("finishing with a model", _finish_with_a_model, _has_been_priced),
]
