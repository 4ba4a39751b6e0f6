"""The check refutes the false claims that it can, and names those that it cannot verify."""

import json
from dataclasses import replace

import pyarrow as pa
import pytest
from helpers import INSTANCES, as_of_the_first_release, cli, clock, edit

import distsolve

PRICES = "time,price_per_kwh / 00:00,1 / 02:00,2"


def breaches(instance, plan):
    with pytest.raises(distsolve.InvalidPlanError) as caught:
        distsolve.check(instance, plan)
    return str(caught.value)


def claiming(plan, **claims):
    return replace(plan, summary=plan.summary | claims)


def with_columns(table, **values):
    return pa.table(table.to_pydict() | {name: [each] for name, each in values.items()})


def left_out(plan, reason):
    """A plan for one vehicle, edited to leave it out."""
    unserved = pa.table({"vehicle_id": ["V"], "reason": [reason], "detail": [""]})
    figures = {"cost": 0, "costs": None, "lower_bound": 0, "gap": 0, "served": 0, "unserved": 1}
    edited = claiming(plan, **figures, status="partial", stop_reason="gap", shadow_price_bound=0)
    return replace(edited, schedule=plan.schedule[:0], unserved=unserved, power=None)


@pytest.mark.parametrize("now", [None, "00:00"])
def test_a_vehicle_cannot_be_passed_off_as_kept(now, tmp_path):
    folder = clock(tmp_path)
    plan = distsolve.solve(folder)
    plan = distsolve.solve(folder, previous=plan, now=now) if now else plan
    schedule = with_columns(plan.schedule, kept=1, first_slot=1, last_slot=0, cost=0.0)
    edited = claiming(replace(plan, schedule=schedule), cost=0, costs=None, lower_bound=0)
    if now:
        assert "counts 0 kept sessions, not 1" in breaches(folder, edited)
        edited = claiming(edited, replan=plan.summary["replan"] | {"kept": 1})
    assert "is marked as kept" in breaches(folder, edited)


def test_optimal_is_refuted_by_a_cheaper_free_place(tmp_path):
    late = "vehicle_id,station_id,energy_kwh,ready / V,A,11,02:00"
    plan = distsolve.solve(clock(tmp_path, prices=PRICES, vehicles=late))
    assert "vehicle V would save 11.0000" in breaches(clock(tmp_path, prices=PRICES), plan)


@pytest.mark.parametrize("charging", ["fixed", "smart"])
@pytest.mark.parametrize("reason", ["chargers_taken", "site_power_taken", "window_too_short"])
def test_a_vehicle_that_has_room_is_not_impossible(reason, charging, tmp_path):
    folder = clock(tmp_path, stations=f"station_id,chargers,power_kw,charging / A,1,22,{charging}")
    assert "there is room for it at A" in breaches(
        folder, left_out(distsolve.solve(folder), reason)
    )


def test_most_served_is_refuted_by_a_free_place(tmp_path):
    plan = left_out(distsolve.solve(clock(tmp_path)), "not_found_in_time")
    assert distsolve.check(tmp_path, plan).unverified == []
    assert "there is room" in breaches(tmp_path, claiming(plan, most_served=0))
    assert "most_served is -1" in breaches(tmp_path, claiming(plan, most_served=-1))


@pytest.mark.parametrize(
    "reason",
    ["no_station_in_reach", "no_matching_connector", "out_of_range", "chargers_taken", "bad luck"],
)
def test_a_wrong_reason_is_refuted(reason, tmp_path):
    folder = clock(tmp_path, vehicles="vehicle_id,station_id,energy_kwh / V,A,500")
    plan = distsolve.solve(folder)
    assert plan.unserved["reason"].to_pylist() == ["window_too_short"]
    assert distsolve.check(folder, plan).unverified == []
    edited = replace(plan, unserved=with_columns(plan.unserved, reason=reason))
    assert reason in breaches(folder, edited)


def test_the_command_says_which_claims_it_could_not_verify(tmp_path):
    folder = clock(tmp_path / "in", vehicles="vehicle_id,station_id,energy_kwh / V,A,80 / W,A,80")
    distsolve.solve(folder).write(tmp_path / "plan")
    said = cli("check", folder, tmp_path / "plan").stdout
    assert "Not verified: that the cost is optimal" in said
    assert "Not verified: that no plan serves more than 1" in said
    distsolve.solve(INSTANCES / "city", method="priced").write(tmp_path / "plan")
    assert (
        "All that it claims is verified"
        in cli("check", INSTANCES / "city", tmp_path / "plan").stdout
    )


