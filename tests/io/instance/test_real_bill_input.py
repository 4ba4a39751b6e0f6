"""Reading smart stations, demand charges, tariffs and batteries."""

import json

import pytest
from helpers import clock, column, essence, faults, notes, prices, warnings

import distsolve

SITED = "station_id,chargers,power_kw,site_id / A,1,22,G"
BATTERY = "vehicle_id,station_id,battery_kwh,soc,target_soc,model / V,A,60,{},M"
CURVE = "model,soc,max_power_kw / M,0,50 / M,60,{} / M,70,{} / M,100,10"


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"stations": SITED, "demand_charges": "site_id,price_per_kw / H,5"}, "'H'"),
        ({"stations": SITED, "demand_charges": "site_id,price_per_kw / G,-5"}, "price_per_kw"),
        (
            {"stations": "station_id,chargers,power_kw,charging,min_power_kw / A,1,22,smart,30"},
            "above the station's power",
        ),
        (
            {"stations": "station_id,chargers,power_kw,charging / A,1,22,smart / B,1,22,smrt"},
            "neither fixed nor smart",
        ),
        (
            {
                "stations": "station_id,chargers,power_kw,charging / A,1,22,smart",
                "vehicles": "vehicle_id,station_id,energy_kwh,min_energy_kwh / V,A,11,5",
            },
            "set shortfall_cost_per_kwh",
        ),
        ({"vehicles": BATTERY.format("120,80")}, "100"),
        ({"vehicles": BATTERY.format("0.45,0.8")}, 'unit = "fraction"'),
        ({"vehicles": BATTERY.format("45,80"), "curves": CURVE.format(0, 0)}, "a power of 0"),
        ({"more": "efficiency = 1.2"}, "efficiency"),
    ],
)
def test_bad_input(files, message, tmp_path):
    assert message in faults(clock(tmp_path, **files))


def test_spellings_of_a_state_of_charge(tmp_path):
    texts = [
        BATTERY.format("45,80"),
        BATTERY.format("45%,80%"),
        BATTERY.format("45,80").replace(",soc,", ",SoC (%),"),
    ]
    read = [distsolve.read(clock(tmp_path / str(i), vehicles=text)) for i, text in enumerate(texts)]
    assert len({essence(each) for each in read}) == 1
    assert column(tmp_path / "0", "vehicles", "energy_kwh") == [21]
    assert "no curve for the model M" in notes(tmp_path / "0")


def test_a_power_of_0_that_is_not_passed_and_a_full_battery_are_fine(tmp_path):
    vehicles = BATTERY.format("20,50") + " / W,A,60,90,80,M"
    plan = distsolve.solve(clock(tmp_path, vehicles=vehicles, curves=CURVE.format(0, 0)))
    assert (plan.summary["served"], plan.summary["needing_nothing"]) == (1, 1)


def test_stored_columns_that_mean_something_else_still_open(tmp_path):
    folder = clock(
        tmp_path,
        stations="station_id,chargers,power_kw,current,charging / A,1,22,32,yes",
        vehicles="vehicle_id,station_id,energy_kwh,soc,model / V,A,11,low,Leaf",
    )
    assert all(name in notes(folder) for name in ("current", "charging", "soc", "model"))
    assert distsolve.solve(folder).cost == pytest.approx(2.75)


def tariff(folder, changes=(), **files):
    """Dear from 02:00, with a charge on that period and an overall one, across a month's end."""
    hours = [[int(hour >= 2) for hour in range(24)]] * 12
    record = {
        "energyratestructure": [[{"rate": 0.1, "adj": 0.02}], [{"rate": 0.3}]],
        "demandratestructure": [[{"rate": 0}], [{"rate": 7}]],
        "flatdemandstructure": [[{"rate": 5}], [{"rate": 6}]],
        "flatdemandmonths": [0, 0, 0, *[1] * 9],
    }
    for kind in ("energy", "demand"):
        record |= {f"{kind}{days}schedule": hours for days in ("weekday", "weekend")}
    more = 'slot_minutes = 60 / tariff = "rate.json"'
    clock(folder, "2026-03-31 23:00", "2026-04-01 03:00", more, **files)
    (folder / "prices.csv").unlink()
    (folder / "rate.json").write_text(json.dumps({"items": [record | dict(changes)]}))
    return folder


