"""Solar, storage and discharging, on cases that are small enough to work out by hand."""

import csv
import io
import json
from dataclasses import replace

import pyarrow as pa
import pytest
from helpers import INSTANCES, cli, clock, contents, faults, write
from pytest import approx

import distsolve

HOURLY = "slot_minutes = 60 / "
SMART = "station_id,chargers,power_kw,charging,site_id / A,1,22,smart,M"
TWO_WAY = "station_id,chargers,power_kw,charging,site_id,discharge_kw / A,1,22,smart,M,10"
GIVER = "vehicle_id,station_id,battery_kwh,soc,target_soc,discharge_kw / V,A,50,80,80,20"
BATTERY = "storage_id,site_id,battery_kwh,power_kw,soc / B,M,10,10,0"


def hourly(header, *values):
    return " / ".join([f"time,{header}", *(f"0{h}:00,{each}" for h, each in enumerate(values))])


def site(folder, more="", **files):
    usual = {"stations": SMART, "sites": "site_id,limit_kw / M,"}
    return clock(folder, more=HOURLY + more, **usual | files)


def powers(plan, name="power"):
    table = getattr(plan, name)
    by_slot = dict(zip(table["slot"].to_pylist(), table["power_kw"].to_pylist(), strict=True))
    return approx([by_slot.get(slot, 0) for slot in range(1, 5)], abs=1e-6)


@pytest.mark.parametrize("charging", ["smart", "flexible", "fixed"])
def test_a_surplus_costs_the_export_price(tmp_path, charging):
    folder = site(
        tmp_path,
        "export_price_per_kwh = 0.05",
        stations=SMART.replace("smart", charging),
        sites=hourly("site_id,base_kw,solar_kw", "M,5,0", "M,5,0", "M,5,20", "M,5,0"),
        prices=hourly("price_per_kwh", 0.1, 0.3, 0.3, 0.3),
    )
    plan = distsolve.solve(folder)
    assert (plan.status, plan.cost, [0, 0, 11, 0]) == ("optimal", approx(0.55), powers(plan))
    account = plan.summary["site_energy"]
    assert account["with_fleet"]["exported_kwh"] == approx(4)
    assert account["with_fleet"]["solar_used_kwh"] == approx(16)
    assert account["with_fleet"]["bill"] - account["without_fleet"]["bill"] == approx(0.55)


def test_a_negative_base_load_is_a_surplus(tmp_path):
    sites = hourly("site_id,base_kw", "M,0", "M,-20", "M,0", "M,0")
    assert distsolve.solve(site(tmp_path, sites=sites)).cost == approx(0)


def test_storage_shaves_the_buildings_peak_and_earns(tmp_path):
    folder = site(
        tmp_path,
        "repeats = 1",
        vehicles="vehicle_id,station_id,energy_kwh / V,A,1",
        sites=hourly("site_id,base_kw", "M,10", "M,10", "M,30", "M,10"),
        demand_charges="site_id,price_per_kw / M,2",
        storage=BATTERY,
    )
    plan = distsolve.solve(folder)
    assert (plan.status, plan.cost) == ("optimal", approx(0.25 - 20))
    assert powers(plan, "storage_power") == [5, 5, -10, 0]  # calm, and not 10 in one slot
    assert distsolve.check(folder, plan).lower_bound == approx(plan.cost)


def test_storage_that_gains_nothing_stands_still(tmp_path):
    plan = distsolve.solve(site(tmp_path, storage=BATTERY.replace(",0", ",50")))
    assert powers(plan, "storage_power") == [0, 0, 0, 0]


