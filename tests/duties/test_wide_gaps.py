"""The steps that follow where the fluid relaxation and the penalty loop leave a wide gap."""

import pytest
from helpers import changed, clock, edit, generated
from pytest import approx

import distsolve
from distsolve.duties.search import reach, recipe, starts
from distsolve.duties.search.state import Search

BUS = "vehicle_id,station_id,battery_kwh,soc,target_soc,kwh_per_km / "
TRIPS = "vehicle_id,depart,arrive,to,energy_kwh / "
FLAT = "time,price_per_kwh / 00:00,0.1"


@pytest.fixture(autouse=True)
def no_strict_model(monkeypatch):
    monkeypatch.setattr(reach, "PARAMETERS", changed(reach.PARAMETERS, {"small_slots": 0}))


def without_and_with(step, folder, monkeypatch):
    with monkeypatch.context() as patch:
        others = [each for each in recipe.STEPS if not each.name.startswith(step)]
        assert len(others) < len(recipe.STEPS)
        patch.setattr(recipe, "STEPS", others)
        without = distsolve.solve(folder, ray="off")
    plan = distsolve.solve(folder, ray="off")
    assert not plan.summary.get("failures")
    assert distsolve.check(folder, plan).cost == approx(plan.cost)
    return without, plan


def test_a_peak_at_a_fixed_station_is_a_whole_charger(tmp_path, monkeypatch):
    """The fluid relaxation spreads 50 kWh over two hours, at 25 kW. The charger has only 100."""
    folder = clock(
        tmp_path,
        stations="station_id,chargers,power_kw,charging,site_id / A,1,100,fixed,S",
        sites="site_id,limit_kw / S,",
        demand_charges="site_id,price_per_kw / S,1",
        vehicles=BUS + "V,A,100,100,100,1",
        trips=TRIPS + "V,00:00,02:00,A,50",
        prices=FLAT,
    )
    without, plan = without_and_with("the bound with cuts", folder, monkeypatch)
    assert without.lower_bound == approx(5 + 25)
    assert (plan.cost, plan.lower_bound, plan.status) == (approx(105), approx(105), "optimal")


def test_a_curve_limits_what_a_cheap_hour_gives(tmp_path, monkeypatch):
    """Whatever the bus brings along, the last hour cannot fill it at the charger's full power."""
    folder = clock(
        tmp_path,
        stations="station_id,chargers,power_kw,charging / A,1,100,flexible",
        vehicles=BUS.replace(" /", ",model /") + "V,A,100,100,100,1,M",
        trips=TRIPS + "V,00:00,01:00,A,90",
        curves="model,soc,max_power_kw / M,0,100 / M,50,100 / M,100,20",
        prices="time,price_per_kwh / 00:00,0.5 / 03:00,0.1",
    )
    without, plan = without_and_with("the bound with cuts", folder, monkeypatch)
    assert without.lower_bound * 1.05 < plan.lower_bound <= plan.cost


def test_whole_runs_share_scarce_chargers_more_cheaply(tmp_path, monkeypatch):
    folder = generated(tmp_path, "buses", 24)
    edit(folder / "stations.csv", "24,150,smart", "3,150,flexible")
    without, plan = without_and_with("pricing whole runs", folder, monkeypatch)
    assert plan.summary["served"] == without.summary["served"] == 24
    assert plan.cost < without.cost


def test_pressing_that_the_time_limit_ends_has_not_stalled(tmp_path, monkeypatch):
    folder = generated(tmp_path, "buses", 24)
    for kind in ("smart", "flexible"):
        edit(folder / "stations.csv", kind, "fixed")
    endless = changed(starts.PARAMETERS, {"pressing": {"patience": 10**9}})
    monkeypatch.setattr(starts, "PARAMETERS", endless)
    monkeypatch.setattr(Search, "is_wide_open", lambda _: True)
    plan = distsolve.solve(folder, ray="off", time_limit=4, gap=0)
    assert plan.summary["stop_reason"] == "time_limit"


def test_pressing_lowers_a_peak_that_no_one_vehicle_can(tmp_path, monkeypatch):
    folder = generated(tmp_path, "buses", 24)
    for kind in ("smart", "flexible"):
        edit(folder / "stations.csv", kind, "fixed")
    without, plan = without_and_with("pressing the peaks", folder, monkeypatch)
    assert plan.summary["served"] == without.summary["served"]
    assert plan.cost < without.cost
