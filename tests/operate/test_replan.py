import pytest
import tiny
from helpers import cli, clock, edit, generated, rows, summary, with_settings, write
from hypothesis import given, settings
from hypothesis import strategies as st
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
    new = by_vehicle(plan)
    left = {v for v in old if old[v]["depart"] < NOW and v != "T80"}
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


def two_vans(folder, ids=("001", "002"), start="00:00", end="2026-03-10 04:00", chargers=1, kwh=22):
    """The first charges from 00:00 to 01:00 and the second from 01:00 to 02:00."""
    return clock(
        folder,
        f"2026-03-10 {start}",
        end,
        stations=f"station_id,chargers,power_kw / A,{chargers},22",
        vehicles=f"vehicle_id,station_id,energy_kwh,ready / {ids[0]},A,{kwh},00:00 / {ids[1]},A,22,01:00",
        prices="time,price_per_kwh / 00:00,1 / 01:00,2 / 02:00,3",
    )


def starts(plan):
    return {name: row["start"][11:16] for name, row in by_vehicle(plan).items()}


@METHODS
@pytest.mark.parametrize(
    "change",
    [{"kwh": 30}, {"kwh": 0}, {"start": "01:15"}, {"start": "01:15", "end": "2026-03-11 01:15"}],
)
def test_a_session_that_is_over_is_history(tmp_path, method, change):
    plan = before = distsolve.solve(two_vans(tmp_path))
    for now in ("01:20", "01:50", "02:30"):
        plan = distsolve.solve(two_vans(tmp_path, **change), method=method, previous=plan, now=now)
        assert starts(plan) == starts(before) == {"001": "00:00", "002": "01:00"}
        assert (plan.cost, plan.summary["replan"]["broken"]) == (approx(66), [])
    plan.write(tmp_path / "plan")
    assert cli("report", tmp_path, tmp_path / "plan").returncode == 0


@METHODS
def test_a_session_that_began_before_the_horizon_holds_its_charger(tmp_path, method):
    before = distsolve.solve(two_vans(tmp_path))
    edit(two_vans(tmp_path, start="01:15") / "vehicles.csv", "002,", "new,A,11, \n002,")
    plan = distsolve.solve(tmp_path, method=method, previous=before, now="01:15")
    assert starts(plan)["new"] >= "02:00" and by_vehicle(plan)["002"]["first_slot"] == 0


def test_a_vehicle_may_come_again(tmp_path):
    before = distsolve.solve(two_vans(tmp_path))
    edit(tmp_path / "vehicles.csv", "22,00:00", "22,03:00")
    assert starts(distsolve.solve(tmp_path, previous=before, now="02:30"))["001"] == "03:00"


def test_now_does_not_go_back_or_jump_to_tomorrow(tmp_path):
    before = distsolve.solve(two_vans(tmp_path, end="2026-03-11 00:00"))
    early = distsolve.solve(tmp_path, previous=before, now="23:55")
    assert early.summary["replan"]["now_minutes"] == 0
    later = distsolve.solve(tmp_path, previous=early, now="13:00")
    assert distsolve.solve(tmp_path, previous=later, now="23:55").summary["replan"]["kept"] == 2
    with pytest.raises(distsolve.InputError, match="before 2026-03-10T13:00"):
        distsolve.solve(tmp_path, previous=later, now="00:30")


def test_ids_that_went_through_a_spreadsheet(tmp_path):
    before = distsolve.solve(two_vans(tmp_path))
    plan = distsolve.solve(two_vans(tmp_path, ("1", "2")), previous=before, now="01:20")
    assert (
        starts(plan) == {"1": "00:00", "2": "01:00"}
        and "'001' is now '1'" in plan.summary["notes"][0]
    )
    lost = distsolve.solve(two_vans(tmp_path, ("a", "b")), previous=before, now="01:20")
    assert "such as 002) are no longer listed" in lost.summary["notes"][0]
    for old, new in [(("01", "001"), ("1", "2")), (("861234567890123", "2"), ("8.61235E+14", "2"))]:
        before = distsolve.solve(two_vans(tmp_path, old))
        with pytest.raises(distsolve.InputError, match="a spreadsheet may have changed"):
            distsolve.solve(two_vans(tmp_path, new), previous=before, now="01:20")


def test_a_running_session_is_not_rewritten_onto_another_charger(tmp_path):
    day = two_vans(tmp_path / "day", chargers=2)
    plan = tmp_path / "plan"
    distsolve.solve(day).write(plan)
    edit(plan / "schedule.csv", "002,A,1,", "002,A,2,")
    done = cli(
        "solve", two_vans(day), "--previous", plan, "--now", "01:20", "--out", plan, "--quiet"
    )
    assert "warning: 002 had left for its charger, but its charger is no longer" in done.stderr
    assert rows(plan / "schedule.csv")[1]["start"][11:16] == "01:30"


