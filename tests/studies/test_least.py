"""The least value that serves a fleet, against hand calculation and a separate exact model."""

import copy
import math
import random
from itertools import pairwise

import exact_model
import pytest
import random_cases
from helpers import INSTANCES, clock, generated, write

import distsolve
from distsolve.solving.question import Question
from distsolve.studies.least import find_least
from distsolve.studies.scale import AMOUNTS, Scale

SMART = "station_id,chargers,power_kw,charging,site_id / A,3,22,smart,G"
VANS = "vehicle_id,station_id,energy_kwh / U,A,30 / V,A,30 / W,A,21"


def least(instance, key, **how):
    (row,) = distsolve.study(instance, least=key, **{"workers": 1} | how).to_pylist()
    assert row["error"] == ""
    return row[key], row["too_little"], row


def test_neighbouring_amounts_are_at_most_half_a_percent_apart():
    assert all(1 < b / a <= 1.005 + 1e-12 for a, b in pairwise(AMOUNTS[1:]))


@pytest.mark.parametrize("workers", [1, 2])
def test_the_least_limit_spreads_the_energy_over_the_horizon(tmp_path, workers):
    folder = clock(tmp_path, stations=SMART, vehicles=VANS, sites="site_id,base_kw / G,5")
    value, too_little, row = least(folder, "sites.G.limit_kw", workers=workers)
    assert (value, too_little) == (25.3, 25.2)  # 81 kWh in four hours, beside the building
    assert (row["status"], row["note"]) == ("optimal", "")
    assert 25.25 <= row["peak_kw"] <= 25.3


def test_chargers_and_power_for_fixed_sessions(tmp_path):
    folder = clock(tmp_path, vehicles=VANS, stations="station_id,chargers,power_kw / A,1,11")
    assert least(folder, "stations.A.chargers")[:2] == (3, 2)  # 11, 11 and 8 slots, of 16
    assert least(folder, "stations.A.power_kw")[:2] == (21.0, 20.9)  # then 6, 6 and 4


def test_a_vehicle_that_no_value_serves_does_not_count(tmp_path):
    folder = clock(tmp_path, vehicles=f"{VANS} / X,A,500")
    value, too_little, row = least(folder, "stations.A.chargers")
    assert (value, too_little, row["unserved"]) == (1, 0, 1)
    assert row["note"] == "No value that was tried serves more: 1 vehicle is left out."


def test_the_least_battery_of_a_duty(tmp_path):
    folder = clock(
        tmp_path,
        more="reserve_soc = 20",
        stations="station_id,chargers,power_kw,charging / A,1,150,smart",
        vehicles="vehicle_id,station_id,battery_kwh,soc,target_soc / V,A,50,100,100",
        trips="vehicle_id,depart,arrive,to,energy_kwh / V,00:00,01:00,A,99",
    )
    assert least(folder, "vehicles.*.battery_kwh")[:2] == (124, 123.5)


def test_the_slot_form_and_a_city(tmp_path):
    for folder in (INSTANCES / "paper-25", generated(tmp_path, "city", 400)):
        value, too_little, row = least(folder, "stations.*.chargers", time_limit=250)
        assert (too_little, row["unserved"]) == (value - 1, 0)


def test_a_frontier_of_power_against_chargers(tmp_path):
    vary = {"stations.A.chargers": "1:3:1"}
    table = distsolve.study(clock(tmp_path, vehicles=VANS), vary=vary, least="stations.A.power_kw")
    assert table["stations.A.power_kw"].to_pylist() == [21.0, 13.35, 7.5]


def test_what_cannot_be_searched_is_refused(tmp_path):
    folder = clock(
        tmp_path, stations=SMART, sites="site_id,limit_kw / G,50", more="serve_partly = true"
    )
    with pytest.raises(distsolve.InputError, match=r"known are stations\.ID\.chargers"):
        distsolve.study(folder, least="cost_per_km")
    assert "serve_partly" in distsolve.study(folder, least="sites.G.limit_kw")["error"][0].as_py()


