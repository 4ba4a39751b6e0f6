"""The record of plans and bounds, and the list of steps, which every method shares."""

import numpy as np
import pytest

from distsolve.solving.best import Best, Certificate, Scored, SearchBound
from distsolve.solving.steps import Step, take_steps


def plan(cost, *vehicles):
    return Scored(None, np.array(vehicles), (len(vehicles),), cost, cost, cost)


def test_serving_more_comes_before_any_cost():
    best = Best(3)
    offers = plan(5.0, 0), plan(9.0, 0, 1), plan(1.0, 2), plan(9.0, 1, 2)
    assert [best.offer(each) for each in offers] == [True, True, False, False]
    assert [each.cost for each in best.latest] == [9.0, 5.0]


def test_a_bound_counts_only_for_the_vehicles_that_it_holds_for():
    best = Best(3)
    best.offer(plan(10.0, 0, 1))
    best.certify(Certificate(None, np.array([3.0, 4.0, 50.0]), 1.0), np.arange(3))
    best.record_search(SearchBound((2,), 9.9, np.array([1, 2])))
    best.record_search(SearchBound((3,), 9.8))
    assert best.figures(3).bounds == {"shadow_prices": 6.0}
    best.record_search(SearchBound((2,), 9.0))
    figures = best.figures(3)
    assert (figures.bound_kind, figures.gap, figures.unserved) == ("search", 0.1, 1)
    assert best.reached(0.1) and not best.reached(0.1, "shadow_prices")


def test_a_bound_far_above_the_cost_is_left_for_the_check_to_find():
    best = Best(1)
    best.offer(plan(10.0, 0))
    best.record_search(SearchBound((1,), 10.5))
    assert best.figures(1).lower_bound == 10.5


def test_a_step_that_fails_is_passed_over_unless_it_is_vital():
    steps = [
        Step("dividing", lambda _: 1 / 0),
        Step("never", lambda done: done.append("never"), lambda done: bool(done)),
        Step("going on", lambda done: done.append("went on")),
        Step("the vital one", lambda _: 1 / 0, is_vital=True),
    ]
    done = []
    failures = []
    with pytest.raises(ZeroDivisionError):
        take_steps(steps, done, failures.append)
    assert done == ["went on"]
    assert failures == ["dividing failed: ZeroDivisionError: division by zero"]