@METHODS
@pytest.mark.parametrize("size", [1, 150])
@pytest.mark.parametrize(("kwh", "served"), [(21, "old"), (11, "new")])
def test_a_newcomer_displaces_nobody_unless_more_are_served(tmp_path, method, size, kwh, served):
    how = {"end": "2026-03-10 01:00", "stations": f"station_id,chargers,power_kw / A,{size},22"}
    fleet = "vehicle_id,station_id,energy_kwh / " + " / ".join(f"old{i},A,22" for i in range(size))
    before = distsolve.solve(clock(tmp_path, vehicles=fleet, **how))
    fleet += "".join(f" / new{i},A,{kwh}" for i in range(2 * size))
    plan = distsolve.solve(
        clock(tmp_path, vehicles=fleet, **how), method=method, previous=before, now="00:00"
    )
    assert {name[:3] for name in by_vehicle(plan)} == {served}


@pytest.mark.parametrize("method", ["exact", "priced"])
@pytest.mark.parametrize(("move_cost", "start"), [(10.9, "03:00"), (11.1, "00:00")])
def test_a_move_must_save_move_cost(tmp_path, method, move_cost, start):
    how = {"more": f"move_cost = {move_cost} / slot_minutes = 60"}
    before = distsolve.solve(
        clock(tmp_path, prices="time,price_per_kwh / 00:00,2 / 01:00,3", **how)
    )
    clock(tmp_path, prices="time,price_per_kwh / 00:00,2 / 03:00,1", **how)
    plan = distsolve.solve(tmp_path, method=method, previous=before, now="00:00")
    assert starts(plan) == {"V": start} and plan.lower_bound == approx(11)
    assert plan.status == ("optimal" if start == "03:00" else "feasible")


@pytest.mark.parametrize("form", [tiny.slot_form, tiny.clock_form])
@settings(max_examples=30)
@given(seed=st.integers(0, 10**6))
def test_exact_with_move_cost_equals_brute_force(form, seed):
    """The previous plan is the paper's, and a stay is worth 0.75."""
    case = form(seed)
    before = distsolve.solve(case.instance, method="paper")
    had = {
        (r["vehicle_id"], r["station_id"], r["first_slot"] - 1) for r in before.schedule.to_pylist()
    }
    options = {
        v: [o._replace(cost=o.cost - 0.75 * ((v, o.station, o.slots[0]) in had)) for o in each]
        for v, each in case.options.items()
    }
    instance = with_settings(case.instance, move_cost=0.75)
    now = 1 if form is tiny.slot_form else tiny.START
    plan = distsolve.solve(instance, method="exact", previous=before, now=now)
    best = tiny.brute_force(case._replace(options=options), [v for v, *_ in had])
    stays = plan.summary["replan"]["unchanged"]
    assert (plan.schedule.num_rows, plan.cost - 0.75 * stays) == (
        best[0],
        approx(best[1], abs=1e-6),
    )


def test_move_cost_calms_a_city(tmp_path):
    folder = generated(tmp_path, "city", 400)
    before = distsolve.solve(folder)
    busiest = max(rows(folder / "stations.csv"), key=lambda row: int(row["chargers"]))
    old = f"{busiest['station_id']},{busiest['chargers']},"
    edit(folder / "stations.csv", old, f"{busiest['station_id']},1,")
    how = {"method": "priced", "previous": before, "now": "12:00", "gap": 0.0005}
    free = distsolve.solve(folder, **how)
    edit(folder / "instance.toml", "currency", "move_cost = 0.25\ncurrency")
    calm = distsolve.solve(folder, **how)
    moved = [plan.summary["replan"]["moved"] for plan in (calm, free)]
    assert moved[0] < moved[1] / 2 and calm.cost < free.cost + 0.25 * moved[1]
    assert distsolve.check(folder, calm).lower_bound == approx(calm.lower_bound)


@METHODS
def test_a_replan_without_time_is_the_previous_plan_patched_up(tmp_path, method):
    folder = generated(tmp_path, "city", 80)
    before = distsolve.solve(folder)
    edit(folder / "vehicles.csv", "\n", "\nnew,52.5,13.4,10,50,,\n")
    plan = distsolve.solve(folder, method=method, previous=before, now="12:00", time_limit=1e-6)
    changes = plan.summary["replan"]
    assert (changes["unchanged"], changes["added"]) == (80, 1)