@pytest.mark.parametrize("at_once", [1, 2, 7])
def test_an_open_value_is_never_called_too_little(at_once):
    rng = random.Random(at_once)
    for _ in range(50):
        proven, enough = sorted(rng.sample(range(-1, 200), 2))

        def trial(value, proven=proven, enough=enough):
            lacks = int(value < enough)
            summary = {"served": 9 - lacks, "unserved": lacks, "most_served": 9 - (value <= proven)}
            summary |= {"status": "partial" if lacks else "feasible", "stop_reason": "time_limit"}
            return distsolve.Plan(None, None, summary)

        def try_all(values, question, trial=trial):
            assert len(values) <= at_once and isinstance(question, Question)
            return list(map(trial, values))

        found = find_least(Scale(range(200), 199, [], math.inf), try_all, lambda: at_once)
        assert (found.value, found.too_little) == (enough, proven if proven >= 0 else None)
        assert ("time ran out" in found.note) == (enough > proven + 1)


def test_the_answer_does_not_depend_on_the_workers_where_more_is_not_always_better():
    def answer(seed, at_once):
        def trial(value):
            lacks = int(value < 199 and random.Random(seed * 200 + value).random() > value / 199)
            summary = {"served": 9 - lacks, "unserved": lacks, "most_served": 9}
            summary |= {"status": "partial" if lacks else "feasible", "stop_reason": "stalled"}
            return distsolve.Plan(None, None, summary)

        scale = Scale(range(200), 199, [], math.inf)
        found = find_least(scale, lambda values, _: list(map(trial, values)), lambda: at_once)
        return found.value, found.note

    for seed in range(20):
        assert answer(seed, 1) == answer(seed, 2) == answer(seed, 7)


@pytest.mark.parametrize("seed", range(16))
def test_random_duties_against_the_exact_model(seed, tmp_path):
    case = random_cases.draw(seed, using=["trips"], without=["serve_partly"])
    names = {vehicle.name for vehicle in case.vehicles}
    by_limit = bool(case.sites) and seed % 4 > 1

    def most_served(value):
        changed = copy.deepcopy(case)
        if by_limit:
            changed.sites["M"].limit = value
        else:
            changed.stations[0].chargers = value
        return exact_model.most_served(changed, names)

    key = "sites.M.limit_kw" if by_limit else f"stations.{case.stations[0].name}.chargers"
    value, too_little, row = least(random_cases.save(case, tmp_path), key, engine="highs")
    served = len(names) - row["unserved"]
    assert served <= most_served(value)
    assert too_little is None or most_served(too_little) < served
    assert served == most_served(1000)
    assert value == 0 or value <= (too_little * 1.005 if by_limit else too_little + 1) + 0.01


def test_scarce_chargers_are_negotiated(tmp_path):
    """Sixty buses each need one hour of the same ten, so six chargers are just enough."""
    buses = [f"B{i}" for i in range(60)]
    folder = write(
        tmp_path,
        toml='timezone = "UTC" / start = "2026-03-10 00:00" / end = "2026-03-10 12:00" / slot_minutes = 10',
        stations="station_id,chargers,power_kw,charging,site_id / A,60,60,flexible,G",
        vehicles=" / ".join(
            [
                "vehicle_id,station_id,battery_kwh,soc,target_soc",
                *(f"{bus},A,200,100,100" for bus in buses),
            ]
        ),
        trips=" / ".join(
            [
                "vehicle_id,depart,arrive,to,energy_kwh",
                *(f"{bus},00:00,02:00,A,60" for bus in buses),
            ]
        ),
        prices="time,price_per_kwh / 00:00,0.3 / 05:00,0.1 / 08:00,0.2",
    )
    assert least(folder, "stations.A.chargers", time_limit=250)[:2] == (6, 5)