def test_a_stored_plan_that_claims_too_much_still_reports_and_exports(tmp_path):
    folder = clock(tmp_path / "in")
    plan = tmp_path / "plan"
    left_out(distsolve.solve(folder), "chargers_taken").write(plan)
    assert [cli(each, folder, plan).returncode for each in ("check", "report")] == [1, 0]
    assert "does not pass the check" in (plan / "report.html").read_text(encoding="utf-8")
    done = cli("export", folder, plan, "--format", "ocpp16")
    assert json.loads(done.stdout) and "there is room" in done.stderr


def test_a_stored_plan_that_breaks_an_added_rule_reports_but_is_not_exported(tmp_path):
    folder = clock(tmp_path / "in", stations="station_id,chargers,power_kw,phases / A,1,22,3")
    plan = tmp_path / "plan"
    distsolve.solve(folder).write(plan)
    as_of_the_first_release(plan)
    edit(folder / "vehicles.csv", "energy_kwh\nV,A,11", "energy_kwh,phases\nV,A,11,1")
    assert "needs 6 slots" in cli("report", folder, plan).stderr and (plan / "report.html").exists()
    assert cli("export", folder, plan, "--format", "ocpp16").returncode == 1


@pytest.mark.parametrize("column", ["session_fee", "price_per_kwh"])
def test_a_stored_plan_exports_beside_a_cost_that_was_ignored_then(column, tmp_path):
    folder = clock(tmp_path / "in")
    plan = tmp_path / "plan"
    distsolve.solve(folder).write(plan)
    edit(folder / "stations.csv", "power_kw\nA,1,22", f"power_kw,{column}\nA,1,22,0.75")
    assert cli("export", folder, plan, "--format", "ocpp16").returncode == 1  # it is of today
    as_of_the_first_release(plan)
    done = cli("export", folder, plan, "--format", "ocpp16")
    assert json.loads(done.stdout) and "cost is" in done.stderr
    assert [cli(each, folder, plan).returncode for each in ("check", "report")] == [1, 0]


def test_a_stored_duty_with_a_false_reason_still_reports_and_exports(tmp_path):
    """Only its site's limit stops the bus, which was once called out of range."""
    folder = clock(
        tmp_path / "in",
        stations="station_id,chargers,power_kw,charging,site_id / A,1,22,smart,G",
        sites="site_id,limit_kw / G,1",
        vehicles="vehicle_id,station_id,battery_kwh,soc,target_soc / V,A,60,50,50",
        trips="vehicle_id,depart,arrive,to,energy_kwh / V,01:00,02:00,A,20",
    )
    plan = tmp_path / "plan"
    distsolve.solve(folder).write(plan)
    edit(plan / "unserved.csv", "site_power_taken", "out_of_range")
    assert [cli(each, folder, plan).returncode for each in ("check", "report")] == [1, 0]
    assert json.loads(cli("export", folder, plan, "--format", "ocpp16").stdout)


@pytest.mark.parametrize(
    ("files", "columns", "fault"),
    [
        ({"readings": "vehicle_id,time,soc / V,00:30,30"}, {}, "short_kwh is 18.0000"),
        ({"readings": "vehicle_id,time,soc / V,00:30,90"}, {}, "charged too full"),
        ({"outages": "station_id,from / A,01:00"}, {}, "goes on at a charger that is out of use"),
        ({"stations": "station_id,chargers,power_kw / A,1,11"}, {}, "more than its charger allows"),
        ({}, {"cost": 1.0}, "cost is 10.0000"),
        ({}, {"charger": 2}, "charger that does not exist"),
    ],
)
def test_a_visit_under_way_is_held_to_what_is_left_of_it(files, columns, fault, tmp_path):
    usual = {
        "stations": "station_id,chargers,power_kw,lat,lon / A,1,22,50,8",
        "vehicles": "vehicle_id,lat,lon,battery_kwh,soc,target_soc,kwh_per_km / V,50,8,100,40,80,0",
        "readings": "vehicle_id,time,soc / V,00:30,48",
    }
    before = distsolve.solve(
        clock(tmp_path, stations=usual["stations"], vehicles=usual["vehicles"])
    )
    plan = distsolve.solve(clock(tmp_path, **usual), previous=before, now="00:30")
    edited = replace(plan, schedule=with_columns(plan.schedule, **columns))
    assert fault in breaches(clock(tmp_path, **usual | files), edited)
