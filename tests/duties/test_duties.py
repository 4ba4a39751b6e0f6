"""Duties from the outside: their rules by example, their reasons, their input and their tasks."""

import shutil
import signal
import subprocess
from itertools import pairwise

import pyarrow as pa
import pytest
from helpers import (
    COMMAND,
    INSTANCES,
    changed,
    cli,
    clock,
    edit,
    faults,
    generated,
    rows,
    summary,
    warnings,
)
from pytest import approx

import distsolve
from distsolve.duties.search import bounds

BUS = "vehicle_id,station_id,battery_kwh,soc,target_soc,kwh_per_km / "
TRIPS = "vehicle_id,depart,arrive,to,energy_kwh / "
POSTS = "station_id,chargers,power_kw,charging,site_id / "


def line(folder, more="", **files):
    """A bus that must charge between 01:00 and 02:00, when it is dear, and is cheap to fill
    later."""
    usual = {
        "stations": POSTS + "A,1,100,flexible,",
        "vehicles": BUS + "V,A,100,100,100,1",
        "trips": TRIPS + "V,00:00,01:00,A,70 / V,02:00,03:00,A,60",
        "prices": "time,price_per_kwh / 00:00,0.5 / 03:00,0.1",
    }
    return clock(folder, more=more, **(usual | files))


