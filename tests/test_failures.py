"""Whatever fails after a valid plan is found, that plan is checked and given, with what failed."""

import importlib
import itertools
import json
import os
import shutil
from contextlib import contextmanager
from dataclasses import replace

import pytest
import random_cases
from helpers import INSTANCES, cli, generated, summary

import distsolve
from distsolve.cli.main import run
from distsolve.engines import highs
from distsolve.runtime.runner import Runner

pytestmark = pytest.mark.with_failures
CASES = {
    "exact": (lambda _: INSTANCES / "depot", {}),
    "priced": (lambda folder: generated(folder, "crowded", 120), {"method": "priced", "gap": 0.05}),
    "paper": (lambda _: INSTANCES / "paper-25", {"method": "paper"}),
    "depots": (lambda folder: generated(folder, "depot", 30), {}),
    "duties": (lambda folder: drawn(folder, "trips", "flexible", "storage", "limits"), {}),
    "fixed": (lambda folder: drawn(folder, "trips", "fixed", "curves", "demand charges"), {}),
    "partly": (lambda folder: drawn(folder, "serve_partly", "smart", "limits"), {}),
}
# For each case, the steps that come after its first plan.
STEPS = {
    "exact": [
        "sessions.exact.method:generate_columns",
        "sessions.exact.method:prove",
        "sessions.answering.solution:explain",
    ],
    "priced": [
        "sessions.priced.method:load_kernels",
        "sessions.priced.method:relax_for_most_served",
        "sessions.priced.method:theta_loop",
        "sessions.priced.method:serve_more",
        "sessions.priced.method:choose_whom_to_serve",
        "sessions.priced.method:close_gap",
        "sessions.answering.solution:shadow_tables",
    ],
    "paper": ["sessions.paper.method:theta_loop"],
    "depots": ["sessions.depots.method:theta_loop", "sessions.depots.method:merge"],
    "duties": [
        "duties.search.state:LinearAllocator",
        "duties.search.cycles:shaped",
        "duties.search.cycles:within_limits",
        "duties.method:Search",
        "duties.answering.solution:explain",
    ],
    "fixed": ["duties.search.cycles:annealed", "duties.search.bounds:StrictModel"],
    "partly": ["duties.shortage:fluid_shares", "duties.method:lessen_shortage"],
}
MOST_CALLS = 12  # of one kind that are made to fail in turn


def drawn(folder, *rules):
    """The first case with these rules in which not everything is easy."""
    for seed in itertools.count():
        others = set(random_cases.RULES) - {*rules, "fixed"}
        case = random_cases.draw(seed, using=rules, without=others)
        said = distsolve.solve(random_cases.save(case, folder / str(seed)), ray="off").summary
        is_hard = said.get("shortage") if case.serve_partly else said["bound_kind"] == "search"
        if is_hard and said["sessions"] > 1:
            return folder / str(seed)


@pytest.fixture(scope="module")
def cases(tmp_path_factory):
    return {
        name: (distsolve.read(make(tmp_path_factory.mktemp(name))), options | {"ray": "off"})
        for name, (make, options) in CASES.items()
    }


def broken(*_, **__):
    raise ArithmeticError("made to fail")


def hold(instance, plan):
    (first, *_) = (each for each in plan.summary["history"] if each["served"] is not None)
    assert distsolve.check(instance, plan).served >= first["served"]
    assert any("failed" in each and "made to fail" in each for each in plan.summary["failures"])
    assert f"warning: {plan.summary['failures'][0]}" in plan.summary["notes"]
    assert plan.summary["stop_reason"] in ("failed", "optimal", "gap", "finished")


@pytest.mark.parametrize(("name", "step"), [(n, s) for n, steps in STEPS.items() for s in steps])
def test_each_step_fails_in_turn(cases, name, step, monkeypatch):
    instance, options = cases[name]
    module, function = step.split(":")
    monkeypatch.setattr(importlib.import_module(f"distsolve.{module}"), function, broken)
    hold(instance, distsolve.solve(instance, **options))


@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize(("owner", "function"), [(highs, "_run"), (Runner, "_perform")])
def test_each_call_of_an_engine_or_of_tasks_fails_in_turn(
    cases, name, owner, function, monkeypatch
):
    instance, options = cases[name]
    real = getattr(owner, function)
    for failing in range(MOST_CALLS):
        calls = itertools.count()
        has_failed = []

        def call(*arguments, failing=failing, calls=calls, has_failed=has_failed):
            is_check = (
                function == "_perform" and arguments[2] and arguments[2][0].name == "checking"
            )
            if not is_check and next(calls) == failing:
                has_failed.append(True)
                broken()
            return real(*arguments)

        monkeypatch.setattr(owner, function, call)
        plan = distsolve.solve(instance, **options)
        if not has_failed:
            assert failing or function == "_perform"  # every method needs an engine
            return
        hold(instance, plan)


