"""A reading is the truth at its time, in place and where vehicles may drive."""

import pytest
from helpers import cli, clock, edit, faults, write
from pytest import approx

import distsolve

VANS = "vehicle_id,station_id,battery_kwh,soc,target_soc,due / "
DEAR_LATER = "time,price_per_kwh / 00:00,0.1 / 01:00,0.3"


def yard(folder, kind="smart", may_drive=False, more="", **files):
    """A van that is planned to go from 40% to 60% by 01:00, and to 80% after that."""
    usual = {
        "stations": f"station_id,chargers,power_kw,charging,markup_per_kwh / A,2,20,{kind},0 / B,1,20,{kind},5",
        "vehicles": VANS + "V,A,100,40,80,",
        "prices": DEAR_LATER,
    }
    if may_drive:
        usual["travel"] = "from_station,to_station,minutes,km / A,B,5,2"
    return clock(folder, more=more, **(usual | files))


def again(folder, plan, readings, now="01:00"):
    write(folder, readings=readings)
    plan = distsolve.solve(folder, previous=plan, now=now)
    plan.write(folder / "plan")
    assert distsolve.check(folder, folder / "plan").cost == approx(plan.cost)
    return plan


def still_to_draw(plan, slot=4):
    """The kWh after a slot."""
    listed = plan.power.to_pylist() if plan.power else []
    if listed:
        return sum(row["power_kw"] / 4 for row in listed if row["slot"] > slot)
    return sum(
        min(row["energy_kwh"], row["energy_kwh"] - 5 * (slot + 1 - row["first_slot"]))
        for row in plan.schedule.to_pylist()
    )


@pytest.mark.parametrize("may_drive", [False, True])
@pytest.mark.parametrize("kind", ["smart", "fixed"])
@pytest.mark.parametrize(
    ("column", "value", "rest"),
    [("soc", 60, 20), ("soc", 50, 30), ("soc", 70, 10), ("delivered_kwh", 12, 28)],
)
def test_what_was_drawn_is_counted_once(column, value, rest, kind, may_drive, tmp_path):
    plan = distsolve.solve(yard(tmp_path, kind, may_drive))
    readings = f"vehicle_id,time,{column} / V,01:00,{value}"
    plan = again(tmp_path, plan, readings)
    assert still_to_draw(plan) == approx(rest)
    assert plan.schedule["final_soc"][-1].as_py() == approx(80)
    assert again(tmp_path, plan, readings, "01:15").cost == approx(plan.cost)


@pytest.mark.parametrize("may_drive", [False, True])
def test_the_plan_is_followed_from_a_reading_until_now(may_drive, tmp_path):
    plan = distsolve.solve(yard(tmp_path, may_drive=may_drive))
    plan = again(tmp_path, plan, "vehicle_id,time,soc / V,00:15,99 / V,00:30,42")
    assert still_to_draw(plan) == approx(80 - 42 - 10)


@pytest.mark.parametrize("may_drive", [False, True])
def test_a_reading_says_which_charger_it_is_on(may_drive, tmp_path):
    plan = distsolve.solve(
        yard(tmp_path, may_drive=may_drive, vehicles=VANS + "V,A,100,40,80, / W,A,100,40,80,")
    )
    assert plan.schedule["charger"].to_pylist() == [1, 2]
    plan = again(tmp_path, plan, "vehicle_id,time,station_id,charger / V,00:50,A,2")
    assert plan.schedule["charger"].to_pylist() == [2, 1]


@pytest.mark.parametrize("may_drive", [False, True])
def test_now_needs_no_previous_plan(may_drive, tmp_path):
    plan = distsolve.solve(yard(tmp_path, may_drive=may_drive), now="01:00")
    assert plan.cost == approx(40 * 0.3)
    write(tmp_path, readings="vehicle_id,time,soc / V,02:00,70")
    plan = distsolve.solve(tmp_path)
    assert (plan.cost, plan.summary["replan"]["now_minutes"]) == (approx(3), 120)


def test_a_plan_is_told_to_be_older_than_the_readings(tmp_path):
    plan = distsolve.solve(yard(tmp_path))
    write(tmp_path, readings="vehicle_id,time,soc / V,02:00,70")
    assert "newer" in " ".join(distsolve.check(tmp_path, plan).unverified)


def test_the_check_holds_a_replan_to_its_readings(tmp_path):
    plan = again(tmp_path, distsolve.solve(yard(tmp_path)), "vehicle_id,time,soc / V,01:00,60")
    edit(tmp_path / "readings.csv", "60", "50")
    with pytest.raises(distsolve.InvalidPlanError, match=r"10\.0000 kWh short"):
        distsolve.check(tmp_path, plan)


