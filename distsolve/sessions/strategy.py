"""The steps of each route, from the first plan to the proof."""

from functools import partial

from distsolve.data.claims import StopReason
from distsolve.data.options import DEFAULT_GAP
from distsolve.sessions import choice as choosing
from distsolve.sessions.choice import Choice, Route
from distsolve.sessions.exact.method import prove, solve_exact
from distsolve.sessions.first_plan import WarmStart
from distsolve.sessions.problem.sessions import Sessions
from distsolve.sessions.run.run import Run
from distsolve.sessions.startup import (
    book_first_plan,
    book_greedy_plan,
    compile_on_spare_cores,
    is_worth_a_greedy_plan,
    start_ray_if_it_pays,
)

# The other methods are imported where they are used, to spare a small solve the time.

TOO_LARGE_FOR_EXACT = "The instance is too large for one model; `priced` found plan and bound."


def run_method(run: Run, choice: Choice, warm: WarmStart | None) -> StopReason:
    """Get ready, book a first plan, and work on it until done. Raises `OutOfTime` at the limit."""
    uses_pools = choice.route is Route.POOLS
    with run.attempt("compiling on spare cores"):
        compile_on_spare_cores(run, uses_pools)
    with run.attempt("starting Ray"):
        start_ray_if_it_pays(run, uses_pools)
    book_first_plan(run, warm)
    if not len(run.problem.to_plan):
        return "gap"
    match choice.route:
        case Route.ONE_MODEL:
            with run.attempt("the exact model"):
                return solve_exact(run, choice.gap)
            return _price_instead(run, choice, warm)
        case Route.POOLS:
            if not warm and is_worth_a_greedy_plan(run.problem):
                with run.attempt("the greedy plan"):
                    book_greedy_plan(run)
            with run.attempt("the priced search"):
                _price(run, choice, warm)
            return _finish_with_a_model(run, choice) if run.bounds.certificates else "failed"
        case Route.BY_DEPOT:
            from distsolve.sessions.depots.method import solve_depots

            assert choice.at_home is not None
            with run.attempt("planning the depots"):
                return solve_depots(run, choice.at_home, choice.gap)
            return _price_instead(run, choice, warm)
        case Route.PUBLISHED_LOOP:
            from distsolve.sessions.paper.method import solve_paper

            solve_paper(run)
            return "finished"


def _price(run: Run, choice: Choice, warm: WarmStart | None) -> None:
    """Run `priced`. If a model can finish from its plan, it need only get close."""
    from distsolve.sessions.priced.method import solve_priced

    run.log.method = "priced"
    solve_priced(run, choice.sample, choice.gap, warm, partial(_can_prove, run, choice))


def _price_instead(run: Run, choice: Choice, warm: WarmStart | None) -> StopReason:
    """After an engine has failed, since `priced` needs one only for some of its steps."""
    gap = max(choice.gap, DEFAULT_GAP)
    _price(run, choice._replace(gap=gap, can_prove_all=False, can_prove_most=False), warm)
    return "gap" if run.reached(choice.gap) else "failed"


def _finish_with_a_model(run: Run, choice: Choice) -> StopReason:
    """Close what `priced` has left of the gap, where one model is small enough for that."""
    can_prove = _can_prove(run, choice, run.incumbent.best)
    if choice.wants_proof and not can_prove:
        run.log.notes.append(TOO_LARGE_FOR_EXACT)
        return "gap" if run.reached(choice.gap) else "too_large"
    if run.reached(choice.gap) and not choice.wants_proof:
        return "gap"
    if can_prove:
        run.log.method = "exact"
    is_tiny = run.problem.shaped and choice.sample.options <= choosing.STRATEGY.tiny_options
    return prove(run, choice.gap) if can_prove or is_tiny else "stalled"


def _can_prove(run: Run, choice: Choice, plan: Sessions) -> bool:
    """Whether `exact` is to finish from this plan."""
    serves_all = len(plan.vehicle) == run.bounds.certificates[0].servable.size
    return choice.can_prove_all if serves_all else choice.can_prove_most