@pytest.mark.parametrize("name", ["exact", "depots", "duties", "fixed"])
def test_without_any_engine_the_other_steps_go_on(cases, name, monkeypatch):
    instance, options = cases[name]
    monkeypatch.setattr(highs, "_run", broken)
    plan = distsolve.solve(instance, **options)
    hold(instance, plan)
    assert name in ("depots", "duties") or plan.summary["nearest_free"]["saving"] > 0


def test_a_false_bound_costs_the_proof_and_not_the_plan(cases, monkeypatch):
    from distsolve.solving.best import Certificate

    instance, options = cases["exact"]
    best = distsolve.solve(instance, **options)
    monkeypatch.setattr(Certificate, "undiscounted_bound", lambda *_: 1e6)
    plan = distsolve.solve(instance, **options)
    assert (plan.cost, plan.lower_bound, plan.status) == (
        pytest.approx(best.cost),
        None,
        "feasible",
    )
    assert "is above the cost" in plan.summary["failures"][0]


def test_a_plan_that_fails_the_check_gives_way_to_an_earlier_one(cases, monkeypatch):
    from distsolve.duties.models.strict import StrictModel

    def too_cheap(model, limits, solve=StrictModel.solve):
        bound, plan = solve(model, limits)
        return bound, plan and plan._replace(booked=0 * plan.booked)

    instance, options = cases["fixed"]
    monkeypatch.setattr(StrictModel, "solve", too_cheap)
    plan = distsolve.solve(instance, **options)
    assert distsolve.check(instance, plan) and "failed the check" in plan.summary["failures"][0]


def test_a_replay_says_what_failed_in_any_of_its_plans(monkeypatch):
    monkeypatch.setattr("distsolve.duties.search.cycles.shaped", broken)
    plan = distsolve.simulate(INSTANCES / "smart-depot", every=120, ray="off")
    assert "made to fail" in plan.summary["failures"][0] and plan.summary["served"]


def test_a_city_beyond_the_bundled_licence_keeps_its_plan(tmp_path):
    folder = generated(tmp_path / "in", "city", 500)
    words = ["--engine", "gurobi", "--method", "exact", "--ray", "off", "--time-limit", 120]
    done = cli("solve", folder, "--out", tmp_path / "plan", *words)
    said = summary(tmp_path / "plan")
    assert done.returncode == 0 and said["gap"] < 0.002
    assert said["status"] == "optimal" or "--engine highs" in done.stderr


def test_a_missing_licence_is_named(tmp_path):
    (tmp_path / "gurobi.lic").write_text("TYPE=NODE\n")
    env = os.environ | {"GRB_LICENSE_FILE": str(tmp_path / "gurobi.lic")}
    done = cli("solve", INSTANCES / "depot", "--engine", "gurobi", "--json", cwd=tmp_path, env=env)
    assert "Gurobi has no licence" in done.stderr and "--workers" not in done.stderr
    assert json.loads(done.stdout)["served"] == 7


def test_a_resumed_batch_solves_again_what_had_failed(tmp_path):
    words = ["batch", INSTANCES / "depot", "--out", tmp_path, "--resume"]
    assert cli(*words).returncode == 0
    plan = distsolve.api.calls.read_plan(tmp_path / "depot")
    replace(plan, summary={**plan.summary, "failures": ["a step failed"]}).write(tmp_path / "depot")
    assert cli(*words).returncode == 0 and "failures" not in summary(tmp_path / "depot")


def solve_with_an_interim_plan(folder, out, monkeypatch):
    """And copy that plan to `kept`, beside the output."""

    @contextmanager
    def keep_one(_, answer, store, pause):
        yield
        store(answer())
        shutil.copytree(out / "interim", out.with_name("kept"))

    with monkeypatch.context() as patch:
        patch.setattr("distsolve.api.pipeline.keeping_interim_plans", keep_one)
        assert run(["solve", str(folder), "--out", str(out), "--engine", "highs"]) == 0
    return out.with_name("kept")


@pytest.mark.parametrize("name", ["depot", "smart-depot", "solar-depot", "buses"])
def test_an_interim_plan_can_be_used_and_goes_once_there_is_a_final_one(
    name, tmp_path, monkeypatch
):
    folder = INSTANCES / name
    kept = solve_with_an_interim_plan(folder, tmp_path / "plan", monkeypatch)
    assert not (tmp_path / "plan" / "interim").exists()
    cost = summary(tmp_path / "plan")["cost"]
    assert summary(kept)["interim"] and distsolve.check(folder, kept).cost == pytest.approx(cost)
    assert cli("export", folder, kept, "--format", "setpoints").returncode == 0
    start = summary(kept)["horizon"]["start"]
    again = distsolve.solve(folder, previous=kept, now=start, engine="highs")
    assert again.cost == pytest.approx(cost, rel=1e-3) and "interim" not in again.summary


def test_a_users_own_plan_in_the_interim_folder_stays(tmp_path, monkeypatch):
    own = tmp_path / "plan" / "interim"
    distsolve.solve(INSTANCES / "paper-25", engine="highs").write(own)
    before = summary(own)
    solve_with_an_interim_plan(INSTANCES / "depot", tmp_path / "plan", monkeypatch)
    assert summary(own) == before
