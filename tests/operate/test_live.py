"""Days that go wrong while they are run."""

import shutil

import pytest
from helpers import ROOT, cli, clock, edit, faults, summary, write
from pytest import approx

import distsolve

TAXIS = "vehicle_id,lat,lon,battery_kwh,soc,target_soc,kwh_per_km,due / "
TRIPS = "vehicle_id,depart,arrive,to,energy_kwh / "
TODAY = "A,2026-03-10 01:00,2026-03-10 05:00,Pier,80 / A,2026-03-10 05:15,2026-03-10 09:00,Yard,70"
TOMORROW = "A,2026-03-11 01:00,2026-03-11 05:00,Yard,80"


def town(folder, kind="fixed", due="", more="", **files):
    """The station is 7.2 km and 14.5 minutes north of the taxi, which is to gain 30 kWh."""
    usual = {
        "stations": f"station_id,chargers,power_kw,charging,lat,lon / P,1,40,{kind},50.05,8 / Q,1,40,{kind},49.9,8",
        "vehicles": f"{TAXIS}T,50,8,100,40,70,0,{due}",
        "prices": "time,price_per_kwh / 00:00,0.2 / 01:00,0.3",
    }
    return clock(folder, more=more, **(usual | files))


def depot(folder, trips=TODAY, start="2026-03-10 00:00", more="serve_partly = true", **files):
    """A bus that is back at 09:00 with 25%, and charges for 0.10 from 20:00."""
    usual = {
        "stations": "station_id,chargers,power_kw,charging / Yard,2,100,smart",
        "vehicles": "vehicle_id,station_id,battery_kwh,soc,target_soc / A,Yard,200,100,100",
        "prices": "time,price_per_kwh / 00:00,0.3 / 20:00,0.1",
        "trips": TRIPS + trips,
    }
    end = start.replace("03-10", "03-11")
    return clock(folder, start, end, f"reserve_soc = 10 / {more}", **(usual | files))


def again(folder, plan, now, **files):
    """Through the files, and checked."""
    write(folder, **files)
    plan.write(folder / "plan")
    plan = distsolve.solve(folder, previous=folder / "plan", now=now)
    plan.write(folder / "plan")
    assert distsolve.check(folder, folder / "plan").cost == approx(plan.cost)
    return plan


def last(plan, *names):
    return tuple(plan.schedule[name][-1].as_py() for name in names)


@pytest.mark.parametrize(("soc", "last_slot"), [(45, 5), (55, 4), (65, 3)])
def test_a_fixed_session_lasts_as_long_as_its_battery_needs(soc, last_slot, tmp_path):
    plan = again(
        tmp_path,
        distsolve.solve(town(tmp_path)),
        "00:30",
        readings=f"vehicle_id,time,soc / T,00:30,{soc}",
    )
    assert last(plan, "station_id", "first_slot", "last_slot", "final_soc") == (
        "P",
        2,
        last_slot,
        70,
    )
    assert plan.schedule.num_rows == 1 and not plan.summary["replan"]["broken"]


@pytest.mark.parametrize("kind", ["fixed", "smart"])
def test_a_slow_taxi_keeps_its_way_back_and_says_what_it_lacks(kind, tmp_path):
    plan = distsolve.solve(town(tmp_path, kind, "01:15", "drive_back = true"))
    for now in ("00:30", "00:50", "01:10", "02:00"):
        plan = again(tmp_path, plan, now, readings="vehicle_id,time,soc / T,00:30,44")
        assert last(plan, "last_slot", "km") == (4, approx(14.46, abs=0.01))
        assert plan.summary["short_kwh"] == {"T": approx(6, abs=1e-4)} and plan.cost == approx(
            24 * 0.2
        )
        assert "leave short" in plan.summary["notes"][-1] and plan.summary["served"] == 1


def test_a_taxi_that_must_change_stations_still_drives_home(tmp_path):
    plan = distsolve.solve(town(tmp_path, more="drive_back = true / cost_per_km = 1"))
    for now in ("00:30", "01:00", "03:30"):
        plan = again(tmp_path, plan, now, outages="station_id,from / P,00:30")
        assert last(plan, "station_id", "km") == ("Q", approx(21.68 + 14.46, abs=0.01))
        assert plan.summary["costs"]["driving"] == approx(7.23 + 21.68 + 14.46, abs=0.01)
        assert last(plan, "energy_kwh", "final_soc") == approx((20, 70))


@pytest.mark.parametrize(("soc", "drawn"), [(30, 0), (52, 12)])
def test_the_bill_has_what_a_session_that_is_over_has_drawn(soc, drawn, tmp_path):
    plan = again(
        tmp_path,
        distsolve.solve(town(tmp_path)),
        "02:00",
        readings=f"vehicle_id,time,soc / T,02:00,{soc}",
    )
    assert plan.cost == approx(0.2 * drawn + 0.3 * (70 - soc))
    (tmp_path / "readings.csv").unlink()
    assert again(tmp_path, plan, "03:30").cost == approx(plan.cost)


