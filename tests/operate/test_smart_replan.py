"""Planning again while smart sessions run."""

import pytest
from helpers import clock, edit

import distsolve


@pytest.fixture
def day(tmp_path):
    return clock(
        tmp_path,
        more="slot_minutes = 60",
        stations="station_id,chargers,power_kw,charging,site_id / A,2,22,smart,G",
        vehicles="vehicle_id,station_id,energy_kwh,ready / V,A,40,00:00",
        demand_charges="site_id,price_per_kw / G,10",
    )


def power(plan):
    return [r["power_kw"] for r in plan.power.to_pylist() if r["vehicle_id"] == "V"]


def test_what_was_drawn_stays_and_the_rest_makes_room(day):
    first = distsolve.solve(day)
    assert power(first) == pytest.approx([10] * 4)
    edit(day / "vehicles.csv", "V,A,40,00:00", "V,A,40,00:00\nW,A,15,03:00")
    again = distsolve.solve(day, previous=first, now="01:00")
    assert power(again) == pytest.approx([10, 15, 15])
    assert again.summary["costs"]["demand"] == pytest.approx(150)
    assert again.status == "optimal"


def test_a_peak_that_is_set_is_free_to_use_and_stays_on_the_bill(day):
    edit(day / "vehicles.csv", "V,A,40,00:00", "V,A,20,01:00\nW,A,20,00:00")
    edit(day / "vehicles.csv", "energy_kwh,ready", "energy_kwh,ready,due")
    edit(day / "vehicles.csv", "W,A,20,00:00", "W,A,20,00:00,01:00")
    first = distsolve.solve(day)
    (day / "vehicles.csv").write_text("vehicle_id,station_id,energy_kwh,ready\nV,A,20,02:00\n")
    edit(day / "instance.toml", "2026-03-10 00:00", "2026-03-10 01:00")
    (day / "prices.csv").write_text("time,price_per_kwh\n00:00,0.3\n03:00,0.1\n")
    again = distsolve.solve(day, previous=first, now="01:00")
    assert power(again) == pytest.approx([20])
    assert again.summary["costs"]["demand"] == pytest.approx(200)


def test_a_session_that_began_before_the_horizon_keeps_its_energy(day):
    first = distsolve.solve(day)
    edit(day / "vehicles.csv", "00:00", "2026-03-10 00:00")
    edit(day / "instance.toml", "2026-03-10 00:00", "2026-03-10 02:00")
    again = distsolve.solve(day, previous=first, now="02:00")
    assert power(again) == pytest.approx([10] * 4) and again.cost == pytest.approx(first.cost)


def test_a_session_that_can_no_longer_be_completed_takes_what_it_can(day):
    first = distsolve.solve(day)
    (day / "sites.csv").write_text("site_id,limit_kw\nG,5\n")
    again = distsolve.solve(day, previous=first, now="01:00")
    assert power(again) == pytest.approx([10, 5, 5, 5], abs=1e-4)
    assert again.summary["short_kwh"] == {"V": pytest.approx(15, abs=1e-4)}
    assert "leave short, V most, by 15.0 kWh" in again.summary["notes"][-1]


@pytest.mark.parametrize("method", ["exact", "priced"])
def test_nothing_follows_a_slot_below_the_least_power(method, tmp_path):
    folder = clock(
        tmp_path,
        more="slot_minutes = 60 / shortfall_cost_per_kwh = 0.2",
        stations="station_id,chargers,power_kw,charging,min_power_kw / A,1,22,smart,4",
        vehicles="vehicle_id,station_id,energy_kwh,min_energy_kwh / V,A,12,2",
    )
    first = distsolve.solve(folder, method=method)
    assert power(first) == [2]
    (folder / "prices.csv").write_text("time,price_per_kwh\n00:00,0.25\n02:00,0.1\n")
    again = distsolve.solve(folder, method=method, previous=first, now="01:00")
    assert power(again) == [2] and again.cost == pytest.approx(0.5 + 2) and again.gap == 0


HOURLY = {
    "more": "slot_minutes = 60 / shortfall_cost_per_kwh = 20",
    "demand_charges": "site_id,price_per_kw / G,10",
}
FLEET = "vehicle_id,station_id,energy_kwh,ready,due,min_energy_kwh / "


def yard(folder, vehicles, charging="smart", **files):
    stations = f"station_id,chargers,power_kw,charging,site_id / A,2,20,{charging},G"
    return clock(folder, vehicles=FLEET + vehicles, **{"stations": stations} | HOURLY | files)


@pytest.mark.parametrize("method", ["exact", "priced"])
@pytest.mark.parametrize("charging", ["smart", "fixed"])
@pytest.mark.parametrize("later", ["V,A,10,02:00,,", "W,A,10,02:00,,"], ids=["again", "removed"])
def test_the_bill_keeps_a_session_whose_row_is_gone(later, charging, method, tmp_path):
    plan = distsolve.solve(yard(tmp_path, "V,A,20,00:00,01:00,", charging))
    yard(tmp_path, later, charging)
    for now in ("01:00", "01:30", "03:00"):  # through the files, and again and again
        plan.write(tmp_path / "plan")
        plan = distsolve.solve(tmp_path, method=method, previous=tmp_path / "plan", now=now)
        assert (plan.summary["costs"]["demand"], plan.cost) == pytest.approx((200, 207.5))
        assert plan.status == "optimal" and plan.summary["peaks"][0]["peak_kw"] == 20
    (earlier,) = plan.summary["replan"]["earlier_sessions"]
    assert (earlier["vehicle_id"], earlier["energy_kwh"], earlier["cost"]) == ("V", 20, 5)
    assert "as the plan records it" in distsolve.check(tmp_path, plan).unverified[0]

    yard(tmp_path, later, charging, start="2026-03-10 02:00")
    plan = distsolve.solve(tmp_path, method=method, previous=plan, now="03:00")
    assert plan.cost == pytest.approx(202.5)  # its energy is before the horizon, and its peak stays


