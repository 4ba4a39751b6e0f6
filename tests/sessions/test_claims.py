"""Every claim of a plan is held against an exact model, on random cases that mix all rules.

DISTSOLVE_TEST_SEEDS=1000:4000 runs those seeds in place of the usual ones.
"""

import copy
import os
from dataclasses import replace

import exact_model
import pytest
import tiny_bill
from helpers import clock, steer
from pytest import approx

import distsolve
from distsolve.data.forms import as_sessions
from distsolve.sessions import choice

CENT = 1e-4
WANTED = os.environ.get("DISTSOLVE_TEST_SEEDS")
SEEDS = range(*map(int, WANTED.split(":"))) if WANTED else range(45)
CASES = [(tiny_bill.draw_hard, seed) for seed in SEEDS]
if not WANTED:  # in these, raising a slot to the least power would break the site's limit
    CASES += [(tiny_bill.draw, 480), (tiny_bill.draw, 1077)]
    CASES += [(tiny_bill.draw_hard, 1563)]  # it costs nothing, but for the rounding of its files
EACH_CASE = pytest.mark.parametrize(("draw", "seed"), CASES)
OBSTACLES = ["no_station_in_reach", "no_matching_connector", "out_of_range"]


def hold_claims(case, plan, most, least):
    said = plan.summary
    served = set(plan.schedule["vehicle_id"].to_pylist())
    optimum = least if len(served) == len(case.vehicles) else exact_model.best(case, served)[1]
    assert len(served) <= most <= said["most_served"]
    assert plan.lower_bound - CENT <= optimum <= plan.cost + CENT
    if plan.status == "optimal" or said["stop_reason"] == "optimal":
        assert (len(served), plan.cost) == (most, approx(optimum, abs=CENT))
    assert said["stop_reason"] in ("optimal", "gap", "stalled")  # all is small, and time is ample
    assert said["stop_reason"] != "gap" or plan.gap <= 0.001
    assert not [note for note in said["notes"] if "a fault in distsolve" in note]
    for row in plan.unserved.to_pylist():
        hold_reason(case, row, len(served) == most)


def read_as_sessions(case, folder):
    """A surplus would otherwise be netted, which this exact model does not know."""
    instance = distsolve.read(tiny_bill.write_out(case, folder))
    return replace(instance, _tables=as_sessions(instance._tables))


def hold_reason(case, row, serves_most):
    (vehicle,) = (each for each in case.vehicles if each.name == row["vehicle_id"])
    reason = row["reason"]
    if reason in OBSTACLES:
        nearer = OBSTACLES[: OBSTACLES.index(reason) + 1]
        stations = [each for each in case.stations if each.chargers or reason != "out_of_range"]
        assert all(exact_model.obstacle(case, vehicle, each) in nearer for each in stations)
    elif reason == "window_too_short":
        ample = copy.deepcopy(case)
        ample.sites = {}
        for station in ample.stations:
            station.chargers = 1
            station.least = 0
        assert exact_model.best(ample, [vehicle.name])[0] == 0
    elif "No plan serves more" in row["detail"]:
        assert serves_most
    elif reason != "not_found_in_time":
        assert exact_model.best(case, [vehicle.name])[0] == 0


@EACH_CASE
def test_every_claim_holds(draw, seed, tmp_path, monkeypatch):
    case = draw(seed)
    instance = read_as_sessions(case, tmp_path)
    most, least = exact_model.best(case)

    exact = distsolve.solve(instance, engine=("highs", "gurobi")[seed % 4 == 3])
    hold_claims(case, exact, most, least)
    assert (exact.summary["served"], exact.summary["most_served"]) == (most, most)
    assert (exact.cost, exact.summary["stop_reason"]) == (approx(least, abs=CENT), "optimal")

    priced = distsolve.solve(instance, method="priced", engine="highs")
    hold_claims(case, priced, most, least)
    assert priced.summary["served"] == most

    # As on a city: no model of all options, and no site solved by itself.
    alone = {"serving": {"whole_model_options": 0}, "improvement": {"patience": 3}}
    steer(monkeypatch, alone, tiny_options=0)
    monkeypatch.setattr(choice, "_pairs_at_home", lambda *_: None)
    hold_claims(case, distsolve.solve(instance, method="priced", engine="highs"), most, least)


@EACH_CASE
def test_planning_again_with_no_news_loses_nothing(draw, seed, tmp_path):
    case = draw(seed)
    plan = distsolve.solve(tiny_bill.write_out(case, tmp_path))
    method = ("exact", "priced")[seed % 3 == 2]
    for first_slot, minutes in ((0, 60), (0, 90), (2, 130)):
        before = plan
        tiny_bill.write_out(case, tmp_path, first_slot)
        now = "{:02}:{:02}".format(*divmod(minutes // case.per_hour, 60))
        plan = distsolve.solve(tmp_path, method=method, previous=before, now=now)
        assert plan.summary["replan"]["broken"] == []
        assert plan.summary["served"] >= before.summary["served"]
        # It may gain, as a stay that now begins later holds its charger for less. Once the start
        # has moved, the building's earlier load is no longer known to be paid for.
        if plan.summary["served"] == before.summary["served"] and not first_slot:
            assert plan.cost <= before.cost + CENT


def test_a_plan_that_the_least_power_makes_dearer_is_not_the_bound(tmp_path):
    folder = clock(
        tmp_path,
        end="2026-03-10 03:00",
        more="slot_minutes = 60",
        stations="station_id,chargers,power_kw,charging,min_power_kw,site_id / A,1,10,smart,6,G",
        vehicles="vehicle_id,station_id,energy_kwh / V,A,3",
        prices="time,price_per_kwh / 00:00,0.1 / 01:00,1",
        demand_charges="site_id,price_per_kw,from,to,peak_so_far_kw / G,0.02,00:00,01:00, / G,9,,,20",
    )
    # Its only slot books 6 kW, at 0.02 each. The dear charge is out of reach.
    plan = distsolve.solve(folder)
    assert (plan.status, plan.cost, plan.lower_bound) == ("optimal", approx(0.42), approx(0.42))
