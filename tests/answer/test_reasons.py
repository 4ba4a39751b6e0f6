import pytest
from helpers import clock, generated

import distsolve
from distsolve.data import words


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


YARD = "station_id,chargers,power_kw,charging,site_id / Yard,{},22,smart,G"
VAN = "vehicle_id,station_id,energy_kwh / Van,Yard,22"
BUS = {
    "vehicles": "vehicle_id,station_id,battery_kwh,soc,target_soc / Bus,Yard,60,50,50",
    "trips": "vehicle_id,depart,arrive,to,energy_kwh / Bus,01:00,02:00,Yard,48",
}


@pytest.mark.parametrize(
    ("files", "reason", "more"),
    [
        (
            {"stations": YARD.format(0), "vehicles": VAN, "sites": "site_id,solar_kw / G,0.1"},
            "chargers_taken",
            "1 more charger at Yard from 00:00 to 04:00.",
        ),
        (
            {
                "stations": YARD.format(1),
                "vehicles": VAN,
                "sites": "site_id,limit_kw,solar_kw / G,2,0.5",
            },
            "site_power_taken",
            "3 kW more at site G from 00:00 to 04:00.",
        ),
        (
            {"stations": YARD.format(1), "sites": "site_id,limit_kw / G,12", **BUS},
            "site_power_taken",
            "6 kW more at site G at times from 00:00 to 03:30.",
        ),
        (
            {"stations": YARD.format(0), "sites": "site_id,limit_kw / G,2", "vehicles": VAN},
            "chargers_taken",
            "1 more charger at Yard from 00:00 to 04:00 and 3.5 kW more at site G",
        ),
    ],
)
def test_what_is_lacking_is_named_and_is_enough(files, reason, more, tmp_path):
    instance = distsolve.read(clock(tmp_path, **files))
    plan = distsolve.solve(instance)
    (row,) = plan.unserved.to_pylist()
    assert row["reason"] == reason and more in row["detail"], row

    remedy = plan.summary["to_serve_all"]
    changes = {"stations.Yard.chargers": 1} if remedy["chargers"] else {}
    if kw := remedy["limit_kw"].get("G"):
        changes["sites.G.limit_kw"] = instance.sites["limit_kw"][0].as_py() + kw
    assert distsolve.solve(instance.replace(changes)).summary["unserved"] == 0


@pytest.mark.parametrize("more", ["", "serve_partly = false / export_price_per_kwh = 0.1"])
def test_a_curve_below_the_least_power_is_not_blamed_on_chargers(more, tmp_path):
    files = {
        "stations": "station_id,chargers,power_kw,charging,min_power_kw,site_id / A,5,50,smart,20,G",
        "vehicles": "vehicle_id,station_id,battery_kwh,soc,target_soc,model / V,A,60,85,100,M",
        "curves": "model,soc,max_power_kw / M,0,50 / M,79,50 / M,80,10",
        "sites": f"site_id,limit_kw,solar_kw / G,500,{int(bool(more))}",
    }
    instance = distsolve.read(clock(tmp_path, more=more, **files))
    assert distsolve.solve(instance).unserved["reason"].to_pylist() == ["least_power_too_high"]
    assert distsolve.solve(instance.replace({"stations.A.min_power_kw": 10})).status == "optimal"


def test_smart_chargers_that_all_need_at_once_prove_the_count(tmp_path):
    """The depot is too large for the strict model, and the buses draw only a share of each
    charger."""
    buses = [f"B{n}" for n in range(30)]
    folder = clock(
        tmp_path,
        end="2026-03-11 00:00",
        stations="station_id,chargers,power_kw,charging / Yard,26,150,smart",
        vehicles=" / ".join(
            ["vehicle_id,station_id,battery_kwh,soc,target_soc"]
            + [f"{name},Yard,300,90,90" for name in buses]
        ),
        trips=" / ".join(
            ["vehicle_id,depart,arrive,to,energy_kwh"]
            + [f"{name},01:00,03:00,Yard,{100 + n}" for n, name in enumerate(buses)]
        ),
    )
    plan = distsolve.solve(folder)
    assert set(plan.unserved["reason"].to_pylist()) == {"chargers_taken"}
    assert plan.summary["to_serve_all"] == {"vehicles": 4, "chargers": {"Yard": 4}, "limit_kw": {}}


def test_a_search_that_ended_by_itself_asks_for_no_more_time(tmp_path):
    plan = distsolve.solve(generated(tmp_path, "crowded", 150), method="paper")
    assert plan.summary["stop_reason"] == "finished"
    reasons = set(plan.unserved["reason"].to_pylist())
    assert "no_room_found" in reasons and "not_found_in_time" not in reasons


def test_a_replay_gives_the_reason_of_the_plan_that_left_a_vehicle_out(tmp_path):
    folder = clock(
        tmp_path,
        stations="station_id,chargers,power_kw,lat,lon / A,1,22,48,11",
        vehicles="vehicle_id,lat,lon,energy_kwh,due / a,48.001,11,20,01:45 / b,48.001,11,20,01:45"
        " / c,48.001,11,90,01:45",
    )
    lost, slow = distsolve.simulate(folder).unserved.to_pylist()
    assert (lost["reason"], slow["reason"]) == ("no_room_found", "window_too_short")
    assert lost["detail"].startswith("The plan of 2026-03-10 00:00 left it out.")
    assert lost["detail"].endswith("Chargers are taken (1 in all) at A.")


def test_at_one_price_a_charger_is_worth_nothing_and_the_saving_says_whom_it_compares(tmp_path):
    vans = "vehicle_id,station_id,energy_kwh,due / a,A,44,02:00 / b,A,22,02:00 / c,A,22,02:00"
    said = distsolve.solve(clock(tmp_path, vehicles=f"{vans} / d,A,44,04:00")).summary
    assert said["served"] == 3 and not said["charger_value"]
    assert "this compares only 1 of the 3 served" in words.saving(said)[1]