def test_a_peak_stays_when_its_station_is_gone(tmp_path):
    first = distsolve.solve(yard(tmp_path, "V,A,20,00:00,01:00,"))
    stations = "station_id,chargers,power_kw,charging,site_id / B,1,20,smart,G"
    yard(tmp_path, "W,B,10,02:00,,", stations=stations)
    assert distsolve.solve(tmp_path, previous=first, now="02:00").cost == pytest.approx(207.5)


@pytest.mark.parametrize(
    ("row", "served", "energy_cost"),
    [
        ("V,A,20,00:00,01:00,", 1, 2),  # has left, full
        ("V,A,20,00:00,01:40,", 1, 2),
        ("V,A,0,00:00,,", 0, 2),  # needs nothing any more
        ("V,A,2,02:00,03:00,", 1, 2 + 2 * 30),  # has left, and comes again
    ],
)
def test_a_vehicle_that_leaves_early_stays_on_the_bill(row, served, energy_cost, tmp_path):
    prices = "time,price_per_kwh / 00:00,0.1 / 01:00,30"
    first = distsolve.solve(yard(tmp_path, "V,A,20,00:00,,", prices=prices))
    assert power(first) == [20]
    plan = distsolve.solve(yard(tmp_path, row, prices=prices), previous=first, now="02:00")
    assert (plan.status, plan.summary["served"]) == ("optimal", served)
    assert (plan.cost, plan.summary["replan"]["broken"]) == (pytest.approx(200 + energy_cost), [])


def test_a_vehicle_that_leaves_early_with_its_minimum_is_short(tmp_path):
    first = distsolve.solve(yard(tmp_path, "V,A,40,00:00,,15"))
    plan = distsolve.solve(yard(tmp_path, "V,A,40,00:00,02:00,15"), previous=first, now="03:00")
    (row,) = plan.schedule.to_pylist()
    assert (row["last_slot"], row["energy_kwh"], row["short_kwh"]) == pytest.approx((2, 20, 20))
    assert plan.cost == pytest.approx(100 + 5 + 400) and power(plan) == pytest.approx([10, 10])


def test_a_vehicle_that_leaves_without_enough_is_broken_and_still_billed(tmp_path):
    first = distsolve.solve(yard(tmp_path, "V,A,40,00:00,,"))
    plan = distsolve.solve(yard(tmp_path, "V,A,40,00:00,02:00,"), previous=first, now="03:00")
    assert len(plan.summary["replan"]["broken"]) == 1 and plan.cost == pytest.approx(100 + 5)


def test_a_vehicle_that_is_late_has_drawn_nothing(tmp_path):
    first = distsolve.solve(yard(tmp_path, "V,A,8,00:00,,"))
    plan = distsolve.solve(yard(tmp_path, "V,A,8,02:00,,"), previous=first, now="01:00")
    assert plan.cost == pytest.approx(40 + 2) and not plan.summary["replan"]["earlier_sessions"]


def test_a_fixed_session_may_leave_full_within_its_last_slot(tmp_path):
    first = distsolve.solve(yard(tmp_path, "V,A,10,00:00,01:00,", "fixed"))
    plan = distsolve.solve(
        yard(tmp_path, "V,A,10,00:00,00:40,", "fixed"), previous=first, now="00:45"
    )
    assert (plan.status, plan.cost) == ("optimal", pytest.approx(first.cost))


def test_a_vehicle_comes_again_just_as_the_horizon_starts(tmp_path):
    first = distsolve.solve(yard(tmp_path, "V,A,20,00:00,01:00,"))
    yard(tmp_path, "V,A,10,2026-03-10 01:50,,", start="2026-03-10 02:00")
    assert power(distsolve.solve(tmp_path, previous=first, now="02:00")) == pytest.approx([10])


def test_a_tapering_session_goes_on_when_the_start_moves_past_its_beginning(tmp_path):
    files = {
        "more": "slot_minutes = 60",
        "stations": "station_id,chargers,power_kw,site_id / A,1,50,G",
        "vehicles": "vehicle_id,station_id,battery_kwh,soc,target_soc,model / V,A,100,0,80,M",
        "curves": "model,soc,max_power_kw / M,49.9,50 / M,50,10",
        "sites": "site_id,limit_kw,time / G,50,00:00 / G,12,01:00",
    }
    first = distsolve.solve(clock(tmp_path, **files))
    clock(tmp_path, start="2026-03-10 01:00", **files)
    plan = distsolve.solve(tmp_path, previous=first, now="01:00")
    assert (plan.summary["replan"]["broken"], plan.cost) == ([], pytest.approx(20))
