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


def test_a_session_that_can_no_longer_be_completed_is_reported(day):
    first = distsolve.solve(day)
    (day / "sites.csv").write_text("site_id,limit_kw\nG,5\n")
    again = distsolve.solve(day, previous=first, now="01:00")
    assert [each["vehicle_id"] for each in again.summary["replan"]["broken"]] == ["V"]
    assert again.status == "partial"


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
