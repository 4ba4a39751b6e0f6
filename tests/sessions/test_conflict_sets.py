"""A few vehicles that cannot all be served are proven so, wherever they are in a city."""

import exact_model
import pytest
import random_cases
from helpers import generated, steer

import distsolve
from distsolve.base.budget import Budget
from distsolve.engines.model import Limits
from distsolve.sessions.priced import serving
from distsolve.sessions.priced.conflict_sets import examine_conflict
from distsolve.sessions.priced.parameters import PARAMETERS
from distsolve.sessions.problem.problem import make_problem
from distsolve.sessions.problem.sessions import Sessions


def test_a_conflict_set_never_leaves_out_more_than_the_exact_model(tmp_path):
    proofs = 0
    for seed in range(60):
        case = random_cases.draw_visits(seed)
        folder = random_cases.save(case, tmp_path / str(seed))
        tables = distsolve.read(folder)._tables
        problem = make_problem(tables)
        everyone = problem.to_plan
        nobody = Sessions.none()
        conflict, count = examine_conflict(
            problem, nobody, everyone, 0, PARAMETERS.serving, Limits(Budget(60))
        )
        if count:
            proofs += 1
            names = [tables.vehicle_ids[v] for v in conflict]
            assert count <= len(conflict) - exact_model.most_served(case, names)
    assert proofs > 5


@pytest.mark.parametrize("charging", ["smart", "fixed"])
def test_a_city_with_two_conflict_sets_stops_on_the_gap(tmp_path, monkeypatch, charging):
    folder = generated(tmp_path, "mixed", 400)
    with (
        (folder / "stations.csv").open("a") as stations,
        (folder / "vehicles.csv").open("a") as vehicles,
    ):
        for lat in (50, 51):  # two villages, each with six cars and five chargers
            for i in range(5):
                stations.write(f"P{lat}{i},1,7,Z1,{lat},13.0{i},0,AC,{charging},\n")
            for i in range(6):
                window = f"2026-03-10 20:{5 * i:02},2026-03-11 03:00"
                vehicles.write(f"K{lat}{i},{lat},13.02,{window},saloon,75,30,70,0.17,11\n")
    steer(monkeypatch, {"serving": {"whole_model_options": 0}})
    monkeypatch.setattr(serving, "_most_served", lambda master: len(master.vehicles))
    plan = distsolve.solve(folder, method="priced", gap=0.05, time_limit=250)
    assert (plan.summary["served"], plan.summary["most_served"]) == (410, 410)
    assert plan.summary["stop_reason"] == "gap"
    assert plan.unserved["reason"].to_pylist() == ["chargers_taken"] * 2
