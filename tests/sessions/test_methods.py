import os

import baselines
import numpy as np
import pytest
import tiny
from helpers import INSTANCES, clock, edit, generated, steer, write
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

import distsolve
from distsolve.base.arrays import take
from distsolve.sessions.priced import method as priced
from distsolve.sessions.problem.capacity import clashing

FORMS = pytest.mark.parametrize("form", [tiny.slot_form, tiny.clock_form])
SEEDS = st.integers(0, 10**6)
EXAMPLES = int(os.environ.get("DISTSOLVE_TEST_EXAMPLES", 40))


@FORMS
@pytest.mark.parametrize("engine", ["highs", "gurobi"])
@settings(max_examples=EXAMPLES)
@given(seed=SEEDS)
def test_exact_equals_brute_force(form, engine, seed):
    case = form(seed)
    served, cost = tiny.brute_force(case)
    plan = distsolve.solve(case.instance, method="exact", engine=engine)
    assert (plan.schedule.num_rows, plan.cost) == (served, approx(cost, abs=1e-6))
    assert plan.lower_bound == approx(cost, abs=1e-6)
    assert plan.status == ("optimal" if served == len(case.options) else "partial")
    assert "not_found_in_time" not in plan.unserved["reason"].to_pylist()


@settings(max_examples=EXAMPLES // 2)
@given(seed=SEEDS)
def test_exact_equals_the_literal_model(seed):
    instance = tiny.slot_form(seed).instance
    plan = distsolve.solve(instance, method="exact")
    literal = baselines.run("literal", instance, 60)
    if plan.status == "partial":
        assert literal.status == "infeasible"
    else:
        assert (literal.status, literal.cost) == ("optimal", approx(plan.cost, abs=1e-5))


@FORMS
@pytest.mark.parametrize("method", ["priced", "paper", "exact"])
@settings(max_examples=EXAMPLES // 2)
@given(seed=SEEDS)
def test_plans_serve_the_most_and_no_bound_exceeds_the_optimum(form, method, seed):
    case = form(seed)
    with pytest.MonkeyPatch.context() as patch:
        # Exact takes its way for large instances.
        steer(patch, small_vehicles=0, of_priced={"improvement": {"patience": 3}})
        plan = distsolve.solve(case.instance, method=method)
    verdict = distsolve.check(case.instance, plan)
    most, least = tiny.brute_force(case)
    _, optimum = tiny.brute_force(case, plan.schedule["vehicle_id"].to_pylist())
    assert verdict.served == most
    assert verdict.cost >= optimum - 1e-6
    if method == "exact":
        assert plan.cost == approx(least, abs=1e-6)
    if method == "priced":
        assert plan.lower_bound <= optimum + 1e-6
        assert verdict.lower_bound == approx(plan.summary["shadow_price_bound"], abs=1e-6)


@pytest.mark.parametrize("name", ["textbook", "cpsat"])
def test_the_benchmark_baselines_agree_with_exact(name):
    instance = distsolve.read(INSTANCES / "depot")
    assert baselines.run(name, instance, 60).cost == approx(
        distsolve.solve(instance).cost, abs=1e-4
    )


@pytest.mark.parametrize(("family", "vehicles"), [("paper", 320), ("city", 700)])
def test_priced_proves_its_gap_with_the_same_plan_on_any_number_of_workers(
    tmp_path, family, vehicles
):
    instance = distsolve.read(generated(tmp_path, family, vehicles))
    one, two = (
        distsolve.solve(instance, method="priced", workers=n, time_limit=200) for n in (1, 2)
    )
    assert one.summary["stop_reason"] in ("gap", "optimal")
    assert 1 - distsolve.check(instance, one).lower_bound / one.cost <= 0.001
    assert one.schedule.equals(two.schedule)
    assert one.summary["nearest_free"]["saving"] > 0.05 * one.cost


def test_regions_give_a_valid_plan_of_the_same_quality(tmp_path, monkeypatch):
    small = {
        name: {"region_vehicles": 100} for name in ("ascent", "dive", "serving", "improvement")
    }
    steer(monkeypatch, of_priced=small | {"local_share": 0, "pricing": {"shard_pairs": 1}})
    plan = distsolve.solve(
        generated(tmp_path, "city", 500), method="priced", gap=0.002, time_limit=200
    )
    assert plan.status != "partial" and plan.gap <= 0.002
    assert plan.summary["task_seconds"] > 0


def test_a_vehicle_that_the_loop_leaves_out_does_not_cost_its_plan(tmp_path, monkeypatch):
    loop = priced.theta_loop

    def one_short(run, allocator):
        first = run.best.latest
        plan = loop(run, allocator)
        run.best.latest = first
        return take(plan, slice(1, None))

    monkeypatch.setattr(priced, "theta_loop", one_short)
    monkeypatch.setattr(priced, "close_gap", lambda *_: None)
    plan = distsolve.solve(generated(tmp_path, "paper", 320), method="priced", time_limit=200)
    assert plan.status != "partial" and plan.gap < 0.01


def test_priced_serves_as_many_as_exact_when_the_fleet_is_too_large(tmp_path):
    instance = distsolve.read(generated(tmp_path, "paper", 60, stations=4, seed=2))
    exact, priced = (distsolve.solve(instance, method=m, gap=0.02) for m in ("exact", "priced"))
    assert 0 < priced.summary["unserved"] == exact.summary["unserved"]


def test_the_scale_of_prices_changes_nothing(tmp_path):
    small, large = (generated(tmp_path / name, "paper", 80, seed=4) for name in "ab")
    lines = (large / "prices.csv").read_text().splitlines()
    write(large, prices=" / ".join([lines[0], *(line + "000" for line in lines[1:])]))
    assert distsolve.solve(large).cost == approx(1000 * distsolve.solve(small).cost)
    assert distsolve.solve(large, method="priced", gap=0.005).gap <= 0.005


def test_paper_is_near_the_optimum_and_reports_as_its_table_does():
    plan, best = (distsolve.solve(INSTANCES / "paper-25", method=m) for m in ("paper", "exact"))
    assert best.cost <= plan.cost <= 1.2 * best.cost
    assert plan.lower_bound is None and plan.status == "feasible"
    assert list(plan.summary["theta"]) == ["S1", "S2", "S3", "S4", "S5"]
    assert {"allocation", "scheduling"} <= set(plan.summary["phase_seconds"])


@pytest.mark.parametrize("method", ["auto", "exact", "priced", "paper"])
def test_an_empty_fleet_is_an_empty_plan(tmp_path, method):
    folder = clock(tmp_path / "in", vehicles="vehicle_id,station_id,energy_kwh")
    plan = distsolve.solve(folder, method=method)
    plan.write(tmp_path / "plan")
    assert (plan.status, plan.cost, plan.gap) == ("optimal", 0, 0)
    assert distsolve.check(folder, tmp_path / "plan").served == 0


def test_fifty_minutes_take_four_slots_and_pay_for_fifty(tmp_path):
    folder = clock(
        tmp_path,
        stations="station_id,chargers,power_kw / A,1,12",
        vehicles="vehicle_id,station_id,energy_kwh / V,A,10",
    )
    (row,) = distsolve.solve(folder).schedule.to_pylist()
    assert (row["last_slot"] - row["first_slot"] + 1, row["cost"]) == (4, 2.5)


def test_a_slow_car_takes_twice_as_long(tmp_path):
    fleet = "vehicle_id,station_id,energy_kwh,max_power_kw / slow,A,11,11 / fast,A,11,"
    schedule = distsolve.solve(clock(tmp_path, vehicles=fleet)).schedule
    assert (np.array(schedule["last_slot"]) - np.array(schedule["first_slot"]) + 1).tolist() == [
        4,
        2,
    ]


def test_the_gap_makes_sense_where_costs_cancel():
    from distsolve.data.claims import relative_gap

    assert relative_gap(200, 199, 200) == 0.005
    assert relative_gap(-200, -201, 200) == 0.005
    assert relative_gap(1e-13, -0.01, 1000) == approx(0.001)
    assert relative_gap(0, 0, 0) == 0
    assert relative_gap(0, -1, 0) == 1


@pytest.mark.parametrize("method", ["exact", "priced", "paper"])
def test_a_site_limit_holds_and_costs_money(depot, method):
    free = distsolve.solve(depot, method="exact").cost
    edit(depot / "sites.csv", "72", "50")
    plan = distsolve.solve(depot, method=method, gap=0.05)
    drawn = np.zeros(57)
    for row in plan.schedule.to_pylist():
        drawn[row["first_slot"] : row["last_slot"] + 1] += row["power_kw"] * (
            "Depot" in row["station_id"]
        )
    assert plan.status != "partial" and plan.cost > free
    assert drawn.max() <= 50 and drawn[:17].max() <= 40


def test_auto_builds_no_large_model_of_all_options_for_a_fleet_that_does_not_fit(
    tmp_path, monkeypatch
):
    steer(monkeypatch, {"improvement": {"patience": 0}}, small_vehicles=0, auto_partial_options=0)
    plan = distsolve.solve(generated(tmp_path, "crowded", 60), gap=0, time_limit=250)
    assert plan.status == "partial" and "proof" not in plan.summary["phase_seconds"]


@pytest.mark.parametrize("family", ["limited", "battery", "mixed"])
def test_the_last_few_are_packed_in_without_another_relaxation(tmp_path, monkeypatch, family):
    steer(monkeypatch, {"serving": {"repacked_vehicles": 20}})
    serve = priced.serve_at_any_cost
    seen = []

    def with_two_left_out(run, ascent, master, sample, plan):
        plan = serve(run, ascent, master, sample, plan)  # so that just those two are missing
        is_out = np.isin(
            plan.vehicle, plan.vehicle[run.problem.stations.smart[plan.station] == 0][:2]
        )
        rounds = len(run.log.history)
        plan = serve(run, ascent, master, sample, take(plan, ~is_out))
        seen.append((len(plan.vehicle), {each["phase"] for each in run.log.history[rounds:]}))
        assert not clashing(run.problem, plan).any()
        return plan

    monkeypatch.setattr(priced, "serve_at_any_cost", with_two_left_out)
    # Repacking is a random search, and does not suffice in every city. It does in these.
    folder = generated(tmp_path, family, 200, seed=1)
    distsolve.solve(folder, method="priced", gap=0.5, time_limit=250)
    assert seen == [(200, {"repair"})]
