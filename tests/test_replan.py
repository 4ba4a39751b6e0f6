import pytest
from helpers import cli, clock, edit, generated, rows, summary, write
from pytest import approx

import distsolve

METHODS = pytest.mark.parametrize("method", ["exact", "priced", "paper"])
NOW = "2026-03-11T01:30:00+01:00"


def by_vehicle(plan):
    return {
        row["vehicle_id"]: {k: v for k, v in row.items() if k != "kept"}
        for row in plan.schedule.to_pylist()
    }


@METHODS
def test_those_who_left_stay_and_nothing_starts_in_the_past(tmp_path, method):
    folder = generated(tmp_path, "city", 80)
    before = distsolve.solve(folder, method="priced", gap=0.01)
    old = by_vehicle(before)
    lines = (folder / "vehicles.csv").read_text().splitlines()
    new_one = "new," + ",".join(lines[1].split(",")[1:3]) + ",20,50,,"
    write(
        folder,
        vehicles=" / ".join([*lines[:-1], new_one]),
        prices="time,price_per_kwh / 00:00,0.9 / 05:00,0.1",
    )
    plan = distsolve.solve(folder, method=method, gap=0.01, previous=before, now=NOW)
    new, left = by_vehicle(plan), {v for v in old if old[v]["depart"] < NOW and v != "T80"}
    place = ("station_id", "charger", "start", "depart")
    assert 10 < len(left) < 70 and plan.status != "partial"
    assert all(new[v][key] == old[v][key] for v in left for key in place)
    assert all(row["depart"] >= NOW for v, row in new.items() if v not in left)
    changes = plan.summary["replan"]
    assert (changes["kept"], changes["added"], changes["cancelled"]) == (len(left), 1, 1)
    assert (
        changes["moved"]
        == sum(
            new[v]["start"] != old[v]["start"] or new[v]["station_id"] != old[v]["station_id"]
            for v in old
            if v in new
        )
        > 0
    )
    if method == "priced":
        assert distsolve.check(folder, plan).lower_bound == approx(plan.lower_bound)


@METHODS
def test_at_equal_cost_everyone_keeps_their_place(tmp_path, method):
    fleet = "vehicle_id,station_id,energy_kwh / " + " / ".join(f"V{i},A,11" for i in range(6))
    how = {"stations": "station_id,chargers,power_kw / A,2,22", "vehicles": fleet}
    before = distsolve.solve(
        clock(tmp_path, prices="time,price_per_kwh / 00:00,2 / 02:00,1", **how)
    )
    plan = distsolve.solve(
        clock(tmp_path, prices="time,price_per_kwh / 00:00,1", **how),
        method=method,
        previous=before,
        now="00:00",
    )
    assert by_vehicle(plan) == by_vehicle(before)
    assert plan.summary["replan"]["unchanged"] == 6


@METHODS
def test_a_charger_goes_out_of_order(tmp_path, method):
    fleet = "vehicle_id,station_id,energy_kwh,ready,due / " + " / ".join(
        f"{name}{i},A,22,{ready},{due}"
        for name, ready, due in (("done", "", "01:00"), ("busy", "01:00", ""))
        for i in (1, 2)
    )
    folder = clock(
        tmp_path,
        stations="station_id,chargers,power_kw / A,2,22",
        vehicles=fleet,
        prices="time,price_per_kwh / 00:00,1 / 02:00,2",
    )
    before = distsolve.solve(folder)
    edit(folder / "stations.csv", "A,2", "A,1")
    plan = distsolve.solve(folder, method=method, previous=before, now="01:20")
    (broken,) = plan.summary["replan"]["broken"]
    assert (
        by_vehicle(before)[broken["vehicle_id"]]["charger"] == 2 and "charger" in broken["detail"]
    )
    assert by_vehicle(plan)[broken["vehicle_id"]]["first_slot"] >= 9
    assert (plan.summary["replan"]["kept"], plan.summary["served"]) == (3, 4)


def test_the_horizon_may_move_on(depot):
    before = distsolve.solve(depot, method="priced", gap=0.05)
    edit(depot / "instance.toml", "18:00", "18:15")
    plan = distsolve.solve(depot, method="priced", gap=0.05, previous=before, now="18:15")
    assert [row["start"] for row in by_vehicle(plan).values()] == before.schedule[
        "start"
    ].to_pylist()
    edit(depot / "instance.toml", "18:15", "18:20")
    with pytest.raises(distsolve.InputError, match="whole slots"):
        distsolve.solve(depot, previous=before, now="18:20")


def test_the_slot_form_in_place(paper, tmp_path):
    plan = tmp_path / "plan"
    distsolve.solve(paper).write(plan)
    before = rows(plan / "schedule.csv")
    assert "Changes" in cli("solve", paper, "--previous", plan, "--now", 10, "--out", plan).stdout
    assert [{key: row[key] for key in before[0]} for row in rows(plan / "schedule.csv")] == before
    assert 0 < summary(plan)["replan"]["kept"] < 25
    assert cli("check", paper, plan).returncode == 0
    assert cli("solve", paper, "--previous", plan, "--now", 99, "--out", plan).returncode == 2