@pytest.mark.parametrize("vehicles", [1, 150])  # the strict model takes only the first
def test_storage_lets_a_fixed_charger_run_on_a_weak_connection(tmp_path, vehicles):
    days = 1 + vehicles // 6
    visits = [
        f"V{v},A,22,2026-03-{1 + v // 6:02} {4 * (v % 6) + 2:02}:00,2026-03-{1 + v // 6:02} "
        f"{4 * (v % 6) + 3:02}:30"
        for v in range(vehicles)
    ]
    folder = clock(
        tmp_path,
        "2026-03-01 00:00",
        f"2026-03-{1 + days:02} 00:00",
        stations=SMART.replace("smart", "fixed"),
        vehicles=" / ".join(["vehicle_id,station_id,energy_kwh,ready,due", *visits]),
        sites="site_id,limit_kw / M,10",
        storage="storage_id,site_id,battery_kwh,power_kw,soc / B,M,20,15,0",
    )
    plan = distsolve.solve(folder, ray="off")
    assert (plan.summary["served"], plan.cost) == (vehicles, approx(5.5 * vehicles))


def test_a_full_vehicle_serves_the_building_when_that_beats_its_wear(tmp_path):
    files = {"stations": TWO_WAY, "vehicles": GIVER, "sites": "site_id,base_kw / M,8"}
    files["prices"] = hourly("price_per_kwh", 0.5, 0.1, 0.2, 0.2)
    plan = distsolve.solve(site(tmp_path, "efficiency = 0.8 / wear_cost_per_kwh = 0.1", **files))
    assert powers(plan) == [-8, 12.5, 0, 0]
    assert plan.cost == approx(-4 + 1.25 + 0.8)
    assert plan.schedule.select(["energy_kwh", "discharged_kwh", "final_soc"]).to_pylist() == [
        {"energy_kwh": 12.5, "discharged_kwh": 8, "final_soc": 80}
    ]
    assert distsolve.solve(site(tmp_path, "wear_cost_per_kwh = 0.5", **files)).cost == 0


def test_discharging_stops_at_the_export_limit(tmp_path):
    files = {"stations": TWO_WAY, "vehicles": GIVER, "sites": "site_id,export_limit_kw / M,3"}
    files["prices"] = hourly(
        "price_per_kwh,export_price_per_kwh", "0.5,0.4", "0.1,", "0.2,", "0.2,"
    )
    assert powers(distsolve.solve(site(tmp_path, **files))) == [-3, 3, 0, 0]


def test_negative_prices_are_taken_in_turns_and_the_bound_holds(tmp_path):
    """Too large for the strict model. Doing both at once would earn 0.95 in each hour."""
    folder = clock(
        tmp_path,
        "2026-03-01 00:00",
        "2026-03-25 00:00",
        stations=SMART,
        prices="time,price_per_kwh / 00:00,-0.5",
        storage="storage_id,site_id,battery_kwh,power_kw,soc,efficiency / B,M,10,10,100,0.9",
    )
    plan = distsolve.solve(folder)
    at_best = -5.5 - 24 * 24 * 0.5 * 10 * (1 - 0.81) / (1 + 0.81)
    assert plan.lower_bound == approx(at_best, rel=1e-3)
    assert plan.lower_bound <= plan.cost < 0.98 * at_best


def test_where_vehicles_may_drive_it_is_left_out_with_a_warning(tmp_path):
    files = {
        "stations": "station_id,chargers,power_kw,site_id,lat,lon / A,1,22,M,52,13 / C,1,22,,52.01,13",
        "sites": "site_id,solar_kw / M,30",
        "storage": BATTERY,
    }
    plan = distsolve.solve(site(tmp_path, **files))
    assert (plan.cost, plan.storage_power) == (approx(2.75), None)
    assert any("solar and storage are left out" in note for note in plan.summary["notes"])
    assert distsolve.solve(site(tmp_path, "max_travel_minutes = 0", **files)).cost == approx(0)


def test_stations_behind_one_meter_must_share_their_prices(tmp_path):
    stations = "station_id,chargers,power_kw,site_id,markup_per_kwh / A,1,22,M,0 / C,1,22,M,0.1"
    assert "share the meter M" in faults(site(tmp_path, stations=stations, storage=BATTERY))


@pytest.mark.parametrize(
    ("storage", "fault"),
    [
        (BATTERY.replace("B,M", "B,X"), "column site_id: 'X' is not in the sites"),
        (BATTERY.replace(",0", ",120"), "column soc: '120' is not a number from 0 to 100"),
        (BATTERY.replace(",soc", ",efficiency"), "no column soc"),
        (BATTERY.replace(",soc", ",soc,efficiency") + ",95", "column efficiency: '95'"),
    ],
)
def test_bad_storage(tmp_path, storage, fault):
    assert fault in faults(site(tmp_path, storage=storage))


