"""Smart stations, demand charges and batteries, on cases worked out by hand."""

import numpy as np
import pytest
from helpers import INSTANCES, cli, clock, generated
from pytest import approx

import distsolve
from distsolve.data.options import Options
from distsolve.sessions.choice import Route, choose
from distsolve.sessions.problem.problem import make_problem

HOURLY = "slot_minutes = 60"
SMART = "station_id,chargers,power_kw,charging,site_id / A,2,22,smart,G"


def power(plan, vehicle="V"):
    return {r["slot"]: r["power_kw"] for r in plan.power.to_pylist() if r["vehicle_id"] == vehicle}


def test_a_strong_charger_on_a_weak_connection_serves_if_it_is_smart(tmp_path):
    plan = distsolve.solve(clock(tmp_path, stations=SMART, sites="site_id,limit_kw / G,20"))
    assert power(plan) == {1: 20, 2: 20, 3: 4}  # as early as it can
    assert plan.schedule.select(["first_slot", "last_slot"]).to_pylist() == [
        {"first_slot": 1, "last_slot": 16}
    ]


def test_each_charge_is_on_what_charging_adds(tmp_path):
    folder = clock(
        tmp_path,
        more=HOURLY,
        stations=SMART,
        vehicles="vehicle_id,station_id,energy_kwh / V,A,40",
        sites="site_id,base_kw,time / G,10,00:00 / G,2,01:00",
        demand_charges="site_id,price_per_kw,from,to,peak_so_far_kw / G,1,,,12 / G,50,03:00,04:00,",
    )
    plan = distsolve.solve(folder)
    assert power(plan) == pytest.approx({1: 8, 2: 16, 3: 16})
    costs = {"energy": 10, "driving": 0, "demand": 6, "shortfall": 0}
    assert plan.summary["costs"] == pytest.approx(costs)
    assert plan.summary["peaks"][0]["peak_kw"] == pytest.approx(18)
    assert plan.summary["nearest_free"]["saving"] == pytest.approx(20 - 6)


def test_too_little_power_is_shared_out_and_the_plan_says_who_is_short(tmp_path):
    folder = clock(
        tmp_path / "in",
        more="shortfall_cost_per_kwh = 2",
        stations=SMART,
        vehicles="vehicle_id,station_id,energy_kwh,min_energy_kwh / V,A,30, / W,A,30,5",
        sites="site_id,limit_kw / G,10",
    )
    done = cli("solve", folder, "--out", tmp_path / "plan")
    assert done.returncode == 0 and "W by 20.0" in done.stdout and "shortfall 40.00" in done.stdout


def test_a_taper_makes_the_session_longer_and_books_its_highest_power(tmp_path):
    folder = clock(
        tmp_path,
        more=f"{HOURLY} / efficiency = 0.8",
        stations="station_id,chargers,power_kw / A,1,50",
        vehicles="vehicle_id,station_id,battery_kwh,soc,target_soc,model / V,A,80,20,80,M",
        curves="model,soc,max_power_kw / M,49.9,60 / M,50,20",
    )
    plan = distsolve.solve(folder)
    # 30 kWh at 50 kW take 0.6 hours, and 30 more at 20 kW take 1.5.
    assert list(power(plan).values()) == pytest.approx([38, 20, 2])
    assert plan.power["booked_kw"].to_pylist() == [50, 20, 20]
    row = plan.schedule.to_pylist()[0]
    assert (row["energy_kwh"], row["arrival_soc"], row["final_soc"]) == (60, 20, 80)


def test_paper_refuses():
    with pytest.raises(distsolve.InputError, match=r"paper knows no .*smart"):
        distsolve.solve(INSTANCES / "smart-depot", method="paper")


def test_many_depots_are_proven_and_calm(tmp_path):
    plan = distsolve.solve(generated(tmp_path, "depot", 600))
    assert plan.gap <= 0.001 and plan.summary["unserved"] == 0
    kw = np.zeros((600, 98))
    vehicle = np.unique(plan.power["vehicle_id"].to_pylist(), return_inverse=True)[1]
    kw[vehicle, plan.power["slot"].to_pylist()] = plan.power["power_kw"].to_pylist()
    assert np.count_nonzero(np.abs(np.diff(kw)) > 1e-6) <= 5 * 600


@pytest.mark.parametrize("family", ["battery", "mixed"])
def test_a_city_is_proven_and_the_same_on_any_number_of_workers(family, tmp_path):
    instance = distsolve.read(generated(tmp_path, family, 600))
    one, two = (distsolve.solve(instance, gap=0.01, workers=n, time_limit=300) for n in (1, 2))
    assert one.gap <= 0.01 and one.schedule == two.schedule and one.power == two.power
    assert distsolve.check(instance, one).lower_bound >= one.lower_bound - 1e-3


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


def test_of_two_plans_that_tie_the_proven_one_is_kept(tmp_path):
    """The site has power for only one of the two, and either costs nothing."""
    folder = clock(
        tmp_path,
        end="2026-03-10 06:00",
        more="slot_minutes = 60 / efficiency = 0.9",
        stations="station_id,chargers,power_kw,site_id / A,2,6,G",
        vehicles="vehicle_id,station_id,ready,battery_kwh,soc,target_soc,model"
        " / late,A,01:00,60,21,41, / early,A,00:00,24,9,49,M",
        curves="model,soc,max_power_kw / M,30,5 / M,31,11",
        sites="site_id,time,limit_kw,base_kw / G,00:00,6,0 / G,04:00,6,5 / G,05:00,6,2",
        prices="time,price_per_kwh / 00:00,0 / 05:00,0.1",
        demand_charges="site_id,price_per_kw,peak_so_far_kw / G,0.1,12",
    )
    plan = distsolve.solve(folder)
    assert (plan.summary["stop_reason"], plan.cost, plan.gap) == ("optimal", 0, 0)


def test_fixed_depots_without_time_for_their_models_go_to_priced(tmp_path):
    folder = generated(tmp_path, "depot", 600)
    stations = folder / "stations.csv"
    stations.write_text(stations.read_text().replace("smart", "fixed"))
    problem = make_problem(distsolve.read(folder)._tables)
    routes = [choose(problem, Options(time_limit=seconds)).route for seconds in (2, 60)]
    assert routes == [Route.POOLS, Route.BY_DEPOT]