def test_a_tariff_bills_each_month_and_takes_the_peaks_so_far(tmp_path):
    folder = tariff(tmp_path, demand_charges="site_id,period,peak_so_far_kw / A,,30 / A,1,20")
    assert prices(folder) == [pytest.approx([0.3, 0.12, 0.12, 0.3])]
    tables = distsolve.read(folder)._tables
    charges = zip(tables.charges.price_per_kw, tables.charges.peak_so_far_kw, strict=True)
    assert list(charges) == [(5, 30), (7, 20), (6, 0), (7, 0)]
    assert tables.charge_slots.tolist() == [[1, 0, 0, 0], [1, 0, 0, 0], [0, 1, 1, 1], [0, 0, 0, 1]]
    # In March, 22 kW are only 2 above what the dear period has had.
    assert distsolve.solve(folder).cost == pytest.approx(11 * 0.3 + 2 * 7)


def test_what_a_tariff_cannot_say_is_told(tmp_path):
    tiers = {"energyratestructure": [[{"rate": 0.1, "max": 500}, {"rate": 0.2}], [{"rate": 0.3}]]}
    assert "is tiered" in faults(tariff(tmp_path / "tiers", tiers))
    assert "a ratchet" in warnings(tariff(tmp_path / "ratchet", {"lookbackpercent": 0.8}))


def test_a_bad_power_is_not_blamed_on_the_least_power(tmp_path):
    stations = "station_id,chargers,power_kw,charging,min_power_kw / A,1,many,smart,4"
    said = faults(clock(tmp_path, stations=stations))
    assert "many" in said and "min_power_kw" not in said


FLEET = "vehicle_id,station_id,energy_kwh,{} / V,A,11,{}"
SITE = "site_id,limit_kw,{} / G,50,{}"


@pytest.mark.parametrize(
    ("files", "named"),
    [
        *(
            ({"vehicles": FLEET.format(name, value)}, name)
            for name in ("max_ac_kw", "kwh_per_km", "phases")
            for value in ("n/a", "-", "see the manual", "-3")
        ),
        ({"vehicles": FLEET.format("max_ac_kw", "0")}, "max_ac_kw"),
        ({"vehicles": FLEET.format("Consumption (l/100km)", "7")}, "Consumption"),
        ({"vehicles": FLEET.format("Battery,Battery size", "NMC,large")}, "Battery"),
        ({"stations": SITED, "sites": SITE.format("Base", "North")}, "Base"),
        ({"stations": SITED, "sites": SITE.format("End", "open")}, "End"),
        ({"prices": "time,price_per_kwh,Markup / 00:00,0.25,included"}, "Markup"),
        ({"demand_charges": "month,invoice / March,1200"}, "demand_charges"),
        ({"demand_charges": "site,rate / G,see contract"}, "demand_charges"),
        ({"demand_charges": "site,rate / Head office,12"}, "demand_charges"),
        ({"demand_charges": ""}, "demand_charges"),
        ({"curves": "road,radius / A7,300"}, "curves"),
    ],
)
def test_a_namesake_of_an_added_column_or_file_opens_with_a_warning(files, named, tmp_path):
    folder = clock(tmp_path, **files)
    assert named in warnings(folder)
    assert distsolve.solve(folder).cost == pytest.approx(2.75)


def test_a_placeholder_is_a_blank_and_a_slip_is_an_error(tmp_path):
    fleet = FLEET.format("max_ac_kw", "7.4 / W,A,11,{} / X,A,11,11")
    folder = clock(tmp_path, vehicles=fleet.format("n/a"))
    assert column(folder, "vehicles", "max_ac_kw") == [7.4, float("inf"), 11]
    assert "row 3, column max_ac_kw" in faults(clock(tmp_path, vehicles=fleet.format("1l")))


def test_a_vehicle_gets_only_its_phases_share_of_a_station(tmp_path):
    stations = "station_id,chargers,power_kw,current,phases / A,1,12,{},{}"
    for current, phases, kw in (("AC", 3, 4), ("", 3, 4), ("AC", 1, 12), ("DC", 3, 12)):
        clock(
            tmp_path, stations=stations.format(current, phases), vehicles=FLEET.format("phases", 1)
        )
        assert distsolve.solve(tmp_path).schedule["power_kw"].to_pylist() == [kw]
    clock(tmp_path, stations=stations.format("AC", ""), vehicles=FLEET.format("phases", 1))
    assert "has no phases" in warnings(tmp_path)