def test_namesakes_from_before_the_names_had_a_meaning(tmp_path):
    folder = site(tmp_path, 'solar = "planned"', sites="site_id,limit_kw,solar_kw / M,50,soon")
    write(folder, storage="shelf,item / 1,cables")
    plan = distsolve.solve(folder)
    assert (plan.cost, plan.summary["format_version"]) == (approx(2.75), 1)
    assert sum(note.startswith("warning") for note in plan.summary["notes"]) == 3


def test_sell_rates_of_a_us_tariff(tmp_path):
    hours = [[0, 0, 1] + [0] * 21] * 12
    record = {"energyratestructure": [[{"rate": 0.2, "sell": 0.09}], [{"rate": 0.3, "sell": 0.02}]]}
    record |= {"energyweekdayschedule": hours, "energyweekendschedule": hours}
    folder = site(tmp_path, 'tariff = "rate.json"', sites="site_id,solar_kw / M,30")
    (folder / "prices.csv").unlink()
    (folder / "rate.json").write_text(json.dumps(record))
    plan = distsolve.solve(folder)
    assert (plan.cost, [0, 0, 11, 0]) == (approx(0.22), powers(plan))


@pytest.fixture(scope="module")
def solved():
    instance = distsolve.read(INSTANCES / "solar-depot")
    return instance, distsolve.solve(instance)


def changed(plan, name, column, change):
    table = getattr(plan, name)
    values = pa.array([change(value) for value in table[column].to_pylist()])
    table = table.set_column(table.column_names.index(column), column, values)
    return replace(plan, **{name: table})


@pytest.mark.parametrize(
    ("name", "column", "change", "fault"),
    [
        ("storage_power", "power_kw", lambda kw: kw + 5, "exceeds its power"),
        ("storage_power", "power_kw", lambda kw: max(kw, 0.0), "is charged above its size"),
        ("storage_power", "power_kw", lambda kw: min(kw, 0.0), "is discharged below its reserve"),
        ("storage_power", "soc", lambda soc: soc + 1, "has another soc"),
        ("storage_shadow_prices", "shadow_price", lambda p: 2 * p, "shadow prices prove a bound"),
        ("export_shadow_prices", "shadow_price", lambda p: p / 2, "shadow prices prove a bound"),
    ],
)
def test_the_check_finds_a_changed_plan(solved, name, column, change, fault):
    instance, plan = solved
    with pytest.raises(distsolve.InvalidPlanError, match=fault):
        distsolve.check(instance, changed(plan, name, column, change))


@pytest.mark.parametrize(
    ("changes", "fault"),
    [
        ({"sites.Meter.base_kw": 0, "sites.Meter.export_limit_kw": 0}, "above its export limit"),
        ({"export_price_per_kwh": 0.01}, "export_income"),
    ],
)
def test_the_check_holds_a_plan_against_changed_rules(solved, changes, fault):
    instance, plan = solved
    with pytest.raises(distsolve.InvalidPlanError, match=fault):
        distsolve.check(instance.replace(changes), plan)


@pytest.mark.parametrize(
    ("changes", "fault"),
    [
        ({"reserve_soc": 70}, "is discharged below its reserve in slot 1"),
        ({"vehicles.V.discharge_kw": 5}, "discharges more than it may in slot 1"),
        ({"stations.A.min_power_kw": 9}, "less than the least power in slot 1"),
    ],
)
def test_the_check_of_a_session_that_discharges(tmp_path, changes, fault):
    files = {"stations": TWO_WAY, "vehicles": GIVER, "sites": "site_id,base_kw / M,8"}
    instance = distsolve.read(
        site(tmp_path, prices=hourly("price_per_kwh", 0.5, 0.1, 0.2, 0.2), **files)
    )
    with pytest.raises(distsolve.InvalidPlanError, match=fault):
        distsolve.check(instance.replace(changes), distsolve.solve(instance))


