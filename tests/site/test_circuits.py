"""Circuits that hang from each other."""

import json

import pytest
from helpers import (
    as_of_the_first_release,
    cli,
    clock,
    column,
    faults,
    generated,
    rows,
    summary,
    warnings,
    write,
)
from pytest import approx

import distsolve
from distsolve.report.figures import figures

SITES = "site_id,parent,limit_kw,base_kw / Main,,24,2 / Left,Main,16, / Right,Main,16,2"


def yard(folder, charging="smart", sites=SITES, **files):
    """Two wings of 16 kW behind a meter that has 20 kW to spare. The first hour is the cheap
    one."""
    usual = {
        "stations": f"station_id,chargers,power_kw,charging,site_id / A,2,10,{charging},Left / B,2,10,{charging},Right",
        "vehicles": "vehicle_id,station_id,energy_kwh / a1,A,10 / a2,A,10 / b1,B,10 / b2,B,10",
        "prices": "time,price_per_kwh / 00:00,0.1 / 01:00,0.2 / 02:00,0.5",
        "sites": sites,
    }
    return clock(folder, more="slot_minutes = 60", **usual | files)


def peaks(plan):
    return {site["site_id"]: site["peak_kw"] for site in plan.summary["peaks"]}


@pytest.mark.parametrize("method", ["exact", "priced"])
@pytest.mark.parametrize("charging", ["smart", "fixed"])
def test_a_load_counts_in_every_circuit_above_it(method, charging, tmp_path):
    plan = distsolve.solve(yard(tmp_path, charging), method=method)
    assert plan.cost == approx(20 * 0.1 + 20 * 0.2)
    assert peaks(plan)["Main"] == approx(24)
    assert max(peaks(plan)["Left"], peaks(plan)["Right"]) <= 16 + 1e-6


def test_the_check_and_the_report_see_the_whole_load(tmp_path):
    flat = distsolve.solve(yard(tmp_path, sites=SITES.replace(",Main,", ",,")))
    nested = distsolve.read(yard(tmp_path))
    with pytest.raises(distsolve.InvalidPlanError, match="site Main draws 34 kW in slot 1"):
        distsolve.check(nested, flat)
    shown = figures(nested._tables, distsolve.solve(nested))["sites"]
    assert (shown["base"][0], shown["kw"][0]) == ([4] * 4, [20, 20, 0, 0])


def test_a_plan_from_before_parents_counted_still_gets_a_report(tmp_path):
    distsolve.solve(yard(tmp_path, sites=SITES.replace(",Main,", ",,"))).write(tmp_path / "plan")
    as_of_the_first_release(tmp_path / "plan")
    done = cli("report", yard(tmp_path), tmp_path / "plan")
    assert done.returncode == 0 and "site Main draws 34 kW" in done.stderr


def test_a_demand_charge_on_the_meter_sees_all_circuits(tmp_path):
    folder = yard(tmp_path, demand_charges="site_id,price_per_kw / Main,5")
    plan = distsolve.solve(folder)
    assert (peaks(plan)["Main"], plan.summary["costs"]["demand"]) == (approx(14), approx(50))
    assert distsolve.check(folder, plan).lower_bound == approx(plan.cost)

    later = distsolve.solve(folder, previous=plan, now="01:00")
    assert later.cost == approx(plan.cost)


def test_an_export_in_amperes_keeps_to_the_meter(tmp_path):
    stations = (
        "station_id,chargers,power_kw,charging,site_id,voltage,phases / A,2,11,smart,Left,230,3 / "
        "B,2,11,smart,Right,230,3"
    )
    folder = yard(tmp_path, stations=stations)
    distsolve.solve(folder).write(folder / "plan")
    entries = json.loads(
        cli("export", folder, folder / "plan", "--format", "ocpp16", "--unit", "A").stdout
    )
    for second in (0, 3600, 7200):
        kw = {"A": 0.0, "B": 0.0}
        for entry in entries:
            schedule = entry["request"]["csChargingProfiles"]["chargingSchedule"]
            begun = [p for p in schedule["chargingSchedulePeriod"] if p["startPeriod"] <= second]
            kw[entry["station_id"]] += begun[-1]["limit"] * 0.69
        assert kw["A"] <= 16 and kw["B"] <= 14 and kw["A"] + kw["B"] <= 20


def test_the_reason_names_the_circuit_that_is_full(tmp_path):
    plan = distsolve.solve(yard(tmp_path, "fixed", SITES.replace("Main,,24", "Main,,9")))
    assert all("site Main (limit 9 kW)" in each for each in plan.unserved["detail"].to_pylist())
    assert plan.unserved.num_rows == 4


@pytest.mark.parametrize("family", ["limited", "mixed", "depot"])
def test_a_city_with_pairs_of_sites_behind_one_meter(family, tmp_path):
    folder = generated(tmp_path / "city", family, 400, 4 if family == "depot" else None)
    sites = rows(folder / "sites.csv")
    limits = {row["site_id"]: float(row["limit_kw"]) for row in sites}
    meter = {name: f"M{i // 2}" for i, name in enumerate(limits)}
    lines = [",".join([*sites[0], "parent"])]
    lines += [",".join([*row.values(), meter[row["site_id"]]]) for row in sites]
    for name in dict.fromkeys(meter.values()):
        limit = 0.8 * sum(kw for site, kw in limits.items() if meter[site] == name)
        own = dict.fromkeys(sites[0], "") | {"site_id": name, "limit_kw": f"{limit:.1f}"}
        lines.append(",".join([*own.values(), ""]))
    write(folder, sites=" / ".join(lines))
    assert cli("solve", folder, "--out", folder / "plan", "--gap", 0.02).returncode == 0
    assert summary(folder / "plan")["gap"] <= 0.02


@pytest.mark.parametrize(
    ("sites", "fault"),
    [
        ("Main,Left,9 / Left,Main,9 / Right,,9", "makes a loop, Main > Left > Main"),
        ("Left,Left,9 / Right,,9", "makes a loop, Left > Left"),
        ("Main,,9 / Left,Mian,9 / Right,Main,9", "row 3, column parent: 'Mian' is not in"),
        ("Main,,9 / Left,Mian,9 / Right,Mian,9", "did you mean 'Main'?"),
        ("Left,,9 / Right,Nowhere,9", "'Nowhere' is not in the site_id of sites.csv"),
        ("Main,,9 / Left,Main,9 / Left,Right,9 / Right,,9", "differs from row 3"),
    ],
)
def test_a_loop_or_an_unknown_parent_is_an_error(sites, fault, tmp_path):
    assert fault in faults(yard(tmp_path, sites=f"site_id,parent,limit_kw / {sites}"))


def test_a_column_parent_that_names_an_owner_is_passed_over(tmp_path):
    folder = yard(tmp_path, sites="site_id,parent,limit_kw / Left,Acme Ltd,9 / Right,Acme Ltd,9")
    assert column(folder, "sites", "parent") == [-1, -1]
    assert "'Acme Ltd' is no site" in warnings(folder)
