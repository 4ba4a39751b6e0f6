"""The search on one component: a bound, cycles of the loop, and the strict model if it is small."""

from contextlib import suppress

from distsolve.base.budget import OutOfTime
from distsolve.data.claims import StopReason
from distsolve.duties.search import bounds, cutting, starts
from distsolve.duties.search.cycles import Cycles, best_responses
from distsolve.duties.search.state import Search
from distsolve.solving.steps import Step, take_steps


def _needs_fallback(search: Search) -> bool:
    return bool(search.standing.failures) and not search.is_done()


STEPS: list[Step[Search]] = [
    Step("the relaxation", bounds.relax),
    Step("counting the smart chargers", bounds.count_smart_chargers, Search.may_serve_more),
    Step(
        "planning around the previous plan", starts.plan_around_previous, starts.has_previous_plan
    ),
    Step("negotiating chargers", starts.negotiate, starts.should_negotiate_first),
    Step("pricing whole runs first", starts.price_runs, starts.should_price_runs_first),
    Step("the penalty loop", lambda search: Cycles(search).run()),
    Step("the best responses", best_responses, _needs_fallback),
    Step("pricing whole runs", starts.price_runs, starts.is_worth_pricing_runs),
    Step("the bound with cuts", cutting.bound_with_cuts, cutting.is_worth_cutting),
    Step("pressing the peaks", starts.press_peaks, starts.is_worth_pressing),
    Step("the strict model", bounds.prove, lambda search: search.reach.fits),
]


def run_search(search: Search) -> None:
    with suppress(OutOfTime):
        take_steps(STEPS, search, search.record_failure)
        search.standing.stop_reason = _stop_reason(search)
        search.report()


def _stop_reason(search: Search) -> StopReason:
    if search.is_done():
        return "gap"
    reach = search.reach
    is_whole = reach.fits and (reach.with_curves or not search.problem.has_curves)
    return "too_large" if search.method == "exact" and not is_whole else "stalled"