def test_exports_say_what_they_cannot_carry(tmp_path):
    files = {"stations": TWO_WAY, "vehicles": GIVER, "storage": BATTERY.replace(",0", ",100")}
    files["prices"] = hourly("price_per_kwh", 0.5, 0.1, 0.2, 0.2)
    folder = site(tmp_path / "in", sites="site_id,base_kw / M,30", **files)
    distsolve.solve(folder).write(tmp_path / "plan")
    said = cli("export", folder, tmp_path / "plan", "--format", "ocpp201")
    assert "have no discharging" in said.stderr and "OCPP has no storage" in said.stderr
    (schedule,) = json.loads(said.stdout)[0]["request"]["chargingProfile"]["chargingSchedule"]
    assert [each["limit"] for each in schedule["chargingSchedulePeriod"]] == [0, 10_000, 0]
    table = cli("export", folder, tmp_path / "plan", "--format", "setpoints").stdout
    rows = [
        (r["storage_id"] + r["vehicle_id"], r["start"][11:13], r["power_kw"])
        for r in csv.DictReader(io.StringIO(table))
    ]
    assert rows == [
        ("B", "00", "-10"),
        ("B", "01", "10"),
        ("B", "02", "0"),
        ("V", "00", "-10"),
        ("V", "01", "10"),
    ]


def test_profiles_that_would_break_a_limit_without_discharging_are_refused(tmp_path):
    folder = site(
        tmp_path / "in",
        stations=TWO_WAY.replace("A,1", "A,2"),
        vehicles="vehicle_id,station_id,battery_kwh,soc,target_soc,discharge_kw,due / V,A,50,80,80,20, / W,A,50,0,30,0,01:00",
        sites="site_id,limit_kw / M,8",
    )
    plan = distsolve.solve(folder)
    assert plan.summary["served"] == 2
    plan.write(tmp_path / "plan")
    said = cli("export", folder, tmp_path / "plan", "--format", "ocpp16")
    assert said.returncode == 2 and "site M is 7.0 kW over its limit" in said.stderr


def test_a_users_own_storage_power_file_is_never_replaced(tmp_path):
    out = write(tmp_path / "plan", storage_power="mine / 1")
    before = contents(out)
    assert cli("solve", INSTANCES / "solar-depot", "--out", out).returncode == 2
    assert contents(out) == before


def test_a_battery_for_which_only_exporting_pays(tmp_path):
    """It buys 20 kWh at 0.10 and feeds them in at 0.25, as there is nobody else to use them."""
    folder = clock(
        tmp_path,
        more="export_price_per_kwh = 0.25",
        stations="station_id,chargers,power_kw,site_id / A,1,22,G",
        vehicles="vehicle_id,station_id,energy_kwh,due / V,A,11,01:00",
        sites="site_id,limit_kw / G,100",
        storage="storage_id,site_id,battery_kwh,power_kw,soc / B,G,40,10,0",
        prices="time,price_per_kwh / 00:00,0.1 / 02:00,0.4",
    )
    plan = distsolve.solve(folder)
    assert (plan.status, plan.cost) == ("optimal", approx(1.1 + 20 * (0.1 - 0.25)))


def test_a_vehicle_that_starts_above_its_top_is_not_charged_back_there(tmp_path):
    """It has 45 kWh and wants them at the end, so to give any at the dear hour would lose them."""
    folder = clock(
        tmp_path,
        stations="station_id,chargers,power_kw,charging,discharge_kw,site_id / A,1,22,flexible,11,G",
        vehicles="vehicle_id,station_id,battery_kwh,soc,target_soc,max_soc,discharge_kw / V,A,50,90,70,80,11",
        trips="vehicle_id,depart,arrive,to,energy_kwh / V,03:30,04:00,A,10",
        sites="site_id,base_kw / G,20",
        prices="time,price_per_kwh / 00:00,0.9 / 01:00,0.1",
    )
    plan = distsolve.solve(folder)
    assert (plan.status, plan.cost, plan.schedule.num_rows) == ("optimal", 0, 0)
