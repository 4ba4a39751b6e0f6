"""What `priced` has in hand if it is stopped before the θ loop."""

import pytest
from helpers import generated, steer

import distsolve
from distsolve.base.budget import OutOfTime
from distsolve.sessions.priced import method as priced


def rounds(plan, phase):
    return [each for each in plan.summary["history"] if each["phase"] == phase]


def test_an_early_plan_is_near_the_bound_and_leaves_the_search_alone(tmp_path, monkeypatch):
    folder = generated(tmp_path, "city", 1000)
    without = distsolve.solve(folder, method="priced", time_limit=1000)
    steer(monkeypatch, {"ascent": {"early_pairs": 0, "ample_rounds": 1e9}})
    plan = distsolve.solve(folder, method="priced", time_limit=1000)

    def before_the_loop(plan):
        history = plan.summary["history"]
        return history[history.index(rounds(plan, "scheduling")[0]) - 1]["cost"]

    assert before_the_loop(plan) < 1.02 * plan.lower_bound < before_the_loop(without)
    assert plan.schedule.equals(without.schedule)


@pytest.mark.parametrize("family", ["city", "limited", "battery", "mixed"])
def test_the_last_round_before_the_limit_has_a_plan_and_a_bound(tmp_path, monkeypatch, family):
    steer(monkeypatch, {"ascent": {"time_margin": 1e9}})  # so every round seems the last
    folder = generated(tmp_path, family, 300)
    plan = distsolve.solve(folder, method="priced", gap=0.1, time_limit=1000)
    (naive,) = rounds(plan, "first plan")
    first = rounds(plan, "pricing")[0]
    assert first["served"] == 300
    assert first["lower_bound"] <= plan.cost <= first["cost"] < naive["cost"]


@pytest.mark.parametrize("family", ["city", "limited", "battery", "mixed"])
@pytest.mark.with_failures
def test_the_greedy_plan_is_valid_and_far_better_than_the_first(tmp_path, monkeypatch, family):
    steer(monkeypatch, {}, greedy_pairs=0, district_vehicles=200)
    monkeypatch.setattr(priced, "solve_priced", out_of_time)
    plan = distsolve.solve(generated(tmp_path, family, 600), method="priced", time_limit=1000)
    (naive,) = rounds(plan, "first plan")
    assert plan.summary["served"] >= naive["served"]
    assert plan.cost / plan.summary["served"] < 0.95 * naive["cost"] / naive["served"]


def out_of_time(*_):
    raise OutOfTime


@pytest.mark.with_failures
def test_a_failure_on_the_way_out_of_an_interrupt_loses_no_plan(tmp_path, monkeypatch):
    def fail(run, *_):
        run.tasks.budget.interrupt.set()
        raise distsolve.SolveError("a worker died")

    monkeypatch.setattr(priced, "solve_priced", fail)
    plan = distsolve.solve(generated(tmp_path, "city", 60), method="priced")
    assert plan.summary["stop_reason"] == "interrupted"
    assert "a worker died" in plan.summary["notes"][-1]
