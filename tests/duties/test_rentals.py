"""Trips that ask for a charge, and trips that cross the horizon's ends."""

import numpy as np
import pytest
from helpers import clock, edit, faults, notes, warnings, write
from pytest import approx

import distsolve
from distsolve.base.budget import Budget
from distsolve.duties.problem.problem import make_duties
from distsolve.duties.rationing import strict_shares
from distsolve.engines.model import Limits

TRIPS = "vehicle_id,depart,arrive,to,energy_kwh,depart_soc / "
CROSSING = "V,2026-03-09 23:00,2026-03-10 01:00,A,20, / V,2026-03-10 03:00,2026-03-10 06:00,A,35,"


def car(folder, trips, more=""):
    """It has 30 of its 60 kWh, and a kWh costs 0.25."""
    vehicles = "vehicle_id,station_id,battery_kwh,soc,target_soc / V,A,60,50,50"
    return clock(folder, more=more, vehicles=vehicles, trips=TRIPS + trips)


def test_a_car_is_handed_over_at_80(tmp_path):
    plan = distsolve.solve(car(tmp_path, "V,00:00,01:00,A,10, / V,03:00,04:00,A,10,80"))
    assert (plan.cost, plan.schedule["final_soc"].to_pylist()) == (approx(28 * 0.25), [80])
    assert distsolve.read(tmp_path).trips["depart_soc"].to_pylist() == [None, 80]
    edit(tmp_path / "trips.csv", ",80", ",90")
    with pytest.raises(
        distsolve.InvalidPlanError, match=r"6\.0000 kWh of the depart_soc of trip 2"
    ):
        distsolve.check(tmp_path, plan)


@pytest.mark.parametrize("method", ["auto", "priced"])
@pytest.mark.parametrize("charging", ["fixed", "flexible", "smart"])
def test_a_handover_asks_for_more_than_the_end_of_the_duty(charging, method, tmp_path):
    """Both cars would end above their targets without a charge. The charger has time for one."""
    clock(
        tmp_path,
        stations=f"station_id,chargers,power_kw,charging / A,1,24,{charging}",
        vehicles="vehicle_id,station_id,battery_kwh,soc,target_soc / V,A,60,50,40 / W,A,60,50,40",
        trips=TRIPS + "V,01:00,02:00,A,1,80 / W,01:00,02:00,A,1,80",
    )
    plan = distsolve.solve(tmp_path, method=method)
    assert plan.cost == approx(18 * 0.25)
    assert len(plan.unserved) == 1 and "lacks" in plan.unserved["detail"][0].as_py()


def test_what_a_handover_lacks_is_a_shortage(tmp_path):
    trips = "V,00:00,01:00,A,10, / V,02:00,04:00,A,10,80"
    assert (
        "trip 2 (at 2026-03-10 02:00 to A) lacks 6.0 kWh"
        in distsolve.solve(car(tmp_path, trips)).unserved["detail"][0].as_py()
    )
    plan = distsolve.solve(car(tmp_path, trips, "serve_partly = true"))
    said = plan.summary
    assert said["short_kwh"] == said["short_at_departure_kwh"] == {"V": approx(6)}
    assert "depart below their depart_soc, V most, by 6.0 kWh" in said["notes"][-1]
    silent = said | {"short_kwh": {}, "short_at_departure_kwh": {}}
    with pytest.raises(distsolve.InvalidPlanError, match="below its depart_soc"):
        distsolve.check(tmp_path, distsolve.Plan(**vars(plan) | {"summary": silent}))


def test_a_car_that_left_short_may_discharge_afterwards(tmp_path):
    clock(
        tmp_path,
        more="serve_partly = true / export_price_per_kwh = 0.2",
        stations="station_id,chargers,power_kw,charging,discharge_kw,site_id / A,1,12,smart,12,M",
        sites="site_id,limit_kw / M,20",
        vehicles="vehicle_id,station_id,battery_kwh,soc,target_soc,discharge_kw / V,A,60,50,50,12",
        trips=TRIPS + "V,01:00,02:00,A,2,80",
    )
    plan = distsolve.solve(tmp_path)
    assert plan.summary["short_at_departure_kwh"] == {"V": approx(6, abs=1e-4)}
    assert (plan.cost, plan.lower_bound) == approx([12 * 0.25 - 10 * 0.2] * 2, abs=1e-4)
    problem = make_duties(distsolve.read(tmp_path)._tables)
    (needs, _), _ = strict_shares(problem, np.ones(1, bool), Limits(Budget(60)), True)
    assert needs.tolist() == approx([12, 2], abs=1e-4)


def test_trips_cross_the_horizon(tmp_path):
    """Half of the first is left, so it has 20 kWh. The second takes 35, and there is no target."""
    folder = car(tmp_path, f"{CROSSING} / V,2026-03-10 07:00,2026-03-10 08:00,A,35,")
    plan = distsolve.solve(folder)
    assert plan.cost == approx(15 * 0.25) and "left out 1 trip after the horizon's end" in notes(
        folder
    )
    assert distsolve.solve(folder, previous=plan, now="00:30").cost == approx(plan.cost)
    write(folder, readings="vehicle_id,time,soc / V,00:30,25")
    assert distsolve.check(folder, plan).cost == approx(plan.cost)
    assert distsolve.solve(folder, previous=plan).cost == approx(25 * 0.25)
    assert distsolve.simulate(car(tmp_path / "replay", CROSSING)).cost == approx(plan.cost)


def test_trips_that_miss_the_horizon(tmp_path):
    assert "outside the horizon" in faults(
        car(tmp_path, "V,2026-03-09 20:00,2026-03-09 21:00,A,5,")
    )
    assert "left out 1 trip" in warnings(car(tmp_path, "V,2026-10-03 02:00,2026-10-03 03:00,A,5,"))
