import numpy as np
import pytest
from pytest import approx

from distsolve import SolveError
from distsolve.base.budget import Budget, OutOfTime
from distsolve.engines import choose_engine, gurobi, optimise, solve_feasible
from distsolve.engines.model import Builder, Limits

pytestmark = pytest.mark.parametrize("engine", ["highs", "gurobi"])


def knapsack(room, integer=True, scale=1.0, at_least=0):
    builder = Builder()
    x = builder.columns(3, -scale * np.array([6.0, 5, 4]), 1, integer=integer)
    builder.add(builder.rows(1, high=room), x, np.array([4, 4, 4.0]))
    builder.add(builder.rows(1, at_least, 3), x)
    return builder.build()


def market_split():
    """Small, and far too hard for one node."""
    builder = Builder()
    weights = np.random.default_rng(0).integers(0, 100, (5, 40))
    half = weights.sum(axis=1) // 2
    builder.add(
        builder.rows(5, half, half)[:, None], builder.columns(40, 1, 1, integer=True), weights
    )
    return builder.build()


@pytest.mark.parametrize("scale", [1e-9, 1, 1e9])
def test_optimum_at_any_scale(engine, scale):
    result = optimise(knapsack(10, scale=scale), Limits(Budget(60), engine=engine))
    assert (result.status, result.bound / scale) == ("solved", approx(-11))
    assert result.values == approx([1, 1, 0])


def test_duals_of_a_linear_model(engine):
    result = optimise(knapsack(10, integer=False), Limits(Budget(60), engine=engine))
    assert (result.bound, result.duals) == (approx(-13), approx([-1, 0]))


def test_infeasible(engine):
    assert (
        optimise(knapsack(10, at_least=3), Limits(Budget(60), engine=engine)).status == "infeasible"
    )


@pytest.mark.parametrize(("seconds", "nodes"), [(0, None), (0.05, None), (60, 1)])
def test_a_limit_is_not_infeasibility(engine, seconds, nodes):
    result = optimise(market_split(), Limits(Budget(seconds), engine=engine, nodes=nodes))
    assert (result.status, result.values) == ("stopped", None)


def test_an_interrupt_stops_the_engine(engine):
    import threading

    budget = Budget(3600)
    threading.Timer(0.2, budget.interrupt.set).start()
    assert optimise(market_split(), Limits(budget, engine=engine)).status == "stopped"


def test_a_model_beyond_the_bundled_licence(engine):
    builder = Builder()
    builder.add(builder.rows(1, 1, 1), builder.columns(2001, 1, 1, integer=True))
    if engine == "highs" or gurobi.probe()[0].result() is None:
        assert optimise(builder.build(), Limits(Budget(60), engine=engine)).bound == approx(1)
    else:
        with pytest.raises(SolveError, match=r"2,000 variables.*--engine highs"):
            optimise(builder.build(), Limits(Budget(60), engine=engine))
        assert choose_engine("auto", Budget(60))[0] == "highs"


def test_a_model_that_should_be_feasible_and_is_not_is_no_time_limit(engine):
    model = knapsack(10, integer=False, at_least=3)
    with pytest.raises(SolveError, match="found infeasible"):
        solve_feasible(model, Limits(Budget(60), engine=engine))
    with pytest.raises(OutOfTime):
        solve_feasible(model, Limits(Budget(0), engine=engine))


def test_a_search_that_has_not_begun_proves_no_bound(engine):
    assert optimise(knapsack(10), Limits(Budget(1e-4), engine=engine)).bound <= -11 + 1e-9