@pytest.mark.parametrize(
    ("readings", "fault"),
    [
        ("vehicle_id,time,soc / V,00:30,140", "soc"),
        ("vehicle_id,time,soc / X,00:30,50", "the vehicles"),
        ("vehicle_id,time,soc / V,00:30,50 / V,00:30,55", "battery and time"),
        ("vehicle_id,time,soc,delivered_kwh / V,00:30,,", "has no soc"),
        ("vehicle_id,time,station_id,charger / V,00:30,A,3", "does not exist"),
        ("vehicle_id,time,delivered_kwh / V,00:30,-1", "delivered_kwh"),
        ("vehicle_id,time,delivered_kwh / V,00:30,60", "more than any charger"),
    ],
)
def test_impossible_readings(readings, fault, tmp_path):
    vehicles = "vehicle_id,station_id,battery_kwh,soc,target_soc,ready / V,A,100,40,80,00:00"
    assert fault in faults(yard(tmp_path, vehicles=vehicles, readings=readings))


def test_a_reading_from_the_future(tmp_path):
    done = cli(
        "solve",
        yard(tmp_path, readings="vehicle_id,time,soc / V,02:00,50"),
        "--now",
        "01:00",
        "--out",
        tmp_path / "plan",
    )
    assert done.returncode == 2 and "is after --now" in done.stderr


def bus(folder, trips, **files):
    vehicles = VANS + "V,A,100,60,60,"
    return yard(
        folder,
        "flexible",
        vehicles=vehicles,
        trips="vehicle_id,depart,arrive,to,energy_kwh / " + trips,
        **files,
    )


def test_a_bus_that_is_late_and_has_used_more(tmp_path):
    plan = distsolve.solve(bus(tmp_path, "V,00:00,00:30,A,20 / V,03:00,03:30,A,10"))
    edit(tmp_path / "trips.csv", "00:30", "01:00")
    plan = again(tmp_path, plan, "vehicle_id,time,soc / V,01:00,30")
    assert (plan.cost, still_to_draw(plan)) == (approx(40 * 0.3), approx(40))


def test_a_cancelled_trip(tmp_path):
    plan = distsolve.solve(bus(tmp_path, "V,00:00,00:30,A,20 / V,02:00,03:00,A,10"))
    bus(tmp_path, "V,00:00,00:30,A,20")
    assert distsolve.solve(tmp_path, previous=plan, now="01:00").cost == approx(10 * 0.1 + 10 * 0.3)


def test_storage_is_measured_too(tmp_path):
    folder = yard(
        tmp_path,
        stations="station_id,chargers,power_kw,charging,site_id / A,1,20,smart,G",
        sites="site_id,limit_kw / G,",
        storage="storage_id,site_id,battery_kwh,power_kw,soc / S,G,10,10,0",
    )
    plan = distsolve.solve(folder)
    assert plan.cost == approx(30 * 0.1 + 10 * 0.3)
    assert again(folder, plan, "storage_id,time,soc / S,01:00,50").cost == approx(
        30 * 0.1 + 15 * 0.3
    )


def test_a_van_that_is_six_minutes_short_gets_what_it_can(tmp_path):
    files = {"vehicles": VANS + "V,A,100,40,82,02:00"}
    assert distsolve.solve(yard(tmp_path, **files)).summary["unserved"] == 1
    done = cli(
        "solve", yard(tmp_path, more="serve_partly = true", **files), "--out", tmp_path / "plan"
    )
    assert "V by 2.0" in done.stdout and "leave short" in done.stderr


def test_like_vans_share_a_shortage(tmp_path):
    folder = yard(
        tmp_path,
        more="serve_partly = true",
        stations="station_id,chargers,power_kw,charging,site_id / A,2,20,smart,G",
        sites="site_id,limit_kw / G,15",
        vehicles=VANS + "V,A,100,40,80, / W,A,100,40,80,",
    )
    plan = distsolve.solve(folder)
    assert plan.schedule["energy_kwh"].to_pylist() == approx([30, 30], abs=0.02)
    assert sum(plan.summary["short_kwh"].values()) == approx(20)
    with pytest.raises(distsolve.InvalidPlanError, match="kWh short"):
        distsolve.check(
            folder, distsolve.Plan(**vars(plan) | {"summary": plan.summary | {"short_kwh": {}}})
        )
