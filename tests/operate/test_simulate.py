"""A replay bills what was drawn, and knows nothing before its time.

DISTSOLVE_TEST_SEEDS=1000:4000 runs those seeds in place of the usual ones.
"""

import random
import shutil

import pytest
import random_cases
from helpers import INSTANCES, cli, clock, edit, rows, summary
from pytest import approx

import distsolve

# In 121 and 123 an empty bus is plugged in. In 192 one lets the first open hours of a stay pass.
SEEDS = random_cases.seeds([*range(12), 121, 123, 192])
CARS = "vehicle_id,station_id,energy_kwh,ready,due / "


def car_park(folder, cars, **files):
    usual = {
        "stations": "station_id,chargers,power_kw,charging,site_id / A,3,20,smart,G",
        "sites": "site_id,limit_kw / G,",
        "demand_charges": "site_id,price_per_kw / G,1",
        "vehicles": CARS + cars,
    }
    return clock(folder, **(usual | files))


def drawn_before(plan, slot):
    return [row for row in plan.power.to_pylist() if row["slot"] <= slot]


def test_it_charges_too_slowly_before_the_others_come(tmp_path):
    """Alone, V would draw 5 kW throughout. With hindsight it is done before W comes."""
    folder = car_park(tmp_path, "V,A,20,00:00,04:00 / W,A,20,02:00,04:00")
    plan = distsolve.simulate(folder)
    figures = plan.summary["simulation"]
    assert (plan.cost, figures["hindsight_cost"], figures["uncontrolled_cost"]) == approx(
        (25, 20, 30)
    )
    assert (figures["replans"], figures["short_kwh"], plan.lower_bound) == (2, 0, None)
    assert distsolve.simulate(folder, known="start").cost == approx(20)
    edit(folder / "prices.csv", "0.25", "0.25\n02:00,0.26")
    assert distsolve.simulate(folder, expected_peak=10).cost == approx(20.2)


@pytest.mark.parametrize("may_drive", [False, True])
@pytest.mark.parametrize(
    "later", ["W,A,35,02:00,04:00", "W,A,5,02:30,03:00", "A1,A,9,02:00,03:30 / Z,A,1,03:00,04:00"]
)
def test_a_vehicle_changes_nothing_before_it_is_known(later, may_drive, tmp_path):
    files = {}
    if may_drive:
        files["stations"] = (
            "station_id,chargers,power_kw,charging,site_id / A,3,20,smart,G / B,1,3,smart,G"
        )
        files["travel"] = "from_station,to_station,minutes,km / A,B,5,2"
    early = "V,A,20,00:00,04:00 / U,A,8,00:40,03:00 / "
    one, other = (
        distsolve.simulate(car_park(tmp_path, early + each, **files))
        for each in ("W,A,20,02:00,04:00", later)
    )
    assert drawn_before(one, 8) == drawn_before(other, 8) != []
    assert one.cost != approx(other.cost)


def test_a_row_may_be_known_before_it_arrives(tmp_path):
    vehicles = CARS.replace(" /", ",known /") + "V,A,20,00:00,04:00, / W,A,20,02:00,04:00,00:00"
    assert distsolve.simulate(car_park(tmp_path, "", vehicles=vehicles)).cost == approx(20)


def test_the_actual_day_is_what_is_billed(tmp_path):
    """V leaves early and W never comes. The price turns out higher."""
    expected = car_park(tmp_path / "expected", "V,A,20,00:00,04:00 / W,A,1,03:00,04:00")
    actual = car_park(
        tmp_path / "actual", "V,A,20,00:00,02:00", prices="time,price_per_kwh / 00:00,0.5"
    )
    done = cli("simulate", expected, "--actual", actual, "--out", tmp_path / "plan")
    assert done.returncode == 0, done.stderr
    said = summary(tmp_path / "plan")
    (row,) = rows(tmp_path / "plan" / "schedule.csv")
    energy = float(row["energy_kwh"])
    assert 10 <= energy <= 10.5 and said["simulation"]["short_kwh"] == approx(20 - energy)
    assert said["costs"]["energy"] == approx(0.5 * energy) and "with hindsight" in done.stdout
    assert cli("check", actual, tmp_path / "plan").returncode == 0
    assert cli("report", actual, tmp_path / "plan").returncode == 0


def test_many_days_run_side_by_side_on_ray(tmp_path):
    days = [
        car_park(tmp_path / f"day{n}", f"V,A,20,00:00,04:00 / W,A,{n}0,02:00,04:00") for n in (1, 2)
    ]
    done = cli("simulate", *days, "--out", tmp_path / "all", "--ray", "local")
    assert done.returncode == 0, done.stderr
    results = rows(tmp_path / "all" / "results.csv")
    assert [float(row["cost"]) for row in results] == approx([17.5, 25])
    assert [float(row["hindsight_cost"]) for row in results] == approx([15, 20])
    assert summary(tmp_path / "all" / "day1")["ray"]["tasks"] == 1


@pytest.mark.parametrize(
    ("flags", "fault"),
    [
        (["--every", 20], "multiple"),
        (["--every", 0], "above 0"),
        (["--actual", INSTANCES / "depot"], "same horizon"),
    ],
)
def test_bad_options(flags, fault, tmp_path):
    done = cli(
        "simulate",
        car_park(tmp_path / "in", "V,A,20,00:00,04:00"),
        "--out",
        tmp_path / "plan",
        *flags,
    )
    assert done.returncode == 2 and fault in done.stderr


def test_vehicles_that_drive_and_surprise(tmp_path):
    actual = shutil.copytree(INSTANCES / "depot", tmp_path / "actual")
    edit(actual / "vehicles.csv", "22:00,07:00", "23:10,07:00")
    plan = distsolve.simulate(INSTANCES / "depot", actual=actual, every=30)
    assert plan.summary["served"] == 7
    assert plan.cost >= plan.summary["simulation"]["hindsight_cost"] - 1e-6


@pytest.mark.parametrize("seed", SEEDS)
def test_a_replay_of_duties_keeps_every_rule(seed, tmp_path):
    """`simulate` has checked its plan against the actual day, or it would have raised."""
    case = random_cases.draw(seed, using=["trips"])
    expected = random_cases.save(case, tmp_path / "expected")
    rng = random.Random(seed)
    for v in case.vehicles:
        v.soc = rng.choice([v.soc, max(v.soc - 4, 2)])  # 1 would be taken for a fraction
        v.trips = [trip for trip in v.trips if rng.random() < 0.9 or trip is v.trips[0]]
        for before, trip, after in zip(
            [None, *v.trips], v.trips, [*v.trips[1:], None], strict=False
        ):
            trip.depart = max(
                trip.depart + rng.choice([0, 0, -20]), before.arrive if before else v.ready
            )
            trip.arrive = min(
                trip.arrive + rng.choice([0, 0, 25]), after.depart if after else v.due
            )
            trip.kwh = rng.choice([trip.kwh, trip.kwh, 0, 10])
    for site in case.sites.values():
        site.base[6:] = [rng.choice([0, 4, 15])] * 6
    actual = random_cases.save(case, tmp_path / "actual")
    plan = distsolve.simulate(
        expected, actual=actual, every=rng.choice([30, 60]), ray="off", engine="highs"
    )
    figures = plan.summary["simulation"]
    assert distsolve.check(actual, plan).cost == approx(plan.cost, abs=1e-3)
    assert figures["replans"] >= 1 and figures["short_kwh"] >= 0