def sharing(folder, vehicles):
    """A generated city whose depots have too few chargers for all to stay plugged in."""
    generated(folder, "buses", vehicles)
    stations = rows(folder / "stations.csv")
    for each in stations:
        if each["charging"] == "smart":
            each |= {"charging": "flexible", "chargers": str(int(each["chargers"]) // 3)}
    lines = [stations[0], *(each.values() for each in stations)]
    (folder / "stations.csv").write_text("\n".join(map(",".join, lines)))
    return folder


def test_it_takes_only_what_it_must_while_power_is_dear(tmp_path):
    plan = distsolve.solve(line(tmp_path, "reserve_soc = 5"))
    sessions = plan.schedule.select(["stay", "energy_kwh", "arrival_soc", "final_soc"]).to_pylist()
    assert [tuple(each.values()) for each in sessions] == [(2, 35, 30, 65), (3, 95, 5, 100)]
    assert (plan.status, plan.cost, plan.summary["served"]) == ("optimal", approx(27), 1)
    assert plan.summary["format_version"] == 2


def test_a_vehicle_does_not_plug_in_for_nothing(tmp_path):
    plan = distsolve.solve(line(tmp_path, vehicles=BUS + "V,A,200,100,20,1"))
    assert (plan.schedule.num_rows, plan.cost, plan.summary["served"]) == (0, 0, 1)
    plan.write(tmp_path / "plan")
    assert distsolve.check(tmp_path, tmp_path / "plan").served == 1
    assert cli("report", tmp_path, tmp_path / "plan").returncode == 0


def test_a_demand_charge_on_interval_means(tmp_path):
    """25 kWh in one quarter hour are 100 kW, and 25 kW over the hour."""
    folder = line(
        tmp_path,
        stations=POSTS + "A,1,100,flexible,G",
        sites="site_id,limit_kw / G,",
        demand_charges="site_id,price_per_kw,minutes / G,2,60",
        vehicles=BUS + "V,A,100,75,0,1",
        trips=TRIPS + "V,00:00,01:00,A,50 / V,01:15,04:00,A,50",
    )
    assert distsolve.solve(folder).summary["costs"]["demand"] == approx(50)
    edit(folder / "demand_charges.csv", "2,60", "2,")
    assert distsolve.solve(folder).summary["costs"]["demand"] == approx(200)


def test_single_visits_with_interval_means_can_be_planned_again(tmp_path):
    folder = clock(
        tmp_path,
        stations=POSTS + "A,1,22,smart,G",
        sites="site_id,limit_kw / G,",
        demand_charges="site_id,price_per_kw,minutes / G,2,60",
    )
    first = distsolve.solve(folder)
    assert first.cost == approx(11 * 0.25 + 2 * 11 / 4)
    again = distsolve.solve(folder, previous=first, now="01:00")
    assert (again.cost, again.status) == (approx(first.cost), "optimal")


@pytest.mark.parametrize(
    ("files", "reason", "words"),
    [
        (
            {"trips": TRIPS + "V,00:00,01:00,Hill,70 / V,02:00,03:00,A,60"},
            "out_of_range",
            ["trip 2 (at 2026-03-10 02:00 to A) lacks 30.0 kWh", "stands at Hill"],
        ),
        (
            {"stations": POSTS + "A,1,100,smart,"},
            "chargers_taken",
            [
                "trip 2",
                "lacks 30.0 kWh",
                "1 more charger at A from 01:00 to 02:00",
                "No plan serves more",
            ],
        ),
        (
            {"stations": POSTS + "A,2,100,smart,G", "sites": "site_id,limit_kw / G,50"},
            "site_power_taken",
            ["trip 2", "lacks 10.0 kWh", "10 kW more at site G from 01:00 to 02:00"],
        ),
    ],
)
def test_why_a_duty_is_not_served(files, reason, words, tmp_path):
    twins = {"vehicles": BUS + "V,A,100,100,0,1 / W,A,100,100,0,1"}
    trips = files.get("trips", TRIPS + "V,00:00,01:00,A,70 / V,02:00,03:00,A,60")
    trips += " / W,00:00,01:00,A,70 / W,02:00,03:00,A,60"
    (row,) = distsolve.solve(
        line(tmp_path, **twins | files | {"trips": trips})
    ).unserved.to_pylist()
    assert row["reason"] == reason
    assert [each for each in words if each not in row["detail"]] == []


@pytest.mark.parametrize(
    ("trips", "fault"),
    [
        (
            TRIPS + "V,00:00,02:00,A,1 / V,01:30,03:00,A,1",
            "row 3, column depart: '01:30' is before",
        ),
        (TRIPS + "X,00:00,01:00,A,1", "row 2, column vehicle_id: 'X'"),
        (TRIPS + "V,00:00,01:00,A,", "row 2, column energy_kwh"),
        (TRIPS + "V,2026-03-08 00:00,2026-03-08 01:00,A,1", "is outside the horizon"),
        (TRIPS + "V,02:00,01:00,A,1", "row 2, column arrive"),
        (TRIPS + "V,00:00,01:00,,1", "names no place"),
        (TRIPS + "V,00:00,01:00,A,-4", "row 2, column energy_kwh"),
    ],
)
def test_bad_trips(trips, fault, tmp_path):
    found = faults(line(tmp_path, trips=trips))
    assert "trips.csv" in found and fault in found


def test_trips_by_km_need_a_consumption(tmp_path):
    trips = "vehicle_id,depart,arrive,to,km / V,00:00,01:00,A,10"
    assert "kwh_per_km" in faults(line(tmp_path, trips=trips, vehicles=BUS + "V,A,100,100,100,"))


def test_a_timetable_and_telematics_spellings_are_read(tmp_path):
    trips = "Vehicle,Start time,End time,Destination,Distance (mi) / V,24:30,25:10,A,10"
    folder = line(tmp_path, trips=trips)
    edit(folder / "instance.toml", "2026-03-10 00:00", "2026-03-09 05:00")
    (trip,) = distsolve.read(folder).trips.to_pylist()
    assert (trip["arrive"], trip["energy_kwh"]) == ("2026-03-10T01:10:00+01:00", approx(16.09344))


def test_places_without_a_station_are_listed_and_near_misses_doubted(tmp_path):
    trips = TRIPS + "V,00:00,01:00,Harbour,1 / V,02:00,03:00,Main Yrad,1"
    stations = "station_id,place,chargers,power_kw / A,Main Yard,1,50"
    folder = line(tmp_path, trips=trips, stations=stations)
    assert "did you mean 'Main Yard'" in str(warnings(folder))
    assert "Places without a station: Harbour, Main Yrad." in cli("check", folder).stdout


def test_the_papers_method_refuses_duties(tmp_path):
    with pytest.raises(distsolve.InputError, match="knows no trips"):
        distsolve.solve(line(tmp_path), method="paper")


def test_duties_from_tables_and_in_a_batch(tmp_path):
    instance = distsolve.read(line(tmp_path))
    again = distsolve.Instance.from_tables(
        instance.stations,
        instance.vehicles,
        pa.table({"time": ["00:00", "03:00"], "price_per_kwh": [0.5, 0.1]}),
        trips=instance.trips,
        **{key: instance.settings[key] for key in ("timezone", "start", "end")},
    )
    assert [plan.cost for plan in distsolve.solve_many([instance, again])] == approx([25, 25])


def test_a_first_release_plan_still_reports_beside_trips(tmp_path):
    folder = clock(tmp_path / "day", vehicles=BUS + "V,A,100,50,60,1")
    distsolve.solve(folder).write(tmp_path / "plan")
    (folder / "trips.csv").write_text((TRIPS + "V,03:00,04:00,A,5").replace(" / ", "\n"))
    done = cli("report", folder, tmp_path / "plan")
    assert done.returncode == 0 and "without the instance's trips" in done.stderr
    assert cli("check", folder, tmp_path / "plan").returncode == 1


def test_profiles_are_calm(tmp_path):
    plan = distsolve.solve(generated(tmp_path, "buses", 60))
    power = plan.power.to_pylist()
    changes = sum(
        (one["vehicle_id"], one["slot"] + 1, one["power_kw"])
        != (other["vehicle_id"], other["slot"], approx(other["power_kw"], abs=0.01))
        for one, other in pairwise(power)
    )
    assert plan.status == "optimal" and changes < 3 * plan.schedule.num_rows


@pytest.mark.parametrize("vehicles", [48, 320], ids=["stations as tasks", "components as tasks"])
def test_the_plan_is_the_same_on_threads_and_on_ray(vehicles, tmp_path):
    folder = sharing(tmp_path / "city", vehicles)
    for name, how in (("one", ("off", "--workers", 1)), ("ray", ("local",))):
        done = cli(
            "solve",
            folder,
            "--out",
            tmp_path / name,
            "--gap",
            0.02,
            "--time-limit",
            250,
            "--ray",
            *how,
        )
        assert done.returncode == 0 and "planning" in done.stderr
    assert summary(tmp_path / "ray")["ray"]["tasks"] > 0
    for file in ("schedule.csv", "power.csv"):
        assert rows(tmp_path / "one" / file) == rows(tmp_path / "ray" / file)


def test_a_stop_at_any_time_gives_a_valid_plan(tmp_path):
    folder = sharing(tmp_path / "city", 150)
    assert distsolve.solve(folder, time_limit=0.01).summary["stop_reason"] == "time_limit"
    command = [*COMMAND, "solve", folder, "--out", tmp_path / "plan", "--gap", "0"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as solving:
        next(line for line in solving.stderr if "planning" in line)
        solving.send_signal(signal.SIGINT)
        assert solving.wait() == 130
    assert distsolve.check(folder, tmp_path / "plan").served > 0


@pytest.fixture(scope="module")
def town_plan(tmp_path_factory):
    folder = tmp_path_factory.mktemp("town") / "plan"
    distsolve.solve(INSTANCES / "buses").write(folder)
    return folder


def changed_cell(file, row, column, value):
    table = rows(file)
    table[row][column] = str(value(table[row][column]))
    file.write_text("\n".join(map(",".join, [table[0], *(each.values() for each in table)])))


@pytest.mark.parametrize(
    ("file", "column", "value", "fault"),
    [
        ("schedule.csv", "stay", lambda old: int(old) + 1, "is at another place"),
        ("schedule.csv", "stay", lambda _: 999, "has no stay 999"),
        ("schedule.csv", "first_slot", lambda old: int(old) - 9, "cannot be there by"),
        ("schedule.csv", "last_slot", lambda old: int(old) + 9, "to leave before"),
        ("schedule.csv", "charger", lambda _: 50, "does not exist"),
        ("schedule.csv", "final_soc", lambda _: 1, "final_soc is"),
        ("power.csv", "power_kw", lambda _: 0.001, "below its reserve|when it is due"),
        ("power.csv", "power_kw", lambda _: 999, "more than its charger"),
        ("power.csv", "slot", lambda _: 1, "outside its session"),
        ("stay_shadow_prices.csv", "shadow_price", lambda _: 9, "shadow prices prove a bound of"),
    ],
)
def test_the_check_finds_each_breach(file, column, value, fault, town_plan, tmp_path):
    plan = shutil.copytree(town_plan, tmp_path / "plan")
    assert distsolve.check(INSTANCES / "buses", plan).unverified == []
    changed_cell(plan / file, 0, column, value)
    with pytest.raises(distsolve.InvalidPlanError, match=fault):
        distsolve.check(INSTANCES / "buses", plan)


@pytest.mark.parametrize(
    ("change", "fault"),
    [
        ({"stations.A.charging": "fixed"}, "less than its limit at a fixed station|books another"),
        ({"stations.A.charging": "smart"}, "must stay plugged in"),
        ({"stations.A.connect_minutes": 50}, "cannot be there by"),
        ({"vehicles.V.target_soc": 90, "vehicles.V.max_soc": 90}, "too full"),
        (
            {"stations.A.site_id": "G", "sites": pa.table({"site_id": ["G"], "limit_kw": [50]})},
            "above its limit",
        ),
    ],
)
def test_the_check_holds_a_plan_to_each_rule(change, fault, tmp_path):
    instance = distsolve.read(
        line(tmp_path, prices="time,price_per_kwh / 00:00,0.5 / 01:30,0.6 / 03:00,0.1")
    )
    with pytest.raises(distsolve.InvalidPlanError, match=fault):
        distsolve.check(instance.replace(change), distsolve.solve(instance))


def test_the_check_refutes_a_false_reason(tmp_path):
    folder = line(tmp_path, stations=POSTS + "A,1,10,flexible,")
    plan = distsolve.solve(folder)
    assert distsolve.check(folder, plan).unverified == []
    with pytest.raises(distsolve.InvalidPlanError, match="there is room for it"):
        distsolve.check(distsolve.read(folder).replace({"stations.A.power_kw": 100}), plan)


def test_a_plan_with_few_sessions_and_very_many_slots_of_power(monkeypatch):
    """Long columns are looked up by Arrow, and short ones in Python. Both must agree."""
    instance = distsolve.read(INSTANCES / "solar-depot")
    plan = distsolve.solve(instance)
    monkeypatch.setattr("distsolve.base.arrays.LONG", plan.schedule.num_rows + 1)
    assert distsolve.check(instance, plan).cost == approx(plan.cost)


def test_a_small_site_is_proven_however_many_nodes_that_takes(tmp_path, monkeypatch):
    """Whole fixed sessions set the peak, which the relaxation does not see."""
    monkeypatch.setattr(bounds, "PARAMETERS", changed(bounds.PARAMETERS, {"small_nodes": 1}))
    names = "VWXY"
    folder = line(
        tmp_path,
        stations=POSTS + "A,4,40,fixed,G",
        vehicles=BUS + " / ".join(f"{name},A,100,50,50,1" for name in names),
        trips=TRIPS
        + " / ".join(f"{v},0{n % 2}:30,02:00,A,{13 + 7 * n}" for n, v in enumerate(names)),
        demand_charges="site_id,price_per_kw,minutes / G,1,60",
    )
    assert distsolve.solve(folder, method="priced").gap > 0
    assert distsolve.solve(folder).status == "optimal"


def test_a_decomposed_city_is_the_same_on_any_workers_and_its_bound_is_checked(
    tmp_path, monkeypatch
):
    city = distsolve.read(generated(tmp_path, "buses", 1500))
    monkeypatch.setattr("distsolve.duties.search.state.LinearAllocator", None)
    one, three = (distsolve.solve(city, ray="off", workers=count) for count in (1, 3))
    assert not one.summary.get("failures") and one.gap <= 0.001
    assert one.schedule == three.schedule and one.lower_bound == three.lower_bound
    assert distsolve.check(city, one).lower_bound == approx(one.lower_bound)
