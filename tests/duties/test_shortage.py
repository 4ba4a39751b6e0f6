"""With serve_partly, the shortage is the least, or the summary says how much less it could be."""

import pytest
from helpers import changed, clock
from pytest import approx

import distsolve
from distsolve.data import words
from distsolve.duties.search import reach

ONE_CHARGER = {
    "more": "serve_partly = true",
    "stations": "station_id,chargers,power_kw,charging / A,1,22,smart",
    "vehicles": "vehicle_id,station_id,energy_kwh,ready,due / a,A,8,00:00,03:00 / b,A,9,01:00,04:00",
}


def test_of_two_that_want_one_charger_the_needier_gets_it(tmp_path):
    plan = distsolve.solve(clock(tmp_path, **ONE_CHARGER))
    assert plan.status == "optimal" and plan.summary["short_kwh"] == {"a": approx(8)}
    assert plan.summary["shortage"] == {"kwh": 8, "lower_bound_kwh": approx(8), "is_least": True}


def test_a_component_that_is_too_large_to_prove_claims_less(tmp_path, monkeypatch):
    monkeypatch.setattr(reach, "PARAMETERS", changed(reach.PARAMETERS, {"small_slots": 0}))
    plan = distsolve.solve(clock(tmp_path, **ONE_CHARGER))
    assert (plan.status, plan.summary["stop_reason"]) == ("feasible", "stalled")
    assert "no plan lacks less than 0.0 kWh" in words.shortage(plan.summary)


def test_a_trip_comes_before_a_larger_need_at_the_end(tmp_path):
    folder = clock(
        tmp_path,
        more="serve_partly = true",
        stations="station_id,chargers,power_kw,charging / A,1,22,smart",
        vehicles="vehicle_id,station_id,battery_kwh,soc,target_soc,due / Bus,A,100,10,0,04:00"
        " / Van,A,100,10,40,02:00",
        trips="vehicle_id,depart,arrive,to,energy_kwh / Bus,02:00,03:00,Far,12",
    )
    said = distsolve.solve(folder).summary
    assert (said["below_reserve_kwh"], said["short_kwh"]) == ({}, {"Van": approx(30)})
    assert said["shortage"]["is_least"]


@pytest.mark.parametrize("method", ["auto", "priced"])
def test_storage_lessens_a_shortage(method, tmp_path):
    """In its one hour the car gets 5 kWh from the grid and 4 from the storage."""
    clock(
        tmp_path,
        more="serve_partly = true",
        stations="station_id,chargers,power_kw,charging,site_id / A,1,22,smart,M",
        sites="site_id,limit_kw / M,5",
        storage="storage_id,site_id,battery_kwh,power_kw,soc,efficiency / S,M,10,4,100,1",
        vehicles="vehicle_id,station_id,energy_kwh,ready,due / V,A,12,00:00,01:00",
    )
    said = distsolve.solve(tmp_path, method=method).summary["shortage"]
    assert (said["kwh"], said["lower_bound_kwh"]) == approx((3, 3), abs=1e-4)
