import pytest
from helpers import clock, generated

import distsolve


@pytest.mark.parametrize("method", ["exact", "priced", "paper"])
def test_each_vehicle_gets_its_reason(tmp_path, method):
    folder = clock(
        tmp_path,
        end="2026-03-10 01:00",
        more="max_travel_minutes = 10",
        stations="station_id,chargers,power_kw,lat,lon,connector,site_id / A,1,20,50,8,CCS, / B,2,20,51,8,CCS,Yard",
        sites="site_id,limit_kw / Yard,30",
        vehicles="vehicle_id,station_id,lat,lon,energy_kwh,connectors / far,,50.2,8,5, / plug,A,,,5,Type2"
        " / long,A,,,25, / a1,A,,,15, / a2,A,,,15, / b1,B,,,15, / b2,B,,,15,",
    )
    plan = distsolve.solve(folder, method=method)
    said = {row["reason"]: row["detail"] for row in plan.unserved.to_pylist()}
    assert (plan.status, plan.summary["served"]) == ("partial", 2)
    assert "A, is 57.8 minutes away" in said["no_station_in_reach"]
    assert "Stations in reach: A." in said["no_matching_connector"]
    assert "needs 5 slots at its fastest station, has 4" in said["window_too_short"]
    assert "taken (1 in all) at A. No plan serves more" in said["chargers_taken"]
    assert "site Yard (limit 30 kW) cannot spare 20 kW" in said["site_power_taken"]


def test_out_of_time_is_not_called_impossible(tmp_path):
    plan = distsolve.solve(generated(tmp_path, "paper", 60, stations=4), time_limit=1e-6)
    assert plan.summary["stop_reason"] == "time_limit"
    assert set(plan.unserved["reason"].to_pylist()) == {"not_found_in_time"}


@pytest.mark.parametrize(
    ("files", "reason", "figures"),
    [
        (
            {
                "more": "reserve_soc = 7",
                "stations": "station_id,chargers,power_kw / A,1,22 / Rank,0,22",
                "travel": "from_station,to_station,minutes,km / Rank,A,20,14",
                "vehicles": "vehicle_id,station_id,battery_kwh,soc,target_soc,kwh_per_km / V,Rank,60,10,50,0.2",
            },
            "out_of_range",
            ["14.0 km away", "reaches 9.0 km"],
        ),
        (
            {
                "vehicles": "vehicle_id,station_id,battery_kwh,soc,target_soc,model,due / V,A,100,60,79,M,01:20",
                "curves": "model,soc,max_power_kw / M,0,12",
            },
            "window_too_short",
            ["curve needs 95 minutes", "window has 75"],
        ),
        (
            {
                "stations": "station_id,chargers,power_kw,charging,site_id / A,1,22,smart,G",
                "sites": "site_id,limit_kw / G,2",
            },
            "site_power_taken",
            ["11.0 kWh", "has 8.0 kWh left"],
        ),
    ],
)
def test_reasons_with_figures(files, reason, figures, tmp_path):
    (row,) = distsolve.solve(clock(tmp_path, **files)).unserved.to_pylist()
    assert row["reason"] == reason and all(each in row["detail"] for each in figures), row
