"""What vehicles get when their chargers follow the profiles, replayed second by second."""

import json
from bisect import bisect

import exact_model
import numpy as np
import pytest
import random_cases
from helpers import cli, clock, edit
from pytest import approx

import distsolve
from distsolve.export import ocpp

POST = "station_id,chargers,power_kw,charging,current,voltage,phases,site_id,min_power_kw / "
CHEAP_FIRST = "time,price_per_kwh / 00:00,0.1 / 01:00,0.2 / 02:00,0.3 / 03:00,0.4"


def profiles(folder, plan=None, unit="A"):
    """The periods by station and charger, and the warnings as one text."""
    instance = distsolve.read(folder)
    plan = plan or distsolve.solve(instance)
    entries, warnings = ocpp.export(instance._tables, plan, ocpp.Choices("ocpp16", unit=unit))
    periods = {
        (each["station_id"], each["charger"]): each["request"]["csChargingProfiles"][
            "chargingSchedule"
        ]["chargingSchedulePeriod"]
        for each in entries
    }
    return periods, " ".join(warnings)


def kw_by_second(periods, seconds, unit="A"):
    kw = np.zeros(seconds)
    for each in periods:
        per_unit = 0.23 * each.get("numberPhases", 3) if unit == "A" else 0.001
        kw[each["startPeriod"] :] = each["limit"] * per_unit
    return kw


def delivered(kw, most_kw):
    """The kWh of a vehicle that takes `most_kw(kWh so far)`, and never stops by itself."""
    kwh = 0.0
    for limit in kw[kw > 0].tolist():
        kwh += min(limit, most_kw(kwh)) / 3600
    return kwh


def test_a_charger_that_is_no_longer_used_is_told_so(tmp_path):
    folder = clock(
        tmp_path,
        stations=POST + "A,2,22,smart,AC,230,3,G,",
        sites="site_id,limit_kw / G,10",
        vehicles="vehicle_id,station_id,energy_kwh / V,A,15 / W,A,15",
    )
    first = distsolve.solve(folder)
    edit(folder / "vehicles.csv", "\nW,A,15", "")
    periods, _ = profiles(folder, distsolve.solve(folder, previous=first, now="00:30"), "W")
    assert len(periods) == 2 and [{"startPeriod": 0, "limit": 0}] in periods.values()


@pytest.mark.parametrize(("unit", "limit"), [("A", 32), ("W", 7360)])
def test_a_one_phase_car_gets_its_current_on_one_phase(unit, limit, tmp_path):
    folder = clock(
        tmp_path,
        stations=POST + "A,1,22.08,smart,AC,230,3,,",
        vehicles="vehicle_id,station_id,energy_kwh,phases / V,A,7.36,1",
    )
    assert profiles(folder, unit=unit)[0]["A", 1] == [
        {"startPeriod": 0, "limit": limit, "numberPhases": 1},
        {"startPeriod": 3600, "limit": 0},
    ]


def test_a_small_car_without_phases_gets_6_a_and_a_warning(tmp_path):
    vehicles = "vehicle_id,station_id,energy_kwh,max_ac_kw / V,A,3.3,3.3"
    periods, warnings = profiles(
        clock(tmp_path, stations=POST + "A,1,11,smart,AC,230,3,,", vehicles=vehicles)
    )
    assert periods["A", 1][0]["limit"] == 6 and "column phases" in warnings


@pytest.mark.parametrize("unit", ["A", "W"])
@pytest.mark.parametrize(
    ("limit", "kwh", "said"), [(50, 8.28, "rises by 2.07 kW"), (3, 0, "by 8.28 kWh")]
)
def test_no_limit_is_below_6_a_on_ac(unit, limit, kwh, said, tmp_path):
    folder = clock(
        tmp_path,
        stations=POST + "A,1,11.04,smart,AC,230,3,G,",
        vehicles="vehicle_id,station_id,energy_kwh / V,A,8.28",
        sites=f"site_id,limit_kw / G,{limit}",
        demand_charges="site_id,price_per_kw / G,10",
    )
    periods, warnings = profiles(folder, unit=unit)
    kw = kw_by_second(periods["A", 1], 4 * 3600, unit)
    assert set(kw.round(6)) <= {0, 4.14} and kw.sum() / 3600 == approx(kwh)
    assert said in warnings and "min_power_kw" in warnings


@pytest.mark.parametrize("supply", ["DC,500,", "DC,500,1", ",500,1"])
def test_dc_has_no_phases_and_no_least_current(supply, tmp_path):
    folder = clock(
        tmp_path / "in",
        stations=POST + f"A,1,2,fixed,{supply},,",
        vehicles="vehicle_id,station_id,energy_kwh / V,A,8",
    )
    distsolve.solve(folder).write(tmp_path / "plan")
    done = cli("export", folder, tmp_path / "plan", "--format", "ocpp201", "--unit", "A")
    (schedule,) = json.loads(done.stdout)[0]["request"]["chargingProfile"]["chargingSchedule"]
    assert schedule["chargingSchedulePeriod"][0] == {"startPeriod": 0, "limit": 4}