def test_a_reading_says_where_a_taxi_is(tmp_path):
    plan = distsolve.solve(
        town(tmp_path, more="cost_per_km = 1", prices="time,price_per_kwh / 00:00,0.3 / 02:00,0.2")
    )
    plan = again(tmp_path, plan, "01:00", readings="vehicle_id,time,lat,lon / T,00:55,49.91,8")
    assert last(plan, "station_id", "km") == ("Q", approx(1.45, abs=0.01))
    plan = again(tmp_path, plan, "01:15", readings="vehicle_id,time,lat,lon / T,01:10,0,0")
    assert (
        last(plan, "station_id") == ("Q",) and "far from the stations" in plan.summary["notes"][0]
    )


def test_a_taxi_that_is_seen_far_from_its_session_has_missed_it(tmp_path):
    plan = again(
        tmp_path,
        distsolve.solve(town(tmp_path)),
        "00:45",
        readings="vehicle_id,time,lat,lon / T,00:40,49.9,8",
    )
    assert last(plan, "station_id", "energy_kwh") == ("Q", 30) and plan.cost == approx(2 + 6)


@pytest.mark.parametrize("old_trips", [TODAY + " / ", ""])
@pytest.mark.parametrize("start", ["03:00", "05:05", "07:00", "12:00", "21:00"])
def test_the_charge_carries_over_as_the_horizon_moves(start, old_trips, tmp_path):
    """Trips that have not begun stay in the table in any case."""
    plan = distsolve.solve(
        depot(tmp_path, prices="time,price_per_kwh / 00:00,0.3 / 20:00,0.1 / 22:00,0.2")
    )
    trips = old_trips or TODAY.split(" / ")[1] + " / " if start < "05:15" else old_trips
    start = start.replace("05:05", "05:00")
    depot(tmp_path, trips + TOMORROW, f"2026-03-10 {start}") if start > "05:00" else depot(
        tmp_path, trips[:-3], f"2026-03-10 {start}"
    )
    for now in (start, "23:00"):
        plan = again(tmp_path, plan, f"2026-03-10 {now}")
        assert plan.schedule["arrival_soc"][0].as_py() == approx(25)
        assert plan.schedule["final_soc"][0].as_py() == approx(100)


def test_a_bus_without_any_trips_left_is_still_charged(tmp_path):
    plan = distsolve.solve(depot(tmp_path))
    (depot(tmp_path, start="2026-03-10 12:00") / "trips.csv").unlink()
    for now in ("12:00", "13:00"):
        plan = again(tmp_path, plan, now)
        assert last(plan, "arrival_soc", "energy_kwh") == approx((25, 150))


def test_a_row_that_is_changed_as_the_horizon_moves_counts(tmp_path):
    plan = distsolve.solve(depot(tmp_path))
    edit(
        depot(tmp_path, f"{TODAY} / {TOMORROW}", "2026-03-10 12:00") / "vehicles.csv",
        "100,100",
        "60,100",
    )
    assert again(tmp_path, plan, "12:00").schedule["arrival_soc"][0].as_py() == approx(60)


def test_a_reading_between_the_last_plan_and_the_new_start_counts(tmp_path):
    plan = distsolve.solve(depot(tmp_path))
    depot(
        tmp_path,
        TOMORROW,
        "2026-03-10 12:00",
        readings="vehicle_id,time,soc / A,2026-03-10 05:10,50",
    )
    assert again(tmp_path, plan, "12:00").schedule["arrival_soc"][0].as_py() == approx(15)


def test_a_storage_carries_its_charge_over(tmp_path):
    files = {
        "stations": "station_id,chargers,power_kw,charging,site_id / A,1,20,smart,G",
        "sites": "site_id,base_kw / G,10",
        "storage": "storage_id,site_id,battery_kwh,power_kw,soc / S,G,10,10,0",
        "prices": "time,price_per_kwh / 00:00,0.1 / 01:00,0.3",
    }
    plan = distsolve.solve(clock(tmp_path, **files))
    plan = again(clock(tmp_path, start="2026-03-10 01:00", **files), plan, "01:00")
    assert sum(plan.storage_power["power_kw"].to_pylist()) / 4 == approx(-10)


@pytest.mark.parametrize("more", ["serve_partly = true", ""])
def test_a_bus_that_runs_empty_stops_at_0(more, tmp_path):
    distsolve.solve(depot(tmp_path, more=more)).write(tmp_path / "plan")
    write(tmp_path, readings="vehicle_id,time,soc / A,05:05,14")
    for now in ("05:05", "07:00", "10:00"):
        done = cli(
            "solve",
            tmp_path,
            "--previous",
            tmp_path / "plan",
            "--now",
            now,
            "--out",
            tmp_path / "plan",
        )
        said = summary(tmp_path / "plan")
        assert done.returncode == 3 and "run empty, A first, at 2026-03-10 06:45" in done.stderr
        assert said["stranded"] == {
            "A": {"trip": "2", "time": "2026-03-10T06:45:00+01:00", "short_kwh": 42}
        }
        assert said["cost"] == approx(200 * 0.1)
    plan = again(
        tmp_path,
        distsolve.api.calls.read_plan(tmp_path / "plan"),
        "10:30",
        readings="vehicle_id,time,soc / A,10:30,5",
    )
    assert "stranded" not in plan.summary