@pytest.mark.parametrize(("limit", "kwh"), [(100, 45), (45, 40 + 10 / 9)])
def test_a_curve_that_falls_within_a_slot_is_outrun_or_told(limit, kwh, tmp_path):
    """At full power it takes 40 kWh in half an hour, and then 5 kWh at 10 kW."""
    folder = clock(
        tmp_path,
        end="2026-03-10 01:00",
        more="slot_minutes = 60",
        stations=POST + "A,1,80,smart,DC,,,G,",
        vehicles="vehicle_id,station_id,battery_kwh,soc,target_soc,model / V,A,100,10,55,M",
        curves="model,soc,max_power_kw / M,49.9,80 / M,50,10",
        sites=f"site_id,limit_kw / G,{limit}",
    )
    periods, warnings = profiles(folder, unit="W")
    kw = kw_by_second(periods["A", 1], 3600, "W")
    assert delivered(kw, lambda had: 80 if had < 40 else 10) == approx(kwh, abs=0.03)
    assert kw.max() <= limit and ("by 3.89 kWh" in warnings) == (limit == 45)


@pytest.mark.parametrize("unit", ["A", "W"])
def test_a_vehicle_that_is_to_leave_short_gets_no_more(unit, tmp_path):
    folder = clock(
        tmp_path,
        more="slot_minutes = 60 / shortfall_cost_per_kwh = 0.01",
        stations=POST + "A,1,11.04,smart,AC,230,3,,4.14",
        vehicles="vehicle_id,station_id,energy_kwh,min_energy_kwh / V,A,30,12",
        prices=CHEAP_FIRST,
    )
    kw = kw_by_second(profiles(folder, unit=unit)[0]["A", 1], 4 * 3600, unit)
    assert kw.sum() / 3600 == approx(12, abs=0.01)


@pytest.mark.parametrize("seed", range(60))
def test_random_plans_are_delivered_under_the_limits(seed, tmp_path):
    case = random_cases.draw_visits(seed, without=["drive_back"])
    folder = random_cases.save(case, tmp_path)
    unit = "WA"[seed % 2]
    plan = distsolve.solve(folder)
    periods, warnings = profiles(folder, plan, unit)

    slot = 60 * random_cases.STEP
    stations = {each.name: each for each in case.stations}
    loads = {name: np.zeros(slot * case.slots) for name in case.sites}
    for row in plan.schedule.to_pylist():
        (vehicle,) = (each for each in case.vehicles if each.name == row["vehicle_id"])
        station = stations[row["station_id"]]
        edges, levels = zip(*exact_model.bands(vehicle, station), strict=True)
        arrival = vehicle.size * vehicle.soc / 100 - row["km"] * vehicle.use
        ends = [*edges[1:], vehicle.size * vehicle.target / 100]
        ends = ((np.minimum(ends, ends[-1]) - arrival) / case.efficiency).tolist()
        kw = kw_by_second(periods[station.name, row["charger"]], slot * case.slots, unit)
        kw[: slot * (row["first_slot"] - 1)] = kw[slot * row["last_slot"] :] = 0

        def most_kw(had, ends=ends, levels=levels):
            return levels[bisect(ends, had)] if had < ends[-1] else 0

        surplus = delivered(kw, most_kw) - row["energy_kwh"]
        assert surplus < 0.05 and (surplus > -0.08 or "short of the plan" in warnings)
        for name in random_cases.circuits_above(case, station.site):
            loads[name] += np.minimum(kw, exact_model.power_at(vehicle, station))
    for name, site in case.sites.items():
        room = np.maximum(site.limit - np.repeat(site.base, slot), 0)
        assert (loads[name] <= room + 1e-4).all()


@pytest.mark.parametrize("charging", ["fixed", "flexible", "smart"])
def test_each_session_of_a_duty_ends_with_its_planned_energy(charging, tmp_path):
    folder = clock(
        tmp_path,
        stations=f"station_id,chargers,power_kw,charging / A,1,100,{charging}",
        vehicles="vehicle_id,station_id,battery_kwh,soc,target_soc / V,A,100,100,80",
        trips="vehicle_id,depart,arrive,to,energy_kwh / V,00:00,01:00,A,70 / V,02:00,03:00,A,61",
        prices="time,price_per_kwh / 00:00,0.5 / 03:00,0.1",
    )
    kw = kw_by_second(profiles(folder, unit="W")[0]["A", 1], 4 * 3600, "W")
    assert kw.reshape(4, -1).mean(axis=1) == approx([0, 31, 0, 80], abs=0.03)