def test_a_first_plan_that_runs_a_battery_empty_says_so(tmp_path):
    plan = distsolve.solve(depot(tmp_path, TODAY.replace("70", "170")))
    assert (plan.summary["stranded"]["A"]["short_kwh"], plan.summary["format_version"]) == (50, 3)
    assert last(plan, "arrival_soc", "energy_kwh", "final_soc") == (0, 200, 100)
    with pytest.raises(distsolve.InvalidPlanError, match="must say that vehicle A is stranded"):
        distsolve.check(
            tmp_path, distsolve.Plan(**vars(plan) | {"summary": plan.summary | {"stranded": {}}})
        )


def test_a_late_bus_delays_its_next_trip(tmp_path):
    plan = distsolve.solve(depot(tmp_path))
    edit(tmp_path / "trips.csv", "05:00", "05:45")
    assert "trips may not overlap" in faults(tmp_path)
    plan = again(tmp_path, plan, "05:50")
    assert last(plan, "start") == ("2026-03-10T09:30:00+01:00",)
    assert "leaves 30 minutes late" in plan.summary["notes"][0]
    assert distsolve.solve(
        distsolve.read(tmp_path, live=True), previous=plan, now="06:00"
    ).cost == approx(15)
    assert cli("report", tmp_path, tmp_path / "plan").returncode == 0
    assert cli("export", tmp_path, tmp_path / "plan", "--format", "setpoints").returncode == 0


def test_a_night_that_has_grown_is_a_change_and_is_in_the_trace(tmp_path):
    plan = again(
        tmp_path,
        distsolve.solve(depot(tmp_path)),
        "05:05",
        readings="vehicle_id,time,soc / A,05:05:40,48",
    )
    changes = plan.summary["replan"]
    assert (changes["unchanged"], changes["moved"], changes["changed"]) == (0, 1, ["A"])
    trace = [
        (row["time"][11:16], row["soc"], row["event"]) for row in plan.battery_trace.to_pylist()
    ]
    assert trace[2:7] == [
        ("05:00", 60, "arrives"),
        ("05:05", 60, "expected"),
        ("05:05", 48, "reading"),
        ("05:15", 48, "departs"),
        ("09:00", 13, "arrives"),
    ]


def test_a_trip_that_was_driven_by_another_bus_leaves_no_battery_too_full(tmp_path):
    buses = (
        "vehicle_id,station_id,battery_kwh,soc,target_soc / A,Yard,200,100,100 / B,Yard,200,100,100"
    )
    trips = "A,01:00,05:00,Yard,150 / A,08:00,12:00,Yard,150"
    plan = distsolve.solve(depot(tmp_path, trips, vehicles=buses))
    plan = again(depot(tmp_path, trips.replace("A", "B", 1), vehicles=buses), plan, "07:45")
    assert plan.cost == approx(300 * 0.1)


def test_a_replay_keeps_a_stay_between_two_steps(tmp_path):
    trips = "A,01:00,05:15,Yard,150 / A,06:00,09:00,Yard,90"
    plan = distsolve.simulate(
        depot(tmp_path / "a", trips),
        every=60,
        actual=depot(tmp_path / "b", trips.replace("150", "149")),
    )
    assert plan.schedule["stay"].to_pylist() == [2, 3] and not plan.summary["below_reserve_kwh"]


@pytest.mark.parametrize(
    "name", ["2-replan", "2-visits", "2-duties", "2-solar", "2-driving-replan", "1-smart"]
)
def test_a_released_plan_is_planned_again(name, tmp_path):
    folder = shutil.copytree(ROOT / "tests" / "released" / name, tmp_path / name)
    before = summary(folder / "plan")
    horizon = before["horizon"]
    instance = distsolve.read(folder / "instance")
    minute = (before["replan"] or {}).get(
        "now_minutes", horizon["slots"] * horizon["slot_minutes"] / 3
    )
    plan = distsolve.solve(
        instance, previous=folder / "plan", now=instance._tables.settings.stamp(minute)
    )
    assert plan.summary["served"] == before["served"]
    # The bill now has what readings show, and every way back.
    assert plan.cost == approx(before["cost"], rel=0.1 if instance._tables.has_readings else 1e-3)


def test_the_charge_carries_over_from_a_plan_without_a_trace(tmp_path):
    plan = distsolve.solve(depot(tmp_path))
    old = distsolve.Plan(**vars(plan) | {"battery_trace": None})
    depot(tmp_path, f"{TODAY} / {TOMORROW}", "2026-03-10 07:00")
    assert again(tmp_path, old, "07:00").schedule["arrival_soc"][0].as_py() == approx(25)
